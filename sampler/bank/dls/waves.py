"""The waves of a DLS bank, which are WAV files in all but name, as samples that are decoded when played."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sampler import limits
from sampler.bank.dls.chunks import RiffChunk, title_of
from sampler.bank.model import Sample
from sampler.bank.sample_files import font_sample_reader
from sampler.dsp import Planar
from sampler.errors import SamplerError, Warn, check_range

if TYPE_CHECKING:
    from soundfile import SoundFile

_PCM = 1  # a WAV format tag
_MAX_FRAMES = limits.SAMPLES // 16  # in one wave, or 25 minutes at 44.1 kHz; a judgement


class DlsWave(NamedTuple):
    """A wave's sample, and the `wsmp` chunk that holds for the regions without one of their own."""

    sample: Sample
    playback: RiffChunk | None


def open_wave(wave: RiffChunk, untitled: str, bank_name: str) -> DlsWave:
    """Read the header of a wave, which is called `untitled` if it has no name.

    DLS requires only 8-bit and 16-bit PCM. Other encodings, such as A-law, ADPCM and MP3, go to libsndfile.
    """
    parts = wave.parts("fmt", "data")
    name = title_of(parts) or untitled
    encoding, channels, rate, bits = parts["fmt"].unpack("<HHI6xH")
    if channels not in (1, 2):
        raise SamplerError(f'the wave "{name}" has {channels} channels')
    if encoding == _PCM and bits in (8, 16):
        frames = parts["data"].size // (channels * bits // 8)
        read = partial(_read_pcm, parts["data"], bits // 8, channels, frames)
    else:
        problem = f'the wave "{name}", of WAV format {encoding:#06x}, cannot be decoded'
        with _decoder(parts, problem) as file:
            frames, channels, rate = file.frames, min(file.channels, 2), file.samplerate
        read = partial(_decode, parts, f"{bank_name}: {problem}", frames)
    if not 0 < frames <= _MAX_FRAMES:
        raise SamplerError(f'the wave "{name}" has an impossible length')
    check_range(f'the rate of the wave "{name}"', rate, *limits.RECORDING_RATE_HZ)
    sample = Sample(name, rate, frames, channels, font_sample_reader(wave.source, read))
    return DlsWave(sample, parts.get("wsmp"))


def _read_pcm(data: RiffChunk, width: int, channels: int, frames: int, _warn: Warn) -> Planar:
    """Decode PCM of `width` bytes a sample. As in WAV, 8-bit samples are unsigned."""
    size = width * channels * frames
    values = np.frombuffer(data.read(0, size).ljust(size, b"\0"), "<i2" if width == 2 else "u1")
    audio = values * np.float32(2**-15) if width == 2 else values * np.float32(2**-7) - 1
    return np.ascontiguousarray(audio.reshape(frames, channels).T)


def _decode(parts: dict[str, RiffChunk], problem: str, frames: int, _warn: Warn) -> Planar:
    with _decoder(parts, problem) as file:
        audio = file.read(frames, "float32", always_2d=True, fill_value=0)
    # Damaged data may decode to anything. The limit of 12 dB over full scale is a judgement.
    return np.ascontiguousarray(np.nan_to_num(audio[:, :2].T).clip(-4, 4))


@contextmanager
def _decoder(parts: dict[str, RiffChunk], problem: str) -> Iterator["SoundFile"]:
    """Open a wave's chunks as a WAV file. If libsndfile fails, the error's message is `problem`."""
    import soundfile

    def chunk(name: str, body: bytes) -> bytes:
        return name.ljust(4).encode() + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2)

    body = b"".join(chunk(name, parts[name].read()) for name in ("fmt", "fact", "data") if name in parts)
    try:
        with soundfile.SoundFile(io.BytesIO(chunk("RIFF", b"WAVE" + body))) as file:
            yield file
    except soundfile.LibsndfileError:
        raise SamplerError(problem) from None
