"""One SFZ region, with all that it inherits: when it plays, and what ends it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from sampler.bank.model import Condition, Pedals, PolyphonyLimit
from sampler.bank.sfz.opcodes import OWN_RANDOM, Name
from sampler.midi import CC_COUNT, Control, control_for_cc

Opcodes = dict[Name, Any]  # each value is of its opcode's kind

# The numbers past 127 that SFZ 2 and ARIA give a meaning. Any other is a knob of the library's own.
_EXTENDED = {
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
    OWN_RANDOM: Control.ZONE_RANDOM,
}
_RANGES = {  # the control that each pair of lo and hi opcodes tests, and its whole range
    "prog": (Control.PROGRAM, 0, 127),
    "chan": (Control.CHANNEL, 1, 16),
    "chanaft": (Control.PRESSURE, 0, 127),
    "polyaft": (Control.KEY_PRESSURE, 0, 127),
}


def control_of(number: int) -> int:
    return _EXTENDED.get(number, control_for_cc(number))


def is_knob(number: int) -> bool:
    return number < CC_COUNT and number not in _EXTENDED


def is_controller(number: int) -> bool:
    return number < CC_COUNT or number in _EXTENDED


class SfzRegion:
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
        return self._numbered.get(base, {})

    def span(self, low: str, high: str) -> range:
        return range(max(int(self.get(low, 0)), 0), min(int(self.get(high, 127)), 127) + 1)

    @property
    def trigger(self) -> str:
        return "control" if self.controller_triggers else str(self.get("trigger", "attack"))

    @property
    def switch(self) -> range | None:
        if "sw_last" in self.plain:
            return self.span("sw_last", "sw_last")
        return self.span("sw_lolast", "sw_hilast") if "sw_lolast" in self.plain else None

    @property
    def controller_triggers(self) -> tuple[Condition, ...]:
        return tuple(cue for cue in self._controller_ranges("on_{}ccN") if cue.high >= 0 and cue.low >= 0)

    @property
    def conditions(self) -> tuple[Condition, ...]:
        found = [*self._controller_ranges("{}ccN"), *self._controller_ranges("{}hdccN", 127)]
        for what, (control, low, high) in _RANGES.items():
            if (ends := (self.get(f"lo{what}", low), self.get(f"hi{what}", high))) != (low, high):
                found.append(Condition(control, *ends))
        if "lobend" in self.plain or "hibend" in self.plain:
            ends = self.get("lobend", -8192), self.get("hibend", 8192)
            found.append(Condition(Control.BEND, *(64 + end / 128 for end in ends)))
        if (key := self.get("sw_previous")) is not None:
            found.append(Condition(Control.PREVIOUS_KEY, key, key))
        for name, value in (("sw_down", 127), ("sw_up", 0)):
            if 0 <= self.get(name, -1) < 128:
                found.append(Condition(Control.KEY_DOWN + int(self.plain[name]), value, value))
        return tuple(found)

    def _controller_ranges(self, pattern: str, scale: float = 1) -> Iterator[Condition]:
        lows, highs = (self.numbered(pattern.format(end)) for end in ("lo", "hi"))
        for number in sorted({*lows, *highs}):
            low, high = lows.get(number, 0) * scale, highs.get(number, 127 / scale) * scale
            yield Condition(control_of(number), low, high)

    @property
    def pedals(self) -> Pedals:
        def pedal(name: str, usual: int) -> tuple[int, float]:
            heeded = self.get(f"{name}_sw") != "off" and self.trigger not in ("release_key", "control")
            return int(self.get(f"{name}_cc", usual)) % 128 if heeded else -1, self.get(f"{name}_lo", 0.5)

        return Pedals(*pedal("sustain", Control.SUSTAIN), *pedal("sostenuto", Control.SOSTENUTO))

    @property
    def limits(self) -> tuple[PolyphonyLimit, ...]:
        """The reader has numbered each `polyphony` with its header, or with 0 if it is for the `group`."""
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
