"""The amplitude envelope of a recorded note, and its division into attack, body and release."""

from typing import NamedTuple

import numpy as np

from sampler.dsp import Floats, Floats32, Planar, Signal
from sampler.dsp.windows import make_window
from sampler.jit import kernel

# These values, and the levels and times in `find_segments`, are judgements.
_STEP_S = 0.005  # The time between points of the envelope.
MIN_BODY_S = 0.06
"""The shortest body, between the attack and the release, that a sustained note can have."""


class NoteSegments(NamedTuple):
    """The boundaries of a recorded note's attack, body and release, in frames, and how the note behaves."""

    onset: int
    attack_end: int
    release_start: int
    end: int  # The frame by which the note has died away.
    sustained: bool  # The note holds its level, as a bowed or blown note does and a struck one does not.
    released: bool  # The recording includes the note's own ending.
    level_db: float  # The level of the body.


def smooth_power(planar: Planar, step: int, width: float) -> Floats:
    """Return the audio's power envelope, with one mean square for each `step` frames.

    The envelope is smoothed by a Hann window that is `width` steps long. Audio shorter than one step gives a
    single zero.
    """
    blocks = planar[:, : planar.shape[1] // step * step].reshape(len(planar), -1, step)
    energy = np.einsum("cbi,cbi->b", blocks, blocks) / np.float32(step * len(planar))
    if not len(energy):
        return np.zeros(1)
    result = np.empty(len(energy))
    _smooth(energy, make_window("hann", 2 * int(width / 2) + 2)[1:], result)
    return result


@kernel
def _smooth(values: Floats32, window: Signal, out: Floats) -> None:
    """Fill `out` with the moving average of `values`, weighted by `window`.

    Near the ends, the average is taken over only the values that exist.
    """
    half = len(window) // 2
    for at in range(len(values)):
        near, weights = values[max(at - half, 0) : at + half + 1], window[max(half - at, 0) :]
        total = weight = np.float32(0)
        for i in range(len(near)):
            total += near[i] * weights[i]
            weight += weights[i]
        out[at] = total / weight


def find_segments(planar: Planar, rate: int) -> NoteSegments:
    """Find a recorded note's onset, attack, release and end from its amplitude envelope."""
    frames, step = planar.shape[1], max(round(_STEP_S * rate), 1)

    def envelope_db(window_s: float) -> Floats:
        result: Floats = 10 * np.log10(smooth_power(planar, step, window_s / _STEP_S) + 1e-20)
        return result

    def steps(seconds: float) -> int:
        return round(seconds / _STEP_S)

    fast, slow = envelope_db(0.06), envelope_db(0.4)
    # The body's level is the median of the part that is within 12 dB of the loudest.
    body_db = float(np.median(fast[fast > slow.max() - 12]))
    # The onset is half a step before the first sample that reaches 1/30 of the body's amplitude.
    peaks = np.abs(planar).max(axis=0)
    onset = max(int(np.argmax(peaks >= min(10 ** (body_db / 20) / 30, peaks.max()))) - step // 2, 0)

    # The attack ends 20 ms after the level is within 4 dB of the body and rises by under 15 dB a second.
    attack_end = int(np.argmax(fast >= body_db - 4))
    rising = np.diff(fast[attack_end:], append=-np.inf) > 15 * _STEP_S
    attack_end += int(np.argmin(rising)) + steps(0.02)
    # The release starts just before the level leaves the body, but at most 0.3 s before it is 15 dB down. A
    # slow decay thus belongs to the body, so that a note ends soon after its note-off.
    leaves_body, far_down = last_true(fast >= body_db - 2), last_true(fast >= body_db - 15)
    release_start = max(leaves_body - steps(0.03), far_down - steps(0.3))
    released = bool(fast[-1] < body_db - 10 or envelope_db(0.01)[-1] < body_db - 20)
    if not released:
        release_start = len(fast)

    # A note decays if it is loudest at its start and keeps falling. This is judged over the span in which it
    # is within 30 dB of its peak.
    first, span = onset // step, last_true(fast > fast.max() - 30) - onset // step
    early = fast[first : first + max(min(steps(0.25), span // 4), 1)].max(initial=-200)
    at_one_third, at_two_thirds = (
        np.median(fast[first + span * n // 9 :][: span * 2 // 9 + 1]) for n in (2, 5)
    )
    decays = (
        early > fast.max() - 1
        and at_one_third < early - 2
        and (at_two_thirds < at_one_third - 1.2 or at_one_third < early - 12)
    )
    decays = decays and not _is_tapered(planar[:, onset:], rate)
    sustained = not decays and release_start - attack_end >= steps(MIN_BODY_S)
    # The note has ended once it stays 60 dB under its body.
    end = (last_true(fast > body_db - 60) + 1) * step if fast[-1] <= body_db - 60 else frames
    attack_end, release_start = min(attack_end * step, frames), min(max(release_start, 0) * step, frames)
    return NoteSegments(onset, attack_end, release_start, end, sustained, released and not decays, body_db)


def _is_tapered(note: Planar, rate: int) -> bool:
    """Return whether a note that loses level is a held one that its player tapers, and not a struck one.

    A held note takes 20 ms or more to reach its level. In its first second it then loses little, even in the
    treble, which a string or a bar loses quickly. The limits lie between the tapering saxophone notes of the
    Bach10 data set and most of the slowest basses and pianos of the FluidR3 font.
    """
    if note.shape[1] < 1.1 * rate:
        return False
    start, step = np.ascontiguousarray(note[:, : round(1.2 * rate)]), max(round(_STEP_S * rate), 1)
    early, after_1_s = slice(round(0.25 / _STEP_S)), slice(round(0.9 / _STEP_S), round(1.1 / _STEP_S))
    rise = smooth_power(start, step, 0.015 / _STEP_S)[early]
    whole, treble = (smooth_power(x, step, 0.06 / _STEP_S) + 1e-20 for x in (start, np.diff(start)))
    whole_db, treble_db = (10 * np.log10(p[early].max() / p[after_1_s].mean()) for p in (whole, treble))
    return bool(np.argmax(rise >= rise.max() / 2) * _STEP_S >= 0.02 and whole_db < 4.5 and treble_db < 5.3)


def last_true(mask: np.ndarray) -> int:
    """Return the index of the last true item of `mask`, or its last index if none is true."""
    return len(mask) - 1 - int(np.argmax(mask[::-1]))
