"""The kernel cache: compiled kernels as files on disk."""

import os
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import numpy as np

from sampler.jit.source import Signature, is_set

_PACKAGE = Path(__file__).parents[1]


class CacheEntry:
    """The file that holds one kernel, compiled for one signature and one kind of processor.

    It is a four-byte checksum, then an object file. The checksum also covers the kernel's source code. So a
    stale or damaged file, or a full disk, costs one compilation and nothing more.
    """

    def __init__(self, function: Callable[..., object], signature: Signature, processor: str) -> None:
        python = sys.version_info[:2], object.__basicsize__
        variant = f"{_as_text(signature)} {processor} {python} {is_set('NUMBA_BOUNDSCHECK')}"
        self.name = f"{function.__module__}.{function.__name__}-{zlib.crc32(variant.encode()):08x}"
        self._source_hash = source_hash(function.__module__)

    def _checksum(self, object_file: bytes) -> bytes:
        return zlib.crc32(object_file, self._source_hash).to_bytes(4)

    def read(self) -> bytes | None:
        """Return a kernel's cached machine code as an object file, or None if there is no valid one."""
        for folder in _folders():
            with suppress(OSError):
                data = (folder / f"{self.name}.kernel").read_bytes()
                if data[:4] == self._checksum(data[4:]):
                    return data[4:]
        return None

    def write(self, object_file: bytes) -> None:
        """Save a kernel's compiled object file, with a checksum, in the disk cache.

        A failure to write it is ignored.
        """
        if folder := writable_folder():
            with suppress(OSError):
                (folder / f"{self.name}.kernel").write_bytes(self._checksum(object_file) + object_file)


def _as_text(signature: object) -> str:
    if isinstance(signature, tuple):
        return f"({' '.join(map(_as_text, signature))})"
    return signature.str if isinstance(signature, np.dtype) else str(signature)


def source_patterns(module: str) -> list[str]:
    """Return glob patterns for the package's files that can become part of a module's kernels."""
    own_folder = "/".join([*module.split(".")[1:-1], "*.py"])
    patterns = ["jit/*.py", "dsp/*.py", "analysis/*.py", "midi.py", own_folder]
    return patterns + ["engine/voice/*.py", "bank/params.py"] * module.startswith("sampler.engine")


@cache
def source_hash(module: str) -> int:
    """Return a checksum that changes whenever a module's kernels have to be compiled again."""
    return zlib.crc32(repr([llvmlite.__version__, *map(_checksums, source_patterns(module))]).encode())


@cache
def _checksums(pattern: str) -> list[int]:
    return [zlib.crc32(file.read_bytes()) for file in sorted(_PACKAGE.glob(pattern))]


def _folders() -> list[Path]:
    """Return the cache folders in order of preference: inside the package, then the user's own."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "sampler")]
    folders = [_PACKAGE / "__pycache__"]
    with suppress(RuntimeError):  # The user may have no home folder.
        usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
        own = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME") or usual
        folders.append(Path(own, "sampler").expanduser())
    return folders


def writable_folder() -> Path | None:
    """Return the first cache folder that can be written to, or None. The folder is created if necessary."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None
