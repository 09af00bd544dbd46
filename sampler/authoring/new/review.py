"""What the user should know about a new bank: all of it in the file, and the gist on the screen."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from sampler.errors import counted, log

OTHER_KIND = "not audio"
_NAMES_SHOWN, _DOUBTS_SHOWN = 4, 10


class Review:
    def __init__(self) -> None:
        self.made: list[str] = []
        self.doubts: list[tuple[str, str]] = []  # a file's name, and what is doubtful about it
        self._left_out: dict[tuple[str, bool], list[str]] = defaultdict(list)

    def leave_out(self, names: Iterable[str], why: str, *, sure: bool = False) -> None:
        """Unless it is `sure` that they are of no use, they are worth a second look."""
        for name in names:
            self._left_out[why, sure].append(name)

    def comments(self) -> Iterator[str]:
        for (why, _), names in self._left_out.items():
            yield from (f"Left out {name}: {why}" for name in names if why != OTHER_KIND)
        yield from (f"Look at {name}: {doubt}" for name, doubt in self.doubts)

    def tell(self) -> None:
        for (why, sure), names in sorted(self._left_out.items(), key=lambda item: not item[0][1]):
            (log.info if sure else log.warning)(f"left out {some(names)}: {why}")
        # A file that contradicts its name matters more than one that is merely hard to hear.
        doubts = sorted(self.doubts, key=lambda doubt: "unclear" in doubt[1])
        for name, doubt in doubts[:_DOUBTS_SHOWN]:
            log.warning(f"{name}: {doubt}")
        if rest := doubts[_DOUBTS_SHOWN:]:
            log.warning(f"the end of the bank lists {counted(len(rest), 'more file')} to look at")


def some(names: Sequence[str]) -> str:
    if len(names) <= _NAMES_SHOWN:
        return ", ".join(names)
    return f"{', '.join(names[: _NAMES_SHOWN - 1])} and {len(names) - _NAMES_SHOWN + 1:,} more"
