"""Turning samples into the bytes of a WAV, FLAC, Ogg or MP3 file, with its mark and its loop."""

import struct
import zlib
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import BinaryIO, NamedTuple

import numpy as np

from sampler.dsp import Audio
from sampler.errors import OutputError
from sampler.io.files import PathLike

BITS = {"16": "PCM_16", "24": "PCM_24", "float": "FLOAT"}
_RIFF_BYTES = 2**32 - 1000
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Layout(NamedTuple):
    rate: int
    frames: int
    channels: int
    bits: str
    mark: str
    loop: range | None


def _chunk(name: bytes, body: bytes) -> bytes:
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def write_wav(file: BinaryIO, chunks: Iterable[Audio], layout: Layout) -> None:
    """libsndfile cannot write WAV to a pipe, and it stamps a float WAV with the time of day."""
    rate, frames, channels, bits, mark, loop = layout
    width, tag = {"16": (2, 1), "24": (3, 1), "float": (4, 3)}[bits]
    size = frames * channels * width
    form = struct.pack("<HHIIHH", tag, channels, rate, rate * channels * width, channels * width, 8 * width)
    form, after = _chunk(b"fmt ", form), bytes(size % 2)
    if loop and loop.stop <= 2**32:
        points = struct.pack("<6I", 0, 0, loop.start, loop.stop - 1, 0, 0)
        after += _chunk(b"smpl", struct.pack("<9I", 0, 0, round(1e9 / rate), 60, 0, 0, 0, 1, 0) + points)
    after += _chunk(b"LIST", b"INFO" + _chunk(b"ISFT", mark.encode() + b"\0"))
    riff_size = 12 + len(form) + size + len(after)
    if size <= _RIFF_BYTES:
        file.write(
            struct.pack("<4sI4s", b"RIFF", riff_size, b"WAVE") + form + b"data" + struct.pack("<I", size)
        )
    else:
        sizes = struct.pack("<4sIQQQI", b"ds64", 28, riff_size + 36, size, frames, 0)
        file.write(b"RF64\xff\xff\xff\xffWAVE" + sizes + form + b"data\xff\xff\xff\xff")
    full = np.float32(2 ** (8 * width - 1))
    for chunk in chunks:
        if bits == "float":
            file.write(chunk.astype("<f4").tobytes())
            continue
        steps = chunk * full
        np.rint(steps, out=steps).clip(-full, full - 1, out=steps)
        if bits == "16":
            file.write(steps.astype("<i2", order="C").data)
        else:
            file.write(steps.astype("<i4").reshape(-1, 1).view(np.uint8)[:, :3].tobytes())
    file.write(after)
    file.flush()


class _Watched:
    """A file for libsndfile, which keeps quiet about some writes that fail. The first failure is kept."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.tell = file.tell
        self.error: OSError | None = None

    def write(self, data: bytes) -> int:
        try:
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            self.error = self.error or error
        return len(data)

    def seek(self, offset: int, whence: int = 0) -> None:
        with suppress(OSError):  # only with bytes left over from a write that failed
            self._file.seek(offset, whence)

    def check(self) -> None:
        if self.error:
            raise self.error


def write_compressed(
    file: BinaryIO, chunks: Iterable[Audio], layout: Layout, kind: str, path: PathLike
) -> None:
    """libsndfile calls back into Python, and would swallow a Ctrl-C there. So it runs on another thread."""
    import soundfile

    watched, subtype = _Watched(file), BITS[layout.bits] if kind == "FLAC" else None
    loop, stand_ins = layout.loop, {}
    if loop and kind != "MP3":
        stand_ins = {"title": f"LOOPSTART={loop.start}", "artist": f"LOOPLENGTH={len(loop)}"}

    def begin() -> "soundfile.SoundFile":
        out = soundfile.SoundFile(watched, "w", layout.rate, layout.channels, subtype, None, kind)
        out.comment = layout.mark
        for name, comment in stand_ins.items():
            setattr(out, name, "?" * (len(comment) - len(name) - 1))
        return out

    try:
        with ThreadPoolExecutor(1) as thread:
            out = thread.submit(begin).result()
            try:
                for chunk in chunks if layout.frames else [np.zeros((1, layout.channels), np.float32)]:
                    thread.submit(out.write, chunk).result()
                    watched.check()
            finally:
                thread.submit(out.close).result()
    except soundfile.LibsndfileError as error:
        watched.check()
        raise OutputError(f"{path}: cannot be written as {kind}: {error.error_string}") from None
    watched.check()
    if stand_ins:
        _swap_comments(file, stand_ins)


def _swap_comments(file: BinaryIO, stand_ins: dict[str, str]) -> None:
    """libsndfile writes only the usual comments, so those that games read take the place of two as long."""
    file.seek(0)
    head = bytearray(file.read(2**16))
    for name, comment in stand_ins.items():
        at = head.lower().index(f"{name}=?".encode())
        head[at : at + len(comment)] = comment.encode()
    if head.startswith(
        b"OggS"
    ):  # they are on its second page, whose checksum is CRC-32 with the bits mirrored
        page = head.index(b"OggS", 4)
        body = page + 27 + head[page + 26]
        head[page + 22 : page + 26] = bytes(4)
        mirrored = head[page : body + sum(head[page + 27 : body])].translate(_MIRRORED)
        checksum = zlib.crc32(mirrored, 0xFFFFFFFF) ^ 0xFFFFFFFF
        head[page + 22 : page + 26] = checksum.to_bytes(4).translate(_MIRRORED)
    file.seek(0)
    file.write(head)
