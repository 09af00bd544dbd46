"""Windowed-sinc interpolation, which reads a sound at a changing speed for bends and vibrato.

The filter's cutoff follows the speed, so that neither aliases nor images appear.
"""

import math
from functools import cache

import numpy as np

from sampler.dsp import Floats32, Planar
from sampler.dsp.resample import sinc_table
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, Vector, aligned_zeros, load, row_sums, store

MAX_SPEED = 4
"""The highest playback rate that the filters keep free of aliases. Two octaves is a judgement."""
MAX_CENTS_UP = 1200 * math.log2(MAX_SPEED)
MAX_BRIEF_CENTS_UP = 2 * MAX_CENTS_UP
"""The highest that a voice may go for a moment, in short control blocks. Its top treble then aliases."""

# The sizes of the filters are a judgement between quality and speed. The aliases that they leave are given in
# docs/measurements.md.
_TAPS = 32  # two SIMD vectors; filters for higher speeds have a multiple of this
_PHASES = 64  # fractional delays in a table; those in between are interpolated linearly
_BETA = 7.6  # of the Kaiser window
_TABLES_PER_OCTAVE = 6  # of speed
_CUTOFF = 0.845  # as a fraction of the Nyquist frequency; the stop band then starts at Nyquist
_MAX_BASE_SPEED = 1.03  # below this, about half a semitone up, the filter for speed 1 is used
MAX_TAPS = _TAPS * MAX_SPEED

# Read positions are fixed-point numbers with 32 bits after the point. The top bits of those choose the phase,
# and the others are the fraction of the way to the next phase.
_FIXED_ONE = 2.0**32
_FRACTION_BITS = 32 - int(math.log2(_PHASES))
_FRACTION_MASK = 2**_FRACTION_BITS - 1


@cache
def sinc_tables() -> Floats32:
    """Return the interpolation filters, of shape (speeds, phases, 2 * MAX_TAPS).

    The first half of a row holds the taps of one phase. The second half holds the difference to the next
    phase's taps.
    """
    tables = aligned_zeros(int(_TABLES_PER_OCTAVE * math.log2(MAX_SPEED)) + 1, _PHASES, 2 * MAX_TAPS)
    for index, table in enumerate(tables):
        taps = _TAPS * int(2 ** (index / _TABLES_PER_OCTAVE) + 0.7)
        rows = sinc_table(
            taps, _PHASES, 2 ** (-index / _TABLES_PER_OCTAVE) - (1 - _CUTOFF) * _TAPS / taps, _BETA
        )
        table[:, :taps], table[:, MAX_TAPS : MAX_TAPS + taps] = rows[:-1], np.diff(rows, axis=0)
    return tables


@kernel
def interpolate(
    audio: Planar,
    channels: int,
    position: float,
    speed: float,
    end_speed: float,
    tables: Floats32,
    products: Floats32,
    size: int,
    out: Planar,
) -> None:
    """Fill `out` with `size` frames of mono or stereo `audio`, read from the fractional frame `position` on.

    The playback rate ramps linearly from `speed` to `end_speed`. `tables` comes from `sinc_tables`.
    `products` is scratch space with `WIDTH` SIMD vectors for each channel.
    """
    fastest = max(speed, end_speed)
    index = (
        0
        if fastest < _MAX_BASE_SPEED
        else min(int(_TABLES_PER_OCTAVE * math.log2(fastest) + 0.999), len(tables) - 1)
    )
    taps, acceleration = (
        _TAPS * int(2 ** (index / _TABLES_PER_OCTAVE) + 0.7) if index else _TAPS,
        (end_speed - speed) / size,
    )
    first = int(position) + 1 - taps // 2
    # SIMD loads check no bounds, so they are checked here.
    if first < 0 or first + taps + fastest * (size + WIDTH) >= audio.shape[1]:
        raise IndexError
    table, fixed_position = tables[index], (first << 32) + int((position - int(position)) * _FIXED_ONE)
    stride, stride_step = int((speed + acceleration / 2) * _FIXED_ONE), int(acceleration * _FIXED_ONE)
    for i in range(0, size, WIDTH):
        for lane in range(WIDTH):
            row = (fixed_position >> _FRACTION_BITS & _PHASES - 1) * 2 * MAX_TAPS
            fraction = np.float32(fixed_position & _FRACTION_MASK) * np.float32(1 / _FRACTION_MASK)
            left, right = _tap_products(audio, fixed_position >> 32, channels, table, row, fraction)
            if taps > _TAPS:
                for at in range(_TAPS, taps, _TAPS):
                    more = _tap_products(
                        audio, (fixed_position >> 32) + at, channels, table, row + at, fraction
                    )
                    left, right = left + more[0], right + more[1]
            store(products, lane * WIDTH, left)
            if channels == 2:
                store(products[1], lane * WIDTH, right)
            fixed_position, stride = fixed_position + stride, stride + stride_step
        for channel in range(channels):
            store(out[channel], i, row_sums(products[channel]))


@kernel
def _tap_products(
    audio: Planar, at: int, channels: int, table: Floats32, row: int, fraction: np.float32
) -> tuple[Vector, Vector]:
    """Multiply `_TAPS` samples of each channel by the filter's taps, and return one SIMD vector a channel.

    The elements of a vector add up to the filtered sample. For mono, both vectors are the same.
    """
    early = load(table, row) + load(table, row + MAX_TAPS) * fraction
    late = load(table, row + WIDTH) + load(table, row + WIDTH + MAX_TAPS) * fraction
    left, right_at = load(audio, at) * early + load(audio, at + WIDTH) * late, at + audio.shape[1]
    return left, load(audio, right_at) * early + load(
        audio, right_at + WIDTH
    ) * late if channels == 2 else left
