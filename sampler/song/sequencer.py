"""Making a song from a MIDI file, by sending its events to their channels in order of time."""

import heapq
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter

import numpy as np

from sampler.errors import DebugMessage, Warn, WarnOnce, counted
from sampler.song.edit import select
from sampler.song.games import GAME_CONTROLLERS, GameMark, GameMarks, find_loop, tracks_for_other_cards
from sampler.song.messages import Meta, Status
from sampler.song.model import Song
from sampler.song.port import Port
from sampler.song.realign import repair_tracks
from sampler.song.smf import MidiEvent, MidiFile, read_events
from sampler.song.synth.builder import Reading, SongBuilder

_MAX_PORTS = 256  # A port meta event gives the port's number in one byte.
# The next three values are judgements.
_MAX_SYSEX_BYTES = 1024  # Only this much of an unfinished SysEx message is kept. A tuning dump fits.
_HANGING_S = 10.0  # A note without a note-off may last this long, or as long as its channel's longest note.
_DRONE_S = 60.0  # It may last this long if no note of its channel has a note-off.


def sequence(midi_file: MidiFile, name: str, repairs: list[str], reading: Reading) -> Song:
    """Turn the tracks of a MIDI file into a `Song`, and append a warning to `repairs` for each repair.

    Damaged tracks, tracks for other sound cards and missing note-offs show only after a pass over the events.
    The file is then sequenced again, so there may be up to four passes.
    """
    found: list[str] = []
    song, marks = _run_pass(midi_file, name, builder := SongBuilder(reading), found.append)
    if (repaired := repair_tracks(midi_file, (*repairs, *found), repairs.append)) != midi_file:
        midi_file, found = repaired, []
        song, marks = _run_pass(midi_file, name, builder := SongBuilder(reading), found.append)
    if silent := tracks_for_other_cards(marks, song.notes):
        repairs.append(f"skipped {counted(len(silent), 'track')} that EMIDI gives to other sound cards")
        song, _ = _run_pass(midi_file, name, builder := SongBuilder(reading), found.append, silent)
    if builder.unmatched:
        builder = SongBuilder(reading, frozenset(builder.unmatched))
        song, _ = _run_pass(midi_file, name, builder, found.append, silent)
    if builder.unreceived_count:
        repairs.append(f"skipped {counted(builder.unreceived_count, 'note')} that no GS or XG part receives")
    missing = len({*builder.retriggered, *_shorten_hanging_notes(song, builder.hanging)})
    song.notes.flags.writeable = False
    repairs += found + [f"ended {counted(missing, 'note')} whose note-off is missing"] * bool(missing)
    bank = midi_file.soundfont_bank
    if bank is None:
        # The RMID specification's default offset is 1, but older files mean 0. The song's patches decide.
        bank = int(any(patch.variation == 1 for patch in song.patches))
    return replace(song, soundfont=midi_file.soundfont, soundfont_bank=bank)


def _run_pass(
    midi_file: MidiFile, name: str, builder: SongBuilder, warn: Warn, silent: frozenset[int] = frozenset()
) -> tuple[Song, GameMarks]:
    """Send every event of a MIDI file to its channel once, and return the `Song` and its game controllers.

    Of the `silent` tracks, only the meta events count.
    """
    warn_once = WarnOnce(warn)
    ports = _Ports(builder)
    port_of = [ports[0], *(ports.initial_port(track) for track in midi_file.tracks)]
    names = [""] * len(midi_file.tracks)
    unfinished: dict[int, bytes] = {}  # A SysEx message may come in several packets.
    loop: dict[str, float] = {}
    tempos: dict[float, float] = {}
    metres: dict[float, tuple[int, int]] = {}
    marks: GameMarks = {}
    time = 0.0
    for time, (_, track, status, first, second, data) in _timed_events(midi_file, warn):
        if track in silent and status != Status.META:
            continue
        if status < Status.SYSEX:
            kind = status & 0xF0
            for receive in port_of[track].router.receivers[status & 15]:
                receive(time, track, kind, first, second)
            if kind == Status.CONTROL_CHANGE and first in GAME_CONTROLLERS:
                marks.setdefault(first, []).append(GameMark(time, track, second))
        elif status == Status.SYSEX:
            message = (
                data if first == Status.SYSEX else unfinished.pop(track, b"") + data.removeprefix(b"\xf0")
            )
            port_of[track].system_exclusive(time, message)
            if not message.endswith(b"\xf7"):
                unfinished[track] = message[:_MAX_SYSEX_BYTES]
        elif first in (Meta.PORT, Meta.DEVICE_NAME):
            port_of[track] = ports.from_meta_event(midi_file.tracks[track - 1], first, data) or port_of[track]
        elif first == Meta.TRACK_NAME:
            names[track - 1] = names[track - 1] or _decode_name(data)
        elif first == Meta.MARKER and (mark := re.fullmatch(rb"(?i)\W*loop[ _-]?(start|end)\W*", data)):
            loop.setdefault(mark[1].decode().lower(), time)
        elif first == Meta.SET_TEMPO and len(data) >= 3 and any(data[:3]):
            tempos[time] = 60e6 / int.from_bytes(data[:3])
        elif first == Meta.TIME_SIGNATURE and len(data) >= 2 and data[0] and data[1] < 8:
            metres[time] = data[0], 2 ** data[1]
        elif first == Meta.KEY_SIGNATURE and (len(data) != 2 or 7 < data[0] < 249 or data[1] > 1):
            # A valid one has a signed byte from -7 to 7 for its sharps, then 0 for major or 1 for minor.
            warn_once(DebugMessage("ignored an impossible key signature"))
    for channel in (channel for port in ports.values() for channel in port.channels):
        channel.keyboard.end_all(time)
    song = Song(name, builder.notes(), tuple(builder.patches), builder.curves(), time, tuple(names))
    loop_start_s, loop_end_s = (loop["start"], None) if "start" in loop else find_loop(marks, song.notes)
    song = replace(
        song,
        loop_start_s=loop_start_s,
        loop_end_s=loop.get("end", loop_end_s),
        tempos=tuple(tempos.items()),
        metres=tuple(metres.items()),
        standard=builder.standard,
        effects=tuple(builder.effects.items()),
        mpe_channels=frozenset(builder.mpe_channels),
    )
    return song, marks


class _Ports(dict[int, Port]):
    """The MIDI ports of a song by number. Each port is created when it is first used."""

    def __init__(self, builder: SongBuilder) -> None:
        self._builder = builder
        self._devices: dict[bytes, int] = defaultdict(lambda: len(self._devices) % _MAX_PORTS)

    def __missing__(self, number: int) -> Port:
        return self.setdefault(number, Port(number, self._builder))

    def from_meta_event(self, track: bytes, kind: int, data: bytes) -> Port | None:
        """Return the port that a port or device name meta event selects, or None if it selects none.

        Device names are numbered in order of appearance. They count only in a track that has no port events.
        """
        if kind == Meta.PORT:
            return self[data[0]] if data else None
        name = data.strip(b"\0 ")
        return self[self._devices[name]] if name and b"\xff\x21\x01" not in track else None

    def initial_port(self, track: bytes) -> Port:
        """Return the port on which a track starts: the first that it names before any note, or else port 0.

        That port also receives the events that come before it is named, as MuseScore's files intend.
        """
        for event in read_events(track, 0, lambda _: None) if re.search(rb"\xff[\x21\x09]", track) else ():
            if event.status & 0xF0 == Status.NOTE_ON:
                break
            is_port = event.status == Status.META and event.first in (Meta.PORT, Meta.DEVICE_NAME)
            if is_port and (port := self.from_meta_event(track, event.first, event.data)):
                return port
        return self[0]


def _shorten_hanging_notes(song: Song, hanging: list[int]) -> list[int]:
    """Shorten the overlong notes that have no note-off, in place, and return their indices.

    `hanging` lists the notes without a note-off. Each may last as long as its channel's longest complete
    note, or `_HANGING_S` if that is longer. If the channel has no complete note, the limit is `_DRONE_S`.
    Drum notes stay as they are.
    """
    notes, has_note_off, shortened = song.notes, np.ones(len(song.notes), bool), []
    has_note_off[hanging] = False
    for channel in np.unique(notes.channel[hanging]):
        melodic = (notes.channel == channel) & ~select(song, "drums")
        lengths_s = (notes.end_s - notes.start_s)[melodic & has_note_off]
        latest_s = notes.start_s + lengths_s.max(initial=_HANGING_S if len(lengths_s) else _DRONE_S)
        too_long = melodic & ~has_note_off & (notes.key_up_s > latest_s)
        notes.key_up_s[too_long] = notes.end_s[too_long] = latest_s[too_long]
        shortened += np.flatnonzero(too_long).tolist()
    return shortened


def _timed_events(midi_file: MidiFile, warn: Warn) -> Iterator[tuple[float, MidiEvent]]:
    """Yield every event of a MIDI file in playing order, as (time in seconds, event).

    The tracks of a format 2 file play one after another. In the other formats they play together.
    """
    warn_once = WarnOnce(warn)
    # Each track has its own filter, because the same `DamageWarning` from two tracks must mark them both.
    tracks = [read_events(data, number, WarnOnce(warn)) for number, data in enumerate(midi_file.tracks, 1)]
    smpte = midi_file.division >= 0x8000
    smpte_format = 256 - (midi_file.division >> 8)
    time = 0.0
    for events in tracks if midi_file.format == 2 else [heapq.merge(*tracks, key=attrgetter("tick"))]:
        # Times count from the latest tempo change. MIDI's default tempo is 0.5 s for a quarter note.
        change_s, change_tick, tick_s = time, 0, 0.5 / midi_file.division
        if smpte:
            frame_rate = 30 / 1.001 if smpte_format == 29 else smpte_format  # 29 means 30 drop-frame.
            tick_s = 1 / (frame_rate * (midi_file.division & 0xFF))
        for event in events:
            time = change_s + (event.tick - change_tick) * tick_s
            if event.status == Status.META and event.first == Meta.SET_TEMPO and not smpte:
                if len(event.data) >= 3 and (microseconds := int.from_bytes(event.data[:3])):
                    change_s, change_tick, tick_s = time, event.tick, microseconds / 1e6 / midi_file.division
                else:
                    warn_once("ignored an impossible tempo")
            yield time, event


def _decode_name(data: bytes) -> str:
    """Decode a track name as UTF-8, Shift JIS or Windows-1252, whichever fits first.

    MIDI specifies no encoding. Shift JIS is accepted only if the result contains kana or is all kanji.
    """
    data = data.strip(b"\0")
    with suppress(UnicodeDecodeError):
        return data.decode().strip()
    with suppress(UnicodeDecodeError):
        text = data.decode("cp932")
        if any("\u3040" <= c <= "\u30ff" for c in text) or all(c >= "\u4e00" and c < "\ua000" for c in text):
            return text.strip()
    return data.decode("cp1252", "replace").strip()
