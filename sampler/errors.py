"""The exceptions, the logger, and helpers that check values and word messages.

A `SamplerError` stops the work. A warning on `log` reports something that was skipped or repaired.
"""

import logging
import math
import re
import reprlib
from collections.abc import Callable, Iterable
from numbers import Complex, Integral, Real
from typing import cast

log = logging.getLogger("sampler")
Warn = Callable[[str], None]
"""A function that receives the text of each warning."""
_MAX_LISTED_CHOICES = 24  # A message does not list more choices than this. The number is a judgement.


class SamplerError(Exception):
    """The exception for bad input, such as an unreadable file or a value out of range.

    Its message is one line that says where the problem is, what it is, and what to do about it.

    Examples
    --------
    >>> import sampler
    >>> try:
    ...     sampler.load_song("missing.mid")
    ... except sampler.SamplerError as error:
    ...     print(error)
    missing.mid: no such file
    """

    def __str__(self) -> str:
        return one_line(super().__str__())


class OutputError(SamplerError):
    """The exception for a result that could not be written, although the input was valid.

    A full disk is a typical cause. It is a subclass of `SamplerError`, so catch it first to tell them apart.

    Examples
    --------
    This batch cannot create its output folder, because a file already has that name.

    >>> import sampler
    >>> try:
    ...     sampler.render_batch("songs", "songs/lantern.mid")
    ... except sampler.OutputError as error:
    ...     print(error)
    songs/lantern.mid: cannot be written: ...
    """


def one_line(text: str) -> str:
    """Return `text` with every character that could start a new line or control a terminal replaced.

    Messages quote names from files, which may hold such characters. Each becomes U+FFFD.
    """
    return re.sub(r"[\x00-\x08\x0a-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]", "\ufffd", text)


def unknown_message(what: str, value: object, choices: Iterable[str]) -> str:
    """Return the error message for a value that is not one of `choices`.

    The message suggests the nearest spelling if one is close, and otherwise lists the choices if they are
    few. `what` names the kind of value, such as "bit depth".
    """
    from difflib import get_close_matches

    names = {name.lower(): name for name in choices}
    message = f'unknown {what} "{value}"'
    if nearest := get_close_matches(str(value).lower(), names, n=1):
        return f'{message}; did you mean "{names[nearest[0]]}"?'
    return (
        f"{message}; use one of {', '.join(names.values())}"
        if 0 < len(names) <= _MAX_LISTED_CHOICES
        else message
    )


def match_choice(what: str, value: object, choices: Iterable[str]) -> str:
    """Return the one of `choices` that equals `value` in any letter case, or raise `SamplerError`.

    `what` names the kind of value in the error message.
    """
    names = {name.lower(): name for name in choices}
    if (name := names.get(str(value).strip().lower())) is None:
        raise SamplerError(unknown_message(what, value, names.values()))
    return name


def check_range(what: str, value: object, low: float, high: float) -> float:
    """Return `value` as a plain number, or raise `SamplerError` unless it is from `low` to `high`, inclusive.

    An int stays an int, and any other real number becomes a float, so that numpy's small types cannot
    overflow later. NaN is refused. `what` names the value in the error message.
    """
    try:
        if getattr(value, "ndim", 0) or (isinstance(value, Complex) and not isinstance(value, Real)):
            raise TypeError
        number = math.fsum([cast(float, value)])  # Unlike float(), fsum refuses text.
    except (TypeError, ValueError, OverflowError):
        raise SamplerError(f"{what} must be a number, not {_shown(value)}") from None
    if not low <= number <= high:
        raise SamplerError(f"{what} must be from {low:g} to {high:g}, not {number:g}")
    return int(value) if isinstance(value, Integral) else number


def check_whole(what: str, value: object, low: float, high: float) -> int:
    """Return `value` as an int, or raise `SamplerError` unless it is a whole number from `low` to `high`."""
    if (number := check_range(what, value, low, high)) % 1:
        raise SamplerError(f"{what} must be a whole number, not {number:g}")
    return int(number)


def check_flag(what: str, value: object) -> bool:
    """Return `value` as a bool, or raise `SamplerError` unless it is True, False, 1, 0 or None."""
    if getattr(value, "ndim", 0) or value not in (True, False, None):
        raise SamplerError(f"{what} must be True or False, not {_shown(value)}")
    return bool(value)


def check_progress(progress: Callable[[float], None] | None) -> Callable[[float], None]:
    """Return a `progress` argument, or a function that does nothing for None. Anything else is refused."""
    if not (progress is None or callable(progress)):
        raise SamplerError(f"progress must be a function, not {_shown(progress)}")
    return progress or (lambda _: None)


def _shown(value: object) -> str:
    """Return the start of a wrong argument's `repr`, on one line."""
    return " ".join(reprlib.repr(value).split())


def counted(number: int, noun: str) -> str:
    """Return a number followed by a noun in the singular or the plural, such as "1 note" or "2 notes"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class DebugMessage(str):
    """The text of a warning about a fault that cannot be heard.

    Reports keep it with the other warnings, but the logger lowers it to the debug level.
    """


class WarnOnce:
    """A warning function that passes each distinct message on to `warn` only once.

    `messages` holds the distinct messages in the order in which they came.
    """

    def __init__(self, warn: Warn | None = None) -> None:
        self._warn = warn
        self.messages: dict[str, None] = {}

    def __call__(self, message: str) -> None:
        if message not in self.messages:
            self.messages[message] = None
            if self._warn:
                self._warn(message)


def with_location(where: object, message: str) -> str:
    """Return `message` with the prefix "`where`: ". A `DebugMessage` remains a `DebugMessage`."""
    return (DebugMessage if isinstance(message, DebugMessage) else str)(f"{where}: {message}")


def _demote_debug_messages(record: logging.LogRecord) -> bool:
    """Lower a log record that holds a `DebugMessage` to DEBUG, and return whether to log it."""
    if isinstance(record.msg, DebugMessage):
        record.levelno, record.levelname = logging.DEBUG, "DEBUG"
    return log.isEnabledFor(record.levelno)


log.addFilter(_demote_debug_messages)
