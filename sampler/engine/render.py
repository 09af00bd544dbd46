"""Rendering one song, to arrays or to files.

plan     which voices the song's notes set off, and which distinct sounds those need
sound    each of those, made once from its recording
voice    each note, played from its sound
output   the mix, its effects and its final level
"""

import json
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from sampler.bank import Bank, BankLike, as_bank
from sampler.dsp import Audio
from sampler.engine.options import Keywords, Methods, Options, takes_options
from sampler.engine.output.labels import played_notes, write_labels
from sampler.engine.output.loop import looped, split_voices
from sampler.engine.output.master import Master, MixBuffer
from sampler.engine.output.mixer import BLOCK, mix
from sampler.engine.output.report import Report, make_report
from sampler.engine.output.stems import has_mark, remove_stale, stem_mark, stem_paths, watched
from sampler.engine.plan.instruments import with_embedded_font
from sampler.engine.plan.planner import Plan, make_plan
from sampler.engine.sound.cache import SoundCache
from sampler.engine.sound.recordings import Recordings
from sampler.engine.voice.polyphony import Polyphony
from sampler.engine.voice.records import Records
from sampler.errors import SamplerError, Warn, log
from sampler.io.audio import STANDARD_OUTPUT, output_format, write_blocks
from sampler.io.files import PathLike
from sampler.io.writing import check_output, make_folder, write_text
from sampler.song import SongLike, load_song
from sampler.song.edit import edit, to_loop_end, trimmed
from sampler.song.model import Notes
from sampler.threads import cores, thread_pool

Progress = Callable[[float], None]
_LONG_SILENCE_S = 10.0
_FEW_VOICES = 16  # threads would cost them more than they save
_PEDALLED_S = 60.0  # for which a bank's own pedal may hold the last note


class Parts(NamedTuple):
    mix: Audio
    stems: dict[int, Audio]  # by channel; they add up to the mix
    notes: Notes  # as they sounded
    report: Report


@takes_options
def render(
    song: SongLike,
    bank: BankLike = None,
    rate: int = 44_100,
    tsm: Methods = None,
    *,
    progress: Progress | None = None,
    warn: Warn = log.warning,
    **options: Unpack[Keywords],
) -> Audio:
    """A song as audio, (frames, 2) or in mono (frames,), with its peak at -1 dBFS.

    `song` is anything that `load_song` takes; `bank` is a bank, a path or a list of them. `tsm` is one method
    for all instruments or a mapping of their names to methods. `progress` gets the share that is done, and
    `warn` each warning.
    """
    job = Render(song, bank, Options.of(rate, tsm, options), warn, progress)
    with job.mastered() as mastered:
        return _gathered(mastered.blocks, mastered.master)


@takes_options
def render_parts(
    song: SongLike,
    bank: BankLike = None,
    rate: int = 44_100,
    tsm: Methods = None,
    *,
    progress: Progress | None = None,
    warn: Warn = log.warning,
    **options: Unpack[Keywords],
) -> Parts:
    """As `render`, with each channel's stem, the notes as they sounded, and the report."""
    job = Render(song, bank, Options.of(rate, tsm, options), warn, progress, stems=True)
    with job.mastered(metered=True) as (plan, master, blocks):
        audio = _gathered(blocks, master)
        stems = {channel: _gathered(stem, master) for channel, stem in job.stems(plan, master)}
    return Parts(audio, stems, played_notes(job.song, plan), job.report(plan, master, metered=True))


@takes_options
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
    labels: PathLike | None = None,
    progress: Progress | None = None,
    warn: Warn = log.warning,
    **options: Unpack[Keywords],
) -> Report:
    """As `render`, to a WAV, FLAC, Ogg or MP3 file in bounded memory. Returns what `report` would be given.

    `bits` is 16, 24 or "float". `stems` is a folder, `report` a JSON file, and `labels` a CSV file.
    """
    files = Files(path, bits, stems, report, labels)
    return write_song(song, bank, Options.of(rate, tsm, options), files, warn, progress)


class Files(NamedTuple):
    mix: PathLike
    bits: int | str = 16
    stems: PathLike | None = None
    report: PathLike | None = None
    labels: PathLike | None = None
    ours: Collection[Path] = ()  # earlier outputs that a batch's log vouches for
    labels_ours: bool | None = None  # whether a file that is there is this song's, if that is known


def write_song(
    song: SongLike,
    bank: BankLike,
    options: Options,
    files: Files,
    warn: Warn,
    progress: Progress | None = None,
) -> Report:
    kind, bits = output_format(files.mix, options.rate, files.bits)
    job = Render(song, bank, options, warn, progress, stems=files.stems is not None)
    inputs = [*job.bank.files, *filter(None, [job.song.path])]
    outputs = [
        path
        for path in (files.mix, files.report, files.labels)
        if path is not None and path != STANDARD_OUTPUT
    ]
    for index, output in enumerate(outputs):
        check_output(output, inputs, outputs[:index])
    if options.loop and kind == "MP3":
        job.warn(f"{files.mix}: MP3 holds no loop points, and most players leave a gap; use Ogg or WAV")
    metered, mix_path = files.report is not None or options.lufs is not None, Path(files.mix)
    with job.mastered(metered) as (plan, master, blocks):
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
        write(files.mix, blocks, ours=mix_path in files.ours or None)
        if folder:
            mark = stem_mark(mix_path, folder)
            for channel, part in job.stems(plan, master):
                ours = (stem := stems[channel]) in files.ours or has_mark(stem, mark)
                write(stem, watched(part, stem, bits, job.warn), mark=mark, ours=ours)
            remove_stale(folder, [*stems.values(), mix_path], mark, files.ours, job.warn)
    if files.labels is not None:
        write_labels(files.labels, played_notes(job.song, plan), job.warn, files.labels_ours)
    result = job.report(plan, master, metered)
    result["stems"] = [str(stem) for stem in stems.values()]
    if files.report is not None:
        write_text(files.report, json.dumps(result, indent=2) + "\n", warn)
    return result


def notes_of(song: SongLike, bank: BankLike, options: Options) -> Notes:
    """As they would sound. Only the plan is made."""
    job = Render(song, bank, options, lambda _: None)
    return played_notes(job.song, job.plan())


def check_callbacks(warn: Warn, progress: Progress | None) -> None:
    if not callable(warn) or not (progress is None or callable(progress)):
        raise SamplerError("warn and progress must be functions")


def _gathered(blocks: Iterator[Audio], master: Master) -> Audio:
    audio = np.empty((master.frames, master.channels), np.float32)
    for index, block in enumerate(blocks):
        audio[index * BLOCK : (index + 1) * BLOCK] = block
    return audio[:, 0] if master.channels == 1 else audio


class _Mastered(NamedTuple):
    plan: Plan
    master: Master
    blocks: Iterator[Audio]


class _Warnings:
    """Passes each on once. As a method of `Render` it would make a cycle, which holds a render's memory."""

    def __init__(self, warn: Warn) -> None:
        self._warn = warn
        self.said: dict[str, None] = {}

    def __call__(self, message: str) -> None:
        if message not in self.said:
            self.said[message] = None
            self._warn(message)


class Render:
    def __init__(
        self,
        source: SongLike,
        bank: BankLike,
        options: Options,
        warn: Warn,
        progress: Progress | None = None,
        stems: bool = False,
    ) -> None:
        check_callbacks(warn, progress)
        self.warn = _Warnings(warn)
        self.methods: dict[int, str] = {}
        self._options = options
        self._recordings = Recordings(self.warn, process_wide=bank is None or isinstance(bank, Bank))
        self._progress, self._mix_share = progress or (lambda _: None), 0.5 if stems else 1.0
        song = edit(load_song(source), **options.edits)
        if options.trim and not (options.loop and song.loop_end_s):
            song = trimmed(song, 0 if options.loop else _PEDALLED_S)
        self.song = song = to_loop_end(song, self.warn) if options.loop else song
        self.loop = (
            range(*(round(s * options.rate) for s in (song.loop_start_s, song.length_s)))
            if options.loop
            else None
        )
        self.bank = with_embedded_font(as_bank(bank), song)
        for warning in (*song.warnings, *self.bank.warnings):
            self.warn(warning)

    def plan(self) -> Plan:
        return make_plan(self.song, self.bank, self._options, self._recordings, self.warn)

    @contextmanager
    def mastered(self, metered: bool = False) -> Iterator[_Mastered]:
        song, options, plan = self.song, self._options, self.plan()
        with MixBuffer(plan.rate, metered or options.lufs is not None) as spool:
            for index, block in enumerate(self.play(plan, plan.voices)):
                spool.write(block)
                self._progress(0.95 * self._mix_share * min(index * BLOCK / max(plan.frames, 1), 1))
            master = Master(spool, plan, options, self.loop)
            if not len(song.notes):
                self.warn(f"{song.name}: there are no notes to play")
            elif master.silent_s > _LONG_SILENCE_S and not (options.mute or options.solo or options.loop):
                self.warn(f"{song.name}: ends with {master.silent_s:.0f} s of silence; --trim cuts it off")
            if master.limited_db > 6:
                self.warn(f"{song.name}: the limiter takes up to {master.limited_db:.0f} dB off the peaks")
            if options.lufs is not None and len(plan.voices) and abs(master.lufs - options.lufs) > 0.5:
                self.warn(f"{song.name}: reaches {master.lufs:.1f} LUFS, not {options.lufs:g}")
            yield _Mastered(plan, master, master.finish(spool.blocks()))
        self._progress(1.0)

    def stems(self, plan: Plan, master: Master) -> Iterator[tuple[int, Iterator[Audio]]]:
        """Each channel, with its finished blocks."""
        channels = np.unique(plan.voices["channel"]).tolist()
        for done, channel in enumerate(channels):
            self._progress(self._mix_share + (1 - self._mix_share) * done / len(channels))
            with closing(self.play(plan, plan.voices[plan.voices["channel"] == channel])) as raw:
                yield channel, master.finish(block.T for block in raw)

    def report(self, plan: Plan, master: Master, metered: bool) -> Report:
        return make_report(self.song, plan, self.methods, master, list(self.warn.said), metered)

    def play(self, plan: Plan, chosen: Records, size: int = BLOCK) -> Generator[Audio, None, None]:
        """The raw mix of some of a plan's voices, in blocks of `size` unless it loops."""
        blocks: Iterator[Audio] = self._mixed(plan, chosen, size)
        if self.loop:
            intro, body = (self._mixed(plan, voices) for voices in split_voices(chosen, self.loop, plan.rate))
            blocks = looped(intro, body, self.loop, plan)
        for block in blocks:
            if self._options.mono:
                block[0], block[1] = block.mean(axis=0), 0
            yield block

    def _mixed(self, plan: Plan, chosen: Records, size: int = BLOCK) -> Iterator[Audio]:
        """Their sounds, played by them, and mixed to the output."""
        pool = thread_pool(self._options.jobs or (cores() if len(chosen) > _FEW_VOICES else 1))
        sounds = SoundCache(plan.recipes, self._recordings, plan.rate, chosen["sound"], pool)
        try:
            voices = Polyphony(chosen, plan.tables)
            yield from mix(plan, sounds, voices, pool, dry=self._options.dry, block=size)
            self.methods |= sounds.methods
        finally:
            sounds.stop()
            pool.shutdown(cancel_futures=True)
