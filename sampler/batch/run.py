"""Rendering many songs: where each output goes, which are done already, and the log."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, replace
from pathlib import Path

from sampler import limits
from sampler.bank import load_bank
from sampler.batch.workers import Job, Row, run_jobs
from sampler.engine.options import Options
from sampler.errors import SamplerError, log
from sampler.io.files import YAML_SUFFIXES, read_bytes
from sampler.io.writing import make_folder, remove_leftovers, write_text
from sampler.threads import cores
from sampler.version import __version__

SONG_SUFFIXES = (".mid", ".midi", ".kar", ".rmi", ".smf")
LOG_NAME = "render-log.jsonl"
FORMAT = 1


def find_songs(sources: Sequence[Path], folder: Path | None) -> dict[Path, Path]:
    """Each song and its output, less the extension: under `folder` as in its own tree, or beside it."""
    songs: dict[Path, Path] = {}
    taken: set[str] = set()
    many_trees = sum(source.is_dir() for source in sources) > 1
    for source in sources:
        found = {source: Path(source.name)}
        if source.is_dir():
            top = Path(source.resolve().name if many_trees else "")
            found = {song: top / song.relative_to(source) for song in _walk(source)}
            if not found:
                raise SamplerError(f"{source}: holds no songs ({', '.join(SONG_SUFFIXES)})")
        for song, relative in found.items():
            whole = folder / relative if folder else song
            numbered = (whole.with_name(f"{whole.stem}-{n}") for n in range(2, len(taken) + 3))
            for names in ([whole.with_suffix(""), whole], numbered):
                if song not in songs and (
                    free := next((n for n in names if str(n).casefold() not in taken), None)
                ):
                    songs[song] = free
                    taken.add(str(free).casefold())
    return songs


def _walk(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(
        folder, onerror=lambda e: log.warning(f"{e.filename}: {e.strerror}")
    ):
        folders.sort()
        for name in sorted(names):
            if name.lower().endswith(SONG_SUFFIXES) and not name.startswith("._"):  # macOS's side files
                yield Path(parent, name)


def render_batch(
    songs: dict[Path, Path],
    folder: Path | None,
    banks: Sequence[Path],
    options: Options,
    *,
    suffix: str,
    bits: str,
    stems: Path | None,
    scheduler: str | None,
    tell: Callable[[Row, bool], None],
) -> None:
    """`tell` gets each song's row of the log, and whether it was skipped as already done."""
    settings = repr(
        (__version__, replace(options, jobs=None), bits, stems, [*map(_stamp, load_bank(*banks).files)])
    )
    log_path = make_folder(folder) / LOG_NAME if folder else None
    rows = _read_log(log_path) if log_path else {}
    workers = options.jobs or cores()
    keywords = asdict(options) | {"jobs": max(workers // len(songs), 1), "bits": bits}
    jobs = []
    for song, base in songs.items():
        output, fingerprint = base.with_name(base.name + suffix), ""
        name = (output.relative_to(folder) if folder else output).as_posix()
        with suppress(SamplerError):  # the worker will say why it cannot be read
            fingerprint = hashlib.sha256(settings.encode() + read_bytes(song, limits.SONG_BYTES)).hexdigest()
        if _is_done(rows.get(name, {}), fingerprint, output):
            tell(rows[name], True)
            continue
        row: Row = {"format": FORMAT, "song": str(song), "output": name, "fingerprint": fingerprint}
        parts = (
            {"stems": (stems / (base.relative_to(folder) if folder else base.name)).absolute()}
            if stems
            else {}
        )
        jobs.append(
            Job(song.absolute(), output.absolute(), tuple(b.absolute() for b in banks), keywords | parts, row)
        )
    # The longest go first, so that no worker is left alone with one at the end.
    jobs.sort(key=lambda job: -job.song.stat().st_size if job.row["fingerprint"] else 0)
    try:
        with closing(run_jobs(jobs, workers, scheduler)) as results:
            for row in results:
                rows[row["output"]] = row
                if log_path:
                    with log_path.open("a", encoding="utf-8") as file:
                        file.write("\n" + json.dumps(row))
                tell(row, False)
    finally:
        remove_leftovers(job.output for job in jobs)
        if log_path and jobs and rows:
            write_text(log_path, "".join(json.dumps(row) + "\n" for _, row in sorted(rows.items())))


def _stamp(path: Path) -> object:
    """Text is known by its content, and audio, which can be huge, by its size and date."""
    if path.suffix.lower() in (*YAML_SUFFIXES, ".sfz"):
        return hashlib.sha256(path.read_bytes()).hexdigest()
    return path.name, path.stat().st_size, path.stat().st_mtime_ns


def _read_log(path: Path) -> dict[str, Row]:
    rows = {}
    with suppress(FileNotFoundError), path.open(encoding="utf-8-sig", errors="replace") as file:
        for number, line in enumerate(file, 1):
            try:
                if line.strip():
                    row = json.loads(line)
                    rows[str(row["output"])] = row
            except (ValueError, KeyError, TypeError):
                log.warning(f"{path}:{number}: dropped a damaged row; its song is rendered again")
    return rows


def _is_done(row: Row, fingerprint: str, output: Path) -> bool:
    if row.get("status") != "ok" or row.get("fingerprint") != fingerprint or not output.is_file():
        return False
    return output.stat().st_size == row.get("bytes") and all(
        Path(stem).is_file() for stem in row.get("stems", ())
    )
