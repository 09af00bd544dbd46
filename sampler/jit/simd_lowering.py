"""The LLVM instructions for the functions of `simd`, added to numba through its extension API."""

import operator
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from sampler.jit import simd
from sampler.jit.simd import WIDTH

_LLVM_VECTOR, _INT32 = ir.VectorType(ir.FloatType(), WIDTH), ir.IntType(32)
_FUSED = ("contract",)  # A multiplication and an addition may become one instruction.


class _VectorType(types.Type):  # type: ignore[misc]
    """numba's type for a `simd.Vector`."""


_VECTOR = _VectorType("Vector")


class _Call:
    """One call of a `simd` function that is being turned into instructions, with its arguments by number."""

    def __init__(self, context: Any, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> None:
        self._context, self.builder, self.types, self.values = context, builder, signature.args, values

    def cast(self, n: int, kind: types.Type) -> ir.Value:
        """Emit LLVM code that converts a call's argument `n` to the numba type `kind`, and return it."""
        return self._context.cast(self.builder, self.values[n], self.types[n], kind)

    def shuffle(self, a: ir.Value, b: ir.Value, order: Iterable[int]) -> ir.Value:
        """Emit an LLVM vector shuffle that picks the lanes in `order`, counting through `a`, then `b`."""
        return self.builder.shuffle_vector(a, b, ir.VectorType(_INT32, WIDTH)(list(order)))

    def vector(self, n: int) -> ir.Value:
        """Return a call's argument `n` as an LLVM SIMD vector.

        A number is copied to every lane.
        """
        if self.types[n] == _VECTOR:
            return self.values[n]
        first = self.builder.insert_element(_LLVM_VECTOR(None), self.cast(n, types.float32), _INT32(0))
        return self.shuffle(first, first, [0] * WIDTH)

    def pointer(self, at: ir.Value | None = None, checked: bool = True) -> ir.Value:
        """Emit LLVM code for a SIMD vector pointer into the array that is a call's first argument.

        The index is `at`, or else the call's second argument.
        """
        assert self.types[0].layout == "C" and self.types[0].dtype == types.float32
        array = self._context.make_array(self.types[0])(self._context, self.builder, self.values[0])
        at = self.cast(1, types.int64) if at is None else at
        for lane in (0, WIDTH - 1) if checked and self._context.enable_boundscheck else ():
            index = self.builder.add(at, at.type(lane))
            cgutils.do_boundscheck(self._context, self.builder, index, array.nitems)
        return self.builder.bitcast(self.builder.gep(array.data, [at]), _LLVM_VECTOR.as_pointer())


def _row_sums(call: _Call) -> ir.Value:
    """Sum sixteen rows by adding neighbouring lanes, which halves the number of vectors in each round."""
    rows = [call.builder.load(call.pointer(ir.IntType(64)(n * WIDTH)), align=4) for n in range(WIDTH)]
    while len(rows) > 1:
        rows = [
            call.builder.fadd(*(call.shuffle(a, b, range(first, 2 * WIDTH, 2)) for first in (0, 1)))
            for a, b in zip(rows[::2], rows[1::2], strict=True)
        ]
    return rows[0]


def _low_halves(call: _Call) -> ir.Value:
    return call.shuffle(call.vector(0), call.vector(1), [*range(WIDTH // 2), *range(WIDTH, 3 * WIDTH // 2)])


def _shift_in(call: _Call) -> ir.Value:
    first = WIDTH - call.types[2].literal_value
    return call.shuffle(call.vector(0), call.vector(1), range(first, first + WIDTH))


def _lane(call: _Call) -> ir.Value:
    return call.builder.extract_element(call.values[0], call.cast(1, types.int32))


def _arithmetic(instruction: str) -> Callable[[_Call], ir.Value]:
    return lambda call: getattr(call.builder, instruction)(call.vector(0), call.vector(1), flags=_FUSED)


def _store(call: _Call) -> None:
    call.builder.store(call.values[2], call.pointer(), align=4)


def _prefetch(call: _Call) -> None:
    address = call.builder.bitcast(call.pointer(checked=False), cgutils.voidptr_t)
    arguments = [address, *map(_INT32, (0, 2, 1))]  # for reading, with moderate locality, as data
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    call.builder.call(cgutils.get_or_insert_function(call.builder.module, kind, "llvm.prefetch"), arguments)


def _define(
    function: object, accepted: list[type], result: types.Type, build: Callable[[_Call], ir.Value | None]
) -> None:
    """Tell numba a function's argument types and result type, and how to build its instructions."""

    def check(*given: object) -> types.Type | None:
        return result if all(map(isinstance, given, accepted)) else None

    # numba reads the number of arguments from the typing function's own signature.
    typers = [lambda: result, lambda a: check(a), lambda a, b: check(a, b), lambda a, b, c: check(a, b, c)]
    type_callable(function)(lambda _: typers[len(accepted)])
    lower_builtin(function, *accepted)(lambda *arguments: build(_Call(*arguments)))


@cache
def register() -> None:
    """Add the vector type and its operations to numba. Further calls do nothing."""
    register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM_VECTOR))
    position = [types.Array, types.Integer]
    _define(simd.load, position, _VECTOR, lambda call: call.builder.load(call.pointer(), align=4))
    _define(simd.store, [*position, _VectorType], types.none, _store)
    _define(simd.prefetch, position, types.none, _prefetch)
    _define(simd.broadcast, [types.Number], _VECTOR, lambda call: call.vector(0))
    _define(simd.lane_numbers, [], _VECTOR, lambda _: _LLVM_VECTOR([*map(float, range(WIDTH))]))
    _define(simd.low_halves, [_VectorType, _VectorType], _VECTOR, _low_halves)
    _define(simd.shift_in, [_VectorType, _VectorType, types.IntegerLiteral], _VECTOR, _shift_in)
    _define(simd.row_sums, [types.Array], _VECTOR, _row_sums)
    _define(operator.getitem, [_VectorType, types.Integer], types.float32, _lane)
    instructions = {operator.add: "fadd", operator.iadd: "fadd", operator.sub: "fsub", operator.mul: "fmul"}
    for function, instruction in instructions.items():
        _define(function, [_VectorType, types.Type], _VECTOR, _arithmetic(instruction))
