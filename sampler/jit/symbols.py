"""Listing the external functions that an object file calls.

They are read from the file's symbol table, because LLVM adds calls that its input does not name: `exp2` for
a power of two, `sincos` for a sine with its cosine, `memset` for a loop that clears an array. llvmlite writes
Mach-O on macOS, and ELF on Linux and Windows.
"""

import struct
from collections.abc import Iterator

_ELF_MAGIC = b"\x7fELF\x02\x01"  # 64 bits, little-endian
_MACH_O_MAGIC = b"\xcf\xfa\xed\xfe"
_SHT_SYMTAB = _LC_SYMTAB = 2
_MADE_BY_THE_LINKER = {"", "_GLOBAL_OFFSET_TABLE_"}


def undefined_symbols(object_file: bytes) -> list[str]:
    """Return the C names of the symbols that a 64-bit ELF or Mach-O object file uses but does not define."""
    if not object_file.startswith((_ELF_MAGIC, _MACH_O_MAGIC)):
        raise ValueError("the object file is neither 64-bit ELF nor Mach-O")
    offsets = (_elf_names if object_file.startswith(_ELF_MAGIC) else _mach_o_names)(object_file)
    names = {object_file[at : object_file.index(0, at)].decode() for at in offsets}
    return sorted(names - _MADE_BY_THE_LINKER)


def _elf_names(data: bytes) -> Iterator[int]:
    """Yield the file offset of the name of each undefined symbol in an ELF file."""
    table, count = struct.unpack_from("<40xQ12xH", data)
    sections = list(struct.iter_unpack("<4xI16xQQI20x", data[table : table + 64 * count]))
    for kind, start, size, names_section in sections:
        if kind == _SHT_SYMTAB:
            for name, section in struct.iter_unpack("<I2xH16x", data[start : start + size]):
                if section == 0:
                    yield sections[names_section][1] + name


def _mach_o_names(data: bytes) -> Iterator[int]:
    """Yield the file offset of the name of each undefined symbol in a Mach-O file."""
    (commands,), at = struct.unpack_from("<16xI", data), 32
    for _ in range(commands):
        command, size = struct.unpack_from("<II", data, at)
        if command == _LC_SYMTAB:
            start, count, names = struct.unpack_from("<III", data, at + 8)
            for name, section in struct.iter_unpack("<IxB10x", data[start : start + 16 * count]):
                if section == 0:
                    yield names + name + 1  # Mach-O puts an underscore before each C name.
        at += size
