"""Rendering one song, to an array or to files."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sampler.audiofile import STANDARD_OUTPUT, output_format, write_blocks
from sampler.bank import Bank, BankLike, as_bank
from sampler.dsp import Audio
from sampler.engine.casting import with_own_font
from sampler.engine.master import Master, Spool
from sampler.engine.mixer import BLOCK, mix
from sampler.engine.options import Options
from sampler.engine.plan import Plan, make_plan
from sampler.engine.report import Report, make_report
from sampler.engine.threads import cores
from sampler.errors import Warn, log
from sampler.files import PathLike, check_output, make_folder, safe_name, write_text
from sampler.song import Song, load_song
from sampler.song.edit import edit

Progress = Callable[[float], None]


class _Job(NamedTuple):
    song: Song
    bank: Bank
    options: Options
    warnings: dict[str, None]
    tell: Warn

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings[message] = None
            self.tell(message)


def render(
    song: Any,
    bank: BankLike = None,
    rate: int = 44_100,
    tsm: Any = None,
    *,
    warn: Warn = log.warning,
    **options: Any,
) -> Audio:
    """A song as stereo audio, (frames, 2), with its peak at -1 dBFS.

    `song` is anything that `load_song` takes; `bank` is a bank, a path or a list of paths. `tsm` is one
    method for all instruments or a mapping of their names to methods. docs/python.md lists the `options`.
    """
    with _mixed(_prepare(song, bank, Options.of(rate=rate, tsm=tsm, **options), warn)) as (
        _,
        spool,
        master,
    ):
        audio = np.empty((master.frames, 2), np.float32)
        for index, block in enumerate(master.finish(spool.blocks())):
            audio[index * BLOCK : (index + 1) * BLOCK] = block
    return audio


def render_file(
    song: Any,
    path: PathLike,
    bank: BankLike = None,
    rate: int = 44_100,
    tsm: Any = None,
    *,
    bits: int | str = 16,
    stems: PathLike | None = None,
    report: PathLike | None = None,
    progress: Progress | None = None,
    warn: Warn = log.warning,
    **options: Any,
) -> Report:
    """Render to a WAV, FLAC, Ogg or MP3 file in bounded memory. Returns what `report` would be given."""
    settings = Options.of(rate=rate, tsm=tsm, **options)
    output_format(path, settings.rate, bits)
    job = _prepare(song, bank, settings, warn)
    inputs = [*job.bank.files, *filter(None, [job.song.path])]
    outputs = [output for output in (path, report) if output is not None and output != STANDARD_OUTPUT]
    for index, output in enumerate(outputs):
        check_output(output, inputs, outputs[:index])
    advance, share = progress or (lambda _: None), 0.45 if stems is not None else 0.95
    with _mixed(job, report is not None, lambda done: advance(share * done)) as (plan, spool, master):
        parts = (
            _stem_paths(plan, make_folder(stems), Path(path).suffix or ".wav") if stems is not None else {}
        )
        for stem in parts.values():
            check_output(stem, inputs, outputs)
        shape = (master.frames, 2)
        write_blocks(path, master.finish(spool.blocks()), plan.rate, shape=shape, bits=bits)
        for done, (channel, stem) in enumerate(parts.items(), 1):
            blocks = mix(
                plan, plan.voices[plan.voices["channel"] == channel], dry=settings.dry, jobs=_jobs(settings)
            )
            finished = _watched(master.finish(block.T for block in blocks), stem, bits, job)
            write_blocks(stem, finished, plan.rate, shape=shape, bits=bits)
            advance(share + (1 - share) * done / len(parts))
        result = make_report(
            job.song, plan, master, list(job.warnings), report is not None or settings.lufs is not None
        )
    result["stems"] = [str(stem) for stem in parts.values()]
    if report is not None:
        write_text(report, json.dumps(result, indent=2) + "\n")
    return result


def _prepare(source: Any, bank: BankLike, options: Options, tell: Warn) -> _Job:
    song = load_song(source)
    changes = {
        name: getattr(options, name) for name in ("mute", "solo", "transpose", "tempo", "start_s", "end_s")
    }
    job = _Job(edit(song, **changes), with_own_font(as_bank(bank), song), options, {}, tell)
    for warning in (*job.song.warnings, *job.bank.warnings):
        job.warn(warning)
    return job


def _jobs(options: Options) -> int:
    return options.jobs or cores()


@contextmanager
def _mixed(
    job: _Job, metered: bool = False, progress: Progress = lambda _: None
) -> Iterator[tuple[Plan, Spool, Master]]:
    song, options = job.song, job.options
    plan = make_plan(song, job.bank, options, job.warn)
    if not len(song.notes):
        job.warn(f"{song.name}: there are no notes to play")
    with Spool(plan.rate, metered or options.lufs is not None) as spool:
        for index, block in enumerate(mix(plan, plan.voices, dry=options.dry, jobs=_jobs(options))):
            spool.write(block)
            progress(min(index * BLOCK / max(plan.frames, 1), 1))
        master = Master(spool, plan, options)
        if master.limited_db > 6:
            job.warn(f"{song.name}: the limiter takes up to {master.limited_db:.0f} dB off the peaks")
        if options.lufs is not None and len(plan.voices) and abs(master.lufs - options.lufs) > 0.5:
            job.warn(f"{song.name}: reaches {master.lufs:.1f} LUFS, not {options.lufs:g}")
        yield plan, spool, master


def _stem_paths(plan: Plan, folder: Path, suffix: str) -> dict[int, Path]:
    """A part is a channel. It is named after the first instrument that plays on it."""
    channels, firsts = np.unique(plan.voices["channel"], return_index=True)
    instruments = [plan.players[player].instrument for player in plan.voices["player"][firsts]]
    return {
        channel: folder / f"{channel:02}-{safe_name(instrument.title)}{suffix}"
        for channel, instrument in zip(channels.tolist(), instruments, strict=True)
    }


def _watched(blocks: Iterator[Audio], path: Path, bits: int | str, job: _Job) -> Iterator[Audio]:
    for block in blocks:
        if bits != "float" and np.abs(block).max() > 1:
            job.warn(f"{path}: clips, since other parts cancel it in the mix; use --bits float")
        yield block
