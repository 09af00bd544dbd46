"""Reading a sound at a changing speed, for bends and vibrato, without aliases or images."""

import math
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from sampler.dsp import Audio
from sampler.dsp.jit import step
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
    for index, table in enumerate(tables):
        taps = _TAPS * int(2 ** (index / _STEPS) + 0.7)
        rows = sinc_table(taps, _PHASES, 2 ** (-index / _STEPS) - (1 - _CUTOFF) * _TAPS / taps, _BETA)
        table[:, :taps], table[:, MOST_TAPS : MOST_TAPS + taps] = rows[:-1], np.diff(rows, axis=0)
    return tables


@intrinsic  # type: ignore[untyped-decorator]
def _blended_dot(_context: Any, samples: Any, taps: Any, slopes: Any, share: Any) -> Any:
    """The sum of samples * (taps + share * slopes) over the first 32, in vector instructions.

    Left to itself, LLVM unrolls so short a loop and runs it eight times as slowly.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), _TAPS)

        def shuffled(value: Any, lanes: Iterable[int]) -> Any:
            mask = list(lanes)
            return builder.shuffle_vector(
                value, value, ir.Constant(ir.VectorType(ir.IntType(32), len(mask)), mask)
            )

        a, b, c = (
            builder.load(
                builder.bitcast(context.make_array(kind)(context, builder, array).data, vector.as_pointer()),
                align=4,
            )
            for kind, array in zip(signature.args[:3], arguments, strict=False)
        )
        shares = shuffled(
            builder.insert_element(ir.Constant(vector, None), arguments[3], ir.IntType(32)(0)), [0] * _TAPS
        )
        total, width = builder.fmul(a, builder.fadd(b, builder.fmul(shares, c))), _TAPS
        while width := width // 2:
            total = builder.fadd(shuffled(total, range(width)), shuffled(total, range(width, 2 * width)))
        return builder.extract_element(total, ir.IntType(32)(0))

    return share(samples, taps, slopes, share), generate


@step
def interpolate(
    audio: Audio, position: float, speed: float, last_speed: float, tables: Audio, out: Audio
) -> None:
    """Fill `out` from `position` on, while the speed goes from `speed` to `last_speed`."""
    fastest = max(speed, last_speed)
    index = 0 if fastest < 1.03 else min(int(_STEPS * math.log2(fastest) + 0.999), len(tables) - 1)
    taps, gain = _TAPS * int(2 ** (index / _STEPS) + 0.7), (last_speed - speed) / len(out)
    first = int(position) + 1 - taps // 2
    if first < 0 or first + taps + fastest * len(out) >= len(audio):  # `_blended_dot` checks no bounds
        raise IndexError("a voice has left its sound")
    around, table, start = audio[first:], tables[index], position - int(position)
    for i in range(len(out)):
        place = int((start + i * (speed + 0.5 * gain * i)) * (_PHASES << 16)) & (2**40 - 1)
        row, share = table[(place >> 16) % _PHASES], np.float32(place & 0xFFFF) * np.float32(2.0**-16)
        samples = around[(place >> 16) // _PHASES :]
        total = _blended_dot(samples, row, row[MOST_TAPS:], share)
        for at in range(_TAPS, taps, _TAPS):
            total += _blended_dot(samples[at:], row[at:], row[MOST_TAPS + at :], share)
        out[i] = total
