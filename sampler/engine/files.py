"""Rendering one song to its files: the mix, the stems, the labels, the report and the picture."""

import json
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sampler.bank import BankLike
from sampler.bank.yaml.patterns import check_not_covered
from sampler.dsp import Audio
from sampler.dsp.outline import Outline
from sampler.engine.job import Progress, RenderJob
from sampler.engine.options import Options
from sampler.engine.output.labels import list_played_notes, write_labels
from sampler.engine.output.report import Report
from sampler.engine.output.stems import remove_stale_stems, stem_mark, stem_paths, warn_of_clipping
from sampler.errors import Warn, WarnOnce
from sampler.io.audio import write_blocks
from sampler.io.files import PathLike
from sampler.io.formats import OPUS_RATES, STANDARD_OUTPUT, choose_encoding, picture_format
from sampler.io.writing import check_output, has_mark, make_folder, replacing_together, write_text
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
        check_not_covered(output, job.bank.layers)
    if options.loop and audio_format in ("MP3", "M4A"):
        job.warn(
            f"{files.mix}: {audio_format} holds no loop points, and most players leave a gap; use Ogg or WAV"
        )
    metered, mix_path = files.report is not None or options.lufs is not None, Path(files.mix)
    held_warnings: dict[int, WarnOnce] = {}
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
                check_not_covered(path, job.bank.layers)
            mix = Outline(master.frames)
            write(
                files.mix,
                mix.measure(blocks) if files.plot else blocks,
                ours=mix_path in files.logged_outputs or None,
            )
            mark = stem_mark(mix_path, folder) if folder else ""

            def write_stem(channel: int, blocks: Iterator[Audio]) -> Outline:
                outline = Outline(master.frames)
                blocks = outline.measure(blocks) if files.plot else blocks
                if stem := stems.get(channel):
                    is_own_stem = stem in files.logged_outputs or has_mark(stem, mark)
                    hold = held_warnings.setdefault(channel, WarnOnce())
                    blocks = warn_of_clipping(blocks, stem, bits, hold)
                    write(stem, blocks, mark=mark, ours=is_own_stem, warn=hold)
                else:
                    deque(blocks, maxlen=0)  # The blocks are only measured.
                return outline

            parts = job.render_stems(plan, master, write_stem) if needs_stems else {}
            _pass_on(held_warnings, job.warn)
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
    _pass_on(held_warnings, job.warn)
    return make_report()  # It now also has the warnings about backups.


def _pass_on(held_warnings: Mapping[int, WarnOnce], warn: WarnOnce) -> None:
    """Give the stems' warnings in the order of their channels, which does not depend on the threads."""
    for channel in sorted(held_warnings):
        for message in held_warnings[channel].messages:
            warn(message)
