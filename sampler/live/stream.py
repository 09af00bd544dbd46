"""Rendering a song as a stream of finished blocks, which can be played before the song's peak is known."""

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing

import numpy as np

from sampler.bank import BankLike
from sampler.dsp import Audio, Planar
from sampler.dsp.limiter import STEP, limit_stream
from sampler.engine.job import RenderJob
from sampler.engine.options import Options
from sampler.engine.plan.planner import Plan
from sampler.errors import log
from sampler.song import SongLike

# All of these values are judgements, except the last.
DEFAULT_GAIN_DB = -6.0  # at this gain, few songs reach the limiter
_MIN_BLOCK_S = 0.5  # playback cannot start until the notes of two blocks have been made
_FADE_S = 0.01  # the fade-out of a sound that is cut off at the end
_MIN_SILENCE_S = 0.05  # the stream can end only at a block that ends with this much silence
_SILENCE_LEVEL = 3e-5  # about one step of 16-bit audio


class SongStream:
    """A song that is rendered block by block, for playback. `length_s` is the song's length in seconds."""

    def __init__(self, song: SongLike, bank: BankLike, options: Options) -> None:
        self._job, self._options = RenderJob(song, bank, options, log.warning), options
        self.length_s, self._skipped_frames = self._job.song.length_s, 0
        self._plan = None if options.lufs is not None or options.loop else self._job.plan()

    def progress(self, played_frames: int) -> float:
        """Return the position in the song, from 0 to 1, after `played_frames` of the stream have played."""
        frame, loop = played_frames + self._skipped_frames, self._job.loop
        if loop and frame >= loop.stop:
            frame = loop[(frame - loop.stop) % len(loop)]
        return min(frame / max(self.length_s * self._options.rate, 1), 1)

    def blocks(self) -> Generator[Audio, None, None]:
        """Yield the finished audio in blocks of shape (frames, 2), without the silence before it begins."""
        has_begun = False
        with closing(self._render_live(self._plan) if self._plan else self._render_whole()) as blocks:
            for block in blocks:
                silent_frames = 0 if has_begun else int(np.append(block.any(axis=1), True).argmax())
                self._skipped_frames += silent_frames
                if has_begun := has_begun or silent_frames < len(block):
                    audio = block[silent_frames:]
                    yield np.repeat(audio[:, :1], 2, axis=1) if self._options.mono else audio

    def _render_whole(self) -> Generator[Audio, None, None]:
        """Render the whole song before yielding its blocks, as a loudness target or a loop requires.

        A loop is repeated for ever, unless it is silent.
        """
        loop = self._job.loop
        with self._job.render_mix() as (_, _, blocks):
            if not loop:
                yield from blocks
                return
            audio = np.concatenate(list(blocks))
        yield audio
        while audio[loop.start :].any():
            yield audio[loop.start :]

    def _render_live(self, plan: Plan) -> Generator[Audio, None, None]:
        """Yield each block as soon as it is mixed, at a fixed gain and through the limiter."""
        options, size = self._options, 2 ** math.ceil(math.log2(_MIN_BLOCK_S * plan.rate))
        gain_db = DEFAULT_GAIN_DB if options.gain_db is None else options.gain_db
        # A song that is trimmed ends with the first silence after its last note has begun.
        after_last_onset = int(plan.voices["start"].max(initial=0)) + 1
        earliest_end = after_last_onset if options.trim else max(after_last_onset, plan.frames)
        with closing(self._job.render_raw(plan, plan.voices, size)) as raw:
            blocks = _stop_at_silence(raw, earliest_end, plan.limit, plan.rate)
            yield from (block.T for block in limit_stream(blocks, gain_db, plan.rate))


def _stop_at_silence(blocks: Iterable[Planar], earliest: int, latest: int, rate: int) -> Iterator[Planar]:
    """Yield `blocks` until the sound has died away, but at least up to frame `earliest`.

    Any sound that lasts until frame `latest` is faded out there. The last block is cut to a whole number of
    the limiter's steps.
    """
    origin = 0
    for block in blocks:
        frames = block.shape[1]
        if origin + frames >= latest:
            fade_out = np.clip((latest - origin - np.arange(frames)) / (_FADE_S * rate), 0, 1)
            block = block * fade_out.astype(np.float32)
        audible = np.flatnonzero(np.abs(block).max(axis=0) > _SILENCE_LEVEL)
        end = max(int(audible.max(initial=0)) + 1, min(earliest, latest) - origin)
        if end < frames - _MIN_SILENCE_S * rate:
            yield block[:, : -(-end // STEP) * STEP]
            return
        yield block
        origin += frames
