"""Playing a file's events through its channels, in order of time, to make a song."""

import heapq
from collections.abc import Iterator
from contextlib import suppress
from operator import attrgetter

import numpy as np

from sampler import limits
from sampler.errors import SamplerError, Warn
from sampler.midi import Control
from sampler.song.channel import ROW, Score
from sampler.song.messages import Meta, Status
from sampler.song.model import NOTE, Curve, Song
from sampler.song.port import Port
from sampler.song.smf import Container, Event, read_events


def sequence(container: Container, name: str, warn: Warn) -> Song:
    score = Score()
    ports = {0: Port(0, score)}
    port_of = [ports[0]] * (len(container.tracks) + 1)
    names = [""] * len(container.tracks)
    unfinished: dict[int, bytes] = {}  # a SysEx message may come in several packets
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
                unfinished[track] = message[:64]
        elif first == Meta.PORT and data:
            if data[0] not in ports:
                ports[data[0]] = Port(data[0], score)
            port_of[track] = ports[data[0]]
        elif first == Meta.TRACK_NAME:
            names[track - 1] = names[track - 1] or _decode_name(data)
        elif first == Meta.KEY_SIGNATURE and (len(data) != 2 or 7 < data[0] < 249 or data[1] > 1):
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
