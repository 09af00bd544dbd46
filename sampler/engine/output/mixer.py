"""Mixing voices, block by block, on a pool of threads.

A block's voices are dealt into lanes by their number alone, and the lanes are summed in order.
So the result does not depend on how many threads there are.
"""

from collections.abc import Iterator
from concurrent.futures import Executor, Future

import numpy as np

from sampler.dsp import Audio
from sampler.engine.output.effects import Effects
from sampler.engine.plan.planner import Plan
from sampler.engine.sound.cache import SoundCache
from sampler.engine.sound.maker import Sound
from sampler.engine.voice.polyphony import Polyphony, VoiceGroup
from sampler.engine.voice.records import BUSES, LEFT, LONG_CONTROL_BLOCK, RIGHT

BLOCK = 2**17


def mix(
    plan: Plan, sounds: SoundCache, voices: Polyphony, pool: Executor, *, dry: bool, block: int = BLOCK
) -> Iterator[Audio]:
    """Stereo blocks, (2, frames), until the song and its last sound are over."""
    _keep_freed_memory()
    bus = _Bus(None if dry else Effects(plan.rate, block), block)
    played: list[Audio] = []
    for origin in range(0, plan.limit, block):
        dealt = voices.advance(origin + block)
        made = sounds.fetch(sorted({sound for lane in dealt for sound in lane.sounds}), voices.started)
        lanes = [pool.submit(_play, voices, lane, made, origin, block) for lane in dealt]
        if origin:  # the last block is finished while this one's voices are played
            yield bus.finish(played)
        played = [lane.result() for lane in lanes]
        if origin >= plan.frames and voices.over and not played and not bus.ringing:
            return
    if plan.limit:
        yield bus.finish(played)


def _keep_freed_memory() -> None:
    """glibc hands freed memory back at once, and gets it again page by page, until it has seen a block this
    large freed. With two threads that takes a tenth of a render."""
    np.empty(31 * 2**20, np.uint8)


def _play(
    voices: Polyphony, lane: VoiceGroup, made: dict[int, Future[Sound]], origin: int, block: int
) -> Audio:
    buses = np.empty((len(BUSES), block + LONG_CONTROL_BLOCK), np.float32)
    voices.play(lane, lambda sound: made[sound].result(), origin, buses)
    return buses


class _Bus:
    def __init__(self, effects: Effects | None, block: int) -> None:
        self._effects, self._block = effects, block
        self._overhang = np.zeros((len(BUSES), LONG_CONTROL_BLOCK), np.float32)

    @property
    def ringing(self) -> bool:
        return bool(self._overhang.any() or (self._effects and self._effects.ringing))

    def finish(self, lanes: list[Audio]) -> Audio:
        buses = lanes[0] if lanes else np.zeros((len(BUSES), self._block + LONG_CONTROL_BLOCK), np.float32)
        for lane in lanes[1:]:
            buses += lane
        buses[:, :LONG_CONTROL_BLOCK] += self._overhang
        self._overhang = buses[:, self._block :].copy()
        if self._effects:
            self._effects.add_to(buses[:, : self._block])
        return buses[LEFT : RIGHT + 1, : self._block]
