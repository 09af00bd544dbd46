"""Reading a sound at a changing speed, for bends and vibrato, without aliases or images."""

import math
from functools import cache

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.jit import lean_kernel
from sampler.dsp.resample import sinc_table

MOST_SPEED = 4
_TAPS, _PHASES, _BETA = 32, 64, 7.6
MOST_TAPS = _TAPS * MOST_SPEED
_STEPS = 6  # filters an octave of speed
_CUTOFF = 0.845  # the stop band then starts at Nyquist


@cache
def filters() -> Audio:
    """For each step of speed, the filters of each phase and their slopes toward the next phase's."""
    tables = np.zeros((int(_STEPS * math.log2(MOST_SPEED)) + 1, _PHASES, 2 * MOST_TAPS), np.float32)
    for step, table in enumerate(tables):
        taps = _TAPS * round(2 ** (step / _STEPS) + 0.2)
        rows = sinc_table(taps, _PHASES, 2 ** (-step / _STEPS) - (1 - _CUTOFF) * _TAPS / taps, _BETA)
        table[:, :taps], table[:, taps : 2 * taps] = rows[:-1], np.diff(rows, axis=0)
    return tables


@lean_kernel
def interpolate(
    audio: Audio, position: float, speed: float, last_speed: float, tables: Audio, out: Audio
) -> None:
    """Fill `out` from `position` on, while the speed goes from `speed` to `last_speed`."""
    fastest = max(speed, last_speed)
    step = 0 if fastest < 1.03 else min(int(_STEPS * math.log2(fastest) + 0.999), len(tables) - 1)
    table, runs = tables[step], 1 if step < 3 else int(2 ** (step / _STEPS) + 0.7)
    taps, gain = _TAPS * runs, (last_speed - speed) / len(out)
    for i in range(len(out)):
        place = (position + i * (speed + 0.5 * gain * i)) * _PHASES
        whole = np.uint64(place)
        row, part = whole % np.uint64(_PHASES), np.float32(place - whole)
        first = whole // np.uint64(_PHASES) - np.uint64(taps // 2 - 1)
        total = np.float32(0)
        for run in range(runs):
            at = np.uint64(run * _TAPS)
            for tap in range(_TAPS):
                k = at + np.uint64(tap)
                total += audio[first + k] * (table[row, k] + part * table[row, k + np.uint64(taps)])
        out[i] = total
