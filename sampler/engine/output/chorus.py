"""The chorus that CC93 feeds: two slowly modulated delays on each side."""

import math

import numpy as np

from sampler.dsp import Floats, Planar, Signal
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, lane_numbers, load, store

# The chorus has four taps, each with a delay that a sine wave modulates. All of its values are judgements.
_DELAYS_MS = np.array([11.0, 16.0, 13.5, 19.0])
_SPEEDS_HZ = np.array([0.37, 0.53, 0.43, 0.61])
_DEPTH_MS = 2.2
_GAIN = 1.3
_STEP = 64  # the frames over which a delay moves in a straight line
_MIN_DELAY_MS = 0.5  # the shortest that a delay may become; a tap reads a few samples around it
_MAX_SWEEP = 3.0  # the largest product of speed and depth, which detunes a tap by about 40 cents
_HISTORY_S = 0.08  # the longest delay that the settings of a song can give is shorter than this


class ChorusEffect:
    """A chorus, with the samples that it carries from one block to the next.

    `delay`, `speed` and `depth` multiply the default delays and their modulation.
    """

    def __init__(self, rate: int, block: int, delay: float = 1, speed: float = 1, depth: float = 1) -> None:
        self._rate, self._history = rate, round(_HISTORY_S * rate)
        self._depth_ms = _DEPTH_MS * min(depth, _MAX_SWEEP / max(speed, 1e-9))
        self._delays_ms = _DELAYS_MS * delay
        self._delays_ms += max(_MIN_DELAY_MS + self._depth_ms - self._delays_ms.min(), 0)
        self._speeds_hz = _SPEEDS_HZ * speed
        self._input = np.zeros(self._history + block, np.float32)
        self.ringing = False

    def add(self, send: Signal, out: Planar, frame: int) -> None:
        """Add the chorus of `send`, a block that begins at `frame` of the song, to the stereo `out`."""
        self._input[: self._history] = self._input[-self._history :]
        self._input[self._history :] = send
        rate = float(self._rate)
        _add_chorus(
            self._input, out[0], out[1], frame, rate, self._delays_ms, self._speeds_hz, self._depth_ms
        )
        self.ringing = bool(self._input[-self._history :].any())


@kernel
def _add_chorus(
    send: Signal,
    left: Signal,
    right: Signal,
    frame: int,
    rate: float,
    delays_ms: Floats,
    speeds_hz: Floats,
    depth_ms: float,
) -> None:
    """Add the chorus of `send` to `left` and `right`, as two slowly modulated delays on each side.

    The block begins at `frame` of the song. `send` is longer, because it starts with the earlier samples
    that the delays read.
    """
    history = len(send) - len(left)
    for tap in range(len(delays_ms)):
        # `before` and `after` are the delay in frames at the two ends of a step.
        out, after = left if tap < 2 else right, 0.0
        for start in range(-_STEP, len(left), _STEP):
            angle = 2 * math.pi * (speeds_hz[tap] * (frame + start + _STEP) / rate + tap / 3)
            before, after = after, (delays_ms[tap] + depth_ms * math.sin(angle)) * rate / 1000
            if start < 0:
                continue
            # The interpolation is a parabola through three samples. Within a step the delay moves by only a
            # fraction of a sample, so the same whole delay serves for all of the step.
            whole = int((before + after) / 2 + 0.5)
            for i in range(start, start + _STEP, WIDTH):
                x = (lane_numbers() + (i - start)) * ((before - after) / _STEP) + (whole - before)
                at = history + i - whole
                a, b, c = load(send, at - 1), load(send, at), load(send, at + 1)
                store(out, i, load(out, i) + (b + b + x * (c - a + x * (a + c - b - b))) * (_GAIN / 2))
