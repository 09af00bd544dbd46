"""The `read` functions of samples that are stored in files, which may be edited while their bank is loaded.

They are classes instead of closures so that a bank can be pickled. Their paths are absolute so that the bank
survives a change of the working directory.
"""

import mmap
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sampler.dsp import Planar
from sampler.errors import OutputError, SamplerError, Warn
from sampler.io.audio import open_audio, silence_nans
from sampler.io.files import reading
from sampler.io.spill import SpillFile
from sampler.threads import hold_across_fork

# These are judgements. Once decoding a file has made this many bytes in all, its audio is kept in a temporary
# file. So a long take is decoded once, and a shorter one a few times.
_KEEP_AFTER_BYTES = 16 * 2**20
_MIN_KEPT_BYTES = 2**20
_MAX_KEPT_BYTES, _MAX_KEPT_FILES = 2 * 2**30, 64  # Each holds a file descriptor, and macOS allows 256.


@dataclass
class _History:
    """What this process has read through one `read` function, since its file was last edited."""

    path: Path
    stamp: object
    faults: list[str] = field(default_factory=list)
    decoded_bytes: int = 0
    in_use: Callable[[], Planar | None] = lambda: None  # a weak reference to the decoded audio
    kept: Planar | None = None  # the decoded audio, mapped from a temporary file


_histories: weakref.WeakKeyDictionary[object, _History] = weakref.WeakKeyDictionary()
_edits = 0
_lock = threading.Lock()
hold_across_fork(lambda: _lock)


def _stamp(path: Path) -> object:
    """Return a value that changes when a file is written or replaced, or None if the file is missing."""
    with suppress(OSError):
        status = path.stat()
        return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
    return None


def _history(reader: object, path: Path) -> _History:
    with _lock:
        return _histories.get(reader) or _histories.setdefault(reader, _History(path, _stamp(path)))


def count_edits() -> int:
    """Forget the audio of the files that have changed since they were read, and count such occasions.

    A cache that outlives a render puts the result in its keys, so that it never gives an old recording.
    """
    global _edits
    with _lock:
        stamps = {path: _stamp(path) for path in {history.path for history in _histories.values()}}
        edited = [reader for reader, old in _histories.items() if stamps[old.path] not in (old.stamp, None)]
        for reader in edited:
            del _histories[reader]
        _edits += bool(edited)
        return _edits


def _changed(path: Path) -> SamplerError:
    return SamplerError(f"{path}: the file has changed since its bank was loaded; load the bank again")


def font_sample_reader(
    font: Path | bytes, decode: Callable[[Warn], Planar], size: int | None = None
) -> Callable[[Warn], Planar]:
    """Return the `read` function of a sample that `decode` reads from a SoundFont or a DLS bank.

    `size` is the font's size in bytes when it was loaded. By default, it is the present size.
    """
    if isinstance(font, bytes):
        return decode
    with reading(font):
        return _FontSampleReader(font, size or font.stat().st_size, decode)


@dataclass(frozen=True, eq=False)
class _FontSampleReader:
    path: Path
    size: int
    decode: Callable[[Warn], Planar]

    def __call__(self, warn: Warn) -> Planar:
        """Decode the sample. If the font's size has changed, the sample may have moved, so it is refused."""
        _history(self, self.path)
        with reading(self.path):
            if self.path.stat().st_size != self.size:
                raise _changed(self.path)
        return self.decode(warn)


@dataclass(frozen=True, eq=False)
class AudioFileReader:
    """The `read` function of a sample that is an audio file, with the values that its header had."""

    path: Path
    rate: int
    frames: int
    channels: int

    def __call__(self, warn: Warn) -> Planar:
        """Return the file's audio, and warn of its faults.

        Zones that are cut from one file share its decoded audio, for as long as any of them is in use.
        """
        history = _history(self, self.path)
        if (planar := history.in_use()) is None:
            faults: list[str] = []
            planar = self._decode(faults.append)
            history.decoded_bytes += planar.nbytes
            if history.decoded_bytes > _KEEP_AFTER_BYTES and _is_worth_keeping(planar):
                with suppress(OutputError):  # Without room for it, the file is decoded again.
                    planar = history.kept = _moved_to_disk(planar)
            history.faults, history.in_use = faults, weakref.ref(planar)
        for fault in history.faults:
            warn(fault)
        return planar

    def _decode(self, warn: Warn) -> Planar:
        """Decode the file's first two channels, padded to exactly `frames` frames."""
        planar, end = np.zeros((min(self.channels, 2), self.frames), np.float32), 0
        with open_audio(self.path) as file:
            if (file.samplerate, file.frames, file.channels) != (self.rate, self.frames, self.channels):
                raise _changed(self.path)
            for block in silence_nans(self.path, file.blocks(warn), warn):
                planar[:, end : end + len(block)] = block[:, :2].T
                end += len(block)
        if self.channels > 2:
            warn(f"{self.path}: only the first 2 of its {self.channels} channels are played")
        if not planar.any():
            warn(f"{self.path}: the recording is silent")
        return planar


def _is_worth_keeping(planar: Planar) -> bool:
    """Return whether decoded audio is large enough for a temporary file, and is within their limits."""
    with _lock:
        sizes = [history.kept.nbytes for history in _histories.values() if history.kept is not None]
    return len(sizes) < _MAX_KEPT_FILES and _MIN_KEPT_BYTES <= planar.nbytes <= _MAX_KEPT_BYTES - sum(sizes)


def _moved_to_disk(planar: Planar) -> Planar:
    """Return a copy of audio that is mapped from a temporary file."""
    file = SpillFile("a decoded recording")
    try:
        file.append(planar)
        return np.ndarray(planar.shape, np.float32, file.map())
    finally:
        file.close()


def is_on_disk(audio: object) -> bool:
    """Return whether an array is mapped from a file, or is a view of one that is."""
    return is_on_disk(audio.base) if isinstance(audio, np.ndarray) else isinstance(audio, mmap.mmap)
