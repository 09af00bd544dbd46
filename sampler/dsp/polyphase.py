"""Resampling by a fraction p/q: every q-th output has the same filter, so each filter is made once.

The filter is a Kaiser-windowed sinc, flat to 0.91 of the lower Nyquist frequency and 125 dB down from there.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.arrays import excerpt
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, aligned_zeros, broadcast, load, store

_REACH, _CUTOFF, _BETA = 96, 0.955, 13.4
_WINDOW = np.array([(_BETA / 2) ** (2 * k) / math.factorial(k) ** 2 for k in reversed(range(18))])
_WINDOW /= math.pi * _WINDOW.sum()  # a polynomial in 1 - x², with the sinc's π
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
    places += reach - firsts[:, None]
    taps, turn = np.arange(int(places.max()) + reach + 1), math.pi * _CUTOFF / width
    design = _Design(
        places,
        np.sin(turn * places),
        np.cos(turn * places),
        np.sin(turn * taps),
        np.cos(turn * taps),
        _REACH * width,
    )
    padded = excerpt(planar, -reach, (length // q + _TOGETHER) * p + len(taps))
    out = np.empty(len(planar) * length + WIDTH, np.float32)
    _filter(padded, p, q, length, firsts, design, aligned_zeros(2, len(taps), WIDTH), out)
    return out[:-WIDTH].reshape(len(planar), length)


class _Design(NamedTuple):
    places: Floats  # of each output, counted in taps
    sines: Floats  # of the places' angles and the taps', from which the sinc's follow
    cosines: Floats
    tap_sines: Floats
    tap_cosines: Floats
    reach: float


@kernel
def _design(design: _Design, group: int, filters: Audio, insides: Audio) -> None:
    places, sines, cosines = design.places[group], design.sines[group], design.cosines[group]
    for tap in range(len(filters)):
        cosine, sine = design.tap_cosines[tap], design.tap_sines[tap]
        for i in range(len(places)):
            x = tap - places[i]
            insides[tap, i] = inside = 1 - (x / design.reach) ** 2
            filters[tap, i] = (inside > 0) * (sine * cosines[i] - cosine * sines[i]) / x
    for at in range(0, filters.size, WIDTH):
        square, even, odd = load(insides, at) * load(insides, at), broadcast(0), broadcast(0)
        for k in range(0, len(_WINDOW), 2):
            odd, even = odd * square + _WINDOW[k], even * square + _WINDOW[k + 1]
        store(filters, at, load(filters, at) * (even + odd * load(insides, at)))


@kernel
def _filter(
    padded: Audio, p: int, q: int, length: int, firsts: Integers, design: _Design, scratch: Audio, out: Audio
) -> None:
    """A group at a time, so that its filters stay in the cache. The first comes last, and overwrites what the
    channel before has written past its end."""
    filters = scratch[0]
    for group in range(len(firsts) - 1, -1, -1):
        _design(design, group, filters, scratch[1])
        for channel in range(len(padded)):
            for first in range(group * WIDTH, length, _TOGETHER * q):
                x = padded[channel, first // q * p + firsts[group] :]
                a = b = c = d = broadcast(0)
                for t in range(len(filters)):
                    weights = load(filters, t * WIDTH)
                    a, b = a + weights * x[t], b + weights * x[t + p]
                    c, d = c + weights * x[t + 2 * p], d + weights * x[t + 3 * p]
                for n, lanes in enumerate((a, b, c, d)):
                    if first + n * q < length:
                        store(out, channel * length + first + n * q, lanes)
