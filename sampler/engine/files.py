"""Rendering one song to its files: the mix, the stems, the labels, the report and the picture."""

import json
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sampler.bank import BankLike
from sampler.dsp.outline import Outline
from sampler.engine.job import Progress, RenderJob
from sampler.engine.options import Options
from sampler.engine.output.labels import list_played_notes, write_labels
from sampler.engine.output.report import Report
from sampler.engine.output.stems import has_mark, remove_stale_stems, stem_mark, stem_paths, warn_of_clipping
from sampler.errors import Warn
from sampler.io.audio import write_blocks
from sampler.io.files import PathLike
from sampler.io.formats import OPUS_RATES, STANDARD_OUTPUT, choose_encoding, picture_format
from sampler.io.writing import check_output, make_folder, replacing_together, write_text
from sampler.song import SongLike


class OutputFiles(NamedTuple):
    """The paths that one render writes to, and what is known about the files that are there already."""

    mix: PathLike
    bits: int | str = 16
    stems: PathLike | None = None  # a folder
    report: PathLike | None = None
    labels: PathLike | None = None
    plot: PathLike | None = None
    bitrate: float | None = None  # in kbit/s
    tags: Mapping[str, object] | None = None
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

    An output is refused if it is also an input or another output. The files are replaced together, so a mix
    is never left beside the stems or labels of another render.
    """
    audio_format, bits, bitrate, tags = choose_encoding(
        files.mix, options.rate, files.bits, files.bitrate, files.tags
    )
    if audio_format == "OPUS" and options.rate not in OPUS_RATES:
        options = replace(options, rate=OPUS_RATES[-1])
    if files.plot is not None:
        picture_format(files.plot)
    needs_stems = files.stems is not None or files.plot is not None
    job = RenderJob(song, bank, options, warn, progress, stems=needs_stems)
    inputs = [*job.bank.files, *filter(None, [job.song.path, options.reverb_file])]
    outputs = [
        path
        for path in (files.mix, files.report, files.labels, files.plot)
        if path is not None and path != STANDARD_OUTPUT
    ]
    for index, output in enumerate(outputs):
        check_output(output, inputs, outputs[:index])
    if options.loop and audio_format in ("MP3", "M4A"):
        job.warn(
            f"{files.mix}: {audio_format} holds no loop points, and most players leave a gap; use Ogg or WAV"
        )
    metered, mix_path = files.report is not None or options.lufs is not None, Path(files.mix)
    with replacing_together():
        with job.render_mix(metered) as (plan, master, blocks):
            write = partial(
                write_blocks,
                rate=plan.rate,
                shape=(master.frames, master.channels),
                bits=bits,
                bitrate=bitrate,
                tags=tags,
                loop=job.loop,
                warn=job.warn,
            )
            folder = None if files.stems is None else make_folder(files.stems)
            stems = stem_paths(plan, folder, mix_path.suffix or ".wav") if folder else {}
            for path in stems.values():
                check_output(path, inputs, outputs)
            mix, parts = Outline(master.frames), dict[int, Outline]()
            write(
                files.mix,
                mix.measure(blocks) if files.plot else blocks,
                ours=mix_path in files.logged_outputs or None,
            )
            mark = stem_mark(mix_path, folder) if folder else ""
            for channel, stem_blocks in job.render_stems(plan, master) if needs_stems else ():
                if files.plot:
                    stem_blocks = parts.setdefault(channel, Outline(master.frames)).measure(stem_blocks)
                if stem := stems.get(channel):
                    is_own_stem = stem in files.logged_outputs or has_mark(stem, mark)
                    write(
                        stem, warn_of_clipping(stem_blocks, stem, bits, job.warn), mark=mark, ours=is_own_stem
                    )
                else:
                    deque(stem_blocks, maxlen=0)  # The blocks are only measured.
        if files.labels is not None:
            write_labels(files.labels, list_played_notes(job.song, plan), job.warn, files.owns_labels)
        if files.plot is not None:
            from sampler.engine.output.picture import draw_render, save_picture

            notes = list_played_notes(job.song, plan)
            save_picture(draw_render(job.song.name, plan.rate, notes, mix, parts), files.plot)
        if folder:
            remove_stale_stems(folder, [*stems.values(), mix_path], mark, files.logged_outputs, job.warn)

        def make_report() -> Report:
            report = job.report(plan, master, metered)
            report["stems"] = [str(stem) for stem in stems.values()]
            return report

        if files.report is not None:
            write_text(files.report, json.dumps(make_report(), indent=2) + "\n", warn)
    return make_report()  # It now also has the warnings about backups.
