"""Reading MIDI files into songs."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, TypeAlias, cast

import numpy as np

from sampler import limits
from sampler.errors import SamplerError, with_location
from sampler.io.files import PathLike, read_bytes
from sampler.song.foreign import MidoFile, PrettyMidi, SymusicScore, as_bytes
from sampler.song.model import NoteList, Song
from sampler.song.sequencer import sequence
from sampler.song.smf import read_container

__all__ = ["Song", "SongLike", "load_song"]

SongLike: TypeAlias = PathLike | bytes | IO[bytes] | Song | NoteList | MidoFile | PrettyMidi | SymusicScore
_MAX_WARNINGS = 20


def load_song(source: SongLike) -> Song:
    """Read a MIDI, karaoke or RMID file. What had to be repaired is listed in the song's `warnings`.

    `source` is a path, bytes, an open file, a `mido.MidiFile`, a `pretty_midi.PrettyMIDI`, a `symusic.Score`,
    or a list of notes as `Song.from_notes` takes it.
    """
    if isinstance(source, Song):
        return source
    path, name = None, "MIDI data"
    if isinstance(source, str | os.PathLike):
        data = read_bytes(source, limits.SONG_BYTES)
        path, name = Path(source).absolute(), os.fspath(source)
    elif isinstance(source, bytes | bytearray | memoryview):
        data = bytes(source)
    elif isinstance(source, Sequence | np.ndarray):
        return Song.from_notes(cast(NoteList, source))
    elif hasattr(source, "read"):
        if isinstance(own := getattr(source, "name", None), str):
            path, name = Path(own).absolute(), own
        data = _read(source.read, name)
    else:
        data = as_bytes(source)
    repairs: list[str] = []
    try:
        song = sequence(read_container(data, repairs.append), name, repairs)
    except SamplerError as error:
        raise SamplerError(f"{name}: {error}") from None
    warnings = list(dict.fromkeys(repairs))
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"and {len(warnings) - _MAX_WARNINGS} more repairs"]
    return replace(song, warnings=tuple(with_location(name, warning) for warning in warnings), path=path)


def _read(read: Callable[[int], object], name: str) -> bytes:
    data = b""
    try:
        while more := read(limits.SONG_BYTES + 1 - len(data)):
            if not isinstance(more, bytes):
                raise UnicodeError
            data += more
    except UnicodeError:
        raise SamplerError(f'{name}: open it in binary mode, "rb"') from None
    except (OSError, ValueError) as error:
        raise SamplerError(f"{name}: cannot be read: {error}") from None
    if len(data) > limits.SONG_BYTES:
        raise SamplerError(f"{name}: larger than the limit of {limits.SONG_BYTES // 2**20} MB")
    return data
