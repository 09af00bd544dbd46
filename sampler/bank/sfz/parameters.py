"""Converting the opcodes that say how an SFZ region sounds into a voice's parameters and modulators."""

import math
from collections.abc import Collection, Iterator, Mapping
from functools import cache

import numpy as np

from sampler.bank.params import (
    BIPOLAR,
    GM_MODULATORS,
    LFO_COUNT,
    LINEAR,
    PARAM_INDEX,
    PARAMS,
    Modulator,
    ModulatorMode,
    ModulatorSource,
    hz_to_cents,
    make_curve,
)
from sampler.bank.sfz.opcodes import EQ_TYPES, FILTERS, OPCODES, TARGETS, OpcodeName
from sampler.bank.sfz.region import SfzRegion, control_for_sfz_cc
from sampler.dsp import Filter
from sampler.errors import Warn
from sampler.midi import Control

Curve = tuple[float, ...]
"""A modulator's output for each control value from 0 to 128."""

# The curves that SFZ predefines, by `curve_index`.
CURVES: dict[int, Curve] = {
    0: LINEAR,
    1: make_curve(lambda x: 2 * x - 1),
    2: make_curve(lambda x: 1 - x),
    3: make_curve(lambda x: 1 - 2 * x),
    4: make_curve(lambda x: x * x),
    5: make_curve(math.sqrt),
    6: make_curve(lambda x: math.sqrt(1 - x)),
}
# The extended controllers whose default curve is not linear. The bend (128) and one random number (136) are
# bipolar. The interval from the previous note (140 and 141) has no curve, since it counts semitones.
_DEFAULT_CC_CURVES: dict[int, Curve] = {128: BIPOLAR, 136: BIPOLAR, 140: (), 141: ()}
# An SFZ decay or release falls by a factor of e**9, or 78.2 dB, in its time, and a voice's falls by 96 dB.
_FALL_TIME_RATIO = 96 / 78.2
# The times that are scaled by that ratio, unless the region gives the stage a shape with this opcode.
_SHAPE_OPCODES = {
    "amp_decay_s": "ampeg_decay_shape",
    "amp_release_s": "ampeg_release_shape",
    "choke_s": "off_shape",
}
_FAST_OFF_S = 0.012  # the fade of a choked voice whose region has no `off_time`; a judgement
_Q_OF_ONE_DB = 3.01  # an SFZ resonance of 0 means a Q of 1, which is this resonance in a voice's filter
_EQ_HZ = (50.0, 500.0, 5000.0)  # SFZ's default frequencies for eq1, eq2 and eq3
_CLASSIC_LFOS = 3  # SFZ 1's pitchlfo, amplfo and fillfo take the first LFO slots
_PINK_HZ = 1000.0  # the pink filter falls from a 25th of this frequency on; a judgement
_NO_FILTER_CENTS = 1e6  # a cutoff so high that no modulator can bring the filter into use
_HOLDING_SHAPE = 99  # the envelope shape that holds its level longest before it moves
_DATA_ENTRY_CCS = (6, 38)  # RPNs, such as the bend range and the tuning, get their values from these


@cache
def curve_through(points: tuple[tuple[float, float], ...]) -> Curve:
    """Return the curve that joins `points`, each a control value and an output, with straight lines.

    Unless the points say otherwise, the curve is 0 at 0 and 1 at 127.
    """
    positions, values = np.array(sorted(dict([(0, 0), (127, 1), *points]).items())).T
    return tuple(np.interp(np.arange(129), positions, values).tolist())


class RegionParams:
    """The voice parameters (`params`) and the `modulators` of one SFZ region.

    A voice has a fixed number of slots for LFOs, flexible envelopes, routes and filter bands. The region's
    numbered ones take the free slots in the order in which they appear.
    """

    def __init__(
        self, region: SfzRegion, curves: Mapping[int, Curve], library_controllers: Collection[int], warn: Warn
    ) -> None:
        """Convert the opcodes of an SFZ `region` into voice parameters and modulators.

        `curves` holds the file's curves by their index. `library_controllers` are the controllers that the
        library has its own use for.
        """
        self._region, self._curves, self._warn = region, curves, warn
        # For each kind of slot, what occupies the slots so far, such as the N of `lfoN`.
        self._slots: dict[str, list[object]] = {
            "lfo": [None] * _CLASSIC_LFOS,
            "flex": [],
            "route": [],
            "band": [],
        }
        # SFZ's defaults, where they differ from a voice's.
        self.params: dict[str, float] = {"amp_release_s": 0.001, "env1_sustain": 0.0, "env2_sustain": 0.0}
        # An equaliser band gets a slot only if its gain is not 0, or is modulated.
        self._active_eq_bands = {
            n.numbers[0] for n in region.opcodes if n.base == "eqN_gain" and region.opcodes[n]
        }
        self._active_eq_bands |= {n.numbers[1] for n in region.opcodes if n.base.endswith("_eqNgain")}
        if "cutoff2" in region.plain or region.get("fil2_type") == "pink":
            self._slots["band"].append("fil2")
        controlled = list(self._apply_opcodes())
        self._set_filters()
        self._set_flex_envelopes()
        self.params.setdefault("choke_s", _FAST_OFF_S)
        self.params["polarity"] = -1 if region.get("phase") == "invert" else 1
        own = (
            *controlled,
            *self._velocity_modulators(),
            *self._crossfade_modulators(),
            *self._key_tracking_modulators(),
        )
        self.modulators = (*self._standard_modulators(library_controllers), *own)

    def _slot(self, kind: str, key: object) -> int:
        """Return the number, from 1, of the voice's LFO, envelope, route or filter band assigned to `key`.

        `kind` says which of those is meant. A new key is assigned the next free one.
        """
        if key not in self._slots[kind]:
            self._slots[kind].append(key)
        return self._slots[kind].index(key) + 1

    def _param_name(self, template: str, numbers: tuple[int, ...]) -> str:
        """Return the name of the voice parameter that an SFZ opcode sets, or "" if the opcode has no effect.

        The name is `template` with the opcode's `numbers` converted to the voice's own LFO, envelope or band.
        """
        if template.startswith("band1_") and "fil2" not in self._slots["band"]:
            return ""
        if template.startswith("eq"):
            slot = self._slot("band", numbers[0]) if numbers[0] in self._active_eq_bands else 0
            return f"band{slot}{template[4:]}" if slot else ""
        if template.startswith("flex"):
            return template.format(self._slot("flex", numbers[0]), numbers[1] + 1)
        return template.format(self._slot("lfo", numbers[0])) if "{" in template else template

    def _target(self, name: OpcodeName) -> str:
        """Return the voice parameter that an opcode sets, or "" if it has no effect or there is no slot for
        it.

        An opcode such as `lfo1_pitch` makes a route from an LFO or an envelope, and sets that route's
        depth.
        """
        source, _, effect = name.base.partition("N_")
        if effect not in (*TARGETS, "ampeg") or source == "eq":
            param = self._param_name(OPCODES[name.base].param, name.numbers)
        elif (
            param := self._param_name(OPCODES[name.base].param, name.numbers[1:])
        ) in PARAMS and source != "var":
            slot = self._slot("lfo" if source == "lfo" else "flex", name.numbers[0])
            source_index = slot - 1 + LFO_COUNT * (source == "eg")
            source_param = (
                f"lfo{source_index + 1}_hz"
                if source == "lfo"
                else f"flex{source_index + 1 - LFO_COUNT}_points"
            )
            route = (
                f"route{self._slot('route', (source_index, param))}" if source_param in PARAMS else "no route"
            )
            if f"{route}_depth" in PARAMS:
                self.params |= {f"{route}_source": source_index, f"{route}_target": PARAM_INDEX[param]}
            param = f"{route}_depth"
        if param and param not in PARAMS:
            self._warn(f"skipped {name.base}: a voice has no room for more LFOs, envelopes, points or bands")
        return param if param in PARAMS else ""

    def _apply_opcodes(self) -> Iterator[Modulator]:
        """Convert an SFZ region's numeric opcodes into voice parameters and modulators.

        Constant values are stored in `params`. A modulator is yielded for each opcode that depends on a MIDI
        controller or on an SFZ variable.
        """
        region, totals = self._region, dict[str, float]()
        for name, value in region.opcodes.items():
            if not OPCODES[name.base].param or name.suffix == "curvecc" or not (param := self._target(name)):
                continue
            amount = value * OPCODES[name.base].scale
            if param in _SHAPE_OPCODES and _SHAPE_OPCODES[param] not in region.plain:
                amount *= _FALL_TIME_RATIO
            if name.base.startswith("var"):
                yield from (
                    Modulator(param, amount, sources) for sources in self._variable_terms(name.numbers[0])
                )
            elif name.suffix:
                source = self._source(name.cc, region.opcodes.get(name._replace(suffix="curvecc")))
                live = not param.startswith("amp_") or bool(region.get("ampeg_dynamic"))
                yield Modulator(
                    param,
                    amount,
                    (source,),
                    ModulatorMode.MULTIPLY if param == "amplitude" else ModulatorMode.ADD,
                    live,
                )
            else:
                totals[param] = (
                    totals.get(param, 1) * amount if param == "amplitude" else totals.get(param, 0) + amount
                )
        self.params |= totals

    def _variable_terms(self, number: int) -> list[tuple[ModulatorSource, ...]]:
        """Return the terms that add up to the SFZ variable `number`. Each is a product of one or two
        sources.
        """
        opcodes = self._region.opcodes
        sources = tuple(
            self._source(name.numbers[1], opcodes.get(name._replace(base="varN_curveccN")), amount)
            for name, amount in opcodes.items()
            if name.base == "varN_onccN" and name.numbers[0] == number
        )
        if opcodes.get(OpcodeName("varN_mod", (number,))) != "mult":
            return [(source,) for source in sources]
        if len(sources) > 2:
            self._warn("a variable multiplies only its first two controllers")
        return [sources[:2]] if sources else []

    def _set_filters(self) -> None:
        """Convert an SFZ region's equaliser and filter opcodes into voice parameters in `params`."""
        region, params = self._region, self.params
        for slot, key in enumerate(self._slots["band"], 1):
            band = f"band{slot}_"
            if isinstance(key, int) and band + "hz" in PARAMS:
                params[band + "filter"] = EQ_TYPES[region.opcodes.get(OpcodeName("eqN_type", (key,)), "peak")]
                params.setdefault(band + "hz", _EQ_HZ[min(max(key, 1), len(_EQ_HZ)) - 1])
                params.setdefault(band + "octaves", 1.0)
        if "fil2" in self._slots["band"]:
            params |= {"band1_hz": self._set_filter("2", "band1_"), "band1_cents": 0.0}
        if "cutoff" in region.plain or region.get("fil_type") == "pink":
            params["cutoff_cents"] = hz_to_cents(self._set_filter("", ""))
        else:
            params["cutoff_cents"] = _NO_FILTER_CENTS

    def _set_filter(self, number: str, prefix: str) -> float:
        """Set one filter's type, stages and resonance in `params`, and return its cutoff in Hz.

        `number` is "" or "2", as in the opcodes' names, and `prefix` begins the names of the parameters.
        """
        kind, stages = FILTERS[self._region.get(f"fil{number}_type", "lpf_2p")]
        resonance_db = self._region.get(f"resonance{number}", 0) + _Q_OF_ONE_DB
        self.params |= {
            f"{prefix}filter": kind,
            f"{prefix}stages": stages,
            f"{prefix}resonance_db": resonance_db,
        }
        return _PINK_HZ if kind == Filter.PINK else float(self._region.plain[f"cutoff{number}"])

    def _set_flex_envelopes(self) -> None:
        """Store the number of points and the sustain point of each SFZ flex envelope in `params`."""
        opcodes, params = self._region.opcodes, self.params
        for slot, key in enumerate(self._slots["flex"], 1):
            if isinstance(key, int) and (flex := f"flex{slot}_") + "points" in PARAMS:
                point_numbers = (
                    n.numbers[1] + 1
                    for n in opcodes
                    if n.base in ("egN_timeN", "egN_levelN") and n.numbers[0] == key
                )
                points = max((n for n in point_numbers if f"{flex}point{n}_level" in PARAMS), default=0)
                sustain = int(min(max(opcodes.get(OpcodeName("egN_sustain", (key,)), 0), 0), points))
                params |= {flex + "points": points, flex + "sustain": sustain}
                if opcodes.get(OpcodeName("egN_ampeg", (key,))):
                    # This envelope sets the level, so the amplitude envelope only waits for it to end.
                    release_points = range(sustain + 2, points + 1)
                    params["amp_release_s"] = sum(
                        params.get(f"{flex}point{n}_time_s", 0) for n in release_points
                    )
                    params["release_shape"] = _HOLDING_SHAPE

    def _source(self, number: int, curve_index: float | None, scale: float = 1) -> ModulatorSource:
        """Return a modulator source for the SFZ controller `number`, with its curve multiplied by `scale`."""
        default = _DEFAULT_CC_CURVES.get(number, LINEAR)
        shape = default if curve_index is None else self._curves.get(int(curve_index), default)
        return ModulatorSource(control_for_sfz_cc(number), shape if scale == 1 else _scaled(shape, scale))

    def _standard_modulators(self, library_controllers: Collection[int]) -> Iterator[Modulator]:
        """Yield the General MIDI modulators, except for those whose controllers the library uses itself."""
        for name in ("volume", "pan", "balance", "expression", "reverb", "chorus", "key tuning", "master"):
            if GM_MODULATORS[name].sources[0].control not in library_controllers:
                yield GM_MODULATORS[name]
        region, has_rpns = self._region, not any(number in library_controllers for number in _DATA_ENTRY_CCS)
        if has_rpns:
            yield GM_MODULATORS["tuning"]
        if "bend_up" in region.plain or "bend_down" in region.plain or not has_rpns:
            yield Modulator(
                "tune_cents", 1, (_bend_source(region.get("bend_up", 200), region.get("bend_down", -200)),)
            )
        else:
            yield GM_MODULATORS["bend"]

    def _velocity_modulators(self) -> Iterator[Modulator]:
        """Yield the modulators through which the velocity sets the amplitude.

        With the tracking t and the velocity curve c, the gain is 1 - t (1 - c). For a negative t, the gain
        is -t (1 - c).
        """
        region = self._region
        if region.trigger == "control":
            return
        points = tuple(region.numbered("amp_velcurve_N").items())
        shape = curve_through(points) if points else CURVES[4]  # by default, the square of the velocity
        tracking = region.get("amp_veltrack", 100) / 100
        loss, amplitude = ModulatorSource(Control.VELOCITY, _inverted(shape)), self.params.get("amplitude", 1)
        if tracking < 0:
            yield Modulator("amplitude", -tracking, (loss,), ModulatorMode.MULTIPLY)
            return
        yield Modulator("amplitude", -amplitude * tracking, (loss,))
        for number, amount in region.numbered("amp_veltrack_onccN").items():
            source = self._source(number, region.numbered("amp_veltrack_curveccN").get(number))
            yield Modulator("amplitude", -amplitude * amount / 100, (loss, source), live=False)

    def _crossfade_modulators(self) -> Iterator[Modulator]:
        """Yield a modulator for each of the region's fades over keys, velocities or a controller."""
        region = self._region
        for direction, edge in (("in", 0), ("out", 127)):
            lows, highs = region.numbered(f"xf{direction}_loccN"), region.numbered(f"xf{direction}_hiccN")
            ends = {
                ("cc", control_for_sfz_cc(n)): (lows.get(n, edge), highs.get(n, edge))
                for n in sorted({*lows, *highs})
            }
            for axis, control in (("key", Control.KEY), ("vel", Control.VELOCITY)):
                ends[axis, control] = (
                    region.get(f"xf{direction}_lo{axis}", edge),
                    region.get(f"xf{direction}_hi{axis}", edge),
                )
            for (axis, number), (low, high) in ends.items():
                if (low, high) != (edge, edge):
                    shape = _crossfade_curve(direction, low, high, region.get(f"xf_{axis}curve", "power"))
                    yield Modulator("amplitude", 1, (ModulatorSource(number, shape),), ModulatorMode.MULTIPLY)

    def _key_tracking_modulators(self) -> Iterator[Modulator]:
        """Yield the modulators through which the key moves the volume, the two cutoffs and the pan."""
        for prefix, target in (("amp", "volume"), ("fil", "cutoff"), ("fil2", "cutoff2"), ("pan", "pan")):
            amount = self._region.get(f"{prefix}_keytrack")
            if amount and (param := self._param_name(TARGETS[target].param, ())):
                source = _key_distance_source(self._region.get(f"{prefix}_keycenter", 60))
                yield Modulator(param, amount * TARGETS[target].scale, (source,))


@cache
def _key_distance_source(centre: float) -> ModulatorSource:
    """Return a modulator source whose value is the note's distance in semitones above the key `centre`."""
    return ModulatorSource(Control.KEY, tuple(key - centre for key in range(129)))


@cache
def _scaled(shape: Curve, scale: float) -> Curve:
    return tuple(scale * value for value in shape)


@cache
def _inverted(shape: Curve) -> Curve:
    return tuple(1 - value for value in shape)


@cache
def _bend_source(up: float, down: float) -> ModulatorSource:
    """Return a modulator source for the pitch wheel that reaches `up` and `down` cents at its two ends."""
    return ModulatorSource(Control.BEND, tuple(x * up if x > 0 else -x * down for x in BIPOLAR))


@cache
def _crossfade_curve(direction: str, low: float, high: float, law: str) -> Curve:
    """Return the gain curve that fades "in" or "out" between the control values `low` and `high`.

    `law` is "power" for an equal-power fade, or "gain" for a linear one.
    """

    def position(value: int) -> float:
        if direction == "in":
            return 1 if value >= high else 0 if value <= low else (value - low) / (high - low)
        return 1 if value <= low else 0 if value >= high else (high - value) / (high - low)

    return tuple(position(min(value, 127)) ** (0.5 if law == "power" else 1) for value in range(129))
