"""Decoding audio files: with libsndfile, or with FFmpeg for the AAC and ALAC that phones record."""

import mmap
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from itertools import chain, tee
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np

from sampler import limits
from sampler.dsp import Audio
from sampler.errors import SamplerError, Warn, log
from sampler.io.files import PathLike
from sampler.io.formats import OGG_CHANNEL_ORDERS
from sampler.io.streams import Stream, id3_size, mpeg_streams, ogg_streams

if TYPE_CHECKING:
    from soundfile import SoundFile

_UNKNOWN_FRAMES = 2**63 - 1  # the length that libsndfile reports when it cannot find one
_BLOCK_FRAMES = 2**16
_UNKNOWN_FORMAT = "Format not recognised."  # libsndfile's own wording
# libsndfile reads an uncompressed file that is cut short without an error, and only notes this in its log.
_WRONG_SIZE = re.compile(r"(?m)^ *(?:data|SSND|Data Size|riff|Riff size) *: (\d+) \(should be (\d+)\)")
_UNKNOWN_SIZES = range(0x7F00_0000, 2**32)  # what programs put in a header that they write to a pipe
_SIZE_SLACK = 64  # Some programs count a header's bytes with the audio; a judgement.
_AAC_SLACK = 4096  # A whole M4A file may state this many frames of codec delay and padding; a judgement.
_SUBTYPES = {"s16": "PCM_16", "s32": "PCM_24"}  # by FFmpeg's sample format; a lossy codec gives floats


class _Damaged(Exception):
    """Raised after the last block of a file from which some audio is missing."""


class Decoder(NamedTuple):
    """An open audio file: the values from its header, and the means to decode its samples once.

    Surround channels are in WAV's order. A file that is cut short or damaged gives what can be read of it,
    with a warning.
    """

    path: PathLike
    samplerate: int
    channels: int
    frames: int  # A compressed file may turn out to hold fewer.
    subtype: str  # the sample format as libsndfile names it, such as "PCM_16"
    decode: Callable[[], Iterator[Audio]]

    def blocks(self, warn: Warn = log.warning) -> Iterator[Audio]:
        """Yield the audio in blocks of shape (frames, channels)."""
        left = self.frames
        try:
            for block in self.decode():
                yield block[:left]
                left -= min(len(block), left)
        except _Damaged:
            if left == self.frames:
                raise SamplerError(f"{self.path}: cannot be read as audio: cut short or damaged") from None
            seconds = (self.frames - left) / self.samplerate
            warn(f"{self.path}: the file is cut short or damaged; {seconds:.2f} s of it could be read")

    def read(self, warn: Warn = log.warning) -> Audio:
        """Return all the audio, as (frames, channels)."""
        audio, end = np.empty((self.frames, self.channels), np.float32), 0
        for block in self.blocks(warn):
            audio[end : end + len(block)] = block
            end += len(block)
        return audio[:end]


def open_decoder(path: PathLike, raw: BinaryIO) -> AbstractContextManager[Decoder]:
    """Choose libsndfile or FFmpeg from a file's first bytes, and open the file as a `Decoder`.

    `raw` is the file at `path`, open in binary mode. The result is a context manager.
    """
    head, suffix = b"", Path(path).suffix.lower()
    if raw.seekable():
        raw.seek(id3_size(raw.read(10)))
        head = raw.read(64)
        raw.seek(0)
    if suffix == ".mp3" and head.isascii() and head and 0 not in head:
        # Text is refused here, because mpg123 would print messages while it searched for an MP3 frame.
        raise SamplerError(f"{path}: cannot be read as audio: it is text")
    if suffix == ".raw":
        raise SamplerError(f"{path}: cannot be read as audio: {_UNKNOWN_FORMAT}")
    if head[4:8] == b"ftyp":
        return _open_with_ffmpeg(path, raw, "mp4")
    if re.match(rb"\xff[\xf0\xf1\xf8\xf9]", head):  # the sync word of AAC in an ADTS stream
        return _open_with_ffmpeg(path, raw, "aac")
    is_ogg, is_wav_of_mp3 = head.startswith(b"OggS"), head[8:16] + head[20:22] == b"WAVEfmt U\0"
    # A recording of a broadcast may begin in the middle of a frame.
    is_mp3 = head.startswith(b"\xff") or (suffix == ".mp3" and head and not re.match(rb"\w{4}|\.snd", head))
    streams = []
    if is_ogg or is_mp3 or is_wav_of_mp3:
        with mmap.mmap(raw.fileno(), 0, access=mmap.ACCESS_READ) as data:
            streams = list((ogg_streams if is_ogg else mpeg_streams)(data))
        # On Windows, mapping a file rewinds it unknown to its buffer. A seek from the end clears the buffer.
        raw.seek(0, os.SEEK_END)
        raw.seek(0)
    return _open_with_libsndfile(path, raw, streams)


def check_length(path: PathLike, samples: int) -> None:
    """Raise `SamplerError` if an audio file has too many samples, counting all of its channels."""
    if samples > limits.SAMPLES:
        raise SamplerError(f"{path}: longer than the limit of {limits.SAMPLES:,} samples")


def resample_blocks(blocks: Iterable[Audio], rate: int, new_rate: int, channels: int) -> Iterator[Audio]:
    """Yield blocks of audio converted to another sample rate."""
    import soxr

    stream = soxr.ResampleStream(rate, new_rate, channels)
    for block in blocks:
        yield stream.resample_chunk(np.ascontiguousarray(block, np.float32))
    yield stream.resample_chunk(np.zeros((0, channels), np.float32), last=True)


def _count_frames(path: PathLike, blocks: Iterable[Audio]) -> int:
    """Decode a file whose length is unknown, and return that length. Stop as soon as it passes the limit."""
    frames = 0
    with suppress(_Damaged):
        for block in blocks:
            frames += len(block)
            check_length(path, frames * block.shape[1])
    return frames


def _open_sound_file(path: PathLike, raw: BinaryIO | None = None) -> "SoundFile":
    """Open a file with libsndfile, by its name unless `raw`, the same file already open, is a pipe.

    On Windows, libsndfile has its own C runtime, in which our file descriptors are not valid. A Python file
    object would work, but its callbacks would swallow a Ctrl-C.
    """
    import soundfile

    if os.name == "nt":
        file = soundfile.SoundFile(os.fspath(path))
    else:  # Opening a named pipe again would wait for ever, if its writer has already finished.
        file = soundfile.SoundFile(os.dup(raw.fileno()) if raw and not raw.seekable() else os.fsencode(path))
    # Otherwise soundfile seeks after each read. That disturbs an MP3's decoder, and fails in a cut FLAC.
    file.seekable = lambda: False
    return file


@contextmanager
def _open_with_libsndfile(path: PathLike, raw: BinaryIO, streams: list[Stream]) -> Iterator[Decoder]:
    """Open an audio file with libsndfile, and yield it as a `Decoder`. An MP3 or Ogg file has `streams`."""
    import soundfile

    try:
        if len(streams) > 1:
            yield _join_streams(path, raw, streams)
            return
        with _open_sound_file(path, raw) as file:
            if file.format == "RAW":  # libsndfile has only guessed this, from an extension such as .au.
                raise SamplerError(f"{path}: cannot be read as audio: {_UNKNOWN_FORMAT}")
            if streams and streams[0].padded_size and file.frames < (streams[0].frames or 0):
                yield _join_streams(path, raw, streams)
            elif file.format == "FLAC":
                yield _open_flac(path, file)
            elif file.frames == _UNKNOWN_FRAMES:  # An Ogg file in a pipe can be read only once.
                counted, kept = tee(_read_blocks(file, file.frames))
                frames = _count_frames(path, counted)
                yield Decoder(path, file.samplerate, file.channels, frames, file.subtype, lambda: kept)
            else:
                decode = partial(_read_blocks, file, file.frames, *streams)
                yield Decoder(path, file.samplerate, file.channels, file.frames, file.subtype, decode)
    except soundfile.LibsndfileError as error:
        # libsndfile's MP3 decoder reports any file that it cannot parse as missing.
        cause = _UNKNOWN_FORMAT if "not exist" in error.error_string else error.error_string
        raise SamplerError(f"{path}: cannot be read as audio: {cause}") from None


def _open_flac(path: PathLike, file: "SoundFile") -> Decoder:
    """Return a FLAC file's `Decoder`. If it was cut short or written to a pipe, count its frames."""
    import soundfile

    def decode() -> Iterator[Audio]:
        with _open_sound_file(path) as from_start:
            yield from _read_blocks(from_start, file.frames)

    try:
        frames = file.seek(file.frames - 1) + 1
    except soundfile.LibsndfileError:
        frames = _count_frames(path, decode())
    return Decoder(path, file.samplerate, file.channels, frames, file.subtype, decode)


def _read_blocks(file: "SoundFile", frames: int, stream: Stream | None = None) -> Iterator[Audio]:
    """Yield up to `frames` frames of a file in blocks, and then raise `_Damaged` if any audio is missing."""
    import soundfile

    order = OGG_CHANNEL_ORDERS.get(file.channels) if file.format == "OGG" else None
    done, failed = 0, False
    while done < frames and not failed:
        block = np.empty((min(_BLOCK_FRAMES, frames - done), file.channels), np.float32)
        try:
            block = file.read(out=block)
        except soundfile.LibsndfileError:
            block, failed = block[: max(file.tell() - done, 0)], True
        if not len(block):
            break
        done += len(block)
        yield block[:, np.argsort(order)] if order else block
    # An MP3's length may be a guess, and libsndfile gives an unknown length as a huge one.
    is_short = done < frames <= limits.SAMPLES and not file.subtype.startswith("MPEG")
    sizes = [(int(stated), int(found)) for stated, found in _WRONG_SIZE.findall(file.extra_info)]
    lacks_bytes = any(
        stated > found + _SIZE_SLACK and stated not in _UNKNOWN_SIZES for stated, found in sizes
    )
    has_hole = "libogg reports a hole" in file.extra_info
    if failed or is_short or lacks_bytes or has_hole or (stream and stream.damaged):
        raise _Damaged


@contextmanager
def _open_stream(raw: BinaryIO, stream: Stream) -> Iterator[tuple["SoundFile", int]]:
    """Copy a stream to a temporary file, and yield that file, open in libsndfile, with its length."""
    with TemporaryDirectory() as folder:
        with (path := Path(folder, "stream")).open("wb") as copy:
            raw.seek(stream.start)
            for at in range(stream.start, stream.end, 2**20):
                copy.write(raw.read(min(stream.end - at, 2**20)))
            copy.truncate(max(stream.padded_size, copy.tell()))
        with _open_sound_file(path) as file:
            yield file, min(file.frames, stream.frames or file.frames)


def _join_streams(path: PathLike, raw: BinaryIO, streams: list[Stream]) -> Decoder:
    """Return a `Decoder` that plays a file's streams in turn, at their highest rate and most channels."""
    import soundfile

    readable, headers = [], []
    for stream in streams:
        with suppress(soundfile.LibsndfileError), _open_stream(raw, stream) as (file, frames):
            readable.append(stream)
            headers.append((file.samplerate, file.channels, frames / file.samplerate, file.subtype))
    if not readable:
        raise SamplerError(f"{path}: cannot be read as audio: {_UNKNOWN_FORMAT}")
    rates, channel_counts, seconds, subtypes = zip(*headers, strict=True)
    rate, channels = max(rates), max(channel_counts)

    def decode() -> Iterator[Audio]:
        damaged = readable != streams
        for stream in readable:
            with _open_stream(raw, stream) as (file, frames):
                blocks = _read_blocks(file, frames, stream)
                if file.samplerate != rate:
                    blocks = resample_blocks(blocks, file.samplerate, rate, file.channels)
                try:
                    for block in blocks:
                        front = block.repeat(2, axis=1) if file.channels == 1 < channels else block
                        yield np.pad(front, [(0, 0), (0, channels - front.shape[1])])
                except _Damaged:
                    damaged = True
        if damaged:
            raise _Damaged

    return Decoder(path, rate, channels, round(sum(seconds) * rate), subtypes[0], decode)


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

    def open_file() -> Any:
        raw.seek(0)
        return av.open(raw, "r", format=container, **lenient)

    def decode(stated_frames: int = 0) -> Iterator[Audio]:
        planar = av.AudioResampler("fltp", layout, rate)
        with open_file() as file:
            try:
                for frame in chain.from_iterable(map(planar.resample, chain(file.decode(audio=0), [None]))):
                    stated_frames -= frame.samples
                    yield np.array(frame.to_ndarray().T, np.float32)
            except (av.FFmpegError, ValueError):
                raise _Damaged from None
        if stated_frames > _AAC_SLACK:
            raise _Damaged

    try:
        with open_file() as file:
            stream = next(iter(file.streams.audio), None)
            if stream is None or not (codec := stream.codec_context) or not codec.channels:
                raise SamplerError(f"{path}: holds no audio")
            rate, channels, layout = codec.sample_rate, codec.channels, codec.layout.name
            subtype = _SUBTYPES.get(codec.format.name[:3] if codec.format else "", "AAC")
            # The duration of an ADTS stream is only a guess.
            stated = round((stream.duration or 0) * stream.time_base * rate) if container == "mp4" else 0
        frames = stated or _count_frames(path, decode())
        yield Decoder(path, rate, channels, frames, subtype, partial(decode, stated))
    except (av.FFmpegError, ValueError) as error:
        raise SamplerError(f"{path}: cannot be read as audio: {getattr(error, 'strerror', error)}") from None
