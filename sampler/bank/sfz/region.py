"""One SFZ region, with all that it inherits, as a zone."""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from sampler.bank.model import Sample, Zone
from sampler.bank.params import BIPOLAR, LINEAR, STANDARD, Mode, Modulator, Source, curve, hz_cents
from sampler.bank.samples import SamplerChunk
from sampler.bank.sfz.opcodes import FILTERS, LOOP_MODES, OPCODES, Name
from sampler.errors import SamplerError, Warn
from sampler.midi import Control

Opcodes = dict[Name, Any]  # each value is of its opcode's kind
Curve = tuple[float, ...]
CURVES: dict[int, Curve] = {
    0: LINEAR,
    1: curve(lambda x: 2 * x - 1),
    2: curve(lambda x: 1 - x),
    3: curve(lambda x: 1 - 2 * x),
    4: curve(lambda x: x * x),
    5: curve(math.sqrt),
    6: curve(lambda x: math.sqrt(1 - x)),
}
CONTROLS = {n: n for n in range(128)} | {
    128: Control.BEND,
    129: Control.PRESSURE,
    130: Control.KEY_PRESSURE,
    131: Control.VELOCITY,
    133: Control.KEY,
    135: Control.RANDOM,
    136: Control.RANDOM,
}
_BIPOLAR_CONTROLS = (128, 136)
_FAST_OFF_S = 0.012


@cache
def curve_through(points: tuple[tuple[float, float], ...]) -> Curve:
    """Straight lines through `points`, and by default from 0 at 0 to 1 at 127."""
    places, values = np.array(sorted(dict([(0, 0), (127, 1), *points]).items())).T
    return tuple(np.interp(np.arange(129), places, values).tolist())


class Region:
    def __init__(self, opcodes: Opcodes, curves: Mapping[int, Curve]) -> None:
        self._opcodes, self._curves = opcodes, curves
        self._plain = {name.base: value for name, value in opcodes.items() if name.number is None}
        self.get = self._plain.get

    def numbered(self, base: str) -> dict[int, float]:
        return {n.number: v for n, v in self._opcodes.items() if n.base == base and n.number is not None}

    def span(self, low: str, high: str) -> range:
        return range(max(int(self.get(low, 0)), 0), min(int(self.get(high, 127)), 127) + 1)

    @property
    def switch(self) -> range | None:
        if "sw_last" in self._plain:
            return self.span("sw_last", "sw_last")
        return self.span("sw_lolast", "sw_hilast") if "sw_lolast" in self._plain else None

    def zone(self, sample: Sample, chunk: SamplerChunk, warn: Warn) -> Zone:
        trigger = self.get("trigger", "attack")
        params = self._params(sample, chunk)
        usual = "loop_continuous" if chunk.loop or "loop_end" in self._plain else "no_loop"
        mode = self.get("loop_mode", "one_shot" if trigger.startswith("release") else usual)
        loop = LOOP_MODES[mode]
        if loop != "none" and not 0 <= params["loop_start"] < min(params["loop_end"], params["end"]) - 1:
            warn(f"skipped a loop that lies outside {sample.name}")
            loop = "none"
        lows, highs = self.numbered("loccN"), self.numbered("hiccN")
        turns = max(int(self.get("seq_length", 1)), 1)
        return Zone(
            sample,
            params,
            (
                *self._standard(),
                *self._controlled(),
                *self._velocity(),
                *self._crossfades(),
                *self._tracking(),
            ),
            self.span("lokey", "hikey"),
            self.span("lovel", "hivel"),
            loop,
            oneshot=mode == "one_shot" or (trigger.startswith("release") and loop == "none"),
            trigger=trigger,
            fade_db_s=self.get("rt_decay", 0.0),
            turn=(int(self.get("seq_position", 1)) - 1, turns),
            chance=(self.get("lorand", 0.0), self.get("hirand", 1.0)),
            conditions=tuple(
                (n, lows.get(n, 0), highs.get(n, 127)) for n in sorted({*lows, *highs}) if n < 128
            ),
            switch=self.switch,
            group=int(self.get("group", 0)),
            off_by=int(self.get("off_by", 0)),
            pedals=self.get("sustain_sw") != "off",
        )

    def _params(self, sample: Sample, chunk: SamplerChunk) -> dict[str, float]:
        params: dict[str, float] = {}
        for name, value in self._plain.items():
            _, param, scale = OPCODES[name]
            if param == "amplitude":
                params[param] = params.get(param, 1) * value * scale
            elif param:
                params[param] = params.get(param, 0) + value * scale
        root = self.get("pitch_keycenter", 60)
        params["root"] = (chunk.root or 60) if root == "sample" else root
        if "cutoff" in self._plain:
            params["cutoff_cents"] = hz_cents(self._plain["cutoff"])
            params["filter"] = FILTERS[self.get("fil_type", "lpf_2p")]
            params["resonance_db"] = self.get("resonance", 0) + 3.01  # 0 dB is a Q of 1, not a flat response
        else:
            params["cutoff_cents"] = 1e6  # there is no filter, whatever would move it
        params.setdefault("amp_release_s", 0.001)
        params.setdefault("env1_sustain", 0)
        params.setdefault("env2_sustain", 0)
        if self.get("off_mode") == "normal":
            params["choke_s"] = params["amp_release_s"]
        params.setdefault("choke_s", _FAST_OFF_S)
        loop = chunk.loop or (0, sample.frames)
        params["end"] = min(self.get("end", sample.frames) + 1, sample.frames)
        params["loop_start"] = self.get("loop_start", loop[0])
        params["loop_end"] = self.get("loop_end", loop[1] - 1) + 1
        if params.get("start", 0) >= params["end"] > 0:
            raise SamplerError(f"its offset is past the end of {sample.name}")
        return params

    def _source(self, number: int, curve_index: float | None) -> Source:
        usual = BIPOLAR if number in _BIPOLAR_CONTROLS else LINEAR
        return Source(
            CONTROLS[number], usual if curve_index is None else self._curves.get(int(curve_index), usual)
        )

    def _standard(self) -> Iterator[Modulator]:
        """Volume, pan and expression act as usual, unless the region says what they do."""
        taken = {name.number for name in self._opcodes if name.suffix == "oncc"}
        for name in ("volume", "pan", "expression", "reverb", "chorus", "tuning", "master"):
            control = STANDARD[name].sources[0].control
            if control not in taken or control > 127:
                yield STANDARD[name]
        if "bend_up" in self._plain or "bend_down" in self._plain:
            yield Modulator("tune_cents", 1, (_bend(self.get("bend_up", 200), self.get("bend_down", -200)),))
        else:
            yield STANDARD["bend"]

    def _controlled(self) -> Iterator[Modulator]:
        for name, amount in self._opcodes.items():
            if name.suffix == "oncc" and name.number in CONTROLS:
                _, param, scale = OPCODES[name.base]
                source = self._source(name.number, self._opcodes.get(name._replace(suffix="curvecc")))
                yield Modulator(
                    param, amount * scale, (source,), Mode.MULTIPLY if param == "amplitude" else Mode.ADD
                )

    def _velocity(self) -> Iterator[Modulator]:
        """With tracking t and a velocity curve c, the gain is 1 - t * (1 - c); for negative t, 1 + t * c."""
        points = tuple(self.numbered("amp_velcurve_N").items())
        shape, tracking = curve_through(points) if points else CURVES[4], self.get("amp_veltrack", 100) / 100
        loss = Source(Control.VELOCITY, _inverted(shape) if tracking >= 0 else shape)
        whole = math.prod(v / 100 for n, v in self._plain.items() if OPCODES[n].param == "amplitude")
        yield Modulator("amplitude", -whole * abs(tracking), (loss,))
        for number, amount in self.numbered("amp_veltrack_onccN").items():
            if number in CONTROLS:
                source = self._source(number, self.numbered("amp_veltrack_curveccN").get(number))
                yield Modulator("amplitude", -whole * amount / 100, (loss, source))

    def _crossfades(self) -> Iterator[Modulator]:
        for way, edge in (("in", 0), ("out", 127)):
            lows, highs = self.numbered(f"xf{way}_loccN"), self.numbered(f"xf{way}_hiccN")
            ends = {
                ("cc", n): (lows.get(n, edge), highs.get(n, edge)) for n in sorted({*lows, *highs}) if n < 128
            }
            for of, control in (("key", Control.KEY), ("vel", Control.VELOCITY)):
                ends[of, control] = (self.get(f"xf{way}_lo{of}", edge), self.get(f"xf{way}_hi{of}", edge))
            for (of, number), (low, high) in ends.items():
                if (low, high) != (edge, edge):
                    shape = _fade(way, low, high, self.get(f"xf_{of}curve", "power"))
                    yield Modulator("amplitude", 1, (Source(number, shape),), Mode.MULTIPLY)

    def _tracking(self) -> Iterator[Modulator]:
        for prefix, param in (("amp", "gain_db"), ("fil", "cutoff_cents")):
            if amount := self.get(f"{prefix}_keytrack"):
                centre = self.get(f"{prefix}_keycenter", 60)
                yield Modulator(
                    param, amount, (Source(Control.KEY, tuple(key - centre for key in range(129))),)
                )


@cache
def _inverted(shape: Curve) -> Curve:
    return tuple(1 - value for value in shape)


@cache
def _bend(up: float, down: float) -> Source:
    return Source(Control.BEND, tuple(x * up if x > 0 else -x * down for x in BIPOLAR))


@cache
def _fade(way: str, low: float, high: float, law: str) -> Curve:
    def share(value: int) -> float:
        if way == "in":
            return 1 if value >= high else 0 if value <= low else (value - low) / (high - low)
        return 1 if value <= low else 0 if value >= high else (high - value) / (high - low)

    return tuple(share(min(value, 127)) ** (0.5 if law == "power" else 1) for value in range(129))
