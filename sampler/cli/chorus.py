import argparse

from sampler.cli.arguments import add_recording, given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    parser.add_argument("--voices", type=int, metavar="N", help="how many in all (3)")
    parser.add_argument(
        "--detune-cents", type=float, metavar="CENTS", help="the furthest that one is off (12)"
    )
    parser.add_argument("--delay-ms", type=float, metavar="MS", help="the latest that one comes in (25)")


def run(args: argparse.Namespace) -> None:
    from sampler.cli.recording import Conversion
    from sampler.tsm.operations import chorus
    from sampler.tsm.settings import Chorus

    job = Conversion(args.input, [args.output], args.bits)
    with job.naming_it():
        result = chorus(job.buffer, job.rate, Chorus(**given(args, "voices", "detune_cents", "delay_ms")))
    job.write({args.output: result})
