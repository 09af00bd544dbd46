"""Reading a sound at a changing speed, for bends and vibrato, without aliases or images."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numba.types import Type

from sampler.dsp import Audio
from sampler.dsp.jit import subkernel
from sampler.dsp.resample import sinc_table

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
    tables = np.zeros((int(_STEPS * math.log2(MAX_SPEED)) + 1, _PHASES, 2 * MAX_TAPS), np.float32)
    for index, table in enumerate(tables):
        taps = _TAPS * int(2 ** (index / _STEPS) + 0.7)
        rows = sinc_table(taps, _PHASES, 2 ** (-index / _STEPS) - (1 - _CUTOFF) * _TAPS / taps, _BETA)
        table[:, :taps], table[:, MAX_TAPS : MAX_TAPS + taps] = rows[:-1], np.diff(rows, axis=0)
    return tables


@intrinsic  # type: ignore[untyped-decorator]
def _blended_dot(_context: object, audio: Type, first: Type, table: Type, row: Type, share: Type) -> object:
    """The sum of samples * (taps + share * slopes), for 32 from `first` and `row`, in vector instructions.

    Left to itself, LLVM unrolls so short a loop and runs it eight times as slowly.
    """

    def generate(
        context: Any, builder: ir.IRBuilder, signature: Any, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        vector = ir.VectorType(ir.FloatType(), _TAPS)

        def load(array: int, skip: int = 0) -> ir.Value:
            data = context.make_array(signature.args[array])(context, builder, arguments[array]).data
            at = builder.add(arguments[array + 1], ir.IntType(64)(skip))
            return builder.load(builder.bitcast(builder.gep(data, [at]), vector.as_pointer()), align=4)

        def shuffled(value: ir.Value, lanes: Iterable[int]) -> ir.Value:
            mask = list(lanes)
            return builder.shuffle_vector(
                value, value, ir.Constant(ir.VectorType(ir.IntType(32), len(mask)), mask)
            )

        shares = builder.insert_element(ir.Constant(vector, None), arguments[4], ir.IntType(32)(0))
        slopes = builder.fmul(shuffled(shares, [0] * _TAPS), load(2, MAX_TAPS))
        total, width = builder.fmul(load(0), builder.fadd(load(2), slopes)), _TAPS
        while width := width // 2:
            total = builder.fadd(shuffled(total, range(width)), shuffled(total, range(width, 2 * width)))
        return builder.extract_element(total, ir.IntType(32)(0))

    return share(audio, first, table, row, share), generate


@subkernel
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
    # Places are whole numbers of 2**-32 samples; the top bits of the fraction choose the phase.
    table, place = tables[index], (first << 32) + int(position % 1 * _ONE)
    stride, growth = int((speed + gain / 2) * _ONE), int(gain * _ONE)
    for i in range(len(out)):
        row = (place >> _SHARE_BITS & _PHASES - 1) * 2 * MAX_TAPS
        share = np.float32(place & _SHARE_MASK) * np.float32(1 / _SHARE_MASK)
        total = _blended_dot(audio, place >> 32, table, row, share)
        if taps > _TAPS:
            for at in range(_TAPS, taps, _TAPS):
                total += _blended_dot(audio, (place >> 32) + at, table, row + at, share)
        out[i], place, stride = total, place + stride, stride + growth
