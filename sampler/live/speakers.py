"""Audio output through miniaudio, whose wheels can use each operating system's own audio service."""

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

# All of these values are judgements.
# The device buffers this many periods. Its thread must get Python's global lock before they run out.
_PERIOD_MS, _PERIODS = 100, 4
_POLL_S = 0.05  # how often a waiting caller checks the device
_STALL_TIMEOUT_S = 6.0  # a device that takes no audio for this long has stopped


class Speakers:
    """The default audio device, with a queue of stereo blocks that it plays in order.

    `queued` and `played` count frames since the device was opened. `gaps` counts the times that the queue ran
    empty during playback.
    """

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
        self._opened_at = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._device.close()

    def put(self, block: Audio) -> None:
        """Queue a block of shape (frames, 2), and start playback once enough audio is ready."""
        self._blocks.append(block)
        self.queued += len(block)
        # Starting before the blocks have arrived faster than they play would only lead to gaps.
        if self.queued >= (time.monotonic() - self._opened_at) * self.rate:
            self._start()

    def _start(self) -> None:
        if not self._started:
            self._started = True
            next(feed := self._feed())
            try:
                self._device.start(feed)
            except miniaudio.MiniaudioError:
                raise OutputError("the audio device will not start; `sampler render` writes a file") from None

    def wait(self, max_queued: int, on_poll: Callable[[], None]) -> None:
        """Wait until no more than `max_queued` frames are left to play, calling `on_poll` regularly.

        Raise `OutputError` if the device stops playing.
        """
        stalled_s = 0.0
        on_poll()
        while self.queued - (before := self.played) > max_queued:
            self._start()
            time.sleep(_POLL_S)
            on_poll()
            stalled_s = stalled_s + _POLL_S if self.played == before else 0.0
            if stalled_s > _STALL_TIMEOUT_S or not self._device.running:
                raise OutputError("the audio device has stopped playing")

    def finish(self, on_poll: Callable[[], None]) -> None:
        """Play all the queued audio, and wait until it has been heard, calling `on_poll` regularly.

        Silence is added to push the end of the audio out of the device's own buffers.
        """
        self.put(np.zeros((self.rate * _PERIOD_MS * (_PERIODS + 1) // 1000, 2), np.float32))
        self._ending = True
        self.wait(0, on_poll)

    def _feed(self) -> Generator[bytes, int, None]:
        """Yield the queued audio as bytes, as many frames at a time as the device asks for.

        This generator runs on the device's thread, which sends it the number of frames that it wants.
        """
        data, was_starved = b"", False
        while True:
            wanted, data = (yield data), b""
            while wanted and self._blocks:
                part, self._blocks[0] = self._blocks[0][:wanted], self._blocks[0][wanted:]
                data += part.tobytes()
                wanted -= len(part)
                self.played += len(part)
                if not len(self._blocks[0]):
                    self._blocks.popleft()
            self.gaps += bool(wanted and not (was_starved or self._ending))
            was_starved = wanted > 0


@contextmanager
def _without_stderr() -> Iterator[None]:
    """Discard everything that is written to standard error, including the output of C libraries.

    ALSA and JACK print many lines about each device that they fail to find.
    """
    sys.stderr.flush()
    saved_stderr, null_device = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(null_device, 2)
        yield
    finally:
        os.dup2(saved_stderr, 2)
        os.close(saved_stderr)
        os.close(null_device)
