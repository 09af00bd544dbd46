"""Encoding audio as WAV, FLAC, Ogg, Opus or M4A, with its loop points, its tags and sampler's mark."""

import io
import struct
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import BinaryIO, NamedTuple

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.arrays import is_silence
from sampler.errors import OutputError, Warn
from sampler.io.files import PathLike
from sampler.io.formats import BITS, OGG_CHANNEL_ORDERS, Encoding
from sampler.io.tags import PLACEHOLDER, TAGS, placeholder_for, replace_placeholder, vorbis_comments

# A WAV with more audio than this is written as RF64. RIFF sizes have 32 bits, and the margin leaves room for
# the other chunks.
_RIFF_BYTES = 2**32 - 1000
_SAMPLE_BYTES = {"16": 2, "24": 3, "float": 4}
_OPUS_KBPS = (6, 256)  # libsndfile's range for each channel
_AAC_KBPS = 96  # the default for each channel; a judgement
_AAC_MAX_BITS = 6  # for each sample, by the AAC standard
_VORBIS_STEPS = 8  # of the search for the quality that has a given bit rate
_BITRATE_TOLERANCE = 0.05  # a bit rate that is further than this from the one asked for gets a warning


class AudioFileSpec(NamedTuple):
    """The description of an audio file to be written: its rate, size, bit depth and metadata."""

    rate: int
    frames: int
    channels: int
    encoding: Encoding
    mark: str  # the text that identifies the file as written by sampler
    loop: range | None  # in frames


def pack_chunk(name: bytes, body: bytes) -> bytes:
    """Return a RIFF chunk: its name, its size, and its body padded to an even size."""
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def pack_list(kind: bytes, chunks: dict[bytes, bytes]) -> bytes:
    """Return a RIFF LIST chunk of the type `kind`, which holds `chunks`."""
    return pack_chunk(b"LIST", kind + b"".join(pack_chunk(name, body) for name, body in chunks.items()))


def write_wav(file: BinaryIO, chunks: Iterable[Audio], spec: AudioFileSpec) -> None:
    """Write chunks of audio, each (frames, channels), as a WAV file, or as RF64 past 4 GB.

    libsndfile is not used, because it cannot write WAV to a pipe, and because it stamps a float WAV with the
    time of day.
    """
    rate, frames, channels, (_, bits, _, tags), mark, loop = spec
    width, format_tag = _SAMPLE_BYTES[bits], 3 if bits == "float" else 1
    size = frames * channels * width
    fmt = struct.pack(
        "<HHIIHH", format_tag, channels, rate, rate * channels * width, channels * width, 8 * width
    )
    if bits == "float":  # Any format but PCM needs the size of its extension, here 0, and a fact chunk.
        fact = pack_chunk(b"fact", struct.pack("<I", min(frames, 2**32 - 1)))
        fmt = pack_chunk(b"fmt ", fmt + bytes(2)) + fact
    else:
        fmt = pack_chunk(b"fmt ", fmt)
    trailer = bytes(size % 2)
    if loop and loop.stop <= 2**32:
        points = struct.pack("<6I", 0, 0, loop.start, loop.stop - 1, 0, 0)
        # The smpl chunk gives the sample period in ns, middle C as the root key, and one forward loop.
        trailer += pack_chunk(
            b"smpl", struct.pack("<9I", 0, 0, round(1e9 / rate), 60, 0, 0, 0, 1, 0) + points
        )
    texts = {TAGS[name].riff: text for name, text in tags.items()} | {b"ISFT": mark}
    trailer += pack_list(b"INFO", {name: text.encode() + b"\0" for name, text in texts.items()})
    riff_size = 12 + len(fmt) + size + len(trailer)
    if size <= _RIFF_BYTES:
        file.write(
            struct.pack("<4sI4s", b"RIFF", riff_size, b"WAVE") + fmt + b"data" + struct.pack("<I", size)
        )
    else:
        sizes = struct.pack("<4sIQQQI", b"ds64", 28, riff_size + 36, size, frames, 0)
        file.write(b"RF64\xff\xff\xff\xffWAVE" + sizes + fmt + b"data\xff\xff\xff\xff")
    for chunk in chunks:
        file.write(to_pcm(chunk, bits))
    file.write(trailer)
    file.flush()


def to_pcm(chunk: Audio, bits: str) -> bytes | memoryview:
    """Return (frames, channels) audio as little-endian samples. Those of 16 or 24 `bits` are clipped."""
    if is_silence(chunk):
        return bytes(chunk.size * _SAMPLE_BYTES[bits])
    if bits == "float":
        return chunk.astype("<f4").tobytes()
    full_scale = np.float32(2 ** (int(bits) - 1))
    quantised = chunk * full_scale
    np.rint(quantised, out=quantised).clip(-full_scale, full_scale - 1, out=quantised)
    if bits == "16":
        return quantised.astype("<i2", order="C").data
    # numpy copies items of three bytes much faster than rows of three bytes.
    return quantised.astype("<i4", order="C").view([("low", "V3"), ("high", "V1")])["low"].tobytes()


class _CheckedFile:
    """A wrapper of a binary file that remembers the first write error, to be raised later.

    libsndfile writes through it, because libsndfile does not report every write that fails. After a Ctrl-C
    the encoder may outlive the file, so the ValueError of a closed file is ignored.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.error: OSError | None = None

    def tell(self) -> int:
        with suppress(ValueError):
            return self._file.tell()
        return 0

    def write(self, data: bytes) -> int:
        try:
            with suppress(ValueError):
                self._file.write(data)
                self._file.flush()
        except OSError as error:
            self.error = self.error or error
        return len(data)

    def seek(self, offset: int, whence: int = 0) -> None:
        # A seek on an open file fails only if a failed write has left bytes in the buffer.
        with suppress(OSError, ValueError):
            self._file.seek(offset, whence)

    def raise_if_failed(self) -> None:
        if self.error:
            raise self.error


class _Encoder(NamedTuple):
    """A library's open encoder."""

    write: Callable[[Audio], object]
    close: Callable[[], object]


def _run_encoder(
    open_encoder: Callable[[], _Encoder], chunks: Iterable[Audio], spec: AudioFileSpec, checked: _CheckedFile
) -> None:
    """Open an encoder that writes to `checked`, give it the chunks, and close it. A failed write is raised.

    The encoder runs on another thread, because it calls back into Python and would swallow a Ctrl-C that
    arrived there. Empty audio is written as one silent frame.
    """
    try:
        with ThreadPoolExecutor(1) as thread:
            encoder = thread.submit(open_encoder).result()
            try:
                for chunk in chunks if spec.frames else [np.zeros((1, spec.channels), np.float32)]:
                    thread.submit(encoder.write, chunk).result()
                    checked.raise_if_failed()
            finally:
                thread.submit(encoder.close).result()
    except Exception:
        checked.raise_if_failed()  # The library's own error would hide the cause.
        raise
    checked.raise_if_failed()


def write_compressed(
    file: BinaryIO, chunks: Iterable[Audio], spec: AudioFileSpec, path: PathLike, warn: Warn
) -> None:
    """Write chunks of audio, each (frames, channels), as a FLAC, Ogg or Opus file with libsndfile.

    `path` is used only in messages.
    """
    import soundfile

    name, bits, bitrate, tags = spec.encoding
    container, subtype = ("OGG", name) if name == "OPUS" else (name, BITS[bits] if name == "FLAC" else None)
    comments = vorbis_comments(tags, spec.mark, spec.loop)
    checked = _CheckedFile(file)
    if container == "OGG" and (order := OGG_CHANNEL_ORDERS.get(spec.channels)):
        chunks = (chunk[:, order] for chunk in chunks)

    def open_encoder() -> _Encoder:
        level = None
        if bitrate:
            level, reached = _compression_level(spec, bitrate)
            _warn_of_bitrate(path, bitrate, reached, warn)
        header = spec.rate, spec.channels, subtype, None, container
        out = soundfile.SoundFile(checked, "w", *header, compression_level=level)
        if len(comments) > 1:
            setattr(out, PLACEHOLDER, placeholder_for(comments))
        else:
            out.comment = spec.mark
        return _Encoder(out.write, out.close)

    try:
        _run_encoder(open_encoder, chunks, spec, checked)
    except soundfile.LibsndfileError as error:
        raise OutputError(f"{path}: cannot be written as {name}: {error.error_string}") from None
    if len(comments) > 1:
        replace_placeholder(file, comments)


def _compression_level(spec: AudioFileSpec, kbps: float) -> tuple[float, float]:
    """Return libsndfile's compression level, from 0 to 1, for a bit rate, and the bit rate that it gives.

    For Opus the level is linear in the bit rate. Vorbis has a quality instead, so that is searched
    for, by reading the nominal bit rate from the headers of trial files.
    """
    import soundfile

    if spec.encoding.format == "OPUS":
        low, high = np.multiply(_OPUS_KBPS, spec.channels).tolist()
        kbps = min(max(kbps, low), high)
        # libsndfile rounds down, and refuses a level that is almost 1.
        return max((high - kbps - 0.4) / (high - low), 0), kbps
    level, tried = 0.5, {}
    for step in range(2, 2 + _VORBIS_STEPS):
        trial = io.BytesIO()
        soundfile.write(trial, np.zeros((1, spec.channels)), spec.rate, format="OGG", compression_level=level)
        header = trial.getvalue().partition(b"\1vorbis")[2]
        tried[level] = struct.unpack_from("<i", header, 13)[0] / 1000
        level += 0.5**step * (1 if tried[level] > kbps else -1)
    return min(tried.items(), key=lambda item: abs(item[1] - kbps))


def _warn_of_bitrate(path: PathLike, wanted: float, reached: float, warn: Warn) -> None:
    if abs(reached / wanted - 1) > _BITRATE_TOLERANCE:
        nearest = f"{reached:.0f} kbit/s is the nearest" if reached >= 1 else "its bit rate cannot be set"
        warn(f"{path}: cannot have {wanted:g} kbit/s at this sample rate and number of channels; {nearest}")


def write_m4a(
    file: BinaryIO, chunks: Iterable[Audio], spec: AudioFileSpec, path: PathLike, warn: Warn
) -> None:
    """Write chunks of audio, each (frames, channels), as AAC in an M4A file, with FFmpeg through PyAV."""
    import av

    if spec.channels > 2:
        raise OutputError(f"{path}: M4A is written with one or two channels, not {spec.channels}")
    wanted, layout = spec.encoding.bitrate, "mono" if spec.channels == 1 else "stereo"
    kbps = min(wanted or _AAC_KBPS * spec.channels, _AAC_MAX_BITS * spec.rate * spec.channels / 1000)
    _warn_of_bitrate(path, wanted or kbps, kbps, warn)
    checked, written = _CheckedFile(file), 0
    # The length is stored in the movie's time scale, whose default would round it to a millisecond.
    container = av.open(checked, "w", format="ipod", container_options={"movie_timescale": str(spec.rate)})
    container.metadata.update(spec.encoding.tags, encoding_tool=spec.mark)
    # FFmpeg's perceptual noise substitution can mistake a pure tone for noise, so it is turned off.
    stream = container.add_stream(
        "aac", spec.rate, {"aac_pns": "0"}, layout=layout, bit_rate=round(1000 * kbps)
    )

    def write(chunk: Audio) -> None:
        nonlocal written
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(chunk.T, np.float32), "fltp", layout)
        frame.sample_rate, frame.pts, written = spec.rate, written, written + len(chunk)
        container.mux(stream.encode(frame))

    def close() -> None:
        with container:
            container.mux(stream.encode(None))

    try:
        _run_encoder(lambda: _Encoder(write, close), chunks, spec, checked)
    except av.FFmpegError as error:
        raise OutputError(f"{path}: cannot be written as M4A: {error.strerror}") from None
