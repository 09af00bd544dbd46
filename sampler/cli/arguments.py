"""The command-line arguments that several commands share, and the expansion of wildcards in arguments."""

import argparse
import glob
from collections.abc import Iterable
from pathlib import Path


def expand_wildcards(words: Iterable[str]) -> list[str]:
    """Replace each word that has `*` or `?` by the paths that it matches, which Windows's shells do not do.

    A word that matches nothing is kept. Square brackets stand for themselves, as is usual on Windows.
    """
    expanded = []
    for word in words:
        is_pattern = "*" in word or "?" in word
        matches = sorted(glob.glob(word.replace("[", "[[]"))) if is_pattern else []  # noqa: PTH207
        # A file's name must not be taken for an option.
        expanded += [f"./{path}" if path.startswith("-") else path for path in matches] or [word]
    return expanded


def add_bank(parser: argparse.ArgumentParser) -> None:
    """Add the `--bank` option, which may be given several times."""
    text = "a YAML, SF2, SF3, DLS or SFZ bank, or a font's name; a later one wins, all over General MIDI"
    parser.add_argument("--bank", action="append", default=[], type=Path, help=text)


def add_bits(group: "argparse._ActionsContainer", default: str | None) -> None:
    """Add the `--bits` option for the output's bit depth. A `default` of None means the input's depth."""
    text = f"the bit depth ({default or 'that of the input'})"
    group.add_argument("--bits", choices=("16", "24", "float"), type=str.lower, default=default, help=text)


def add_recording(parser: argparse.ArgumentParser, output: str = "OUT") -> None:
    """Add the input file, `--output` and `--bits` of a command that processes one recording.

    `output` is "OUT" if the command writes a file, and "DIR" if it writes to a folder.
    """
    parser.add_argument("input", type=Path, metavar="IN", help="an audio file")
    text = "a .wav, .flac, .ogg, .mp3, .opus or .m4a file" if output == "OUT" else "the folder to write to"
    parser.add_argument("-o", "--output", required=True, metavar=output, help=text)
    add_bits(parser, None)
