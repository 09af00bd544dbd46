"""Reading one bank file, with the reader that its extension calls for."""

import os
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from sampler.bank.installed import FONT_SUFFIXES, file_or_font
from sampler.bank.model import BankFile
from sampler.errors import SamplerError, unknown_message
from sampler.io.files import PathLike, check_path, reading

# Each extension has a module in this package, and a function in that module. A reader is imported when it is
# first needed.
READERS = {
    ".yaml": ("yaml.reader", "read_yaml"),
    ".yml": ("yaml.reader", "read_yaml"),
    **dict.fromkeys(FONT_SUFFIXES, ("formats", "read_font")),
    ".sfz": ("sfz.reader", "read_sfz"),
}
# The same for fonts, by their RIFF type.
_FONT_READERS = {b"sfbk": ("soundfont.reader", "read_soundfont"), b"DLS ": ("dls.reader", "read_dls")}


def read_bank_file(source: PathLike) -> BankFile:
    """Read a YAML, SoundFont, DLS or SFZ file. `source` is its path, or the name of an installed font."""
    if not isinstance(source, str | os.PathLike):
        hint = "; Bank.from_dict reads a mapping" * isinstance(source, dict)
        raise SamplerError(f"a bank is a path, not {type(source).__name__}{hint}")
    check_path(source)
    path = file_or_font(source)
    if os.path.isdir(path):  # noqa: PTH112  Path.is_dir raises for a name that is too long
        raise SamplerError(f"{path}: this is a folder; `sampler bank new` makes a bank from one")
    with reading(path):
        if path.suffix.lower() not in READERS:
            raise SamplerError(f"{path}: {unknown_message('bank extension', path.suffix, READERS)}")
        bank_file = _call_reader(*READERS[path.suffix.lower()], path)
    return replace(bank_file, files=tuple(file.absolute() for file in bank_file.files))


def read_font(source: Path | bytes, name: str = "") -> BankFile:
    """Read a SoundFont or a DLS bank from a file or from bytes. Its contents tell which of the two it is.

    Messages call the font `name`, or its path if that is empty.
    """
    if isinstance(source, bytes):
        head, name = source[:12], name or "font data"
    else:
        with reading(source), source.open("rb") as file:
            head, name = file.read(12), name or str(source)
    if head[:4] != b"RIFF" or head[8:] not in _FONT_READERS:
        raise SamplerError(f"{name}: not a SoundFont or a DLS bank")
    return _call_reader(*_FONT_READERS[head[8:]], source, name)


def _call_reader(module: str, function: str, *arguments: object) -> BankFile:
    bank_file: BankFile = getattr(import_module(f"sampler.bank.{module}"), function)(*arguments)
    return bank_file
