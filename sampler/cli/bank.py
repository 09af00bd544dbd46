"""`sampler bank`: make, show, check, extract, export or preview a bank, manage fonts, or print the schema.

Each action imports its own modules, so that the others do not slow its start.
"""

import argparse
import json
from pathlib import Path

from sampler.cli import bank_export
from sampler.cli.console import print_message, print_result, print_table, progress_bar
from sampler.cli.fonts import banks_for_command, choose_default, download_font, list_fonts
from sampler.errors import SamplerError, counted, log
from sampler.io.files import YAML_SUFFIXES
from sampler.io.writing import check_output
from sampler.midi import CONTROL_DEFAULTS, Control, Patch, note_name, parse_program


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the actions of `sampler bank`, and the arguments of each, to `parser`."""
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    add = actions.add_parser("new", help="make a bank from recordings").add_argument
    add(
        "paths",
        type=Path,
        nargs="+",
        metavar="PATH",
        help="a take of several notes, a folder, or a tree of them",
    )
    add("-o", "--output", type=Path, metavar="BANK.yaml", help="beside PATH, with its name, if absent")
    add("--as", dest="kind", choices=("notes", "drums"), help="what the sounds are; detected if absent")
    add("--notes", metavar="C4,D4,...", help="the pitches that were played, in order; detected if absent")
    add("--one-instrument", action="store_true", help="make one instrument, whatever the names and folders")
    add("--force", action="store_true", help="replace the bank if it exists")

    add = actions.add_parser("show", help="list a bank's instruments and zones").add_argument
    add("bank", type=Path, nargs="?", metavar="BANK", help="the default bank if absent")
    add("--instrument", metavar="NAME", help="only this one")

    add = actions.add_parser("check", help="report every problem of a bank").add_argument
    add("bank", type=Path, metavar="BANK")

    add = actions.add_parser("extract", help="turn a SoundFont's preset into YAML and WAV files").add_argument
    add("font", metavar="FONT", help="an SF2, SF3 or DLS file, or `default` for the built-in font")
    add("--program", required=True, metavar="P", help="a General MIDI name, or a number from 0")
    add("--variation", type=int, default=0, metavar="N", help="the bank-select number (0)")
    add("--drums", action="store_true", help="the program is a drum kit")
    add("-o", "--output", type=Path, required=True, metavar="DIR")
    add("--force", action="store_true", help="replace files that exist")

    actions.add_parser("list", help="list the fonts that are installed, which --bank takes by name")

    add = actions.add_parser("get", help="download a font").add_argument
    add("name", nargs="?", metavar="NAME|URL", help="such as musescore; if absent, the names are listed")
    add("--sha256", metavar="HEX", help="the checksum of the file at the URL")
    add("--default", action="store_true", help="also make it the default font")

    parser = actions.add_parser("default", help="choose the font from which the commands play General MIDI")
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "font",
        nargs="?",
        metavar="NAME",
        help="a name from `bank list`, or a file; if absent, the choice is shown",
    )
    add("--reset", action="store_true", help="go back to the built-in font")

    bank_export.add_arguments(actions.add_parser("export", help="bake a bank for other samplers"))

    add = actions.add_parser("page", help="write a page on which to see and play a bank").add_argument
    add("bank", type=Path, metavar="BANK")
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="where index.html goes")
    add("--instrument", metavar="NAME", help="only this one")

    actions.add_parser("schema", help="print the JSON Schema of bank files, for editors")


def run(args: argparse.Namespace) -> int | None:
    """Run the chosen `sampler bank` action. Return the exit status if it is "check", and otherwise None."""
    actions = {"new": _new, "show": _show, "check": _check, "extract": _extract, "schema": _schema}
    actions |= {
        "list": list_fonts,
        "get": download_font,
        "default": choose_default,
        "export": bank_export.run,
        "page": _page,
    }
    return actions[args.action](args)


def _new(args: argparse.Namespace) -> None:
    from sampler import make_bank, save_bank

    output = args.output or _bank_beside(args.paths[0])
    if output.suffix.lower() not in YAML_SUFFIXES:
        raise SamplerError(f"{output}: a bank's name ends in .yaml")
    check_output(output, args.paths, force=args.force)  # This fails before the analysis, which is slow.
    with progress_bar("analysing") as progress:
        bank = make_bank(
            args.paths, as_=args.kind, notes=args.notes, one_instrument=args.one_instrument, progress=progress
        )
    print_message(f"wrote {save_bank(bank, output, force=args.force)}")


def _bank_beside(path: Path) -> Path:
    """Return the default path of a new bank: a YAML file named after the folder or file `path`, and beside
    it.

    For a path such as "." or "..", which has no name of its own, the bank goes inside the folder.
    """
    if path.name in ("", ".."):
        return path / f"{path.resolve().name or 'bank'}.yaml"
    return path.with_name(f"{path.name if path.is_dir() else path.stem}.yaml")


def _show(args: argparse.Namespace) -> None:
    """Print each instrument of a bank, with its zones, its key switches and its own controllers."""
    from sampler.bank import as_bank

    bank = as_bank(args.bank or banks_for_command([]))
    for warning in bank.warnings:
        log.warning(warning)
    for instrument in bank.named(args.instrument) if args.instrument else bank.instruments:
        patches = [
            p for bank_file in bank.layers for p, other in bank_file.patches.items() if other is instrument
        ]
        programs = ", ".join(
            f"{p.program}" + f" (variation {p.variation})" * bool(p.variation) for p in patches
        )
        title = " / ".join(dict.fromkeys(filter(None, (instrument.name, instrument.preset))))
        plays = f"{'drum kit' if instrument.drums else 'program'} {programs or 'any'}"
        zones = counted(len(instrument.zones), "zone")
        print_result(f"{title}: {plays}, tsm {instrument.tsm}, fit {instrument.fit}, {zones}")
        rows = [
            (
                f"  {note_name(zone.keys[0])}-{note_name(zone.keys[-1])}",
                f"{zone.velocities[0]}-{zone.velocities[-1]}",
                note_name(round(zone["root"])),
                f"{zone['tune_cents']:+g}",
                f"{zone.round_robin[0] + 1}/{zone.round_robin[1]}" if zone.round_robin[1] > 1 else "",
                zone.loop,
                zone.sample.name,
            )
            for zone in instrument.zones
            if zone.keys and zone.velocities
        ]
        print_table(("  keys", "velocities", "root", "cents", "turn", "loop", "sample"), rows)
        if instrument.switches:
            print_result(f"  key switches: {' '.join(map(note_name, sorted(instrument.switches)))}")
        starts = CONTROL_DEFAULTS | dict(instrument.controls)
        if library_controllers := [
            (f"  {c % Control.EXTENDED_CC}", f"{starts.get(c, 0):.4g}", label)
            for c, label in instrument.library_controllers.items()
        ]:
            print_table(("  controller", "starts at", "label"), library_controllers)


def _check(args: argparse.Namespace) -> int:
    """Log every problem of a bank, and return the exit status: 2 if there are errors, and else 0."""
    from sampler.authoring.check import check_bank

    with progress_bar("checking") as progress:
        problems = check_bank(args.bank, progress=progress)
    for problem in problems:
        (log.error if problem.is_error else log.warning)(problem)
    errors = sum(problem.is_error for problem in problems)
    print_message(f"{args.bank}: {counted(errors, 'error')}, {counted(len(problems) - errors, 'warning')}")
    return 2 if errors else 0


def _extract(args: argparse.Namespace) -> None:
    from sampler.authoring.extract import extract_preset
    from sampler.bank.formats import read_font
    from sampler.bank.installed import file_or_font
    from sampler.bank.yaml.reader import DEFAULT_FONT, default_font

    font = default_font() if args.font == DEFAULT_FONT else file_or_font(args.font)
    patch = Patch(parse_program(args.program), args.variation, args.drums)
    presets = read_font(font).patches
    if patch not in presets:
        raise SamplerError(f"{font}: has no {patch}; `sampler bank show` lists what it has")
    written = extract_preset(presets[patch], patch, font, args.output, args.force)
    print_message(f"{written}: {presets[patch].preset}, {counted(len(presets[patch].zones), 'zone')}")


def _page(args: argparse.Namespace) -> None:
    from sampler.authoring.page import write_bank_page

    with progress_bar("baking") as progress:
        page = write_bank_page(args.bank, args.output, args.instrument, progress)
    print_message(f"open {page} to look and play")


def _schema(_: argparse.Namespace) -> None:
    from sampler.bank.yaml.schema import json_schema

    print(json.dumps(json_schema(), indent=2))
