"""Samples that are audio files."""

import struct
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sampler.bank.model import Sample
from sampler.dsp import Audio
from sampler.errors import SamplerError, Warn
from sampler.io.audio import open_audio, read_audio


class SamplerChunk(NamedTuple):
    """What a sampler's chunk in the file says."""

    root: float | None = None
    loop: tuple[int, int] | None = None  # the end is exclusive


def open_sample(path: Path) -> Sample:
    with open_audio(path) as file:
        rate, frames, channels = int(file.samplerate), int(file.frames), int(file.channels)
    if not frames:
        raise SamplerError(f"{path}: holds no audio")
    read = partial(_read, path.absolute(), frames, channels)
    return Sample(path.name, rate, frames, min(channels, 2), read, path)


def _read(path: Path, frames: int, channels: int, warn: Warn) -> Audio:
    """It is no closure, and its path is absolute, so that a bank pickles and survives a change of folder."""
    audio, _ = read_audio(path, warn)
    if channels > 2:
        warn(f"{path}: only the first 2 of its {channels} channels are played")
    if len(audio) < frames:
        warn(f"{path}: the file is cut short")
    if not audio[:, :2].any():
        warn(f"{path}: the recording is silent")
    planar = np.zeros((min(channels, 2), frames), np.float32)
    planar[:, : len(audio)] = audio[:frames, :2].T
    return planar


def read_sampler_chunk(path: Path) -> SamplerChunk:
    """From the `smpl` chunk of a WAV file, or of a FLAC file that kept its WAV's chunks."""
    chunk = _chunk_bytes(path)
    if len(chunk) < 36:
        return SamplerChunk()
    key, fraction, loops = struct.unpack_from("<12xII8xI", chunk)
    root = key + fraction / 2**32 if 0 < key < 128 else None
    if not loops or len(chunk) < 52:
        return SamplerChunk(root)
    first, last = struct.unpack_from("<II", chunk, 44)
    return SamplerChunk(root, (first, last + 1) if last > first else None)


def _chunk_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        magic = file.read(4)
        file.seek(12 if magic == b"RIFF" else 4)
        while magic == b"RIFF" and len(header := file.read(8)) == 8:
            size = int.from_bytes(header[4:], "little")
            if header[:4] == b"smpl":
                return file.read(min(size, 60))
            file.seek(size + size % 2, 1)
        while magic == b"fLaC" and len(header := file.read(4)) == 4:
            block = file.read(int.from_bytes(header[1:]))
            if block.startswith(b"riffsmpl"):
                return block[12:]
            if header[0] & 0x80:
                break
    return b""
