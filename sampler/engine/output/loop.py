"""A mix that repeats seamlessly: what rings on past the loop's end is wrapped round to its start."""

from collections.abc import Iterable, Iterator

import numpy as np

from sampler.dsp import Audio
from sampler.engine.output.master import MixBuffer
from sampler.engine.output.mixer import BLOCK
from sampler.engine.plan.planner import Plan
from sampler.engine.voice.records import NEVER, Records

_SEAM_S = 0.05


def split_voices(voices: Records, loop: range, rate: int) -> tuple[Records, Records]:
    """Those of the intro, and those that sound on every turn of the loop.

    One that is held across, and for longer after the start than before it, is in both.
    """
    held = (voices["off"] - loop.start > loop.start - voices["start"]) & (voices["off"] != NEVER)
    return voices[voices["start"] < loop.start], voices[
        held | (voices["start"] > loop.start - _SEAM_S * rate)
    ]


def looped(intro: Iterator[Audio], body: Iterable[Audio], loop: range, plan: Plan) -> Iterator[Audio]:
    """Raw blocks up to the loop's end. The intro fades into the loop's last moment, and so to its start."""
    with MixBuffer(plan.rate, metered=False) as spool:
        for block in body:
            spool.write(block)
        size = min(round(_SEAM_S * plan.rate), loop.start, len(loop))
        rise = np.sin(np.linspace(0, np.pi / 2, size, dtype=np.float32)) ** 2
        tail = _window(spool, loop.stop, plan.limit)
        tail[:, -plan.rate :] *= np.linspace(1, 0, plan.rate, dtype=np.float32)
        added = [(loop.start, tail[:, at : at + len(loop)]) for at in range(0, tail.shape[1], len(loop))]
        added.append((loop.stop - size, rise * _window(spool, loop.start - size, loop.start)))
        last = _window(spool, loop.stop - size, loop.stop)
        for place, audio in added:
            _add(last, loop.stop - size, audio, place)
        added.append((loop.start - size, rise * last))

        kept = spool.blocks()
        for origin in range(0, loop.stop, BLOCK):
            block = next(kept).T.copy()
            if origin < loop.start:
                fade = np.interp(
                    np.arange(origin, origin + BLOCK), range(loop.start - size, loop.start), 1 - rise
                )
                block[:, : loop.start - origin] = (next(intro) * fade)[:, : loop.start - origin]
            for place, audio in added:
                _add(block, origin, audio, place)
            block[:, loop.stop - origin :] = 0
            yield block


def _window(spool: MixBuffer, start: int, stop: int) -> Audio:
    audio = np.zeros((2, stop - start), np.float32)
    for index, block in enumerate(spool.blocks()):
        _add(audio, start, block.T, index * BLOCK)
    return audio


def _add(target: Audio, origin: int, audio: Audio, place: int) -> None:
    """`origin` and `place` are the frames at which the two begin."""
    start, stop = max(origin, place), min(origin + target.shape[1], place + audio.shape[1])
    if start < stop:
        target[:, start - origin : stop - origin] += audio[:, start - place : stop - place]
