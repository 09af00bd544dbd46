"""The distinct sounds of a song: each is made once, just ahead of its first note, under a memory cap."""

from collections.abc import Callable
from concurrent.futures import Executor, Future

import numpy as np

from sampler.dsp import Integers
from sampler.engine.sounds import Sound

CAP_BYTES = 128 * 2**20
_AHEAD = 6  # sounds in the making at a time
_HORIZON = 2000  # voices to look ahead through


class SoundCache:
    def __init__(self, make: Callable[[int], Sound], wanted: Integers, pool: Executor) -> None:
        """`wanted` is the sound of each voice, in the order that they start."""
        self._make, self._wanted, self._pool = make, wanted, pool
        self._kept: dict[int, Future[Sound]] = {}
        self._last = np.zeros(wanted.max(initial=0) + 1, np.int64)
        self._last[wanted] = np.arange(len(wanted))

    def fetch(self, sounding: list[int], started: int) -> dict[int, Future[Sound]]:
        """The sounds now playing. Voices from number `started` on are yet to come."""
        now = set(sounding)
        for sound in [s for s in self._kept if s not in now and self._last[s] < started]:
            del self._kept[sound]
        coming = [
            s for s in dict.fromkeys(self._wanted[started : started + _HORIZON].tolist()) if s not in now
        ]
        sizes = {s: made.result().audio.nbytes for s, made in self._kept.items() if made.done()}
        size = sum(sizes.values())
        if size > CAP_BYTES:  # the sound that is needed last goes first
            for sound in [*(sizes.keys() - now - set(coming)), *reversed(coming)]:
                if size > CAP_BYTES and sound in sizes:
                    size -= sizes[sound]
                    del self._kept[sound]
        ahead = (
            max(_AHEAD - sum(not made.done() for made in self._kept.values()), 0)
            if size < 0.8 * CAP_BYTES
            else 0
        )
        for sound in [s for s in sounding if s not in self._kept] + [
            s for s in coming if s not in self._kept
        ][:ahead]:
            self._kept[sound] = self._pool.submit(self._make, sound)
        return {sound: self._kept[sound] for sound in sounding}
