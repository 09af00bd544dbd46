"""The state of one MIDI channel in a synthesizer: its patch, controllers, parameters and tuning."""

import math
from enum import Enum
from typing import NamedTuple

from sampler.midi import Control, Patch
from sampler.song.messages import Cc
from sampler.song.synth.builder import KEY, VELOCITY, SongBuilder
from sampler.song.synth.keyboard import KeyboardState
from sampler.song.synth.parameters import ParameterState

# The controls that Reset All Controllers resets, by the MIDI Association's RP-015. Volume, pan and the
# effect sends keep their values.
_RESET_CONTROLS = (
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
# GS and XG kits give a typical drum this level, so it stands for a gain of 0 dB.
_DRUM_LEVEL = 120
# A random pan moves this far at each note-on, wrapping within -1 to 1. The step is the golden section of that
# width, so the positions spread evenly and are the same in every render.
_RANDOM_PAN_STEP = 1.236
TuningTables = dict[tuple[int, int], dict[int, float]]
"""MIDI Tuning Standard tables by (tuning bank, tuning program). Each maps a key to its offset in cents."""


class MidiStandard(Enum):
    """The standard whose Bank Select rules apply, as chosen by the song's latest reset message.

    `ANY` applies to a song that sends no reset. It has the rules of GS, together with the two banks of GM2.
    """

    ANY = "any"
    GM = "GM"
    GM2 = "GM2"
    GS = "GS"
    XG = "XG"


class DrumSettings(NamedTuple):
    """The settings of one drum that a song can edit by GS or XG messages, as values from 0 to 127."""

    semitones: int = 64
    cents: int = 64
    level: int = _DRUM_LEVEL
    pan: int = -1  # -1 keeps the bank's pan, and 0 means a random pan.
    reverb: int = 127
    chorus: int = 127

    def mix_fields(self, note_on_count: int) -> tuple[float, float, float, float]:
        """Return the drum's `gain_db`, `pan`, `reverb` and `chorus`, the last four fields of a note.

        `note_on_count` chooses the position if the pan is random.
        """
        if self.pan < 0:
            pan = math.nan
        elif self.pan == 0:
            pan = note_on_count * _RANDOM_PAN_STEP % 2 - 1
        else:
            pan = (self.pan - 64) / 63
        gain_db = 40 * math.log10(max(self.level / _DRUM_LEVEL, 1e-5))  # the same curve as Channel Volume
        return gain_db, pan, self.reverb / 127, self.chorus / 127


_DEFAULT_MIX = DrumSettings().mix_fields(0)


class Channel:
    """One MIDI channel, which turns channel messages into notes and control changes in a `SongBuilder`.

    `number` counts from 1, and each port adds 16. Times are in seconds.
    """

    def __init__(self, number: int, builder: SongBuilder, tunings: TuningTables) -> None:
        self.number, self._builder, self._tunings = number, builder, tunings
        self._values: dict[int, float] = {}  # the controls that are not at their defaults
        self.keyboard = KeyboardState(builder)
        self.reset(0.0, MidiStandard.ANY)

    def reset(self, time: float, standard: MidiStandard) -> None:
        """Silence the channel and return it to its initial state, as a GM, GS or XG reset message does."""
        self._silence(time)
        self._standard = standard
        # A portamento starts from the key that CC84 has named, or else from the last key. -1 means none.
        self._last_key = self._glide_from = -1
        # The number of the GS or XG drum setup that the channel uses, or 0 if it uses none.
        self.drum_setup = int(self.number % 16 == 10)
        # The latest Bank Select MSB and LSB.
        self.bank = (127 if self.drum_setup and standard is MidiStandard.XG else 0, 0)
        self.patch = Patch(drums=bool(self.drum_setup))
        self._parameters = ParameterState(self)
        self._glide_s = self._master_cents = 0.0
        self.key_shift, self.scale_cents = 0, [0.0] * 12
        self._drums: dict[int, DrumSettings] = {}
        self._note_on_cents: dict[int, float] = {}  # each key's table offset in cents, at its last note-on
        self._restore_defaults(time, *self._values)

    def set_control(self, time: float, control: int, value: float) -> None:
        """Record that a `midi.Control` takes `value` at `time`, unless it has that value already."""
        if self._values.get(control) != value:
            self._values[control] = value
            self._builder.steps[self.number, control].extend((time, value))

    def _restore_defaults(self, time: float, *controls: int) -> None:
        for control in controls:
            if self._values.pop(control, None) is not None:
                self._builder.steps[self.number, control].extend((time, math.nan))
                if control in (Control.SUSTAIN, Control.SOSTENUTO):
                    self._update_pedals(time)

    def _is_on(self, switch: int) -> bool:
        return self._values.get(switch, 0) >= 64

    def _update_pedals(self, time: float) -> None:
        self.keyboard.set_pedals(time, self._is_on(Control.SUSTAIN), self._is_on(Control.SOSTENUTO))

    def _silence(self, time: float) -> None:
        self.keyboard.cut_all(time)
        self.keyboard.end_all(time)

    def program_change(self, program: int) -> None:
        """Handle a Program Change: choose the patch from `program` and the latest Bank Select.

        A Bank Select has no effect until this message. A change of patch discards the edits to the drums.
        """
        (msb, lsb), rhythm, old = self.bank, bool(self.drum_setup), self.patch
        if self._standard is MidiStandard.XG:
            # In XG, bank 64 holds sound effects, bank 126 kits of sound effects, and bank 127 drum kits.
            drums = msb in (120, 126, 127) or (rhythm and msb != 64)
            self.patch = Patch(program, msb if msb in (64, 126) else 0 if drums else lsb, drums)
        elif msb in (120, 121) and self._standard in (MidiStandard.ANY, MidiStandard.GM2):
            # In GM2, bank 120 holds drum kits, and bank 121 melodic sounds.
            self.patch = Patch(program, lsb if msb == 121 else 0, msb == 120)
        else:
            self.patch = Patch(program, 0 if rhythm or self._standard is MidiStandard.GM else msb, rhythm)
        if self.patch != old:
            self._drums = {}

    def set_drum_setup(self, drum_setup: int) -> None:
        """Make the channel a drum part that uses this GS or XG drum setup, or a melodic part for 0."""
        if bool(drum_setup) != self.patch.drums:
            self.bank, self.patch = (0, 0), Patch(drums=bool(drum_setup))
        self.drum_setup = drum_setup

    def edit_drum(self, key: int, setting: str, value: int) -> None:
        """Change one field of the `DrumSettings` of the drum on `key`, for the notes that follow."""
        self._drums[key] = self._drums.get(key, DrumSettings())._replace(**{setting: value})

    def set_master_tuning(self, time: float, cents: float) -> None:
        """Apply the port's master tuning to this channel. A drum channel ignores it."""
        self._master_cents = 0.0 if self.patch.drums else cents
        self.update_tuning(time)

    def update_tuning(self, time: float) -> None:
        """Record the channel's total tuning in cents: its RPN tuning plus the master tuning."""
        self.set_control(time, Control.TUNING, self._parameters.tuning_cents + self._master_cents)

    def retune_held_notes(self, time: float) -> None:
        """Retune the notes whose keys are down to the current MIDI Tuning Standard table."""
        tuning = self._tunings.get(self._parameters.tuning_table, {})
        for key, notes in () if self.patch.drums else self.keyboard.down.items():
            if cents := tuning.get(key, 0) - self._note_on_cents.get(key, 0):
                self.set_control(time, Control.KEY_TUNING + int(self._builder.rows[notes[-1] + KEY]), cents)

    def note_on(self, time: float, track: int, key: int, velocity: int) -> None:
        """Handle a Note On whose velocity is over 0, by starting a note."""
        self.keyboard.count_note_on(time, key, expects_off=not self.patch.drums)
        self._add_note(time, track, key, velocity)

    def _add_note(self, time: float, track: int, key: int, velocity: int) -> None:
        """Append a note to the song, with the channel's current patch, tuning, portamento and drum edits."""
        rows, patches = self._builder.rows, self._builder.patches
        if self._is_on(Control.MONO):
            self.keyboard.cut_all(time)
        gliding = self._glide_from < 0 and self._is_on(Cc.PORTAMENTO)
        origin = self._last_key if gliding else self._glide_from
        self._glide_from, self._last_key, legato = -1, key, bool(self.keyboard.down)
        self.keyboard.press_key(time, key)
        glide_cents, mix = 0, _DEFAULT_MIX
        if not self.patch.drums:
            glide_cents = 100 * (origin - key) if origin >= 0 else 0
            key, cents = self._sounding_pitch(key)
        elif drum := self._drums.get(key):
            cents = 100 * (drum.semitones - 64) + drum.cents - 64
            mix = drum.mix_fields(self._builder.note_on_count)
        else:
            cents = 0
        self._restore_defaults(time, Control.KEY_PRESSURE + key, Control.KEY_TUNING + key)
        patch = patches.setdefault(self.patch, len(patches))
        rows.extend((time, time, time, math.inf, key, velocity, self.number, track, patch))
        rows.extend((cents, glide_cents, self._glide_s, legato, *mix))

    def _sounding_pitch(self, key: int) -> tuple[int, float]:
        """Return the pitch of `key` after key shift and tuning, as a nearby key and an offset in cents."""
        cents = self.scale_cents[key % 12]
        if not (self._tunings or self.key_shift):
            return key, cents
        table = self._tunings.get(self._parameters.tuning_table, {})
        table_cents = self._note_on_cents[key] = table.get(key, 0.0)
        nearest = min(max(key + self.key_shift + int(table_cents / 100), 0), 127)
        return nearest, cents + table_cents + 100 * (key + self.key_shift - nearest)

    def note_off(self, time: float, track: int, key: int) -> None:
        """Handle a Note Off, by releasing the oldest note of `key`.

        In mono mode, releasing the sounding key plays the latest key that is still down again.
        """
        keyboard = self.keyboard
        if key not in keyboard.down:
            return
        keyboard.match_note_off(key)
        keyboard.release_key(time, key)
        if keyboard.down and key == self._last_key and self._is_on(Control.MONO):
            held = next(reversed(keyboard.down))
            self._add_note(time, track, held, int(self._builder.rows[keyboard.down[held][0] + VELOCITY]))
            keyboard.release_key(time, held)

    def control_change(self, time: float, number: int, value: int) -> None:
        """Handle a Control Change or a Channel Mode message.

        Every controller below 120 is recorded, whatever it means in MIDI, because a bank may have its own use
        for it.
        """
        if number >= Cc.ALL_SOUND_OFF:
            self._channel_mode(time, number)
            return
        self.set_control(time, number, value)
        if number in (Control.SUSTAIN, Control.SOSTENUTO):
            self._update_pedals(time)
        elif number in (Cc.BANK_SELECT_MSB, Cc.BANK_SELECT_LSB):
            self.bank = (value, self.bank[1]) if number == Cc.BANK_SELECT_MSB else (self.bank[0], value)
        elif number in (Cc.RPN_MSB, Cc.RPN_LSB, Cc.NRPN_MSB, Cc.NRPN_LSB):
            self._parameters.select(number, value)
        elif number in (Cc.DATA_ENTRY_MSB, Cc.DATA_ENTRY_LSB, Cc.DATA_INCREMENT, Cc.DATA_DECREMENT):
            self._parameters.enter_data(time, number, value)
        elif number == Cc.PORTAMENTO_TIME:
            # MIDI gives this controller no unit. 25 ms, doubled for every 16 steps, is a judgement.
            self._glide_s = 0.025 * 2 ** (value / 16) if value else 0.0
        elif number == Cc.PORTAMENTO_CONTROL:
            self._glide_from = value

    def _channel_mode(self, time: float, number: int) -> None:
        if number == Cc.ALL_SOUND_OFF:
            self._silence(time)
        elif number == Cc.RESET_ALL_CONTROLLERS:
            pressures = (c for c in self._values if Control.KEY_PRESSURE <= c < Control.KEY_TUNING)
            self._restore_defaults(time, *_RESET_CONTROLS, *pressures)
            self._parameters.deselect()
        elif number >= Cc.ALL_NOTES_OFF:  # Every change of mode also means All Notes Off.
            self.keyboard.release_all_keys(time)
            if number in (Cc.MONO_MODE_ON, Cc.POLY_MODE_ON):
                self.set_control(time, Control.MONO, 127 * (number == Cc.MONO_MODE_ON))
