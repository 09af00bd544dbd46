"""Slurs: the crossfade from one voice into the next in a legato line.

The new voice comes in past its attack, at the old voice's level and as nearly as possible in its phase, while
the old one fades out. The dip in level that a player makes there is part of both notes' performance curves.
"""

import math

import numpy as np

from sampler.dsp import Planar, Signal
from sampler.dsp.filters import LAGS
from sampler.dsp.splice import SEARCH_S, find_match
from sampler.engine.voice.records import Voice, VoiceState
from sampler.jit import kernel

# These constants are judgements.
SLUR_S = 0.02  # the length of the crossfade
_TEMPLATE_S = 0.02  # how much of the two voices is correlated to align them
_LEVELLING_S = 0.06  # the time constant with which a sustained note then returns to its own level
# These limit the gain that brings the new voice to the old voice's level.
_MIN_GAIN = 0.1  # below this, the old note has died away, and the new one plays its attack
_MIN_PLUCKED_GAIN = 0.35  # keeps a long run on a plucked string from fading to nothing
_MAX_SUSTAINED_GAIN = 4.0


def new_template(rate: float) -> Planar:
    """Allocate the stereo buffer in which the two voices of a slur are aligned.

    Its start holds the correlation template, which is what the old voice is about to play. The rest holds the
    part of the new voice's sound that is searched.
    """
    return np.zeros((2, 2 * int(_TEMPLATE_S * rate) + 2 * int(SEARCH_S * rate) + LAGS + 1), np.float32)


@kernel
def fill_template(audio: Planar, old: VoiceState, template: Planar, rate: float) -> None:
    """Write the audio that a legato transition's old voice is about to play into the start of `template`.

    The new voice is then aligned with it by cross-correlation.
    """
    _resample_linear(
        audio,
        old.handover_position,
        old.handover_speed,
        old.handover_level,
        template,
        0,
        int(_TEMPLATE_S * rate),
    )


@kernel
def _resample_linear(
    audio: Planar, position: float, speed: float, gain: float, template: Planar, first: int, end: int
) -> None:
    """Fill frames `first` to `end` of `template` with `gain` times `audio`, read from `position` at `speed`.

    The interpolation is linear. Mono audio fills both rows.
    """
    for row in range(2):
        channel = audio[min(row, len(audio) - 1)]
        for i in range(end - first):
            at = min(position + i * speed, len(channel) - 2.0)
            below, above = channel[int(at)], channel[int(at) + 1]
            template[row, first + i] = gain * (below + (above - below) * (at - int(at)))


@kernel
def enter_slur(
    audio: Planar,
    entry: float,
    voice: Voice,
    state: VoiceState,
    template: Planar,
    scratch: Signal,
    rate: float,
) -> bool:
    """Move a slurred voice's read position to the point after `entry` that best matches `template`.

    Also sets the gain that brings it to the old voice's level. Returns false, and does not move the voice, if
    the old voice is too quiet to slur from.
    """
    size, reach = int(_TEMPLATE_S * rate), int(SEARCH_S * rate)
    _resample_linear(audio, entry, state.speed, 1.0, template, size, template.shape[1])
    found, state.slur_correlation, gain = find_match(template, 0, size + reach, reach, size, scratch)
    gain /= max(state.level, 1e-20)
    if gain < _MIN_GAIN:
        return False
    state.position = entry + (found - size) * state.speed
    state.slur_gain = (
        min(gain, _MAX_SUSTAINED_GAIN) if voice.sustains else min(max(gain, _MIN_PLUCKED_GAIN), 1.0)
    )
    return True


@kernel
def slur_level(voice: Voice, state: VoiceState, frame: int, rate: float) -> float:
    """Return the crossfade gain at `frame` of a voice that a slur fades in, fades out, or both.

    The two voices together keep a constant power. The old voice's fade is a fixed curve, and the new voice's
    gain is solved from that curve and their correlation. This differs from `dsp.splice.crossfade`, which
    scales both sides.
    """
    level = _fade_out_gain((frame - voice.slur) / rate)
    if state.slurred:
        time = (frame - state.began) / rate
        old_gain, correlation = _fade_out_gain(time), state.slur_correlation
        level *= math.sqrt(1 - old_gain * old_gain * (1 - correlation * correlation)) - correlation * old_gain
        remaining = math.exp(-max(time - SLUR_S / 2, 0.0) / _LEVELLING_S) if voice.sustains else 1.0
        level *= state.slur_gain**remaining
    return level


@kernel
def _fade_out_gain(time: float) -> float:
    """Return the old voice's gain at `time` seconds into a slur: a smoothstep from 1 to 0."""
    x = min(max(time / SLUR_S, 0.0), 1.0)
    return 1 - x * x * (3 - 2 * x)
