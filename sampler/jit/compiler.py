"""From a kernel to an object file: numba translates it, and LLVM optimises the whole once."""

import operator
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import lower_builtin, models, register_model, type_callable

from sampler.jit import Kernel, Kinds, simd_lowering
from sampler.jit.cache import target_machine
from sampler.jit.translation import CONTEXT, translated

_WORD, _DOUBLE, _BYTES = ir.IntType(64), ir.DoubleType(), ir.IntType(8).as_pointer()
# numpy's C interface: an array object holds its data, dimensions, shape and strides after Python's header.
_NDARRAY = ir.LiteralStructType(
    [ir.ArrayType(ir.IntType(8), object.__basicsize__), _BYTES, ir.IntType(32), *[_WORD.as_pointer()] * 2]
)


def compiled(kernel: Kernel, kinds: Kinds, name: str) -> tuple[list[str], bytes]:
    """The outside functions that it calls, and an object file whose only export is `name`."""
    with global_compiler_lock:
        result, texts = translated(kernel, tuple(map(_numba_type, kinds)))
        machine, (module, *others) = target_machine(), map(_parsed, texts)
        for other in (*others, _parsed(str(_entry(result, name, module)))):
            module.link_in(other)
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name != name:
                value.linkage = "internal"
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        builder = llvm.create_pass_builder(machine, tuning)
        builder.getModulePassManager().run(module, builder)
        calls = [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")]
        return calls, machine.emit_object(module)


def _parsed(text: str) -> llvm.ModuleRef:
    """C's roots set errno, which rules out vector instructions."""
    return llvm.parse_assembly(
        text.replace("@sqrt(", "@llvm.sqrt.f64(").replace("@sqrtf(", "@llvm.sqrt.f32(")
    )


def _numba_type(kind: Any) -> types.Type:
    if kind in (int, float):
        return types.int64 if kind is int else types.float64
    if kind[0] is list:
        return _List(_numba_type(kind[1]))
    if isinstance(kind[0], type):
        return types.BaseTuple.from_types([*map(_numba_type, kind[1])], kind[0])
    dtype, dimensions, contiguous = kind
    return types.Array(numba.from_dtype(dtype), dimensions, "C" if contiguous else "A")


def _entry(result: Any, name: str, beside: llvm.ModuleRef) -> ir.Module:
    """`failed = name(results, *leaves)`, in which an array is the Python object itself."""
    module, kinds, returned = ir.Module(), result.signature.args, result.signature.return_type
    module.triple, module.data_layout = beside.triple, beside.data_layout
    words = [{types.int64: _WORD, types.float64: _DOUBLE}.get(leaf, _BYTES) for leaf in _leaves(kinds)]
    entry = ir.Function(module, ir.FunctionType(ir.IntType(32), [_DOUBLE.as_pointer(), *words]), name)
    builder, (results, *leaves) = ir.IRBuilder(entry.append_basic_block()), entry.args
    arguments = [_argument(builder, kind, lambda: leaves.pop(0)) for kind in kinds]
    convention = CONTEXT.call_conv
    callee = ir.Function(module, convention.get_function_type(returned, kinds), result.fndesc.llvm_func_name)
    status, value = convention.call_function(builder, callee, returned, kinds, arguments)
    several = isinstance(returned, types.BaseTuple)
    for n, kind in enumerate(returned if several else [returned] * (returned != types.none)):
        number = CONTEXT.cast(
            builder, builder.extract_value(value, n) if several else value, kind, types.float64
        )
        builder.store(number, builder.gep(results, [_WORD(n)]))
    builder.ret(builder.zext(status.is_error, ir.IntType(32)))
    return module


def _leaves(kinds: Any) -> Iterator[types.Type]:
    for kind in kinds:
        yield from _leaves(kind) if isinstance(kind, types.BaseTuple) else [kind]


def _argument(builder: ir.IRBuilder, kind: types.Type, next_leaf: Callable[[], ir.Value]) -> ir.Value:
    if isinstance(kind, types.BaseTuple):
        return CONTEXT.make_tuple(builder, kind, [_argument(builder, member, next_leaf) for member in kind])
    return _unboxed(builder, kind, next_leaf()) if isinstance(kind, types.Array) else next_leaf()


def _unboxed(builder: ir.IRBuilder, kind: types.Array, boxed: ir.Value) -> ir.Value:
    fields = builder.load(builder.bitcast(boxed, _NDARRAY.as_pointer()))
    data, shape, strides = (builder.extract_value(fields, n) for n in (1, 3, 4))
    shape, strides = (
        [builder.load(cgutils.gep(builder, row, n)) for n in range(kind.ndim)] for row in (shape, strides)
    )
    array = CONTEXT.make_array(kind)(CONTEXT, builder)
    size = _WORD(CONTEXT.get_abi_sizeof(CONTEXT.get_data_type(kind.dtype)))
    data = builder.bitcast(data, array.data.type)
    CONTEXT.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()


class _List(types.Type):  # type: ignore[misc]
    """It arrives as a numpy array of objects, and can only be indexed."""

    def __init__(self, member: types.Array) -> None:
        self.member = member
        super().__init__(f"List({member})")


def _member(_context: object, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> ir.Value:
    data = builder.extract_value(builder.load(builder.bitcast(values[0], _NDARRAY.as_pointer())), 1)
    index = CONTEXT.cast(builder, values[1], signature.args[1], types.intp)
    boxed = builder.load(builder.gep(builder.bitcast(data, _BYTES.as_pointer()), [index]))
    return _unboxed(builder, signature.return_type, boxed)


register_model(_List)(models.OpaqueModel)
type_callable(operator.getitem)(lambda _: lambda a, index: a.member if isinstance(a, _List) else None)
lower_builtin(operator.getitem, _List, types.Integer)(_member)
simd_lowering.register()
