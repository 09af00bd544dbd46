"""Arguments that several commands share."""

import argparse
from pathlib import Path
from typing import Any

TSM_SETTINGS = (
    "frame_ms",
    "window",
    "overlap",
    "tolerance_ms",
    "transients",
    "voice",
    "iterations",
    "filter",
    "mask",
    "filter_length",
)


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
    add("--voice", action=argparse.BooleanOptionalAction, help="let pv keep the waveform of a lone voice")
    add("--iterations", type=int, metavar="N", help="passes that restore the spectrum after pv (1)")
    add_separation(parser.add_argument_group("hpss settings"))


def add_separation(group: "argparse._ActionsContainer") -> None:
    add = group.add_argument
    add("--filter", choices=("median", "mean"), type=str.lower, help="what smooths the spectrogram (median)")
    add("--mask", choices=("soft", "binary"), type=str.lower, help="how a bin is shared out (soft)")
    add("--filter-length", type=int, metavar="N", help="an odd number of frames, and of bins (17)")


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
