"""`sampler bank export`: write a bank in a format that other samplers play."""

import argparse
from pathlib import Path

from sampler.cli.console import print_message, progress_bar

_LARGE_MB = 30  # A larger file is hard to send by mail; a judgement.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `sampler bank export` to `parser`."""
    add = parser.add_argument
    add("bank", type=Path, metavar="BANK")
    add("-o", "--output", type=Path, required=True, metavar="OUT.sfz|OUT.sf2|OUT.sf3")
    add("--instrument", metavar="NAME", help="only this one")
    text = (
        "a sample every KEYS keys, with every layer and long loops; 1 is the largest (as few as sound alike)"
    )
    add("--step", type=int, metavar="KEYS", help=text)
    add("--force", action="store_true", help="replace files that exist")


def run(args: argparse.Namespace) -> None:
    """Export the bank, and print a summary of each instrument."""
    from sampler.authoring.export import export_bank

    with progress_bar("baking") as progress:
        choices = {"instrument": args.instrument, "step": args.step, "force": args.force}
        summaries = export_bank(args.bank, args.output, progress=progress, **choices)
    for summary in summaries:
        print_message(f"{args.output}: {summary}")
    if args.output.suffix.lower() == ".sf2" and (size_mb := args.output.stat().st_size / 1e6) > _LARGE_MB:
        print_message(
            f"{args.output}: {size_mb:.0f} MB; an export to .sf3 would be a quarter of that or less"
        )
