"""Converting SoundFont generators and modulators (section 8) into a voice's parameters and modulators."""

import math
from collections.abc import Collection, Mapping
from functools import cache, lru_cache
from typing import NamedTuple

from sampler.bank.params import (
    ABOVE_CENTRE,
    BIPOLAR,
    GM_MODULATORS,
    SOUND_CONTROLLERS,
    Modulator,
    ModulatorMode,
    ModulatorSource,
    concave,
    make_curve,
)
from sampler.bank.soundfont.spec import Generator
from sampler.errors import SamplerError
from sampler.midi import Control, key_to_hz

# These generators are valid only in an instrument's zones, and are ignored in a preset's (section 8.5).
NOT_IN_PRESETS = {
    Generator.START_ADDRS_OFFSET,
    Generator.END_ADDRS_OFFSET,
    Generator.STARTLOOP_ADDRS_OFFSET,
    Generator.ENDLOOP_ADDRS_OFFSET,
    Generator.START_ADDRS_COARSE_OFFSET,
    Generator.END_ADDRS_COARSE_OFFSET,
    Generator.STARTLOOP_ADDRS_COARSE_OFFSET,
    Generator.KEYNUM,
    Generator.VELOCITY,
    Generator.ENDLOOP_ADDRS_COARSE_OFFSET,
    Generator.SAMPLE_MODES,
    Generator.EXCLUSIVE_CLASS,
    Generator.OVERRIDING_ROOT_KEY,
}
_NO_LIMIT = 32767  # the largest amount that a generator can hold


class _GeneratorRule(NamedTuple):
    """How one SoundFont generator maps to a voice parameter, with its default and its range.

    An amount v adds v * scale to the parameter. If `unit` is not 0, the amount is logarithmic, and the
    parameter is unit * 2 ** (v * scale).
    """

    param: str
    scale: float = 1.0
    default: int = 0
    low: int = -32768
    high: int = _NO_LIMIT
    unit: float = 0.0
    weight: float = 1  # scales an amount that a zone sets, but not one that a modulator adds

    @property
    def mode(self) -> ModulatorMode:
        """The way in which a modulator of this generator acts on the voice parameter."""
        return ModulatorMode.DOUBLE if self.unit else ModulatorMode.ADD

    @property
    def limits(self) -> tuple[Modulator, ...]:
        """The modulators that clamp the parameter to the generator's range, after all others have acted.

        The tuning has none, because several generators add up in it.
        """
        if self.high == _NO_LIMIT or self.param == "tune_cents":
            return ()
        ends = (self.low, self.high)
        values = [self.unit * 2 ** (end * self.scale) if self.unit else end * self.scale for end in ends]
        # The modulation envelope's sustain is written as a decrease from 1.
        low, high = sorted(value + (self.param == "env1_sustain") for value in values)
        return Modulator(self.param, low, (), ModulatorMode.AT_LEAST), Modulator(
            self.param, high, (), ModulatorMode.AT_MOST
        )


def _time_rule(param: str, high: int = 8000, low: int = -12000) -> _GeneratorRule:
    """Return the rule for a generator in timecents, of which 0 is one second and 1200 is a doubling."""
    return _GeneratorRule(param, 1 / 1200, -12000, low, high, unit=1.0)


# The units, defaults and ranges are from section 8.1.3, except where a comment says otherwise.
# A rule without `low` and `high` leaves its value unclamped here.
_RULES: dict[int, _GeneratorRule] = {
    Generator.START_ADDRS_OFFSET: _GeneratorRule("start"),
    Generator.END_ADDRS_OFFSET: _GeneratorRule("end"),
    Generator.STARTLOOP_ADDRS_OFFSET: _GeneratorRule("loop_start"),
    Generator.ENDLOOP_ADDRS_OFFSET: _GeneratorRule("loop_end"),
    Generator.START_ADDRS_COARSE_OFFSET: _GeneratorRule("start", 32768),
    Generator.MOD_LFO_TO_PITCH: _GeneratorRule("lfo2_pitch_cents", low=-12000, high=12000),
    Generator.VIB_LFO_TO_PITCH: _GeneratorRule("lfo1_pitch_cents", low=-12000, high=12000),
    Generator.MOD_ENV_TO_PITCH: _GeneratorRule("env1_pitch_cents", low=-12000, high=12000),
    Generator.INITIAL_FILTER_FC: _GeneratorRule("cutoff_cents", default=13500, low=1500, high=13500),
    Generator.INITIAL_FILTER_Q: _GeneratorRule("resonance_db", 0.1),
    Generator.MOD_LFO_TO_FILTER_FC: _GeneratorRule("lfo2_cutoff_cents", low=-12000, high=12000),
    Generator.MOD_ENV_TO_FILTER_FC: _GeneratorRule("env1_cutoff_cents", low=-12000, high=12000),
    Generator.END_ADDRS_COARSE_OFFSET: _GeneratorRule("end", 32768),
    Generator.MOD_LFO_TO_VOLUME: _GeneratorRule("lfo2_gain_db", 0.1, low=-960, high=960),
    Generator.CHORUS_EFFECTS_SEND: _GeneratorRule("chorus", 0.001),
    Generator.REVERB_EFFECTS_SEND: _GeneratorRule("reverb", 0.001),
    Generator.PAN: _GeneratorRule("pan", 0.002),
    Generator.DELAY_MOD_LFO: _time_rule("lfo2_delay_s", 5000),
    Generator.FREQ_MOD_LFO: _GeneratorRule("lfo2_hz", 1 / 1200, low=-16000, high=4500, unit=key_to_hz(0)),
    Generator.DELAY_VIB_LFO: _time_rule("lfo1_delay_s", 5000),
    Generator.FREQ_VIB_LFO: _GeneratorRule("lfo1_hz", 1 / 1200, low=-16000, high=4500, unit=key_to_hz(0)),
    Generator.DELAY_MOD_ENV: _time_rule("env1_delay_s", 5000),
    Generator.ATTACK_MOD_ENV: _time_rule("env1_attack_s"),
    Generator.HOLD_MOD_ENV: _time_rule("env1_hold_s", 5000),
    Generator.DECAY_MOD_ENV: _time_rule("env1_decay_s"),
    Generator.SUSTAIN_MOD_ENV: _GeneratorRule("env1_sustain", -0.001, low=0, high=1000),
    Generator.RELEASE_MOD_ENV: _time_rule("env1_release_s"),
    Generator.DELAY_VOL_ENV: _time_rule("amp_delay_s", 5000),
    Generator.ATTACK_VOL_ENV: _time_rule("amp_attack_s"),
    Generator.HOLD_VOL_ENV: _time_rule("amp_hold_s", 5000),
    Generator.DECAY_VOL_ENV: _time_rule("amp_decay_s"),
    Generator.SUSTAIN_VOL_ENV: _GeneratorRule(
        "amp_sustain", -1 / (200 * math.log10(2)), low=0, high=1440, unit=1.0
    ),
    # A release shorter than this, which is 16 ms, would click.
    Generator.RELEASE_VOL_ENV: _time_rule("amp_release_s", low=-7200),
    Generator.STARTLOOP_ADDRS_COARSE_OFFSET: _GeneratorRule("loop_start", 32768),
    Generator.KEYNUM: _GeneratorRule("fixed_key", default=-1, low=-1, high=127),
    Generator.VELOCITY: _GeneratorRule("fixed_velocity", default=-1, low=-1, high=127),
    # Sound Blaster cards attenuate by 0.4 dB for each dB in the file, and fonts are made for that.
    Generator.INITIAL_ATTENUATION: _GeneratorRule("attenuation_db", 0.1, weight=0.4),
    Generator.ENDLOOP_ADDRS_COARSE_OFFSET: _GeneratorRule("loop_end", 32768),
    Generator.COARSE_TUNE: _GeneratorRule("tune_cents", 100, low=-120, high=120),
    Generator.FINE_TUNE: _GeneratorRule("tune_cents"),
    Generator.SCALE_TUNING: _GeneratorRule("key_cents", default=100, low=0, high=1200),
    Generator.INITIAL_PITCH: _GeneratorRule("tune_cents"),
}
DEFAULTS = {int(number): rule.default for number, rule in _RULES.items()}
# These generators lengthen an envelope stage by their amount, in timecents, for each key below middle C.
KEY_SCALING: dict[int, str] = {
    Generator.KEYNUM_TO_MOD_ENV_HOLD: "env1_hold_s",
    Generator.KEYNUM_TO_MOD_ENV_DECAY: "env1_decay_s",
    Generator.KEYNUM_TO_VOL_ENV_HOLD: "amp_hold_s",
    Generator.KEYNUM_TO_VOL_ENV_DECAY: "amp_decay_s",
}
_BELOW_MIDDLE_C = ModulatorSource(Control.KEY, tuple(60.0 - key for key in range(129)))

ModulatorId = tuple[int, int, int, int]
"""A modulator's source, destination, amount source and transform. It replaces one with the same four."""

# The default modulators (section 8.4), each with its name in `GM_MODULATORS` and its amount. The one from
# velocity to cutoff is left out, as in FluidSynth: versions 2.01 and 2.04 disagree on it, and fonts are made
# not to rely on it.
_DEFAULT_MODULATORS: dict[ModulatorId, tuple[str, int]] = {
    (0x0502, Generator.INITIAL_ATTENUATION, 0, 0): ("velocity", 960),
    (0x000D, Generator.VIB_LFO_TO_PITCH, 0, 0): ("pressure", 50),
    (0x0081, Generator.VIB_LFO_TO_PITCH, 0, 0): ("wheel", 50),
    (0x0587, Generator.INITIAL_ATTENUATION, 0, 0): ("volume", 960),
    # The specification prints 1000, which would use only half of the controller's travel.
    (0x028A, Generator.PAN, 0, 0): ("pan", 500),
    (0x058B, Generator.INITIAL_ATTENUATION, 0, 0): ("expression", 960),
    (0x00DB, Generator.REVERB_EFFECTS_SEND, 0, 0): ("reverb", 200),
    (0x00DD, Generator.CHORUS_EFFECTS_SEND, 0, 0): ("chorus", 200),
    (0x020E, Generator.FINE_TUNE, 0x0010, 0): ("bend", 12700),
}
DEFAULT_AMOUNTS = {identity: amount for identity, (_, amount) in _DEFAULT_MODULATORS.items()}

# A SoundFont NRPN adds to a generator (section 9.6). Its data has only 14 bits, so each step counts two or
# four times where the generator's range needs that.
_NRPN_STEPS: dict[int, int] = {
    **dict.fromkeys((Generator.FREQ_MOD_LFO, Generator.FREQ_VIB_LFO), 4),
    **dict.fromkeys(
        (
            Generator.MOD_LFO_TO_PITCH,
            Generator.VIB_LFO_TO_PITCH,
            Generator.MOD_ENV_TO_PITCH,
            Generator.INITIAL_FILTER_FC,
            Generator.MOD_LFO_TO_FILTER_FC,
            Generator.MOD_ENV_TO_FILTER_FC,
            Generator.DELAY_MOD_LFO,
            Generator.DELAY_VIB_LFO,
            Generator.DELAY_MOD_ENV,
            Generator.ATTACK_MOD_ENV,
            Generator.HOLD_MOD_ENV,
            Generator.DECAY_MOD_ENV,
            Generator.RELEASE_MOD_ENV,
            Generator.DELAY_VOL_ENV,
            Generator.ATTACK_VOL_ENV,
            Generator.HOLD_VOL_ENV,
            Generator.DECAY_VOL_ENV,
            Generator.RELEASE_VOL_ENV,
        ),
        2,
    ),
}
_NRPN_MODULATORS = tuple(
    Modulator(
        rule.param,
        rule.scale * _NRPN_STEPS.get(number, 1),
        (ModulatorSource(Control.GENERATOR + number),),
        rule.mode,
    )
    for number, rule in _RULES.items()
    if number not in NOT_IN_PRESETS and number != Generator.INITIAL_PITCH
)
# Every zone has these, and a font cannot replace them.
_FIXED_MODULATORS = (*(GM_MODULATORS[name] for name in ("tuning", "key tuning", "master")), *_NRPN_MODULATORS)
# A zone has each of these unless the font has its own use for the controller.
_OPTIONAL_MODULATORS = (
    GM_MODULATORS["balance"],
    *SOUND_CONTROLLERS,
    # A font's level drops by half of its resonance. This gives that back for the 12 dB that CC71 can add.
    Modulator("gain_db", 6, (ModulatorSource(Control.RESONANCE, ABOVE_CENTRE),)),
)

# A modulator's source is 16 bits (section 8.2): an index in the low 7, three flags, and then a curve type.
_INDEX_MASK = 0x7F
_IS_MIDI_CC = 0x80
_IS_FALLING = 0x100
_IS_BIPOLAR = 0x200
_CURVE_SHIFT = 10
_LINKED_SOURCE = 127  # the source is another modulator's output
_LINKED_DESTINATION = 0x8000  # the destination is another modulator's input
_ABSOLUTE_VALUE = 2  # a transform (section 8.3)
# What the index means in a source that is not a MIDI controller.
_GENERAL_CONTROLLERS = {
    2: Control.VELOCITY,
    3: Control.KEY,
    10: Control.KEY_PRESSURE,
    13: Control.PRESSURE,
    14: Control.BEND,
    16: Control.BEND_RANGE,
}
# The curve types are linear, concave, convex and switch.
_CURVE_TYPES = (lambda x: x, concave, lambda x: 1 - concave(1 - x), lambda x: float(x >= 0.5))
# The rules for the generators that a file may set. The keys are plain integers, which are quicker to look up.
_SETTABLE = {int(number): rule for number, rule in _RULES.items() if number != Generator.INITIAL_PITCH}


def to_params(generators: Mapping[int, int], modulated: Collection[int]) -> dict[str, float]:
    """Convert a zone's generator amounts into voice parameters.

    Sample positions come out as offsets from those in the sample's header. The generators in `modulated`
    are not clamped here but later, once their modulators have been added (section 9.5).
    """
    params = dict(_default_params())
    for number, amount in generators.items():
        if rule := _SETTABLE.get(number):
            value = amount if number in modulated and rule.limits else min(max(amount, rule.low), rule.high)
            change = (value - rule.default) * rule.scale * rule.weight
            params[rule.param] = params[rule.param] * 2**change if rule.unit else params[rule.param] + change
    if params["amp_delay_s"] < 0.001:  # the shortest delay that a font can write means no delay
        params["amp_delay_s"] = 0.0
    return params


@cache
def _default_params() -> dict[str, float]:
    """Return the voice parameters of a zone that sets no generators. The caller must not change them."""
    params = {
        rule.param: rule.unit * 2 ** (rule.default * rule.scale) if rule.unit else rule.default
        for rule in _RULES.values()
    }
    # The specification makes the modulation envelope's attack convex, and lowers the level by half of the
    # resonance.
    return params | {"env1_sustain": 1.0, "env1_convex": 1.0, "resonance_loss": 0.5}


@lru_cache(maxsize=4096)
def make_modulators(
    amounts: tuple[tuple[ModulatorId, int], ...], key_scaling: tuple[int, ...]
) -> tuple[tuple[Modulator, ...], tuple[str, ...]]:
    """Return all the voice modulators of a zone, and a message for each one that was skipped.

    `amounts` pairs each of the zone's modulators with its amount. `key_scaling` holds the amounts of the
    `KEY_SCALING` generators, which become modulators too.
    """
    modulators, problems = list(_FIXED_MODULATORS), []
    for param, amount in zip(KEY_SCALING.values(), key_scaling, strict=True):
        modulators += (
            [Modulator(param, amount / 1200, (_BELOW_MIDDLE_C,), ModulatorMode.DOUBLE)] if amount else []
        )
    for identity, amount in amounts:
        try:
            modulators += _convert_modulator(identity, amount) if amount else ()
        except SamplerError as error:
            problems.append(str(error))
    # CC72 and CC74 can take the release and the cutoff of any zone out of range.
    modulated = {destination for (_, destination, *_), _ in amounts}
    modulated |= {Generator.RELEASE_VOL_ENV, Generator.INITIAL_FILTER_FC}
    for number in modulated & _RULES.keys():
        modulators += _RULES[number].limits
    taken = {source.control for modulator in modulators for source in modulator.sources}
    modulators += (m for m in _OPTIONAL_MODULATORS if m.sources[0].control not in taken)
    return tuple(modulators), tuple(problems)


def _convert_modulator(identity: ModulatorId, amount: int) -> tuple[Modulator, ...]:
    """Convert one SoundFont modulator into a voice's, or raise SamplerError if it is not supported."""
    if identity in _DEFAULT_MODULATORS:
        name, default_amount = _DEFAULT_MODULATORS[identity]
        return (GM_MODULATORS[name]._replace(amount=GM_MODULATORS[name].amount * amount / default_amount),)
    source, destination, amount_source, transform = identity
    if destination & _LINKED_DESTINATION or source & 0xFF == _LINKED_SOURCE:
        raise SamplerError("linked modulators are not supported")
    absolute = transform == _ABSOLUTE_VALUE
    # A source whose low byte is 0 means "no controller", and counts as a factor of 1.
    sources = tuple(_decode_source(bits, absolute) for bits in (source, amount_source) if bits & 0xFF)
    amount = abs(amount) if absolute else amount
    if destination in KEY_SCALING and len(sources) < 2:
        return (
            Modulator(
                KEY_SCALING[destination], amount / 1200, (*sources, _BELOW_MIDDLE_C), ModulatorMode.DOUBLE
            ),
        )
    if (rule := _RULES.get(destination)) is None:
        raise SamplerError(f"generator {destination} cannot be modulated")
    return (Modulator(rule.param, amount * rule.scale, sources, rule.mode),)


@cache
def _decode_source(bits: int, absolute: bool) -> ModulatorSource:
    """Decode the 16 bits of a modulator's source into a control and its curve."""
    index, curve_type = bits & _INDEX_MASK, bits >> _CURVE_SHIFT
    control = index if bits & _IS_MIDI_CC else _GENERAL_CONTROLLERS.get(index)
    if control is None or curve_type >= len(_CURVE_TYPES):
        raise SamplerError(f"{bits:#06x} is not a modulator source")
    shape, falling, bipolar = _CURVE_TYPES[curve_type], bits & _IS_FALLING, bits & _IS_BIPOLAR
    if not bipolar:
        return ModulatorSource(control, make_curve(lambda x: shape(1 - x if falling else x)))
    positions = [-x if falling else x for x in BIPOLAR]
    values = [math.copysign(1 if shape is _CURVE_TYPES[3] else shape(abs(x)), x) for x in positions]
    return ModulatorSource(control, tuple(map(abs, values) if absolute else values))
