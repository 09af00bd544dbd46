"""The reverb and the chorus that CC91 and CC93 feed. Both are linear, so stems add up to their mix."""

import math

import numpy as np

from sampler.dsp import Floats32, Integers, Planar, Signal
from sampler.engine.voice.records import CHORUS, LEFT, REVERB, RIGHT
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, Vector, aligned_zeros, lane_numbers, load, store

# The reverb is a feedback delay network (Jot and Chaigne, 1991) behind four all-pass diffusers. Its delays,
# its decay times and its diffusion are judgements.
_DIFFUSERS_MS = np.array([4.77, 6.13, 9.29, 12.71])
_LINES_MS = np.array([23.9, 29.3, 36.7, 43.1, 53.9, 61.3, 71.9, 83.3])
_DECAY_S = 1.7  # the time to fall by 60 dB at 0 Hz
_TREBLE_DECAY_S = 0.25  # the same at the Nyquist frequency
_DIFFUSION = 0.62  # the coefficient of the all-pass filters
_REVERB_GAIN = 0.566  # a test checks that this makes the reverb about as loud as FluidSynth's
# The reverb stops when it is 120 dB below the loudest sample that was sent to it. That is a judgement.
_SILENCE_RATIO = 1e-6

# Each diffuser and then each delay line has a ring buffer, whose length is a power of two. The padding after
# it has room for a copy of its start, and also spreads the buffers over the processor's cache.
_RING_PADDING = 5 * WIDTH
_LINES, _FIRST_LINE = len(_LINES_MS), len(_DIFFUSERS_MS)

# The chorus has four taps, each with a delay that a sine wave modulates. All of its values are judgements.
_CHORUS_DELAYS_MS = (11.0, 16.0, 13.5, 19.0)
_CHORUS_HZ = (0.37, 0.53, 0.43, 0.61)
_CHORUS_DEPTH_MS = 2.2
_CHORUS_GAIN = 1.3
_CHORUS_STEP = 64  # the frames over which a delay moves in a straight line


class Effects:
    """The reverb and the chorus of one mix, with the state that they carry from one block to the next."""

    def __init__(self, rate: int, block: int) -> None:
        self._rate, self._frame = rate, 0
        self._delays = np.rint(np.concatenate([_DIFFUSERS_MS, _LINES_MS]) * rate / 1000).astype(np.int64) | 1
        # Each line is damped by a two-tap filter, which has the gain `bass` at 0 Hz and `treble` at the
        # Nyquist frequency. The taps also hold the 1 / sqrt(8) that normalises the Hadamard matrix.
        bass, treble = (10 ** (-3 * _LINES_MS / 1000 / seconds) for seconds in (_DECAY_S, _TREBLE_DECAY_S))
        self._damping = (np.array([bass + treble, bass - treble]) / math.sqrt(4 * _LINES)).astype(np.float32)
        self._history = int(self._delays.max()) + 1
        self._rings = aligned_zeros(len(self._delays), 2 ** self._history.bit_length() + _RING_PADDING)
        self._chorus_input = np.zeros(self._history + block, np.float32)
        self._reverb_ringing = self._chorus_ringing = False
        self._loudest_send = 0.0

    @property
    def ringing(self) -> bool:
        """Whether the reverb or the chorus still holds sound from earlier blocks."""
        return self._reverb_ringing or self._chorus_ringing

    def add_to(self, buses: Planar) -> None:
        """Run one block of the two send buses through the effects, and add the result to the stereo buses."""
        left, right = buses[LEFT], buses[RIGHT]
        send_peak = _peak(buses[REVERB])
        self._loudest_send = max(self._loudest_send, send_peak)
        if self._reverb_ringing or send_peak:
            _add_reverb(buses[REVERB], left, right, self._rings, self._frame, self._delays, self._damping)
            # The constant is above what remains of the offset that `_add_reverb` adds to its input.
            self._reverb_ringing = _peak(self._rings) > _SILENCE_RATIO * self._loudest_send + 1e-12
            if not self._reverb_ringing:
                self._rings[:] = 0
        if self._chorus_ringing or _peak(buses[CHORUS]):
            self._chorus_input[: self._history] = self._chorus_input[-self._history :]
            self._chorus_input[self._history :] = buses[CHORUS]
            _add_chorus(self._chorus_input, left, right, self._frame, float(self._rate))
            self._chorus_ringing = _peak(self._chorus_input[-self._history :]) > 0
        self._frame += buses.shape[1]


def _peak(samples: Floats32) -> float:
    return float(max(samples.max(), -samples.min()))


@kernel
def _add_reverb(
    send: Signal,
    left: Signal,
    right: Signal,
    rings: Floats32,
    frame: int,
    delays: Integers,
    damping: Floats32,
) -> None:
    """Add the reverb of `send`, a block that begins at `frame` of the song, to `left` and `right`.

    Every delay is longer than a SIMD vector, so no sample of a vector depends on another of the same vector.
    """
    for i in range(0, len(send), WIDTH):
        now, x = frame + i, load(send, i) + 1e-15  # keeps the tail clear of slow denormal numbers
        for ring in range(_FIRST_LINE):
            delayed = _read_ring(rings, ring, now - delays[ring])
            fed_back = x + delayed * _DIFFUSION
            _write_ring(rings, ring, now, fed_back)
            x = delayed - fed_back * _DIFFUSION
        # A Hadamard matrix mixes every line into every other.
        a, b, c, d = _mix_four_lines(rings, 0, now, delays, damping)
        e, f, g, h = _mix_four_lines(rings, 4, now, delays, damping)
        for line, fed_back in enumerate(
            (a + e + x, b + f + x, c + g + x, d + h - x, a - e + x, b - f - x, c - g - x, d - h + x)
        ):
            _write_ring(rings, _FIRST_LINE + line, now, fed_back)
        store(left, i, load(left, i) + (b + f) * _REVERB_GAIN)
        store(right, i, load(right, i) + (c - g) * _REVERB_GAIN)


@kernel
def _mix_four_lines(
    rings: Floats32, first: int, now: int, delays: Integers, damping: Floats32
) -> tuple[Vector, ...]:
    """Return the outputs of four delay lines, from number `first`, mixed by a 4 by 4 Hadamard matrix."""
    a, b = _read_line(rings, first, now, delays, damping), _read_line(rings, first + 1, now, delays, damping)
    c = _read_line(rings, first + 2, now, delays, damping)
    d = _read_line(rings, first + 3, now, delays, damping)
    return a + b + (c + d), a - b + (c - d), a + b - (c + d), a - b - (c - d)


@kernel
def _read_line(rings: Floats32, line: int, now: int, delays: Integers, damping: Floats32) -> Vector:
    """Return a vector of one reverb delay line's output from frame `now`, after the line's damping filter."""
    ring = _FIRST_LINE + line
    newer, older = (
        _read_ring(rings, ring, now - delays[ring]),
        _read_ring(rings, ring, now - delays[ring] - 1),
    )
    return newer * float(damping[0, line]) + older * float(damping[1, line])


@kernel
def _read_ring(rings: Floats32, ring: int, frame: int) -> Vector:
    """Return the vector of samples that begins at `frame` in ring buffer number `ring`."""
    return load(rings, ring * rings.shape[1] + (frame & rings.shape[1] - _RING_PADDING - 1))


@kernel
def _write_ring(rings: Floats32, ring: int, frame: int, samples: Vector) -> None:
    """Write a vector of samples at `frame` in ring buffer number `ring`.

    The start of the buffer is repeated after its end, so that a read never has to wrap around.
    """
    size = rings.shape[1] - _RING_PADDING
    at = frame & size - 1
    store(rings, ring * rings.shape[1] + at, samples)
    if at == 0:
        store(rings, ring * rings.shape[1] + size, samples)


@kernel
def _add_chorus(send: Signal, left: Signal, right: Signal, frame: int, rate: float) -> None:
    """Add the chorus of `send` to `left` and `right`, as two slowly modulated delays on each side.

    The block begins at `frame` of the song. `send` is longer, because it starts with the earlier samples
    that the delays read.
    """
    history = len(send) - len(left)
    for tap in range(len(_CHORUS_DELAYS_MS)):
        # `before` and `after` are the delay in frames at the two ends of a step.
        out, after = left if tap < 2 else right, 0.0
        for start in range(-_CHORUS_STEP, len(left), _CHORUS_STEP):
            angle = 2 * math.pi * (_CHORUS_HZ[tap] * (frame + start + _CHORUS_STEP) / rate + tap / 3)
            before, after = after, (_CHORUS_DELAYS_MS[tap] + _CHORUS_DEPTH_MS * math.sin(angle)) * rate / 1000
            if start < 0:
                continue
            # The interpolation is a parabola through three samples. Within a step the delay moves by only a
            # fraction of a sample, so the same whole delay serves for all of the step.
            whole = int((before + after) / 2 + 0.5)
            for i in range(start, start + _CHORUS_STEP, WIDTH):
                x = (lane_numbers() + (i - start)) * ((before - after) / _CHORUS_STEP) + (whole - before)
                at = history + i - whole
                a, b, c = load(send, at - 1), load(send, at), load(send, at + 1)
                store(out, i, load(out, i) + (b + b + x * (c - a + x * (a + c - b - b))) * (_CHORUS_GAIN / 2))
