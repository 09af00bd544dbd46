"""Biquad filters, after Robert Bristow-Johnson's Audio EQ Cookbook."""

import math

import numpy as np

from sampler.dsp import Audio, Filter, Floats
from sampler.dsp.jit import ordered_kernel, subkernel


@subkernel
def design(kind: int, frequency: float, q: float, gain_db: float, out: Floats) -> None:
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


@ordered_kernel
def biquad(source: Audio, target: Audio, coefficients: Floats, memory: Floats) -> None:
    """Direct form I, which stays calm when its coefficients change. `memory` is x1, x2, y1, y2."""
    b0, b1, b2, a1, a2 = coefficients[0], coefficients[1], coefficients[2], coefficients[3], coefficients[4]
    x1, x2, y1, y2 = memory[0], memory[1], memory[2], memory[3]
    for i in range(len(source)):
        x = np.float64(source[i])
        y = b0 * x + b1 * x1 + b2 * x2 - a2 * y2 - a1 * y1  # y1 comes last, as the only term to wait for
        x2, x1, y2, y1, target[i] = x1, x, y1, y, y
    _remember(memory, x1, x2, y1, y2)


@ordered_kernel
def biquad_pair(left: Audio, right: Audio, targets: Audio, coefficients: Floats, memory: Floats) -> None:
    """Two channels for little more than the time of one, which mostly waits on its own feedback."""
    b0, b1, b2, a1, a2 = coefficients[0], coefficients[1], coefficients[2], coefficients[3], coefficients[4]
    x1, x2, y1, y2 = memory[0, 0], memory[0, 1], memory[0, 2], memory[0, 3]
    u1, u2, v1, v2 = memory[1, 0], memory[1, 1], memory[1, 2], memory[1, 3]
    for i in range(len(left)):
        x, u = np.float64(left[i]), np.float64(right[i])
        y, v = b0 * x + b1 * x1 + b2 * x2 - a2 * y2 - a1 * y1, b0 * u + b1 * u1 + b2 * u2 - a2 * v2 - a1 * v1
        x2, x1, y2, y1, targets[0, i] = x1, x, y1, y, y
        u2, u1, v2, v1, targets[1, i] = u1, u, v1, v, v
    _remember(memory[0], x1, x2, y1, y2)
    _remember(memory[1], u1, u2, v1, v2)


@subkernel
def _remember(memory: Floats, x1: float, x2: float, y1: float, y2: float) -> None:
    quiet = abs(y1) + abs(y2) < 1e-20  # denormal numbers are very slow
    memory[0], memory[1], memory[2], memory[3] = x1, x2, 0.0 if quiet else y1, 0.0 if quiet else y2
