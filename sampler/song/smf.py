"""The Standard MIDI File container. It reads what it can of a damaged file, and says what it repaired."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from sampler.errors import DebugMessage, SamplerError, Warn, counted
from sampler.song.messages import Meta, Status

END = b"\xff\x2f\x00"
SYSTEM_DATA_BYTES = {0xF1: 1, 0xF2: 2, 0xF3: 1}


class Event(NamedTuple):
    tick: int
    track: int  # from 1
    status: int
    first: int  # data byte; or the type of a meta event, or the byte that opened a SysEx packet
    second: int = 0
    data: bytes = b""  # of a meta or SysEx event


class Container(NamedTuple):
    format: int
    division: int
    tracks: list[bytes]
    soundfont: bytes | None
    soundfont_bank: int | None
    declared: int  # tracks, by the header


class Damage(str):
    """A warning of a fault after which a track's events may be misread."""

    track: int


def _damage(track: int, message: str) -> Damage:
    damage = Damage(message)
    damage.track = track
    return damage


def read_container(data: bytes, warn: Warn) -> Container:
    soundfont = bank = None
    if data[:4] == b"RIFF" and data[8:12] == b"RMID":
        data, soundfont, bank = _unwrap_rmid(data, warn)
    start = data.find(b"MThd")
    if start < 0:
        raise SamplerError("not a MIDI file: it has no MThd header" if data else "the file is empty")
    if start:
        warn(DebugMessage(f"skipped {counted(start, 'byte')} before the header"))
    if len(data) < start + 14:
        raise SamplerError("the file ends inside its header")
    kind, declared, division = (int.from_bytes(data[at : at + 2]) for at in range(start + 8, start + 14, 2))
    if division == 0 or (division & 0x8000 and not division & 0xFF):
        raise SamplerError("the header gives a time division of zero")
    tracks = list(_track_chunks(data, start + 14, warn))
    if not tracks:
        raise SamplerError("the file has no tracks")
    if len(tracks) != declared:
        warn(DebugMessage(f"the header counts {counted(declared, 'track')}, but the file has {len(tracks)}"))
    if kind > 2 or (kind == 0 and len(tracks) > 1):
        warn(DebugMessage(f"format {kind} with {counted(len(tracks), 'track')} is played as format 1"))
    return Container(kind, division, tracks, soundfont, bank, declared)


def _unwrap_rmid(data: bytes, warn: Warn) -> tuple[bytes, bytes | None, int | None]:
    song, soundfont, bank, at = data, None, None, 12
    while at + 8 <= len(data):
        name, end = data[at : at + 4], at + 8 + int.from_bytes(data[at + 4 : at + 8], "little")
        if name == b"data":
            song = data[at + 8 : end]
        elif name == b"RIFF" and data[at + 8 : at + 12] == b"sfbk":
            soundfont = data[at:end]
        elif name == b"LIST" and (offset := re.search(rb"DBNK\x02\0\0\0([\0-\x7f])\0", data[at:end])):
            bank = offset[1][0]
        elif name == b"RIFF":
            warn("ignored an embedded bank that is not a SoundFont")
        at = end + (end % 2 and data[end : end + 1] == b"\0")
    return song, soundfont, bank


def _track_chunks(data: bytes, at: int, warn: Warn) -> Iterator[bytes]:
    number = 0
    while at < len(data):
        name, start = data[at : at + 4], at + 8
        end = start + int.from_bytes(data[at + 4 : start])
        if name == b"MTrk":
            number += 1
            runs_on = data.find(END + b"MTrk", start, end) >= 0
            closed = data.endswith(END, start, end) or data.startswith(b"MTrk", end) or end == len(data)
            if runs_on or end > len(data) or not closed:
                following = data.find(b"MTrk", start)
                cut = following < 0 and end > len(data) and not data.endswith(END)
                warn(
                    "the file is cut short" if cut else _damage(number, f"track {number} has a wrong length")
                )
                end = following if following >= 0 else len(data)
            yield data[start:end]
        elif re.fullmatch(rb"[ -~]{4}", name) and end <= len(data):
            warn(DebugMessage(f'skipped an unknown chunk "{name.decode()}"'))
        else:
            following = data.find(b"MTrk", at)
            end = following if following >= 0 else len(data)
            skipped = f"skipped {counted(end - at, 'byte')}"
            warn(DebugMessage(f"{skipped} after the end") if following < 0 else f"{skipped} between tracks")
        at = end


def read_events(data: bytes, track: int, warn: Warn) -> Iterator[Event]:
    at = tick = running = 0
    interrupted = ended = False
    try:
        while at < len(data):
            if data[at] < 0x80:
                tick += data[at]
                at += 1
            else:
                delta, at = quantity(data, at)
                tick += delta
            status = data[at]
            if status >= 0x80:
                at += 1
            elif running:
                status = running
                if interrupted:
                    warn(DebugMessage("running status continues across a meta or SysEx event"))
            else:
                warn(_damage(track, f"track {track}: skipped data that has no status byte"))
                at += 1
                continue
            if status < Status.SYSEX:
                running, interrupted = status, False
                short = Status.PROGRAM <= status < Status.BEND
                first, second = data[at], 0 if short else data[at + 1]
                at += 1 if short else 2
                if (first | second) > 127:
                    if first > 127 and status < Status.PRESSURE:
                        warn(_damage(track, "skipped events whose key, controller or program is over 127"))
                        continue
                    warn(_damage(track, "values over 127 are read as 127"))
                    first, second = min(first, 127), min(second, 127)
                yield Event(tick, track, status, first, second)
            elif status in (Status.META, Status.SYSEX, Status.ESCAPE):
                meta = status == Status.META
                kind = data[at] if meta else status
                size, at = quantity(data, at + meta)
                if at + size > len(data):
                    raise IndexError
                yield Event(tick, track, Status.META if meta else Status.SYSEX, kind, 0, data[at : at + size])
                at += size
                interrupted, ended = True, meta and kind == Meta.END_OF_TRACK
                if ended and at < len(data):
                    if not data.endswith(END):
                        warn(
                            DebugMessage(
                                f"track {track}: skipped {counted(len(data) - at, 'byte')} after its end"
                            )
                        )
                        return
                    warn(DebugMessage(f"track {track} goes on after an end-of-track event"))
            else:
                warn(_damage(track, "skipped system messages that do not belong in a file"))
                at += SYSTEM_DATA_BYTES.get(status, 0)
    except IndexError:
        warn(_damage(track, f"track {track} ends in the middle of an event"))
        if data.endswith(END[:2]):
            yield Event(tick, track, Status.META, Meta.END_OF_TRACK)
        return
    if not ended:
        warn(_damage(track, f"track {track} has no end-of-track event"))


def quantity(data: bytes, at: int) -> tuple[int, int]:
    """A variable-length quantity, which has at most four bytes, and the place after it."""
    value = 0
    for end in range(at, at + 4):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            break
    return value, end + 1
