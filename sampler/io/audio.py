"""Reading and writing audio files."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sampler import limits
from sampler.dsp import Audio
from sampler.errors import SamplerError, Warn, check_range, counted, log, match_choice, unknown_message
from sampler.io.decoders import Decoder, check_length, open_decoder
from sampler.io.encoders import BITS, AudioFileSpec, write_compressed, write_wav
from sampler.io.files import PathLike, check_path, reading
from sampler.io.writing import MARK, replacing

STANDARD_OUTPUT = "-"
FORMATS = {".wav": "WAV", ".flac": "FLAC", ".ogg": "OGG", ".mp3": "MP3"}
_MP3_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_CHUNK_FRAMES = 2**15  # Writes are kept this short, because libvorbis puts a whole write on the stack.
_MAX_SAMPLE = 1e9  # A sample this far over full scale is treated as infinite. The value is a judgement.


@contextmanager
def open_audio(path: PathLike) -> Iterator[Decoder]:
    """Open an audio file as a `Decoder`, after checking that its rate and length are within the limits."""
    with reading(path), Path(path).open("rb") as raw, open_decoder(path, raw) as file:
        check_range(f"{path}: the sample rate", file.samplerate, *limits.RECORDING_RATE_HZ)
        check_length(path, file.frames * file.channels)
        yield file


def read_audio(path: PathLike, warn: Warn = log.warning) -> tuple[Audio, int]:
    """Read a whole audio file, and return its samples as (frames, channels) and its rate in Hz.

    NaN and infinite samples are replaced by zeros, with a warning.
    """
    with open_audio(path) as file:
        (audio,) = silence_nans(path, [file.read()], warn)
        return audio, file.samplerate


def silence_nans(path: PathLike, blocks: Iterable[Audio], warn: Warn = log.warning) -> Iterator[Audio]:
    """Yield blocks of audio with their NaN and infinite samples set to zero, in place.

    After the last block, one warning gives the number of such samples in the file at `path`.
    """
    silenced = 0
    for block in blocks:
        if (broken := ~(np.abs(block) < _MAX_SAMPLE)).any():
            block[broken] = 0
            silenced += int(broken.sum())
        yield block
    if silenced:
        warn(f"{path}: silenced {counted(silenced, 'NaN or infinite value')}")


def output_format(path: PathLike, rate: int, bits: int | str = 16) -> tuple[str, str]:
    """Return the audio format and the bit depth for an output path, such as ("FLAC", "24").

    `SamplerError` is raised if the extension is unknown, or if the format cannot hold this rate or depth.
    Call this function early, so that bad options fail before the work is done.
    """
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
    """Write audio, (frames,) or (frames, channels), to a file in the format that its extension names."""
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
    """Write blocks of audio to one file, in the format that its extension names.

    Each block is (frames, channels), and `shape` is the shape of all of them together. The path "-" writes
    WAV to standard output. `loop` is a range of frames to store as the file's loop. `mark` is the text that
    identifies the file as written by sampler, and must begin with `MARK`. `ours` is passed to `replacing`.
    """
    file_format, bits = output_format(path, rate, bits)
    chunks = (b[i : i + _CHUNK_FRAMES] for b in blocks for i in range(0, len(b), _CHUNK_FRAMES))
    spec = AudioFileSpec(rate, *shape, bits, mark, loop)
    if path == STANDARD_OUTPUT:
        write_wav(sys.stdout.buffer, chunks, spec)
        return
    with replacing(path, warn, ours=ours) as temporary, temporary.open("r+b") as file:
        if file_format == "WAV":
            write_wav(file, chunks, spec)
        else:
            write_compressed(file, chunks, spec, file_format, path)
