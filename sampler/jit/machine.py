"""The processor that kernels are compiled for, and loading their machine code into this process."""

import os
from contextlib import suppress
from functools import cache

import llvmlite.binding as llvm

from sampler.jit.symbols import undefined_symbols


def description() -> str:
    """Return text that differs between processors that cannot share machine code."""
    return " ".join(_processor())


def target_machine() -> llvm.TargetMachine:
    """Return LLVM's code generator for this processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")  # as numba chooses them
    return target.create_target_machine(*_processor(), opt=3, reloc=relocation, jit=True)


def missing_symbols(object_file: bytes) -> list[str]:
    """Return the external functions that an object file calls and that this process does not have."""
    _engine()  # Creating it makes the process's own symbols visible to LLVM.
    return [name for name in undefined_symbols(object_file) if not llvm.address_of_symbol(name)]


def load(object_file: bytes, name: str) -> int:
    """Link an object file into this process, and return the address of its function `name`."""
    if missing := missing_symbols(object_file):  # LLVM would end the whole process.
        raise LookupError(f"this system has no {', '.join(missing)}")
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    if not (address := int(engine.get_function_address(name))):
        raise LookupError(f"the object file has no {name}")
    return address


@cache
def _processor() -> tuple[str, str]:
    """Return the processor's name and its features, as LLVM writes them.

    numba's environment variables choose another processor, for code that several machines can share.
    """
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    with suppress(RuntimeError):
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return llvm.get_host_cpu_name(), ""


@cache
def _engine() -> llvm.ExecutionEngine:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
