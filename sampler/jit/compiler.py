"""Compiling a kernel to an object file: numba translates it, and LLVM optimises the whole once."""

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

from sampler.jit import simd_lowering
from sampler.jit.machine import target_machine
from sampler.jit.source import KernelSource, Signature
from sampler.jit.translation import CONTEXT, translate

_INT64, _DOUBLE, _POINTER = ir.IntType(64), ir.DoubleType(), ir.IntType(8).as_pointer()
# numpy's C interface: an array object holds its data, dimensions, shape and strides after Python's header.
_NDARRAY = ir.LiteralStructType(
    [ir.ArrayType(ir.IntType(8), object.__basicsize__), _POINTER, ir.IntType(32), *[_INT64.as_pointer()] * 2]
)


def compile_kernel(kernel: KernelSource, signature: Signature, name: str) -> bytes:
    """Return an object file that holds the kernel and all that it calls, and exports only `name`."""
    with global_compiler_lock:
        result, texts = translate(kernel, tuple(map(_numba_type, signature)))
        machine, (module, *others) = target_machine(), map(_parse, texts)
        for other in (*others, _parse(str(_entry_point(result, name, module)))):
            module.link_in(other)
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name != name:
                value.linkage = "internal"
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        builder = llvm.create_pass_builder(machine, tuning)
        builder.getModulePassManager().run(module, builder)
        return bytes(machine.emit_object(module))


def _parse(text: str) -> llvm.ModuleRef:
    """Parse LLVM assembly, and replace calls of C's square roots by LLVM's own.

    C's set errno, which rules out vector instructions.
    """
    return llvm.parse_assembly(
        text.replace("@sqrt(", "@llvm.sqrt.f64(").replace("@sqrtf(", "@llvm.sqrt.f32(")
    )


def _numba_type(kind: Any) -> types.Type:
    """Return the numba type for one kernel argument's signature: a number, array, list or named tuple."""
    if kind in (int, float):
        return types.int64 if kind is int else types.float64
    if kind[0] is list:
        return _ArrayList(_numba_type(kind[1]))
    if isinstance(kind[0], type):
        return types.BaseTuple.from_types([*map(_numba_type, kind[1])], kind[0])
    dtype, dimensions, contiguous = kind
    return types.Array(numba.from_dtype(dtype), dimensions, "C" if contiguous else "A")


def _entry_point(result: Any, name: str, kernel_module: llvm.ModuleRef) -> ir.Module:
    """Build the C function through which Python calls a kernel: `failed = name(results, *arguments)`.

    The arguments are flattened, and an array is passed as its Python object. What the kernel returns is
    stored in `results`, as doubles.
    """
    module, kinds, returned = ir.Module(), result.signature.args, result.signature.return_type
    module.triple, module.data_layout = kernel_module.triple, kernel_module.data_layout
    c_types = [{types.int64: _INT64, types.float64: _DOUBLE}.get(kind, _POINTER) for kind in _flatten(kinds)]
    entry = ir.Function(module, ir.FunctionType(ir.IntType(32), [_DOUBLE.as_pointer(), *c_types]), name)
    builder, (results, *flat) = ir.IRBuilder(entry.append_basic_block()), entry.args
    arguments = [_rebuild_argument(builder, kind, lambda: flat.pop(0)) for kind in kinds]
    convention = CONTEXT.call_conv
    callee = ir.Function(module, convention.get_function_type(returned, kinds), result.fndesc.llvm_func_name)
    status, value = convention.call_function(builder, callee, returned, kinds, arguments)
    several = isinstance(returned, types.BaseTuple)
    for n, kind in enumerate(returned if several else [returned] * (returned != types.none)):
        number = builder.extract_value(value, n) if several else value
        builder.store(CONTEXT.cast(builder, number, kind, types.float64), builder.gep(results, [_INT64(n)]))
    builder.ret(builder.zext(status.is_error, ir.IntType(32)))
    return module


def _flatten(kinds: Any) -> Iterator[types.Type]:
    for kind in kinds:
        yield from _flatten(kind) if isinstance(kind, types.BaseTuple) else [kind]


def _rebuild_argument(builder: ir.IRBuilder, kind: types.Type, take_next: Callable[[], ir.Value]) -> ir.Value:
    """Emit LLVM code that rebuilds one kernel argument, such as a tuple or array, from flat C arguments."""
    if isinstance(kind, types.BaseTuple):
        members = [_rebuild_argument(builder, member, take_next) for member in kind]
        return CONTEXT.make_tuple(builder, kind, members)
    return _unbox_array(builder, kind, take_next()) if isinstance(kind, types.Array) else take_next()


def _unbox_array(builder: ir.IRBuilder, kind: types.Array, python_object: ir.Value) -> ir.Value:
    """Build numba's description of an array from a pointer to the numpy object."""
    fields = builder.load(builder.bitcast(python_object, _NDARRAY.as_pointer()))
    data, shape, strides = (builder.extract_value(fields, n) for n in (1, 3, 4))
    shape, strides = (
        [builder.load(cgutils.gep(builder, row, n)) for n in range(kind.ndim)] for row in (shape, strides)
    )
    array = CONTEXT.make_array(kind)(CONTEXT, builder)
    size = _INT64(CONTEXT.get_abi_sizeof(CONTEXT.get_data_type(kind.dtype)))
    data = builder.bitcast(data, array.data.type)
    CONTEXT.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
    return array._getvalue()


class _ArrayList(types.Type):  # type: ignore[misc]
    """numba's type for a list of arrays. It arrives as a numpy array of objects, and can only be indexed."""

    def __init__(self, member: types.Array) -> None:
        self.member = member
        super().__init__(f"List({member})")


def _list_item(_context: object, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> ir.Value:
    data = builder.extract_value(builder.load(builder.bitcast(values[0], _NDARRAY.as_pointer())), 1)
    index = CONTEXT.cast(builder, values[1], signature.args[1], types.intp)
    python_object = builder.load(builder.gep(builder.bitcast(data, _POINTER.as_pointer()), [index]))
    return _unbox_array(builder, signature.return_type, python_object)


register_model(_ArrayList)(models.OpaqueModel)
type_callable(operator.getitem)(lambda _: lambda a, index: a.member if isinstance(a, _ArrayList) else None)
lower_builtin(operator.getitem, _ArrayList, types.Integer)(_list_item)
simd_lowering.register()
