"""The SoundFont container, SF2 and SF3: its tables of records, and its sample data."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sampler import limits
from sampler.dsp import Audio
from sampler.errors import SamplerError
from sampler.io.files import reading
from sampler.threads import lazy

_RECORDS = {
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
_MAX_TABLE_BYTES = 2**23  # the tables index each other with 16 bits
_COMPRESSED, _IN_ROM = 0x10, 0x8000


class Header(NamedTuple):
    """A sample's record. Its loop counts from the sample's own start."""

    name: str
    frames: int
    loop_start: int
    loop_end: int
    rate: int
    root: int
    correction_cents: int


class PresetHeader(NamedTuple):
    name: bytes
    program: int
    bank: int
    first_bag: int


class InstrumentHeader(NamedTuple):
    name: bytes
    first_bag: int


def text(name: bytes) -> str:
    return name.partition(b"\0")[0].decode("cp1252", "replace").strip()


class FontFile:
    def __init__(self, source: Path | bytes, name: str) -> None:
        self._source, self.name = source if isinstance(source, bytes) else source.absolute(), name
        head = self._read(0, 12)
        if head[:4] != b"RIFF" or head[8:] != b"sfbk":
            raise SamplerError(f"{name}: not a SoundFont")
        self._chunks = dict(
            self._walk(12, len(source) if isinstance(source, bytes) else source.stat().st_size)
        )
        if missing := [chunk.decode() for chunk in (b"smpl", *_RECORDS) if chunk not in self._chunks]:
            raise SamplerError(f'{name}: the SoundFont has no "{missing[0]}" chunk')

    def _read(self, start: int, size: int) -> bytes:
        if isinstance(self._source, bytes):
            return self._source[start : start + size]
        with reading(self._source), self._source.open("rb") as file:
            file.seek(start)
            return file.read(size)

    def _walk(self, at: int, end: int, nested: bool = False) -> Iterator[tuple[bytes, tuple[int, int]]]:
        for _ in range(256):
            header = self._read(at, 9)
            if header[:1] == b"\0":  # the pad after an odd size, which many writers leave out
                at, header = at + 1, header[1:]
            if at + 8 > end or not header[:4].isalnum():
                return
            size = int.from_bytes(header[4:8], "little")
            if at + 8 + size > end + 1:
                raise SamplerError(
                    f'{self.name}: the "{header[:4].decode()}" chunk claims {size:,} bytes, '
                    f"but only {end - at - 8:,} follow; the file may be cut short"
                )
            if header[:4] == b"LIST" and not nested:
                yield from self._walk(at + 12, at + 8 + size, nested=True)
            else:
                yield header[:4], (at + 8, size)
            at += 8 + size

    @lazy
    def tables(self) -> dict[str, list[tuple[Any, ...]]]:
        tables = {}
        for chunk, layout in _RECORDS.items():
            start, size = self._chunks[chunk]
            if size > _MAX_TABLE_BYTES:
                raise SamplerError(
                    f'{self.name}: "{chunk.decode()}" passes the limit of {_MAX_TABLE_BYTES:,} bytes'
                )
            data = self._read(start, size)
            tables[chunk.decode()] = list(
                struct.iter_unpack(layout, data[: len(data) - len(data) % struct.calcsize(layout)])
            )
        return tables

    @lazy
    def default_modulators(self) -> list[tuple[int, ...]] | None:
        """Those of a DMOD chunk, which stand in place of the specification's."""
        if b"DMOD" not in self._chunks:
            return None
        start, size = self._chunks[b"DMOD"]
        return list(struct.iter_unpack(_RECORDS[b"imod"], self._read(start, min(size // 10, 256) * 10)))

    @lazy
    def presets(self) -> list[PresetHeader]:
        """Like `instruments`, with a last record that only ends the one before."""
        return [PresetHeader(*record) for record in self.tables["phdr"]]

    @lazy
    def instruments(self) -> list[InstrumentHeader]:
        return [InstrumentHeader(*record) for record in self.tables["inst"]]

    def header(self, index: int) -> Header:
        if index >= len(self.tables["shdr"]):
            raise SamplerError(f"there is no sample {index}")
        name, start, end, loop_start, loop_end, rate, root, correction, _, kind = self.tables["shdr"][index]
        if kind & _IN_ROM:
            raise SamplerError(f'the sample "{text(name)}" is in a sound card\'s ROM')
        if not start < end <= self._chunks[b"smpl"][1] // (1 if kind & _COMPRESSED else 2):
            raise SamplerError(f'the sample "{text(name)}" is empty or lies outside the sample data')
        frames, origin = end - start, start
        if kind & _COMPRESSED:
            frames, origin = self._packed_frames(self._chunks[b"smpl"][0] + start, end - start), 0
        if not 0 < frames <= limits.SAMPLES // 16 or not 0 < rate <= limits.RECORDING_RATE_HZ[1]:
            raise SamplerError(f'the sample "{text(name)}" has an impossible length or rate')
        return Header(text(name), frames, loop_start - origin, loop_end - origin, rate, root, correction)

    def _packed_frames(self, start: int, size: int) -> int:
        """FLAC counts them in its first block, and Ogg on its last page."""
        if (head := self._read(start, 26)).startswith(b"fLaC"):
            return int.from_bytes(head[21:]) % 2**36
        tail = self._read(start + max(size - 2**16, 0), min(size, 2**16))
        return int.from_bytes(tail[tail.rfind(b"OggS\0") :][6:14], "little")

    def audio(self, index: int, frames: int) -> Audio:
        name, start, end, *_, kind = self.tables["shdr"][index]
        data, size = self._chunks[b"smpl"]
        if kind & _COMPRESSED:
            import soundfile

            try:
                with soundfile.SoundFile(io.BytesIO(self._read(data + start, end - start))) as file:
                    decoded = file.read(frames, "float32", always_2d=True, fill_value=0)
            except soundfile.LibsndfileError:
                raise SamplerError(f'{self.name}: the sample "{text(name)}" cannot be decoded') from None
            return np.nan_to_num(decoded[:, 0]).clip(-4, 4)  # type: ignore[no-any-return]
        words = self._read(data + 2 * start, 2 * frames).ljust(2 * frames, b"\0")
        audio: Audio = np.frombuffer(words, "<i2") * np.float32(2**-15)
        low, low_size = self._chunks.get(b"sm24", (0, 0))
        if low_size >= size // 2:
            audio += np.frombuffer(self._read(low + start, frames).ljust(frames, b"\0"), "u1") * np.float32(
                2**-23
            )
        return audio
