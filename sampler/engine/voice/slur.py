"""A slur: the new note comes in past its attack, at the old one's pitch, level and phase. Both then glide to
the new pitch while one fades into the other."""

import math

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.filters import LAGS
from sampler.dsp.splice import SEARCH_S, find_match
from sampler.engine.voice.records import State, Voice
from sampler.jit import kernel

SLUR_S = 0.04
_MATCHED_S = 0.03
_LEVELLING_S = 0.06  # the time constant with which a held note then goes to its own level
_MIN_GAIN = 0.1  # a note that has died away further leaves nothing to follow on from
_MIN_PLUCKED_GAIN = 0.35  # so that a long run on a plucked string does not fade to nothing


def new_model(rate: float) -> Audio:
    """Room for what the old voice is about to play, and after it for the new one's candidates."""
    return np.zeros((2, 2 * int(_MATCHED_S * rate) + 2 * int(SEARCH_S * rate) + LAGS + 1), np.float32)


@kernel
def hand_over(audio: Audio, old: State, model: Audio, rate: float) -> None:
    _glance(
        audio, old.handover_position, old.handover_speed, old.handover_level, model, 0, int(_MATCHED_S * rate)
    )


@kernel
def _glance(
    audio: Audio, position: float, speed: float, gain: float, model: Audio, first: int, end: int
) -> None:
    for row in range(2):
        channel = audio[min(row, len(audio) - 1)]
        for i in range(end - first):
            place = min(position + i * speed, len(channel) - 2.0)
            below, above = channel[int(place)], channel[int(place) + 1]
            model[row, first + i] = gain * (below + (above - below) * (place - int(place)))


@kernel
def enter(
    audio: Audio, entry: float, voice: Voice, state: State, model: Audio, scratch: Audio, rate: float
) -> bool:
    """Move the voice to the place near `entry` that best continues `model`. Returns whether there is one."""
    size, reach = int(_MATCHED_S * rate), int(SEARCH_S * rate)
    _glance(audio, entry, state.speed, 1.0, model, size, model.shape[1])
    there, state.slur_correlation, gain = find_match(model, 0, size + reach, reach, size, scratch)
    gain /= max(state.level, 1e-20)
    if gain < _MIN_GAIN:
        return False
    state.position = entry + (there - size) * state.speed
    state.slur_gain = min(gain, 4.0) if voice.sustains else min(max(gain, _MIN_PLUCKED_GAIN), 1.0)
    return True


@kernel
def slur_level(voice: Voice, state: State, frame: int, rate: float) -> float:
    """The gain of a voice that comes in or gives way. Two that do so together keep their power level."""
    level = _falling((frame - voice.slur) / rate)
    if state.slurred:
        time = (frame - state.began) / rate
        old, alike = _falling(time), state.slur_correlation
        level *= math.sqrt(1 - old * old * (1 - alike * alike)) - alike * old
        left = math.exp(-max(time - SLUR_S / 2, 0.0) / _LEVELLING_S) if voice.sustains else 1.0
        level *= state.slur_gain**left
    return level


@kernel
def _falling(time: float) -> float:
    x = min(max(time / SLUR_S, 0.0), 1.0)
    return 1 - x * x * (3 - 2 * x)
