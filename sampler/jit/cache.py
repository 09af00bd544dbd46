"""A kernel's machine code, on disk and in this process."""

import os
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from sampler.jit import Kinds

_PACKAGE = Path(__file__).parents[1]


class Code:
    """Its file is a checksum, a line of the outside functions that it calls, and an object file. One that is
    stale or damaged, or a full disk, costs a compilation and nothing more."""

    def __init__(self, function: Callable[..., object], kinds: Kinds) -> None:
        variant = (
            f"{_spelled(kinds)} {_processor()} {sys.version_info[:2]} {object.__basicsize__} {checked()}"
        )
        self.name = f"{function.__module__}.{function.__name__}-{zlib.crc32(variant.encode()):08x}"
        self._stamp, self._body = _stamp(function.__module__), b""

    @property
    def can_be_kept(self) -> bool:
        return _writable_folder() is not None

    def _checksum(self) -> bytes:
        return zlib.crc32(self._body, self._stamp).to_bytes(4)

    def read(self) -> bool:
        for folder in _folders():
            with suppress(OSError):
                data = (folder / f"{self.name}.kernel").read_bytes()
                self._body = data[4:]
                if data[:4] == self._checksum():
                    return True
        return False

    def write(self, calls: list[str], object_file: bytes) -> None:
        self._body = " ".join(calls).encode() + b"\n" + object_file
        if folder := _writable_folder():
            with suppress(OSError):
                (folder / f"{self.name}.kernel").write_bytes(self._checksum() + self._body)

    def address(self) -> int:
        calls, _, object_file = self._body.partition(b"\n")
        engine = _engine()
        if not all(map(llvm.address_of_symbol, calls.decode().split())):
            import_module("sampler.jit.compiler")  # numba supplies what this system's C library lacks
        engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
        engine.finalize_object()
        return int(engine.get_function_address(self.name))


def checked() -> bool:
    return os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")


def target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(*_processor(), opt=3, reloc=relocation, jit=True)


@cache
def _processor() -> tuple[str, str]:
    """Its name and its features. numba's variables choose another, for code that other machines can share."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    with suppress(RuntimeError):
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return llvm.get_host_cpu_name(), ""


@cache
def _engine() -> llvm.ExecutionEngine:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


def _spelled(kind: object) -> str:
    if isinstance(kind, tuple):
        return f"({' '.join(map(_spelled, kind))})"
    return kind.str if isinstance(kind, np.dtype) else str(kind)


@cache
def _stamp(module: str) -> int:
    """A checksum of the source that can be part of a module's kernels."""
    patterns = ["dsp/*.py", "jit/*.py", "midi.py", "/".join([*module.split(".")[1:-1], "*.py"])]
    patterns += ["engine/voice/*.py", "bank/params.py"] * module.startswith("sampler.engine")
    return zlib.crc32(repr([llvmlite.__version__, *map(_checksums, patterns)]).encode())


@cache
def _checksums(pattern: str) -> list[int]:
    return [zlib.crc32(file.read_bytes()) for file in sorted(_PACKAGE.glob(pattern))]


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "sampler")]
    folders = [_PACKAGE / "__pycache__"]
    with suppress(RuntimeError):  # there may be no home
        usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
        own = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME") or usual
        folders.append(Path(own, "sampler").expanduser())
    return folders


def _writable_folder() -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None
