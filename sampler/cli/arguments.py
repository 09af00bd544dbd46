"""Arguments that several commands share."""

import argparse
from pathlib import Path
from typing import Any

TSM_SETTINGS = ("frame_ms", "window", "overlap", "tolerance_ms", "transients")


def add_bank(parser: argparse.ArgumentParser) -> None:
    text = "a YAML, SF2, SF3 or SFZ bank; a later one wins, and General MIDI lies under them all"
    parser.add_argument("--bank", action="append", default=[], type=Path, help=text)


def add_bits(group: "argparse._ActionsContainer", default: str | None) -> None:
    text = f"the bit depth ({default or 'that of the input'})"
    group.add_argument("--bits", choices=("16", "24", "float"), type=str.lower, default=default, help=text)


def add_recording(parser: argparse.ArgumentParser, output: str = "OUT") -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="an audio file")
    text = "a .wav, .flac, .ogg or .mp3 file" if output == "OUT" else "the folder to write to"
    parser.add_argument("-o", "--output", required=True, metavar=output, help=text)
    add_bits(parser, None)


def add_tsm_settings(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "TSM settings", "Each is chosen for the material unless given."
    ).add_argument
    add("--frame-ms", type=float, metavar="MS", help="the length of a frame")
    add("--window", metavar="NAME", help="hann, hamming or blackman")
    add("--overlap", type=float, metavar="SHARE", help="of one frame with the next, from 0 to 0.95")
    add("--tolerance-ms", type=float, metavar="MS", help="how far wsola may move a frame")
    add("--transients", action=argparse.BooleanOptionalAction, help="let onsets pass through unstretched")


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
