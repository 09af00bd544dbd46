"""The sound device, by way of miniaudio, whose wheels speak to every system's own audio service."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import Self

import miniaudio
import numpy as np

from sampler.dsp import Audio
from sampler.errors import OutputError

_PERIOD_MS, _PERIODS = 100, 4  # the device's thread must get Python's lock before these run out
_POLL_S, _PATIENCE_S = 0.05, 6.0


class Speakers:
    """Plays the stereo blocks, (frames, 2), that are put to it. Its counts are of frames."""

    def __init__(self, rate: int) -> None:
        self.rate, self.queued, self.played, self.gaps = rate, 0, 0, 0
        self._blocks: deque[Audio] = deque()
        self._started = self._ending = False
        backends = [backend for backend in miniaudio.Backend if backend != miniaudio.Backend.NULL]
        try:
            with _without_stderr():
                self._device = miniaudio.PlaybackDevice(
                    miniaudio.SampleFormat.FLOAT32,
                    2,
                    rate,
                    _PERIOD_MS,
                    None,
                    _PERIODS,
                    backends,
                    app_name="sampler",
                )
        except miniaudio.MiniaudioError:
            raise OutputError("there is no audio device to play on; `sampler render` writes a file") from None
        self._opened = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._device.close()

    def put(self, block: Audio) -> None:
        self._blocks.append(block)
        self.queued += len(block)
        # Until the blocks have come faster than they play, starting would only lead to gaps.
        if self.queued >= (time.monotonic() - self._opened) * self.rate:
            self._start()

    def _start(self) -> None:
        if not self._started:
            self._started = True
            next(feed := self._feed())
            try:
                self._device.start(feed)
            except miniaudio.MiniaudioError:
                raise OutputError("the audio device will not start; `sampler render` writes a file") from None

    def wait(self, ahead: int, tick: Callable[[], None]) -> None:
        """Until no more than `ahead` is left to play."""
        idle_s = 0.0
        tick()
        while self.queued - (before := self.played) > ahead:
            self._start()
            time.sleep(_POLL_S)
            tick()
            idle_s = idle_s + _POLL_S if self.played == before else 0.0
            if idle_s > _PATIENCE_S or not self._device.running:
                raise OutputError("the audio device has stopped playing")

    def finish(self, tick: Callable[[], None]) -> None:
        """Play all that is left. Silence pushes the end out of the device's buffers."""
        self.put(np.zeros((self.rate * _PERIOD_MS * (_PERIODS + 1) // 1000, 2), np.float32))
        self._ending = True
        self.wait(0, tick)

    def _feed(self) -> Generator[bytes, int, None]:
        """Runs on the device's thread, which sends the number of frames that it wants."""
        data, starved = b"", False
        while True:
            wanted, data = (yield data), b""
            while wanted and self._blocks:
                part, self._blocks[0] = self._blocks[0][:wanted], self._blocks[0][wanted:]
                data, wanted, self.played = data + part.tobytes(), wanted - len(part), self.played + len(part)
                if not len(self._blocks[0]):
                    self._blocks.popleft()
            self.gaps += bool(wanted and not (starved or self._ending))
            starved = wanted > 0


@contextmanager
def _without_stderr() -> Iterator[None]:
    """ALSA and JACK print many lines on each device that they fail to find."""
    sys.stderr.flush()
    kept, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, 2)
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)
        os.close(nowhere)
