import argparse
from pathlib import Path

import sampler
from sampler.cli.arguments import add_bank
from sampler.cli.console import progress_bar, say, show, show_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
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
    add("--write", type=Path, metavar="BANK.yaml", help="write a bank with the recommended methods")


def run(args: argparse.Namespace) -> None:
    from sampler.comparison.measures import COLUMNS

    with progress_bar("comparing") as progress:
        choices = {"instruments": args.instrument, "tsm": args.tsm, "write": args.write}
        results = sampler.compare(args.song, args.bank, args.output, progress=progress, **choices)
    for name, result in results["instruments"].items():
        show(f"{name}: use {result['best']}; {result['reason']}")
        rows = [
            (f"{'*' if method == result['best'] else ' '} {method}", *(f"{figures[c]:.1f}" for c in COLUMNS))
            for method, figures in result["methods"].items()
        ]
        show_table(("  method", *(title for title, _ in COLUMNS.values())), rows)
        show("")
    for title, meaning in COLUMNS.values():
        show(f"{title}: {meaning}")
    say(f"open {args.output / 'index.html'} to look and listen" + f"; wrote {args.write}" * bool(args.write))
