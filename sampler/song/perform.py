"""Playing a file's events through its channels, in order of time, to make a song."""

import heapq
from collections.abc import Iterator
from contextlib import suppress
from operator import itemgetter

import numpy as np

from sampler import limits
from sampler.errors import SamplerError, Warn
from sampler.midi import Control
from sampler.song.channel import ROW, Score
from sampler.song.model import NOTE, Curve, Song
from sampler.song.port import Port
from sampler.song.smf import META, SYSEX, Container, Event, read_events

_TRACK_NAME, _PORT, _TEMPO, _KEY_SIGNATURE = 0x03, 0x21, 0x51, 0x59


def perform(container: Container, name: str, warn: Warn) -> Song:
    score = Score()
    ports = {0: Port(0, score)}
    port_of = [ports[0]] * (len(container.tracks) + 1)
    names = [""] * len(container.tracks)
    unfinished: dict[int, bytes] = {}  # a SysEx message may come in several packets
    time = 0.0
    for time, (_, track, status, first, second) in _timed_events(container, warn):
        kind, channel = status & 0xF0, port_of[track].channels[status & 15]
        if kind == 0x90 and second:
            channel.note_on(time, track, first, second)
            if len(score.rows) > ROW * limits.NOTES:
                raise SamplerError(f"more notes than the limit of {limits.NOTES:,}")
        elif kind <= 0x90:
            channel.note_off(time, track, first)
        elif kind == 0xB0:
            channel.controller(time, first, second)
        elif kind == 0xE0:
            channel.set(time, Control.BEND, second + first / 128)
        elif kind == 0xC0:
            channel.program(first)
        elif kind == 0xD0:
            channel.set(time, Control.PRESSURE, first)
        elif kind == 0xA0:
            channel.set(time, Control.KEY_PRESSURE + first, second)
        elif status == SYSEX:
            message = second if first == SYSEX else unfinished.pop(track, b"") + second.removeprefix(b"\xf0")
            port_of[track].system_exclusive(time, message)
            if not message.endswith(b"\xf7"):
                unfinished[track] = message[:64]
        elif first == _PORT and second:
            if second[0] not in ports:
                ports[second[0]] = Port(second[0], score)
            port_of[track] = ports[second[0]]
        elif first == _TRACK_NAME:
            names[track - 1] = names[track - 1] or _decode_name(second)
        elif first == _KEY_SIGNATURE and (len(second) != 2 or 7 < second[0] < 249 or second[1] > 1):
            warn("ignored an impossible key signature")
    for port in ports.values():
        for channel in port.channels:
            channel.release_all(time)
    notes = np.rec.fromarrays(list(np.frombuffer(score.rows).reshape(-1, ROW).T), dtype=NOTE)
    notes.flags.writeable = False
    curves = {key: Curve(*np.frombuffer(steps).reshape(-1, 2).T) for key, steps in score.curves.items()}
    return Song(name, notes, tuple(score.patches), curves, time, tuple(names))


def _timed_events(container: Container, warn: Warn) -> Iterator[tuple[float, Event]]:
    tracks = [read_events(data, number, warn) for number, data in enumerate(container.tracks, 1)]
    smpte = container.division >= 0x8000
    frames = 256 - (container.division >> 8)
    time = 0.0
    for events in tracks if container.format == 2 else [heapq.merge(*tracks, key=itemgetter(0))]:
        since, since_tick, tick_s = time, 0, 0.5 / container.division
        if smpte:
            tick_s = 1 / ((30 / 1.001 if frames == 29 else frames) * (container.division & 0xFF))
        for event in events:
            time = since + (event[0] - since_tick) * tick_s
            if event[2] == META and event[3] == _TEMPO and not smpte:
                if len(event[4]) >= 3 and (microseconds := int.from_bytes(event[4][:3])):
                    since, since_tick, tick_s = time, event[0], microseconds / 1e6 / container.division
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
