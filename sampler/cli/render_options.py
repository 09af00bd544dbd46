"""The flags that `render` and `play` share, which are made from the fields of `Options`."""

import argparse
import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from sampler.cli.arguments import add_bank
from sampler.engine.options import OptionFlag, Options
from sampler.errors import SamplerError

# The headings in `--help`, with the text under each.
_GROUPS = {
    "sound": None,
    "song": "A SELECTOR is channel:N, track:N, track:NAME, program:P or drums.",
    "output": None,
}
# The options that give a number to each of several names: the flag, and how to write its value.
_NUMBERS = {
    "controls": ("--control", "N=VALUE, such as 74=100"),
    "levels": ("--level", "SELECTOR=DB, such as drums=-6"),
    "pans": ("--pan", "SELECTOR=POSITION, such as channel:2=-0.5"),
}


def add_options(
    parser: argparse.ArgumentParser, own_help: Mapping[str, str] | None = None
) -> "argparse._ArgumentGroup":
    """Add `--bank` and a flag for each render option. Return the "output" group, for further flags.

    `own_help` replaces the help text of the options that it names, where a command treats them differently.
    """
    add_bank(parser)
    groups = {title: parser.add_argument_group(title, text) for title, text in _GROUPS.items()}
    for option in fields(Options):
        flag: OptionFlag = option.metadata["flag"]
        settings: dict[str, Any]
        if flag.type is bool:
            settings = {"action": "store_true"}
        elif flag.type is list:
            settings = {"action": "append", "default": [], "metavar": flag.metavar}
        else:
            settings = {"type": flag.type, "default": option.default, "metavar": flag.metavar}
        summary = option.metadata["summary"].removesuffix(".")
        text = f"{summary[0].lower()}{summary[1:]} {flag.hint}".rstrip()
        text = (own_help or {}).get(option.name, text)
        groups[flag.group].add_argument(flag.name, dest=option.name, help=text, **settings)
    return groups["output"]


def parse_options(args: argparse.Namespace) -> Options:
    """Return the render options that a parsed command line asks for."""
    values = {option.name: getattr(args, option.name) for option in fields(Options)}
    values["assign"] = dict(map(_parse_assignment, args.assign))
    values["tsm"] = dict(map(_parse_method, args.tsm))
    for name, (flag, form) in _NUMBERS.items():
        values[name] = dict(_parse_number(text, flag, form) for text in values[name])
    return Options(**values)


def _parse_assignment(text: str) -> tuple[str, str]:
    selector, _, instrument = text.rpartition("=")
    if not selector or not instrument:
        raise SamplerError(f'--assign "{text}": write SELECTOR=INSTRUMENT, such as channel:2=cello')
    return selector, instrument


def _parse_method(text: str) -> tuple[str, str]:
    """Split a `--tsm` value into an instrument's name, or "" for all instruments, and a TSM method."""
    instrument, _, method = text.partition("=")
    # In `cello=pv:frame_ms=60`, only an = that comes before the colon ends an instrument's name.
    return (instrument, method) if method and ":" not in instrument else ("", text)


def _parse_number(text: str, flag: str, form: str) -> tuple[str, float]:
    """Split a flag's value at its last equals sign, into a name and a number. A level may end in "dB"."""
    name, _, value = text.rpartition("=")
    value = value.lower().removesuffix("db") if flag == "--level" else value
    if not name or not re.fullmatch(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)\s*", value):
        raise SamplerError(f'{flag} "{text}": write {form}')
    return name, float(value)
