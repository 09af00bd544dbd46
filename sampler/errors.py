"""How trouble is told: `SamplerError` stops the work, `log.warning` names what was skipped or repaired."""

import logging
import math
import re
from collections.abc import Callable, Iterable

log = logging.getLogger("sampler")
Warn = Callable[[str], None]


class SamplerError(Exception):
    """Bad input. The message says where, what, and what to do."""

    def __str__(self) -> str:
        return one_line(super().__str__())


class OutputError(SamplerError):
    """The input was fine, but the result could not be written."""


def one_line(text: str) -> str:
    """Without the characters by which a name in it could start a new line or steer a terminal."""
    return re.sub(r"[\x00-\x08\x0a-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]", "\ufffd", text)


def unknown_message(what: str, value: object, choices: Iterable[str]) -> str:
    """The message for a word that is not one of `choices`, with the nearest spelling."""
    from difflib import get_close_matches

    names = {name.lower(): name for name in choices}
    message = f'unknown {what} "{value}"'
    if nearest := get_close_matches(str(value).lower(), names, n=1):
        return f'{message}; did you mean "{names[nearest[0]]}"?'
    return f"{message}; use one of {', '.join(names.values())}" if 0 < len(names) <= 24 else message


def match_choice(what: str, value: object, choices: Iterable[str]) -> str:
    """The one of `choices` that `value` spells, in any letter case."""
    names = {name.lower(): name for name in choices}
    if (name := names.get(str(value).strip().lower())) is None:
        raise SamplerError(unknown_message(what, value, names.values()))
    return name


def check_range(what: str, value: float, low: float, high: float) -> None:
    """Refuse a number outside its limits, NaN, or what is no number."""
    try:
        value = math.fsum([value])  # unlike float(), it takes no text
    except (TypeError, ValueError, OverflowError):
        raise SamplerError(f"{what} must be a number, not {value!r:.60}") from None
    if not low <= value <= high:
        raise SamplerError(f"{what} must be from {low:g} to {high:g}, not {value:g}")


def counted(number: int, noun: str) -> str:
    """'1 note', '2 notes'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class DebugMessage(str):
    """A warning of something that cannot be heard. Reports keep it; the log takes it as a debug message."""


class WarnOnce:
    """Passes each distinct warning on to `warn` once. `messages` holds them in the order they came."""

    def __init__(self, warn: Warn | None = None) -> None:
        self._warn = warn
        self.messages: dict[str, None] = {}

    def __call__(self, message: str) -> None:
        if message not in self.messages:
            self.messages[message] = None
            if self._warn:
                self._warn(message)


def with_location(where: object, message: str) -> str:
    """`message` after the name of its place. An aside stays one."""
    return (DebugMessage if isinstance(message, DebugMessage) else str)(f"{where}: {message}")


def _demote_asides(record: logging.LogRecord) -> bool:
    if isinstance(record.msg, DebugMessage):
        record.levelno, record.levelname = logging.DEBUG, "DEBUG"
    return log.isEnabledFor(record.levelno)


log.addFilter(_demote_asides)
