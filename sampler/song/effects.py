"""The reverb and the chorus that a song asks for by GS, XG or General MIDI 2 System Exclusive messages."""

import math
from typing import Any, NamedTuple


class EffectSettings(NamedTuple):
    """The settings of the reverb and the chorus. The defaults apply to a song that sets none."""

    reverb: str = "room"  # a preset of `--reverb`, "delay", "panning delay" or "off"
    reverb_s: float | None = (
        None  # the decay time, or the time between a delay's echoes; None is the preset's
    )
    reverb_gain: float = 1.0
    # These three multiply the default chorus's delays, the speed of their modulation, and its depth.
    chorus_delay: float = 1.0
    chorus_speed: float = 1.0
    chorus_depth: float = 1.0
    chorus_gain: float = 1.0


# The reverb types of GS in order: the nearest preset, its time in seconds, and the value of the parameter
# Reverb Time that the type starts with. The decay times are those of General MIDI 2's types.
_GS_REVERBS = (
    ("chamber", 1.1, 80),
    ("room", 1.3, 56),
    ("room", 1.5, 72),
    ("hall", 1.8, 72),
    ("hall", 1.8, 64),
    ("plate", 1.3, 88),
    ("delay", 0.11, 32),
    ("panning delay", 0.22, 64),
)
_GS_DEFAULT_REVERB, _GM2_PLATE = 4, 8
_TIME_STEP = 0.025  # In General MIDI 2, each step of Reverb Time adds this to the decay time's logarithm.
# The chorus types of GS and General MIDI 2 in order, as the factors of `EffectSettings`. They are each type's
# delay, rate and depth over those of Chorus 3, the default. The flanger's short delay is a judgement.
_CHORUSES = (
    (1.4, 1.0, 0.3),
    (1.0, 3.0, 1.0),
    (1.0, 1.0, 1.0),
    (0.8, 3.0, 0.85),
    (1.6, 0.67, 1.25),
    (0.15, 0.33, 0.6),
    (1.6, 0.0, 0.0),
    (1.6, 0.0, 0.0),
)
_GS_CHORUS_DEFAULTS = {"chorus_delay": 80, "chorus_speed": 3, "chorus_depth": 19}
# XG's types by their first byte. Stage, White Room, Tunnel, Canyon and Basement get the nearest preset, and
# Celeste and Symphonic the nearest chorus. Those choices are judgements.
_XG_REVERBS = {
    0: "off",
    1: "hall",
    2: "room",
    3: "hall",
    4: "plate",
    16: "chamber",
    17: "church",
    18: "church",
}
_XG_REVERBS[19] = "chamber"
_XG_CHORUSES = {0x41: 2, 0x42: 0, 0x43: 5, 0x44: 3}
_XG_LFO_STEP = 1 / 9  # A step of XG's LFO frequency is 0.042 Hz, and GS's default rate is about nine of them.
_UNITY = 64  # the value of a level that leaves the effect as it is


class EffectState:
    """The effect parameters of one MIDI port, which its messages change one at a time."""

    def __init__(self) -> None:
        self.settings, self._gs_type = EffectSettings(), _GS_DEFAULT_REVERB
        self._chorus_level, self._chorus_on = 1.0, True

    def _set(self, **changes: Any) -> None:
        self.settings = self.settings._replace(**changes)

    def _set_reverb_type(self, number: int) -> None:
        if number < len(_GS_REVERBS):
            self._gs_type = number
            self._set(reverb=_GS_REVERBS[number][0], reverb_s=_GS_REVERBS[number][1])

    def _set_chorus_type(self, number: int) -> None:
        if number < len(_CHORUSES):
            self._set(**dict(zip(_GS_CHORUS_DEFAULTS, _CHORUSES[number], strict=True)))

    def _set_chorus_factor(self, name: str, value: int) -> None:
        self._set(**{name: value / _GS_CHORUS_DEFAULTS[name]})

    def write_gs(self, address: int, value: int) -> None:
        """Apply the GS parameter at 40 01 `address`. Choosing a macro also restores that effect's level."""
        match address:
            case 0x30:  # Reverb Macro
                self._set_reverb_type(value)
                self._set(reverb_gain=1.0)
            case 0x31:  # Reverb Character
                self._set_reverb_type(value)
            case 0x33:
                self._set(reverb_gain=value / _UNITY)
            case 0x34:  # Reverb Time
                preset, seconds, start = _GS_REVERBS[self._gs_type]
                factor = value / start if "delay" in preset else math.exp(_TIME_STEP * (value - start))
                self._set(reverb_s=seconds * factor)
            case 0x38:  # Chorus Macro
                self._set_chorus_type(value)
                self._set(chorus_gain=1.0)
            case 0x3A:
                self._set(chorus_gain=value / _UNITY)
            case 0x3C | 0x3D | 0x3E:
                self._set_chorus_factor(list(_GS_CHORUS_DEFAULTS)[address - 0x3C], value)

    def write_xg(self, address: int, value: int) -> None:
        """Apply the XG parameter at 02 01 `address`."""
        match address:
            case 0x00:  # Reverb Type
                self._set(reverb=_XG_REVERBS.get(value, "hall"), reverb_s=None)
            case 0x02:  # Reverb Time counts tenths of a second from 0.3 s, and half seconds from 5 s.
                self._set(reverb_s=0.3 + 0.1 * min(value, 47) + 0.5 * max(value - 47, 0))
            case 0x0C:  # Reverb Return
                self._set(reverb_gain=value / _UNITY)
            case 0x20:  # Chorus Type
                self._set_chorus_type(_XG_CHORUSES.get(value, 2))
                self._chorus_on = value > 0
            case 0x22:  # LFO Frequency
                self._set(chorus_speed=value * _XG_LFO_STEP)
            case 0x2C:  # Chorus Return
                self._chorus_level = value / _UNITY
        if address in (0x20, 0x2C):
            self._set(chorus_gain=self._chorus_level * self._chorus_on)

    def write_gm2(self, slot: int, parameter: int, value: int) -> None:
        """Apply a General MIDI 2 Global Parameter Control message. `slot` is 1 for reverb, 2 for chorus."""
        match slot, parameter:
            case 1, 0:
                self._set_reverb_type(5 if value == _GM2_PLATE else min(value, _GS_DEFAULT_REVERB))
            case 1, 1:
                self._set(reverb_s=math.exp(_TIME_STEP * (value - 40)))
            case 2, 0:
                self._set_chorus_type(value)
            case 2, 1 | 2:
                self._set_chorus_factor(list(_GS_CHORUS_DEFAULTS)[parameter], value)
