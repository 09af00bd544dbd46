"""The RIFF container of a SoundFont, SF2 or SF3: its tables of records, and its sample data."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sampler import limits
from sampler.dsp import Signal
from sampler.errors import SamplerError, check_range
from sampler.io.files import reading
from sampler.threads import lazy

# The `struct` layout of the records in each table (section 7): the headers, zones ("bags"), modulators and
# generators of presets, the same for instruments, and the sample headers.
_RECORD_LAYOUTS = {
    b"phdr": "<20sHHH12x",
    b"pbag": "<HH",
    b"pmod": "<HHhHH",
    b"pgen": "<Hh",
    b"inst": "<20sH",
    b"ibag": "<HH",
    b"imod": "<HHhHH",
    b"igen": "<Hh",
    b"shdr": "<20sIIIIIBbHH",
}
_MAX_TABLE_BYTES = 2**23  # more than any valid table needs, since tables index each other with 16 bits
# The most chunks in a list, or generators or modulators in a zone, that are read. It bounds the work that a
# damaged file can cause, and is a judgement.
MAX_ITEMS = 256
_MAX_FRAMES = limits.SAMPLES // 16  # in one sample, or 25 minutes at 44.1 kHz; a judgement
# Flags in a sample's type. The first is SF3's.
_COMPRESSED, _IN_ROM = 0x10, 0x8000


class SampleHeader(NamedTuple):
    """The header of one SoundFont sample. Its loop points are frames from the sample's own start."""

    name: str
    frames: int
    loop_start: int
    loop_end: int
    rate: int
    root: int
    correction_cents: int


class PresetHeader(NamedTuple):
    """The header of one SoundFont preset, with the index of its first zone in the `pbag` table."""

    name: bytes
    program: int
    bank: int
    first_bag: int


class InstrumentHeader(NamedTuple):
    """The header of one SoundFont instrument, with the index of its first zone in the `ibag` table."""

    name: bytes
    first_bag: int


def decode_name(name: bytes) -> str:
    """Return the text of a name field, which ends at its first zero byte."""
    return name.partition(b"\0")[0].decode("cp1252", "replace").strip()


class RecordTable:
    """A table of records with a `struct` layout. A song needs few of them, so each is unpacked on demand."""

    def __init__(self, data: bytes, layout: str) -> None:
        self._layout, self._size = layout, struct.calcsize(layout)
        self._data = data[: len(data) - len(data) % self._size]

    def __len__(self) -> int:
        return len(self._data) // self._size

    def read(self, first: int = 0, stop: int | None = None) -> list[tuple[Any, ...]]:
        """Return the records from number `first` up to `stop`, or to the end of the table."""
        return list(
            struct.iter_unpack(self._layout, self._data[first * self._size : stop and stop * self._size])
        )


class FontFile:
    """A SoundFont on disk or in memory, whose tables and samples are read when they are needed."""

    def __init__(self, source: Path | bytes, name: str) -> None:
        self.source, self.name = source if isinstance(source, bytes) else source.absolute(), name
        head = self._read(0, 12)
        if head[:4] != b"RIFF" or head[8:] != b"sfbk":
            raise SamplerError(f"{name}: not a SoundFont")
        self.size = len(source) if isinstance(source, bytes) else source.stat().st_size
        self._chunks = dict(self._walk_chunks(12, self.size))
        if missing := [chunk.decode() for chunk in (b"smpl", *_RECORD_LAYOUTS) if chunk not in self._chunks]:
            raise SamplerError(f'{name}: the SoundFont has no "{missing[0]}" chunk')

    def _read(self, start: int, size: int) -> bytes:
        if isinstance(self.source, bytes):
            return self.source[start : start + size]
        with reading(self.source), self.source.open("rb") as file:
            file.seek(start)
            return file.read(size)

    def _walk_chunks(
        self, offset: int, end: int, nested: bool = False
    ) -> Iterator[tuple[bytes, tuple[int, int]]]:
        """Yield the name of each RIFF chunk from `offset` to `end`, with the position and size of its data.

        A top-level LIST chunk gives the chunks inside it.
        """
        for _ in range(MAX_ITEMS):
            header = self._read(offset, 9)
            if header[:1] == b"\0":  # the pad byte after an odd size, which many writers leave out
                offset, header = offset + 1, header[1:]
            if offset + 8 > end or not header[:4].isalnum():
                return
            size = int.from_bytes(header[4:8], "little")
            if offset + 8 + size > end + 1:
                raise SamplerError(
                    f'{self.name}: the "{header[:4].decode()}" chunk claims {size:,} bytes, '
                    f"but only {end - offset - 8:,} follow; the file may be cut short"
                )
            if header[:4] == b"LIST" and not nested:
                yield from self._walk_chunks(offset + 12, offset + 8 + size, nested=True)
            else:
                yield header[:4], (offset + 8, size)
            offset += 8 + size

    @lazy
    def tables(self) -> dict[str, RecordTable]:
        """The font's nine tables by chunk name, such as "phdr"."""
        tables = {}
        for chunk, layout in _RECORD_LAYOUTS.items():
            start, size = self._chunks[chunk]
            if size > _MAX_TABLE_BYTES:
                raise SamplerError(
                    f'{self.name}: "{chunk.decode()}" passes the limit of {_MAX_TABLE_BYTES:,} bytes'
                )
            tables[chunk.decode()] = RecordTable(self._read(start, size), layout)
        return tables

    @lazy
    def default_modulators(self) -> list[tuple[int, ...]] | None:
        """The font's own default modulators from its DMOD chunk, or None if it has no such chunk.

        They replace the default modulators of the specification.
        """
        if b"DMOD" not in self._chunks:
            return None
        start, size = self._chunks[b"DMOD"]
        return list(
            struct.iter_unpack(_RECORD_LAYOUTS[b"imod"], self._read(start, min(size // 10, MAX_ITEMS) * 10))
        )

    @lazy
    def presets(self) -> list[PresetHeader]:
        """The preset headers. The last only marks where the zones of the one before end."""
        return [PresetHeader(*record) for record in self.tables["phdr"].read()]

    @lazy
    def instruments(self) -> list[InstrumentHeader]:
        """The instrument headers. The last only marks where the zones of the one before end."""
        return [InstrumentHeader(*record) for record in self.tables["inst"].read()]

    def sample_header(self, index: int) -> SampleHeader:
        """Return the header of sample `index`, or raise SamplerError if the sample cannot be played."""
        if index >= len(self.tables["shdr"]):
            raise SamplerError(f"there is no sample {index}")
        (record,) = self.tables["shdr"].read(index, index + 1)
        name, start, end, loop_start, loop_end, rate, root, correction, _, sample_type = record
        if sample_type & _IN_ROM:
            raise SamplerError(f'the sample "{decode_name(name)}" is in a sound card\'s ROM')
        # `start` and `end` count bytes in a compressed sample, and 16-bit words in any other.
        if not start < end <= self._chunks[b"smpl"][1] // (1 if sample_type & _COMPRESSED else 2):
            raise SamplerError(f'the sample "{decode_name(name)}" is empty or lies outside the sample data')
        frames, origin = end - start, start
        if sample_type & _COMPRESSED:
            frames, origin = self._compressed_frames(self._chunks[b"smpl"][0] + start, end - start), 0
        if not 0 < frames <= _MAX_FRAMES:
            raise SamplerError(f'the sample "{decode_name(name)}" has an impossible length')
        check_range(f'the rate of the sample "{decode_name(name)}"', rate, *limits.RECORDING_RATE_HZ)
        return SampleHeader(
            decode_name(name), frames, loop_start - origin, loop_end - origin, rate, root, correction
        )

    def _compressed_frames(self, start: int, size: int) -> int:
        """Return the length in frames of the compressed sample at byte `start`, without decoding it.

        FLAC stores the length in its first block, and Ogg on its last page.
        """
        if (head := self._read(start, 26)).startswith(b"fLaC"):
            return int.from_bytes(head[21:]) % 2**36
        tail = self._read(start + max(size - 2**16, 0), min(size, 2**16))
        return int.from_bytes(tail[tail.rfind(b"OggS\0") :][6:14], "little")

    def read_audio(self, index: int, frames: int) -> Signal:
        """Decode sample `index` into exactly `frames` frames of mono audio, with full scale at 1."""
        name, start, end, *_, sample_type = self.tables["shdr"].read(index, index + 1)[0]
        data_at, size = self._chunks[b"smpl"]
        if sample_type & _COMPRESSED:
            import soundfile

            try:
                with soundfile.SoundFile(io.BytesIO(self._read(data_at + start, end - start))) as file:
                    decoded = file.read(frames, "float32", always_2d=True, fill_value=0)
            except soundfile.LibsndfileError:
                raise SamplerError(
                    f'{self.name}: the sample "{decode_name(name)}" cannot be decoded'
                ) from None
            # Damaged data may decode to anything. The limit of 12 dB over full scale is a judgement.
            return np.nan_to_num(decoded[:, 0]).clip(-4, 4)  # type: ignore[no-any-return]
        words = self._read(data_at + 2 * start, 2 * frames).ljust(2 * frames, b"\0")
        audio: Signal = np.frombuffer(words, "<i2") * np.float32(2**-15)
        # A 24-bit font keeps the low byte of each frame in a chunk of its own.
        low_bytes_at, low_bytes_size = self._chunks.get(b"sm24", (0, 0))
        if low_bytes_size >= size // 2:
            low_bytes = self._read(low_bytes_at + start, frames).ljust(frames, b"\0")
            audio += np.frombuffer(low_bytes, "u1") * np.float32(2**-23)
        return audio
