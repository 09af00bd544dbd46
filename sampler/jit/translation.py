"""From a kernel to LLVM's assembly language, by numba.

Kernels are simple, so most of what numba would do can be left out. That halves the wait on the first run.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from types import FunctionType
from typing import Any
from unittest.mock import patch

import numba
from llvmlite import ir
from numba import types
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager
from numba.extending import lower_builtin, models, register_model, type_callable, typeof_impl
from numba.np import arrayobj

from sampler.jit import Kernel
from sampler.jit.cache import checked

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)

# This has numba build its own run time, for which it needs the methods that are idle later.
(_first := numba.njit(lambda: None)).compile(())
CONTEXT, _LIBRARY = _first.targetctx, _first.overloads[()].library


def translated(kernel: Kernel, signature: tuple[types.Type, ...]) -> tuple[Any, list[str]]:
    """numba's account of the function, and the modules that hold it and all that it calls."""
    dispatcher = _dispatcher(kernel)
    with _shortcuts():
        dispatcher.compile(signature)
    libraries = [dispatcher.overloads[signature].library]
    for library in libraries:
        called = dict.fromkeys(getattr(library, "_linking_libraries", ()))
        libraries += [other for other in called if other not in libraries]
    return dispatcher.overloads[signature], [library.get_llvm_str() for library in libraries]


@cache
def _dispatcher(kernel: Kernel) -> Any:
    function = FunctionType(kernel.function.__code__, kernel.function.__globals__ | _BUILT_IN)
    # Without reference counts a slice is free, and the code needs nothing of numba's to run.
    lean = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _Pipeline}
    return numba.njit(error_model="numpy", fastmath=_REORDER, boundscheck=checked(), **lean)(function)


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("kernel")
        for step in _PASSES:
            manager.add_pass(step)
        manager.finalize()
        return [manager]


class _Callee(types.Dispatcher):  # type: ignore[misc]
    """A kernel that another calls. It is not translated anew for each constant that it is given."""

    def get_call_type(self, context: Any, arguments: tuple[types.Type, ...], keywords: Any) -> Any:
        return super().get_call_type(context, tuple(map(types.unliteral, arguments)), keywords)


register_model(_Callee)(models.OpaqueModel)
typeof_impl.register(Kernel, lambda kernel, _: _Callee(_dispatcher(kernel)))


@contextmanager
def _shortcuts() -> Iterator[None]:
    """numba would link and optimise each function and make its machine code, and again within each of its
    callers. It would work out each operator's type at every use, and copy an array's description to the
    stack. And it would test every index for a negative one, which keeps some loops from vectorising.

    These parts of it are private. Where they are not as expected, the result is the same, but comes later.
    """
    idle = ("_optimize_functions", "finalize", "get_pointer_to_function")
    changes: list[tuple[object, str, Callable[..., object]]] = [
        *((type(_LIBRARY), name, lambda *_: 0) for name in idle),
        (CONTEXT.codegen(), "set_env", lambda *_: None),
        (types.Function, "get_call_type", lambda f, c, a, k: _call_type(f, c, tuple(a), *dict(k).items())),
        (type(CONTEXT), "get_abi_sizeof", lambda _, kind: _size_of(kind)),
        (arrayobj, "make_array", lambda kind: partial(_Array, kind)),
        (arrayobj, "fix_integer_index", _index),
    ]
    expected = hasattr(_LIBRARY, "_linking_libraries") and all(hasattr(*change[:2]) for change in changes)
    with ExitStack() as stack:
        for change in changes if expected else ():
            stack.enter_context(patch.object(*change))
        yield


_size_of = cache(CONTEXT.get_abi_sizeof)


@cache
def _call_type(function: Any, context: Any, arguments: Any, *keywords: Any) -> Any:
    return super(types.Function, function).get_call_type(context, arguments, dict(keywords))


class _Array:
    """An array's data, shape and so on, as attributes."""

    def __init__(self, kind: types.Array, context: Any, builder: ir.IRBuilder, value: Any = None) -> None:
        self._fe_type, self._context, self._builder = kind, context, builder
        self._datamodel = context.data_model_manager[kind]
        self._value = value or self._datamodel.get_value_type()(None)

    def __getattr__(self, field: str) -> ir.Value:
        return self._datamodel.get(self._builder, self._value, field)

    def _getvalue(self) -> ir.Value:
        value = self._value
        for field in self._datamodel._fields:
            if field in vars(self):
                value = self._datamodel.set(self._builder, value, vars(self)[field], field)
        return value


def _index(context: Any, builder: ir.IRBuilder, kind: types.Type, index: ir.Value, *_: object) -> ir.Value:
    return context.cast(builder, index, kind, types.intp)


def _built_in(result: Callable[..., types.Type], beats: str = "") -> Callable[..., None]:
    """A function of up to three numbers that gives, as the type `result`, the first that no other `beats`.
    It is a few instructions, where numba would compile and call a function."""

    def function() -> None: ...

    def build(context: Any, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> ir.Value:
        kind = signature.return_type
        compare = builder.fcmp_ordered if isinstance(kind, types.Float) else builder.icmp_signed
        best, *rest = (context.cast(builder, v, t, kind) for v, t in zip(values, signature.args, strict=True))
        for value in rest:
            best = builder.select(compare(beats, value, best), value, best)
        return best

    type_callable(function)(
        lambda _: lambda a, b=None, c=None: result(*(t for t in (a, b, c) if t is not None))
    )
    lower_builtin(function, types.VarArg(types.Any))(build)
    return function


_COMMON = CONTEXT.typing_context.unify_types
_BUILT_IN = {
    "min": _built_in(_COMMON, "<"),
    "max": _built_in(_COMMON, ">"),
    "int": _built_in(lambda _: types.int64),
}
