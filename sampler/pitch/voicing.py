"""Where a voice really starts and stops.

Near such an edge, a window of several periods holds both voice and none. So those frames are judged again,
by the level of the bass and by whether single periods repeat. The weights are a logistic regression on 24
utterances of the FDA database, which `benchmarks/pitch.py --fit` repeats.
"""

import numpy as np

from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.resample import resample
from sampler.dsp.windows import make_window
from sampler.jit import kernel
from sampler.pitch.frames import Search

_RATE = 16_000
_EDGE_S = 0.031
_VOICE_HZ = (50, 500)  # what the weights were fitted on; other pitches keep their edges
_MARGIN = _RATE // 10
_DOUBT = 0.2  # in log odds, against a frame that the path found no pitch for
# Each cue is the cutoff of a low-pass filter in Hz, and a time from the frame in ms.
_LEVELS = ((400, -20), (400, -10), (1000, 0))
_REPEATS = ((400, -10), (400, 0), (1000, 0), (1000, 10))
_WEIGHTS = np.array([6.08, -0.49, 1.14, 0.74, -2.55, -1.28, -0.8, -0.79])


def with_exact_edges(search: Search, hz: Floats) -> Floats:
    frames, pitches, cues = edge_cues(search, hz)
    hz = hz.copy()
    hz[frames] = pitches * (cues @ _WEIGHTS > _DOUBT * (hz[frames] == 0))
    return hz


def edge_cues(search: Search, hz: Floats) -> tuple[Integers, Floats, Floats]:
    """The frames near an edge, the pitch that each would have, and its row of cues."""
    times, voiced = search.centres / search.rate, hz > 0
    if voiced.all() or not voiced.any():
        return np.zeros(0, np.int64), np.zeros(0), np.zeros((0, len(_WEIGHTS)))
    tuned, silent = _nearest(np.flatnonzero(voiced), len(hz)), _nearest(np.flatnonzero(~voiced), len(hz))
    near = np.abs(times[tuned] - times[silent]) < _EDGE_S
    frames = np.flatnonzero(near & (hz[tuned] >= _VOICE_HZ[0]) & (hz[tuned] <= _VOICE_HZ[1]))
    periods, centres = _RATE / hz[tuned[frames]], np.rint(times * _RATE).astype(np.int64) + _MARGIN

    audio = np.pad(resample(search.audio[None], search.rate / _RATE)[0], _MARGIN)
    windows = {cutoff: make_window("hann", 2 * round(0.45 * _RATE / cutoff))[1:] for cutoff in (400, 1000)}
    bands = {cutoff: np.convolve(audio, w / w.sum(), "same") for cutoff, w in windows.items()}
    loudest, cues = _energies(audio, centres).max() + 1e-30, [np.ones(len(frames))]
    for cutoff, ms in _LEVELS:
        energies = _energies(bands[cutoff], centres[frames] + ms * _RATE // 1000)
        cues.append(np.log10(np.maximum(energies / loudest, 1e-6)))
    for cutoff, ms in _REPEATS:
        _, repeats = _best_periods(
            bands[cutoff], centres[frames] + ms * _RATE // 1000, periods, 0.85, 1.18, 0.0
        )
        cues.append(np.sqrt(np.maximum(1 - repeats, 0)))
    # A voice that stops often creaks, at up to an octave under its last pitch.
    lags, _ = _best_periods(bands[1000], centres[frames], periods, 0.6, 2.0, 0.4)
    own = np.clip(_RATE / lags, search.min_hz, search.max_hz)
    return frames, np.where(voiced[frames], hz[frames], own), np.column_stack(cues)


def _nearest(frames: Integers, length: int) -> Integers:
    """For each of `length` frames, the nearest of `frames`."""
    return frames[np.searchsorted((frames[1:] + frames[:-1]) / 2, np.arange(length))]


def _energies(audio: Audio, centres: Integers) -> Floats:
    """Of the 10 ms around each."""
    sums = np.cumsum(audio.astype(np.float64) ** 2)
    return sums[centres + _RATE // 200] - sums[centres - _RATE // 200]


def _best_periods(
    audio: Audio, centres: Integers, periods: Floats, shortest: float, longest: float, leap_cost: float
) -> tuple[Floats, Floats]:
    """The lag near each period at which the audio best repeats across its centre, and how well it does."""
    lags, scores = periods.copy(), np.full(len(centres), -1.0)
    _search(audio, centres, periods, shortest, longest, leap_cost, lags, scores)
    return lags, scores


@kernel
def _search(
    audio: Audio,
    centres: Integers,
    periods: Floats,
    shortest: float,
    longest: float,
    leap_cost: float,
    lags: Floats,
    scores: Floats,
) -> None:
    for m in range(len(centres)):
        for lag in range(int(shortest * periods[m]), int(longest * periods[m]) + 1):
            size = max(lag, _RATE // 250)
            start = centres[m] - (size + lag) // 2
            product, first, second = 0.0, 1e-12, 1e-12
            for i in range(start, start + size):
                product += audio[i] * audio[i + lag]
                first += audio[i] * audio[i]
                second += audio[i + lag] * audio[i + lag]
            score = product / np.sqrt(first * second) - leap_cost * abs(np.log2(lag / periods[m]))
            if score > scores[m]:
                lags[m], scores[m] = lag, score
