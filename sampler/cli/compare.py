"""The `sampler compare` command, which scores the TSM methods on each instrument."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import sampler
from sampler.cli.arguments import add_bank
from sampler.cli.console import print_message, print_result, print_table, progress_bar
from sampler.cli.fonts import banks_for_command

if TYPE_CHECKING:
    from sampler.comparison.results import InstrumentResult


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
    add("--details", action="store_true", help="also print every measure, for each instrument and task")


def run(args: argparse.Namespace) -> None:
    """Compare the TSM methods, and print a table of instruments against methods and each one's verdict."""
    from sampler.comparison.measures import COLUMNS
    from sampler.comparison.results import by_preset

    bank = banks_for_command(args.bank)
    with progress_bar("comparing") as progress:
        choices = {"instruments": args.instrument, "tsm": args.tsm, "write": args.write}
        results = by_preset(sampler.compare(args.song, bank, args.output, progress=progress, **choices))
    _print_overview(results)
    for name, result in results:
        print_result(f"{name}: {_advice(result)}; {result['reason']}")
        if args.details or not result["notes"]["through_tsm"]:
            print_result(f"  {result['usage']}")
        if formants := result.get("formants"):
            verb = "keep" if formants["best"] == formants["current"] else "use"
            print_result(f"{name}: {verb} formants {formants['best']:g}; {formants['reason']}")
        if args.details:
            _print_tasks(result)
    for title, meaning in COLUMNS.values() if args.details else ():
        print_result(f"{title}: {meaning}")
    print_message(
        f"open {args.output / 'index.html'} to look and listen" + f"; wrote {args.write}" * bool(args.write)
    )


def _advice(result: "InstrumentResult") -> str:
    return f"{'keep' if result['best'] == result['current'] else 'use'} {result['best']}"


def _print_overview(results: list[tuple[str, "InstrumentResult"]]) -> None:
    """Print each instrument's verdict, its use of TSM, and the score of each method."""
    tried = dict.fromkeys(method for _, result in results for method in result["methods"])
    methods = sorted(tried, key=lambda method: method == "none")
    rows = [
        (
            name,
            _advice(result),
            "{through_tsm}/{total}".format_map(result["notes"]),
            *(f"{result['methods'][m]['score']:.1f}" if m in result["methods"] else "" for m in methods),
        )
        for name, result in results
    ]
    print_table(("instrument", "verdict", "TSM", *methods), rows)
    print_result(
        "Lower scores are better, and one point can just be heard. TSM counts the notes that need it."
    )
    print_result("")


def _print_tasks(result: "InstrumentResult") -> None:
    """Print a table of every measure for each of one instrument's tasks, with the lowest score first."""
    from sampler.comparison.measures import COLUMNS
    from sampler.comparison.verdict import ranked

    for task, table in result["tasks"].items():
        rows = [(f"    {method}", *(f"{table[method][c]:.1f}" for c in COLUMNS)) for method in ranked(table)]
        print_table((f"  {task}", *(title for title, _ in COLUMNS.values())), rows)
    print_result("")
