"""Mixing voices, block by block, on a pool of threads.

The voices of a block are divided into groups without regard to the number of threads, and the groups are
summed in a fixed order. The result therefore does not depend on how many threads there are.
"""

from collections.abc import Iterator
from concurrent.futures import Executor, Future

import numpy as np

from sampler.dsp import Planar
from sampler.dsp.arrays import silence
from sampler.engine.output.effects import Effects
from sampler.engine.plan.planner import Plan
from sampler.engine.sound.archive import SoundArchive
from sampler.engine.sound.cache import SoundCache
from sampler.engine.sound.maker import Sound
from sampler.engine.voice.polyphony import Polyphony, VoiceGroup
from sampler.engine.voice.records import BUSES, LEFT, LONG_CONTROL_BLOCK, RIGHT

BLOCK = 2**17
"""The number of frames that are mixed at a time. It is a judgement: about 3 s at 44.1 kHz."""


def mix_voices(
    plan: Plan,
    sounds: SoundCache | SoundArchive,
    voices: Polyphony,
    pool: Executor,
    effects: Effects | None,
    block: int = BLOCK,
) -> Iterator[Planar]:
    """Play the voices, and yield their stereo mix in (2, block) blocks until the song and its tail are over.

    The mix includes the `effects`, if there are any. A block in which nothing sounds is a read-only
    `silence`.
    """
    _keep_freed_memory()
    output = _OutputBus(effects, block)
    group_buses: list[Planar] = []
    for origin in range(0, plan.limit, block):
        groups = voices.advance(origin + block)
        needed = sounds.fetch(sorted({sound for group in groups for sound in group.sounds}), voices.started)
        playing = [pool.submit(_play_group, voices, group, needed, origin, block) for group in groups]
        if origin:  # the previous block is finished while the threads play the voices of this one
            yield output.mix_down(group_buses)
        group_buses = [future.result() for future in playing]
        if origin >= plan.frames and voices.finished and not group_buses and not output.ringing:
            return
    if plan.limit:
        yield output.mix_down(group_buses)


def _keep_freed_memory() -> None:
    """Allocate and free one large array, so that glibc keeps freed memory for reuse from then on.

    Until it has seen so large a block freed, glibc returns freed memory to the system at once, and gets it
    back page by page. With two threads, that takes a tenth of the time of a render.
    """
    np.empty(31 * 2**20, np.uint8)  # glibc adapts only to blocks of up to 32 MB


def _play_group(
    voices: Polyphony, group: VoiceGroup, sounds: dict[int, Future[Sound]], origin: int, block: int
) -> Planar:
    """Play one group of voices for `block` frames from frame `origin`, and return the buses that they fill.

    The buses are longer than the block, because a voice's last control block may run past its end.
    """
    buses = np.empty((len(BUSES), block + LONG_CONTROL_BLOCK), np.float32)
    voices.play(group, lambda sound: sounds[sound].result(), origin, buses)
    return buses


class _OutputBus:
    """The stage that sums the buses of the voice groups and adds the effects, one block after another."""

    def __init__(self, effects: Effects | None, block: int) -> None:
        self._effects, self._block = effects, block
        # This is what the voices wrote past the end of the previous block.
        self._overhang = np.zeros((len(BUSES), LONG_CONTROL_BLOCK), np.float32)

    @property
    def ringing(self) -> bool:
        """Whether the next block would hold any sound even if no voice played in it."""
        return bool(self._overhang.any() or (self._effects and self._effects.ringing))

    def mix_down(self, group_buses: list[Planar]) -> Planar:
        """Sum the buses of all voice groups in order, add the effects, and return one stereo block."""
        if not group_buses and not self.ringing:
            if self._effects:
                self._effects.skip(self._block)
            return silence(2, self._block)
        shape = len(BUSES), self._block + LONG_CONTROL_BLOCK
        buses = group_buses[0] if group_buses else np.zeros(shape, np.float32)
        for other in group_buses[1:]:
            buses += other
        buses[:, :LONG_CONTROL_BLOCK] += self._overhang
        self._overhang = buses[:, self._block :].copy()
        if self._effects:
            self._effects.add_to(buses[:, : self._block])
        return buses[LEFT : RIGHT + 1, : self._block]
