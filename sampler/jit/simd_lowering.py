"""Teaching numba the `simd`."""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from sampler.jit import simd
from sampler.jit.simd import WIDTH

_VECTOR, _INDEX = ir.VectorType(ir.FloatType(), WIDTH), ir.IntType(32)
_FUSED = ("contract",)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")


class _Site:
    """Where a call is turned into instructions."""

    def __init__(self, context: Any, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> None:
        self._context, self.builder, self.kinds, self.values = context, builder, signature.args, values

    def cast(self, n: int, kind: types.Type) -> ir.Value:
        return self._context.cast(self.builder, self.values[n], self.kinds[n], kind)

    def shuffled(self, a: ir.Value, b: ir.Value, order: Iterable[int]) -> ir.Value:
        return self.builder.shuffle_vector(a, b, ir.VectorType(_INDEX, WIDTH)(list(order)))

    def vector(self, n: int) -> ir.Value:
        if self.kinds[n] == _LANES:
            return self.values[n]
        first = self.builder.insert_element(_VECTOR(None), self.cast(n, types.float32), _INDEX(0))
        return self.shuffled(first, first, [0] * WIDTH)

    def pointer(self, checked: bool = True) -> ir.Value:
        assert self.kinds[0].layout == "C" and self.kinds[0].dtype == types.float32
        array = self._context.make_array(self.kinds[0])(self._context, self.builder, self.values[0])
        at = self.cast(1, types.int64)
        for lane in (0, WIDTH - 1) if checked and self._context.enable_boundscheck else ():
            cgutils.do_boundscheck(
                self._context, self.builder, self.builder.add(at, at.type(lane)), array.nitems
            )
        return self.builder.bitcast(self.builder.gep(array.data, [at]), _VECTOR.as_pointer())


def _paired(site: _Site) -> ir.Value:
    return site.builder.fadd(
        *(site.shuffled(site.vector(0), site.vector(1), range(n, 2 * WIDTH, 2)) for n in (0, 1))
    )


def _halves(site: _Site) -> ir.Value:
    return site.shuffled(site.vector(0), site.vector(1), [*range(WIDTH // 2), *range(WIDTH, 3 * WIDTH // 2)])


def _delayed(site: _Site) -> ir.Value:
    first = WIDTH - site.kinds[2].literal_value
    return site.shuffled(site.vector(0), site.vector(1), range(first, first + WIDTH))


def _define(
    function: object, kinds: list[type], result: types.Type, build: Callable[[_Site], ir.Value | None]
) -> None:
    def check(*given: object) -> types.Type | None:
        return result if all(map(isinstance, given, kinds)) else None

    typers = [lambda: result, lambda a: check(a), lambda a, b: check(a, b), lambda a, b, c: check(a, b, c)]
    type_callable(function)(lambda _: typers[len(kinds)])
    lower_builtin(function, *kinds)(lambda *words: build(_Site(*words)))


def _arithmetic(instruction: str) -> Callable[[_Site], ir.Value]:
    return lambda site: getattr(site.builder, instruction)(site.vector(0), site.vector(1), flags=_FUSED)


def _store(site: _Site) -> None:
    site.builder.store(site.values[2], site.pointer(), align=4)


def _prefetch(site: _Site) -> None:
    words = [site.builder.bitcast(site.pointer(checked=False), cgutils.voidptr_t), *map(_INDEX, (0, 2, 1))]
    kind = ir.FunctionType(ir.VoidType(), [word.type for word in words])
    site.builder.call(cgutils.get_or_insert_function(site.builder.module, kind, "llvm.prefetch"), words)


def register() -> None:
    register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
    place = [types.Array, types.Integer]
    _define(simd.load, place, _LANES, lambda site: site.builder.load(site.pointer(), align=4))
    _define(simd.store, [*place, _LanesType], types.none, _store)
    _define(simd.prefetch, place, types.none, _prefetch)
    _define(simd.lane_numbers, [], _LANES, lambda _: _VECTOR([*map(float, range(WIDTH))]))
    _define(simd.broadcast, [types.Number], _LANES, lambda site: site.vector(0))
    _define(simd.shift_in, [_LanesType, _LanesType, types.IntegerLiteral], _LANES, _delayed)
    _define(simd.low_halves, [_LanesType, _LanesType], _LANES, _halves)
    _define(simd.pairwise_sums, [_LanesType, _LanesType], _LANES, _paired)
    _define(
        operator.getitem,
        [_LanesType, types.Integer],
        types.float32,
        lambda site: site.builder.extract_element(site.values[0], site.cast(1, types.int32)),
    )
    for functions, instruction in (
        ((operator.add, operator.iadd), "fadd"),
        ((operator.sub,), "fsub"),
        ((operator.mul,), "fmul"),
    ):
        for function in functions:
            _define(function, [_LanesType, types.Type], _LANES, _arithmetic(instruction))
