"""A channel's registered parameters, and the non-registered ones of GS, XG and SoundFont."""

from typing import Protocol

from sampler.midi import Control
from sampler.song.messages import Cc

_BEND_RANGE, _FINE_TUNING, _COARSE_TUNING, _TUNING_PROGRAM, _TUNING_BANK, _MODULATION_DEPTH = range(6)
_START = (2 << 7, 64 << 7, 64 << 7, 0, 0, 64)
_NONE = 127

# GS and XG: under the high byte 1 these are the sound controllers, and under those of `_DRUMS` the low
# byte is a key.
_TONE = {
    0x08: Control.VIBRATO_RATE,
    0x09: Control.VIBRATO_DEPTH,
    0x0A: Control.VIBRATO_DELAY,
    0x20: Control.BRIGHTNESS,
    0x21: Control.RESONANCE,
    0x63: Control.ATTACK,
    0x64: Control.DECAY,
    0x66: Control.RELEASE,
}
_DRUMS = {0x18: "semitones", 0x19: "cents", 0x1A: "level", 0x1C: "pan", 0x1D: "reverb", 0x1E: "chorus"}
_SOUNDFONT, _GENERATORS = 120, 59


class Part(Protocol):
    def set(self, time: float, control: int, value: float) -> None: ...
    def retune(self, time: float) -> None: ...
    def edit_drum(self, key: int, what: str, value: int) -> None: ...


class Parameters:
    def __init__(self, part: Part) -> None:
        self._part, self._values = part, list(_START)
        self._low_data = 0
        self.deselect()

    @property
    def tuning_cents(self) -> float:
        return 100 * (self._values[_FINE_TUNING] / 8192 - 1 + (self._values[_COARSE_TUNING] >> 7) - 64)

    @property
    def tuning(self) -> tuple[int, int]:
        """The bank and program of the MIDI Tuning Standard's table."""
        return self._values[_TUNING_BANK] >> 7, self._values[_TUNING_PROGRAM] >> 7

    def deselect(self) -> None:
        self._registered = True
        self._numbers = dict.fromkeys((Cc.RPN, Cc.RPN_LOW, Cc.NRPN, Cc.NRPN_LOW), _NONE)

    def select(self, controller: int, value: int) -> None:
        self._registered = controller in (Cc.RPN, Cc.RPN_LOW)
        self._numbers[controller] = value

    def enter(self, time: float, controller: int, value: int) -> None:
        if not self._registered:
            self._enter_other(time, controller, value)
        elif self._numbers[Cc.RPN] == 0 and self._numbers[Cc.RPN_LOW] < len(_START):
            self._enter_registered(time, self._numbers[Cc.RPN_LOW], controller, value)

    def _enter_registered(self, time: float, number: int, controller: int, value: int) -> None:
        old, step = self._values[number], 128 if _COARSE_TUNING <= number <= _TUNING_BANK else 1
        new = {
            Cc.DATA: value << 7,
            Cc.DATA_LOW: old & ~127 | value,
            Cc.INCREMENT: old + step,
            Cc.DECREMENT: old - step,
        }
        self._values[number] = min(max(new[controller], 0), 16383)
        high, low = divmod(self._values[number], 128)
        if number == _BEND_RANGE:
            self._part.set(time, Control.BEND_RANGE, high + low / 100)
        elif number == _MODULATION_DEPTH:
            self._part.set(time, Control.MODULATION_DEPTH, high + low / 128)
        else:
            self._part.retune(time)

    def _enter_other(self, time: float, controller: int, value: int) -> None:
        high, low = self._numbers[Cc.NRPN], self._numbers[Cc.NRPN_LOW]
        if controller == Cc.DATA_LOW:  # a SoundFont's data comes low byte first (specification 2.04, 9.6)
            self._low_data = value
        elif controller != Cc.DATA:
            return
        elif high == 1 and low in _TONE:
            self._part.set(time, _TONE[low], value)
        elif high in _DRUMS:
            self._part.edit_drum(low, _DRUMS[high], value)
        elif high == _SOUNDFONT and low < _GENERATORS:
            self._part.set(time, Control.GENERATOR + low, (value << 7 | self._low_data) - 8192)
