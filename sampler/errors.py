"""How trouble is told: `SamplerError` stops the work, `log.warning` names what was skipped or repaired."""

import logging
from collections.abc import Callable, Iterable

log = logging.getLogger("sampler")
Warn = Callable[[str], None]


class SamplerError(Exception):
    """Bad input. The message says where, what, and what to do."""


class OutputError(SamplerError):
    """The input was fine, but the result could not be written."""


def unknown(what: str, value: object, choices: Iterable[str]) -> str:
    """The message for a word that is not one of `choices`, with the nearest spelling."""
    from difflib import get_close_matches

    names = {name.lower(): name for name in choices}
    message = f'unknown {what} "{value}"'
    if nearest := get_close_matches(str(value).lower(), names, n=1):
        return f'{message}; did you mean "{names[nearest[0]]}"?'
    return f"{message}; use one of {', '.join(names.values())}" if 0 < len(names) <= 24 else message


def choice(what: str, value: object, choices: Iterable[str]) -> str:
    """The one of `choices` that `value` spells, in any letter case."""
    names = {name.lower(): name for name in choices}
    if (name := names.get(str(value).strip().lower())) is None:
        raise SamplerError(unknown(what, value, names.values()))
    return name


def within(what: str, value: float, low: float, high: float) -> None:
    """Refuse a number outside its limits, or NaN."""
    if not low <= value <= high:
        raise SamplerError(f"{what} must be from {low:g} to {high:g}, not {value:g}")


def count(number: int, noun: str) -> str:
    """'1 note', '2 notes'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
