"""The default detector: YIN's candidates for each frame, and the cheapest path through them.

A candidate costs more the less the waveform repeats at its period (de Cheveigné and Kawahara, 2002).
The path pays for leaps and for changes of voicing, as in Talkin's RAPT (1995).
"""

import numpy as np

from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.resample import resample
from sampler.jit import kernel
from sampler.pitch.frames import Search
from sampler.pitch.voicing import with_exact_edges

_CANDIDATES = 8
_WINDOW_S = 0.016  # or one and a half periods, if that is longer
_OCTAVE_COST = 0.035  # every multiple of a period repeats too, so a longer one must be better by this
_UNVOICED_COST = 0.775
_QUIET_DB, _QUIET_COST = -18.0, 0.02  # for each dB that a frame is further under the loudest
_LEAP_COST = 1.0  # an octave
_SWITCH_COST = 0.2


def tracked(search: Search) -> Floats:
    return with_exact_edges(search, best_path(search))


def best_path(search: Search) -> Floats:
    # High harmonics only blur the period. A rate well above the rest lets a parabola find it exactly.
    band_hz = min(max(2.2 * search.max_hz, 1000), search.rate / 2)
    rate = min(8 * band_hz, max(32_000, 7 * search.max_hz))
    audio = resample(resample(search.audio[None], search.rate / (2 * band_hz)), 2 * band_hz / rate)[0]
    shortest, longest = max(int(rate / search.max_hz), 2), int(rate / search.min_hz) + 2
    window = round(_WINDOW_S * rate)
    margin = 2 * longest + window
    centres = np.minimum(np.rint(search.centres * rate / search.rate).astype(np.int64), len(audio)) + margin
    periods, costs = np.ones((len(centres), _CANDIDATES)), np.full((len(centres), _CANDIDATES), np.inf)
    energy = np.zeros(len(centres))
    padded = np.pad(audio, margin)
    _candidates(
        padded,
        np.cumsum(padded.astype(np.float64) ** 2),
        centres,
        shortest,
        longest,
        window,
        periods,
        costs,
        energy,
        np.zeros((2, longest + 1)),
    )

    level_db = 10 * np.log10((energy + 1e-30) / max(energy.max(), 1e-12))
    # A note that dies away stays plainly periodic, so only doubtful candidates pay for being quiet.
    costs += _QUIET_COST * np.maximum(_QUIET_DB - level_db, 0)[:, None] * np.minimum(2.5 * costs, 1)
    costs[level_db < -70] = np.inf
    step_s = (search.centres[1] - search.centres[0]) / search.rate if len(centres) > 1 else 1.0
    costs = np.column_stack([costs, np.full(len(costs), _UNVOICED_COST)]) * min(max(step_s, 1e-3) / 0.015, 4)
    path = _cheapest_path(np.log2(periods), costs)
    hz: Floats = np.column_stack([rate / periods, np.zeros(len(path))])[np.arange(len(path)), path]
    return hz


@kernel
def _candidates(
    audio: Audio,
    squares: Floats,
    centres: Integers,
    shortest: int,
    longest: int,
    window: int,
    periods: Floats,
    costs: Floats,
    energy: Floats,
    scratch: Floats,
) -> None:
    difference, mean = scratch[0], scratch[1]
    for m in range(len(centres)):
        energy[m], total = squares[centres[m] + window // 2] - squares[centres[m] - window // 2], 0.0
        for lag in range(1, longest + 1):
            size = max(window, 3 * lag // 2)
            start = centres[m] - (size + lag) // 2  # the pair of windows is centred on the frame
            early, late, product = audio[start:], audio[start + lag :], np.float32(0)
            for i in range(size):
                product += early[i] * late[i]
            first = squares[start + size - 1] - squares[start - 1]
            second = squares[start + lag + size - 1] - squares[start + lag - 1]
            difference[lag] = 1 - product / np.sqrt(first * second + 1e-24)
            total += difference[lag]
            mean[lag] = total / lag + 1e-9
        for lag in range(shortest, longest):
            left, middle, right = difference[lag - 1], difference[lag], difference[lag + 1]
            if left > middle <= right:
                offset = (left - right) / (2 * (left - 2 * middle + right))
                depth = max(middle - (left - right) * offset / 4, 0.0) / min(mean[lag], 1.0)
                cost = np.sqrt(depth + 0.004) + _OCTAVE_COST * np.log2(lag / shortest)
                worst = 0
                for k in range(_CANDIDATES):
                    worst = k if costs[m, k] > costs[m, worst] else worst
                if cost < costs[m, worst]:
                    periods[m, worst], costs[m, worst] = lag + offset, cost
        best = 0
        for k in range(_CANDIDATES):
            best = k if costs[m, k] < costs[m, best] else best
        for k in range(_CANDIDATES):  # the bias ranks the periods, but must not count against voicing
            costs[m, k] -= _OCTAVE_COST * np.log2(max(periods[m, best] / shortest, 1))


def _cheapest_path(octaves: Floats, costs: Floats) -> Integers:
    """Viterbi's algorithm. The last state is unvoiced."""
    total, came_from = costs.copy(), np.zeros(costs.shape, np.int64)
    _accumulate(octaves, total, came_from)
    path = [total[-1].argmin()]
    for row in came_from[:0:-1]:
        path.append(row[path[-1]])
    return np.array(path[::-1])


@kernel
def _accumulate(octaves: Floats, total: Floats, came_from: Integers) -> None:
    frames, states = total.shape
    for m in range(1, frames):
        for state in range(states):
            least = np.inf
            for last in range(states):
                if state < _CANDIDATES and last < _CANDIDATES:
                    move = _LEAP_COST * abs(octaves[m, state] - octaves[m - 1, last])
                else:
                    move = _SWITCH_COST * (state != last)
                if total[m - 1, last] + move < least:
                    least, came_from[m, state] = total[m - 1, last] + move, last
            total[m, state] += least
