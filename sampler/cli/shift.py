import argparse
from pathlib import Path

from sampler.cli.arguments import TSM_SETTINGS, add_recording, add_tsm_settings, given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--semitones", type=float, metavar="N", help="up, or down if negative")
    add("--curve", type=Path, metavar="FILE", help="a time in seconds and its semitones on each line")
    parser.add_argument("--formants", action="store_true", help="keep the timbre, and so a voice's size")
    methods = "auto, ola, wsola, pv, pv-plain or hpss, with resampling; or wavelet or wavelet-plain"
    parser.add_argument("--method", default="auto", help=methods)
    add_tsm_settings(parser)


def run(args: argparse.Namespace) -> None:
    from sampler.cli.recording import Conversion
    from sampler.tsm.operations import shift
    from sampler.tsm.timemap import as_curve, read_curve

    job = Conversion(args.input, [args.output], args.bits, *filter(None, [args.curve]))
    curve = read_curve(args.curve) if args.curve else as_curve(args.semitones)
    with job.naming_it():
        settings = given(args, *TSM_SETTINGS)
        result = shift(job.buffer, job.rate, curve, args.method, formants=args.formants, **settings)
    job.write({args.output: result})
