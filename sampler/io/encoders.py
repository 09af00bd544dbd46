"""Encoding audio as a WAV, FLAC, Ogg or MP3 file, with its loop points and sampler's identifying mark."""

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
# A WAV with more audio than this is written as RF64. RIFF sizes have 32 bits, and the margin leaves room for
# the other chunks.
_RIFF_BYTES = 2**32 - 1000
_REVERSED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class AudioFileSpec(NamedTuple):
    """The description of an audio file to be written: its rate, size, bit depth and metadata."""

    rate: int
    frames: int
    channels: int
    bits: str  # a key of `BITS`
    mark: str  # the text that identifies the file as written by sampler
    loop: range | None  # in frames


def _riff_chunk(name: bytes, body: bytes) -> bytes:
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def write_wav(file: BinaryIO, chunks: Iterable[Audio], spec: AudioFileSpec) -> None:
    """Write chunks of audio, each (frames, channels), as a WAV file, or as RF64 past 4 GB.

    libsndfile is not used, because it cannot write WAV to a pipe, and because it stamps a float WAV with the
    time of day.
    """
    rate, frames, channels, bits, mark, loop = spec
    width, format_tag = {"16": (2, 1), "24": (3, 1), "float": (4, 3)}[bits]
    size = frames * channels * width
    fmt = struct.pack(
        "<HHIIHH", format_tag, channels, rate, rate * channels * width, channels * width, 8 * width
    )
    fmt, trailer = _riff_chunk(b"fmt ", fmt), bytes(size % 2)
    if loop and loop.stop <= 2**32:
        points = struct.pack("<6I", 0, 0, loop.start, loop.stop - 1, 0, 0)
        # The smpl chunk gives the sample period in ns, middle C as the root key, and one forward loop.
        trailer += _riff_chunk(
            b"smpl", struct.pack("<9I", 0, 0, round(1e9 / rate), 60, 0, 0, 0, 1, 0) + points
        )
    trailer += _riff_chunk(b"LIST", b"INFO" + _riff_chunk(b"ISFT", mark.encode() + b"\0"))
    riff_size = 12 + len(fmt) + size + len(trailer)
    if size <= _RIFF_BYTES:
        file.write(
            struct.pack("<4sI4s", b"RIFF", riff_size, b"WAVE") + fmt + b"data" + struct.pack("<I", size)
        )
    else:
        sizes = struct.pack("<4sIQQQI", b"ds64", 28, riff_size + 36, size, frames, 0)
        file.write(b"RF64\xff\xff\xff\xffWAVE" + sizes + fmt + b"data\xff\xff\xff\xff")
    full_scale = np.float32(2 ** (8 * width - 1))
    for chunk in chunks:
        if bits == "float":
            file.write(chunk.astype("<f4").tobytes())
            continue
        quantised = chunk * full_scale
        np.rint(quantised, out=quantised).clip(-full_scale, full_scale - 1, out=quantised)
        if bits == "16":
            file.write(quantised.astype("<i2", order="C").data)
        else:
            file.write(quantised.astype("<i4").reshape(-1, 1).view(np.uint8)[:, :3].tobytes())
    file.write(trailer)
    file.flush()


class _CheckedFile:
    """A wrapper of a binary file that remembers the first write error, to be raised later.

    libsndfile writes through it, because libsndfile does not report every write that fails.
    """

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
        with suppress(OSError):  # A seek fails only if a failed write has left bytes in the buffer.
            self._file.seek(offset, whence)

    def raise_if_failed(self) -> None:
        if self.error:
            raise self.error


def write_compressed(
    file: BinaryIO, chunks: Iterable[Audio], spec: AudioFileSpec, file_format: str, path: PathLike
) -> None:
    """Write chunks of audio, each (frames, channels), as a FLAC, Ogg or MP3 file with libsndfile.

    libsndfile runs on another thread, because it calls back into Python and would swallow a Ctrl-C that
    arrived there. `path` is used only in error messages.
    """
    import soundfile

    checked, subtype = _CheckedFile(file), BITS[spec.bits] if file_format == "FLAC" else None
    loop, loop_comments = spec.loop, {}
    if loop and file_format != "MP3":
        loop_comments = {"title": f"LOOPSTART={loop.start}", "artist": f"LOOPLENGTH={len(loop)}"}

    def open_encoder() -> "soundfile.SoundFile":
        out = soundfile.SoundFile(checked, "w", spec.rate, spec.channels, subtype, None, file_format)
        out.comment = spec.mark
        for name, comment in loop_comments.items():
            setattr(out, name, "?" * (len(comment) - len(name) - 1))
        return out

    try:
        with ThreadPoolExecutor(1) as thread:
            out = thread.submit(open_encoder).result()
            try:
                for chunk in chunks if spec.frames else [np.zeros((1, spec.channels), np.float32)]:
                    thread.submit(out.write, chunk).result()
                    checked.raise_if_failed()
            finally:
                thread.submit(out.close).result()
    except soundfile.LibsndfileError as error:
        checked.raise_if_failed()
        raise OutputError(f"{path}: cannot be written as {file_format}: {error.error_string}") from None
    checked.raise_if_failed()
    if loop_comments:
        _insert_loop_comments(file, loop_comments)


def _insert_loop_comments(file: BinaryIO, loop_comments: dict[str, str]) -> None:
    """Overwrite the placeholder comments of a finished FLAC or Ogg file with the loop's comments.

    Games read a loop from the comments LOOPSTART and LOOPLENGTH, but libsndfile writes only the standard
    comments. So two standard comments of the same lengths were written as placeholders. `loop_comments` maps
    the name of each placeholder to the comment that replaces it.
    """
    file.seek(0)
    head = bytearray(file.read(2**16))
    for name, comment in loop_comments.items():
        at = head.lower().index(f"{name}=?".encode())
        head[at : at + len(comment)] = comment.encode()
    if head.startswith(b"OggS"):
        # The comments are on the second Ogg page, whose checksum must be computed again. That checksum is
        # zlib's CRC-32 with the bit order reversed.
        page = head.index(b"OggS", 4)
        body = page + 27 + head[page + 26]
        head[page + 22 : page + 26] = bytes(4)
        reversed_page = head[page : body + sum(head[page + 27 : body])].translate(_REVERSED_BITS)
        checksum = zlib.crc32(reversed_page, 0xFFFFFFFF) ^ 0xFFFFFFFF
        head[page + 22 : page + 26] = checksum.to_bytes(4).translate(_REVERSED_BITS)
    file.seek(0)
    file.write(head)
