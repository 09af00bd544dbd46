"""Reading and writing audio files."""

import struct
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from sampler import limits
from sampler.dsp import Audio
from sampler.errors import OutputError, SamplerError, Warn, choice, count, log, unknown, within
from sampler.io.files import PathLike, reading
from sampler.io.writing import replacing

if TYPE_CHECKING:
    import soundfile

STANDARD_OUTPUT = "-"
BITS = {"16": "PCM_16", "24": "PCM_24", "float": "FLOAT"}
FORMATS = {".wav": "WAV", ".flac": "FLAC", ".ogg": "OGG", ".mp3": "MP3"}
_MP3_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_RIFF_BYTES = 2**32 - 100
_CHUNK_FRAMES = 2**15  # libvorbis puts a whole write on the stack


@contextmanager
def open_audio(path: PathLike) -> Iterator["soundfile.SoundFile"]:
    """An audio file whose header is within the limits."""
    import soundfile

    with reading(path), Path(path).open("rb") as raw:
        try:
            with soundfile.SoundFile(raw.fileno(), closefd=False) as file:
                within(f"{path}: the sample rate", file.samplerate, *limits.RECORDING_RATE_HZ)
                if file.frames * file.channels > limits.SAMPLES:
                    raise SamplerError(f"{path}: longer than the limit of {limits.SAMPLES:,} samples")
                yield file
        except soundfile.LibsndfileError as error:
            raise SamplerError(f"{path}: cannot be read as audio: {error.error_string}") from None


def read_audio(path: PathLike, warn: Warn = log.warning) -> tuple[Audio, int]:
    """The file as (frames, channels), and its rate. Values that are not numbers become silence."""
    with open_audio(path) as file:
        audio: Audio = file.read(file.frames, dtype="float32", always_2d=True)
        rate = int(file.samplerate)
    broken = ~(np.abs(audio) < 1e9)
    if broken.any():
        audio[broken] = 0
        warn(f"{path}: silenced {count(int(broken.sum()), 'NaN or infinite value')}")
    return audio, rate


def output_format(path: PathLike, rate: int, bits: int | str = 16) -> tuple[str, str]:
    """The format that `path` asks for and the name of its depth. Call it early to fail before the work."""
    suffix = ".wav" if path == STANDARD_OUTPUT else Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise SamplerError(f"{path}: {unknown('audio extension', suffix, FORMATS)}")
    bits = choice("bit depth", bits, BITS)
    if suffix == ".flac" and bits == "float":
        raise SamplerError(f"{path}: FLAC holds 16 or 24 bits, not float")
    if suffix == ".mp3" and rate not in _MP3_RATES:
        raise SamplerError(f"{path}: MP3 cannot hold {rate} Hz; use 44100 or 48000")
    if suffix == ".ogg" and rate > 192_000:
        raise SamplerError(f"{path}: Ogg cannot hold {rate} Hz; use 192000 or less")
    return FORMATS[suffix], bits


def write_audio(path: PathLike, audio: Audio, rate: int, bits: int | str = 16) -> None:
    """Write (frames,) or (frames, channels) in the format that the extension names."""
    audio = audio[:, None] if audio.ndim == 1 else audio
    write_blocks(path, [audio], rate, shape=(audio.shape[0], audio.shape[1]), bits=bits)


def write_blocks(
    path: PathLike, blocks: Iterable[Audio], rate: int, *, shape: tuple[int, int], bits: int | str = 16
) -> None:
    """Write blocks that add up to `shape`, (frames, channels). The path "-" is standard output."""
    kind, bits = output_format(path, rate, bits)
    chunks = (b[i : i + _CHUNK_FRAMES] for b in blocks for i in range(0, len(b), _CHUNK_FRAMES))
    if path == STANDARD_OUTPUT:
        _write_wav(sys.stdout.buffer, chunks, rate, shape, bits)
        return
    with replacing(path) as temporary, temporary.open("r+b") as file:
        if kind == "WAV":
            _write_wav(file, chunks, rate, shape, bits)
            return
        import soundfile

        subtype = BITS[bits] if kind == "FLAC" else None
        try:
            with soundfile.SoundFile(file.fileno(), "w", rate, shape[1], subtype, None, kind, False) as out:
                for chunk in chunks:
                    out.write(chunk)
            # libsndfile keeps quiet about a write that fails while it closes.
            whole = not shape[0] or soundfile.info(temporary).frames >= shape[0]
        except AssertionError:  # soundfile's report of a short write
            whole = False
        except soundfile.LibsndfileError as error:
            raise OutputError(f"{path}: cannot be written as {kind}: {error.error_string}") from None
        if not whole:
            raise OutputError(f"{path}: cannot be written: the disk may be full")


def _write_wav(file: BinaryIO, chunks: Iterable[Audio], rate: int, shape: tuple[int, int], bits: str) -> None:
    """libsndfile cannot write WAV to a pipe, and it stamps a float WAV with the time of day."""
    frames, channels = shape
    width, tag = {"16": (2, 1), "24": (3, 1), "float": (4, 3)}[bits]
    size = frames * channels * width
    pad = bytes(size % 2)
    form = b"fmt " + struct.pack(
        "<IHHIIHH", 16, tag, channels, rate, rate * channels * width, channels * width, 8 * width
    )
    riff_size = 12 + len(form) + size + len(pad)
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
            file.write(steps.astype("<i2").tobytes())
        else:
            file.write(steps.astype("<i4").reshape(-1, 1).view(np.uint8)[:, :3].tobytes())
    file.write(pad)
    file.flush()
