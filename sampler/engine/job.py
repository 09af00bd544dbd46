"""The work of one render: it takes a song through the plan, the sounds, the voices and the output stage."""

import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, as_completed
from contextlib import closing, contextmanager
from contextvars import copy_context
from functools import partial
from typing import NamedTuple

import numpy as np

from sampler.bank import Bank, BankLike, as_bank
from sampler.dsp import Audio, Planar
from sampler.dsp.arrays import is_silence
from sampler.engine.arrangement import arrange
from sampler.engine.options import Options
from sampler.engine.output.effects import Effects
from sampler.engine.output.labels import list_played_notes
from sampler.engine.output.loop import split_voices, wrap_loop
from sampler.engine.output.master import Master
from sampler.engine.output.mix_buffer import MixBuffer, interleave
from sampler.engine.output.mixer import BLOCK, mix_voices
from sampler.engine.output.report import Report, make_report
from sampler.engine.output.rooms import read_response
from sampler.engine.plan.planner import Plan, make_plan
from sampler.engine.song_bank import bank_for_song
from sampler.engine.sound.archive import SoundArchive
from sampler.engine.sound.cache import SoundCache
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.engine.voice.polyphony import Polyphony
from sampler.engine.voice.records import Records
from sampler.errors import SamplerError, Warn, WarnOnce
from sampler.song import SongLike, load_song
from sampler.song.model import Notes
from sampler.threads import Result, cores, lazy, thread_pool

Progress = Callable[[float], None]
"""A function that is called with the fraction of the work that is done, from 0 to 1."""

# All of these values are judgements.
_MAX_UNTHREADED_VOICES = 16  # for so few voices, threads cost more than they save
# At most this many stems are made at once, to bound the memory. A stem of a loop has its own `MixBuffer`.
_MAX_STEM_THREADS, _MAX_LOOP_THREADS = 6, 2
_MIXING_SHARE = 0.95  # of the progress of a mix; the rest is for applying the gain and writing
# A render warns of a final silence, a gain reduction or a loudness error that is larger than these.
_WARN_SILENCE_S, _WARN_LIMITING_DB, _WARN_LOUDNESS_LU = 10.0, 6.0, 0.5


class FinishedMix(NamedTuple):
    """A mix at its final level, with the plan that it was played from and the master that set its level."""

    plan: Plan
    master: Master
    blocks: Iterator[Audio]


class RenderJob:
    """One song, edited as the options ask, with the bank and the state that are needed to render it.

    `loop` is the range of frames that repeats, or None. `methods` maps the number of each sound made so far
    to the TSM method that made it.
    """

    def __init__(
        self,
        source: SongLike,
        bank: BankLike,
        options: Options,
        warn: Warn,
        progress: Progress | None = None,
        stems: bool = False,
    ) -> None:
        """Prepare a render: load the song and bank, edit the song as the options ask, and give warnings.

        With `stems`, the sounds of the mix are kept, and the second half of `progress` is left for the stems.
        """
        check_callbacks(warn, progress)
        # If `warn` were a method, the recordings would refer back to this job. That reference cycle would
        # keep a finished render's memory until the garbage collector ran.
        self.warn = WarnOnce(warn)
        self.methods: dict[int, str] = {}
        self._options, self._archive = options, SoundArchive() if stems else None
        self._recordings = RecordingCache(self.warn, process_wide=bank is None or isinstance(bank, Bank))
        self._progress, self._mix_share = progress or (lambda _: None), 0.5 if stems else 1.0
        song = load_song(source)
        self.bank = bank_for_song(as_bank(bank), song)
        self.song = song = arrange(song, self.bank, options, self.warn)
        self.loop = (
            range(round(song.loop_start_s * options.rate), round(song.length_s * options.rate))
            if options.loop
            else None
        )
        for warning in (*song.warnings, *self.bank.warnings):
            self.warn(warning)

    _had_reverb = False  # whether any sound has reached the reverb so far
    _buffer: MixBuffer | None = None  # that of the last `render_mix`

    @lazy
    def _response(self) -> Planar | None:
        """The impulse response of the reverb, if the options name a file for it."""
        path = self._options.reverb_file
        return read_response(path, self._options.rate, self.warn) if path else None

    def plan(self) -> Plan:
        """Work out the song's voices and the sounds that they need, without rendering any audio."""
        return make_plan(self.song, self.bank, self._options, self._recordings, self.warn)

    @contextmanager
    def render_mix(self, metered: bool = False) -> Iterator[FinishedMix]:
        """Render the whole song, choose its gain, and give the finished mix to a `with` statement.

        The blocks must be read inside that statement, because they may come from a temporary file.
        With `metered`, the loudness is measured even if no option needs it.
        """
        plan = self.plan()
        with MixBuffer(plan.rate, metered or self._options.lufs is not None) as buffer:
            self._buffer = buffer
            for index, block in enumerate(self.render_raw(plan, plan.voices)):
                buffer.write(block)
                self._progress(_MIXING_SHARE * self._mix_share * min(index * BLOCK / max(plan.frames, 1), 1))
            master = Master(buffer, plan, self._options, self.loop)
            self._warn_about_mix(plan, master)
            yield FinishedMix(plan, master, master.apply(buffer.blocks()))
        self._progress(1.0)

    def _warn_about_mix(self, plan: Plan, master: Master) -> None:
        name, options = self.song.name, self._options
        if not len(self.song.notes):
            self.warn(f"{name}: there are no notes to play")
        elif master.final_silence_s > _WARN_SILENCE_S and not (options.mute or options.solo or options.loop):
            self.warn(f"{name}: ends with {master.final_silence_s:.0f} s of silence; --trim cuts it off")
        if (options.reverb or options.reverb_db is not None) and len(plan.voices) and not self._had_reverb:
            self.warn(f"{name}: no reverb is heard, since the song turns it off or sends it nothing by CC91")
        if master.limited_db > _WARN_LIMITING_DB:
            self.warn(f"{name}: the limiter takes up to {master.limited_db:.0f} dB off the peaks")
        if (
            options.lufs is not None
            and len(plan.voices)
            and abs(master.lufs - options.lufs) > _WARN_LOUDNESS_LU
        ):
            self.warn(f"{name}: reaches {master.lufs:.1f} LUFS, not {options.lufs:g}")

    def render_stems(
        self, plan: Plan, master: Master, consume: Callable[[int, Iterator[Audio]], Result]
    ) -> dict[int, Result]:
        """Play each MIDI channel alone, and return what `consume` makes of each, by channel.

        `consume` is given a channel's number and its blocks at the gain of the mix. It is called on several
        threads at once. Call this inside the `with` statement of `render_mix`, on a job with `stems`.
        """
        channels, voice_counts = np.unique(plan.voices["channel"], return_counts=True)
        if len(channels) == 1 and self._buffer:  # The only stem is the mix itself.
            channel = int(channels[0])
            return {channel: consume(channel, master.apply(self._buffer.blocks()))}
        stopped = threading.Event()

        def raw_blocks(channel: int) -> Generator[Audio, None, None]:
            for block in self._shape(plan, plan.voices[plan.voices["channel"] == channel], self._replay):
                if stopped.is_set():
                    raise CancelledError
                yield interleave(block)[0]

        def render_stem(channel: int) -> tuple[int, Result]:
            with closing(raw_blocks(channel)) as raw:
                return channel, consume(channel, master.apply(raw))

        # The busiest channels go first, so that the threads finish at about the same time.
        order = channels[np.argsort(-voice_counts, kind="stable")].tolist()
        threads = min(self._options.jobs or cores(), _MAX_LOOP_THREADS if self.loop else _MAX_STEM_THREADS)
        pool, results = thread_pool(threads), dict[int, Result]()
        try:
            self._progress(self._mix_share)
            # The context lets the threads join the caller's `replacing_together` block.
            futures = (pool.submit(copy_context().run, render_stem, channel) for channel in order)
            for future in as_completed(futures) if threads > 1 else futures:
                results.update([future.result()])
                self._progress(self._mix_share + (1 - self._mix_share) * len(results) / len(order))
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)
        return dict(sorted(results.items()))

    def report(self, plan: Plan, master: Master, metered: bool) -> Report:
        """Return the report of the finished render. It gives the loudness only if the mix was `metered`."""
        return make_report(self.song, plan, self.methods, master, list(self.warn.messages), metered)

    def render_raw(self, plan: Plan, chosen: Records, size: int = BLOCK) -> Generator[Planar, None, None]:
        """Render the `chosen` voices, and yield their mix before the master gain, in (2, size) blocks.

        This applies the `loop` and `mono` options. A loop always comes in blocks of `BLOCK` frames. A mono
        mix is in the left channel, and the right is silent.
        """
        return self._shape(plan, chosen, partial(self._mix, size=BLOCK if self.loop else size))

    def _shape(
        self, plan: Plan, chosen: Records, mix: Callable[[Plan, Records], Iterator[Planar]]
    ) -> Generator[Planar, None, None]:
        """Yield the blocks that `mix` makes of the `chosen` voices, as a loop or in mono if that is asked."""
        blocks = mix(plan, chosen)
        if self.loop:
            intro, body = (mix(plan, voices) for voices in split_voices(chosen, self.loop, plan.rate))
            blocks = wrap_loop(intro, body, self.loop, plan)
        for block in blocks:
            if self._options.mono and not is_silence(block):
                block[0], block[1] = block.mean(axis=0), 0
            yield block

    def _mix(self, plan: Plan, chosen: Records, size: int) -> Iterator[Planar]:
        """Play the `chosen` voices on a new thread pool, and yield their stereo mix in (2, size) blocks."""
        pool = thread_pool(self._options.jobs or (cores() if len(chosen) > _MAX_UNTHREADED_VOICES else 1))
        sounds = SoundCache(plan.recipes, self._recordings, plan.rate, chosen["sound"], pool, self._archive)
        try:
            voices, effects = Polyphony(chosen, plan.tables), self._new_effects(size)
            yield from mix_voices(plan, sounds, voices, pool, effects, size)
            self.methods |= sounds.methods
            self._had_reverb |= bool(effects and effects.reverb.was_used)
        finally:
            sounds.stop_prefetching()
            pool.shutdown(cancel_futures=True)

    def _replay(self, plan: Plan, chosen: Records) -> Iterator[Planar]:
        """Play the `chosen` voices on this thread, from the sounds of the mix, and yield their stereo mix."""
        assert self._archive
        voices = Polyphony(chosen, plan.tables, split=False)
        return mix_voices(plan, self._archive, voices, thread_pool(1), self._new_effects(BLOCK))

    def _new_effects(self, size: int) -> Effects | None:
        return None if self._options.dry else Effects(self.song.effects, self._options, self._response, size)


def predict_played_notes(song: SongLike, bank: BankLike, options: Options) -> Notes:
    """Return a song's notes as they would sound, by planning the render without making any audio."""
    job = RenderJob(song, bank, options, lambda _: None)
    return list_played_notes(job.song, job.plan())


def check_callbacks(warn: Warn, progress: Progress | None) -> None:
    """Raise `SamplerError` unless `warn` is a function and `progress` is a function or None."""
    if not callable(warn) or not (progress is None or callable(progress)):
        raise SamplerError("warn and progress must be functions")
