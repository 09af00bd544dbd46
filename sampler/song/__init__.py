"""Reading MIDI files into songs."""

import io
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from sampler import limits
from sampler.errors import SamplerError
from sampler.io.files import PathLike, read_bytes
from sampler.song.model import Song
from sampler.song.sequencer import sequence
from sampler.song.smf import read_container

if TYPE_CHECKING:
    import mido

__all__ = ["Song", "SongLike", "load_song"]

SongLike: TypeAlias = "PathLike | bytes | mido.MidiFile | Song"
_MAX_WARNINGS = 20


def load_song(source: SongLike) -> Song:
    """Read a MIDI, karaoke or RMID file. What had to be repaired is listed in the song's `warnings`."""
    if isinstance(source, Song):
        return source
    path, name = None, "MIDI data"
    if isinstance(source, str | os.PathLike):
        path, name, data = Path(source), os.fspath(source), read_bytes(source, limits.SONG_BYTES)
    elif isinstance(source, bytes | bytearray | memoryview):
        data = bytes(source)
    else:
        data = _saved(source)
    repairs: dict[str, None] = {}

    def warn(message: str) -> None:
        repairs[message] = None

    try:
        container = read_container(data, warn)
        song = sequence(container, name, warn)
    except SamplerError as error:
        raise SamplerError(f"{name}: {error}") from None
    warnings = list(repairs)[:_MAX_WARNINGS]
    if len(repairs) > _MAX_WARNINGS:
        warnings.append(f"and {len(repairs) - _MAX_WARNINGS} more repairs")
    return replace(
        song, warnings=tuple(f"{name}: {w}" for w in warnings), soundfont=container.soundfont, path=path
    )


def _saved(source: "mido.MidiFile") -> bytes:
    if not hasattr(source, "tracks"):
        raise SamplerError(f"a song is a path, bytes or a mido.MidiFile, not {type(source).__name__}")
    file = io.BytesIO()
    try:
        source.save(file=file)
    except ValueError as error:
        raise SamplerError(f"MIDI data: {error}") from None
    return file.getvalue()
