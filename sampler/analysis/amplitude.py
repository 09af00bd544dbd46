"""The course of a recorded note's level: where it begins, holds and dies away."""

from typing import NamedTuple

import numpy as np

from sampler.dsp import Audio, Floats
from sampler.dsp.windows import make_window
from sampler.jit import kernel

_STEP_S = 0.005
MIN_BODY_S = 0.06


class NoteSegments(NamedTuple):
    """Places are frames."""

    onset: int
    attack_end: int
    release_start: int
    end: int  # where it has died away
    sustained: bool  # as a bowed or blown note is, and a struck one is not
    released: bool  # the recording holds the note's own ending
    level_db: float  # of the body


def smooth_power(planar: Audio, step: int, width: float) -> Floats:
    """The mean square around each `step` frames, under a Hann window `width` steps long."""
    blocks = planar[:, : planar.shape[1] // step * step].reshape(len(planar), -1, step)
    energy = np.einsum("cbi,cbi->b", blocks, blocks) / np.float32(step * len(planar))
    if not len(energy):
        return np.zeros(1)
    result = np.empty(len(energy))
    _smooth(energy, make_window("hann", 2 * int(width / 2) + 2)[1:], result)
    return result


@kernel
def _smooth(values: Audio, window: Audio, out: Floats) -> None:
    """The weighted mean around each value, of those that there are."""
    half = len(window) // 2
    for at in range(len(values)):
        near, weights = values[max(at - half, 0) : at + half + 1], window[max(half - at, 0) :]
        total = weight = np.float32(0)
        for i in range(len(near)):
            total += near[i] * weights[i]
            weight += weights[i]
        out[at] = total / weight


def find_segments(planar: Audio, rate: int) -> NoteSegments:
    frames, step = planar.shape[1], max(round(_STEP_S * rate), 1)

    def level(seconds: float) -> Floats:
        result: Floats = 10 * np.log10(smooth_power(planar, step, seconds / _STEP_S) + 1e-20)
        return result

    def steps(seconds: float) -> int:
        return round(seconds / _STEP_S)

    def last(mask: np.ndarray) -> int:
        return len(mask) - 1 - int(np.argmax(mask[::-1]))

    fast, slow = level(0.06), level(0.4)
    body_db = float(np.median(fast[fast > slow.max() - 12]))
    peaks = np.abs(planar).max(axis=0)
    onset = max(int(np.argmax(peaks >= min(10 ** (body_db / 20) / 30, peaks.max()))) - step // 2, 0)

    attack_end = int(np.argmax(fast >= body_db - 4))
    rising = np.diff(fast[attack_end:], append=-np.inf) > 15 * _STEP_S  # dB a second
    attack_end += int(np.argmin(rising)) + steps(0.02)
    # A slow dying away belongs to the body, so that a note ends soon after its note-off.
    release_start = max(last(fast >= body_db - 2) - steps(0.03), last(fast >= body_db - 15) - steps(0.3))
    released = bool(fast[-1] < body_db - 10 or level(0.01)[-1] < body_db - 20)
    if not released:
        release_start = len(fast)

    first, span = onset // step, last(fast > fast.max() - 30) - onset // step
    early = fast[first : first + max(min(steps(0.25), span // 4), 1)].max(initial=-200)
    third, two_thirds = (np.median(fast[first + span * n // 9 :][: span * 2 // 9 + 1]) for n in (2, 5))
    falling = (
        early > fast.max() - 1 and third < early - 2 and (two_thirds < third - 1.2 or third < early - 12)
    )
    sustained = not falling and release_start - attack_end >= steps(MIN_BODY_S)
    end = (last(fast > body_db - 60) + 1) * step if fast[-1] <= body_db - 60 else frames
    attack_end, release_start = min(attack_end * step, frames), min(max(release_start, 0) * step, frames)
    return NoteSegments(onset, attack_end, release_start, end, sustained, released and not falling, body_db)
