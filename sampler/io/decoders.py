"""Decoding audio files: with libsndfile, or with FFmpeg for the AAC and ALAC that phones record."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from sampler import limits
from sampler.dsp import Audio
from sampler.errors import SamplerError
from sampler.io.files import PathLike

_UNKNOWN_FRAMES = 2**63 - 1  # libsndfile reports this length for a FLAC that was written to a pipe.
_BLOCK_FRAMES = 2**16
_UNKNOWN_FORMAT = "Format not recognised."  # libsndfile's own wording


class Decoder(NamedTuple):
    """An open audio file: the values from its header, and the functions that decode its samples."""

    samplerate: int
    channels: int
    frames: int
    subtype: str  # the sample format as libsndfile names it, such as "PCM_16"
    read: Callable[[], Audio]  # It returns all the audio, as (frames, channels).
    estimated: bool = False  # If true, `frames` may be too high even though the file is complete.
    stream: Callable[[], Iterator[Audio]] | None = None  # It yields the audio in blocks, where possible.

    def blocks(self) -> Iterator[Audio]:
        """Return an iterator over the audio, in blocks of shape (frames, channels).

        A file that cannot be decoded in parts gives one block.
        """
        return self.stream() if self.stream else iter([self.read()])


def open_decoder(path: PathLike, raw: BinaryIO) -> AbstractContextManager[Decoder]:
    """Choose libsndfile or FFmpeg from a file's first bytes, and open the file as a `Decoder`.

    `raw` is the file at `path`, open in binary mode. The result is a context manager.
    """
    head = b""
    if raw.seekable():
        if (head := raw.read(10)).startswith(b"ID3"):
            # Skip the ID3 tag. Its size is stored with 7 bits in each byte.
            raw.seek(10 + sum(byte << 7 * n for n, byte in enumerate(head[:5:-1])))
            head = b""
        head += raw.read(64)
        raw.seek(0)
    if Path(path).suffix.lower() == ".mp3" and head.isascii() and head and 0 not in head:
        # Text is refused here, because mpg123 would print messages while it searched for an MP3 frame.
        raise SamplerError(f"{path}: cannot be read as audio: it is text")
    if head[4:8] == b"ftyp":
        return _open_with_ffmpeg(path, raw, "mp4")
    if head[:2] in (b"\xff\xf1", b"\xff\xf9"):  # the sync word of AAC in an ADTS stream
        return _open_with_ffmpeg(path, raw, "aac")
    return _open_with_libsndfile(path, has_length_header=b"Xing" in head or b"Info" in head)


def check_length(path: PathLike, samples: int) -> None:
    """Raise `SamplerError` if an audio file has too many samples, counting all of its channels."""
    if samples > limits.SAMPLES:
        raise SamplerError(f"{path}: longer than the limit of {limits.SAMPLES:,} samples")


def _join_blocks(path: PathLike, blocks: Iterable[Audio], channels: int) -> Audio:
    """Concatenate blocks of audio, and raise `SamplerError` as soon as they pass the length limit."""
    kept, samples = [np.zeros((0, channels), np.float32)], 0
    for block in blocks:
        check_length(path, samples := samples + block.size)
        kept.append(block)
    return np.concatenate(kept)


@contextmanager
def _open_with_libsndfile(path: PathLike, has_length_header: bool) -> Iterator[Decoder]:
    """Open an audio file with libsndfile, and yield it as a `Decoder`.

    `has_length_header` says whether the first frame of an MP3 gives the file's length. Otherwise libsndfile
    estimates the length from the file's size.
    """
    import soundfile

    if Path(path).suffix.lower() == ".raw":
        raise SamplerError(f"{path}: cannot be read as audio: {_UNKNOWN_FORMAT}")
    try:
        # The file is opened by name. On Windows, libsndfile has its own C runtime, in which our file
        # descriptors are not valid.
        with soundfile.SoundFile(os.fspath(path) if os.name == "nt" else os.fsencode(path)) as file:

            def read(frames: int = file.frames) -> Audio:
                return np.asarray(file.read(frames, dtype="float32", always_2d=True))

            def blocks() -> Iterator[Audio]:
                while len(block := read(_BLOCK_FRAMES)):
                    yield block

            if file.format == "RAW":  # libsndfile has only guessed this, from an extension such as .au.
                raise SamplerError(f"{path}: cannot be read as audio: {_UNKNOWN_FORMAT}")
            header = int(file.samplerate), int(file.channels)
            if file.frames == _UNKNOWN_FRAMES:
                # soundfile seeks after each read, and that fails at the end of a file of unknown length.
                file.seekable = lambda: False
                audio = _join_blocks(path, blocks(), file.channels)
                yield Decoder(*header, len(audio), file.subtype, lambda: audio)
            else:
                estimated = file.format == "MP3" and not has_length_header
                yield Decoder(*header, file.frames, file.subtype, read, estimated, blocks)
    except soundfile.LibsndfileError as error:
        # libsndfile's MP3 decoder reports any file that it cannot parse as missing.
        cause = _UNKNOWN_FORMAT if "not exist" in error.error_string else error.error_string
        raise SamplerError(f"{path}: cannot be read as audio: {cause}") from None


@contextmanager
def _open_with_ffmpeg(path: PathLike, raw: BinaryIO, container: str) -> Iterator[Decoder]:
    """Open an AAC or ALAC file with FFmpeg, through PyAV, and yield it as a `Decoder`.

    The caller names the `container` format, so that FFmpeg never treats a file as a playlist of other files.
    """
    try:
        import av
    except ImportError:
        raise SamplerError(f"{path}: AAC needs PyAV; install this package with its [aac] extra") from None
    # Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is given this argument.
    lenient: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    try:
        with av.open(raw, "r", format=container, **lenient) as file:
            stream = next(iter(file.streams.audio), None)
            if stream is None or not (codec := stream.codec_context) or not codec.channels:
                raise SamplerError(f"{path}: holds no audio")
            rate, channels = codec.sample_rate, codec.channels

            def read() -> Audio:
                planar = av.AudioResampler("fltp", codec.layout, rate)
                frames = chain.from_iterable(map(planar.resample, chain(file.decode(stream), [None])))
                return _join_blocks(
                    path, (np.asarray(f.to_ndarray().T, np.float32) for f in frames), channels
                )

            if container == "mp4" and stream.duration and stream.time_base:
                frames = round(stream.duration * stream.time_base * rate)
                yield Decoder(rate, channels, frames, "AAC", lambda: read()[:frames], estimated=True)
            else:
                audio = read()
                yield Decoder(rate, channels, len(audio), "AAC", lambda: audio)
    except (av.FFmpegError, ValueError) as error:
        raise SamplerError(f"{path}: cannot be read as audio: {getattr(error, 'strerror', error)}") from None
