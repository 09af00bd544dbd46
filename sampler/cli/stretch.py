import argparse
from pathlib import Path

import sampler
from sampler.cli.arguments import TSM_SETTINGS, add_recording, add_tsm_settings, given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--factor", type=float, metavar="F", help="above 1 lengthens")
    add("--duration", type=float, metavar="S", help="the new length in seconds")
    add("--map", type=Path, metavar="FILE", help="an input time and an output time, in seconds, on each line")
    parser.add_argument("--loop", action="store_true", help="the input is a loop; keep its seam smooth")
    parser.add_argument(
        "--tsm", default="auto", metavar="METHOD", help="auto, ola, wsola, pv, pv-plain or hpss"
    )
    add_tsm_settings(parser)


def run(args: argparse.Namespace) -> None:
    from sampler.cli.recording import Conversion
    from sampler.tsm.operations import stretch
    from sampler.tsm.settings import as_tsm

    job = Conversion(args.input, [args.output], args.bits, *filter(None, [args.map]))
    factor = sampler.TimeMap.read(args.map) if args.map else args.factor
    with job.naming_it():
        if args.duration is not None:
            if not job.buffer.frames:
                raise sampler.SamplerError("holds no audio to give a duration")
            factor = args.duration * job.rate / job.buffer.frames
        tsm = as_tsm(args.tsm, **given(args, *TSM_SETTINGS))
        result = stretch(job.buffer, job.rate, factor, tsm, loop=args.loop)
    job.write({args.output: result})
