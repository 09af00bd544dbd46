"""The two kinds of reverb: a feedback delay network for the default room, and convolution for the others."""

import math

import numpy as np

from sampler.dsp import Floats32, Integers, Planar, Signal
from sampler.dsp.arrays import peak
from sampler.dsp.convolution import Convolver
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, Vector, aligned_zeros, load, store

# The room is a feedback delay network (Jot and Chaigne, 1991) behind four all-pass diffusers. Its delays,
# its decay times and its diffusion are judgements.
_DIFFUSERS_MS = np.array([4.77, 6.13, 9.29, 12.71])
_LINES_MS = np.array([23.9, 29.3, 36.7, 43.1, 53.9, 61.3, 71.9, 83.3])
DECAY_S = 1.7  # the time to fall by 60 dB at 0 Hz
_TREBLE_DECAY_S = 0.25  # the same at the Nyquist frequency
_DIFFUSION = 0.62  # the coefficient of the all-pass filters
_REVERB_GAIN = 0.566  # a test checks that this makes the reverb about as loud as FluidSynth's
# The reverb stops when it is 120 dB below the loudest sample that was sent to it. That is a judgement.
_SILENCE_RATIO = 1e-6

# Each diffuser and then each delay line has a ring buffer, whose length is a power of two. The padding after
# it has room for a copy of its start, and also spreads the buffers over the processor's cache.
_RING_PADDING = 5 * WIDTH
_LINES, _FIRST_LINE = len(_LINES_MS), len(_DIFFUSERS_MS)


class ConvolutionReverb(Convolver):
    """A reverb that is given by its stereo impulse response."""

    def add(self, send: Signal, out: Planar, frame: int) -> None:
        """Add the reverb of one block of `send` to the stereo `out`."""
        out += self(send)


class RoomReverb:
    """The default room, with the state that it carries from one block to the next.

    A `decay_s` other than its own changes the decay time, and keeps the loudness.
    """

    def __init__(self, rate: int, decay_s: float | None = None) -> None:
        scale = (decay_s or DECAY_S) / DECAY_S
        self._gain = scale**-0.5
        self._delays = np.rint(np.concatenate([_DIFFUSERS_MS, _LINES_MS]) * rate / 1000).astype(np.int64) | 1
        # Each line is damped by a two-tap filter, which has the gain `bass` at 0 Hz and `treble` at the
        # Nyquist frequency. The taps also hold the 1 / sqrt(8) that normalises the Hadamard matrix.
        bass, treble = (10 ** (-3 * _LINES_MS / 1000 / (scale * s)) for s in (DECAY_S, _TREBLE_DECAY_S))
        self._damping = (np.array([bass + treble, bass - treble]) / math.sqrt(4 * _LINES)).astype(np.float32)
        ring_size = 2 ** (int(self._delays.max()) + 1).bit_length()
        self._rings = aligned_zeros(len(self._delays), ring_size + _RING_PADDING)
        self._loudest_send = 0.0
        self.ringing = False

    def add(self, send: Signal, out: Planar, frame: int) -> None:
        """Add the reverb of `send`, a block that begins at `frame` of the song, to the stereo `out`."""
        self._loudest_send = max(self._loudest_send, peak(send))
        send = send if self._gain == 1 else send * np.float32(self._gain)
        _add_reverb(send, out[0], out[1], self._rings, frame, self._delays, self._damping)
        # The constant is above what remains of the offset that `_add_reverb` adds to its input.
        self.ringing = peak(self._rings) > _SILENCE_RATIO * self._loudest_send + 1e-12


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
