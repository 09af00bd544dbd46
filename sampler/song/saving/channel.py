"""Turning the notes and curves of one channel back into the MIDI messages that give them.

Each message undoes one rule of `synth`. Whatever has no message is left out, and shows when the file is read.
"""

import math
from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from mido import Message

from sampler.midi import CONTROL_DEFAULTS, MODE_CONTROLLERS, Control, Patch
from sampler.song.messages import DATA_CONTROLLERS, SELECTING_CONTROLLERS, Cc
from sampler.song.model import Song
from sampler.song.saving import sysex
from sampler.song.saving.clock import TickClock
from sampler.song.synth.channel import RESET_CONTROLS
from sampler.song.synth.parameters import AWE32_FILTER, AWE32_MSB, DRUM_SETTINGS, SOUNDFONT_MSB
from sampler.song.synth.settings import DRUM_LEVEL, DrumSettings

PARAMETER_CONTROLLERS = (*DATA_CONTROLLERS, *SELECTING_CONTROLLERS, Cc.PORTAMENTO_CONTROL)
"""The controllers that only serve other messages. They are sent as those need them, not from their curves."""
_DRUM_NRPNS = {setting: msb for msb, setting in DRUM_SETTINGS.items()}
_AWE32_NRPNS = {int(control): (lsb, low, high) for lsb, (control, low, high) in AWE32_FILTER.items()}
_MPE_BEND_RANGES = (48, *range(1, 97))  # in semitones; MPE's default first


class Rank(IntEnum):
    """The order of a track's messages within one tick."""

    SETUP = 0
    NOTE_OFF = 1
    CONTROL = 2
    PEDALLED_NOTE_OFF = 3
    NOTE_ON = 4
    AFTER_NOTE_ON = 5


class TimedMessage(NamedTuple):
    """A mido message with its place in a file. Tracks and ports count from 0."""

    tick: int
    track: int
    rank: Rank
    port: int
    message: Any


def mpe_zones(song: Song) -> dict[int, range]:
    """Return the member channels of each MPE zone by its manager, as the song's configuration gave them."""
    zones = {}
    for (channel, control), (times_s, values) in song.curves.items() if song.mpe_channels else ():
        if control == Cc.RPN_LSB and channel % 16 in (0, 1) and 6 in values:  # RPN 6 configures a zone.
            entry_s, counts = song.steps(channel, Cc.DATA_ENTRY_MSB)
            at = min(int(np.searchsorted(entry_s, times_s[values == 6][0])), len(counts) - 1)
            count = min(int(counts[at]), 15)
            first = channel + 1 if channel % 16 else channel - count
            zones[channel] = range(first, first + count)
    return zones


class ChannelWriter:
    """The writer of one channel's messages. `tracks` has the track of each of the song's notes, from 0."""

    def __init__(
        self, song: Song, number: int, clock: TickClock, tracks: np.ndarray, zones: dict[int, range]
    ) -> None:
        self._song, self._number, self._clock, self._zones = song, number, clock, zones
        self._port, self._channel = divmod(number - 1, 16)
        own = song.notes.channel == number
        self._notes, self._tracks = song.notes[own].view(np.recarray), tracks[own].tolist()
        self._curves = {control: curve for (n, control), curve in song.curves.items() if n == number}
        members = next((members for members in zones.values() if number in members), None)
        self._member_bend_range = _exact_bend_range(song, members) if members else 0
        # What the messages so far have set.
        self._is_drum_part = self._channel == 9
        self._patch: Patch | None = None
        self._drums: dict[int, DrumSettings] = {}
        self._tunings: dict[int, float] = {}

    def messages(self) -> Iterator[TimedMessage]:
        """Yield the channel's messages. Those of one tick, track and rank are in their playing order."""
        # Tracks play in their order within a tick, so what must precede the notes goes in the first.
        first, last = min(self._tracks, default=0), max(self._tracks, default=0)
        for time_s, rank, messages in (*self._setup(), *self._controls(), *self._cuts()):
            track = last if rank is Rank.AFTER_NOTE_ON else first
            yield from (TimedMessage(self._clock.tick(time_s), track, rank, self._port, m) for m in messages)
        starts, ups = (list(map(self._clock.tick, self._notes[f].tolist())) for f in ("start_s", "key_up_s"))
        all_starts, is_mono = set(starts), self._song.control(self._number, Control.MONO, self._notes.start_s)
        for index in sorted(range(len(starts)), key=lambda index: (starts[index], self._tracks[index])):
            note, track, start, up = self._notes[index], self._tracks[index], starts[index], ups[index]
            for message in self._note_on(note):
                yield TimedMessage(start, track, Rank.NOTE_ON, self._port, message)
            rank = Rank.PEDALLED_NOTE_OFF if note.end_s > note.key_up_s else Rank.NOTE_OFF
            # In mono mode, a note-off before the next note-on would play any other held key again.
            if up == start or (is_mono[index] >= 64 and up in all_starts and self._is_slurred(note)):
                rank = Rank.AFTER_NOTE_ON
            yield TimedMessage(up, track, rank, self._port, self._message("note_off", note=int(note.key)))

    def _is_slurred(self, note: Any) -> bool:
        """Return whether the first note from the time that `note` is let go is legato, and on another key."""
        following = self._notes[np.searchsorted(self._notes.start_s, note.key_up_s) :][:1]
        return bool((following["legato"] & (following["key"] != note.key)).any())

    def _message(self, kind: str, **values: int) -> Message:
        return Message(kind, channel=self._channel, **values)

    def _cc(self, *pairs: tuple[int, float]) -> list[Message]:
        return [self._message("control_change", control=int(c), value=_seven_bits(v)) for c, v in pairs]

    def _rpn(self, number: int, msb: float, lsb: float = 0) -> list[Message]:
        data = (Cc.DATA_ENTRY_MSB, msb), (Cc.DATA_ENTRY_LSB, lsb)
        return self._cc((Cc.RPN_MSB, 0), (Cc.RPN_LSB, number), *data)

    def _nrpn(self, msb: int, lsb: int, *data: tuple[int, float]) -> list[Message]:
        return self._cc((Cc.NRPN_MSB, msb), (Cc.NRPN_LSB, lsb), *data)

    def _bend(self, share: float) -> Message:
        return self._message("pitchwheel", pitch=min(max(round(8192 * share), -8192), 8191))

    def _setup(self) -> Iterator[tuple[float, Rank, list[Message]]]:
        if self._number in self._zones:
            yield 0, Rank.SETUP, self._rpn(6, len(self._zones[self._number]))
        if self._member_bend_range:
            yield 0, Rank.CONTROL, self._rpn(0, self._member_bend_range)

    def _controls(self) -> Iterator[tuple[float, Rank, list[Message]]]:
        """Yield the MIDI messages for each change of a controller, with their time and their sort order."""
        resettable = (self._curves[control] for control in RESET_CONTROLS if control in self._curves)
        for time_s in sorted({time for times, values in resettable for time in times[np.isnan(values)]}):
            yield time_s, Rank.CONTROL, self._cc((Cc.RESET_ALL_CONTROLLERS, 0))
        for control, (times_s, values) in self._curves.items():
            is_per_key = Control.KEY_PRESSURE <= control < Control.KEY_DOWN
            # A reset overrides the steps that come before it at the same time.
            last_reset = {times_s[index]: index for index in np.flatnonzero(np.isnan(values))}
            for index, (time_s, value) in enumerate(zip(times_s.tolist(), values.tolist(), strict=True)):
                if index < last_reset.get(time_s, -1):
                    continue
                if is_per_key and not math.isnan(value):
                    yield self._key_control(control, time_s, value)
                elif not math.isnan(value):
                    yield time_s, Rank.CONTROL, self._control(control, value)
                elif not is_per_key and control not in RESET_CONTROLS:
                    yield time_s, Rank.CONTROL, self._control(control, CONTROL_DEFAULTS.get(control, 0))

    def _control(self, control: int, value: float) -> list[Message]:
        """Return the messages that set one of the channel's controls, or none if it needs or has none."""
        # An MPE member has its manager's bend, and holds the sum of both their pressures and brightnesses.
        if self._member_bend_range and control in (Control.BEND, Control.BEND_RANGE):
            return []
        if self._number in self._zones and control in (Control.PRESSURE, Control.BRIGHTNESS):
            return []
        if control < MODE_CONTROLLERS.start:
            return [] if control in PARAMETER_CONTROLLERS else self._cc((control, value))
        if control - Control.EXTENDED_CC in MODE_CONTROLLERS:
            return self._cc((control - Control.EXTENDED_CC, value))
        if control in _AWE32_NRPNS and value:
            lsb, low, high = _AWE32_NRPNS[control]
            data = divmod(8192 + low + round((value - 1) * (high - low) / 127), 128)
            return self._nrpn(AWE32_MSB, lsb, (Cc.DATA_ENTRY_MSB, data[0]), (Cc.DATA_ENTRY_LSB, data[1]))
        if Control.GENERATOR <= control < Control.KEY_PRESSURE:
            msb, lsb = divmod(round(value) + 8192, 128)
            number = control - Control.GENERATOR
            return self._nrpn(SOUNDFONT_MSB, number, (Cc.DATA_ENTRY_LSB, lsb), (Cc.DATA_ENTRY_MSB, msb))
        match control:
            case Control.MONO:
                return self._cc((Cc.MONO_MODE_ON if value else Cc.POLY_MODE_ON, 0))
            case Control.BEND:
                return [self._bend(value / 64 - 1)]
            case Control.PRESSURE:
                return [self._message("aftertouch", value=_seven_bits(value))]
            case Control.BEND_RANGE:
                return self._rpn(0, *divmod(round(100 * value), 100))
            case Control.MODULATION_DEPTH:
                return self._rpn(5, *divmod(round(128 * value), 128))
            case Control.TUNING:
                semitones = round(value / 100)
                fine = round(8192 * (1 + value / 100 - semitones))
                return self._rpn(2, 64 + semitones) + self._rpn(1, *divmod(fine, 128))
            case Control.MASTER_GAIN:
                return [sysex.master_volume(value)]
        return []

    def _key_control(self, control: int, time_s: float, value: float) -> tuple[float, Rank, list[Message]]:
        """Return the messages that set one key's pressure or tuning, with their time and sort order."""
        key = control % 128
        if control < Control.KEY_TUNING:
            return (
                time_s,
                Rank.AFTER_NOTE_ON,
                [self._message("polytouch", note=key, value=_seven_bits(value))],
            )
        notes = self._notes[(self._notes.key == key) & (self._notes.start_s <= time_s)][-1:]
        starts_now = time_s in notes["start_s"]
        if self._member_bend_range:  # A note's first bend is sent with its note-on.
            return time_s, Rank.SETUP, [self._bend(value / 100 / self._member_bend_range)] * (not starts_now)
        message = sysex.key_tuning(self._channel, key, value + float(notes["tune_cents"].sum()), True)
        return time_s, Rank.AFTER_NOTE_ON if starts_now else Rank.SETUP, [message]

    def _cuts(self) -> Iterator[tuple[float, Rank, list[Message]]]:
        """Yield All Sound Off where all sounding notes stop at once, unless a mono-mode note stops them."""
        notes = self._notes
        latest_cuts = np.maximum.accumulate(np.append(0, notes.cut_s))
        for time_s in np.unique(notes.cut_s[np.isfinite(notes.cut_s)]).tolist():
            started = int(np.searchsorted(notes.start_s, time_s))
            is_mono = self._song.control(self._number, Control.MONO, time_s) >= 64
            if latest_cuts[started] <= time_s and not (is_mono and time_s in notes.start_s[started:][:1]):
                yield time_s, Rank.CONTROL, self._cc((Cc.ALL_SOUND_OFF, 0))

    def _note_on(self, note: Any) -> Iterator[Message]:
        """Yield a note's Note On, after the messages that give the note its patch, tuning and glide."""
        key, patch = int(note.key), self._song.patches[note.patch]
        if patch != self._patch:
            yield from self._select(patch)
        if patch.drums:
            yield from self._edit_drum(note)
        else:
            yield from self._tune(note)
            if note.glide_cents or self._value(Cc.PORTAMENTO, note.start_s) >= 64:
                yield from self._cc((Cc.PORTAMENTO_CONTROL, key + note.glide_cents / 100))
        yield self._message("note_on", note=key, velocity=int(note.velocity))

    def _value(self, control: int, time_s: float) -> float:
        return float(self._song.control(self._number, control, time_s)) if control in self._curves else 0.0

    def _select(self, patch: Patch) -> Iterator[Message]:
        """Yield the messages that choose a patch, by the Bank Select rules of the song's standard."""
        standard, (program, variation, drums) = self._song.standard, patch
        if standard == "XG":
            bank = (variation or 127, 0) if drums else (64, 0) if variation == 64 else (0, variation)
        elif standard == "GM2" or (not standard and variation in (120, 121)):
            bank = (120, 0) if drums else (121, variation)
        else:
            bank = variation, 0
        # GM2 chooses drums by the bank alone. So does XG, except on a drum part.
        if drums != self._is_drum_part and bank[0] not in (120, 121, *(126, 127) * (standard == "XG")):
            self._is_drum_part = drums
            yield sysex.drum_part(standard, self._channel, drums)
        controllers = Cc.BANK_SELECT_MSB, Cc.BANK_SELECT_LSB
        has_bank = any(bank) or bool(self._patch) or not self._curves.keys().isdisjoint(controllers)
        yield from self._cc(*zip(controllers, bank, strict=True)) if has_bank else ()
        yield self._message("program_change", program=program)
        self._patch, self._drums = patch, {}

    def _edit_drum(self, note: Any) -> Iterator[Message]:
        key, semitones = int(note.key), round(float(note.tune_cents) / 100)
        wanted = DrumSettings(
            _seven_bits(64 + semitones),
            _seven_bits(64 + note.tune_cents - 100 * semitones),
            _seven_bits(DRUM_LEVEL * 10 ** (note.gain_db / 40)),
            -1 if math.isnan(note.pan) else _seven_bits(64 + 63 * min(max(note.pan, -1), 1)),
            _seven_bits(127 * note.reverb),
            _seven_bits(127 * note.chorus),
        )
        if wanted.pan < 0 <= self._drums.get(key, wanted).pan and self._patch:
            # Only a change of kit brings back the bank's own pan.
            yield self._message("program_change", program=self._patch.program ^ 1)
            yield from self._select(self._patch)
        for setting, new, old in zip(
            wanted._fields, wanted, self._drums.get(key, DrumSettings()), strict=True
        ):
            if new != old:
                yield from self._nrpn(_DRUM_NRPNS[setting], key, (Cc.DATA_ENTRY_MSB, new))
        self._drums[key] = wanted

    def _tune(self, note: Any) -> Iterator[Message]:
        key, cents = int(note.key), float(note.tune_cents)
        is_retuned = Control.KEY_TUNING + key in self._curves
        if self._member_bend_range:
            yield self._bend(
                self._value(Control.KEY_TUNING + key, note.start_s) / 100 / self._member_bend_range
            )
        if cents != self._tunings.get(key, 0) or (is_retuned and not self._member_bend_range):
            # Each channel has the tuning table of its own number, which RPN 3 selects.
            yield from () if self._tunings else self._rpn(3, self._channel)
            self._tunings[key] = cents
            yield sysex.key_tuning(self._channel, key, cents, False)


def _seven_bits(value: float) -> int:
    return min(max(round(float(value)), 0), 127)


def _exact_bend_range(song: Song, members: range) -> int:
    """Return the pitch bend range in semitones that holds the bends of an MPE zone's notes most exactly."""
    is_bend = range(Control.KEY_TUNING, Control.KEY_DOWN).__contains__
    curves = [c.values for (n, control), c in song.curves.items() if n in members and is_bend(control)]
    cents = np.unique(np.nan_to_num(np.concatenate([[0.0], *curves])))

    def error(semitones: int) -> float:
        step = 100 * semitones / 8192
        return round(float(np.abs(np.rint(cents / step).clip(-8192, 8191) * step - cents).max()), 6)

    return min(_MPE_BEND_RANGES, key=error)
