"""The two decoders of audio files: libsndfile, and FFmpeg's for the AAC and ALAC that phones record."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from sampler import limits
from sampler.dsp import Audio
from sampler.errors import SamplerError
from sampler.io.files import PathLike

_UNKNOWN_FRAMES = 2**63 - 1  # libsndfile's length for a FLAC that was written to a pipe
_BLOCK_FRAMES = 2**16
_UNKNOWN_FORMAT = "Format not recognised."


class Decoder(NamedTuple):
    samplerate: int
    channels: int
    frames: int
    subtype: str  # as libsndfile names it
    read: Callable[[], Audio]  # gives (frames, channels)
    estimated: bool = False  # `frames` may be too many, though the file is whole
    stream: Callable[[], Iterator[Audio]] | None = None  # the same a little at a time, where that can be done

    def blocks(self) -> Iterator[Audio]:
        return self.stream() if self.stream else iter([self.read()])


def decoder(path: PathLike, raw: BinaryIO) -> AbstractContextManager[Decoder]:
    """The one that suits what `raw`, the opened `path`, begins with."""
    head = b""
    if raw.seekable():
        if (head := raw.read(10)).startswith(b"ID3"):  # a tag, whose size has 7 bits a byte
            raw.seek(10 + sum(byte << 7 * n for n, byte in enumerate(head[:5:-1])))
            head = b""
        head += raw.read(64)
        raw.seek(0)
    if Path(path).suffix.lower() == ".mp3" and head.isascii() and head and 0 not in head:
        raise SamplerError(f"{path}: cannot be read as audio: it is text")  # or mpg123 would print its search
    if head[4:8] == b"ftyp":
        return _ffmpeg(path, raw, "mp4")
    if head[:2] in (b"\xff\xf1", b"\xff\xf9"):
        return _ffmpeg(path, raw, "aac")
    return _libsndfile(path, counted=b"Xing" in head or b"Info" in head)


def check_length(path: PathLike, samples: int) -> None:
    if samples > limits.SAMPLES:
        raise SamplerError(f"{path}: longer than the limit of {limits.SAMPLES:,} samples")


def _joined(path: PathLike, blocks: Iterable[Audio], channels: int) -> Audio:
    kept, samples = [np.zeros((0, channels), np.float32)], 0
    for block in blocks:
        check_length(path, samples := samples + block.size)
        kept.append(block)
    return np.concatenate(kept)


@contextmanager
def _libsndfile(path: PathLike, counted: bool) -> Iterator[Decoder]:
    """An MP3 is `counted` if its first frame gives its length. Otherwise that is guessed from its size."""
    import soundfile

    if Path(path).suffix.lower() == ".raw":
        raise SamplerError(f"{path}: cannot be read as audio: {_UNKNOWN_FORMAT}")
    try:
        # By name, since on Windows libsndfile has its own C runtime, where our descriptors mean nothing.
        with soundfile.SoundFile(os.fspath(path) if os.name == "nt" else os.fsencode(path)) as file:

            def read(frames: int = file.frames) -> Audio:
                return np.asarray(file.read(frames, dtype="float32", always_2d=True))

            def blocks() -> Iterator[Audio]:
                while len(block := read(_BLOCK_FRAMES)):
                    yield block

            if file.format == "RAW":  # a guess from a name such as .au
                raise SamplerError(f"{path}: cannot be read as audio: {_UNKNOWN_FORMAT}")
            header = int(file.samplerate), int(file.channels)
            if file.frames == _UNKNOWN_FRAMES:
                file.seekable = lambda: False  # soundfile seeks after each read, which fails at such an end
                audio = _joined(path, blocks(), file.channels)
                yield Decoder(*header, len(audio), file.subtype, lambda: audio)
            else:
                estimated = file.format == "MP3" and not counted
                yield Decoder(*header, file.frames, file.subtype, read, estimated, blocks)
    except soundfile.LibsndfileError as error:
        # Its MP3 decoder blames whatever it cannot parse on a missing file.
        cause = _UNKNOWN_FORMAT if "not exist" in error.error_string else error.error_string
        raise SamplerError(f"{path}: cannot be read as audio: {cause}") from None


@contextmanager
def _ffmpeg(path: PathLike, raw: BinaryIO, container: str) -> Iterator[Decoder]:
    """The container is named, so that FFmpeg never takes a file for a playlist of others."""
    try:
        import av
    except ImportError:
        raise SamplerError(f"{path}: AAC needs PyAV; install this package with its [aac] extra") from None
    try:
        with av.open(raw, "r", format=container, metadata_errors="ignore") as file:
            stream = next(iter(file.streams.audio), None)
            if stream is None or not stream.codec_context or not stream.channels:
                raise SamplerError(f"{path}: holds no audio")
            rate, channels = stream.rate, stream.channels

            def read() -> Audio:
                planar = av.AudioResampler("fltp", stream.layout, rate)
                frames = chain.from_iterable(map(planar.resample, chain(file.decode(stream), [None])))
                return _joined(path, (np.asarray(f.to_ndarray().T, np.float32) for f in frames), channels)

            if container == "mp4" and stream.duration and stream.time_base:
                frames = round(stream.duration * stream.time_base * rate)
                yield Decoder(rate, channels, frames, "AAC", lambda: read()[:frames], estimated=True)
            else:
                audio = read()
                yield Decoder(rate, channels, len(audio), "AAC", lambda: audio)
    except (av.FFmpegError, ValueError) as error:
        raise SamplerError(f"{path}: cannot be read as audio: {getattr(error, 'strerror', error)}") from None
