"""Polyphase resampling by a fraction p/q.

Every q-th output sample uses the same filter, so each filter is designed only once. The filter is a
Kaiser-windowed sinc. It is flat up to 0.91 of the lower Nyquist frequency, and 125 dB down above that Nyquist
frequency.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sampler.dsp import Floats, Floats32, Integers, Planar
from sampler.dsp.arrays import excerpt
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, aligned_zeros, broadcast, load, store

# These three give the response that the module's docstring states. Its pass band ends where soxr's does.
_HALF_LENGTH = 96  # Half of the filter's length, in samples at the lower of the two rates.
_CUTOFF = 0.955  # The middle of the transition band, as a fraction of the lower Nyquist frequency.
_BETA = 13.4  # The Kaiser window's shape parameter.
# The Kaiser window as a polynomial in 1 - x², highest power first. It includes the sinc's factor 1 / π.
_WINDOW = np.array([(_BETA / 2) ** (2 * k) / math.factorial(k) ** 2 for k in reversed(range(18))])
_WINDOW /= math.pi * _WINDOW.sum()
_TOLERANCE = 5.8e-6  # The relative error allowed in the speed: a hundredth of a cent, by judgement.
# The period q is the number of outputs after which the filters repeat. A short one is multiplied up, so that
# it fills the SIMD vectors, and a long one needs too many filters. Both limits are judgements.
_MIN_PERIOD, _MAX_PERIOD = 128, 4096
_PERIODS_AT_ONCE = 4  # The inner loop of `_apply_filters` computes this many periods at once.


def approximate_speed(speed: float) -> Fraction | None:
    """Return a simple fraction that is within a hundredth of a cent of `speed`.

    Return None if the denominator would be too large, because each unit of it needs its own filter.
    """
    p, q, last_p, last_q, rest = 1, 0, 0, 1, speed
    while q <= _MAX_PERIOD:
        if abs(p - q * speed) < _TOLERANCE * p:
            return Fraction(p, q)
        whole, part = divmod(rest, 1)  # `whole` is the next term of the continued fraction.
        p, q, last_p, last_q, rest = int(whole) * p + last_p, int(whole) * q + last_q, p, q, 1 / (part or 1)
    return None


def resample_by(planar: Planar, speed: Fraction, length: int) -> Planar:
    """Resample the audio to play `speed` times as fast, and return `length` frames, with no delay."""
    repeats = -(-_MIN_PERIOD // speed.denominator)
    p, q = speed.numerator * repeats, speed.denominator * repeats
    width = max(p / q, 1.0)
    half_length, groups = math.ceil(_HALF_LENGTH * width), -(-q // WIDTH)
    # A group is one SIMD vector of neighbouring outputs. They all read the same inputs, and each has a filter
    # that is shifted to its own position. The 1e-7 keeps every output off an exact input position, where the
    # sinc would divide by zero.
    positions = np.arange(groups * WIDTH).reshape(groups, WIDTH) * p / q + 1e-7
    first_inputs = positions[:, 0].astype(np.int64)
    positions += half_length - first_inputs[:, None]
    taps, radians_per_tap = np.arange(int(positions.max()) + half_length + 1), math.pi * _CUTOFF / width
    tables = _SincTables(
        positions,
        np.sin(radians_per_tap * positions),
        np.cos(radians_per_tap * positions),
        np.sin(radians_per_tap * taps),
        np.cos(radians_per_tap * taps),
        _HALF_LENGTH * width,
    )
    padded = excerpt(planar, -half_length, (length // q + _PERIODS_AT_ONCE) * p + len(taps))
    out = np.empty(len(planar) * length + WIDTH, np.float32)
    _apply_filters(padded, p, q, length, first_inputs, tables, aligned_zeros(2, len(taps), WIDTH), out)
    return out[:-WIDTH].reshape(len(planar), length)


class _SincTables(NamedTuple):
    """The precomputed values from which the sinc filters are built.

    The sine of a tap's angle minus an output's angle follows from the sines and cosines of the two, so the
    kernel calls no trigonometric function.
    """

    positions: Floats  # The position of each output, counted in taps: (groups, WIDTH).
    sines: Floats  # The sines and cosines of the outputs' angles, and then of the taps' angles.
    cosines: Floats
    tap_sines: Floats
    tap_cosines: Floats
    half_length: float  # Half of the window's length, in taps.


@kernel
def _design_filters(tables: _SincTables, group: int, filters: Floats32, insides: Floats32) -> None:
    """Fill `filters`, (taps, WIDTH), with the windowed sinc filters for one group of output samples.

    `insides` is a scratch buffer of the same shape. It holds 1 - x², which is positive inside the window.
    """
    positions, sines, cosines = tables.positions[group], tables.sines[group], tables.cosines[group]
    for tap in range(len(filters)):
        cosine, sine = tables.tap_cosines[tap], tables.tap_sines[tap]
        for i in range(len(positions)):
            x = tap - positions[i]
            insides[tap, i] = inside = 1 - (x / tables.half_length) ** 2
            filters[tap, i] = (inside > 0) * (sine * cosines[i] - cosine * sines[i]) / x
    # Apply the window. Horner's rule runs on its even and odd powers separately.
    for at in range(0, filters.size, WIDTH):
        square, even, odd = load(insides, at) * load(insides, at), broadcast(0), broadcast(0)
        for k in range(0, len(_WINDOW), 2):
            odd, even = odd * square + _WINDOW[k], even * square + _WINDOW[k + 1]
        store(filters, at, load(filters, at) * (even + odd * load(insides, at)))


@kernel
def _apply_filters(
    padded: Planar,
    p: int,
    q: int,
    length: int,
    first_inputs: Integers,
    tables: _SincTables,
    scratch: Floats32,
    out: Floats32,
) -> None:
    """Resample `padded` by p/q into the flat array `out`, which gets `length` samples for each channel.

    One group of outputs is computed at a time, so that its filters stay in the processor's cache. A channel's
    last vector may run past its end, into the next channel. So the first group is computed last, and
    overwrites those samples.
    """
    filters = scratch[0]
    for group in range(len(first_inputs) - 1, -1, -1):
        _design_filters(tables, group, filters, scratch[1])
        for channel in range(len(padded)):
            for first in range(group * WIDTH, length, _PERIODS_AT_ONCE * q):
                x = padded[channel, first // q * p + first_inputs[group] :]
                a = b = c = d = broadcast(0)
                for t in range(len(filters)):
                    weights = load(filters, t * WIDTH)
                    a, b = a + weights * x[t], b + weights * x[t + p]
                    c, d = c + weights * x[t + 2 * p], d + weights * x[t + 3 * p]
                for n, sums in enumerate((a, b, c, d)):
                    if first + n * q < length:
                        store(out, channel * length + first + n * q, sums)
