import argparse

import sampler
from sampler.cli.arguments import TSM_SETTINGS, add_recording, add_tsm_settings, given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument("--semitones", type=float, required=True, metavar="N", help="up, or down if negative")
    methods = "auto, ola, wsola, pv, pv-plain or hpss after resampling; or wavelet or wavelet-plain"
    parser.add_argument("--method", default="auto", help=methods)
    add_tsm_settings(parser)


def run(args: argparse.Namespace) -> None:
    from sampler.cli.recording import Conversion

    job = Conversion(args.input, [args.output], args.bits)
    with job.naming_it():
        result = sampler.shift(job.audio, job.rate, args.semitones, args.method, **given(args, *TSM_SETTINGS))
    job.write({args.output: result})
