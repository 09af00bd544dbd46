"""The General MIDI bank that lies under every other: the built-in one, or one made from another font."""

from dataclasses import replace
from functools import cache
from pathlib import Path

from sampler.bank.formats import read_bank_file
from sampler.bank.model import BankFile
from sampler.errors import SamplerError
from sampler.io.files import YAML_SUFFIXES, PathLike
from sampler.midi import Patch


@cache
def default_bank_file() -> BankFile:
    """Return the built-in General MIDI bank, which each process reads once.

    A wheel carries its YAML file inside this package. A checkout keeps it in instruments/.
    """
    packaged = Path(__file__).with_name("gm.yaml")
    return read_bank_file(
        packaged if packaged.exists() else Path(__file__).parents[2] / "instruments" / "gm.yaml"
    )


def general_midi_from(font: PathLike) -> BankFile:
    """Return a General MIDI bank that plays from `font`, which is a path or the name of an installed font.

    Each preset gets the name and the TSM method of its family in the built-in bank. The built-in bank plays
    the programs that the font lacks.
    """
    built_in, own = default_bank_file(), read_bank_file(font)
    if own.path is None or own.path.suffix.lower() in (*YAML_SUFFIXES, ".sfz"):
        raise SamplerError(f"{font}: the default must be a General MIDI font; give other banks with --bank")
    patches = {}
    for patch, preset in own.patches.items():
        family = built_in.patches[Patch(drums=True) if patch.drums else Patch(patch.program)]
        patches[patch] = replace(preset, name=family.name, tsm=family.tsm, fit=family.fit)
    patches |= {patch: instrument for patch, instrument in built_in.patches.items() if not own.find(patch)}
    files = (*own.files, *built_in.files)
    return replace(own, instruments=tuple(patches.values()), patches=patches, catch_all={}, files=files)


def font_name(general_midi: BankFile) -> str:
    """Return the name of the font that a General MIDI bank plays from, such as "TimGM6mb"."""
    return next(path.stem for path in general_midi.files if path.suffix.lower() not in YAML_SUFFIXES)
