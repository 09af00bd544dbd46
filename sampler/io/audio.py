"""Reading and writing audio files."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sampler import limits
from sampler.dsp import Audio
from sampler.errors import Warn, check_range, counted, log
from sampler.io.decoders import Decoder, check_length, open_decoder, resample_blocks
from sampler.io.encoders import AudioFileSpec, write_compressed, write_m4a, write_wav
from sampler.io.files import PathLike, reading
from sampler.io.formats import OPUS_RATES, STANDARD_OUTPUT, choose_encoding
from sampler.io.writing import MARK, replacing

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

    NaN and infinite samples are replaced by zeros, and a damaged file gives what can be read of it. Both get
    a warning.
    """
    with open_audio(path) as file:
        (audio,) = silence_nans(path, [file.read(warn)], warn)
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
    bitrate: float | None = None,
    tags: object = None,
    loop: range | None = None,
    mark: str = MARK,
    ours: bool | None = None,
    warn: Warn = log.warning,
) -> None:
    """Write blocks of audio to one file, in the format that its extension names.

    Each block is (frames, channels), and `shape` is the shape of all of them together. The path "-" writes
    WAV to standard output. `loop` is a range of frames to store as the file's loop. `mark` is the text that
    identifies the file as written by sampler, and must begin with `MARK`. `ours` is passed to `replacing`.
    `bitrate` is in kbit/s, and `tags` maps names such as "title" to text.
    """
    encoding = choose_encoding(path, rate, bits, bitrate, tags)
    if encoding.format == "OPUS" and rate not in OPUS_RATES:
        blocks, rate = resample_blocks(blocks, rate, OPUS_RATES[-1], shape[1]), OPUS_RATES[-1]
    chunks = (b[i : i + _CHUNK_FRAMES] for b in blocks for i in range(0, len(b), _CHUNK_FRAMES))
    spec = AudioFileSpec(rate, *shape, encoding, mark, loop)
    if path == STANDARD_OUTPUT:
        write_wav(sys.stdout.buffer, chunks, spec)
        return
    with replacing(path, warn, ours=ours) as temporary, temporary.open("r+b") as file:
        if encoding.format == "WAV":
            write_wav(file, chunks, spec)
        else:
            (write_m4a if encoding.format == "M4A" else write_compressed)(file, chunks, spec, path, warn)
