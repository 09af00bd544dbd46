"""Mixing voices, block by block, on a pool of threads.

A block's voices are dealt into lanes by their number alone, and the lanes are summed in order.
So the result does not depend on how many threads there are.
"""

from collections.abc import Iterator
from concurrent.futures import Executor, Future

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.jit.lanes import aligned_zeros
from sampler.engine.output.effects import Effects
from sampler.engine.plan.planner import Plan
from sampler.engine.sound.cache import SoundCache
from sampler.engine.sound.maker import Sound
from sampler.engine.voice.polyphony import Lane, Polyphony
from sampler.engine.voice.records import BUSES, LEFT, LONG_TICK, RIGHT

BLOCK = 2**17


def mix(
    plan: Plan, sounds: SoundCache, voices: Polyphony, pool: Executor, *, dry: bool, block: int = BLOCK
) -> Iterator[Audio]:
    """Stereo blocks, (2, frames), until the song and its last sound are over."""
    effects = Effects(plan.rate, block)
    finished, overhang = None, np.zeros((len(BUSES), LONG_TICK), np.float32)
    for origin in range(0, plan.limit, block):
        dealt = voices.advance(origin + block)
        made = sounds.fetch(sorted({sound for lane in dealt for sound in lane.sounds}), voices.started)
        lanes = [pool.submit(_played, voices, lane, made, origin, block) for lane in dealt]

        if finished is not None:  # the last block gets its effects while this one's voices are played
            yield _with_effects(finished, effects, dry)
        finished = lanes[0].result() if lanes else _silence(block)
        for lane in lanes[1:]:
            finished += lane.result()
        finished[:, :LONG_TICK] += overhang
        overhang = finished[:, block:].copy()
        if origin + block >= plan.frames and voices.over and not effects.ringing:
            break
    if finished is not None:
        yield _with_effects(finished, effects, dry)


def _silence(block: int) -> Audio:
    return aligned_zeros(len(BUSES), block + LONG_TICK)


def _played(voices: Polyphony, lane: Lane, made: dict[int, Future[Sound]], origin: int, block: int) -> Audio:
    voices.play(lane, lambda sound: made[sound].result(), origin, buses := _silence(block))
    return buses


def _with_effects(buses: Audio, effects: Effects, dry: bool) -> Audio:
    if not dry:
        effects.add_to(buses[:, :-LONG_TICK])
    return buses[LEFT : RIGHT + 1, :-LONG_TICK]
