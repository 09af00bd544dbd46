"""Splitting SFZ text into headers and opcodes, after handling comments, `#include` and `#define`."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sampler import limits
from sampler.errors import SamplerError, Warn
from sampler.io.files import find_file
from sampler.io.text import read_text

# In Cakewalk's players one slash begins a comment. Here it does so at the start of a line, where it cannot be
# part of a path or a label.
_COMMENT = re.compile(r"//.*|/\*(?s:.*?)(?:\*/|\Z)|^[ \t]*+/(?!\*).*", re.MULTILINE)
# A value may hold spaces, so it runs up to the start of the next token, or to the end of its line.
_TOKEN_START = re.compile(
    r"""<\s*+(?P<header>\w*)\s*>
    | \#include\s*"(?P<include>[^"]*)"
    | \#define\s+(?P<define>\$\w+)
    | (?<![^\s>"])(?P<opcode>[\w$]+)\s*=""",
    re.VERBOSE,
)
_MAX_INCLUDES = 100_000  # bounds the work that files which include each other can cause; a judgement


class SfzToken(NamedTuple):
    """One header or opcode of an SFZ file, with its place in the file."""

    where: str  # "file:line", for messages
    name: str  # an opcode, or a header in its angle brackets
    value: str


class SfzText:
    """An iterable over the headers and opcodes of an SFZ file and of the files that it includes."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self._path, self._warn = path, warn
        self._defines: dict[str, str] = {}
        self._size = self._includes = 0
        self.files: dict[Path, str] = {}  # the text of each file read so far, without its comments

    def __iter__(self) -> Iterator[SfzToken]:
        return self._tokens(self._path, ())

    def _tokens(self, path: Path, parents: tuple[Path, ...]) -> Iterator[SfzToken]:
        """Yield the tokens of one file. `parents` is the chain of files that include it."""
        if path not in self.files:
            self.files[path] = _COMMENT.sub(lambda m: " " + "\n" * m[0].count("\n"), read_text(path))
        self._count_size(len(self.files[path]))
        for number, line in enumerate(self.files[path].split("\n"), 1):
            where, starts = f"{path}:{number}", list(_TOKEN_START.finditer(line))
            if stray := line[: starts[0].start() if starts else None].strip():
                self._warn(f'{where}: skipped "{stray[:40]}", which is not a header or an opcode')
            for match, end in zip(starts, [*(m.start() for m in starts[1:]), len(line)], strict=False):
                value = self._expand_defines(line[match.end() : end].strip())
                if match["opcode"]:
                    yield SfzToken(where, self._expand_defines(match["opcode"]).lower(), value)
                elif match["define"]:
                    self._defines[match["define"]] = value
                elif match["include"] is not None:
                    yield from self._include(where, self._expand_defines(match["include"]), (*parents, path))
                else:
                    yield SfzToken(where, f"<{match['header'].lower()}>", "")

    def _include(self, where: str, name: str, parents: tuple[Path, ...]) -> Iterator[SfzToken]:
        """Return the tokens of the SFZ file that an `#include` names.

        It is sought beside the main file, and then beside the file that includes it. A missing file, a cycle
        or too many includes raise `SamplerError`.
        """
        path = find_file(self._path.parent, name)
        if not path.is_file():
            path = find_file(parents[-1].parent, name)
        if not path.is_file():
            raise SamplerError(f'{where}: the included file "{name}" does not exist')
        if any(path.samefile(parent) for parent in parents):
            raise SamplerError(f'{where}: "{name}" includes itself, in a cycle')
        self._includes += 1
        if len(parents) > limits.INCLUDE_DEPTH or self._includes > _MAX_INCLUDES:
            raise SamplerError(
                f"{where}: past the limit of "
                f"{limits.INCLUDE_DEPTH} nested includes, or {_MAX_INCLUDES:,} in all"
            )
        return self._tokens(path, parents)

    def _expand_defines(self, text: str) -> str:
        """Replace each `$NAME` in `text` with the value that `#define` gave it."""

        def substitute(match: re.Match[str]) -> str:
            for length in range(len(match[0]), 1, -1):  # the longest name that is defined
                if (value := self._defines.get(match[0][:length])) is not None:
                    self._count_size(len(value))
                    return value + match[0][length:]
            return match[0]

        return re.sub(r"\$\w{1,100}", substitute, text) if "$" in text else text

    def _count_size(self, size: int) -> None:
        """Add `size` characters to the total of expanded text, and raise SamplerError if it passes the
        limit.
        """
        self._size += size
        if self._size > limits.TEXT_BYTES:
            raise SamplerError(
                f"{self._path}: with includes and defines, passes the limit of {limits.TEXT_BYTES >> 20} MB"
            )
