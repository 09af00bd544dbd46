"""What the user should know about a new bank: all of it in the file, and the gist on the screen."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from sampler.errors import count, log

_NAMES_SHOWN, _DOUBTS_SHOWN = 4, 12


class Review:
    def __init__(self) -> None:
        self.made: list[str] = []
        self.doubts: list[str] = []
        self._left_out: dict[tuple[str, bool], list[str]] = defaultdict(list)

    def leave_out(self, names: Iterable[str], why: str, *, sure: bool = False) -> None:
        """Unless it is `sure` that they are of no use, they are worth a second look."""
        for name in names:
            self._left_out[why, sure].append(name)

    def comments(self) -> Iterator[str]:
        for (why, _), names in self._left_out.items():
            yield from (f"Left out {name}: {why}" for name in names if why != OTHER_KIND)
        yield from self.doubts

    def tell(self) -> None:
        for (why, sure), names in sorted(self._left_out.items(), key=lambda item: not item[0][1]):
            (log.info if sure else log.warning)(f"left out {some(names)}: {why}")
        for doubt in self.doubts[:_DOUBTS_SHOWN]:
            log.warning(doubt)
        if rest := self.doubts[_DOUBTS_SHOWN:]:
            log.warning(f"the end of the bank lists {count(len(rest), 'more doubt')}")


OTHER_KIND = "not audio"


def some(names: Sequence[str]) -> str:
    if len(names) <= _NAMES_SHOWN:
        return ", ".join(names)
    return f"{', '.join(names[: _NAMES_SHOWN - 1])} and {len(names) - _NAMES_SHOWN + 1:,} more"
