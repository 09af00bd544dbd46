"""Translating a kernel to LLVM's assembly language, with numba.

Kernels are simple, so most of what numba would do can be left out. That halves the wait on the first run.
This module uses many of numba's private names. If one of them changes, kernels run through `fallback`.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from types import FunctionType
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager
from numba.extending import lower_builtin, models, register_model, type_callable, typeof_impl
from numba.np import arrayobj

from sampler.jit.source import FASTMATH, KernelSource, is_set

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

# Compiling an empty function makes numba build its runtime, which needs the methods that `_shortcuts` turns
# off. It also gives us numba's target context, and an example of its code libraries.
(_first := numba.njit(lambda: None)).compile(())
CONTEXT, _LIBRARY = _first.targetctx, _first.overloads[()].library


def translate(kernel: KernelSource, signature: tuple[types.Type, ...]) -> tuple[Any, list[str]]:
    """Return numba's compile result for a kernel, and the LLVM assembly of it and of all that it calls."""
    dispatcher = _dispatcher(kernel)
    with _shortcuts():
        dispatcher.compile(signature)
    libraries = [dispatcher.overloads[signature].library]
    for library in libraries:
        called = dict.fromkeys(getattr(library, "_linking_libraries", ()))
        libraries += [other for other in called if other not in libraries]
    return dispatcher.overloads[signature], [library.get_llvm_str() for library in libraries]


@cache
def _dispatcher(kernel: KernelSource) -> Any:
    function = FunctionType(kernel.function.__code__, kernel.function.__globals__ | _BUILT_IN)
    # Without reference counts (`_nrt`), slicing is free, and the code runs without numba's runtime.
    lean = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _Pipeline}
    checked = is_set("NUMBA_BOUNDSCHECK")
    return numba.njit(error_model="numpy", fastmath=FASTMATH, boundscheck=checked, **lean)(function)


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """A numba compiler that runs only the passes that kernels need."""

    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("kernel")
        for step in _PASSES:
            manager.add_pass(step)
        manager.finalize()
        return [manager]


class _Callee(types.Dispatcher):  # type: ignore[misc]
    """numba's type for a kernel that another kernel calls.

    numba's own type would translate it anew for each constant that it is given.
    """

    def get_call_type(self, context: Any, arguments: tuple[types.Type, ...], keywords: Any) -> Any:
        return super().get_call_type(context, tuple(map(types.unliteral, arguments)), keywords)


register_model(_Callee)(models.OpaqueModel)
typeof_impl.register(KernelSource, lambda kernel, _: _Callee(_dispatcher(kernel)))


@contextmanager
def _shortcuts() -> Iterator[None]:
    """Temporarily replace the parts of numba that do work which kernels do not need.

    numba would link and optimise each function and make its machine code, and do so again within each of its
    callers. It would work out each operator's type at every use, and copy an array's description to the
    stack. It would test every index for a negative one, which keeps some loops from vectorising.

    These parts are private. If any of them is missing, none is replaced, and compiling only takes longer.
    """
    skipped = ("_optimize_functions", "finalize", "get_pointer_to_function")
    changes: list[tuple[object, str, Callable[..., object]]] = [
        *((type(_LIBRARY), name, lambda *_: 0) for name in skipped),
        (CONTEXT.codegen(), "set_env", lambda *_: None),
        (types.Function, "get_call_type", lambda f, c, a, k: _call_type(f, c, tuple(a), *dict(k).items())),
        (type(CONTEXT), "get_abi_sizeof", lambda _, kind: _size_of(kind)),
        (arrayobj, "make_array", lambda kind: partial(_Array, kind)),
        (arrayobj, "fix_integer_index", _index),
    ]
    expected = hasattr(_LIBRARY, "_linking_libraries") and all(hasattr(*change[:2]) for change in changes)
    with ExitStack() as stack:
        for owner, name, replacement in changes if expected else ():
            if name in vars(owner):
                stack.callback(setattr, owner, name, vars(owner)[name])
            else:  # It is inherited.
                stack.callback(delattr, owner, name)
            setattr(owner, name, replacement)
        yield


_size_of = cache(CONTEXT.get_abi_sizeof)


@cache
def _call_type(function: Any, context: Any, arguments: Any, *keywords: Any) -> Any:
    return super(types.Function, function).get_call_type(context, arguments, dict(keywords))


class _Array:
    """A replacement for numba's array structure, which reads the fields without a copy on the stack."""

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


def _built_in(result: Callable[..., types.Type], comparison: str = "") -> Callable[..., None]:
    """Return an inline replacement for `min`, `max` or `int`, where numba would compile and call a function.

    The replacement takes up to three numbers, and converts them to the type that `result` chooses. It returns
    the first that no other beats in `comparison`, which is "<" or ">".
    """

    def function() -> None: ...

    def build(context: Any, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> ir.Value:
        kind = signature.return_type
        compare = builder.fcmp_ordered if isinstance(kind, types.Float) else builder.icmp_signed
        best, *rest = (context.cast(builder, v, t, kind) for v, t in zip(values, signature.args, strict=True))
        for value in rest:
            best = builder.select(compare(comparison, value, best), value, best)
        return best

    type_callable(function)(
        lambda _: lambda a, b=None, c=None: result(*(t for t in (a, b, c) if t is not None))
    )
    lower_builtin(function, types.VarArg(types.Any))(build)
    return function


_common_type = CONTEXT.typing_context.unify_types
_BUILT_IN = {
    "min": _built_in(_common_type, "<"),
    "max": _built_in(_common_type, ">"),
    "int": _built_in(lambda _: types.int64),
}
