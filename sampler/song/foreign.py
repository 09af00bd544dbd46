"""Other libraries' songs as the bytes of a MIDI file. Each is known by its attributes, and never imported."""

import copy
import io
import struct
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

from sampler.errors import SamplerError
from sampler.song.messages import Meta, Status

_TICKS_A_SECOND = 1_000_000  # so that no note moves to a grid
_HEADER = struct.Struct(">4sIHHH")
_TEMPO = bytes([Status.META, Meta.TEMPO, 3]) + (1000).to_bytes(3)  # microseconds, for a beat of 1000 ticks
_LONGEST_WAIT = 2**28 - 1
_MELODIC = (*range(9), *range(10, 16))


class PrettyMidi(Protocol):
    def get_piano_roll(self) -> object: ...


class TimedScore(Protocol):
    def note_num(self) -> int: ...


if TYPE_CHECKING:  # symusic's own stubs give what `Score` returns no attributes to know it by
    from symusic.core import Score

    SymusicScore: TypeAlias = TimedScore | Score[Any]
else:
    SymusicScore = TimedScore


class MidoFile(Protocol):
    def print_tracks(self) -> None: ...


class _Track(NamedTuple):
    name: str
    program: int
    drums: bool
    notes: Iterable[tuple[float, float, int, int]]  # start, end, key, velocity
    controllers: Iterable[tuple[float, int, int]]
    bends: Iterable[tuple[float, int]]
    markers: Iterable[tuple[float, str]] = ()


def as_bytes(source: Any) -> bytes:
    try:
        if hasattr(source, "get_piano_roll") and hasattr(source, "instruments"):
            return _file(_track(part, part.control_changes, "pitch") for part in source.instruments)
        if hasattr(source, "dumps_midi"):
            score = source.to("second")
            markers = [(marker.time, marker.text) for marker in score.markers]
            return _file(
                _track(part, part.controls, "value")._replace(markers=markers) for part in score.tracks
            )
        if hasattr(source, "print_tracks"):
            return _saved(source)
    except (ValueError, TypeError, OverflowError, struct.error) as error:
        raise SamplerError(f"{type(source).__name__}: {error}") from None
    raise SamplerError(
        "a song is a path, bytes, an open file, a list of notes, "
        f"or one of mido's, pretty_midi's or symusic's, not {type(source).__name__}"
    )


def _track(part: Any, changes: Any, bend_field: str) -> _Track:
    notes = [(note.start, note.end, note.pitch, note.velocity) for note in part.notes]
    controllers = [(change.time, change.number, change.value) for change in changes]
    bends = [(bend.time, getattr(bend, bend_field)) for bend in part.pitch_bends]
    return _Track(str(part.name or ""), part.program, part.is_drum, notes, controllers, bends)


def _saved(source: Any) -> bytes:
    try:
        source.save(file=(file := io.BytesIO()))
    except UnicodeEncodeError:
        (source := copy.copy(source)).charset = "utf-8"
        source.save(file=(file := io.BytesIO()))
    return file.getvalue()


def _file(tracks: Iterable[_Track]) -> bytes:
    """Every track has a channel of its own, on as many ports as that takes."""
    chunks, used = [], {True: 0, False: 0}
    for track in tracks:
        drums = bool(track.drums)
        port, index = (used[drums], 0) if drums else divmod(used[drums], len(_MELODIC))
        used[drums] += 1
        body = _events(track, port, 9 if drums else _MELODIC[index])
        chunks.append(b"MTrk" + len(body).to_bytes(4) + body)
    chunks = chunks or [b"MTrk\0\0\0\4\0\xff\x2f\0"]
    return _HEADER.pack(b"MThd", 6, 1, len(chunks), 1000) + b"".join(chunks)


def _events(track: _Track, port: int, channel: int) -> bytes:
    def message(status: int, *values: float) -> bytes:
        if not all(0 <= value < 128 for value in values):
            raise ValueError(
                f"{max(values, key=lambda value: abs(value - 64))} is not a MIDI value, from 0 to 127"
            )
        return bytes([status | channel, *map(int, values)])

    def tick(time_s: float) -> int:
        return round(max(time_s, 0) * _TICKS_A_SECOND)

    # At one tick, notes end first and begin last.
    events = [
        (tick(t), 1, message(Status.CONTROLLER, number, value)) for t, number, value in track.controllers
    ]
    events += [
        (tick(t), 1, message(Status.BEND, *divmod(value + 8192, 128)[::-1])) for t, value in track.bends
    ]
    for start_s, end_s, key, velocity in track.notes:
        if velocity:
            events.append((tick(start_s), 2, message(Status.NOTE_ON, key, velocity)))
            events.append((max(tick(end_s), tick(start_s) + 1), 0, message(Status.NOTE_OFF, key, 0)))
    events += [(tick(t), 1, _text(Meta.MARKER, text)) for t, text in track.markers]
    opening = [bytes([Status.META, Meta.PORT, 1, port]), _TEMPO, message(Status.PROGRAM, track.program)]
    opening.append(_text(Meta.TRACK_NAME, track.name))
    data, now = bytearray(b"".join(b"\0" + event for event in opening)), 0
    for at, _, event in sorted(events, key=lambda event: event[:2]):
        if at > _LONGEST_WAIT * 2**16:
            raise ValueError(f"a time of {at / _TICKS_A_SECOND:g} s is too late")
        waits, rest = divmod(at - now, _LONGEST_WAIT)
        data += (_quantity(_LONGEST_WAIT) + _TEMPO) * waits + _quantity(rest) + event
        now = at
    return bytes(data) + b"\0\xff\x2f\0"


def _text(kind: int, text: str) -> bytes:
    data = text.encode(errors="replace")
    return bytes([Status.META, kind]) + _quantity(len(data)) + data


def _quantity(value: int) -> bytes:
    high = (value >> shift & 127 | 128 for shift in (21, 14, 7) if value >> shift)
    return bytes([*high, value & 127])
