"""The parameters of a voice, and the modulators through which a song changes them."""

import math
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import NamedTuple

from sampler.midi import Control, hz_to_key

SILENT_DB = 96.0
"""The attenuation that counts as silence, which is the range of 16-bit audio.

An envelope falls by this much in its decay time or its release time.
"""

OPEN_CENTS = 13500.0
"""The low-pass cutoff, in cents above key 0, at and above which the filter is bypassed.

It is about 20 kHz, the highest cutoff in the SoundFont specification.
"""

LINEAR_DB_SHAPE = -100.0
"""The special envelope shape that means a straight line in dB.

Other shapes are curves in amplitude: 0 is a straight line, more starts slowly, and less starts quickly.
"""


class Envelope(NamedTuple):
    """A delay, attack, hold, decay, sustain and release envelope, for the amplitude or for modulation."""

    delay_s: float = 0.0
    attack_s: float = 0.0
    hold_s: float = 0.0
    decay_s: float = 0.0
    sustain: float = 1.0  # a level, from 0 to 1
    release_s: float = 0.0
    # Only the modulation envelopes use these.
    convex: float = 0.0  # 1 gives the attack the SoundFont convex curve, and 0 a straight line
    pitch_cents: float = 0.0  # this and `cutoff_cents` are the envelope's effect at its peak
    cutoff_cents: float = 0.0


class EnvelopePoint(NamedTuple):
    """One breakpoint of a flexible envelope."""

    time_s: float = 0.0  # the time since the previous point
    level: float = 0.0
    shape: float = 0.0  # of the segment that leads here: 0 is straight, and more starts slowly


class FlexEnvelope(NamedTuple):
    """A flexible envelope, as in SFZ 2: up to eight breakpoints, of which one is the sustain point."""

    points: float = 0.0  # how many of the points are in use
    sustain: float = 0.0  # the index of the point at which the envelope waits for note-off
    point: tuple[EnvelopePoint, ...] = (EnvelopePoint(),) * 8


class Lfo(NamedTuple):
    """A low-frequency oscillator, with the depths to which it moves the pitch, the cutoff and the gain."""

    delay_s: float = 0.0
    fade_s: float = 0.0
    hz: float = 0.0
    wave: float = 0.0  # the waveform, by its SFZ number; 0 is a triangle
    phase: float = 0.0  # the starting phase, in cycles
    pitch_cents: float = 0.0
    cutoff_cents: float = 0.0
    gain_db: float = 0.0


class Route(NamedTuple):
    """A connection from an LFO or a flexible envelope to a parameter.

    The source adds to its target, except that it scales the amplitude.
    """

    source: float = -1.0  # an index into the LFOs followed by the flexible envelopes; -1 if unused
    target: float = 0.0  # the parameter's position in `PARAM_INDEX`
    depth: float = 0.0


class FilterBand(NamedTuple):
    """An extra filter besides a voice's main one: an equaliser band, or SFZ's second filter."""

    filter: float = -1.0  # a `dsp.Filter`, or -1 if the band is unused
    stages: float = 1.0
    hz: float = 0.0
    cents: float = 0.0  # moves the frequency away from `hz`
    resonance_db: float = 0.0
    octaves: float = 0.0  # the bandwidth; if it is 0, the resonance sets the bandwidth
    gain_db: float = 0.0


class Params(NamedTuple):
    """Every parameter of a voice, with the default that applies where a zone does not set it."""

    # When a controller changes one of these, the voice glides to the new value.
    gain_db: float = 0.0
    attenuation_db: float = 0.0  # never below 0
    amplitude: float = 1.0
    pan: float = 0.0  # from -1, left, to 1
    balance: float = 0.0  # from -1 to 1; moving it to one side turns the other side down
    width: float = 1.0  # of a stereo sample; 0 is mono, and -1 swaps the sides
    position: float = 0.0  # a second pan, after the width
    tune_cents: float = 0.0
    cutoff_cents: float = OPEN_CENTS
    resonance_db: float = 0.0
    filter_gain_db: float = 0.0  # of a shelf or a peak
    reverb: float = 0.0  # this and `chorus` are effect sends, from 0 to 1
    chorus: float = 0.0
    dynamic: float = 0.0  # the playing strength that sets the timbre, on the scale of a velocity
    vibrato: float = 1.0  # the share of the recorded vibrato that is kept
    added_vibrato_cents: float = 0.0  # the depth of a vibrato that only a recording without one is given
    lfo: tuple[Lfo, ...] = (Lfo(),) * 7
    route: tuple[Route, ...] = (Route(),) * 12
    band: tuple[FilterBand, ...] = (FilterBand(),) * 4
    env: tuple[Envelope, ...] = (Envelope(),) * 2
    # The amplitude envelope takes a new value at once, without a glide.
    amp: Envelope = Envelope()
    # These are fixed when the note begins. So are a few of those above: see `follows_controls`.
    flex: tuple[FlexEnvelope, ...] = (FlexEnvelope(),) * 3
    attack_shape: float = 0.0
    decay_shape: float = LINEAR_DB_SHAPE
    release_shape: float = LINEAR_DB_SHAPE
    choke_shape: float = LINEAR_DB_SHAPE
    root: float = 60.0  # the key at which the sample is not transposed
    key_cents: float = 100.0  # the transposition from one key to the next
    fixed_key: float = -1.0  # this and `fixed_velocity` replace the note's own value, unless they are -1
    fixed_velocity: float = -1.0
    # Each channel of a stereo sample is panned this far from `pan`. If it is 0, `pan` acts as a balance.
    spread: float = 0.0
    polarity: float = 1.0
    filter: float = 0.0  # a `dsp.Filter`
    stages: float = 1.0  # how many copies of the filter run in series
    resonance_loss: float = 0.0  # the share of the resonance by which the whole sound is turned down
    delay_s: float = 0.0
    choke_s: float = 0.1  # the release time when the voice is choked
    start: float = 0.0  # this and the next three are frames of the sample; ends are exclusive
    end: float = 0.0
    loop_start: float = 0.0
    loop_end: float = 0.0


ParamGroup = Params | Envelope | EnvelopePoint | FlexEnvelope | Lfo | Route | FilterBand


def _flatten(group: ParamGroup, prefix: str = "") -> Iterator[tuple[str, float]]:
    """Yield the flat name and the value of each parameter in a nested group, such as `lfo1_hz`."""
    for name, value in group._asdict().items():
        if isinstance(value, float):
            yield prefix + name, value
        elif isinstance(value, Envelope):
            yield from _flatten(value, f"{name}_")
        else:
            for number, member in enumerate(value, 1):
                yield from _flatten(member, f"{prefix}{name}{number}_")


PARAMS = dict(_flatten(Params()))
"""The default of every parameter, by the flat names that zones and modulators use, such as `lfo1_hz`."""

PARAM_INDEX = {name: index for index, name in enumerate(PARAMS)}
"""The position of each parameter when `Params` is laid out as one flat array."""

STAGES = ("delay_s", "attack_s", "hold_s", "decay_s", "sustain", "release_s")
LFO_COUNT = len(Params().lfo)  # how many LFOs a voice has


def follows_controls(param: str) -> bool:
    """Return whether a controller can change the parameter `param` in the middle of a note.

    Times that a voice counts from its start, such as a delay or an attack, cannot change.
    """
    if param.startswith("amp_"):
        return param in ("amp_decay_s", "amp_sustain", "amp_release_s")
    return PARAM_INDEX[param] < PARAM_INDEX["amp_delay_s"] and not param.endswith(("_s", "_phase"))


class ModulatorMode(IntEnum):
    """The ways in which a modulator can act on its target. They are applied in this order."""

    ADD = 0
    MULTIPLY = 1
    DOUBLE = 2  # multiply by two to the power of its value
    AT_LEAST = 3
    AT_MOST = 4


class ModulatorSource(NamedTuple):
    """One input of a modulator: a `Control`, and the curve that its value passes through."""

    control: int
    curve: tuple[float, ...] = ()  # the output for each value from 0 to 128; if empty, the value itself


class Modulator(NamedTuple):
    """A connection from controls to a voice parameter.

    Its value is `amount` times the product of its sources, of which there are at most two.
    """

    target: str  # a name in `PARAMS`
    amount: float
    sources: tuple[ModulatorSource, ...]
    mode: ModulatorMode = ModulatorMode.ADD
    live: bool = True  # if false, the modulator keeps the value that it had when the note began


def make_curve(shape: Callable[[float], float]) -> tuple[float, ...]:
    """Tabulate `shape` for the control values 0 to 128, scaled so that 0 is 0.0 and 127 is 1.0."""
    return tuple(shape(min(value / 127, 1)) for value in range(129))


def concave(x: float) -> float:
    """Return the SoundFont concave curve at `x`. Both `x` and the result run from 0 to 1.

    An attenuation of `SILENT_DB` times this curve is a gain of 40 log10(1 - x) dB.
    """
    return min(-40 / SILENT_DB * math.log10(1 - x), 1) if x < 1 else 1


def hz_to_cents(hz: float) -> float:
    """Convert a frequency to cents above MIDI key 0 (8.18 Hz). Anything below 1 Hz counts as 1 Hz."""
    return 100 * hz_to_key(max(hz, 1))


# Curves for a `ModulatorSource`.
LINEAR = make_curve(lambda x: x)  # from 0 to 1
BIPOLAR = tuple(value / 64 - 1 for value in range(129))  # -1 at 0, 0 at 64, and 1 at 128
_CENTRED = (*BIPOLAR[:127], 1.0, 1.0)  # the same, but a 7-bit controller reaches 1 at 127
ABOVE_CENTRE = tuple(max(x, 0.0) for x in _CENTRED)
_BELOW_CENTRE = tuple(min(x, 0.0) for x in _CENTRED)
# This rises exponentially from 0 to 1, so that small moves add little. Its base is a judgement.
_LONGER_ATTACK = tuple((512**x - 1) / 511 for x in ABOVE_CENTRE)
_ATTENUATION = make_curve(lambda x: concave(1 - x))  # times `SILENT_DB`, a gain of 40 log10(value / 127) dB

GM_MODULATORS = {
    "velocity": Modulator("attenuation_db", SILENT_DB, (ModulatorSource(Control.VELOCITY, _ATTENUATION),)),
    "volume": Modulator("attenuation_db", SILENT_DB, (ModulatorSource(Control.VOLUME, _ATTENUATION),)),
    "expression": Modulator(
        "attenuation_db", SILENT_DB, (ModulatorSource(Control.EXPRESSION, _ATTENUATION),)
    ),
    "pan": Modulator("pan", 1, (ModulatorSource(Control.PAN, _CENTRED),)),
    "balance": Modulator("balance", 1, (ModulatorSource(Control.BALANCE, _CENTRED),)),
    "bend": Modulator(
        "tune_cents", 100, (ModulatorSource(Control.BEND, BIPOLAR), ModulatorSource(Control.BEND_RANGE))
    ),
    "wheel": Modulator(
        "lfo1_pitch_cents",
        100,
        (ModulatorSource(Control.MODULATION, LINEAR), ModulatorSource(Control.MODULATION_DEPTH)),
    ),
    "pressure": Modulator("lfo1_pitch_cents", 50, (ModulatorSource(Control.PRESSURE, LINEAR),)),
    "reverb": Modulator("reverb", 0.2, (ModulatorSource(Control.REVERB, LINEAR),)),
    "chorus": Modulator("chorus", 0.2, (ModulatorSource(Control.CHORUS, LINEAR),)),
    "tuning": Modulator("tune_cents", 1, (ModulatorSource(Control.TUNING),)),
    "key tuning": Modulator("tune_cents", 1, (ModulatorSource(Control.KEY_TUNING),)),
    "master": Modulator("gain_db", 1, (ModulatorSource(Control.MASTER_GAIN),)),
}
"""The modulators that General MIDI expects of every instrument. A bank may replace or drop any of them.

Where the SoundFont specification has a default modulator for the same job (section 8.4), the amount
follows it.
"""

SOUND_CONTROLLERS = tuple(
    Modulator(target, amount, (ModulatorSource(control, shape),), mode)
    for control, target, amount, shape, mode in (
        (Control.RESONANCE, "resonance_db", 12, _CENTRED, ModulatorMode.ADD),
        (Control.BRIGHTNESS, "cutoff_cents", 6000, _CENTRED, ModulatorMode.ADD),
        (Control.ATTACK, "amp_attack_s", 2, _LONGER_ATTACK, ModulatorMode.ADD),
        (Control.ATTACK, "amp_attack_s", 5, _BELOW_CENTRE, ModulatorMode.DOUBLE),
        (Control.DECAY, "amp_decay_s", 3, _CENTRED, ModulatorMode.DOUBLE),
        (Control.RELEASE, "amp_release_s", 3, _CENTRED, ModulatorMode.DOUBLE),
        (Control.VIBRATO_RATE, "lfo1_hz", 1, _CENTRED, ModulatorMode.DOUBLE),
        (Control.VIBRATO_DEPTH, "lfo1_pitch_cents", 60, ABOVE_CENTRE, ModulatorMode.ADD),
        (Control.VIBRATO_DEPTH, "lfo1_pitch_cents", 5, _BELOW_CENTRE, ModulatorMode.DOUBLE),
        (Control.VIBRATO_DELAY, "lfo1_delay_s", 2, ABOVE_CENTRE, ModulatorMode.ADD),
        (Control.VIBRATO_DELAY, "lfo1_delay_s", 5, _BELOW_CENTRE, ModulatorMode.DOUBLE),
    )
)
"""The modulators for CC71 to CC78, with which GM2, GS and XG edit a sound. They do nothing at 64.

None of the three standards says how far these controllers reach, so the amounts are judgements.
"""

MPE_PRESSURE = Modulator("gain_db", 9, (ModulatorSource(Control.PRESSURE, LINEAR),))
"""The modulator by which pressure swells a note in an MPE zone. Its amount is a judgement."""

AWE32_MODULATORS = tuple(
    Modulator(
        target,
        1,
        (ModulatorSource(control, (no_limit, *(low + (high - low) * x for x in LINEAR[:128]))),),
        mode,
    )
    for control, target, low, high in (
        (Control.AWE32_CUTOFF, "cutoff_cents", 4500, 4500 + 59 * 127),
        (Control.AWE32_RESONANCE, "resonance_db", 0, 22),
        (Control.AWE32_LFO_TO_CUTOFF, "lfo2_cutoff_cents", -64 * 56.25, 63 * 56.25),
        (Control.AWE32_ENVELOPE_TO_CUTOFF, "env1_cutoff_cents", -127 * 56.25, 127 * 56.25),
    )
    for mode, no_limit in ((ModulatorMode.AT_LEAST, -1e6), (ModulatorMode.AT_MOST, 1e6))
)
"""The modulators for the filter NRPNs of the Sound Blaster AWE32, with the ranges that FluidSynth has.

Each NRPN replaces a parameter, by limiting it from both sides once the song has set it.
"""
