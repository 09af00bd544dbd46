"""One MIDI channel as a synthesizer keeps it: its patch, controllers, pedals and sounding notes."""

import math
from array import array
from collections import defaultdict, deque
from dataclasses import dataclass, field
from enum import Enum

from sampler.midi import CONTROL_DEFAULTS, Control, Patch
from sampler.song.messages import Cc
from sampler.song.model import NOTE

_BEND_RANGE, _FINE_TUNING, _COARSE_TUNING, _MODULATION_DEPTH = (0, 0), (0, 1), (0, 2), (0, 5)
_PARAMETERS = {_BEND_RANGE: 2 << 7, _FINE_TUNING: 64 << 7, _COARSE_TUNING: 64 << 7, _MODULATION_DEPTH: 64}
_NO_PARAMETER = (127, 127)
# What "reset all controllers" resets, by the MIDI Association's RP-015. Volume, pan and sends stay.
_RESET = (
    Control.MODULATION,
    Control.EXPRESSION,
    Control.SUSTAIN,
    Cc.PORTAMENTO,
    Cc.SOSTENUTO,
    Control.SOFT,
    Control.LEGATO,
    Control.BEND,
    Control.PRESSURE,
)

# A note is a row of Score.rows, with the fields of `model.NOTE` in their order.
_FIELDS = NOTE.names or ()
ROW = len(_FIELDS)
_KEY_UP, _END, _CUT, _VELOCITY = map(_FIELDS.index, ("key_up_s", "end_s", "cut_s", "velocity"))


class Standard(Enum):
    """Whose bank-select rules hold. A song that sends no reset gets GS's, with GM2's two banks."""

    ANY = "any"
    GM = "GM"
    GM2 = "GM2"
    GS = "GS"
    XG = "XG"


@dataclass
class Score:
    """What the channels write."""

    rows: "array[float]" = field(default_factory=lambda: array("d"))
    patches: dict[Patch, int] = field(default_factory=dict)
    curves: "dict[tuple[int, int], array[float]]" = field(
        default_factory=lambda: defaultdict(lambda: array("d"))
    )


class Channel:
    def __init__(self, number: int, score: Score) -> None:
        self.number, self._score = number, score
        self._values: dict[int, float] = {}
        self._down: dict[int, deque[int]] = {}  # the notes of each key that is down, oldest first
        self._pedalled: dict[int, list[int]] = {}  # by key: its key is up, but a pedal holds it
        self._caught: set[int] = set()  # by the sostenuto pedal
        self._uncut = array("q")
        self.reset(0.0, Standard.ANY)

    def reset(self, time: float, standard: Standard) -> None:
        self.release_all(time)
        self._standard = standard
        self._last_key = self._glide_from = -1
        self._rhythm = self.number % 16 == 10
        self._bank = (127 if self._rhythm and standard is Standard.XG else 0, 0)
        self._parameter, self._parameters = _NO_PARAMETER, dict(_PARAMETERS)
        self._glide_s, self._master_cents, self.scale_cents = 0.1, 0.0, [0.0] * 12
        self._patch = Patch(drums=self._rhythm)
        self._restore(time, *self._values)

    def set(self, time: float, control: int, value: float) -> None:
        if self._values.get(control) != value:
            self._values[control] = value
            self._score.curves[self.number, control].extend((time, value))

    def _restore(self, time: float, *controls: int) -> None:
        for control in controls:
            if control in self._values:
                self.set(time, control, CONTROL_DEFAULTS.get(control, 0))

    def _is_on(self, switch: int) -> bool:
        return self._values.get(switch, 0) >= 64

    def program(self, program: int) -> None:
        """A bank select takes effect here, at the next program change."""
        high, low = self._bank
        if self._standard is Standard.XG:
            drums = high in (120, 126, 127) or (self._rhythm and self.number % 16 != 10)
            self._patch = Patch(program, high if high in (64, 126) else 0 if drums else low, drums)
        elif high in (120, 121) and self._standard in (Standard.ANY, Standard.GM2):
            self._patch = Patch(program, low if high == 121 else 0, high == 120)
        else:
            self._patch = Patch(
                program, 0 if self._rhythm or self._standard is Standard.GM else high, self._rhythm
            )

    def set_rhythm(self, rhythm: bool) -> None:
        self._rhythm, self._bank, self._patch = rhythm, (0, 0), Patch(drums=rhythm)

    def set_master_tuning(self, time: float, cents: float) -> None:
        self._master_cents = 0.0 if self._patch.drums else cents
        self._retune(time)

    def _retune(self, time: float) -> None:
        fine, coarse = self._parameters[_FINE_TUNING] / 8192 - 1, (self._parameters[_COARSE_TUNING] >> 7) - 64
        self.set(time, Control.TUNING, 100 * (fine + coarse) + self._master_cents)

    def note_on(self, time: float, track: int, key: int, velocity: int) -> None:
        rows, patches = self._score.rows, self._score.patches
        for note in self._pedalled.pop(key, ()):  # one string cannot sound twice
            rows[note + _END] = time
        if self._is_on(Control.MONO):
            self._cut(time)
        origin = (
            self._glide_from if self._glide_from >= 0 or not self._is_on(Cc.PORTAMENTO) else self._last_key
        )
        glide = 100 * (origin - key) if origin >= 0 and not self._patch.drums else 0
        self._glide_from, self._last_key, legato = -1, key, bool(self._down)
        self._down.setdefault(key, deque()).append(len(rows))
        self._uncut.append(len(rows))
        patch = patches.setdefault(self._patch, len(patches))
        rows.extend((time, time, time, math.inf, key, velocity, self.number, track, patch))
        rows.extend((0 if self._patch.drums else self.scale_cents[key % 12], glide, self._glide_s, legato))

    def note_off(self, time: float, track: int, key: int) -> None:
        if key not in self._down:
            return
        self._lift(time, key)
        if (
            self._is_on(Control.MONO) and self._down and key == self._last_key
        ):  # back to the key that is still down
            held = next(reversed(self._down))
            velocity = self._score.rows[self._down[held][0] + _VELOCITY]
            self.note_on(time, track, held, int(velocity))
            self._lift(time, held)

    def _lift(self, time: float, key: int) -> None:
        note = self._down[key].popleft()
        if not self._down[key]:
            del self._down[key]
        self._score.rows[note + _KEY_UP] = self._score.rows[note + _END] = time
        if self._is_on(Control.SUSTAIN) or note in self._caught:
            self._pedalled.setdefault(key, []).append(note)

    def _lift_all(self, time: float) -> None:
        while self._down:
            self._lift(time, next(iter(self._down)))

    def _damp(self, time: float) -> None:
        """End the notes that no pedal holds any more."""
        for key, notes in list(self._pedalled.items()):
            if self._caught.isdisjoint(notes):
                for note in self._pedalled.pop(key):
                    self._score.rows[note + _END] = time

    def release_all(self, time: float) -> None:
        self._lift_all(time)
        self._caught.clear()
        self._damp(time)

    def _cut(self, time: float) -> None:
        for note in self._uncut:
            self._score.rows[note + _CUT] = time
        del self._uncut[:]

    def controller(self, time: float, number: int, value: int) -> None:
        if number in (Cc.BANK, Cc.BANK_LOW):
            self._bank = (value, self._bank[1]) if number == Cc.BANK else (self._bank[0], value)
        elif number in (Cc.RPN, Cc.RPN_LOW):
            self._parameter = (value, self._parameter[1]) if number == Cc.RPN else (self._parameter[0], value)
        elif number in (Cc.NRPN, Cc.NRPN_LOW):
            self._parameter = _NO_PARAMETER
        elif number in (Cc.DATA, Cc.DATA_LOW, Cc.INCREMENT, Cc.DECREMENT):
            self._enter_data(time, number, value)
        elif number >= Cc.ALL_SOUND_OFF:
            self._mode(time, number)
        else:
            if number == Cc.SOSTENUTO and value < 64:
                self._caught.clear()
            elif number == Cc.SOSTENUTO and not self._is_on(Cc.SOSTENUTO):
                self._caught = {note for notes in self._down.values() for note in notes}
            elif number == Cc.PORTAMENTO_TIME:
                self._glide_s = 0.025 * 2 ** (value / 16)
            elif number == Cc.PORTAMENTO_FROM:
                self._glide_from = value
            self.set(time, number, value)
            if number in (Control.SUSTAIN, Cc.SOSTENUTO) and not self._is_on(Control.SUSTAIN):
                self._damp(time)

    def _mode(self, time: float, number: int) -> None:
        if number == Cc.ALL_SOUND_OFF:
            self._cut(time)
            self.release_all(time)
        elif number == Cc.RESET_CONTROLLERS:
            self._restore(time, *_RESET, *(c for c in self._values if c >= Control.KEY_PRESSURE))
            self._parameter = _NO_PARAMETER
            self._caught.clear()
            self._damp(time)
        elif number >= Cc.ALL_NOTES_OFF:  # every change of mode also means all notes off
            self._lift_all(time)
            if number in (Cc.MONO, Cc.POLY):
                self.set(time, Control.MONO, 127 * (number == Cc.MONO))

    def _enter_data(self, time: float, number: int, value: int) -> None:
        if (old := self._parameters.get(self._parameter)) is None:
            return
        step = 128 if self._parameter == _COARSE_TUNING else 1
        new = {
            Cc.DATA: value << 7,
            Cc.DATA_LOW: old & ~127 | value,
            Cc.INCREMENT: old + step,
            Cc.DECREMENT: old - step,
        }
        self._parameters[self._parameter] = min(max(new[number], 0), 16383)
        high, low = divmod(self._parameters[self._parameter], 128)
        if self._parameter == _BEND_RANGE:
            self.set(time, Control.BEND_RANGE, high + low / 100)
        elif self._parameter == _MODULATION_DEPTH:
            self.set(time, Control.MODULATION_DEPTH, high + low / 128)
        else:
            self._retune(time)
