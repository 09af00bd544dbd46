"""Rendering many songs: where each output goes, and which are done already."""

import hashlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Unpack

from sampler import limits
from sampler.bank import Bank, BankLike, as_bank
from sampler.batch.log import FORMAT, Log, Row
from sampler.batch.songs import distinct, find_songs
from sampler.batch.workers import Job, run_jobs
from sampler.engine.options import Keywords, Methods, Options, takes_options
from sampler.engine.output.labels import as_text, write_all_labels
from sampler.engine.output.stems import has_mark, stem_mark
from sampler.engine.render import Files, Progress, check_callbacks, notes_of
from sampler.errors import DebugMessage, SamplerError, Warn, log, match_choice
from sampler.io.audio import FORMATS, output_format
from sampler.io.files import YAML_SUFFIXES, PathLike, check_path, read_bytes, reading
from sampler.io.writing import MARK, check_output, make_folder, remove_leftovers
from sampler.threads import cores
from sampler.version import __version__


@takes_options
def render_batch(
    songs: PathLike | Iterable[PathLike],
    folder: PathLike | None,
    bank: BankLike = None,
    rate: int = 44_100,
    tsm: Methods = None,
    *,
    format: str = "wav",
    bits: int | str = 16,
    stems: PathLike | None = None,
    labels: PathLike | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    warn: Warn = log.warning,
    **options: Unpack[Keywords],
) -> list[Row]:
    """Render song files, or folders of them, into `folder`; if that is None, beside the songs.

    `format` is wav, flac, ogg or mp3. `stems` is a folder that gets one for each song. `labels` is a folder
    that gets a CSV file for each, or one such file for all. `scheduler` is the address of a Dask cluster.

    Returns each song's row of the log, with `skipped` set if it was done before. A song that fails does not
    stop the rest: its `status` is "failed", and `warn` gets its `error`.
    """
    check_callbacks(warn, progress)
    batch = Batch(songs, folder, bank, Options.of(rate, tsm, options), warn)
    rows = {}
    for row in batch.run(format, bits, stems, labels, scheduler):
        rows[row["song"]] = row
        if "error" in row:
            warn(row["error"])
        if progress:
            progress(len(rows) / len(batch.songs))
    return [rows[str(song)] for song in batch.songs]


class Batch:
    def __init__(
        self,
        songs: PathLike | Iterable[PathLike],
        folder: PathLike | None,
        bank: BankLike,
        options: Options,
        warn: Warn,
    ) -> None:
        sources = (
            list(songs) if isinstance(songs, Iterable) and not isinstance(songs, str | bytes) else [songs]
        )
        for source in sources:
            check_path(source)
        self.songs = find_songs([Path(source) for source in sources], warn)
        self._bank, self._options, self._warn = as_bank(bank), options, warn
        self._folder = None if folder is None else make_folder(folder)
        self._said: set[str] = set()

    def run(
        self,
        format: str,
        bits: int | str,
        stems: PathLike | None,
        labels: PathLike | None,
        scheduler: str | None,
    ) -> Generator[Row, None, None]:
        """Each song's row as it finishes."""
        suffix = match_choice("format", "." + str(format).lstrip("."), FORMATS)
        _, bits = output_format(f"*{suffix}", self._options.rate, bits)
        table = None
        for path in filter(None, (stems, labels)):
            check_path(path)
        if labels and Path(labels).suffix.lower() == ".csv":
            table, labels = labels, None
            check_output(table, [*self.songs, *self._bank.files])
        book = Log(self._folder, self._warn) if self._folder else None
        jobs, done = [], []
        for job in self._jobs(suffix, bits, stems, labels):
            old = book.rows.get(job.row["output"], {}) if book else {}
            if _is_done(old, job):
                done.append(job)
                yield old | {"song": job.row["song"], "skipped": True}
            else:
                labels_ours = job.labels_hash == old.get("labels_hash") if book else None
                files = job.files._replace(ours=_vouched_for(old, job), labels_ours=labels_ours)
                jobs.append(job._replace(files=files))
        # The longest go first, so that no worker is left alone with one at the end.
        jobs.sort(key=lambda job: -job.song.stat().st_size if job.row["fingerprint"] else 0)
        by_output = {job.row["output"]: job for job in jobs}
        try:
            with closing(run_jobs(jobs, self._bank, self._options.jobs or cores(), scheduler)) as results:
                for row in results:
                    if book:
                        book.add(row)
                    self._pass_on(row)
                    done += [by_output[row["output"]]] * (row["status"] == "ok")
                    yield row | {"skipped": False}
        finally:
            remove_leftovers(folder for job in (*jobs, *done) for folder in job.folders)
            if book and jobs:
                book.tidy()
        if table:
            done.sort(key=lambda job: job.row["output"])
            notes = {job.row["output"]: partial(notes_of, job.song, self._bank, job.options) for job in done}
            others = (
                Log(self._folder, lambda _: None).rows.keys() - by_output.keys() - notes.keys()
                if self._folder
                else ()
            )
            write_all_labels(Path(table), notes, set(map(as_text, others)), self._warn)

    def _jobs(self, suffix: str, bits: str, stems: PathLike | None, labels: PathLike | None) -> Iterator[Job]:
        folder, songs = self._folder, self.songs
        options = replace(self._options, jobs=max((self._options.jobs or cores()) // max(len(songs), 1), 1))
        heard = replace(options, jobs=None, max_hours=0)
        settings = repr((__version__, heard, bits, str(stems), str(labels), _stamp(self._bank))).encode(
            errors="replace"
        )
        bases = distinct(folder / place if folder else song for song, place in songs.items())
        names = distinct(place if folder else Path(song.name or place) for song, place in songs.items())
        for song, base, name in zip(songs, bases, names, strict=True):
            output, fingerprint = base.with_name(base.name + suffix), ""
            with suppress(SamplerError):  # the worker will say why it cannot be read
                fingerprint = hashlib.sha256(settings + read_bytes(song, limits.SONG_BYTES)).hexdigest()
            shown = (output.relative_to(folder) if folder else output).as_posix()
            row = {"format": FORMAT, "song": str(song), "output": shown, "fingerprint": fingerprint}
            own_stems = None if stems is None else Path(stems, name).absolute()
            own_labels = None if labels is None else Path(labels, f"{name}.csv").absolute()
            yield Job(
                song.absolute(), options, Files(output.absolute(), bits, own_stems, None, own_labels), row
            )

    def _pass_on(self, row: Row) -> None:
        for warning in row.get("warnings", ()):
            if warning not in self._said:
                self._said.add(warning)
                self._warn(DebugMessage(warning) if warning in row["inaudible"] else warning)


def _stamp(bank: Bank) -> list[object]:
    """Text is known by its content, and audio, which can be huge, by its size and date."""
    stamps: list[object] = []
    for path in bank.files:
        if path.suffix.lower() in (*YAML_SUFFIXES, ".sfz"):
            stamps.append(hashlib.sha256(read_bytes(path, limits.TEXT_BYTES)).hexdigest())
        else:
            with reading(path):
                stamps.append((path.name, path.stat().st_size, path.stat().st_mtime_ns))
    return stamps + [layer.content_hash for layer in bank.layers]


def _is_whole(old: Row, job: Job) -> bool:
    with suppress(OSError):
        return bool(Path(job.files.mix).stat().st_size == old.get("bytes"))
    return False


def _vouched_for(old: Row, job: Job) -> list[Path]:
    """The files that an old row shows to be ours. Those of the first release carry no mark."""
    if not _is_whole(old, job):
        return []
    mix, stems = Path(job.files.mix), map(Path, old.get("stems", ()))
    unmarked = [stem for stem in stems if stem.is_file() and not has_mark(stem, MARK)]
    return [mix, *(stem for stem in unmarked if abs(stem.stat().st_mtime - mix.stat().st_mtime) < 3600)]


def _is_done(old: Row, job: Job) -> bool:
    """Another batch may have put its own stems or labels in the place of this song's."""
    if (
        old.get("status") != "ok"
        or old.get("fingerprint") != job.row["fingerprint"]
        or not _is_whole(old, job)
    ):
        return False
    stems = map(Path, old.get("stems", ()))
    own_stems = all(has_mark(stem, stem_mark(Path(job.files.mix), stem.parent)) for stem in stems)
    return own_stems and job.labels_hash == old.get("labels_hash")
