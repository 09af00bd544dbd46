"""How an SFZ region sounds, as a voice's parameters and modulators."""

import math
from collections.abc import Collection, Iterator, Mapping
from functools import cache

import numpy as np

from sampler.bank.params import (
    BIPOLAR,
    INDEX,
    LFOS,
    LINEAR,
    PARAMS,
    STANDARD,
    Mode,
    Modulator,
    Source,
    hz_to_cents,
    make_curve,
)
from sampler.bank.sfz.opcodes import EQ_TYPES, FILTERS, OPCODES, TARGETS, Name
from sampler.bank.sfz.region import SfzRegion, control_of
from sampler.dsp import Filter
from sampler.errors import Warn
from sampler.midi import Control

Curve = tuple[float, ...]
CURVES: dict[int, Curve] = {
    0: LINEAR,
    1: make_curve(lambda x: 2 * x - 1),
    2: make_curve(lambda x: 1 - x),
    3: make_curve(lambda x: 1 - 2 * x),
    4: make_curve(lambda x: x * x),
    5: make_curve(math.sqrt),
    6: make_curve(lambda x: math.sqrt(1 - x)),
}
_OWN_CURVES: dict[int, Curve] = {128: BIPOLAR, 136: BIPOLAR, 140: (), 141: ()}  # a step counts in semitones
_TO_SILENCE = 96 / 78.2  # a decay or release falls by a factor of e**9, or 78 dB, in its time
_SHAPES = {"amp_decay_s": "ampeg_decay_shape", "amp_release_s": "ampeg_release_shape", "choke_s": "off_shape"}
_FAST_OFF_S = 0.012
_Q_OF_ONE_DB = 3.01  # what a resonance of 0 means
_EQ_HZ = (50.0, 500.0, 5000.0)
_CLASSIC_LFOS = 3
_PINK_HZ = 1000.0


@cache
def curve_through(points: tuple[tuple[float, float], ...]) -> Curve:
    """Straight lines through `points`, and by default from 0 at 0 to 1 at 127."""
    places, values = np.array(sorted(dict([(0, 0), (127, 1), *points]).items())).T
    return tuple(np.interp(np.arange(129), places, values).tolist())


class Shaping:
    """A region's numbered LFOs, envelopes and bands take the voice's free slots as they come."""

    def __init__(
        self, region: SfzRegion, curves: Mapping[int, Curve], taken: Collection[int], warn: Warn
    ) -> None:
        """`taken` are the controllers that the library has a use for."""
        self._region, self._curves, self._warn = region, curves, warn
        self._slots: dict[str, list[object]] = {
            "lfo": [None] * _CLASSIC_LFOS,
            "flex": [],
            "route": [],
            "band": [],
        }
        self.params: dict[str, float] = {"amp_release_s": 0.001, "env1_sustain": 0.0, "env2_sustain": 0.0}
        self._moving = {n.numbers[0] for n in region.opcodes if n.base == "eqN_gain" and region.opcodes[n]}
        self._moving |= {n.numbers[1] for n in region.opcodes if n.base.endswith("_eqNgain")}
        if "cutoff2" in region.plain or region.get("fil2_type") == "pink":
            self._slots["band"].append("fil2")
        controlled = list(self._take_opcodes())
        self._set_filters()
        self._set_flex()
        self.params.setdefault("choke_s", _FAST_OFF_S)
        self.params["polarity"] = -1 if region.get("phase") == "invert" else 1
        own = (*controlled, *self._velocity(), *self._crossfades(), *self._tracking())
        self.modulators = (*self._standard(taken), *own)

    def _slot(self, kind: str, key: object) -> int:
        if key not in self._slots[kind]:
            self._slots[kind].append(key)
        return self._slots[kind].index(key) + 1

    def _param(self, template: str, numbers: tuple[int, ...]) -> str:
        """Empty if it has no effect."""
        if template.startswith("band1_") and "fil2" not in self._slots["band"]:
            return ""
        if template.startswith("eq"):
            slot = self._slot("band", numbers[0]) if numbers[0] in self._moving else 0
            return f"band{slot}{template[4:]}" if slot else ""
        if template.startswith("flex"):
            return template.format(self._slot("flex", numbers[0]), numbers[1] + 1)
        return template.format(self._slot("lfo", numbers[0])) if "{" in template else template

    def _target(self, name: Name) -> str:
        """The parameter that an opcode sets. For an LFO's or envelope's effect, that is a route's depth."""
        source, _, effect = name.base.partition("N_")
        if effect not in (*TARGETS, "ampeg") or source == "eq":
            param = self._param(OPCODES[name.base].param, name.numbers)
        elif (param := self._param(OPCODES[name.base].param, name.numbers[1:])) in PARAMS and source != "var":
            wave = (
                self._slot("lfo" if source == "lfo" else "flex", name.numbers[0])
                - 1
                + LFOS * (source == "eg")
            )
            fits = f"lfo{wave + 1}_hz" if source == "lfo" else f"flex{wave + 1 - LFOS}_points"
            route = f"route{self._slot('route', (wave, param))}" if fits in PARAMS else "no route"
            if f"{route}_depth" in PARAMS:
                self.params |= {f"{route}_source": wave, f"{route}_target": INDEX[param]}
            param = f"{route}_depth"
        if param and param not in PARAMS:
            self._warn(f"skipped {name.base}: a voice has no room for more LFOs, envelopes, points or bands")
        return param if param in PARAMS else ""

    def _take_opcodes(self) -> Iterator[Modulator]:
        """Set what is fixed, and give what controllers do."""
        region, sums = self._region, dict[str, float]()
        for name, value in region.opcodes.items():
            if not OPCODES[name.base].param or name.suffix == "curvecc" or not (param := self._target(name)):
                continue
            amount = value * OPCODES[name.base].scale
            if param in _SHAPES and _SHAPES[param] not in region.plain:
                amount *= _TO_SILENCE
            if name.base.startswith("var"):
                yield from (Modulator(param, amount, sources) for sources in self._variable(name.numbers[0]))
            elif name.suffix:
                source = self._source(name.cc, region.opcodes.get(name._replace(suffix="curvecc")))
                live = not param.startswith("amp_") or bool(region.get("ampeg_dynamic"))
                yield Modulator(
                    param, amount, (source,), Mode.MULTIPLY if param == "amplitude" else Mode.ADD, live
                )
            else:
                sums[param] = (
                    sums.get(param, 1) * amount if param == "amplitude" else sums.get(param, 0) + amount
                )
        self.params |= sums

    def _variable(self, number: int) -> list[tuple[Source, ...]]:
        """Its terms, each a product of controllers."""
        opcodes = self._region.opcodes
        sources = tuple(
            self._source(name.numbers[1], opcodes.get(name._replace(base="varN_curveccN")), amount)
            for name, amount in opcodes.items()
            if name.base == "varN_onccN" and name.numbers[0] == number
        )
        if opcodes.get(Name("varN_mod", (number,))) != "mult":
            return [(source,) for source in sources]
        if len(sources) > 2:
            self._warn("a variable multiplies only its first two controllers")
        return [sources[:2]] if sources else []

    def _set_filters(self) -> None:
        region, params = self._region, self.params
        for slot, key in enumerate(self._slots["band"], 1):
            band = f"band{slot}_"
            if isinstance(key, int) and band + "hz" in PARAMS:
                params[band + "filter"] = EQ_TYPES[region.opcodes.get(Name("eqN_type", (key,)), "peak")]
                params.setdefault(band + "hz", _EQ_HZ[min(max(key, 1), len(_EQ_HZ)) - 1])
                params.setdefault(band + "octaves", 1.0)
        if "fil2" in self._slots["band"]:
            params |= {"band1_hz": self._filter("2", "band1_"), "band1_cents": 0.0}
        if "cutoff" in region.plain or region.get("fil_type") == "pink":
            params["cutoff_cents"] = hz_to_cents(self._filter("", ""))
        else:
            params["cutoff_cents"] = 1e6  # there is no filter, whatever would move it

    def _filter(self, number: str, prefix: str) -> float:
        """Returns its frequency."""
        kind, stages = FILTERS[self._region.get(f"fil{number}_type", "lpf_2p")]
        resonance_db = self._region.get(f"resonance{number}", 0) + _Q_OF_ONE_DB
        self.params |= {
            f"{prefix}filter": kind,
            f"{prefix}stages": stages,
            f"{prefix}resonance_db": resonance_db,
        }
        return _PINK_HZ if kind == Filter.PINK else float(self._region.plain[f"cutoff{number}"])

    def _set_flex(self) -> None:
        opcodes, params = self._region.opcodes, self.params
        for slot, key in enumerate(self._slots["flex"], 1):
            if isinstance(key, int) and (flex := f"flex{slot}_") + "points" in PARAMS:
                named = (
                    n.numbers[1] + 1
                    for n in opcodes
                    if n.base in ("egN_timeN", "egN_levelN") and n.numbers[0] == key
                )
                points = max((n for n in named if f"{flex}point{n}_level" in PARAMS), default=0)
                sustain = int(min(max(opcodes.get(Name("egN_sustain", (key,)), 0), 0), points))
                params |= {flex + "points": points, flex + "sustain": sustain}
                if opcodes.get(Name("egN_ampeg", (key,))):  # the usual envelope only waits for its end
                    after = range(sustain + 2, points + 1)
                    params["amp_release_s"] = sum(params.get(f"{flex}point{n}_time_s", 0) for n in after)
                    params["release_shape"] = 99

    def _source(self, number: int, curve_index: float | None, scale: float = 1) -> Source:
        usual = _OWN_CURVES.get(number, LINEAR)
        shape = usual if curve_index is None else self._curves.get(int(curve_index), usual)
        return Source(control_of(number), shape if scale == 1 else _scaled(shape, scale))

    def _standard(self, taken: Collection[int]) -> Iterator[Modulator]:
        """General MIDI's mixer works as usual, but for the controllers that the library has taken."""
        for name in ("volume", "pan", "balance", "expression", "reverb", "chorus", "key tuning", "master"):
            if STANDARD[name].sources[0].control not in taken:
                yield STANDARD[name]
        region, has_rpns = self._region, not any(number in taken for number in (6, 38))
        if has_rpns:
            yield STANDARD["tuning"]
        if "bend_up" in region.plain or "bend_down" in region.plain or not has_rpns:
            yield Modulator(
                "tune_cents", 1, (_bend(region.get("bend_up", 200), region.get("bend_down", -200)),)
            )
        else:
            yield STANDARD["bend"]

    def _velocity(self) -> Iterator[Modulator]:
        """With tracking t and a velocity curve c, the gain is 1 - t (1 - c); for negative t, -t (1 - c)."""
        region = self._region
        if region.trigger == "control":
            return
        points = tuple(region.numbered("amp_velcurve_N").items())
        shape, tracking = (
            curve_through(points) if points else CURVES[4],
            region.get("amp_veltrack", 100) / 100,
        )
        loss, whole = Source(Control.VELOCITY, _inverted(shape)), self.params.get("amplitude", 1)
        if tracking < 0:
            yield Modulator("amplitude", -tracking, (loss,), Mode.MULTIPLY)
            return
        yield Modulator("amplitude", -whole * tracking, (loss,))
        for number, amount in region.numbered("amp_veltrack_onccN").items():
            source = self._source(number, region.numbered("amp_veltrack_curveccN").get(number))
            yield Modulator("amplitude", -whole * amount / 100, (loss, source), live=False)

    def _crossfades(self) -> Iterator[Modulator]:
        region = self._region
        for way, edge in (("in", 0), ("out", 127)):
            lows, highs = region.numbered(f"xf{way}_loccN"), region.numbered(f"xf{way}_hiccN")
            ends = {
                ("cc", control_of(n)): (lows.get(n, edge), highs.get(n, edge))
                for n in sorted({*lows, *highs})
            }
            for of, control in (("key", Control.KEY), ("vel", Control.VELOCITY)):
                ends[of, control] = (region.get(f"xf{way}_lo{of}", edge), region.get(f"xf{way}_hi{of}", edge))
            for (of, number), (low, high) in ends.items():
                if (low, high) != (edge, edge):
                    shape = _fade(way, low, high, region.get(f"xf_{of}curve", "power"))
                    yield Modulator("amplitude", 1, (Source(number, shape),), Mode.MULTIPLY)

    def _tracking(self) -> Iterator[Modulator]:
        for prefix, target in (("amp", "volume"), ("fil", "cutoff"), ("fil2", "cutoff2"), ("pan", "pan")):
            amount = self._region.get(f"{prefix}_keytrack")
            if amount and (param := self._param(TARGETS[target].param, ())):
                source = _keys_from(self._region.get(f"{prefix}_keycenter", 60))
                yield Modulator(param, amount * TARGETS[target].scale, (source,))


@cache
def _keys_from(centre: float) -> Source:
    return Source(Control.KEY, tuple(key - centre for key in range(129)))


@cache
def _scaled(shape: Curve, scale: float) -> Curve:
    return tuple(scale * value for value in shape)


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
