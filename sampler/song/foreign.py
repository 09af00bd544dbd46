"""Converting the song objects of mido, pretty_midi and symusic into the bytes of a MIDI file.

Each kind of object is recognised by its attributes, so those libraries are never imported.
"""

import copy
import io
import struct
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

from sampler.errors import SamplerError
from sampler.song.messages import Meta, Status

# A tick is one microsecond, so that no note is audibly quantised: a beat has 1000 ticks and lasts 1 ms.
_TICKS_PER_SECOND = 1_000_000
_HEADER = struct.Struct(">4sIHHH")
_TEMPO_EVENT = bytes([Status.META, Meta.SET_TEMPO, 3]) + (1000).to_bytes(3)
_MAX_DELTA_TICKS = 2**28 - 1  # the largest variable-length quantity
_BANK_SELECTS = (0, 32)  # the controllers for its MSB and its LSB
_MELODIC_CHANNELS = (*range(9), *range(10, 16))  # counted from 0, without the drum channel


class PrettyMidi(Protocol):
    """The structural type that matches a `pretty_midi.PrettyMIDI` object."""

    def get_piano_roll(self) -> object: ...


class TimedScore(Protocol):
    """The structural type that matches a `symusic.Score` object."""

    def note_num(self) -> int: ...


if TYPE_CHECKING:
    # In symusic's type stubs, the object that `Score` returns has no attributes for a protocol to match.
    from symusic.core import Score

    SymusicScore: TypeAlias = TimedScore | Score[Any]
else:
    SymusicScore = TimedScore


class MidoFile(Protocol):
    """The structural type that matches a `mido.MidiFile` object."""

    def print_tracks(self) -> None: ...


class _Track(NamedTuple):
    """The contents of one pretty_midi instrument or symusic track, with times in seconds."""

    name: str
    program: int
    drums: bool
    notes: Iterable[tuple[float, float, int, int]]  # start_s, end_s, key, velocity
    controllers: Iterable[tuple[float, int, int]]  # time_s, number, value
    bends: Iterable[tuple[float, int]]  # time_s, and a value from -8192 to 8191
    markers: Iterable[tuple[float, str]] = ()


def to_midi_bytes(source: Any) -> bytes:
    """Return a mido, pretty_midi or symusic song as the bytes of a Standard MIDI File.

    Any other object, or a value that MIDI cannot hold, raises `SamplerError`.
    """
    try:
        if hasattr(source, "get_piano_roll") and hasattr(source, "instruments"):
            return _encode_file(
                _convert_track(track, track.control_changes, "pitch") for track in source.instruments
            )
        if hasattr(source, "dumps_midi"):
            score = source.to("second")
            markers = [(marker.time, marker.text) for marker in score.markers]
            return _encode_file(
                _convert_track(track, track.controls, "value")._replace(markers=markers)
                for track in score.tracks
            )
        if hasattr(source, "print_tracks"):
            return _save_mido_file(source)
    except (ValueError, TypeError, OverflowError, struct.error) as error:
        raise SamplerError(f"{type(source).__name__}: {error}") from None
    raise SamplerError(
        "a song is a path, bytes, an open file, a list of notes, "
        f"or one of mido's, pretty_midi's or symusic's, not {type(source).__name__}"
    )


def _convert_track(source: Any, changes: Any, bend_field: str) -> _Track:
    notes = [(note.start, note.end, note.pitch, note.velocity) for note in source.notes]
    controllers = [(change.time, change.number, change.value) for change in changes]
    bends = [(bend.time, getattr(bend, bend_field)) for bend in source.pitch_bends]
    return _Track(str(source.name or ""), source.program, source.is_drum, notes, controllers, bends)


def _save_mido_file(source: Any) -> bytes:
    """Return the bytes of a `mido.MidiFile`, in UTF-8 if its own charset cannot hold its text."""
    try:
        source.save(file=(file := io.BytesIO()))
    except UnicodeEncodeError:
        (source := copy.copy(source)).charset = "utf-8"
        source.save(file=(file := io.BytesIO()))
    return file.getvalue()


def _encode_file(tracks: Iterable[_Track]) -> bytes:
    """Encode tracks as a format 1 MIDI file. Each gets its own channel, on as many ports as needed."""
    chunks, used = [], {True: 0, False: 0}
    for track in tracks:
        drums = bool(track.drums)
        port, index = (used[drums], 0) if drums else divmod(used[drums], len(_MELODIC_CHANNELS))
        used[drums] += 1
        body = _encode_track(track, port, 9 if drums else _MELODIC_CHANNELS[index])
        chunks.append(b"MTrk" + len(body).to_bytes(4) + body)
    chunks = chunks or [b"MTrk\0\0\0\4\0\xff\x2f\0"]
    return _HEADER.pack(b"MThd", 6, 1, len(chunks), 1000) + b"".join(chunks)


def _encode_track(track: _Track, port: int, channel: int) -> bytes:
    """Encode one track as the body of a MIDI track chunk. `port` and `channel` count from 0."""

    def message(status: int, *values: float) -> bytes:
        if not all(0 <= value < 128 for value in values):
            raise ValueError(
                f"{max(values, key=lambda value: abs(value - 64))} is not a MIDI value, from 0 to 127"
            )
        return bytes([status | channel, *map(int, values)])

    def tick(time_s: float) -> int:
        return round(max(time_s, 0) * _TICKS_PER_SECOND)

    # Each event is (tick, rank, bytes). Within one tick, note-offs come first and note-ons last.
    events = [
        (tick(t), 1, message(Status.CONTROL_CHANGE, number, value)) for t, number, value in track.controllers
    ]
    events += [
        (tick(t), 1, message(Status.PITCH_BEND, *divmod(value + 8192, 128)[::-1])) for t, value in track.bends
    ]
    for start_s, end_s, key, velocity in track.notes:
        if velocity:
            events.append((tick(start_s), 2, message(Status.NOTE_ON, key, velocity)))
            events.append((max(tick(end_s), tick(start_s) + 1), 0, message(Status.NOTE_OFF, key, 0)))
    events += [(tick(t), 1, _encode_text_event(Meta.MARKER, text)) for t, text in track.markers]
    # These objects keep one program for a track, and no time for it. A bank select takes effect only at a
    # program change, so the program is sent again after each.
    program = message(Status.PROGRAM_CHANGE, track.program)
    events += [(tick(t), 1, program) for t, number, _ in track.controllers if number in _BANK_SELECTS]
    opening = [
        bytes([Status.META, Meta.PORT, 1, port]),
        _TEMPO_EVENT,
        program,
        _encode_text_event(Meta.TRACK_NAME, track.name),
    ]
    data, now = bytearray(b"".join(b"\0" + event for event in opening)), 0
    for at, _, event in sorted(events, key=lambda event: event[:2]):
        if at > _MAX_DELTA_TICKS * 2**16:
            raise ValueError(f"a time of {at / _TICKS_PER_SECOND:g} s is too late")
        # A gap that is too long for one delta time is bridged by repeating the tempo event.
        repeats, rest = divmod(at - now, _MAX_DELTA_TICKS)
        data += (_encode_quantity(_MAX_DELTA_TICKS) + _TEMPO_EVENT) * repeats + _encode_quantity(rest) + event
        now = at
    return bytes(data) + b"\0\xff\x2f\0"


def _encode_text_event(kind: int, text: str) -> bytes:
    data = text.encode(errors="replace")
    return bytes([Status.META, kind]) + _encode_quantity(len(data)) + data


def _encode_quantity(value: int) -> bytes:
    high = (value >> shift & 127 | 128 for shift in (21, 14, 7) if value >> shift)
    return bytes([*high, value & 127])
