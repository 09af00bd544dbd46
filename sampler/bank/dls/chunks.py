"""The RIFF chunks of a DLS bank, on disk or in memory, whose bytes are read when they are needed."""

import struct
from pathlib import Path
from typing import Any, NamedTuple

from sampler.bank.soundfont.file import decode_name
from sampler.errors import SamplerError
from sampler.io.files import reading

_MAX_CHILDREN = 64  # in a list of fixed parts, such as a region, which needs about six; a judgement
_MAX_NAME_BYTES = 256  # a judgement
_CRS1_BYTES = 28  # Crystal's banks give their own chunk "crs1" a wrong size. This one is FluidSynth's.


class RiffChunk(NamedTuple):
    """One chunk, with the span of `source` that holds its contents. A LIST goes by the name of its type."""

    source: Path | bytes
    name: str
    start: int
    size: int

    def read(self, offset: int = 0, size: int | None = None) -> bytes:
        """Return `size` bytes of the contents from `offset` on, or all that are left."""
        left = max(self.size - offset, 0)
        at, size = self.start + offset, left if size is None else min(size, left)
        if isinstance(self.source, bytes):
            return self.source[at : at + size]
        with reading(self.source), self.source.open("rb") as file:
            file.seek(at)
            return file.read(size)

    def in_memory(self) -> "RiffChunk":
        """Return the same chunk with its contents in memory, where the chunks inside it are quick to read."""
        return self if isinstance(self.source, bytes) else RiffChunk(self.read(), self.name, 0, self.size)

    def unpack(self, layout: str, offset: int = 0) -> tuple[Any, ...]:
        """Return the fields at `offset` that have the given `struct` layout."""
        size = struct.calcsize(layout)
        if len(data := self.read(offset, size)) < size:
            raise SamplerError(f'the "{self.name}" chunk is too short')
        return struct.unpack(layout, data)

    def records(self, layout: str, limit: int) -> list[tuple[Any, ...]]:
        """Return the records of a chunk that begins with the size of its header and a count of records."""
        header_size, count = self.unpack("<II")
        if count > limit:
            raise SamplerError(f'the "{self.name}" chunk passes the limit of {limit:,} records')
        (data,) = self.unpack(f"{count * struct.calcsize(layout)}s", max(header_size, 8))
        return list(struct.iter_unpack(layout, data))

    def child_at(self, offset: int) -> "RiffChunk":
        """Return the chunk whose header is at `offset` in this list."""
        header = self.read(offset, 12)
        name, size, start = header[:4], int.from_bytes(header[4:8], "little"), offset + 8
        if name == b"LIST":
            name, size, start = header[8:], size - 4, start + 4
        if not name.rstrip().isalnum() or size < 0 or start > self.size:
            raise SamplerError(f'the "{self.name}" list is damaged: it has no chunk at its byte {offset:,}')
        size, left = _CRS1_BYTES if name == b"crs1" else size, self.size - start
        if size > left + 1:  # Some writers count a last pad byte that they leave out.
            raise SamplerError(
                f'the "{name.decode().strip()}" chunk claims {size:,} bytes, but only {left:,} follow; '
                "the file may be cut short"
            )
        return RiffChunk(self.source, name.decode().strip(), self.start + start, min(size, left))

    def children(self, limit: int = _MAX_CHILDREN) -> list["RiffChunk"]:
        """Return the chunks in this list, of which there may be at most `limit`."""
        found: list[RiffChunk] = []
        offset = 0
        while offset + 8 <= self.size:
            if len(found) == limit:
                raise SamplerError(f'the "{self.name}" list passes the limit of {limit:,} chunks')
            found.append(child := self.child_at(offset))
            offset = child.start - self.start + child.size
            # A pad byte follows a chunk of odd size, unless the writer left it out.
            offset += child.size % 2 and not self.read(offset, 1).isalpha()
        return found

    def parts(self, *required: str) -> dict[str, "RiffChunk"]:
        """Return the chunks in this list by name. Those named in `required` must be among them."""
        parts = {child.name: child for child in self.children()}
        if missing := [name for name in required if name not in parts]:
            raise SamplerError(f'the "{self.name}" list has no "{missing[0]}" chunk')
        return parts


def title_of(parts: dict[str, RiffChunk]) -> str:
    """Return the name that the INFO list among `parts` gives to an instrument or a wave, or ""."""
    try:
        return decode_name(parts["INFO"].parts()["INAM"].read(0, _MAX_NAME_BYTES))
    except (KeyError, SamplerError):  # A name is not worth a refusal.
        return ""
