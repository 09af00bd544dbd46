"""Biquad filters, after Robert Bristow-Johnson's Audio EQ Cookbook, and a vectorised FIR correlation."""

import math

import numpy as np

from sampler.dsp import Filter, Floats, Floats32, Signal
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, Vector, broadcast, load, low_halves, prefetch, shift_in, store

LAGS = 4 * WIDTH
"""The number of consecutive lags that one call of `correlate` computes."""
_HALF = WIDTH // 2
_PREFETCH_SAMPLES = 512  # How far ahead the biquad fetches its input into the cache, in samples. A judgement.


@kernel
def design_biquad(kind: int, frequency: float, q: float, gain_db: float, out: Floats) -> None:
    """Fill `out` with the coefficients b0, b1, b2, a1, a2 of a biquad of the given `Filter` kind.

    `frequency` is a fraction of the sample rate. Only the peak and the shelves use `gain_db`. Each kind is an
    analogue prototype, (n2 s² + n1 s + n0) / (d2 s² + d1 s + d0), under the bilinear transform.
    """
    a = 10 ** (gain_db / 40)
    n2, n1, n0 = 0.0, 0.0, 0.0
    d2, d1, d0 = 1.0, 1 / q if kind < Filter.ONE_POLE_LOW_PASS else 2.0, 1.0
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
    elif kind == Filter.ONE_POLE_LOW_PASS:  # A zero cancels the second pole.
        n1, n0 = 1.0, 1.0
    elif kind == Filter.ONE_POLE_HIGH_PASS:
        n2, n1 = 1.0, 1.0
    elif kind == Filter.ONE_POLE_BAND_PASS:
        n1 = 1.0
    elif kind == Filter.ALL_PASS:
        n2, n0 = -1.0, 1.0
    elif kind == Filter.PINK:  # The poles are at 1/25 and 1, and the zeros at 1/5 and 5.
        n2, n1, n0, d2, d1 = 1.0, 5.2, 1.0, 25.0, 26.0
    else:  # Both kinds of notch.
        n2, n0 = 1.0, 1.0
    k = math.tan(math.pi * frequency)
    scale = 1 / (d2 + (d1 + d0 * k) * k)
    out[0] = (n2 + (n1 + n0 * k) * k) * scale
    out[1] = 2 * (n0 * k * k - n2) * scale
    out[2] = (n2 - (n1 - n0 * k) * k) * scale
    out[3] = 2 * (d0 * k * k - d2) * scale
    out[4] = (d2 - (d1 - d0 * k) * k) * scale


@kernel
def biquad(source: Signal, size: int, target: Signal, coefficients: Floats, memory: Floats) -> None:
    """Filter `size` samples of `source` into `target` with one biquad, and update its state in `memory`.

    Both arrays need room for `size` rounded up to whole SIMD vectors, and they may be the same array.
    `memory` holds x1, x2, y1 and y2 of direct form I, which makes no large transient when its coefficients
    change.

    One vector of samples is computed at a time. Two steps make float32 precise enough at any cutoff. The
    recursion runs on w = y - b0 x, which is smooth when the poles are at low frequencies. And it computes
    only the change in w since the end of the previous vector.
    """
    b0, a1, a2 = coefficients[0], coefficients[3], coefficients[4]
    c1, c2 = np.float32(coefficients[1] - b0 * a1), np.float32(coefficients[2] - b0 * a2)
    x1, x2 = np.float32(memory[0]), np.float32(memory[1])
    w1, w2 = memory[2] - b0 * x1, memory[3] - b0 * x2
    memory[0], memory[1] = source[size - 1], source[size - 2] if size > 1 else x1
    # Each `by_` vector is the response of the change in w to one part of the state: w's last level, its last
    # slope, or one of the last two inputs. The `late_` vectors carry the first half of a vector into its
    # second half.
    zero, step = broadcast(0), _apply_poles(broadcast(1), a1, a2)
    impulse = step - shift_in(zero, step, 1)
    by_level, by_slope, by_x2 = step * -(1 + a1 + a2), impulse * a2, impulse * c2
    by_x1 = impulse * c1 + shift_in(zero, by_x2, 1)
    late_by_level, late_by_slope = low_halves(zero, by_level + 1), low_halves(zero, by_slope)
    level, slope, change = broadcast(w1), broadcast(w1 - w2), zero
    upcoming = _zero_state_response(source, 0, x1, x2, by_x1, by_x2)
    for i in range(0, size, WIDTH):
        if i:
            level, slope = level + change[WIDTH - 1], broadcast(change[WIDTH - 1]) - change[WIDTH - 2]
        prefetch(source, i + _PREFETCH_SAMPLES)
        # The part that needs no feedback is computed one iteration early, so the processor is never idle.
        total, after = upcoming, i + WIDTH
        upcoming = _zero_state_response(
            source, after if after < size else i, source[after - 1], source[after - 2], by_x1, by_x2
        )
        midpoint = broadcast(total[_HALF - 1])
        total = total + late_by_level * midpoint + late_by_slope * (midpoint - total[_HALF - 2])
        change = total + by_level * level + by_slope * slope
        store(target, i, change + level + load(source, i) * b0)
    end = (size - 1) % WIDTH
    w1, w2 = np.float64(level[0]) + change[end], np.float64(level[0]) + (change[end - 1] if end else 0)
    audible = abs(w1) + abs(w2) > 1e-20  # Flush a tiny state to zero: denormal numbers are very slow.
    memory[2], memory[3] = w1 * audible + b0 * memory[0], w2 * audible + b0 * memory[1]


@kernel
def _zero_state_response(
    source: Signal, at: int, x1: np.float32, x2: np.float32, by_x1: Vector, by_x2: Vector
) -> Vector:
    """Return the biquad's response to the vector of input samples at `at`, with no earlier feedback.

    Each half of the vector is computed on its own, as if the feedback state were zero where that half starts.
    `x1` and `x2` are the two input samples before `at`.
    """
    middle, column = at + _HALF, by_x1
    total = low_halves(by_x2, by_x2) * low_halves(broadcast(x2), broadcast(source[middle - 2]))
    other = low_halves(by_x1, by_x1) * low_halves(broadcast(x1), broadcast(source[middle - 1]))
    for j in range(_HALF - 1):
        column = shift_in(broadcast(0), column, 1)
        samples = low_halves(broadcast(source[at + j]), broadcast(source[middle + j]))
        total, other = other, total + low_halves(column, column) * samples
    return total + other


@kernel
def _apply_poles(x: Vector, a1: float, a2: float) -> Vector:
    """Filter one SIMD vector of samples by the all-pole filter 1 / A(z), starting from a zero state.

    This is Parhi and Messerschmitt's scattered look-ahead. A(z) A(-z) has only even delays, so each stage
    doubles the delay of the remaining feedback, until that delay is longer than the vector.
    """
    zero = broadcast(0)
    x = x - shift_in(zero, x, 1) * a1 + shift_in(zero, x, 2) * a2
    a1, a2 = 2 * a2 - a1 * a1, a2 * a2
    x = x - shift_in(zero, x, 2) * a1 + shift_in(zero, x, 4) * a2
    a1, a2 = 2 * a2 - a1 * a1, a2 * a2
    x = x - shift_in(zero, x, 4) * a1 + shift_in(zero, x, 8) * a2
    return x - shift_in(zero, x, 8) * (2 * a2 - a1 * a1)


@kernel
def correlate(audio: Signal, at: int, taps: Signal, count: int, out: Floats32, to: int) -> None:
    """Cross-correlate `taps` with `audio` at `LAGS` consecutive offsets, and add the results to `out`.

    The dot product of the first `count` taps with the audio from `at + k` on is added to `out[to + k]`.
    `count` must be a multiple of the SIMD width. Four vectors of results are summed at once, because taps
    that are one width apart need the same samples for neighbouring vectors.
    """
    a, b = load(out, to), load(out, to + WIDTH)
    c, d = load(out, to + 2 * WIDTH), load(out, to + 3 * WIDTH)
    for tap in range(WIDTH):
        w, x, y = load(audio, at + tap), load(audio, at + tap + WIDTH), load(audio, at + tap + 2 * WIDTH)
        for skip in range(0, count, WIDTH):
            z, weight = load(audio, at + tap + skip + 3 * WIDTH), taps[tap + skip]
            a, b, c, d = a + w * weight, b + x * weight, c + y * weight, d + z * weight
            w, x, y = x, y, z
    for n, sums in enumerate((a, b, c, d)):
        store(out, to + n * WIDTH, sums)
