"""The actions of `sampler bank` that list, download and choose fonts, and the user's choice of default font.

Only the commands follow that choice. Python calls sound the same on every machine.
"""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from sampler.cli.console import print_message, print_result, print_table, progress_bar
from sampler.errors import SamplerError, counted, log
from sampler.io.writing import make_folder, replacing, writing

if TYPE_CHECKING:
    from sampler.bank import BankLike

_CHOICE = "default-font.txt"  # in the user's settings folder; it holds the font's path
_HINTED = "font-hint-shown"  # an empty file beside it
_ENCODING = {"encoding": "utf-8", "errors": "surrogateescape"}


def _settings_folder() -> Path:
    from platformdirs import user_config_path

    return user_config_path("sampler", appauthor=False)


def _chosen_font() -> Path | None:
    """Return the path of the font that `sampler bank default` chose, or None if there is no choice."""
    with suppress(OSError):
        if text := (_settings_folder() / _CHOICE).read_text(**_ENCODING).strip():
            return Path(text)
    return None


def banks_for_command(paths: Sequence[Path]) -> "BankLike":
    """Return the banks that a command plays: those of `--bank`, over any default font of the user's."""
    if (font := _chosen_font()) is None:
        return paths
    from sampler.bank import load_bank

    try:
        general_midi = load_bank(font=font)
    except SamplerError as error:
        raise SamplerError(
            f"{error}; it is the default font, and `sampler bank default --reset` undoes that"
        ) from None
    return load_bank(general_midi, *paths)


def mention_better_font() -> None:
    """Say, once on each machine, that a better font than the built-in one can be downloaded."""
    with suppress(OSError):  # Where the note cannot be kept, it is better never said than said every time.
        if _chosen_font() is None:
            _settings_folder().mkdir(parents=True, exist_ok=True)
            (_settings_folder() / _HINTED).touch(exist_ok=False)
            print_message(
                "for a better sound than this small font, run `sampler bank get musescore --default` (40 MB)"
            )


def list_fonts(_: argparse.Namespace) -> None:
    """Print the installed fonts."""
    from sampler.bank.installed import installed_fonts

    if fonts := installed_fonts():
        rows = [(name, f"{path.stat().st_size / 2**20:.0f}", path) for name, path in fonts.items()]
        print_table(("name", "MB", "file"), rows)
    else:
        print_message(
            "no font is installed; `sampler bank get` downloads one, and SAMPLER_FONTS names more folders"
        )


def download_font(args: argparse.Namespace) -> None:
    """Download a font and show its licence, or without a name list the fonts that can be downloaded."""
    from sampler.bank.catalogue import KNOWN_FONTS, get_font

    if args.name is None:
        rows = [
            (name, known.title, known.megabytes, known.licence, "yes" if known.font.path.is_file() else "no")
            for name, known in KNOWN_FONTS.items()
        ]
        print_table(("name", "font", "MB", "licence", "downloaded"), rows)
        return
    with progress_bar("downloading") as progress:
        path = get_font(args.name, args.sha256, progress=progress)
    if known := KNOWN_FONTS.get(args.name.strip().lower()):
        for line in known.licence_text.path.read_text("utf-8", "replace").splitlines():
            print_result(line)
        print_message(f"{known.title} is under the {known.licence} licence, which is kept beside it")
    print_message(
        f"{path}: ready" + f"; `sampler bank default {path.stem}` makes it the default" * (not args.default)
    )
    if args.default:
        _choose(path)


def choose_default(args: argparse.Namespace) -> None:
    """Choose the font from which the commands play General MIDI, undo that choice, or print it."""
    from sampler.bank.default import default_bank_file, font_name

    if args.font:
        _choose(args.font)
        return
    if args.reset:
        with writing(_settings_folder() / _CHOICE):
            (_settings_folder() / _CHOICE).unlink(missing_ok=True)
    font = _chosen_font()
    print_result(f"{font.stem} ({font})" if font else f"{font_name(default_bank_file())} (built in)")


def _choose(font: Path | str) -> None:
    """Check that a font can be read, and store it as the default."""
    from sampler.bank.default import default_bank_file, font_name, general_midi_from

    bank_file = general_midi_from(font)
    if lacking := len(set(bank_file.instruments) & set(default_bank_file().instruments)):
        log.warning(
            f"{font}: lacks {counted(lacking, 'sound')} of General MIDI, which the built-in font will play"
        )
    with replacing(make_folder(_settings_folder()) / _CHOICE, ours=True) as temporary:
        temporary.write_text(f"{bank_file.files[0]}\n", **_ENCODING)
    print_message(f"General MIDI now plays from {font_name(bank_file)}")
