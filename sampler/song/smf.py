"""Parsing a Standard MIDI File (SMF) into tracks and events.

The parser reads as much as it can of a damaged file, and reports each repair as a warning.
"""

import re
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from sampler.errors import DebugMessage, SamplerError, Warn, counted
from sampler.song.containers import unwrap
from sampler.song.messages import Meta, Status

END_OF_TRACK_BYTES = b"\xff\x2f\x00"
# The number of data bytes of the System Common messages that have any.
SYSTEM_DATA_BYTES = {0xF1: 1, 0xF2: 2, 0xF3: 1}


class MidiEvent(NamedTuple):
    """One event of a MIDI track: a channel message, a meta event or a SysEx packet."""

    tick: int  # since the start of the track
    track: int  # counted from 1
    status: int
    first: int  # the first data byte, the type of a meta event, or the byte that opened a SysEx packet
    second: int = 0  # the second data byte
    data: bytes = b""  # the body of a meta or SysEx event


class MidiFile(NamedTuple):
    """A Standard MIDI File that has been split into its header fields and its unparsed tracks."""

    format: int
    division: int  # ticks per quarter note or, if the top bit is set, an SMPTE frame rate and ticks per frame
    tracks: list[bytes]  # the body of each track chunk
    soundfont: bytes | None  # the SoundFont that an RMID file embeds
    soundfont_bank: int | None  # that font's bank offset, if a DBNK chunk gives one
    declared_tracks: int  # the number of tracks according to the header


class Evidence(Enum):
    """The kinds of sign that the bytes of a MIDI track are out of step with its events."""

    BAD_VALUE = auto()  # A bad or missing event. Programs also write these into healthy tracks.
    BAD_LENGTH = auto()  # A wrong length, or a track that stops inside an event. It is as weak a sign.
    OUT_OF_STEP = auto()  # The parser missed the track's first status byte or its end-of-track event.


class DamageWarning(str):
    """A warning about a fault in the MIDI track whose number is `track`.

    `evidence` says how strongly the fault suggests that bytes were lost from the track or added to it.
    """

    track: int
    evidence: Evidence


def _damage_warning(track: int, message: str, evidence: Evidence = Evidence.BAD_VALUE) -> DamageWarning:
    damage = DamageWarning(message)
    damage.track, damage.evidence = track, evidence
    return damage


def read_midi_file(data: bytes, warn: Warn) -> MidiFile:
    """Split the bytes of a Standard MIDI File or an RMID file into its header fields and tracks.

    Repairs are reported to `warn`. A file with no usable header or no track raises `SamplerError`.
    """
    data, soundfont, bank = unwrap(data, warn)
    start = data.find(b"MThd")
    if start < 0:
        raise SamplerError("not a MIDI file: it has no MThd header" if data else "the file is empty")
    if start:
        warn(DebugMessage(f"skipped {counted(start, 'byte')} before the header"))
    if len(data) < start + 14:
        raise SamplerError("the file ends inside its header")
    file_format, declared, division = (
        int.from_bytes(data[at : at + 2]) for at in range(start + 8, start + 14, 2)
    )
    if division == 0 or (division & 0x8000 and not division & 0xFF):
        raise SamplerError("the header gives a time division of zero")
    tracks = list(_track_chunks(data, start + 14, declared, warn))
    if not tracks:
        raise SamplerError("the file has no tracks")
    if len(tracks) != declared:
        warn(DebugMessage(f"the header counts {counted(declared, 'track')}, but the file has {len(tracks)}"))
    if file_format > 2 or (file_format == 0 and len(tracks) > 1):
        warn(DebugMessage(f"format {file_format} with {counted(len(tracks), 'track')} is played as format 1"))
    return MidiFile(file_format, division, tracks, soundfont, bank, declared)


def _track_chunks(data: bytes, at: int, declared: int, warn: Warn) -> Iterator[bytes]:
    """Yield the body of each track chunk from byte `at` onwards, skipping all other data.

    A track whose declared length is wrong is taken to run up to the next track header, or to the end of the
    file. A file that was saved over a longer one ends with stale tracks. So beyond the `declared` number of
    tracks, reading stops at one that follows stray bytes or is a copy of an earlier one.
    """
    number, bodies, after_stray_bytes = 0, set(), False
    while at < len(data):
        name, start = data[at : at + 4], at + 8
        end = start + int.from_bytes(data[at + 4 : start])
        if name == b"MTrk":
            if number >= declared > 0 and (after_stray_bytes or data[start:end] in bodies):
                stale = counted(data.count(b"MTrk", at), "stale track")
                warn(f"skipped {stale} that the header does not count")
                return
            number += 1
            covers_next_track = data.find(END_OF_TRACK_BYTES + b"MTrk", start, end) >= 0
            ends_cleanly = (
                data.endswith(END_OF_TRACK_BYTES, start, end)
                or data.startswith(b"MTrk", end)
                or end == len(data)
            )
            if covers_next_track or end > len(data) or not ends_cleanly:
                following = data.find(b"MTrk", start)
                truncated = following < 0 and end > len(data) and not data.endswith(END_OF_TRACK_BYTES)
                warn(
                    "the file is cut short"
                    if truncated
                    else _damage_warning(number, f"track {number} has a wrong length", Evidence.BAD_LENGTH)
                )
                end = following if following >= 0 else len(data)
            bodies.add(body := data[start:end])
            yield body
        elif re.fullmatch(rb"[ -~]{4}", name) and end <= len(data):
            warn(DebugMessage(f'skipped an unknown chunk "{name.decode()}"'))
        else:
            following = data.find(b"MTrk", at)
            end = following if following >= 0 else len(data)
            skipped, after_stray_bytes = f"skipped {counted(end - at, 'byte')}", number >= declared
            warn(DebugMessage(f"{skipped} after the end") if following < 0 else f"{skipped} between tracks")
        at = end


def read_events(data: bytes, track: int, warn: Warn) -> Iterator[MidiEvent]:
    """Parse the body of one track chunk, and yield its events in order.

    `track` is the track's number, counted from 1. Invalid data is skipped or clamped, and reported to `warn`.
    """
    at = tick = running_status = 0
    after_meta_or_sysex = ended = False
    has_end = data.endswith(END_OF_TRACK_BYTES)
    try:
        while at < len(data):
            if data[at] < 0x80:
                tick += data[at]
                at += 1
            else:
                delta, at = read_quantity(data, at)
                tick += delta
            status = data[at]
            if status >= 0x80:
                at += 1
            elif running_status:
                status = running_status
                if after_meta_or_sysex:
                    warn(DebugMessage("running status continues across a meta or SysEx event"))
            else:
                message = f"track {track}: skipped data that has no status byte"
                warn(_damage_warning(track, message, Evidence.OUT_OF_STEP))
                at += 1
                continue
            if status < Status.SYSEX:
                running_status, after_meta_or_sysex = status, False
                one_byte = Status.PROGRAM_CHANGE <= status < Status.PITCH_BEND
                first, second = data[at], 0 if one_byte else data[at + 1]
                at += 1 if one_byte else 2
                if (first | second) > 127:
                    if first > 127 and status < Status.CHANNEL_PRESSURE:
                        message = "skipped events whose key, controller or program is over 127"
                        warn(_damage_warning(track, message))
                        continue
                    warn(_damage_warning(track, "values over 127 are read as 127"))
                    first, second = min(first, 127), min(second, 127)
                yield MidiEvent(tick, track, status, first, second)
            elif status in (Status.META, Status.SYSEX, Status.ESCAPE):
                meta = status == Status.META
                kind = data[at] if meta else status
                size, at = read_quantity(data, at + meta)
                if at + size > len(data):
                    raise IndexError
                yield MidiEvent(
                    tick, track, Status.META if meta else Status.SYSEX, kind, 0, data[at : at + size]
                )
                at += size
                after_meta_or_sysex, ended = True, meta and kind == Meta.END_OF_TRACK
                if ended and at < len(data):
                    if not has_end:
                        skipped = counted(len(data) - at, "byte")
                        warn(DebugMessage(f"track {track}: skipped {skipped} after its end"))
                        return
                    warn(DebugMessage(f"track {track} goes on after an end-of-track event"))
            else:
                warn(_damage_warning(track, "skipped system messages that do not belong in a file"))
                at += SYSTEM_DATA_BYTES.get(status, 0)
    except IndexError:
        evidence = Evidence.OUT_OF_STEP if has_end else Evidence.BAD_LENGTH
        warn(_damage_warning(track, f"track {track} ends in the middle of an event", evidence))
        if data.endswith(END_OF_TRACK_BYTES[:2]):
            yield MidiEvent(tick, track, Status.META, Meta.END_OF_TRACK)
        return
    if not ended:
        evidence = Evidence.OUT_OF_STEP if has_end else Evidence.BAD_VALUE
        warn(_damage_warning(track, f"track {track} has no end-of-track event", evidence))


def read_quantity(data: bytes, at: int) -> tuple[int, int]:
    """Read the MIDI variable-length quantity at byte `at`, and return it with the offset after it.

    A quantity has at most four bytes. `IndexError` is raised if the data ends first.
    """
    value = 0
    for end in range(at, at + 4):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            break
    return value, end + 1
