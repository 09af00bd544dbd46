"""Reading YAML, SoundFont and SFZ files into banks."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path

from sampler.bank.installed import file_or_font
from sampler.bank.model import Bank, BankFile, Instrument, Zone
from sampler.errors import SamplerError, unknown_message
from sampler.io.files import PathLike, check_path, reading

__all__ = ["Bank", "BankFile", "Instrument", "Zone", "load_bank"]

# Each is imported when first needed.
READERS = {
    ".yaml": ("yaml", "read_yaml"),
    ".yml": ("yaml", "read_yaml"),
    ".sf2": ("soundfont", "read_soundfont"),
    ".sf3": ("soundfont", "read_soundfont"),
    ".sfz": ("sfz", "read_sfz"),
}

BankLike = PathLike | Bank | Sequence[PathLike | Bank] | None


def load_bank(*paths: PathLike | Bank) -> Bank:
    """Stack bank files, or banks, over the default General MIDI bank. A later one wins."""
    stacks = (path.layers[1:] if isinstance(path, Bank) else [read_bank_file(path)] for path in paths)
    return Bank((default_bank_file(), *(layer for stack in stacks for layer in stack)))


def as_bank(bank: BankLike) -> Bank:
    if isinstance(bank, Bank):
        return bank
    if bank is None:
        return load_bank()
    return (
        load_bank(*bank)
        if isinstance(bank, Sequence) and not isinstance(bank, str | bytes)
        else load_bank(bank)
    )


def read_bank_file(source: PathLike) -> BankFile:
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
        layer: BankFile = getattr(import_module(f"sampler.bank.{folder}.reader"), reader)(path)
    return replace(layer, files=tuple(file.absolute() for file in layer.files))


@cache
def default_bank_file() -> BankFile:
    """A wheel carries the bank inside this package; a checkout keeps it in instruments/."""
    packaged = Path(__file__).with_name("gm.yaml")
    return read_bank_file(
        packaged if packaged.exists() else Path(__file__).parents[2] / "instruments" / "gm.yaml"
    )
