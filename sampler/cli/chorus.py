"""The `sampler chorus` command, which thickens a recording with detuned, delayed copies."""

import argparse

from sampler.cli.arguments import add_recording
from sampler.cli.setting_flags import add_settings, given_settings
from sampler.tsm.settings import Chorus, setting_specs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `sampler chorus` to its parser."""
    add_recording(parser)
    add_settings(parser, Chorus, setting_specs(Chorus))


def run(args: argparse.Namespace) -> None:
    """Mix the input file with detuned, delayed copies of itself, and write the result."""
    from sampler.cli.recording import Conversion
    from sampler.tsm.operations import chorus

    job = Conversion(args.input, [args.output], args.bits)
    with job.naming_input_in_errors():
        result = chorus(job.buffer, job.rate, Chorus(**given_settings(args, Chorus)))
    job.write({args.output: result})
