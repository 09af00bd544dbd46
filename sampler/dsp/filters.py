"""Biquad filters, after Robert Bristow-Johnson's Audio EQ Cookbook."""

import math

import numpy as np

from sampler.dsp import Audio, Filter, Floats
from sampler.dsp.jit import ordered_kernel, subkernel


@subkernel
def design(kind: int, frequency: float, q: float, out: Floats) -> None:
    """Fill `out` with b0, b1, b2, a1, a2. `frequency` is a fraction of the sample rate."""
    if kind >= Filter.GENTLE_LOW_PASS:
        k = math.tan(math.pi * frequency)
        out[0] = (k if kind == Filter.GENTLE_LOW_PASS else 1) / (1 + k)
        out[1] = out[0] if kind == Filter.GENTLE_LOW_PASS else -out[0]
        out[2], out[3], out[4] = 0, (k - 1) / (k + 1), 0
        return
    cosine, alpha = math.cos(2 * math.pi * frequency), math.sin(2 * math.pi * frequency) / (2 * q)
    if kind == Filter.LOW_PASS:
        b0, b1, b2 = (1 - cosine) / 2, 1 - cosine, (1 - cosine) / 2
    elif kind == Filter.HIGH_PASS:
        b0, b1, b2 = (1 + cosine) / 2, -1 - cosine, (1 + cosine) / 2
    elif kind == Filter.BAND_PASS:
        b0, b1, b2 = alpha, 0.0, -alpha
    else:
        b0, b1, b2 = 1.0, -2 * cosine, 1.0
    scale = 1 / (1 + alpha)
    out[0], out[1], out[2] = b0 * scale, b1 * scale, b2 * scale
    out[3], out[4] = -2 * cosine * scale, (1 - alpha) * scale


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
