"""Opening audio files as samples, and reading the root key and the loop that a file stores."""

import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from sampler.bank.model import Sample
from sampler.dsp import Planar
from sampler.errors import SamplerError, Warn, WarnOnce
from sampler.io.audio import open_audio, read_audio


class SamplerChunk(NamedTuple):
    """The root key and the loop that an audio file stores in its `smpl` chunk, where it has them."""

    root: float | None = None  # a fractional MIDI key
    loop: tuple[int, int] | None = None  # in frames; the end is exclusive


def open_sample(path: Path) -> Sample:
    """Return the `Sample` for an audio file. The audio is decoded later, when it is played."""
    with open_audio(path) as file:
        channels = min(file.channels, 2)
    if not file.frames:
        raise SamplerError(f"{path}: holds no audio")
    read = _FileDecoder(path.absolute(), file.frames, file.estimated)
    return Sample(path.name, file.samplerate, file.frames, channels, read, path)


@dataclass(frozen=True, eq=False)
class _FileDecoder:
    """The `read` function of a sample that is an audio file.

    It is a class instead of a closure so that a bank can be pickled. Its path is absolute so that the bank
    survives a change of the working directory.
    """

    path: Path
    frames: int
    estimated: bool  # whether `frames` is only a guess, as for some MP3 files
    faults: WarnOnce = field(default_factory=WarnOnce)

    def __call__(self, warn: Warn) -> Planar:
        """Return the file's audio, decoding it unless it is still in memory, and warn of its faults."""
        if (planar := _IN_USE.get(self)) is None:
            planar = _IN_USE[self] = self._decode(self.faults)
        for fault in list(self.faults.messages):
            warn(fault)
        return planar

    def _decode(self, warn: Warn) -> Planar:
        """Decode the file's first two channels, padded or cut to exactly `frames` frames."""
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


# Zones that are cut from one file share its decoded audio, for as long as any of them is in use.
_IN_USE: WeakValueDictionary[_FileDecoder, Planar] = WeakValueDictionary()


def read_sampler_chunk(path: Path) -> SamplerChunk:
    """Read the root key and the loop from a WAV file, or from a FLAC file that kept its WAV chunks."""
    chunk = _read_smpl_bytes(path)
    # The chunk has a header of 36 bytes, and then 24 bytes for each loop. Only the first loop is used.
    if len(chunk) < 36:
        return SamplerChunk()
    key, fraction, loops = struct.unpack_from("<12xII8xI", chunk)
    root = key + fraction / 2**32 if 0 < key < 128 else None
    if not loops or len(chunk) < 52:
        return SamplerChunk(root)
    first, last = struct.unpack_from("<II", chunk, 44)
    return SamplerChunk(root, (first, last + 1) if last > first else None)


def _read_smpl_bytes(path: Path) -> bytes:
    """Return the contents of a file's `smpl` chunk, at least up to its first loop, or b"" if it has none."""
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
            if header[0] & 0x80:  # the last metadata block
                break
    return b""
