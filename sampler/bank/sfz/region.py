"""The opcodes of one SFZ region, and what they say about when it plays and what ends it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from sampler.bank.model import Condition, PolyphonyLimit
from sampler.bank.sfz.opcodes import ZONE_RANDOM_CC, OpcodeName
from sampler.midi import CC_COUNT, Control, control_for_cc

Opcodes = dict[OpcodeName, Any]  # each value has the type that its opcode's `kind` gives

# The controller numbers past 127 to which SFZ 2 and ARIA give a meaning. A library may use any other freely.
_EXTENDED_CCS = {
    128: Control.BEND,
    129: Control.PRESSURE,
    130: Control.KEY_PRESSURE,
    131: Control.VELOCITY,
    133: Control.KEY,
    134: Control.GATE,
    135: Control.RANDOM,
    136: Control.RANDOM,
    137: Control.ALTERNATE,
    140: Control.STEP,
    141: Control.LEAP,
    ZONE_RANDOM_CC: Control.ZONE_RANDOM,
}
# For each pair of opcodes such as `loprog` and `hiprog`: the control that it tests, and its whole range.
_RANGE_OPCODES = {
    "prog": (Control.PROGRAM, 0, 127),
    "chan": (Control.CHANNEL, 1, 16),
    "chanaft": (Control.PRESSURE, 0, 127),
    "polyaft": (Control.KEY_PRESSURE, 0, 127),
}


def control_for_sfz_cc(number: int) -> int:
    """Return the `Control` that an SFZ controller number stands for, including ARIA's extended numbers."""
    return _EXTENDED_CCS.get(number, control_for_cc(number))


def is_library_controller(number: int) -> bool:
    """Return whether a library may give this controller number its own meaning, label and first value."""
    return number < CC_COUNT and number not in _EXTENDED_CCS


def is_controller(number: int) -> bool:
    """Return whether an SFZ controller number is one that is supported."""
    return number < CC_COUNT or number in _EXTENDED_CCS


class SfzRegion:
    """The opcodes of one SFZ region, including those that it inherits from the headers above it.

    `plain` holds the opcodes without a number or a controller suffix, by name, and `get` looks one up
    there.
    """

    def __init__(self, opcodes: Opcodes) -> None:
        self.opcodes = opcodes
        self.plain = {
            name.base: value for name, value in opcodes.items() if not (name.numbers or name.suffix)
        }
        self.get = self.plain.get
        self._numbered: dict[str, dict[int, float]] = defaultdict(dict)
        for name, value in opcodes.items():
            if len(name.numbers) == 1 and not name.suffix:
                self._numbered[name.base][name.numbers[0]] = value

    def numbered(self, base: str) -> dict[int, float]:
        """Return the values of an opcode with one number in its name, such as "loccN", keyed by that
        number.
        """
        return self._numbered.get(base, {})

    def midi_range(self, low: str, high: str) -> range:
        """Return the keys or velocities from the opcode `low` to the opcode `high`, within 0 to 127."""
        return range(max(int(self.get(low, 0)), 0), min(int(self.get(high, 127)), 127) + 1)

    @property
    def trigger(self) -> str:
        """The event that starts the region: its `trigger` opcode, or "control" if a controller starts it."""
        return "control" if self.controller_triggers else str(self.get("trigger", "attack"))

    @property
    def switch(self) -> range | None:
        """The key switches that select the region, or None if it needs none."""
        if "sw_last" in self.plain:
            return self.midi_range("sw_last", "sw_last")
        return self.midi_range("sw_lolast", "sw_hilast") if "sw_lolast" in self.plain else None

    @property
    def controller_triggers(self) -> tuple[Condition, ...]:
        """The controller ranges, from `on_loccN` and `on_hiccN`, in which a change starts the region."""
        return tuple(
            condition
            for condition in self._controller_ranges("on_{}ccN")
            if condition.high >= 0 and condition.low >= 0
        )

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """The ranges that controllers, the program, the channel and other keys must be in for the region to
        play.
        """
        found = [*self._controller_ranges("{}ccN"), *self._controller_ranges("{}hdccN", 127)]
        for what, (control, low, high) in _RANGE_OPCODES.items():
            if (ends := (self.get(f"lo{what}", low), self.get(f"hi{what}", high))) != (low, high):
                found.append(Condition(control, *ends))
        if "lobend" in self.plain or "hibend" in self.plain:
            ends = self.get("lobend", -8192), self.get("hibend", 8192)
            # SFZ counts a bend from -8192 to 8192, and `Control.BEND` from 0 to 128.
            found.append(Condition(Control.BEND, *(64 + end / 128 for end in ends)))
        if (key := self.get("sw_previous")) is not None:
            found.append(Condition(Control.PREVIOUS_KEY, key, key))
        for name, value in (("sw_down", 127), ("sw_up", 0)):
            if 0 <= self.get(name, -1) < 128:
                found.append(Condition(Control.KEY_DOWN + int(self.plain[name]), value, value))
        return tuple(found)

    def _controller_ranges(self, pattern: str, scale: float = 1) -> Iterator[Condition]:
        """Yield a condition for each controller that has a lo or a hi opcode of the form `pattern`.

        `pattern` has {} in place of "lo" or "hi". `scale` converts the opcodes' values to the range 0 to
        127.
        """
        lows, highs = (self.numbered(pattern.format(end)) for end in ("lo", "hi"))
        for number in sorted({*lows, *highs}):
            low, high = lows.get(number, 0) * scale, highs.get(number, 127 / scale) * scale
            yield Condition(control_for_sfz_cc(number), low, high)

    @property
    def timer_s(self) -> tuple[float, float] | None:
        """The range from `lotimer` to `hitimer`, or None if the region has neither."""
        ends = self.get("lotimer", 0.0), self.get("hitimer", math.inf)
        return None if ends == (0, math.inf) else ends

    @property
    def limits(self) -> tuple[PolyphonyLimit, ...]:
        """The limits on the region's voices, from its `polyphony` and `note_polyphony` opcodes.

        The reader has given each `polyphony` the number of its header, or 0 if it applies to the region's
        `group`.
        """
        group = int(self.get("group", 0))
        found = [
            PolyphonyLimit(("header", header) if header else ("group", group), max(int(voices), 1))
            for header, voices in self.numbered("polyphony").items()
        ]
        if (voices := self.get("note_polyphony", 0)) >= 1:
            found.append(
                PolyphonyLimit(("group", group), int(voices), True, self.get("note_selfmask") != "off")
            )
        return tuple(found)
