"""Rendering one song, to an array or to files.

plan     which voices the song's notes set off, and which distinct sounds those need
sound    each of those, made once from its recording
voice    each note, played from its sound
output   the mix, its effects and its final level
"""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from sampler.bank import BankLike, as_bank
from sampler.dsp import Audio
from sampler.engine.options import Keywords, Methods, Options
from sampler.engine.output.master import Master, Spool
from sampler.engine.output.mixer import BLOCK, mix
from sampler.engine.output.report import Report, make_report
from sampler.engine.plan.instruments import with_own_font
from sampler.engine.plan.planner import Plan, make_plan
from sampler.engine.sound.cache import SoundCache
from sampler.engine.sound.recordings import Recordings
from sampler.engine.voice.polyphony import Polyphony
from sampler.engine.voice.records import Records
from sampler.errors import Warn, log
from sampler.io.audio import STANDARD_OUTPUT, output_format, write_blocks
from sampler.io.files import PathLike
from sampler.io.writing import check_output, make_folder, safe_name, write_text
from sampler.song import SongLike, load_song
from sampler.song.edit import edit
from sampler.threads import cores, thread_pool

Progress = Callable[[float], None]


def render(
    song: SongLike,
    bank: BankLike = None,
    rate: int = 44_100,
    tsm: Methods = None,
    *,
    warn: Warn = log.warning,
    **options: Unpack[Keywords],
) -> Audio:
    """A song as stereo audio, (frames, 2), with its peak at -1 dBFS.

    `song` is anything that `load_song` takes; `bank` is a bank, a path or a list of paths. `tsm` is one
    method for all instruments or a mapping of their names to methods. docs/python.md lists the `options`.
    """
    with _Render(song, bank, Options.of(rate, tsm, options), warn).mastered() as mastered:
        audio = np.empty((mastered.master.frames, 2), np.float32)
        for index, block in enumerate(mastered.blocks):
            audio[index * BLOCK : (index + 1) * BLOCK] = block
    return audio


def render_file(
    song: SongLike,
    path: PathLike,
    bank: BankLike = None,
    rate: int = 44_100,
    tsm: Methods = None,
    *,
    bits: int | str = 16,
    stems: PathLike | None = None,
    report: PathLike | None = None,
    progress: Progress | None = None,
    warn: Warn = log.warning,
    **options: Unpack[Keywords],
) -> Report:
    """Render to a WAV, FLAC, Ogg or MP3 file in bounded memory. Returns what `report` would be given."""
    settings = Options.of(rate, tsm, options)
    output_format(path, settings.rate, bits)
    job = _Render(song, bank, settings, warn)
    inputs = [*job.bank.files, *filter(None, [job.song.path])]
    outputs = [output for output in (path, report) if output is not None and output != STANDARD_OUTPUT]
    for index, output in enumerate(outputs):
        check_output(output, inputs, outputs[:index])
    advance = progress or (lambda _: None)
    share = 0.45 if stems is not None else 0.95
    metered = report is not None or settings.lufs is not None
    with job.mastered(metered, lambda done: advance(share * done)) as (plan, master, blocks):
        parts = {} if stems is None else _stem_paths(plan, make_folder(stems), Path(path).suffix or ".wav")
        for stem in parts.values():
            check_output(stem, inputs, outputs)
        shape = (master.frames, 2)
        write_blocks(path, blocks, plan.rate, shape=shape, bits=bits)
        for done, (channel, stem) in enumerate(parts.items(), 1):
            raw = job.play(plan, plan.voices[plan.voices["channel"] == channel])
            finished = _watched(master.finish(block.T for block in raw), stem, bits, job.warn)
            write_blocks(stem, finished, plan.rate, shape=shape, bits=bits)
            advance(share + (1 - share) * done / len(parts))
    result = make_report(job.song, plan, job.methods, master, list(job.warnings), metered)
    result["stems"] = [str(stem) for stem in parts.values()]
    if report is not None:
        write_text(report, json.dumps(result, indent=2) + "\n")
    return result


class _Mastered(NamedTuple):
    plan: Plan
    master: Master
    blocks: Iterator[Audio]


class _Render:
    def __init__(self, source: SongLike, bank: BankLike, options: Options, warn: Warn) -> None:
        song = load_song(source)
        self.song = edit(song, **options.edits)
        self.bank = with_own_font(as_bank(bank), song)
        self.warnings: dict[str, None] = {}
        self.methods: dict[int, str] = {}
        self._options, self._warn = options, warn
        self._recordings = Recordings(self.warn)
        for warning in (*self.song.warnings, *self.bank.warnings):
            self.warn(warning)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings[message] = None
            self._warn(message)

    @contextmanager
    def mastered(self, metered: bool = False, progress: Progress = lambda _: None) -> Iterator[_Mastered]:
        song, options = self.song, self._options
        plan = make_plan(song, self.bank, options, self._recordings, self.warn)
        if not len(song.notes):
            self.warn(f"{song.name}: there are no notes to play")
        with Spool(plan.rate, metered or options.lufs is not None) as spool:
            for index, block in enumerate(self.play(plan, plan.voices)):
                spool.write(block)
                progress(min(index * BLOCK / max(plan.frames, 1), 1))
            master = Master(spool, plan, options)
            if master.limited_db > 6:
                self.warn(f"{song.name}: the limiter takes up to {master.limited_db:.0f} dB off the peaks")
            if options.lufs is not None and len(plan.voices) and abs(master.lufs - options.lufs) > 0.5:
                self.warn(f"{song.name}: reaches {master.lufs:.1f} LUFS, not {options.lufs:g}")
            yield _Mastered(plan, master, master.finish(spool.blocks()))

    def play(self, plan: Plan, chosen: Records) -> Iterator[Audio]:
        """The raw mix of some of a plan's voices: their sounds, played by them, and mixed to the output."""
        pool = thread_pool(self._options.jobs or cores())
        try:
            sounds = SoundCache(plan.recipes, self._recordings, plan.rate, chosen["sound"], pool)
            voices = Polyphony(chosen, plan.tables, plan.rate)
            yield from mix(plan, sounds, voices, pool, dry=self._options.dry)
            self.methods |= sounds.methods
        finally:
            pool.shutdown(cancel_futures=True)


def _stem_paths(plan: Plan, folder: Path, suffix: str) -> dict[int, Path]:
    """A stem is a channel. It is named after the first instrument that plays on it."""
    channels, firsts = np.unique(plan.voices["channel"], return_index=True)
    instruments = [plan.regions[region].instrument for region in plan.voices["region"][firsts]]
    return {
        channel: folder / f"{channel:02}-{safe_name(instrument.title)}{suffix}"
        for channel, instrument in zip(channels.tolist(), instruments, strict=True)
    }


def _watched(blocks: Iterator[Audio], path: Path, bits: int | str, warn: Warn) -> Iterator[Audio]:
    for block in blocks:
        if bits != "float" and np.abs(block).max() > 1:
            warn(f"{path}: clips, since other parts cancel it in the mix; use --bits float")
        yield block
