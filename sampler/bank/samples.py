"""Opening audio files as samples, and reading the root key and the loop that a file stores."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple

from sampler.bank.model import Sample
from sampler.bank.sample_files import AudioFileReader
from sampler.errors import SamplerError
from sampler.io.audio import open_audio

LoopType = Literal["forward", "alternate", "backward"]
_WAV_LOOP_TYPES: dict[int, LoopType] = {1: "alternate", 2: "backward"}  # any other type plays forward
_AIFF_LOOP_TYPES: dict[int, LoopType] = {1: "forward", 2: "alternate"}  # a play mode of 0 is no loop
_MAX_CHUNK_BYTES = 2**20  # no more of a chunk is read; a judgement, with room for thousands of markers


class SamplerChunk(NamedTuple):
    """The root key and the loop that an audio file stores for samplers, where it has them."""

    root: float | None = None  # a fractional MIDI key
    loop: tuple[int, int] | None = None  # in frames; the end is exclusive
    loop_type: LoopType = "forward"


def open_sample(path: Path) -> Sample:
    """Return the `Sample` for an audio file. The audio is decoded later, when it is played."""
    with open_audio(path) as file:
        channels = min(file.channels, 2)
    if not file.frames:
        raise SamplerError(f"{path}: holds no audio")
    read = AudioFileReader(path.absolute(), file.samplerate, file.frames, file.channels)
    return Sample(path.name, file.samplerate, file.frames, channels, read, path)


def read_sampler_chunk(path: Path) -> SamplerChunk:
    """Read the root key and the loop from a WAV or AIFF file, or from a FLAC file that kept their chunks."""
    chunks: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        for name, size in _seek_chunks(file):
            if name in (b"smpl", b"INST", b"MARK") and name not in chunks:
                chunks[name] = file.read(min(size, _MAX_CHUNK_BYTES))
    if b"smpl" in chunks:
        return _parse_smpl(chunks[b"smpl"])
    return _parse_inst(chunks.get(b"INST", b""), chunks.get(b"MARK", b""))


def _seek_chunks(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Yield the name and the size of each WAV or AIFF chunk, with `file` at the start of its contents."""
    magic = file.read(4)
    file.seek(4 if magic == b"fLaC" else 12)
    while magic in (b"RIFF", b"FORM") and len(header := file.read(8)) == 8:
        size, start = int.from_bytes(header[4:], "little" if magic == b"RIFF" else "big"), file.tell()
        yield header[:4], size
        file.seek(start + size + size % 2)
    while magic == b"fLaC" and len(header := file.read(4)) == 4:
        size, start = int.from_bytes(header[1:]), file.tell()
        # An application block holds its own name, and then one chunk with its header.
        if size >= 12 and (names := file.read(12)).startswith((b"riff", b"aiff")):
            yield names[4:8], size - 12
        if header[0] & 0x80:  # the last metadata block
            break
        file.seek(start + size)


def _parse_smpl(chunk: bytes) -> SamplerChunk:
    """Parse a WAV file's `smpl` chunk: a header of 36 bytes, and 24 for each loop. Only the first is used."""
    if len(chunk) < 36:
        return SamplerChunk()
    key, fraction, loops = struct.unpack_from("<12xII8xI", chunk)
    root = key + fraction / 2**32 if 0 < key < 128 else None
    if not loops or len(chunk) < 52:
        return SamplerChunk(root)
    kind, first, last = struct.unpack_from("<III", chunk, 40)
    if last <= first:
        return SamplerChunk(root)
    return SamplerChunk(root, (first, last + 1), _WAV_LOOP_TYPES.get(kind, "forward"))


def _parse_inst(chunk: bytes, markers: bytes) -> SamplerChunk:
    """Parse an AIFF file's `INST` chunk, whose sustain loop lies between two markers of the `MARK` chunk."""
    if len(chunk) < 14:
        return SamplerChunk()
    key, detune_cents, mode, first_id, last_id = struct.unpack_from(">bb6x3H", chunk)
    root = key - detune_cents / 100 if key > 0 else None  # the detuning is a correction to apply in playing
    positions, at = {}, 2
    # A marker is an id, a position between two frames, and a name that is padded to an even size.
    while at + 7 <= len(markers):
        marker_id, position, name_size = struct.unpack_from(">HIB", markers, at)
        positions[marker_id] = position
        at += 8 + name_size // 2 * 2
    start, end = positions.get(first_id), positions.get(last_id, 0)
    if mode not in _AIFF_LOOP_TYPES or start is None or end <= start + 1:
        return SamplerChunk(root)
    return SamplerChunk(root, (start, end), _AIFF_LOOP_TYPES[mode])
