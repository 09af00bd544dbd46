"""Reading and writing audio files."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sampler import limits
from sampler.dsp import Audio
from sampler.errors import SamplerError, Warn, check_range, counted, log, match_choice, unknown_message
from sampler.io.decoders import Decoder, check_length, decoder
from sampler.io.encoders import BITS, Layout, write_compressed, write_wav
from sampler.io.files import PathLike, check_path, reading
from sampler.io.writing import MARK, replacing

STANDARD_OUTPUT = "-"
FORMATS = {".wav": "WAV", ".flac": "FLAC", ".ogg": "OGG", ".mp3": "MP3"}
_MP3_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_CHUNK_FRAMES = 2**15  # libvorbis puts a whole write on the stack


@contextmanager
def open_audio(path: PathLike) -> Iterator[Decoder]:
    """An audio file whose header is within the limits."""
    with reading(path), Path(path).open("rb") as raw, decoder(path, raw) as file:
        check_range(f"{path}: the sample rate", file.samplerate, *limits.RECORDING_RATE_HZ)
        check_length(path, file.frames * file.channels)
        yield file


def read_audio(path: PathLike, warn: Warn = log.warning) -> tuple[Audio, int]:
    """The file as (frames, channels), and its rate. Values that are not numbers become silence."""
    with open_audio(path) as file:
        (audio,) = without_nans(path, [file.read()], warn)
        return audio, file.samplerate


def without_nans(path: PathLike, blocks: Iterable[Audio], warn: Warn = log.warning) -> Iterator[Audio]:
    """A file's blocks, with silence for values that are not numbers. Those are counted in one warning."""
    silenced = 0
    for block in blocks:
        if (broken := ~(np.abs(block) < 1e9)).any():
            block[broken] = 0
            silenced += int(broken.sum())
        yield block
    if silenced:
        warn(f"{path}: silenced {counted(silenced, 'NaN or infinite value')}")


def output_format(path: PathLike, rate: int, bits: int | str = 16) -> tuple[str, str]:
    """The format that `path` asks for and the name of its depth. Call it early to fail before the work."""
    check_path(path)
    suffix = ".wav" if path == STANDARD_OUTPUT else Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise SamplerError(f"{path}: {unknown_message('audio extension', suffix, FORMATS)}")
    bits = match_choice("bit depth", bits, BITS)
    if suffix == ".flac" and bits == "float":
        raise SamplerError(f"{path}: FLAC holds 16 or 24 bits, not float")
    if suffix == ".flac" and (rate > 655_350 or (rate > 65_535 and rate % 10)):
        raise SamplerError(f"{path}: FLAC cannot hold {rate} Hz; over 65535, use a multiple of 10")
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
    path: PathLike,
    blocks: Iterable[Audio],
    rate: int,
    *,
    shape: tuple[int, int],
    bits: int | str = 16,
    loop: range | None = None,
    mark: str = MARK,
    ours: bool | None = None,
    warn: Warn = log.warning,
) -> None:
    """Write blocks that add up to `shape`, (frames, channels). The path "-" is standard output.

    A `mark` of the caller's begins with `MARK`. `ours` is as for `replacing`.
    """
    kind, bits = output_format(path, rate, bits)
    chunks = (b[i : i + _CHUNK_FRAMES] for b in blocks for i in range(0, len(b), _CHUNK_FRAMES))
    layout = Layout(rate, *shape, bits, mark, loop)
    if path == STANDARD_OUTPUT:
        write_wav(sys.stdout.buffer, chunks, layout)
        return
    with replacing(path, warn, ours=ours) as temporary, temporary.open("r+b") as file:
        if kind == "WAV":
            write_wav(file, chunks, layout)
        else:
            write_compressed(file, chunks, layout, kind, path)
