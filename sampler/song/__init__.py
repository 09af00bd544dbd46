"""Reading MIDI files into immutable songs.

`smf` parses a file into events. `sequencer` sends them in order of time to each `port`, whose channels in
`synth` collect notes and control changes. The result is the `Song` of `model`, which `edit` can cut,
transpose and change in tempo.
"""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, TypeAlias, cast

import numpy as np

from sampler import limits
from sampler.errors import SamplerError, with_location
from sampler.io.files import PathLike, read_bytes
from sampler.song.foreign import MidoFile, PrettyMidi, SymusicScore, to_midi_bytes
from sampler.song.model import NoteList, Song, SongOrigin
from sampler.song.sequencer import sequence
from sampler.song.smf import read_midi_file
from sampler.song.synth.builder import Reading

__all__ = ["Song", "SongLike", "load_song", "reread"]

SongLike: TypeAlias = PathLike | bytes | IO[bytes] | Song | NoteList | MidoFile | PrettyMidi | SymusicScore
_MAX_WARNINGS = 20  # Further repairs are only counted. The number is a judgement.


def load_song(source: SongLike) -> Song:
    """Read a song from a MIDI file, from another library's object, or from a list of notes.

    Standard MIDI Files of formats 0, 1 and 2 are read, also as karaoke (.kar), RMID and XMF files. A
    damaged file is repaired where possible, and the song's `warnings` list the repairs. docs/formats.md
    describes the repairs and the messages that are supported.

    Parameters
    ----------
    source : path, bytes, binary file, Song, list of notes or another library's song
        A MIDI file of at most 64 MB, as a path, as bytes, or open in binary mode. It may also be a
        `mido.MidiFile`, a `pretty_midi.PrettyMIDI`, a `symusic.Score`, or a list of notes as
        `Song.from_notes` takes it. A `Song` is returned as it is.

    Returns
    -------
    Song
        The notes and control changes, with all times in seconds.

    Raises
    ------
    SamplerError
        If the source cannot be read, is not a song, is over 64 MB, or has over 4 million notes.

    Examples
    --------
    >>> import sampler
    >>> song = sampler.load_song("songs/lantern.mid")
    >>> len(song.notes), round(song.length_s), song.warnings
    (343, 63, ())
    >>> song.track_names[:3]
    ('Lantern', 'Cello', 'Flute')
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
        if isinstance(file_name := getattr(source, "name", None), str):
            path, name = Path(file_name).absolute(), file_name
        data = _read_stream(source.read, name)
    else:
        data = to_midi_bytes(source)
    return _read(data, name, path, Reading())


def reread(song: Song, reading: Reading) -> Song:
    """Parse a song's MIDI file again with other settings, such as MPE, and return the new song.

    A song whose notes no longer come from a file is returned with a warning, and otherwise as it is.
    """
    if song.origin and song.origin.notes is song.notes:
        return _read(song.origin.data, song.name, song.path, reading)
    what = "MPE" if reading.mpe else "a library's controllers 120 to 127"
    warning = f"{song.name}: its notes were made or edited in Python, so they cannot be read again for {what}"
    return replace(song, warnings=(*song.warnings, warning))


def _read(data: bytes, name: str, path: Path | None, reading: Reading) -> Song:
    repairs: list[str] = []
    try:
        song = sequence(read_midi_file(data, repairs.append), name, repairs, reading)
    except SamplerError as error:
        raise SamplerError(f"{name}: {error}") from None
    warnings = list(dict.fromkeys(repairs))
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"and {len(warnings) - _MAX_WARNINGS} more repairs"]
    located = tuple(with_location(name, warning) for warning in warnings)
    return replace(song, warnings=located, path=path, origin=SongOrigin(data, song.notes))


def _read_stream(read: Callable[[int], object], name: str) -> bytes:
    """Read an open binary file to its end through its `read` method, within the size limit for songs."""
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
