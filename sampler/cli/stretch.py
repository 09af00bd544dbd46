"""The `sampler stretch` command, which changes a recording's length and keeps its pitch."""

import argparse
from pathlib import Path

import sampler
from sampler.cli.arguments import add_recording
from sampler.cli.setting_flags import add_tsm_settings, given_settings
from sampler.tsm.settings import Tsm, as_tsm


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `sampler stretch` to its parser."""
    add_recording(parser)
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--factor", type=float, metavar="F", help="the new length divided by the old")
    add("--duration", type=float, metavar="S", help="the new length in seconds")
    add("--map", type=Path, metavar="FILE", help="an input time and an output time, in seconds, on each line")
    parser.add_argument("--loop", action="store_true", help="the input is a loop; join its ends smoothly")
    parser.add_argument(
        "--tsm", default="auto", metavar="METHOD", help="auto, ola, wsola, pv, pv-plain or hpss"
    )
    add_tsm_settings(parser)


def run(args: argparse.Namespace) -> None:
    """Stretch the input file by a factor, to a duration or along a time map, and write the result."""
    from sampler.cli.recording import Conversion
    from sampler.tsm.operations import stretch

    job = Conversion(args.input, [args.output], args.bits, *filter(None, [args.map]))
    factor = sampler.TimeMap.read(args.map) if args.map else args.factor
    with job.naming_input_in_errors():
        if args.duration is not None:
            if not job.buffer.frames:
                raise sampler.SamplerError("holds no audio to give a duration")
            factor = args.duration * job.rate / job.buffer.frames
        tsm = as_tsm(args.tsm, **given_settings(args, Tsm))
        result = stretch(job.buffer, job.rate, factor, tsm, loop=args.loop)
    job.write({args.output: result})
