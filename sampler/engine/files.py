"""Rendering one song to its files: the mix, the stems, the labels and the report."""

import json
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sampler.bank import BankLike
from sampler.engine.job import Progress, RenderJob
from sampler.engine.options import Options
from sampler.engine.output.labels import list_played_notes, write_labels
from sampler.engine.output.report import Report
from sampler.engine.output.stems import has_mark, remove_stale_stems, stem_mark, stem_paths, warn_of_clipping
from sampler.errors import Warn
from sampler.io.audio import STANDARD_OUTPUT, output_format, write_blocks
from sampler.io.files import PathLike
from sampler.io.writing import check_output, make_folder, write_text
from sampler.song import SongLike


class OutputFiles(NamedTuple):
    """The paths that one render writes to, and what is known about the files that are there already."""

    mix: PathLike
    bits: int | str = 16
    stems: PathLike | None = None  # a folder
    report: PathLike | None = None
    labels: PathLike | None = None
    # A batch's log shows that these files are earlier outputs, so they are replaced without a backup.
    logged_outputs: Collection[Path] = ()
    # Whether an existing labels file belongs to this song. None means that this is not known.
    owns_labels: bool | None = None


def write_song(
    song: SongLike,
    bank: BankLike,
    options: Options,
    files: OutputFiles,
    warn: Warn,
    progress: Progress | None = None,
) -> Report:
    """Render a song, write every output that `files` names, and return the report.

    An output is refused if it is also an input or another output.
    """
    audio_format, bits = output_format(files.mix, options.rate, files.bits)
    job = RenderJob(song, bank, options, warn, progress, stems=files.stems is not None)
    inputs = [*job.bank.files, *filter(None, [job.song.path])]
    outputs = [
        path
        for path in (files.mix, files.report, files.labels)
        if path is not None and path != STANDARD_OUTPUT
    ]
    for index, output in enumerate(outputs):
        check_output(output, inputs, outputs[:index])
    if options.loop and audio_format == "MP3":
        job.warn(f"{files.mix}: MP3 holds no loop points, and most players leave a gap; use Ogg or WAV")
    metered, mix_path = files.report is not None or options.lufs is not None, Path(files.mix)
    with job.render_mix(metered) as (plan, master, blocks):
        write = partial(
            write_blocks,
            rate=plan.rate,
            shape=(master.frames, master.channels),
            bits=bits,
            loop=job.loop,
            warn=job.warn,
        )
        folder = None if files.stems is None else make_folder(files.stems)
        stems = stem_paths(plan, folder, mix_path.suffix or ".wav") if folder else {}
        for stem in stems.values():
            check_output(stem, inputs, outputs)
        write(files.mix, blocks, ours=mix_path in files.logged_outputs or None)
        if folder:
            mark = stem_mark(mix_path, folder)
            for channel, stem_blocks in job.render_stems(plan, master):
                stem = stems[channel]
                is_own_stem = stem in files.logged_outputs or has_mark(stem, mark)
                write(stem, warn_of_clipping(stem_blocks, stem, bits, job.warn), mark=mark, ours=is_own_stem)
            remove_stale_stems(folder, [*stems.values(), mix_path], mark, files.logged_outputs, job.warn)
    if files.labels is not None:
        write_labels(files.labels, list_played_notes(job.song, plan), job.warn, files.owns_labels)
    report = job.report(plan, master, metered)
    report["stems"] = [str(stem) for stem in stems.values()]
    if files.report is not None:
        write_text(files.report, json.dumps(report, indent=2) + "\n", warn)
    return report
