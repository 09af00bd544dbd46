"""A channel's registered parameters (RPNs), and the non-registered ones of GS, XG, SoundFont and AWE32."""

from collections.abc import Callable
from typing import Protocol

from sampler.midi import Control
from sampler.song.messages import SELECTING_CONTROLLERS, Cc

# The registered parameter numbers 0 to 5 of the MIDI specification.
_BEND_RANGE, _FINE_TUNING, _COARSE_TUNING, _TUNING_PROGRAM, _TUNING_BANK, _MODULATION_DEPTH = range(6)
# Their 14-bit values after a reset: a bend range of 2 semitones, no detuning, tuning program 0 of bank 0,
# and a modulation depth of half a semitone.
_RPN_DEFAULTS = (2 << 7, 64 << 7, 64 << 7, 0, 0, 64)
_MPE_CONFIGURATION = 6  # Its value is the number of member channels of an MPE zone.
_NULL = 127  # The parameter number whose MSB and LSB are both 127 selects no parameter.

# The GS and XG NRPNs with an MSB of 1, by their LSB. Each does the same as a sound controller.
_SOUND_CONTROLLERS = {
    0x08: Control.VIBRATO_RATE,
    0x09: Control.VIBRATO_DEPTH,
    0x0A: Control.VIBRATO_DELAY,
    0x20: Control.BRIGHTNESS,
    0x21: Control.RESONANCE,
    0x63: Control.ATTACK,
    0x64: Control.DECAY,
    0x66: Control.RELEASE,
}
# The GS and XG NRPNs that edit one drum, by their MSB. The LSB is the key of the drum.
DRUM_SETTINGS = {
    0x18: "semitones",
    0x19: "cents",
    0x1A: "level",
    0x1C: "pan",
    0x1D: "reverb",
    0x1E: "chorus",
}
# A SoundFont NRPN has this MSB, and its LSB is the number of a generator (SoundFont 2.04, section 9.6).
SOUNDFONT_MSB = 120
_GENERATOR_COUNT = 59
# The filter NRPNs of the Sound Blaster AWE32 have this MSB. By their LSB, these are their controls and the
# ranges of their data, as FluidSynth reads them.
AWE32_MSB = 127
AWE32_FILTER = {
    21: (Control.AWE32_CUTOFF, 0, 127),
    22: (Control.AWE32_RESONANCE, 0, 127),
    23: (Control.AWE32_LFO_TO_CUTOFF, -64, 63),
    24: (Control.AWE32_ENVELOPE_TO_CUTOFF, -127, 127),
}


class ParameterTarget(Protocol):
    """The methods of a MIDI `Channel` that an RPN or NRPN message calls to take effect."""

    def set_control(self, time: float, control: int, value: float) -> None: ...
    def update_tuning(self, time: float) -> None: ...
    def edit_drum(self, key: int, setting: str, value: int) -> None: ...


class ParameterState:
    """The RPN values of one MIDI channel, and the RPN or NRPN that is selected for data entry.

    `configure_zone` is called with the time and the value of each MPE Configuration Message.
    """

    def __init__(self, channel: ParameterTarget, configure_zone: Callable[[float, int], None]) -> None:
        self._channel, self._configure_zone, self._values = channel, configure_zone, list(_RPN_DEFAULTS)
        self._data_msb, self._data_lsb = 64, 0  # of the latest NRPN
        self.deselect()

    @property
    def tuning_cents(self) -> float:
        """The sum of the channel's fine tuning and coarse tuning, in cents."""
        return 100 * (self._values[_FINE_TUNING] / 8192 - 1 + (self._values[_COARSE_TUNING] >> 7) - 64)

    @property
    def tuning_table(self) -> tuple[int, int]:
        """The bank and program numbers of the MIDI Tuning Standard table that the channel has selected."""
        return self._values[_TUNING_BANK] >> 7, self._values[_TUNING_PROGRAM] >> 7

    @property
    def selects_bend_range(self) -> bool:
        """Whether a data entry message would now set the pitch bend range."""
        return self._selected_rpn() == _BEND_RANGE

    def _selected_rpn(self) -> int:
        return self._numbers[Cc.RPN_LSB] if self._registered and not self._numbers[Cc.RPN_MSB] else _NULL

    def deselect(self) -> None:
        """Select the null parameter, so that data entry messages have no effect."""
        self._registered = True
        self._numbers = dict.fromkeys(SELECTING_CONTROLLERS, _NULL)

    def select(self, controller: int, value: int) -> None:
        """Set the MSB or LSB of the selected parameter number, from one of the controllers 98 to 101."""
        self._registered = controller in (Cc.RPN_MSB, Cc.RPN_LSB)
        self._numbers[controller] = value

    def enter_data(self, time: float, controller: int, value: int) -> None:
        """Apply a Data Entry, Data Increment or Data Decrement message to the selected parameter."""
        if not self._registered:
            self._enter_non_registered(time, controller, value)
        elif (number := self._selected_rpn()) < len(_RPN_DEFAULTS):
            self._enter_registered(time, number, controller, value)
        elif number == _MPE_CONFIGURATION and controller == Cc.DATA_ENTRY_MSB:
            self._configure_zone(time, value)

    def _enter_registered(self, time: float, number: int, controller: int, value: int) -> None:
        old = self._values[number]
        step = 128 if _COARSE_TUNING <= number <= _TUNING_BANK else 1  # These three use only the MSB.
        new = {
            Cc.DATA_ENTRY_MSB: value << 7,
            Cc.DATA_ENTRY_LSB: old & ~127 | value,
            Cc.DATA_INCREMENT: old + step,
            Cc.DATA_DECREMENT: old - step,
        }
        self._values[number] = min(max(new[controller], 0), 16383)
        msb, lsb = divmod(self._values[number], 128)
        if number == _BEND_RANGE:
            self._channel.set_control(time, Control.BEND_RANGE, msb + lsb / 100)
        elif number == _MODULATION_DEPTH:
            self._channel.set_control(time, Control.MODULATION_DEPTH, msb + lsb / 128)
        else:
            self._channel.update_tuning(time)

    def _enter_non_registered(self, time: float, controller: int, value: int) -> None:
        msb, lsb = self._numbers[Cc.NRPN_MSB], self._numbers[Cc.NRPN_LSB]
        if controller == Cc.DATA_ENTRY_LSB:
            # A SoundFont NRPN sends its data LSB first (SoundFont 2.04, section 9.6).
            self._data_lsb = value
            if msb == AWE32_MSB and lsb in AWE32_FILTER:
                control, low, high = AWE32_FILTER[lsb]
                # The card ignores the data MSB of a parameter that has no sign.
                data = min(max((self._data_msb << 7 | value) - 8192, low), high) if low else value
                self._channel.set_control(time, control, 1 + 127 * (data - low) / (high - low))
        elif controller != Cc.DATA_ENTRY_MSB:
            return
        elif msb == 1 and lsb in _SOUND_CONTROLLERS:
            self._channel.set_control(time, _SOUND_CONTROLLERS[lsb], value)
        elif msb == AWE32_MSB:
            self._data_msb = value
        elif msb in DRUM_SETTINGS:
            self._channel.edit_drum(lsb, DRUM_SETTINGS[msb], value)
        elif msb == SOUNDFONT_MSB and lsb < _GENERATOR_COUNT:
            self._channel.set_control(time, Control.GENERATOR + lsb, (value << 7 | self._data_lsb) - 8192)
