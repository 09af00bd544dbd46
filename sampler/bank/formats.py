"""Reading one bank file, with the reader that its extension calls for."""

import os
from dataclasses import replace
from importlib import import_module

from sampler.bank.installed import file_or_font
from sampler.bank.model import BankFile
from sampler.errors import SamplerError, unknown_message
from sampler.io.files import PathLike, check_path, reading

# Each extension has a folder, and a function in that folder's `reader.py`. A reader is imported when it is
# first needed.
READERS = {
    ".yaml": ("yaml", "read_yaml"),
    ".yml": ("yaml", "read_yaml"),
    ".sf2": ("soundfont", "read_soundfont"),
    ".sf3": ("soundfont", "read_soundfont"),
    ".sfz": ("sfz", "read_sfz"),
}


def read_bank_file(source: PathLike) -> BankFile:
    """Read a YAML, SoundFont or SFZ file. `source` is its path, or the name of an installed font."""
    if not isinstance(source, str | os.PathLike):
        raise SamplerError(f"a bank is a path, not {type(source).__name__}")
    check_path(source)
    path = file_or_font(source)
    if os.path.isdir(path):  # noqa: PTH112  Path.is_dir raises for a name that is too long
        raise SamplerError(f"{path}: this is a folder; `sampler bank new` makes a bank from one")
    with reading(path):
        if path.suffix.lower() not in READERS:
            raise SamplerError(f"{path}: {unknown_message('bank extension', path.suffix, READERS)}")
        folder, reader = READERS[path.suffix.lower()]
        bank_file: BankFile = getattr(import_module(f"sampler.bank.{folder}.reader"), reader)(path)
    return replace(bank_file, files=tuple(file.absolute() for file in bank_file.files))
