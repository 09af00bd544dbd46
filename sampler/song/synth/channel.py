"""The state of one MIDI channel in a synthesizer: its patch, controllers, parameters and tuning."""

import math
from collections.abc import Callable

from sampler import limits
from sampler.errors import SamplerError
from sampler.midi import Control, Patch, control_for_cc
from sampler.song.messages import DATA_CONTROLLERS, SELECTING_CONTROLLERS, Cc, Status
from sampler.song.synth.builder import KEY, ROW_SIZE, VELOCITY, SongBuilder
from sampler.song.synth.keyboard import KeyboardState
from sampler.song.synth.parameters import ParameterState
from sampler.song.synth.portamento import glide_time_s
from sampler.song.synth.settings import DrumSettings, KeyResponse, MidiStandard

# The controls that Reset All Controllers resets, by the MIDI Association's RP-015. Volume, pan and the
# effect sends keep their values.
RESET_CONTROLS = (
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
_DEFAULT_MIX = DrumSettings().mix_fields(0)
_DEFAULT_RESPONSE = KeyResponse()
TuningTables = dict[tuple[int, int], dict[int, float]]
"""MIDI Tuning Standard tables by (tuning bank, tuning program). Each maps a key to its offset in cents."""


class Channel:
    """One MIDI channel, which turns channel messages into notes and control changes in a `SongBuilder`.

    `number` counts from 1, and each port adds 16. Times are in seconds. `configure_zone` is as in
    `ParameterState`.
    """

    def __init__(
        self,
        number: int,
        builder: SongBuilder,
        tunings: TuningTables,
        configure_zone: Callable[[float, int], None],
    ) -> None:
        self.number, self._builder, self._tunings = number, builder, tunings
        self._configure_zone, self.in_mpe_zone = configure_zone, False
        self.controls: dict[int, float] = {}  # the controls that are not at their defaults
        self.keyboard = KeyboardState(builder)
        self.reset(0.0, MidiStandard.ANY)

    def reset(self, time: float, standard: MidiStandard) -> None:
        """Silence the channel and return it to its initial state, as a GM, GS or XG reset message does."""
        self._silence(time)
        self.standard = standard
        # A portamento starts from the key that CC84 has named, or else from the last key. -1 means none.
        self._last_key = self._glide_from = -1
        # The number of the GS or XG drum setup that the channel uses, or 0 if it uses none.
        self.drum_setup = int(self.number % 16 == 10)
        # The latest Bank Select MSB and LSB.
        self.bank = (127 if self.drum_setup and standard is MidiStandard.XG else 0, 0)
        self.patch = Patch(drums=bool(self.drum_setup))
        self.parameters = ParameterState(self, self._configure_zone)
        self._master_cents = self._note_bend_cents = 0.0
        self.response = _DEFAULT_RESPONSE
        # The semitones by which the modulation wheel and the channel pressure raise the pitch at most.
        self._pitch_controls: dict[int, int] = {}
        self.key_shift, self.scale_cents = 0, [0.0] * 12
        self._drums: dict[int, DrumSettings] = {}
        self._note_on_cents: dict[int, float] = {}  # each key's table offset in cents, at its last note-on
        self._retuned_cents: dict[int, float] = {}  # the change in each key's table offset since then
        self._sounding_keys: dict[int, int] = {}  # the key that each key last played, after shift and tuning
        self._restore_defaults(time, *self.controls)

    def copy_sound(self, time: float, other: "Channel") -> None:
        """Take the patch and the controls of another channel, as a new member of its MPE zone does.

        A melodic patch of its own stays, if the other channel has chosen none.
        """
        if self.patch.drums or other.patch != Patch():
            self.bank, self.patch, self.drum_setup = other.bank, other.patch, other.drum_setup
        for control, value in other.controls.items():
            if control != Control.MONO and not Control.KEY_PRESSURE <= control < Control.EXTENDED_CC:
                self.set_control(time, control, value)
        self._update_pedals(time)
        self.bend_held_notes(time, 0.0)

    def receive(self, time: float, track: int, kind: int, first: int, second: int) -> None:
        """Handle a channel message. `kind` is its `Status`, and `first` and `second` are its data bytes."""
        if kind == Status.NOTE_ON and second:
            self._note_on(time, track, first, second)
        elif kind <= Status.NOTE_ON:
            self._note_off(time, track, first)
        elif kind == Status.CONTROL_CHANGE:
            self.control_change(time, first, second)
        elif kind == Status.PITCH_BEND:
            self.set_control(time, Control.BEND, second + first / 128)
        elif kind == Status.PROGRAM_CHANGE:
            self.program_change(first)
        elif kind == Status.CHANNEL_PRESSURE:
            self.set_control(time, Control.PRESSURE, first)
        else:
            self.set_control(time, Control.KEY_PRESSURE + self._sounding_keys.get(first, first), second)

    def set_control(self, time: float, control: int, value: float) -> None:
        """Record that a `midi.Control` takes `value` at `time`, unless it has that value already."""
        if self.controls.get(control) != value:
            self.controls[control] = value
            self._builder.steps[self.number, control].extend((time, value))
            if control in self._pitch_controls:
                self.update_tuning(time)

    def _restore_defaults(self, time: float, *controls: int) -> None:
        for control in controls:
            if self.controls.pop(control, None) is not None:
                self._builder.steps[self.number, control].extend((time, math.nan))
                if control in (Control.SUSTAIN, Control.SOSTENUTO):
                    self._update_pedals(time)
                elif control in self._pitch_controls:
                    self.update_tuning(time)

    def _is_on(self, switch: int) -> bool:
        return self.controls.get(switch, 0) >= 64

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
        if self.standard is MidiStandard.XG:
            # In XG, bank 64 holds sound effects, bank 126 kits of sound effects, and bank 127 drum kits.
            drums = msb in (120, 126, 127) or (rhythm and msb != 64)
            self.patch = Patch(program, msb if msb in (64, 126) else 0 if drums else lsb, drums)
        elif msb in (120, 121) and self.standard in (MidiStandard.ANY, MidiStandard.GM2):
            # In GM2, bank 120 holds drum kits, and bank 121 melodic sounds.
            self.patch = Patch(program, lsb if msb == 121 else 0, msb == 120)
        else:
            self.patch = Patch(program, 0 if rhythm or self.standard is MidiStandard.GM else msb, rhythm)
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

    def set_pitch_control(self, time: float, control: int, semitones: int) -> None:
        """Make a control move the pitch, by `semitones` at its highest value, as GS and XG can."""
        self._pitch_controls[control] = semitones
        self.update_tuning(time)

    def update_tuning(self, time: float) -> None:
        """Record the channel's total tuning in cents: that of its RPNs, the master's and the controls'."""
        cents = self.parameters.tuning_cents + self._master_cents
        for control, semitones in self._pitch_controls.items():
            cents += 100 * semitones * self.controls.get(control, 0) / 127
        self.set_control(time, Control.TUNING, cents)

    def retune_held_notes(self, time: float) -> None:
        """Retune the notes whose keys are down to the current MIDI Tuning Standard table."""
        tuning = self._tunings.get(self.parameters.tuning_table, {})
        for key in () if self.patch.drums else self.keyboard.down:
            self._retuned_cents[key] = tuning.get(key, 0) - self._note_on_cents.get(key, 0)
        self.bend_held_notes(time, self._note_bend_cents)

    def bend_held_notes(self, time: float, cents: float) -> None:
        """Bend the notes whose keys are down, and later ones, as the pitch bend of an MPE member does."""
        self._note_bend_cents = cents
        for key, notes in self.keyboard.down.items():
            control = Control.KEY_TUNING + int(self._builder.rows[notes[-1] + KEY])
            if (total := cents + self._retuned_cents.get(key, 0)) or control in self.controls:
                self.set_control(time, control, total)

    def _note_on(self, time: float, track: int, key: int, velocity: int) -> None:
        """Handle a Note On whose velocity is over 0, by starting a note."""
        if self.response is not _DEFAULT_RESPONSE:
            if not self.response.lowest_key <= key <= self.response.highest_key:
                return
            velocity = self.response.velocity(velocity)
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
        self._retuned_cents.pop(key, None)
        glide_cents, glide_s, mix = 0, 0.0, _DEFAULT_MIX
        if not self.patch.drums:
            glide_cents = 100 * (origin - key) if origin >= 0 else 0
            if speed := self.controls.get(Cc.PORTAMENTO_TIME):
                at_fixed_rate = self.standard in (MidiStandard.GS, MidiStandard.XG)
                glide_s = glide_time_s(int(speed), glide_cents // 100, at_fixed_rate)
            key, cents = self._sounding_pitch(key)
        elif drum := self._drums.get(key):
            cents = 100 * (drum.semitones - 64) + drum.cents - 64
            mix = drum.mix_fields(self._builder.note_on_count)
        else:
            cents = 0
        self._restore_defaults(time, Control.KEY_PRESSURE + key, Control.KEY_TUNING + key)
        patch = patches.setdefault(self.patch, len(patches))
        rows.extend((time, time, time, math.inf, key, velocity, self.number, track, patch))
        rows.extend((cents, glide_cents, glide_s, legato, *mix))
        if len(rows) > ROW_SIZE * limits.NOTES:
            raise SamplerError(f"more notes than the limit of {limits.NOTES:,}")
        if self.in_mpe_zone:
            self._builder.mpe_channels.add(self.number)
            self.bend_held_notes(time, self._note_bend_cents)

    def _sounding_pitch(self, key: int) -> tuple[int, float]:
        """Return the pitch of `key` after key shift and tuning, as a nearby key and an offset in cents."""
        cents = self.scale_cents[key % 12]
        if not (self._tunings or self.key_shift or self._sounding_keys):
            return key, cents
        table = self._tunings.get(self.parameters.tuning_table, {})
        table_cents = self._note_on_cents[key] = table.get(key, 0.0)
        nearest = self._sounding_keys[key] = min(max(key + self.key_shift + int(table_cents / 100), 0), 127)
        return nearest, cents + table_cents + 100 * (key + self.key_shift - nearest)

    def _note_off(self, time: float, track: int, key: int) -> None:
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

        Every controller is recorded, whatever it means in MIDI, because a bank may have its own use for it.
        """
        if number >= Cc.ALL_SOUND_OFF:
            # A mode message has the value 0. Only another value shows that the song means a library's own.
            is_librarys = (self.number, number) in self._builder.reading.library_modes
            if value or is_librarys:
                self.set_control(time, control_for_cc(number), value)
            if not is_librarys:
                self._channel_mode(time, number)
            return
        self.set_control(time, number, value)
        if number in (Control.SUSTAIN, Control.SOSTENUTO):
            self._update_pedals(time)
        elif number in (Cc.BANK_SELECT_MSB, Cc.BANK_SELECT_LSB):
            self.bank = (value, self.bank[1]) if number == Cc.BANK_SELECT_MSB else (self.bank[0], value)
        elif number in SELECTING_CONTROLLERS:
            self.parameters.select(number, value)
        elif number in DATA_CONTROLLERS:
            self.parameters.enter_data(time, number, value)
        elif number == Cc.PORTAMENTO_CONTROL:
            self._glide_from = value

    def _channel_mode(self, time: float, number: int) -> None:
        if number == Cc.ALL_SOUND_OFF:
            self._silence(time)
        elif number == Cc.RESET_ALL_CONTROLLERS:
            pressures = (c for c in self.controls if Control.KEY_PRESSURE <= c < Control.KEY_TUNING)
            self._restore_defaults(time, *RESET_CONTROLS, *pressures)
            self.bend_held_notes(time, 0.0)
            self.parameters.deselect()
        elif number >= Cc.ALL_NOTES_OFF:  # Every change of mode also means All Notes Off.
            self.keyboard.release_all_keys(time)
            if number in (Cc.MONO_MODE_ON, Cc.POLY_MODE_ON):
                self.set_control(time, Control.MONO, 127 * (number == Cc.MONO_MODE_ON))
