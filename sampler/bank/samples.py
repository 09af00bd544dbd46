"""Samples that are audio files."""

import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from weakref import WeakValueDictionary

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
        channels = min(file.channels, 2)
    if not file.frames:
        raise SamplerError(f"{path}: holds no audio")
    read = _Reader(path.absolute(), file.frames, file.estimated)
    return Sample(path.name, file.samplerate, file.frames, channels, read, path)


@dataclass(frozen=True, eq=False)
class _Reader:
    """It is no closure, and its path is absolute, so that a bank pickles and survives a change of folder."""

    path: Path
    frames: int
    estimated: bool
    faults: dict[str, None] = field(default_factory=dict)

    def __call__(self, warn: Warn) -> Audio:
        if (planar := _IN_USE.get(self)) is None:
            planar = _IN_USE[self] = self._decode(self.faults.setdefault)
        for fault in list(self.faults):
            warn(fault)
        return planar

    def _decode(self, warn: Warn) -> Audio:
        audio, _ = read_audio(self.path, warn)
        if audio.shape[1] > 2:
            warn(f"{self.path}: only the first 2 of its {audio.shape[1]} channels are played")
        if len(audio) < self.frames and not self.estimated:
            warn(f"{self.path}: the file is cut short")
        if not audio[:, :2].any():
            warn(f"{self.path}: the recording is silent")
        planar = np.zeros((min(audio.shape[1], 2), self.frames), np.float32)
        planar[:, : len(audio)] = audio[: self.frames, :2].T
        return planar


# The notes of one take share its audio, for as long as any of them is in use.
_IN_USE: WeakValueDictionary[_Reader, Audio] = WeakValueDictionary()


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
