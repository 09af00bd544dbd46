"""Rendering a batch of songs: deciding where each output goes, and which songs are done already."""

import hashlib
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Unpack, cast

from sampler import limits
from sampler.bank import Bank, BankLike, as_bank
from sampler.batch.log import FORMAT, BatchLog, Row
from sampler.batch.songs import find_songs, make_distinct_names
from sampler.batch.workers import BatchJob, run_jobs
from sampler.engine.files import OutputFiles
from sampler.engine.job import Progress, check_callbacks, predict_played_notes
from sampler.engine.keywords import Methods, RenderKeywords, make_options, takes_options
from sampler.engine.options import Options, as_tuple
from sampler.engine.output.labels import escape_cell, write_batch_labels
from sampler.engine.output.rooms import read_response
from sampler.engine.output.stems import stem_mark
from sampler.errors import DebugMessage, SamplerError, Warn, WarnOnce, log, match_choice
from sampler.io.files import YAML_SUFFIXES, PathLike, check_path, read_bytes, reading
from sampler.io.formats import FORMATS, PICTURE_FORMATS, Encoding, choose_encoding
from sampler.io.writing import check_output, has_mark, make_folder, remove_leftovers
from sampler.threads import cores
from sampler.version import __version__

# A stem whose date is this near to that of its mix is taken to come from the same render. It is a judgement.
_SAME_RUN_S = 3600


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
    plot: PathLike | None = None,
    bitrate: float | None = None,
    tags: Mapping[str, object] | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    warn: Warn = log.warning,
    **options: Unpack[RenderKeywords],
) -> list[Row]:
    """Render many song files in parallel, and skip those that an earlier run has finished.

    The file `render-log.jsonl` in `folder` records each song. A song is skipped if its output is still there,
    and neither the song, the banks, the options nor sampler's version has changed. A song that fails does
    not stop the others.

    Parameters
    ----------
    songs : path or iterable of paths
        MIDI files, or folders that are searched for them.
    folder : path or None
        The output folder, in which the tree of the songs is mirrored. If it is None, each output goes beside
        its song, there is no log, and no song is skipped.
    bank, rate, tsm
        These are the same as for `render`.
    format : {"wav", "flac", "ogg", "mp3", "opus", "m4a"}, default "wav"
        The format of the audio files.
    bits : {16, 24, "float"}, default 16
        The bit depth. FLAC cannot hold "float".
    stems : path, optional
        A folder that gets a subfolder for each song, with an audio file for each MIDI channel.
    labels : path, optional
        A folder that gets a CSV file of the played notes for each song, or one ".csv" file for all the songs.
    plot : path, optional
        A folder that gets a PNG picture of each song.
    bitrate, tags
        These are the same as for `render_file`. Every song gets the same tags.
    scheduler : str, optional
        The address of a Dask scheduler whose workers render the songs. By default, local processes do.
    progress : callable, optional
        A function that is called with the fraction of the songs that are finished, from 0 to 1.
    warn : callable, optional
        A function that is called with each warning, and with the error of each song that fails. By default,
        the `sampler` logger gets them.

    Returns
    -------
    list of dict
        The log row of each song, with the keys "song", "output", "status" and "skipped" among others. If
        "status" is "ok", the row also holds the report that `render_file` returns. If it is "failed", then
        "error" says why. "skipped" is true if an earlier run had finished the song.

    Raises
    ------
    SamplerError
        If a bank cannot be read, an argument is wrong, a folder holds no songs, or no scheduler answers.
    OutputError
        If the output folder cannot be written, or the connection to the scheduler is lost.

    Examples
    --------
    >>> import sampler
    >>> for _ in range(2):
    ...     (row,) = sampler.render_batch("songs/lantern.mid", "audio", rate=16000, format="flac", end_s=2)
    ...     print(row["output"], row["status"], row["skipped"])
    lantern.flac ok False
    lantern.flac ok True
    """
    check_callbacks(warn, progress)
    batch = Batch(songs, folder, bank, make_options(rate, tsm, options), warn)
    rows = {}
    for row in batch.run(format, OutputFiles("", bits, stems, None, labels, plot, bitrate, tags), scheduler):
        rows[row["song"]] = row
        if "error" in row:
            warn(row["error"])
        if progress:
            progress(len(rows) / len(batch.songs))
    return [rows[str(song)] for song in batch.songs]


class Batch:
    """A set of songs to render with one bank and one set of options.

    `songs` maps the path of each song to its path within the folder where it was found.
    """

    def __init__(
        self,
        songs: PathLike | Iterable[PathLike],
        folder: PathLike | None,
        bank: BankLike,
        options: Options,
        warn: Warn,
    ) -> None:
        sources = cast(tuple[PathLike, ...], (songs,) if isinstance(songs, bytes | None) else as_tuple(songs))
        for source in sources:
            check_path(source)
        self.songs = find_songs([Path(source) for source in sources], warn)
        self._bank, self._options, self._warn = as_bank(bank), options, warn
        if options.reverb_file:  # A bad file should fail once, and not for every song.
            read_response(options.reverb_file, options.rate, lambda _: None)
        self._folder = None if folder is None else make_folder(folder)
        self._warn_once = WarnOnce(warn)

    def run(
        self,
        format: str,
        outputs: OutputFiles,
        scheduler: str | None,
    ) -> Generator[Row, None, None]:
        """Render the songs that are not done yet, and yield the log row of every song as it finishes.

        The rows of the skipped songs come first. The arguments are those of `render_batch`. In `outputs`,
        the paths are those for the whole batch, and `mix` is not used.
        """
        suffix = match_choice("format", "." + str(format).lstrip("."), FORMATS)
        encoding = choose_encoding(
            f"*{suffix}", self._options.rate, outputs.bits, outputs.bitrate, outputs.tags
        )
        labels, labels_table = outputs.labels, None
        for path in (outputs.stems, labels, outputs.plot):
            if path is not None:
                check_path(path)
        if not isinstance(scheduler, str | None):
            raise SamplerError(f"scheduler must be an address as text, not {type(scheduler).__name__}")
        if outputs.plot and Path(outputs.plot).suffix[1:].lower() in PICTURE_FORMATS:
            raise SamplerError(f"{outputs.plot}: a batch needs a folder for its pictures, not one file")
        if labels and Path(labels).suffix.lower() == ".csv":
            labels_table, labels = labels, None
            check_output(labels_table, [*self.songs, *self._bank.files])
        batch_log = BatchLog(self._folder, self._warn) if self._folder else None
        jobs, done = [], []
        for job in self._make_jobs(suffix, encoding, outputs.stems, labels, outputs.plot):
            old_row = batch_log.rows.get(job.row["output"], {}) if batch_log else {}
            if _is_done(old_row, job):
                done.append(job)
                yield old_row | {"song": job.row["song"], "skipped": True}
            else:
                owns_labels = job.labels_hash == old_row.get("labels_hash") if batch_log else None
                files = job.files._replace(
                    logged_outputs=_logged_outputs(old_row, job), owns_labels=owns_labels
                )
                jobs.append(job._replace(files=files))
        # The longest go first, so that no worker is left alone with one at the end.
        jobs.sort(key=lambda job: -job.song.stat().st_size if job.row["fingerprint"] else 0)
        by_output = {job.row["output"]: job for job in jobs}
        try:
            with closing(run_jobs(jobs, self._bank, self._options.jobs or cores(), scheduler)) as results:
                for row in results:
                    if batch_log:
                        batch_log.append(row)
                    self._forward_warnings(row)
                    if row["status"] == "ok":
                        done.append(by_output[row["output"]])
                    yield row | {"skipped": False}
        finally:
            remove_leftovers(folder for job in (*jobs, *done) for folder in job.folders)
            if batch_log and jobs:
                batch_log.compact()
        if labels_table:
            done.sort(key=lambda job: job.row["output"])
            notes = {
                job.row["output"]: partial(predict_played_notes, job.song, self._bank, job.options)
                for job in done
            }
            # The rows that other batches wrote for other outputs in this folder are kept.
            others = (
                BatchLog(self._folder, lambda _: None).rows.keys() - by_output.keys() - notes.keys()
                if self._folder
                else ()
            )
            write_batch_labels(Path(labels_table), notes, set(map(escape_cell, others)), self._warn)

    def _make_jobs(
        self,
        suffix: str,
        encoding: Encoding,
        stems: PathLike | None,
        labels: PathLike | None,
        plots: PathLike | None,
    ) -> Iterator[BatchJob]:
        """Yield a job for each song, with its output paths and a fingerprint of the song and settings."""
        folder, songs = self._folder, self.songs
        threads_per_song = max((self._options.jobs or cores()) // max(len(songs), 1), 1)
        options = replace(self._options, jobs=threads_per_song)
        # A fingerprint covers everything that the outputs depend on, so not `jobs` or `max_hours`.
        hashed_options = replace(options, jobs=None, max_hours=0)
        inputs = (
            __version__,
            hashed_options,
            encoding.bits,
            str(stems),
            str(labels),
            _identify_bank(self._bank),
        )
        settings = (repr(inputs) + _newer_settings(options, encoding, plots)).encode(errors="replace")
        bases = make_distinct_names(folder / relative if folder else song for song, relative in songs.items())
        names = make_distinct_names(
            relative if folder else Path(song.name or relative) for song, relative in songs.items()
        )
        for song, base, name in zip(songs, bases, names, strict=True):
            output, fingerprint = base.with_name(base.name + suffix), ""
            with suppress(SamplerError):  # the worker will say why it cannot be read
                fingerprint = hashlib.sha256(settings + read_bytes(song, limits.SONG_BYTES)).hexdigest()
            output_name = (output.relative_to(folder) if folder else output).as_posix()
            row = {"format": FORMAT, "song": str(song), "output": output_name, "fingerprint": fingerprint}
            own_stems = None if stems is None else Path(stems, name).absolute()
            own_labels = None if labels is None else Path(labels, f"{name}.csv").absolute()
            own_plot = None if plots is None else Path(plots, f"{name}.png").absolute()
            _, bits, bitrate, tags = encoding
            files = OutputFiles(output.absolute(), bits, own_stems, None, own_labels, own_plot, bitrate, tags)
            yield BatchJob(song.absolute(), options, files, row)

    def _forward_warnings(self, row: Row) -> None:
        """Pass on the warnings in a song's log row, except those that another song has given already."""
        for warning in row.get("warnings", ()):
            self._warn_once(DebugMessage(warning) if warning in row["inaudible"] else warning)


def _newer_settings(options: Options, encoding: Encoding, plots: PathLike | None) -> str:
    """Return the text for a fingerprint of the settings that the first release lacked.

    Only those that are set appear, so that stored batches are resumed.
    """
    unset = Options()
    values = {option.name: getattr(options, option.name) for option in fields(Options) if not option.repr}
    values = {name: value for name, value in values.items() if value != getattr(unset, name)}
    extras = {"bitrate": encoding.bitrate, "tags": encoding.tags, "plot": plots}
    extras["response"] = options.reverb_file and str(_identify_file(options.reverb_file))
    values |= {name: value for name, value in extras.items() if value}
    return "".join(f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in values.items())


def _identify_bank(bank: Bank) -> list[object]:
    """Return a list of values that changes whenever a bank does, for use in a fingerprint."""
    return [*map(_identify_file, bank.files), *(layer.content_hash for layer in bank.layers)]


def _identify_file(path: Path) -> object:
    """Return a text file's hash, or the name, size and date of an audio file, which can be huge."""
    if path.suffix.lower() in (*YAML_SUFFIXES, ".sfz"):
        return hashlib.sha256(read_bytes(path, limits.TEXT_BYTES)).hexdigest()
    with reading(path):
        return path.name, path.stat().st_size, path.stat().st_mtime_ns


def _has_logged_size(old_row: Row, job: BatchJob) -> bool:
    """Return whether a job's mix file exists and has the size that its earlier log row records."""
    with suppress(OSError):
        return bool(Path(job.files.mix).stat().st_size == old_row.get("bytes"))
    return False


def _logged_outputs(old_row: Row, job: BatchJob) -> list[Path]:
    """Return the existing files that an earlier log row shows to be outputs of this job.

    The files of sampler's first release carry no mark, so only the log can identify them.
    """
    if not _has_logged_size(old_row, job):
        return []
    mix, stems = Path(job.files.mix), map(Path, old_row.get("stems", ()))
    unmarked = [stem for stem in stems if stem.is_file() and not has_mark(stem)]
    return [
        mix,
        *(stem for stem in unmarked if abs(stem.stat().st_mtime - mix.stat().st_mtime) < _SAME_RUN_S),
    ]


def _is_done(old_row: Row, job: BatchJob) -> bool:
    """Return whether a job's earlier log row is up to date and all its outputs are still in place.

    Another batch may have replaced this song's stems or labels with its own, so those are checked too.
    """
    if (
        old_row.get("status") != "ok"
        or old_row.get("fingerprint") != job.row["fingerprint"]
        or not _has_logged_size(old_row, job)
    ):
        return False
    stems = map(Path, old_row.get("stems", ()))
    own_stems = all(has_mark(stem, stem_mark(Path(job.files.mix), stem.parent)) for stem in stems)
    has_plot = not job.files.plot or Path(job.files.plot).is_file()
    return own_stems and has_plot and job.labels_hash == old_row.get("labels_hash")
