"""The `sampler compare` command, which scores the TSM methods on each instrument."""

import argparse
from pathlib import Path

import sampler
from sampler.cli.arguments import add_bank
from sampler.cli.console import print_message, print_result, print_table, progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of `sampler compare` to its parser."""
    add = parser.add_argument
    add(
        "song",
        nargs="?",
        type=Path,
        metavar="SONG",
        help="compare the instruments that it plays; else the bank's",
    )
    add_bank(parser)
    add(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="where index.html and results.json go"
    )
    add("--instrument", action="append", default=[], metavar="NAME", help="only this one; may be repeated")
    text = "only these methods; or settings to try as well, such as pv:frame_ms=30; may be repeated"
    add("--tsm", action="append", default=[], metavar="METHOD", help=text)
    add(
        "--write",
        type=Path,
        metavar="BANK.yaml",
        help="write a bank with the recommended methods and formants",
    )


def run(args: argparse.Namespace) -> None:
    """Compare the TSM methods, and print each instrument's recommended method and table of measurements."""
    from sampler.comparison.measures import COLUMNS
    from sampler.comparison.verdict import rank_options

    with progress_bar("comparing") as progress:
        choices = {"instruments": args.instrument, "tsm": args.tsm, "write": args.write}
        results = sampler.compare(args.song, args.bank, args.output, progress=progress, **choices)
    for name, result in results["instruments"].items():
        print_result(f"{name}: use {result['best']}; {result['reason']}")
        table, best = result["methods"], result["best"]
        rows = [
            (f"{'*' if method == best else ' '} {method}", *(f"{table[method][c]:.1f}" for c in COLUMNS))
            for method in rank_options(table, best)
        ]
        print_table(("  method", *(title for title, _ in COLUMNS.values())), rows)
        if formants := result.get("formants"):
            print_result(f"{name}: use formants {formants['best']:g}; {formants['reason']}")
        print_result("")
    for title, meaning in COLUMNS.values():
        print_result(f"{title}: {meaning}")
    print_message(
        f"open {args.output / 'index.html'} to look and listen" + f"; wrote {args.write}" * bool(args.write)
    )
