"""Resampling by a fraction p/q: every q-th output has the same filter, so all the filters are made once.

The filter is a Kaiser-windowed sinc, flat to 0.89 of the lower Nyquist frequency and 125 dB down from there.
"""

import math
from fractions import Fraction

import numpy as np

from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.arrays import excerpt
from sampler.dsp.jit import kernel
from sampler.dsp.jit.lanes import WIDTH, aligned_zeros, filled, load, store

_REACH, _CUTOFF, _BETA = 72, 0.943, 13.0
_WINDOW = np.array([(_BETA / 2) ** (2 * k) / math.factorial(k) ** 2 for k in reversed(range(17))])
_WINDOW /= _WINDOW.sum()  # a polynomial in 1 - x²
_TOLERANCE = 5.8e-6  # a hundredth of a cent
_MIN_PERIOD, _MAX_PERIOD = 128, 4096
_TOGETHER = 4  # periods


def fraction_for(speed: float) -> Fraction | None:
    """The simplest that will do, unless that needs too many filters."""
    p, q, last_p, last_q, rest = 1, 0, 0, 1, speed
    while q <= _MAX_PERIOD:
        if abs(p - q * speed) < _TOLERANCE * p:
            return Fraction(p, q)
        whole, part = divmod(rest, 1)  # the next term of its continued fraction
        p, q, last_p, last_q, rest = int(whole) * p + last_p, int(whole) * q + last_q, p, q, 1 / (part or 1)
    return None


def resample_by(planar: Audio, speed: Fraction, length: int) -> Audio:
    repeats = -(-_MIN_PERIOD // speed.denominator)
    p, q = speed.numerator * repeats, speed.denominator * repeats
    width = max(p / q, 1.0)
    reach, groups = math.ceil(_REACH * width), -(-q // WIDTH)
    # A group of neighbouring outputs reads the same inputs, each through filters that are moved to suit.
    places = np.arange(groups * WIDTH).reshape(groups, WIDTH) * p / q + 1e-7  # none is exactly on an input
    firsts = places[:, 0].astype(np.int64)
    places = (places - firsts[:, None] + reach).ravel()
    filters = aligned_zeros(groups, int(places.max()) + reach + 1, WIDTH)
    angles = math.pi * _CUTOFF / width * places
    _design(places, np.sin(angles), np.cos(angles), width, np.empty(len(places), np.float32), filters)

    periods = -(-length // (q * _TOGETHER)) * _TOGETHER
    # What a channel writes past its end, the next one overwrites.
    out = np.empty((len(planar) - 1) * length + periods * q + WIDTH, np.float32)
    for channel in range(len(planar)):
        (padded,) = excerpt(planar[channel : channel + 1], -reach, periods * p + filters.shape[1])
        _filter(padded, p, q, periods, firsts, filters, out[channel * length :])
    return out[: len(planar) * length].reshape(len(planar), length)


@kernel
def _design(places: Floats, sines: Floats, cosines: Floats, width: float, row: Audio, filters: Audio) -> None:
    for tap in range(filters.shape[1]):
        angle = math.pi * _CUTOFF / width * tap
        sine, cosine = math.sin(angle), math.cos(angle)
        for i in range(len(row)):
            x = tap - places[i]
            inside, window = 1 - x * x / (_REACH * width) ** 2, 0.0
            for k in range(len(_WINDOW)):
                window = window * inside + _WINDOW[k]
            row[i] = (inside > 0) * window * (sine * cosines[i] - cosine * sines[i]) / (math.pi * x)
        for group in range(len(filters)):
            store(filters[group], tap * WIDTH, load(row, group * WIDTH))


@kernel
def _filter(
    padded: Audio, p: int, q: int, periods: int, firsts: Integers, filters: Audio, out: Audio
) -> None:
    for period in range(0, periods, _TOGETHER):
        for group in range(len(filters)):
            x, taps = padded[period * p + firsts[group] :], filters[group]
            a = b = c = d = filled(0)
            for t in range(len(taps)):
                weights = load(taps, t * WIDTH)
                a, b = a + weights * x[t], b + weights * x[t + p]
                c, d = c + weights * x[t + 2 * p], d + weights * x[t + 3 * p]
            for n, lanes in enumerate((a, b, c, d)):
                store(out, (period + n) * q + group * WIDTH, lanes)
