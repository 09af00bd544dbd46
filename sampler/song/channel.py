"""One MIDI channel as a synthesizer keeps it: its patch, controllers, parameters and tuning."""

import math
from enum import Enum
from typing import NamedTuple

from sampler.midi import Control, Patch
from sampler.song.keyboard import Keyboard
from sampler.song.messages import Cc
from sampler.song.parameters import Parameters
from sampler.song.score import KEY, VELOCITY, Score

# What "reset all controllers" resets, by the MIDI Association's RP-015. Volume, pan and sends stay.
_RESET = (
    Control.MODULATION,
    Control.EXPRESSION,
    Control.SUSTAIN,
    Cc.PORTAMENTO,
    Control.SOSTENUTO,
    Control.SOFT,
    Control.LEGATO,
    Control.BEND,
    Control.PRESSURE,
)
_DRUM_LEVEL = 120  # what GS and XG kits give a typical drum
Tunings = dict[tuple[int, int], dict[int, float]]
"""By tuning bank and program, the cents by which each key is retuned."""


class Standard(Enum):
    """Whose bank-select rules hold. A song that sends no reset gets GS's, with GM2's two banks."""

    ANY = "any"
    GM = "GM"
    GM2 = "GM2"
    GS = "GS"
    XG = "XG"


class Drum(NamedTuple):
    """How a song has edited one drum, in MIDI's values."""

    semitones: int = 64
    cents: int = 64
    level: int = _DRUM_LEVEL
    pan: int = -1  # 0 is random
    reverb: int = 127
    chorus: int = 127

    def mix(self, stroke: int) -> tuple[float, float, float, float]:
        """As the last four fields of a note."""
        pan = math.nan if self.pan < 0 else (self.pan - 64) / 63 if self.pan else stroke * 1.236 % 2 - 1
        return 40 * math.log10(max(self.level / _DRUM_LEVEL, 1e-5)), pan, self.reverb / 127, self.chorus / 127


_UNEDITED = Drum().mix(0)


class Channel:
    def __init__(self, number: int, score: Score, tunings: Tunings) -> None:
        self.number, self._score, self._tunings = number, score, tunings
        self._values: dict[int, float] = {}  # those that are not at their defaults
        self.keyboard = Keyboard(score)
        self.reset(0.0, Standard.ANY)

    def reset(self, time: float, standard: Standard) -> None:
        self._silence(time)
        self._standard = standard
        self._last_key = self._glide_from = -1
        self.kit = int(self.number % 16 == 10)  # which of GS's or XG's drum setups it has; 0 for none
        self.bank = (127 if self.kit and standard is Standard.XG else 0, 0)
        self.patch = Patch(drums=bool(self.kit))
        self._parameters = Parameters(self)
        self._glide_s = self._master_cents = 0.0
        self.key_shift, self.scale_cents = 0, [0.0] * 12
        self._drums: dict[int, Drum] = {}
        self._retuned: dict[int, float] = {}  # the tuning with which each key was last struck
        self._restore(time, *self._values)

    def set(self, time: float, control: int, value: float) -> None:
        if self._values.get(control) != value:
            self._values[control] = value
            self._score.steps[self.number, control].extend((time, value))

    def _restore(self, time: float, *controls: int) -> None:
        for control in controls:
            if self._values.pop(control, None) is not None:
                self._score.steps[self.number, control].extend((time, math.nan))
                if control in (Control.SUSTAIN, Control.SOSTENUTO):
                    self._move_pedals(time)

    def _is_on(self, switch: int) -> bool:
        return self._values.get(switch, 0) >= 64

    def _move_pedals(self, time: float) -> None:
        self.keyboard.pedal(time, self._is_on(Control.SUSTAIN), self._is_on(Control.SOSTENUTO))

    def _silence(self, time: float) -> None:
        self.keyboard.cut(time)
        self.keyboard.release_all(time)

    def program(self, program: int) -> None:
        """A bank select takes effect here, at the next program change. A new kit drops its drums' edits."""
        (high, low), rhythm, old = self.bank, bool(self.kit), self.patch
        if self._standard is Standard.XG:
            drums = high in (120, 126, 127) or (rhythm and high != 64)
            self.patch = Patch(program, high if high in (64, 126) else 0 if drums else low, drums)
        elif high in (120, 121) and self._standard in (Standard.ANY, Standard.GM2):
            self.patch = Patch(program, low if high == 121 else 0, high == 120)
        else:
            self.patch = Patch(program, 0 if rhythm or self._standard is Standard.GM else high, rhythm)
        if self.patch != old:
            self._drums = {}

    def set_kit(self, kit: int) -> None:
        if bool(kit) != self.patch.drums:
            self.bank, self.patch = (0, 0), Patch(drums=bool(kit))
        self.kit = kit

    def edit_drum(self, key: int, what: str, value: int) -> None:
        self._drums[key] = self._drums.get(key, Drum())._replace(**{what: value})

    def set_master_tuning(self, time: float, cents: float) -> None:
        self._master_cents = 0.0 if self.patch.drums else cents
        self.retune(time)

    def retune(self, time: float) -> None:
        self.set(time, Control.TUNING, self._parameters.tuning_cents + self._master_cents)

    def retune_keys(self, time: float) -> None:
        """Bring the notes that are held to the tuning as it is now."""
        tuning = self._tunings.get(self._parameters.tuning, {})
        for key, notes in () if self.patch.drums else self.keyboard.down.items():
            if cents := tuning.get(key, 0) - self._retuned.get(key, 0):
                self.set(time, Control.KEY_TUNING + int(self._score.rows[notes[-1] + KEY]), cents)

    def note_on(self, time: float, track: int, key: int, velocity: int) -> None:
        self.keyboard.strike(time, key, watched=not self.patch.drums)
        self._play(time, track, key, velocity)

    def _play(self, time: float, track: int, key: int, velocity: int) -> None:
        rows, patches = self._score.rows, self._score.patches
        if self._is_on(Control.MONO):
            self.keyboard.cut(time)
        gliding = self._glide_from < 0 and self._is_on(Cc.PORTAMENTO)
        origin = self._last_key if gliding else self._glide_from
        self._glide_from, self._last_key, legato = -1, key, bool(self.keyboard.down)
        self.keyboard.press(time, key)
        glide, mix = 0, _UNEDITED
        if not self.patch.drums:
            glide = 100 * (origin - key) if origin >= 0 else 0
            key, cents = self._tuned(key)
        elif drum := self._drums.get(key):
            cents, mix = 100 * (drum.semitones - 64) + drum.cents - 64, drum.mix(self._score.note_ons)
        else:
            cents = 0
        self._restore(time, Control.KEY_PRESSURE + key, Control.KEY_TUNING + key)
        patch = patches.setdefault(self.patch, len(patches))
        rows.extend((time, time, time, math.inf, key, velocity, self.number, track, patch))
        rows.extend((cents, glide, self._glide_s, legato, *mix))

    def _tuned(self, key: int) -> tuple[int, float]:
        """The key that is nearest to what this one sounds as, and the cents from there."""
        cents = self.scale_cents[key % 12]
        if not (self._tunings or self.key_shift):
            return key, cents
        retuned = self._retuned[key] = self._tunings.get(self._parameters.tuning, {}).get(key, 0.0)
        nearest = min(max(key + self.key_shift + int(retuned / 100), 0), 127)
        return nearest, cents + retuned + 100 * (key + self.key_shift - nearest)

    def note_off(self, time: float, track: int, key: int) -> None:
        keyboard = self.keyboard
        if key not in keyboard.down:
            return
        keyboard.answer(key)
        keyboard.lift(time, key)
        if keyboard.down and key == self._last_key and self._is_on(Control.MONO):
            held = next(reversed(keyboard.down))  # back to the key that is still down
            self._play(time, track, held, int(self._score.rows[keyboard.down[held][0] + VELOCITY]))
            keyboard.lift(time, held)

    def controller(self, time: float, number: int, value: int) -> None:
        """Each is recorded, whatever MIDI makes of it, since a bank may have a use of its own for it."""
        if number >= Cc.ALL_SOUND_OFF:
            self._mode(time, number)
            return
        self.set(time, number, value)
        if number in (Control.SUSTAIN, Control.SOSTENUTO):
            self._move_pedals(time)
        elif number in (Cc.BANK, Cc.BANK_LOW):
            self.bank = (value, self.bank[1]) if number == Cc.BANK else (self.bank[0], value)
        elif number in (Cc.RPN, Cc.RPN_LOW, Cc.NRPN, Cc.NRPN_LOW):
            self._parameters.select(number, value)
        elif number in (Cc.DATA, Cc.DATA_LOW, Cc.INCREMENT, Cc.DECREMENT):
            self._parameters.enter(time, number, value)
        elif number == Cc.PORTAMENTO_TIME:
            self._glide_s = 0.025 * 2 ** (value / 16) if value else 0.0
        elif number == Cc.PORTAMENTO_FROM:
            self._glide_from = value

    def _mode(self, time: float, number: int) -> None:
        if number == Cc.ALL_SOUND_OFF:
            self._silence(time)
        elif number == Cc.RESET_CONTROLLERS:
            pressures = (c for c in self._values if Control.KEY_PRESSURE <= c < Control.KEY_TUNING)
            self._restore(time, *_RESET, *pressures)
            self._parameters.deselect()
        elif number >= Cc.ALL_NOTES_OFF:  # every change of mode also means all notes off
            self.keyboard.lift_all(time)
            if number in (Cc.MONO, Cc.POLY):
                self.set(time, Control.MONO, 127 * (number == Cc.MONO))
