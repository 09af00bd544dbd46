"""The command-line flags for the TSM and chorus settings, made from their table in `tsm.settings`."""

import argparse
from collections.abc import Iterable
from typing import Any

from sampler.tsm.settings import Chorus, Tsm, setting_specs

SEPARATION_SETTINGS = ("filter", "mask", "filter_length")


def add_settings(
    group: "argparse._ActionsContainer", table: type[Tsm | Chorus], names: Iterable[str]
) -> None:
    """Add a flag for each of the named fields of `table`, such as `--frame-ms` for `frame_ms`."""
    for name in names:
        spec = setting_specs(table)[name]
        flag, text = f"--{name.replace('_', '-')}", spec.help[0].lower() + spec.help[1:]
        if spec.kind is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
        elif spec.metavar:
            group.add_argument(flag, type=spec.kind, metavar=spec.metavar, help=text)
        else:  # Without a metavar, `--help` shows the choices in its place.
            group.add_argument(flag, type=str.lower, choices=spec.choices, help=text)


def add_tsm_settings(parser: argparse.ArgumentParser) -> None:
    """Add a flag for every TSM setting except the method, for which each command has its own flag."""
    general = [name for name in setting_specs(Tsm) if name not in ("method", *SEPARATION_SETTINGS)]
    add_settings(parser.add_argument_group("TSM settings"), Tsm, general)
    add_settings(parser.add_argument_group("hpss settings"), Tsm, SEPARATION_SETTINGS)


def given_settings(args: argparse.Namespace, table: type[Tsm | Chorus]) -> dict[str, Any]:
    """Return the TSM or chorus settings given as command-line flags, by name, without the method."""
    values = {name: getattr(args, name, None) for name in setting_specs(table) if name != "method"}
    return {name: value for name, value in values.items() if value is not None}
