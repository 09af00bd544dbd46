"""The numbers that shape a voice, and the modulators through which a song changes them."""

import math
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import NamedTuple

from sampler.midi import Control, hz_to_key

SILENT_DB = 96.0
"""What an envelope falls by in its decay or release time, and the attenuation that means silence."""

OPEN_CENTS = 13500.0
"""A low-pass cutoff, in cents above key 0, from which the filter is left out."""


IN_DB = -100.0
"""As a shape: a straight line in dB. Otherwise 0 is a straight line, more starts slowly and less quickly."""


class Envelope(NamedTuple):
    delay_s: float = 0.0
    attack_s: float = 0.0
    hold_s: float = 0.0
    decay_s: float = 0.0
    sustain: float = 1.0
    release_s: float = 0.0
    # The amplitude envelope has no use for these.
    convex: float = 0.0
    pitch_cents: float = 0.0
    cutoff_cents: float = 0.0


class Point(NamedTuple):
    time_s: float = 0.0  # from the point before
    level: float = 0.0
    shape: float = 0.0


class FlexEnvelope(NamedTuple):
    points: float = 0.0
    sustain: float = 0.0  # the point, from 0, at which it waits for note-off
    point: tuple[Point, ...] = (Point(),) * 8


class Lfo(NamedTuple):
    delay_s: float = 0.0
    fade_s: float = 0.0
    hz: float = 0.0
    wave: float = 0.0  # as SFZ numbers them; 0 is a triangle
    phase: float = 0.0
    pitch_cents: float = 0.0
    cutoff_cents: float = 0.0
    gain_db: float = 0.0


class Route(NamedTuple):
    """An LFO or a flexible envelope adds to any parameter, or scales the amplitude."""

    source: float = -1.0  # counts through the LFOs and then the envelopes
    target: float = 0.0  # by `INDEX`
    depth: float = 0.0


class Band(NamedTuple):
    """A further filter, such as an equaliser's."""

    filter: float = -1.0  # a `dsp.Filter`
    stages: float = 1.0
    hz: float = 0.0
    cents: float = 0.0
    resonance_db: float = 0.0
    octaves: float = 0.0  # its width; if 0, the resonance gives that
    gain_db: float = 0.0


class Params(NamedTuple):
    """Every parameter, with the value that it has where a zone gives none."""

    # These glide to each new value.
    gain_db: float = 0.0
    attenuation_db: float = 0.0  # never below 0
    amplitude: float = 1.0
    pan: float = 0.0  # from -1, left, to 1
    balance: float = 0.0  # turns the other side down
    width: float = 1.0  # of a stereo sample; 0 is mono, and -1 swaps the sides
    position: float = 0.0  # a second pan, after the width
    tune_cents: float = 0.0
    cutoff_cents: float = OPEN_CENTS
    resonance_db: float = 0.0
    filter_gain_db: float = 0.0  # of a shelf or a peak
    reverb: float = 0.0
    chorus: float = 0.0
    dynamic: float = 0.0  # as a velocity: how hard the timbre is played
    lfo: tuple[Lfo, ...] = (Lfo(),) * 7
    route: tuple[Route, ...] = (Route(),) * 12
    band: tuple[Band, ...] = (Band(),) * 4
    env: tuple[Envelope, ...] = (Envelope(),) * 2
    # This steps to them.
    amp: Envelope = Envelope()
    # These are fixed when the note begins, as `follows_controls` has some of the above.
    flex: tuple[FlexEnvelope, ...] = (FlexEnvelope(),) * 3
    attack_shape: float = 0.0
    decay_shape: float = IN_DB
    release_shape: float = IN_DB
    choke_shape: float = IN_DB
    root: float = 60.0
    key_cents: float = 100.0
    fixed_key: float = -1.0
    fixed_velocity: float = -1.0
    spread: float = 0.0  # each side of a stereo sample is panned this far from `pan`; at 0, that is a balance
    polarity: float = 1.0
    filter: float = 0.0  # a `dsp.Filter`
    stages: float = 1.0  # how many times over it acts
    resonance_loss: float = 0.0  # the share of the resonance by which the whole sound is turned down
    delay_s: float = 0.0
    choke_s: float = 0.1  # the release time when the voice is cut off
    start: float = 0.0  # this and the next three are frames of the sample; ends are exclusive
    end: float = 0.0
    loop_start: float = 0.0
    loop_end: float = 0.0


Group = Params | Envelope | Point | FlexEnvelope | Lfo | Route | Band


def _flattened(group: Group, prefix: str = "") -> Iterator[tuple[str, float]]:
    for name, value in group._asdict().items():
        if isinstance(value, float):
            yield prefix + name, value
        elif isinstance(value, Envelope):
            yield from _flattened(value, f"{name}_")
        else:
            for number, member in enumerate(value, 1):
                yield from _flattened(member, f"{prefix}{name}{number}_")


PARAMS = dict(_flattened(Params()))
"""The same under the names that zones and modulators use, such as `pan`, `amp_attack_s` and `lfo1_hz`."""

INDEX = {name: index for index, name in enumerate(PARAMS)}
STAGES = ("delay_s", "attack_s", "hold_s", "decay_s", "sustain", "release_s")
LFOS = len(Params().lfo)


def follows_controls(param: str) -> bool:
    """Whether it can change in mid-note. The times that a voice counts from its start cannot."""
    if param.startswith("amp_"):
        return param in ("amp_decay_s", "amp_sustain", "amp_release_s")
    return INDEX[param] < INDEX["amp_delay_s"] and not param.endswith(("_s", "_phase"))


class Mode(IntEnum):
    """What a modulator does to its target, in the order in which it is done."""

    ADD = 0
    MULTIPLY = 1
    DOUBLE = 2  # multiply by two to the power of its value
    AT_LEAST = 3
    AT_MOST = 4


class Source(NamedTuple):
    control: int
    curve: tuple[float, ...] = ()  # the output for each value from 0 to 128; if empty, the value itself


class Modulator(NamedTuple):
    """Its value is `amount` times its sources, of which there are at most two."""

    target: str
    amount: float
    sources: tuple[Source, ...]
    mode: Mode = Mode.ADD
    live: bool = True  # or else it keeps the value that it had when the note began


def make_curve(shape: Callable[[float], float]) -> tuple[float, ...]:
    """`shape` over a controller's travel, from 0 to 1."""
    return tuple(shape(min(value / 127, 1)) for value in range(129))


def concave(x: float) -> float:
    """The curve that makes `SILENT_DB` of attenuation follow 40 log10(1 - x)."""
    return min(-40 / SILENT_DB * math.log10(1 - x), 1) if x < 1 else 1


def hz_to_cents(hz: float) -> float:
    return 100 * hz_to_key(max(hz, 1))


LINEAR = make_curve(lambda x: x)
BIPOLAR = tuple(value / 64 - 1 for value in range(129))
_CENTRED = (*BIPOLAR[:127], 1.0, 1.0)
ABOVE, _BELOW = (tuple(side(x, 0.0) for x in _CENTRED) for side in (max, min))
_SLOWER = tuple((512**x - 1) / 511 for x in ABOVE)
_QUIETER = make_curve(lambda x: concave(1 - x))

STANDARD = {
    "velocity": Modulator("attenuation_db", SILENT_DB, (Source(Control.VELOCITY, _QUIETER),)),
    "volume": Modulator("attenuation_db", SILENT_DB, (Source(Control.VOLUME, _QUIETER),)),
    "expression": Modulator("attenuation_db", SILENT_DB, (Source(Control.EXPRESSION, _QUIETER),)),
    "pan": Modulator("pan", 1, (Source(Control.PAN, _CENTRED),)),
    "balance": Modulator("balance", 1, (Source(Control.BALANCE, _CENTRED),)),
    "bend": Modulator("tune_cents", 100, (Source(Control.BEND, BIPOLAR), Source(Control.BEND_RANGE))),
    "wheel": Modulator(
        "lfo1_pitch_cents", 100, (Source(Control.MODULATION, LINEAR), Source(Control.MODULATION_DEPTH))
    ),
    "pressure": Modulator("lfo1_pitch_cents", 50, (Source(Control.PRESSURE, LINEAR),)),
    "reverb": Modulator("reverb", 0.2, (Source(Control.REVERB, LINEAR),)),
    "chorus": Modulator("chorus", 0.2, (Source(Control.CHORUS, LINEAR),)),
    "tuning": Modulator("tune_cents", 1, (Source(Control.TUNING),)),
    "key tuning": Modulator("tune_cents", 1, (Source(Control.KEY_TUNING),)),
    "master": Modulator("gain_db", 1, (Source(Control.MASTER_GAIN),)),
}
"""What General MIDI expects of every instrument. A bank may replace or drop any of them."""

SOUND_CONTROLLERS = tuple(
    Modulator(target, amount, (Source(control, shape),), mode)
    for control, target, amount, shape, mode in (
        (Control.RESONANCE, "resonance_db", 12, _CENTRED, Mode.ADD),
        (Control.BRIGHTNESS, "cutoff_cents", 6000, _CENTRED, Mode.ADD),
        (Control.ATTACK, "amp_attack_s", 2, _SLOWER, Mode.ADD),
        (Control.ATTACK, "amp_attack_s", 5, _BELOW, Mode.DOUBLE),
        (Control.DECAY, "amp_decay_s", 3, _CENTRED, Mode.DOUBLE),
        (Control.RELEASE, "amp_release_s", 3, _CENTRED, Mode.DOUBLE),
        (Control.VIBRATO_RATE, "lfo1_hz", 1, _CENTRED, Mode.DOUBLE),
        (Control.VIBRATO_DEPTH, "lfo1_pitch_cents", 60, ABOVE, Mode.ADD),
        (Control.VIBRATO_DEPTH, "lfo1_pitch_cents", 5, _BELOW, Mode.DOUBLE),
        (Control.VIBRATO_DELAY, "lfo1_delay_s", 2, ABOVE, Mode.ADD),
        (Control.VIBRATO_DELAY, "lfo1_delay_s", 5, _BELOW, Mode.DOUBLE),
    )
)
"""GM2's, GS's and XG's edits of a sound, which rest at 64. None of the three says how far they reach."""
