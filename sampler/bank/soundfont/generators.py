"""SoundFont generators and modulators (specification 2.04, section 8) as voice parameters."""

import math
from collections.abc import Collection, Mapping
from functools import cache, lru_cache
from typing import NamedTuple

from sampler.bank.params import (
    ABOVE,
    BIPOLAR,
    SOUND_CONTROLLERS,
    STANDARD,
    Mode,
    Modulator,
    Source,
    concave,
    make_curve,
)
from sampler.errors import SamplerError
from sampler.midi import Control, key_to_hz

INSTRUMENT, KEYS, VELOCITIES, SAMPLE, SAMPLE_MODE, EXCLUSIVE_CLASS, ROOT = 41, 43, 44, 53, 54, 57, 58
_RELEASE, _ATTENUATION, _PITCH = 38, 48, 59
NOT_IN_PRESETS = {0, 1, 2, 3, 4, 12, 45, 46, 47, 50, SAMPLE_MODE, EXCLUSIVE_CLASS, ROOT}


class _Generator(NamedTuple):
    """A value v adds v * scale to the parameter or, with a `unit`, makes it unit * 2 ** (v * scale)."""

    param: str
    scale: float = 1.0
    default: int = 0
    low: int = -32768
    high: int = 32767
    unit: float = 0.0

    @property
    def mode(self) -> Mode:
        return Mode.DOUBLE if self.unit else Mode.ADD

    @property
    def limits(self) -> tuple[Modulator, ...]:
        """What keeps the parameter in its range after the modulators. Tunings add up without one."""
        if self.high == 32767 or self.param == "tune_cents":
            return ()
        ends = (self.low, self.high)
        values = [self.unit * 2 ** (end * self.scale) if self.unit else end * self.scale for end in ends]
        low, high = sorted(value + (self.param == "env1_sustain") for value in values)
        return Modulator(self.param, low, (), Mode.AT_LEAST), Modulator(self.param, high, (), Mode.AT_MOST)


def _time(param: str, high: int = 8000, low: int = -12000) -> _Generator:
    return _Generator(param, 1 / 1200, -12000, low, high, unit=1.0)


_GENERATORS = {
    0: _Generator("start"),
    1: _Generator("end"),
    2: _Generator("loop_start"),
    3: _Generator("loop_end"),
    4: _Generator("start", 32768),
    5: _Generator("lfo2_pitch_cents", low=-12000, high=12000),
    6: _Generator("lfo1_pitch_cents", low=-12000, high=12000),
    7: _Generator("env1_pitch_cents", low=-12000, high=12000),
    8: _Generator("cutoff_cents", default=13500),
    9: _Generator("resonance_db", 0.1),
    10: _Generator("lfo2_cutoff_cents", low=-12000, high=12000),
    11: _Generator("env1_cutoff_cents", low=-12000, high=12000),
    12: _Generator("end", 32768),
    13: _Generator("lfo2_gain_db", 0.1, low=-960, high=960),
    15: _Generator("chorus", 0.001),
    16: _Generator("reverb", 0.001),
    17: _Generator("pan", 0.002),
    21: _time("lfo2_delay_s", 5000),
    22: _Generator("lfo2_hz", 1 / 1200, low=-16000, high=4500, unit=key_to_hz(0)),
    23: _time("lfo1_delay_s", 5000),
    24: _Generator("lfo1_hz", 1 / 1200, low=-16000, high=4500, unit=key_to_hz(0)),
    25: _time("env1_delay_s", 5000),
    26: _time("env1_attack_s"),
    27: _time("env1_hold_s", 5000),
    28: _time("env1_decay_s"),
    29: _Generator("env1_sustain", -0.001, low=0, high=1000),
    30: _time("env1_release_s"),
    33: _time("amp_delay_s", 5000),
    34: _time("amp_attack_s"),
    35: _time("amp_hold_s", 5000),
    36: _time("amp_decay_s"),
    37: _Generator("amp_sustain", -1 / (200 * math.log10(2)), low=0, high=1440, unit=1.0),
    _RELEASE: _time("amp_release_s", low=-7200),  # a shorter release would click
    45: _Generator("loop_start", 32768),
    46: _Generator("fixed_key", default=-1, low=-1, high=127),
    47: _Generator("fixed_velocity", default=-1, low=-1, high=127),
    _ATTENUATION: _Generator("attenuation_db", 0.1),
    50: _Generator("loop_end", 32768),
    51: _Generator("tune_cents", 100, low=-120, high=120),
    52: _Generator("tune_cents"),
    56: _Generator("key_cents", default=100, low=0, high=1200),
    _PITCH: _Generator("tune_cents"),  # no file may set it, but modulators aim at it
}
DEFAULTS = {number: generator.default for number, generator in _GENERATORS.items()}
BY_KEY = {31: "env1_hold_s", 32: "env1_decay_s", 39: "amp_hold_s", 40: "amp_decay_s"}
_BELOW_MIDDLE_C = Source(Control.KEY, tuple(60.0 - key for key in range(129)))

Identity = tuple[int, int, int, int]
"""A modulator's source, destination, amount source and transform. One replaces another that has the same."""

# The default modulators with their amounts. That of velocity to cutoff is left out, as in FluidSynth:
# versions 2.01 and 2.04 disagree on it, and fonts are made not to rely on it.
_DEFAULT_MODULATORS: dict[Identity, tuple[str, int]] = {
    (0x0502, 48, 0, 0): ("velocity", 960),
    (0x000D, 6, 0, 0): ("pressure", 50),
    (0x0081, 6, 0, 0): ("wheel", 50),
    (0x0587, 48, 0, 0): ("volume", 960),
    (0x028A, 17, 0, 0): ("pan", 500),  # the specification prints 1000, which would use only half the travel
    (0x058B, 48, 0, 0): ("expression", 960),
    (0x00DB, 16, 0, 0): ("reverb", 200),
    (0x00DD, 15, 0, 0): ("chorus", 200),
    (0x020E, 52, 0x0010, 0): ("bend", 12700),
}
_NRPN_STEPS = {22: 4, 24: 4} | dict.fromkeys(
    (5, 6, 7, 8, 10, 11, 21, 23, 25, 26, 27, 28, 30, 33, 34, 35, 36, 38), 2
)
DEFAULT_AMOUNTS = {identity: amount for identity, (_, amount) in _DEFAULT_MODULATORS.items()}
_ALWAYS = (
    *(STANDARD[name] for name in ("tuning", "key tuning", "master")),
    *(  # an NRPN's data has 14 bits, so it counts double or fourfold where a generator's range needs that
        Modulator(
            g.param, g.scale * _NRPN_STEPS.get(number, 1), (Source(Control.GENERATOR + number),), g.mode
        )
        for number, g in _GENERATORS.items()
        if number not in NOT_IN_PRESETS | {_PITCH}
    ),
)
# The same share of the resonance that a font takes off the level is given back.
_EDITS = (
    STANDARD["balance"],
    *SOUND_CONTROLLERS,
    Modulator("gain_db", 6, (Source(Control.RESONANCE, ABOVE),)),
)
_SOURCES = {
    2: Control.VELOCITY,
    3: Control.KEY,
    10: Control.KEY_PRESSURE,
    13: Control.PRESSURE,
    14: Control.BEND,
    16: Control.BEND_RANGE,
}
_SHAPES = (lambda x: x, concave, lambda x: 1 - concave(1 - x), lambda x: float(x >= 0.5))


def to_params(generators: Mapping[int, int], modulated: Collection[int]) -> dict[str, float]:
    """Sample positions come out as offsets from those in the sample's header.

    The `modulated` generators are limited later, once their modulators have been added (section 9.5).
    """
    params = dict(_default_params())
    for number, amount in generators.items():
        if (g := _GENERATORS.get(number)) and number != _PITCH:
            value = amount if number in modulated and g.limits else min(max(amount, g.low), g.high)
            # Sound Blaster cards attenuate by 0.4 dB for each dB in the file, and fonts are made for that.
            change = (value - g.default) * g.scale * (0.4 if number == _ATTENUATION else 1)
            params[g.param] = params[g.param] * 2**change if g.unit else params[g.param] + change
    if params["amp_delay_s"] < 0.001:  # the shortest delay stands for none
        params["amp_delay_s"] = 0.0
    return params


@cache
def _default_params() -> dict[str, float]:
    params = {
        g.param: g.unit * 2 ** (g.default * g.scale) if g.unit else g.default for g in _GENERATORS.values()
    }
    return params | {"env1_sustain": 1.0, "env1_convex": 1.0, "resonance_loss": 0.5}


@lru_cache(maxsize=4096)
def all_modulators(
    amounts: tuple[tuple[Identity, int], ...], by_key: tuple[int, ...]
) -> tuple[tuple[Modulator, ...], tuple[str, ...]]:
    """A zone's modulators, with those that the `BY_KEY` generators stand for; and why any were skipped."""
    modulators, problems = list(_ALWAYS), []
    for param, amount in zip(BY_KEY.values(), by_key, strict=True):
        modulators += [Modulator(param, amount / 1200, (_BELOW_MIDDLE_C,), Mode.DOUBLE)] if amount else []
    for identity, amount in amounts:
        try:
            modulators += _to_modulators(identity, amount) if amount else ()
        except SamplerError as error:
            problems.append(str(error))
    for number in {_RELEASE, *(destination for (_, destination, *_), _ in amounts)} & _GENERATORS.keys():
        modulators += _GENERATORS[number].limits
    taken = {source.control for modulator in modulators for source in modulator.sources}
    return (*modulators, *(m for m in _EDITS if m.sources[0].control not in taken)), tuple(problems)


def _to_modulators(identity: Identity, amount: int) -> tuple[Modulator, ...]:
    if identity in _DEFAULT_MODULATORS:
        name, usual = _DEFAULT_MODULATORS[identity]
        return (STANDARD[name]._replace(amount=STANDARD[name].amount * amount / usual),)
    first, destination, second, transform = identity
    if destination & 0x8000 or first & 0xFF == 127:
        raise SamplerError("linked modulators are not supported")
    absolute = transform == 2
    sources = tuple(_source(bits, absolute) for bits in (first, second) if bits & 0xFF)  # none counts as 1
    amount = abs(amount) if absolute else amount
    if destination in BY_KEY and len(sources) < 2:
        return (Modulator(BY_KEY[destination], amount / 1200, (*sources, _BELOW_MIDDLE_C), Mode.DOUBLE),)
    if (g := _GENERATORS.get(destination)) is None:
        raise SamplerError(f"generator {destination} cannot be modulated")
    return (Modulator(g.param, amount * g.scale, sources, g.mode),)


@cache
def _source(bits: int, absolute: bool) -> Source:
    control = bits & 0x7F if bits & 0x80 else _SOURCES.get(bits & 0x7F)
    if control is None or bits >> 10 >= len(_SHAPES):
        raise SamplerError(f"{bits:#06x} is no modulator source")
    shape, falling, bipolar = _SHAPES[bits >> 10], bits & 0x100, bits & 0x200
    if not bipolar:
        return Source(control, make_curve(lambda x: shape(1 - x if falling else x)))
    sides = [-x if falling else x for x in BIPOLAR]
    values = [math.copysign(1 if shape is _SHAPES[3] else shape(abs(x)), x) for x in sides]
    return Source(control, tuple(map(abs, values) if absolute else values))
