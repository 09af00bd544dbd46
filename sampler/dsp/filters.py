"""Biquad filters, after Robert Bristow-Johnson's Audio EQ Cookbook, and a filter of many taps."""

import math

import numpy as np

from sampler.dsp import Audio, Filter, Floats
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, Vector, broadcast, load, low_halves, prefetch, shift_in, store

LAGS, _HALF = 4 * WIDTH, WIDTH // 2
_AHEAD = 512  # samples


@kernel
def design_biquad(kind: int, frequency: float, q: float, gain_db: float, out: Floats) -> None:
    """Fill `out` with b0, b1, b2, a1, a2. `frequency` is a fraction of the sample rate.

    Each is an analogue filter, (n2 s² + n1 s + n0) / (d2 s² + d1 s + d0), under the bilinear transform.
    """
    a = 10 ** (gain_db / 40)
    n2, n1, n0 = 0.0, 0.0, 0.0
    d2, d1, d0 = 1.0, 1 / q if kind < Filter.GENTLE_LOW_PASS else 2.0, 1.0
    if kind == Filter.LOW_PASS:
        n0 = 1.0
    elif kind == Filter.HIGH_PASS:
        n2 = 1.0
    elif kind == Filter.BAND_PASS:
        n1 = d1
    elif kind == Filter.PEAK:
        n2, n1, n0, d1 = 1.0, d1 * a, 1.0, d1 / a
    elif kind == Filter.LOW_SHELF:
        n2, n1, n0, d2, d1 = a, d1 * a**1.5, a * a, a, d1 * a**0.5
    elif kind == Filter.HIGH_SHELF:
        n2, n1, n0, d1, d0 = a * a, d1 * a**1.5, a, d1 * a**0.5, a
    elif kind == Filter.GENTLE_LOW_PASS:  # a zero cancels the second pole
        n1, n0 = 1.0, 1.0
    elif kind == Filter.GENTLE_HIGH_PASS:
        n2, n1 = 1.0, 1.0
    elif kind == Filter.GENTLE_BAND_PASS:
        n1 = 1.0
    elif kind == Filter.ALL_PASS:
        n2, n0 = -1.0, 1.0
    elif kind == Filter.PINK:
        n2, n1, n0, d2, d1 = 1.0, 5.2, 1.0, 25.0, 26.0
    else:
        n2, n0 = 1.0, 1.0
    k = math.tan(math.pi * frequency)
    scale = 1 / (d2 + (d1 + d0 * k) * k)
    out[0] = (n2 + (n1 + n0 * k) * k) * scale
    out[1] = 2 * (n0 * k * k - n2) * scale
    out[2] = (n2 - (n1 - n0 * k) * k) * scale
    out[3] = 2 * (d0 * k * k - d2) * scale
    out[4] = (d2 - (d1 - d0 * k) * k) * scale


@kernel
def biquad(source: Audio, size: int, target: Audio, coefficients: Floats, memory: Floats) -> None:
    """Both arrays need room for `size` samples in whole lanes. `memory` is the x1, x2, y1 and y2 of direct
    form I, which stays calm when its coefficients change.

    It works out a lane's width of samples at once. So that float32 will do at any cutoff, the recursion is on
    w = y - b0 x, which is smooth when the poles are low, and on how far w moves from where it last was.
    """
    b0, a1, a2 = coefficients[0], coefficients[3], coefficients[4]
    c1, c2 = np.float32(coefficients[1] - b0 * a1), np.float32(coefficients[2] - b0 * a2)
    x1, x2 = np.float32(memory[0]), np.float32(memory[1])
    w1, w2 = memory[2] - b0 * x1, memory[3] - b0 * x2
    memory[0], memory[1] = source[size - 1], source[size - 2] if size > 1 else x1
    zero, step = broadcast(0), _through_poles(broadcast(1), a1, a2)
    impulse = step - shift_in(zero, step, 1)
    by_level, by_slope, by_x2 = step * -(1 + a1 + a2), impulse * a2, impulse * c2
    by_x1 = impulse * c1 + shift_in(zero, by_x2, 1)
    late_by_level, late_by_slope = low_halves(zero, by_level + 1), low_halves(zero, by_slope)
    level, slope, moved = broadcast(w1), broadcast(w1 - w2), zero
    coming = _from_rest(source, 0, x1, x2, by_x1, by_x2)
    for i in range(0, size, WIDTH):
        if i:
            level, slope = level + moved[WIDTH - 1], broadcast(moved[WIDTH - 1]) - moved[WIDTH - 2]
        prefetch(source, i + _AHEAD)
        # What waits for no feedback is worked out a turn early, so that the processor is never idle.
        total, after = coming, i + WIDTH
        coming = _from_rest(
            source, after if after < size else i, source[after - 1], source[after - 2], by_x1, by_x2
        )
        early = broadcast(total[_HALF - 1])
        total = total + late_by_level * early + late_by_slope * (early - total[_HALF - 2])
        moved = total + by_level * level + by_slope * slope
        store(target, i, moved + level + load(source, i) * b0)
    end = (size - 1) % WIDTH
    w1, w2 = np.float64(level[0]) + moved[end], np.float64(level[0]) + (moved[end - 1] if end else 0)
    heard = abs(w1) + abs(w2) > 1e-20  # denormal numbers are very slow
    memory[2], memory[3] = w1 * heard + b0 * memory[0], w2 * heard + b0 * memory[1]


@kernel
def _from_rest(
    source: Audio, at: int, x1: np.float32, x2: np.float32, by_x1: Vector, by_x2: Vector
) -> Vector:
    """Each half of the lanes, as if nothing had been fed back before it."""
    middle, column = at + _HALF, by_x1
    total = low_halves(by_x2, by_x2) * low_halves(broadcast(x2), broadcast(source[middle - 2]))
    other = low_halves(by_x1, by_x1) * low_halves(broadcast(x1), broadcast(source[middle - 1]))
    for j in range(_HALF - 1):
        column = shift_in(broadcast(0), column, 1)
        samples = low_halves(broadcast(source[at + j]), broadcast(source[middle + j]))
        total, other = other, total + low_halves(column, column) * samples
    return total + other


@kernel
def _through_poles(x: Vector, a1: float, a2: float) -> Vector:
    """1 / A(z), from rest. A(z) A(-z) has only even delays, so each stage doubles the delay of what is left
    to do, until that is past the lanes (Parhi and Messerschmitt's scattered look-ahead)."""
    zero = broadcast(0)
    x = x - shift_in(zero, x, 1) * a1 + shift_in(zero, x, 2) * a2
    a1, a2 = 2 * a2 - a1 * a1, a2 * a2
    x = x - shift_in(zero, x, 2) * a1 + shift_in(zero, x, 4) * a2
    a1, a2 = 2 * a2 - a1 * a1, a2 * a2
    x = x - shift_in(zero, x, 4) * a1 + shift_in(zero, x, 8) * a2
    return x - shift_in(zero, x, 8) * (2 * a2 - a1 * a1)


@kernel
def correlate(audio: Audio, at: int, taps: Audio, count: int, out: Audio, to: int) -> None:
    """Add to `out` the products of `count` taps (whole lanes) with the audio at `LAGS` places from `at`.

    Four sets of lanes are summed at once: taps a width apart want the same samples for neighbouring sets.
    """
    a, b = load(out, to), load(out, to + WIDTH)
    c, d = load(out, to + 2 * WIDTH), load(out, to + 3 * WIDTH)
    for tap in range(WIDTH):
        w, x, y = load(audio, at + tap), load(audio, at + tap + WIDTH), load(audio, at + tap + 2 * WIDTH)
        for skip in range(0, count, WIDTH):
            z, weight = load(audio, at + tap + skip + 3 * WIDTH), taps[tap + skip]
            a, b, c, d = a + w * weight, b + x * weight, c + y * weight, d + z * weight
            w, x, y = x, y, z
    for n, lanes in enumerate((a, b, c, d)):
        store(out, to + n * WIDTH, lanes)
