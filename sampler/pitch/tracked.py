"""The default pitch detector: YIN's candidates for each frame, and the cheapest path through them.

The less the waveform repeats at a candidate's period, the more the candidate costs (de Cheveigné and
Kawahara, 2002). The path also pays for jumps in pitch and for changes of voicing, as in Talkin's RAPT (1995).
"""

import numpy as np

from sampler.analysis.periodicity import fast_correlation_at, parabola_vertex
from sampler.dsp import Floats, Integers, Signal
from sampler.dsp.resample import resample
from sampler.jit import kernel
from sampler.pitch.frames import PitchSearch
from sampler.pitch.voicing import refine_voicing_edges

# These values are judgements. Those that decide voicing were tuned on 24 utterances of the FDA speech
# database (see docs/measurements.md).
_CANDIDATES = 8  # The number of periods that are kept for each frame.
_WINDOW_S = 0.016  # The correlation window lasts this long, or one and a half periods if that is longer.
# The cost of each octave of period. Every multiple of a period repeats too, so a longer one must be better by
# this much.
_OCTAVE_COST = 0.035
_UNVOICED_COST = 0.775  # The cost of calling a frame unvoiced.
_QUIET_DB = -18.0  # A frame is quiet below this level, relative to the loudest frame.
_QUIET_COST = 0.02  # The most that a candidate pays for each dB that its frame is below `_QUIET_DB`.
_SILENT_DB = -70  # A frame below this level is always unvoiced.
_LEAP_COST = 1.0  # The cost of each octave that the pitch moves between two frames.
_SWITCH_COST = 0.2  # The cost of a change between voiced and unvoiced.
_COST_STEP_S = 0.015  # The frames' costs suit this step. Other steps scale them, but not the costs of moving.


def detect_by_tracking(search: PitchSearch) -> Floats:
    """Return each frame's pitch in Hz, or 0 if it is unvoiced, by Viterbi tracking with refined edges."""
    return refine_voicing_edges(search, track_by_viterbi(search))


def track_by_viterbi(search: PitchSearch) -> Floats:
    """Return each frame's pitch in Hz, or 0 if unvoiced, on the cheapest path through YIN's candidates."""
    # High harmonics only blur the period, so downsampling removes them. The audio is then upsampled well
    # above the remaining band, so that a parabola can locate the period exactly.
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
    _find_candidates(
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
    # A decaying note stays clearly periodic, so only weakly periodic candidates pay fully for being quiet.
    costs += _QUIET_COST * np.maximum(_QUIET_DB - level_db, 0)[:, None] * np.minimum(2.5 * costs, 1)
    costs[level_db < _SILENT_DB] = np.inf
    step_s = (search.centres[1] - search.centres[0]) / search.rate if len(centres) > 1 else 1.0
    step_weight = min(max(step_s, 1e-3) / _COST_STEP_S, 4)
    costs = np.column_stack([costs, np.full(len(costs), _UNVOICED_COST)]) * step_weight
    path = _cheapest_path(np.log2(periods), costs)
    hz: Floats = np.column_stack([rate / periods, np.zeros(len(path))])[np.arange(len(path)), path]
    return hz


@kernel
def _find_candidates(
    audio: Signal,
    cumulative_energy: Floats,
    centres: Integers,
    shortest: int,
    longest: int,
    window: int,
    periods: Floats,
    costs: Floats,
    energy: Floats,
    scratch: Floats,
) -> None:
    """Find the best candidate periods of each frame, for the pitch tracker to choose from.

    The results go to `periods` and `costs`, (frames, candidates), and each frame's energy goes to `energy`.
    The candidates are the dips of the difference function, 1 minus the normalised cross-correlation, at lags
    from `shortest` to `longest` samples. As in YIN, each dip is divided by the function's running mean.
    """
    difference, mean = scratch[0], scratch[1]
    for m in range(len(centres)):
        centre, total = centres[m], 0.0
        energy[m] = cumulative_energy[centre + window // 2] - cumulative_energy[centre - window // 2]
        for lag in range(1, longest + 1):
            size = max(window, 3 * lag // 2)
            difference[lag] = 1 - fast_correlation_at(audio, cumulative_energy, centre, lag, size)
            total += difference[lag]
            mean[lag] = total / lag + 1e-9
        for lag in range(shortest, longest):
            left, middle, right = difference[lag - 1], difference[lag], difference[lag + 1]
            if left > middle <= right:
                offset, minimum = parabola_vertex(left, middle, right)
                depth = max(minimum, 0.0) / min(mean[lag], 1.0)
                cost = np.sqrt(depth + 0.004) + _OCTAVE_COST * np.log2(lag / shortest)
                worst = 0
                for k in range(_CANDIDATES):
                    worst = k if costs[m, k] > costs[m, worst] else worst
                if cost < costs[m, worst]:
                    periods[m, worst], costs[m, worst] = lag + offset, cost
        best = 0
        for k in range(_CANDIDATES):
            best = k if costs[m, k] < costs[m, best] else best
        # The octave cost ranks the periods, but must not count against voicing. So the best pays none.
        for k in range(_CANDIDATES):
            costs[m, k] -= _OCTAVE_COST * np.log2(max(periods[m, best] / shortest, 1))


def _cheapest_path(octaves: Floats, costs: Floats) -> Integers:
    """Return the state of each frame on the path of least total cost, by Viterbi's algorithm.

    `costs` is (frames, candidates + 1), and its last state is unvoiced. `octaves` is the base-2 logarithm of
    each candidate's period.
    """
    total, came_from = costs.copy(), np.zeros(costs.shape, np.int64)
    _accumulate_costs(octaves, total, came_from)
    path = [total[-1].argmin()]
    for row in came_from[:0:-1]:
        path.append(row[path[-1]])
    return np.array(path[::-1])


@kernel
def _accumulate_costs(octaves: Floats, total: Floats, came_from: Integers) -> None:
    """Run the forward pass of Viterbi's algorithm.

    `total` starts as each state's own cost, and ends as the cost of the best path to that state. `came_from`
    gets the previous state on that path.
    """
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
