"""Collect what the user should know about a new bank: all of it for the file, a summary for the screen."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from sampler.errors import counted, log

NOT_AUDIO = "not audio"  # files left out for this reason are not listed in the bank
# The most names in one message, and the most warnings on the screen. Both are judgements.
_NAMES_SHOWN, _WARNINGS_SHOWN = 4, 10


class Review:
    """The summaries, warnings and left-out files that are collected while `bank new` makes a bank."""

    def __init__(self) -> None:
        self.summaries: list[str] = []  # one line for each instrument
        self.warnings: list[tuple[str, str]] = []  # a file's name, and what may be wrong with it
        self._left_out: dict[tuple[str, bool], list[str]] = defaultdict(list)

    def leave_out(self, names: Iterable[str], why: str, *, sure: bool = False) -> None:
        """Record that the files `names` are left out of the bank, for the reason `why`.

        They are logged as a warning, unless it is `sure` that they are of no use.
        """
        for name in names:
            self._left_out[why, sure].append(name)

    def comments(self) -> Iterator[str]:
        """Yield a comment for the end of the bank for each audio file that is surely of no use."""
        for (why, sure), names in self._left_out.items():
            yield from (f"Left out {name}: {why}" for name in names if sure and why != NOT_AUDIO)

    def doubts(self) -> Iterator[str]:
        """Yield the lines of the bank's `review` list: each warning, and each file that may be missed."""
        yield from (f"{name}: {warning}" for name, warning in self.warnings)
        for (why, sure), names in self._left_out.items():
            yield from (f"left out {name}: {why}" for name in names if not sure)

    def log_findings(self) -> None:
        """Log the files that were left out, the most important warnings, and the summaries."""
        for (why, sure), names in sorted(self._left_out.items(), key=lambda item: not item[0][1]):
            (log.info if sure else log.warning)(f"left out {abbreviate_list(names)}: {why}")
        # A file that contradicts its name matters more than one whose pitch is merely unclear.
        warnings = sorted(self.warnings, key=lambda warning: "unclear" in warning[1])
        for name, warning in warnings[:_WARNINGS_SHOWN]:
            log.warning(f"{name}: {warning}")
        if rest := warnings[_WARNINGS_SHOWN:]:
            log.warning(f"`sampler bank check` lists {counted(len(rest), 'more warning')}")
        for summary in self.summaries:
            log.info(summary)


def abbreviate_list(names: Sequence[str]) -> str:
    """Join names with commas. A long list is cut short, as in "a, b, c and 5 more"."""
    if len(names) <= _NAMES_SHOWN:
        return ", ".join(names)
    return f"{', '.join(names[: _NAMES_SHOWN - 1])} and {len(names) - _NAMES_SHOWN + 1:,} more"
