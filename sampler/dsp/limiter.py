"""A look-ahead peak limiter, for a whole mix or for a stream of blocks.

The limiter works on steps of `STEP` frames. It finds the gain reduction that each step's peak needs, leads
into and out of each reduction along straight lines in dB, and interpolates the gain between the steps.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from sampler.dsp import Floats, Floats32, Planar

# All of these values are judgements.
CEILING_DB = -1.0  # the highest sample peak that the limiter lets through, in dBFS
STEP = 128  # the frames that share one peak and one gain: 2.9 ms at 44.1 kHz
_ATTACK_DB_PER_S = 1500.0  # how fast the gain falls before a peak
_RELEASE_DB_PER_S = 60.0  # how fast the gain recovers after a peak
_LOOKAHEAD_S = 0.05  # how far a stream looks ahead; the attack covers 75 dB in this time


def find_reduction_db(
    peaks: Floats32, gain_db: float, rate: int, *, initial_db: float = 0.0, loop: range | None = None
) -> Floats:
    """Return the limiter's gain reduction in dB for each short step of audio, to keep it under the ceiling.

    The audio is taken to be amplified by `gain_db` first. `peaks` is the largest magnitude in each step. The
    first step is reduced by at least `initial_db`, which continues an earlier call. The two ends of `loop`, a
    range of frames, get the same reduction, so that the gain does not jump where they meet.
    """
    excess_db = np.maximum(20 * np.log10(peaks + 1e-30) + gain_db - CEILING_DB, 0).astype(np.float64)
    if not (excess_db.any() or initial_db):
        return np.zeros(len(peaks))
    # A frame's gain is interpolated between two steps, so a peak's neighbours must be reduced as much.
    padded = np.pad(excess_db, 1)
    needed_db = np.maximum(np.maximum(padded[:-2], padded[2:]), excess_db)
    needed_db[0] = max(needed_db[0], initial_db)
    reduction_db = _add_ramps(needed_db, rate)
    if loop:
        end_steps = [loop.start // STEP, (loop.stop - 1) // STEP]
        near_ends = np.clip(np.add.outer(end_steps, [-1, 0, 1]), 0, len(peaks) - 1)
        reduction_db[near_ends] = reduction_db[near_ends].max()
        reduction_db = _add_ramps(reduction_db, rate)
    return reduction_db


def _add_ramps(reduction_db: Floats, rate: int) -> Floats:
    """Return the steps' gain reductions with an attack ramp before each one and a release ramp after it."""
    # Each pass reverses the array, so the release is added forwards in time and the attack backwards.
    for slope in (_RELEASE_DB_PER_S, _ATTACK_DB_PER_S):
        ramp = np.arange(len(reduction_db)) * slope * STEP / rate
        reduction_db = (np.maximum.accumulate(reduction_db + ramp) - ramp)[::-1]
    return reduction_db


def interpolate_gains(step_gains: Floats, start: int, stop: int) -> Floats:
    """Return the gain of each frame from `start` to `stop`, given the gain at the centre of each step."""
    first_step = max(start // STEP - 1, 0)
    nearby = step_gains[first_step : -(-stop // STEP) + 1]
    return np.interp(np.arange(start, stop) / STEP - 0.5 - first_step, np.arange(len(nearby)), nearby)


def limit_stream(blocks: Iterable[Planar], gain_db: float, rate: int) -> Iterator[Planar]:
    """Apply `gain_db` and the limiter to a stream of stereo blocks, each a whole number of steps long.

    The end of each block is held back until the next block has shown which peaks are coming. The blocks
    therefore change in length, but their total length stays the same.
    """
    lookahead = int(_LOOKAHEAD_S * rate / STEP) * STEP
    # `held` begins with the last step that was yielded, from which the gain continues.
    held, initial_db = np.zeros((2, STEP), np.float32), 0.0
    for block in chain(blocks, [np.zeros((2, lookahead), np.float32)]):
        audio = np.concatenate([held, block], axis=1)
        peaks = np.abs(audio).reshape(2, -1, STEP).max(axis=(0, 2))
        reduction_db = find_reduction_db(peaks, gain_db, rate, initial_db=initial_db)
        stop = max(audio.shape[1] - lookahead, STEP)
        gains = interpolate_gains(10 ** ((gain_db - reduction_db) / 20), STEP, stop)
        yield audio[:, STEP:stop] * gains.astype(np.float32)
        held, initial_db = audio[:, stop - STEP :], reduction_db[stop // STEP - 1]
