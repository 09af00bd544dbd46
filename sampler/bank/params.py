"""The numbers that shape a voice, and the modulators through which a song changes them."""

import math
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import NamedTuple

from sampler.midi import Control

SILENT_DB = 96.0
"""What an envelope falls by in its decay or release time, and the attenuation that means silence."""

OPEN_CENTS = 13500.0
"""A low-pass cutoff, in cents above key 0, from which the filter is left out."""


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


class Lfo(NamedTuple):
    delay_s: float = 0.0
    fade_s: float = 0.0
    hz: float = 0.0
    pitch_cents: float = 0.0
    cutoff_cents: float = 0.0
    gain_db: float = 0.0


class Params(NamedTuple):
    """Every parameter, with the value that it has where a zone gives none."""

    # These glide to each new value.
    gain_db: float = 0.0
    attenuation_db: float = 0.0  # never below 0
    amplitude: float = 1.0
    pan: float = 0.0  # from -1, left, to 1
    tune_cents: float = 0.0
    cutoff_cents: float = OPEN_CENTS
    resonance_db: float = 0.0
    reverb: float = 0.0
    chorus: float = 0.0
    dynamic: float = 0.0  # as a velocity: how hard the timbre is played
    lfo: tuple[Lfo, ...] = (Lfo(),) * 3
    # These are fixed when the note begins.
    env: tuple[Envelope, ...] = (Envelope(),) * 2
    amp: Envelope = Envelope()
    root: float = 60.0
    key_cents: float = 100.0
    fixed_key: float = -1.0
    fixed_velocity: float = -1.0
    spread: float = (
        0.0  # each channel of a stereo sample is panned this far from `pan`; at 0, it is a balance
    )
    filter: float = 0.0  # a `dsp.Filter`
    resonance_loss: float = 0.0  # the share of the resonance by which the whole sound is turned down
    delay_s: float = 0.0
    choke_s: float = 0.1  # the release time when the voice is cut off
    start: float = 0.0  # this and the next three are frames of the sample; ends are exclusive
    end: float = 0.0
    loop_start: float = 0.0
    loop_end: float = 0.0


def _flattened(group: Params | Envelope | Lfo, prefix: str = "") -> Iterator[tuple[str, float]]:
    for name, value in group._asdict().items():
        if isinstance(value, float):
            yield prefix + name, value
        elif isinstance(value, Envelope):
            yield from _flattened(value, f"{name}_")
        else:
            for number, member in enumerate(value, 1):
                yield from _flattened(member, f"{name}{number}_")


PARAMS = dict(_flattened(Params()))
"""The same under the names that zones and modulators use, such as `pan`, `amp_attack_s` and `lfo1_hz`."""

INDEX = {name: index for index, name in enumerate(PARAMS)}
STAGES = ("delay_s", "attack_s", "hold_s", "decay_s", "sustain", "release_s")


class Mode(IntEnum):
    """What a modulator does to its target. The additions are made first."""

    ADD = 0
    MULTIPLY = 1
    DOUBLE = 2  # multiply by two to the power of its value


class Source(NamedTuple):
    control: int
    curve: tuple[float, ...] = ()  # the output for each value from 0 to 128; if empty, the value itself


class Modulator(NamedTuple):
    """Its value is `amount` times its sources, of which there are at most two."""

    target: str
    amount: float
    sources: tuple[Source, ...]
    mode: Mode = Mode.ADD


def curve(shape: Callable[[float], float]) -> tuple[float, ...]:
    """`shape` over a controller's travel, from 0 to 1."""
    return tuple(shape(min(value / 127, 1)) for value in range(129))


def concave(x: float) -> float:
    """The curve that makes `SILENT_DB` of attenuation follow 40 log10(1 - x)."""
    return min(-40 / SILENT_DB * math.log10(1 - x), 1) if x < 1 else 1


def hz_cents(hz: float) -> float:
    return 6900 + 1200 * math.log2(max(hz, 1) / 440)


LINEAR = curve(lambda x: x)
BIPOLAR = tuple(value / 64 - 1 for value in range(129))
_QUIETER = curve(lambda x: concave(1 - x))

STANDARD = {
    "velocity": Modulator("attenuation_db", SILENT_DB, (Source(Control.VELOCITY, _QUIETER),)),
    "volume": Modulator("attenuation_db", SILENT_DB, (Source(Control.VOLUME, _QUIETER),)),
    "expression": Modulator("attenuation_db", SILENT_DB, (Source(Control.EXPRESSION, _QUIETER),)),
    "pan": Modulator("pan", 1, (Source(Control.PAN, (*BIPOLAR[:127], 1.0, 1.0)),)),
    "bend": Modulator("tune_cents", 100, (Source(Control.BEND, BIPOLAR), Source(Control.BEND_RANGE))),
    "wheel": Modulator(
        "lfo1_pitch_cents", 100, (Source(Control.MODULATION, LINEAR), Source(Control.MODULATION_DEPTH))
    ),
    "pressure": Modulator("lfo1_pitch_cents", 50, (Source(Control.PRESSURE, LINEAR),)),
    "key pressure": Modulator("lfo1_pitch_cents", 50, (Source(Control.KEY_PRESSURE, LINEAR),)),
    "reverb": Modulator("reverb", 0.2, (Source(Control.REVERB, LINEAR),)),
    "chorus": Modulator("chorus", 0.2, (Source(Control.CHORUS, LINEAR),)),
    "tuning": Modulator("tune_cents", 1, (Source(Control.TUNING),)),
    "master": Modulator("gain_db", 1, (Source(Control.MASTER_GAIN),)),
}
"""What General MIDI expects of every instrument. A bank may replace or drop any of them."""
