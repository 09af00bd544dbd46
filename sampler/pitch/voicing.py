"""Refining the frames at which a voice starts and stops.

Near such an edge, a window of several periods holds both voiced and unvoiced sound. So those frames are
classified again, by the level of the bass and by whether single periods repeat. The weights are a logistic
regression on 24 utterances of the FDA database, which `benchmarks/pitch.py --fit` repeats.
"""

import numpy as np

from sampler.analysis.periodicity import correlation_at
from sampler.dsp import Floats, Integers, Signal
from sampler.dsp.resample import resample
from sampler.dsp.windows import make_window
from sampler.jit import kernel
from sampler.pitch.frames import PitchSearch

# `_WEIGHTS` is fitted. The other values, and the search ranges below, are judgements.
_RATE = 16_000  # The audio is analysed at this sample rate.
_EDGE_S = 0.031  # A frame is near an edge if a frame with the opposite voicing is within this time.
_VOICE_HZ = (50, 500)  # The weights were fitted on this range. Edges at other pitches are left unchanged.
_MARGIN = _RATE // 10  # The samples of silence that are added at each end.
_MIN_LOG_ODDS = 0.2  # The log odds that a frame needs to become voiced, if the tracker found no pitch for it.
# Each feature is given as the cutoff of a low-pass filter in Hz, and a time from the frame's centre in ms.
_LEVEL_FEATURES = ((400, -20), (400, -10), (1000, 0))
_APERIODICITY_FEATURES = ((400, -10), (400, 0), (1000, 0), (1000, 10))
# The intercept, then the weights of the level features, then those of the aperiodicity features.
_WEIGHTS = np.array([6.08, -0.49, 1.14, 0.74, -2.55, -1.28, -0.8, -0.79])


def refine_voicing_edges(search: PitchSearch, hz: Floats) -> Floats:
    """Return a copy of the pitch track `hz` with voicing decided again near the edges of voiced runs."""
    frames, pitches, features = measure_edge_features(search, hz)
    hz = hz.copy()
    hz[frames] = pitches * (features @ _WEIGHTS > _MIN_LOG_ODDS * (hz[frames] == 0))
    return hz


def measure_edge_features(search: PitchSearch, hz: Floats) -> tuple[Integers, Floats, Floats]:
    """Measure the features that decide voicing, for the frames near a start or a stop in the track `hz`.

    Return the indices of those frames, the pitch in Hz that each would have if it were voiced, and the
    features, (frames, weights).
    """
    times, voiced = search.centres / search.rate, hz > 0
    if voiced.all() or not voiced.any():
        return np.zeros(0, np.int64), np.zeros(0), np.zeros((0, len(_WEIGHTS)))
    nearest_voiced = _nearest(np.flatnonzero(voiced), len(hz))
    nearest_unvoiced = _nearest(np.flatnonzero(~voiced), len(hz))
    near, nearest_hz = np.abs(times[nearest_voiced] - times[nearest_unvoiced]) < _EDGE_S, hz[nearest_voiced]
    frames = np.flatnonzero(near & (nearest_hz >= _VOICE_HZ[0]) & (nearest_hz <= _VOICE_HZ[1]))
    periods, centres = _RATE / nearest_hz[frames], np.rint(times * _RATE).astype(np.int64) + _MARGIN

    audio = np.pad(resample(search.audio[None], search.rate / _RATE)[0], _MARGIN)
    windows = {cutoff: make_window("hann", 2 * round(0.45 * _RATE / cutoff))[1:] for cutoff in (400, 1000)}
    bands = {cutoff: np.convolve(audio, w / w.sum(), "same") for cutoff, w in windows.items()}
    loudest, features = _energies(audio, centres).max() + 1e-30, [np.ones(len(frames))]
    for cutoff, ms in _LEVEL_FEATURES:
        energies = _energies(bands[cutoff], centres[frames] + ms * _RATE // 1000)
        features.append(np.log10(np.maximum(energies / loudest, 1e-6)))
    for cutoff, ms in _APERIODICITY_FEATURES:
        _, correlations = _best_periods(
            bands[cutoff], centres[frames] + ms * _RATE // 1000, periods, 0.85, 1.18, 0.0
        )
        features.append(np.sqrt(np.maximum(1 - correlations, 0)))
    # A voice that stops often creaks, at up to an octave under its last pitch.
    lags, _ = _best_periods(bands[1000], centres[frames], periods, 0.6, 2.0, 0.4)
    local_hz = np.clip(_RATE / lags, search.min_hz, search.max_hz)
    return frames, np.where(voiced[frames], hz[frames], local_hz), np.column_stack(features)


def _nearest(frames: Integers, length: int) -> Integers:
    """Return, for each index from 0 to `length` - 1, the nearest value in the sorted array `frames`."""
    return frames[np.searchsorted((frames[1:] + frames[:-1]) / 2, np.arange(length))]


def _energies(audio: Signal, centres: Integers) -> Floats:
    """Return the energy of the 10 ms of audio around each of `centres`."""
    sums = np.cumsum(audio.astype(np.float64) ** 2)
    return sums[centres + _RATE // 200] - sums[centres - _RATE // 200]


def _best_periods(
    audio: Signal, centres: Integers, periods: Floats, shortest: float, longest: float, leap_cost: float
) -> tuple[Floats, Floats]:
    """Find the lag at which the audio best repeats around each centre, and return the lags and their scores.

    The search runs from `shortest` to `longest` times the expected period in `periods`. A score is the
    normalised cross-correlation, minus `leap_cost` for each octave away from the expected period.
    """
    lags, scores = periods.copy(), np.full(len(centres), -1.0)
    _search_lags(audio, centres, periods, shortest, longest, leap_cost, lags, scores)
    return lags, scores


@kernel
def _search_lags(
    audio: Signal,
    centres: Integers,
    periods: Floats,
    shortest: float,
    longest: float,
    leap_cost: float,
    lags: Floats,
    scores: Floats,
) -> None:
    """Fill `lags` and `scores` with the lag at which the audio best repeats at each centre, and its score.

    `_best_periods` explains the arguments.
    """
    for m in range(len(centres)):
        for lag in range(int(shortest * periods[m]), int(longest * periods[m]) + 1):
            size = max(lag, _RATE // 250)  # The window is one period long, and at least 4 ms.
            score = correlation_at(audio, centres[m], lag, size) - leap_cost * abs(np.log2(lag / periods[m]))
            if score > scores[m]:
                lags[m], scores[m] = lag, score
