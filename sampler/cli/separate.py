"""The `sampler separate` command, which splits a recording into its harmonic and percussive parts."""

import argparse
import math
from pathlib import Path

from sampler.cli.arguments import add_recording
from sampler.cli.setting_flags import SEPARATION_SETTINGS, add_settings, given_settings
from sampler.errors import check_range
from sampler.io.writing import make_folder
from sampler.tsm.settings import SEPARATION_FRAME_MS, Tsm, as_tsm


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `sampler separate` to its parser."""
    add_recording(parser, "DIR")
    add_settings(parser, Tsm, SEPARATION_SETTINGS)
    add = parser.add_argument
    text = f"the frame length; a longer one makes more of the sound percussive ({SEPARATION_FRAME_MS:g})"
    add("--frame-ms", type=float, metavar="MS", help=text)
    for part in ("harmonic", "percussive"):
        add(
            f"--{part}-db",
            type=float,
            metavar="DB",
            help=f"write remix.wav, with this gain on the {part} part",
        )


def run(args: argparse.Namespace) -> None:
    """Separate the input file, and write its two parts, or a remix of them if a gain is given."""
    from sampler.cli.recording import Conversion
    from sampler.io.audio import open_audio
    from sampler.io.formats import FORMATS
    from sampler.tsm.operations import separate

    gains_db = [args.harmonic_db or 0, args.percussive_db or 0]
    for gain_db in gains_db:  # A gain of -inf removes its part.
        check_range("a part's gain in dB", gain_db, -math.inf, 60)
    settings = given_settings(args, Tsm)
    with open_audio(args.input):  # A bad input or setting must fail before the output folder is made.
        as_tsm("hpss", **settings)
    remix = Path(args.output) if Path(args.output).suffix.lower() in FORMATS else None
    if args.harmonic_db is not None or args.percussive_db is not None:
        outputs = [remix or make_folder(args.output) / "remix.wav"]
    else:
        outputs = [make_folder(args.output) / f"{part}.wav" for part in ("harmonic", "percussive")]
    job = Conversion(args.input, outputs, args.bits)
    with job.naming_input_in_errors():
        parts = list(separate(job.buffer, job.rate, **settings))
    if len(outputs) == 1:
        parts = [parts[0].times(10 ** (gains_db[0] / 20)).plus(parts[1], 10 ** (gains_db[1] / 20))]
    job.write(dict(zip(outputs, parts, strict=True)))
