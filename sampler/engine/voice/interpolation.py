"""Reading a sound at a changing speed, for bends and vibrato, without aliases or images."""

import math
from functools import cache

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.resample import sinc_table
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, Vector, aligned_zeros, load, row_sums, store

MAX_SPEED = 4
MAX_CENTS_UP = 1200 * math.log2(MAX_SPEED)
SOARING_CENTS_UP = 2 * MAX_CENTS_UP
"""For a passing moment a voice may go this high, in short ticks, though its top treble then aliases."""

_TAPS, _PHASES, _BETA = 32, 64, 7.6
_ONE = 2.0**32
_SHARE_BITS = 32 - int(math.log2(_PHASES))
_SHARE_MASK = 2**_SHARE_BITS - 1
MAX_TAPS = _TAPS * MAX_SPEED
_STEPS = 6  # filters an octave of speed
_CUTOFF = 0.845  # the stop band then starts at Nyquist


@cache
def filters() -> Audio:
    """For each step of speed, the filters of each phase and their slopes toward the next phase's."""
    tables = aligned_zeros(int(_STEPS * math.log2(MAX_SPEED)) + 1, _PHASES, 2 * MAX_TAPS)
    for index, table in enumerate(tables):
        taps = _TAPS * int(2 ** (index / _STEPS) + 0.7)
        rows = sinc_table(taps, _PHASES, 2 ** (-index / _STEPS) - (1 - _CUTOFF) * _TAPS / taps, _BETA)
        table[:, :taps], table[:, MAX_TAPS : MAX_TAPS + taps] = rows[:-1], np.diff(rows, axis=0)
    return tables


@kernel
def interpolate(
    audio: Audio,
    channels: int,
    position: float,
    speed: float,
    last_speed: float,
    tables: Audio,
    products: Audio,
    size: int,
    out: Audio,
) -> None:
    """`size` frames of one or two channels from `position` on, while the speed goes from `speed` to
    `last_speed`. `products` has room for a square of lanes for each."""
    fastest = max(speed, last_speed)
    index = 0 if fastest < 1.03 else min(int(_STEPS * math.log2(fastest) + 0.999), len(tables) - 1)
    taps, gain = _TAPS * int(2 ** (index / _STEPS) + 0.7) if index else _TAPS, (last_speed - speed) / size
    first = int(position) + 1 - taps // 2
    if first < 0 or first + taps + fastest * (size + WIDTH) >= audio.shape[1]:  # lanes check no bounds
        raise IndexError
    # Places are whole numbers of 2**-32 samples; the top bits of the fraction choose the phase.
    table, place = tables[index], (first << 32) + int((position - int(position)) * _ONE)
    stride, growth = int((speed + gain / 2) * _ONE), int(gain * _ONE)
    for i in range(0, size, WIDTH):
        for lane in range(WIDTH):
            row = (place >> _SHARE_BITS & _PHASES - 1) * 2 * MAX_TAPS
            share = np.float32(place & _SHARE_MASK) * np.float32(1 / _SHARE_MASK)
            left, right = _weighted(audio, place >> 32, channels, table, row, share)
            if taps > _TAPS:
                for at in range(_TAPS, taps, _TAPS):
                    more = _weighted(audio, (place >> 32) + at, channels, table, row + at, share)
                    left, right = left + more[0], right + more[1]
            store(products, lane * WIDTH, left)
            if channels == 2:
                store(products[1], lane * WIDTH, right)
            place, stride = place + stride, stride + growth
        for channel in range(channels):
            store(out[channel], i, row_sums(products[channel]))


@kernel
def _weighted(
    audio: Audio, at: int, channels: int, table: Audio, row: int, share: np.float32
) -> tuple[Vector, Vector]:
    """`_TAPS` samples of each channel times their taps."""
    early = load(table, row) + load(table, row + MAX_TAPS) * share
    late = load(table, row + WIDTH) + load(table, row + WIDTH + MAX_TAPS) * share
    left, other = load(audio, at) * early + load(audio, at + WIDTH) * late, at + audio.shape[1]
    return left, load(audio, other) * early + load(audio, other + WIDTH) * late if channels == 2 else left
