"""A slur: the new note comes in past its attack, at the old one's pitch, level and phase. Both then glide to
the new pitch while one fades into the other."""

import math

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.jit import subkernel
from sampler.dsp.splice import REACH_S, find_match
from sampler.engine.voice.records import State, Voice

SLUR_S = 0.04
_MATCHED_S = 0.03
_LEVELLING_S = 0.06  # the time constant with which a held note then goes to its own level
_MIN_GAIN = 0.1  # a note that has died away further leaves nothing to follow on from
_MIN_PLUCKED_GAIN = 0.35  # so that a long run on a plucked string does not fade to nothing


def handover(audio: Audio, state: np.void, rate: float) -> Audio:
    """What the old voice is about to play, on two channels, with room after it for the new one's
    candidates."""
    size = int(_MATCHED_S * rate)
    model = np.zeros((2, 2 * size + 2 * int(REACH_S * rate) + 1), np.float32)
    first = int(state["handover_position"])
    places = state["handover_position"] - first + state["handover_speed"] * np.arange(size)
    ahead = audio[round(float(state["version"])), :, first : first + int(places[-1]) + 2]
    for row, channel in zip(model, (ahead[0], ahead[-1]), strict=True):
        row[:size] = state["handover_level"] * np.interp(places, np.arange(len(channel)), channel)
    return model


@subkernel
def enter(audio: Audio, entry: float, voice: Voice, state: State, model: Audio, rate: float) -> bool:
    """Move the voice to the place near `entry` that best continues `model`. Returns whether there is one."""
    size, reach = int(_MATCHED_S * rate), int(REACH_S * rate)
    for row in range(2):
        channel = audio[min(row, len(audio) - 1)]
        for i in range(model.shape[1] - size):
            place = min(entry + i * state.speed, len(channel) - 2)
            below, above = channel[int(place)], channel[int(place) + 1]
            model[row, size + i] = below + (above - below) * (place % 1)
    there, state.slur_correlation, gain = find_match(model, 0, size + reach, reach, size)
    gain /= max(state.level, 1e-20)
    if gain < _MIN_GAIN:
        return False
    state.position = entry + (there - size) * state.speed
    state.slur_gain = min(gain, 4.0) if voice.sustains else min(max(gain, _MIN_PLUCKED_GAIN), 1.0)
    return True


@subkernel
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


@subkernel
def _falling(time: float) -> float:
    x = min(max(time / SLUR_S, 0.0), 1.0)
    return 1 - x * x * (3 - 2 * x)
