"""A song's finished audio, block by block, from before its peak is known."""

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import chain

import numpy as np

from sampler.bank import BankLike
from sampler.dsp import Audio
from sampler.engine.options import Options
from sampler.engine.output.master import CEILING_DB, STEP, smoothed
from sampler.engine.plan.planner import Plan
from sampler.engine.render import Render
from sampler.errors import log
from sampler.song import SongLike

GAIN_DB = -6.0
"""At this, few songs reach the limiter."""

_BLOCK_S = 0.5  # at least; the first sound waits for the notes of two
_LOOKAHEAD_S, _FADE_S = 0.05, 0.01
_GONE = 3e-5  # what 16 bits cannot hold


class Stream:
    """Its blocks are (frames, 2). The silence before the first sound is skipped."""

    def __init__(self, song: SongLike, bank: BankLike, options: Options) -> None:
        self._job, self._options = Render(song, bank, options, log.warning), options
        self.length_s, self._skipped = self._job.song.length_s, 0
        self._plan = None if options.lufs is not None or options.loop else self._job.plan()

    def share(self, played: int) -> float:
        """Of the song, after so many frames."""
        frame, loop = played + self._skipped, self._job.loop
        frame = loop[(frame - loop.stop) % len(loop)] if loop and frame >= loop.stop else frame
        return min(frame / max(self.length_s * self._options.rate, 1), 1)

    def blocks(self) -> Generator[Audio, None, None]:
        begun = False
        with closing(self._streamed(self._plan) if self._plan else self._mastered()) as blocks:
            for block in blocks:
                silent = 0 if begun else int(np.append(block.any(axis=1), True).argmax())
                self._skipped += silent
                if begun := begun or silent < len(block):
                    yield np.repeat(block[silent:, :1], 2, axis=1) if self._options.mono else block[silent:]

    def _mastered(self) -> Generator[Audio, None, None]:
        """A loudness and a loop need the whole song first."""
        loop = self._job.loop
        with self._job.mastered() as (_, _, blocks):
            if not loop:
                yield from blocks
                return
            audio = np.concatenate(list(blocks))
        yield audio
        while audio[loop.start :].any():
            yield audio[loop.start :]

    def _streamed(self, plan: Plan) -> Generator[Audio, None, None]:
        options, size = self._options, 2 ** math.ceil(math.log2(_BLOCK_S * plan.rate))
        # A song that is trimmed ends with the first silence after its last note has begun.
        last = int(plan.voices["start"].max(initial=0)) + 1
        with closing(self._job.play(plan, plan.voices, size)) as raw:
            blocks = _ended(raw, last if options.trim else max(last, plan.frames), plan.limit, plan.rate)
            yield from _limited(blocks, GAIN_DB if options.gain_db is None else options.gain_db, plan.rate)


def _ended(blocks: Iterable[Audio], earliest: int, limit: int, rate: int) -> Iterator[Audio]:
    """Planar blocks, up to where the sound has gone, or faded out at `limit`."""
    origin = 0
    for block in blocks:
        if origin + block.shape[1] >= limit:
            block = block * np.clip(
                (limit - origin - np.arange(block.shape[1])) / (_FADE_S * rate), 0, 1
            ).astype(np.float32)
        heard = np.flatnonzero(np.abs(block).max(axis=0) > _GONE)
        end = max(int(heard.max(initial=0)) + 1, min(earliest, limit) - origin)
        if end < block.shape[1] - _LOOKAHEAD_S * rate:
            yield block[:, : -(-end // STEP) * STEP]
            return
        yield block
        origin += block.shape[1]


def _limited(blocks: Iterable[Audio], gain_db: float, rate: int) -> Iterator[Audio]:
    """As the master limits a whole mix. The end of each block waits for a look at the next."""
    ahead = int(_LOOKAHEAD_S * rate / STEP) * STEP
    waiting, before_db = np.zeros((2, 0), np.float32), 0.0
    for block in chain(blocks, [np.zeros((2, ahead), np.float32)]):
        audio = np.concatenate([waiting, block], axis=1)
        over_db = (
            20 * np.log10(np.abs(audio).reshape(2, -1, STEP).max(axis=(0, 2)) + 1e-30) + gain_db - CEILING_DB
        )
        # The gain is set at the steps' edges, by the louder of the two beside each.
        edges_db = np.maximum(np.r_[before_db, over_db], np.r_[over_db, 0]).clip(0)
        edges_db, ready = smoothed(edges_db, rate), max(audio.shape[1] - ahead, 0)
        gains = np.interp(
            np.arange(ready) / STEP, np.arange(len(edges_db)), 10 ** ((gain_db - edges_db) / 20)
        )
        yield (audio[:, :ready] * gains.astype(np.float32)).T
        waiting, before_db = audio[:, ready:], edges_db[ready // STEP]
