"""The `sampler shift` command, which changes a recording's pitch and keeps its length."""

import argparse
from pathlib import Path

from sampler.cli.arguments import add_recording
from sampler.cli.setting_flags import add_tsm_settings, given_settings
from sampler.tsm.settings import Tsm


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `sampler shift` to its parser."""
    add_recording(parser)
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add(
        "--semitones", type=float, metavar="N", help="how far to raise the pitch; a negative number lowers it"
    )
    add("--curve", type=Path, metavar="FILE", help="a time in seconds and its semitones on each line")
    parser.add_argument("--formants", action="store_true", help="keep the formants, and so the timbre")
    methods = "auto, ola, wsola, pv, pv-plain or hpss, with resampling; or wavelet or wavelet-plain"
    parser.add_argument("--method", default="auto", help=methods)
    add_tsm_settings(parser)


def run(args: argparse.Namespace) -> None:
    """Shift the pitch of the input file by an interval or along a curve, and write the result."""
    from sampler.cli.recording import Conversion
    from sampler.tsm.operations import shift
    from sampler.tsm.timemap import as_curve, read_curve

    job = Conversion(args.input, [args.output], args.bits, *filter(None, [args.curve]))
    curve = read_curve(args.curve) if args.curve else as_curve(args.semitones)
    with job.naming_input_in_errors():
        settings = given_settings(args, Tsm)
        result = shift(job.buffer, job.rate, curve, args.method, formants=args.formants, **settings)
    job.write({args.output: result})
