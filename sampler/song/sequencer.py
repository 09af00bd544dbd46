"""Playing a file's events through its channels, in order of time, to make a song."""

import heapq
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter

import numpy as np

from sampler import limits
from sampler.errors import DebugMessage, SamplerError, Warn, counted
from sampler.midi import Control
from sampler.song.edit import select
from sampler.song.messages import Cc, Meta, Status
from sampler.song.model import Song
from sampler.song.port import Port
from sampler.song.realign import realigned
from sampler.song.score import ROW, Score
from sampler.song.smf import END, Container, Damage, Event, read_events

_MAX_PORTS = 256
_HANGING_S, _DRONE_S = 10.0, 60.0  # the second where no note of the channel has an end


def sequence(container: Container, name: str, repairs: list[str]) -> Song:
    """Adds to `repairs`. A file whose faults show only once it has been played is mended and played again."""
    found: list[str] = []
    song = _play(container, name, score := Score(), _once(found))
    tracks = list(container.tracks)
    for number in sorted({fault.track for fault in (*repairs, *found) if isinstance(fault, Damage)}):
        if number > container.declared > 0:
            tracks[number - 1] = b"\0" + END
            repairs.append(f"skipped track {number}, which is damaged and which the header does not count")
            continue
        tracks[number - 1] = realigned(
            tracks[number - 1], 480 if container.division >> 15 else container.division
        )
        if skipped := len(container.tracks[number - 1]) - len(tracks[number - 1]):
            repairs.append(
                f"track {number} is damaged: skipped {counted(skipped, 'byte')} to find its events again"
            )
    if tracks != container.tracks:
        container, found = container._replace(tracks=tracks), []
        song = _play(container, name, score := Score(), _once(found))
    if score.endless:
        song = _play(container, name, score := Score(frozenset(score.endless)), _once(found))
    missing = len({*score.struck_again, *_end_hanging(song, score.hanging)})
    song.notes.flags.writeable = False
    repairs += found + [f"ended {counted(missing, 'note')} whose note-off is missing"] * bool(missing)
    bank = container.soundfont_bank
    if bank is None:  # the RMID specification says 1, but older files mean 0
        bank = int(any(patch.variation == 1 for patch in song.patches))
    return replace(song, soundfont=container.soundfont, soundfont_bank=bank)


def _once(found: list[str]) -> Warn:
    said: set[tuple[str, int]] = set()

    def warn(message: str) -> None:
        if (key := (message, getattr(message, "track", 0))) not in said:
            said.add(key)
            found.append(message)

    return warn


def _play(container: Container, name: str, score: Score, warn: Warn) -> Song:
    ports = _Ports(score)
    port_of = [ports[0], *(ports.first_of(track) for track in container.tracks)]
    names = [""] * len(container.tracks)
    unfinished: dict[int, bytes] = {}  # a SysEx message may come in several packets
    loop: dict[str, float] = {}
    time = 0.0
    for time, (_, track, status, first, second, data) in _timed_events(container, warn):
        kind, channel = status & 0xF0, port_of[track].channels[status & 15]
        if kind == Status.NOTE_ON and second:
            channel.note_on(time, track, first, second)
            if len(score.rows) > ROW * limits.NOTES:
                raise SamplerError(f"more notes than the limit of {limits.NOTES:,}")
        elif kind <= Status.NOTE_ON:
            channel.note_off(time, track, first)
        elif kind == Status.CONTROLLER:
            channel.controller(time, first, second)
        elif kind == Status.BEND:
            channel.set(time, Control.BEND, second + first / 128)
        elif kind == Status.PROGRAM:
            channel.program(first)
        elif kind == Status.PRESSURE:
            channel.set(time, Control.PRESSURE, first)
        elif kind == Status.KEY_PRESSURE:
            channel.set(time, Control.KEY_PRESSURE + first, second)
        elif status == Status.SYSEX:
            message = (
                data if first == Status.SYSEX else unfinished.pop(track, b"") + data.removeprefix(b"\xf0")
            )
            port_of[track].system_exclusive(time, message)
            if not message.endswith(b"\xf7"):
                unfinished[track] = message[:1024]
        elif first in (Meta.PORT, Meta.DEVICE_NAME):
            port_of[track] = ports.named(container.tracks[track - 1], first, data) or port_of[track]
        elif first == Meta.TRACK_NAME:
            names[track - 1] = names[track - 1] or _decode_name(data)
        elif first == Meta.MARKER and (mark := re.fullmatch(rb"(?i)\W*loop[ _-]?(start|end)\W*", data)):
            loop.setdefault(mark[1].decode().lower(), time)
        elif first == Meta.KEY_SIGNATURE and (len(data) != 2 or 7 < data[0] < 249 or data[1] > 1):
            warn(DebugMessage("ignored an impossible key signature"))
    for channel in (channel for port in ports.values() for channel in port.channels):
        channel.keyboard.release_all(time)
    song = Song(name, score.notes(), tuple(score.patches), score.curves(), time, tuple(names))
    return replace(song, loop_start_s=loop.get("start", _loop_controller_s(song)), loop_end_s=loop.get("end"))


class _Ports(dict[int, Port]):
    def __init__(self, score: Score) -> None:
        self._score = score
        self._devices: dict[bytes, int] = defaultdict(lambda: len(self._devices) % _MAX_PORTS)

    def __missing__(self, number: int) -> Port:
        return self.setdefault(number, Port(number, self._score))

    def named(self, track: bytes, kind: int, data: bytes) -> Port | None:
        """Device names are numbered as they come, and count only in a track that gives no numbers."""
        if kind == Meta.PORT:
            return self[data[0]] if data else None
        name = data.strip(b"\0 ")
        return self[self._devices[name]] if name and b"\xff\x21\x01" not in track else None

    def first_of(self, track: bytes) -> Port:
        """A port that is named before the first note also takes what came earlier, as MuseScore means."""
        for event in read_events(track, 0, lambda _: None) if re.search(rb"\xff[\x21\x09]", track) else ():
            if event.status & 0xF0 == Status.NOTE_ON:
                break
            is_port = event.status == Status.META and event.first in (Meta.PORT, Meta.DEVICE_NAME)
            if is_port and (port := self.named(track, event.first, event.data)):
                return port
        return self[0]


def _end_hanging(song: Song, hanging: list[int]) -> list[int]:
    """A key that is never let go sounds no longer than its channel's longest note. Returns those that did."""
    notes, whole, ended = song.notes, np.ones(len(song.notes), bool), []
    whole[hanging] = False
    for channel in np.unique(notes.channel[hanging]):
        own = (notes.channel == channel) & ~select(song, "drums")
        lengths_s = (notes.end_s - notes.start_s)[own & whole]
        latest_s = notes.start_s + lengths_s.max(initial=_HANGING_S if len(lengths_s) else _DRONE_S)
        droning = own & ~whole & (notes.key_up_s > latest_s)
        notes.key_up_s[droning] = notes.end_s[droning] = latest_s[droning]
        ended += np.flatnonzero(droning).tolist()
    return ended


def _loop_controller_s(song: Song) -> float:
    """RPG Maker's loop starts at CC111."""
    if any(control == Cc.TRACK_DESIGNATION for _, control in song.curves):
        return 0.0
    curves = (curve for (_, control), curve in song.curves.items() if control == Cc.LOOP_START)
    return min((float(curve.times_s[0]) for curve in curves), default=0.0)


def _timed_events(container: Container, warn: Warn) -> Iterator[tuple[float, Event]]:
    tracks = [read_events(data, number, warn) for number, data in enumerate(container.tracks, 1)]
    smpte = container.division >= 0x8000
    frames = 256 - (container.division >> 8)
    time = 0.0
    for events in tracks if container.format == 2 else [heapq.merge(*tracks, key=attrgetter("tick"))]:
        since, since_tick, tick_s = time, 0, 0.5 / container.division
        if smpte:
            tick_s = 1 / ((30 / 1.001 if frames == 29 else frames) * (container.division & 0xFF))
        for event in events:
            time = since + (event.tick - since_tick) * tick_s
            if event.status == Status.META and event.first == Meta.TEMPO and not smpte:
                if len(event.data) >= 3 and (microseconds := int.from_bytes(event.data[:3])):
                    since, since_tick, tick_s = time, event.tick, microseconds / 1e6 / container.division
                else:
                    warn("ignored an impossible tempo")
            yield time, event


def _decode_name(data: bytes) -> str:
    """MIDI names no encoding. Shift JIS is taken only when it gives kana or a run of kanji."""
    data = data.strip(b"\0")
    with suppress(UnicodeDecodeError):
        return data.decode().strip()
    with suppress(UnicodeDecodeError):
        text = data.decode("cp932")
        if any("\u3040" <= c <= "\u30ff" for c in text) or all(c >= "\u4e00" and c < "\ua000" for c in text):
            return text.strip()
    return data.decode("cp1252", "replace").strip()
