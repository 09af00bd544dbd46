"""Pitch detectors that score each candidate pitch by the spectrum at its harmonics.

The harmonic product spectrum (HPS) multiplies the power at the first few harmonics, and log-HPS adds its
logarithms. GLogS takes the mean logarithm at all harmonics under 5 kHz. From Federico Bello, "Práctico 3",
exercise 2.
"""

from collections.abc import Iterator

import numpy as np

from sampler.analysis.periodicity import locate_maxima
from sampler.dsp import Floats, Floats32
from sampler.pitch.frames import PitchSearch, zero_unvoiced

# These three are judgements.
_CANDIDATES_PER_OCTAVE = 96
_HARMONICS = 5  # The number of harmonics that HPS and log-HPS use.
# The floor of the spectrum, as a share of a frame's highest bin. It keeps one missing harmonic from ruling a
# candidate out.
_FLOOR = 1e-4
# These two are Bello's values for GLogS.
_MAX_HZ = 5000.0  # Only harmonics below this frequency count.
_FIRST_PEAK = 0.85  # The pitch is the lowest peak that reaches this share of the highest score.


def candidate_hz(search: PitchSearch) -> Floats:
    """Return the candidate pitches in Hz, evenly spaced in log frequency over the search's range."""
    return np.geomspace(
        search.min_hz, search.max_hz, int(_CANDIDATES_PER_OCTAVE * np.log2(search.max_hz / search.min_hz)) + 2
    )


def _floored_spectra(search: PitchSearch) -> Iterator[Floats32]:
    """Yield batches of power spectra, (frames, bins), each scaled and raised so that its floor is 1."""
    return (1 + spectra / (_FLOOR * spectra.max(axis=1, keepdims=True)) for spectra in search.spectra())


def _interpolate_spectra(levels: Floats32, hz: Floats, rate: int) -> Floats:
    """Read each spectrum at the frequencies `hz` by linear interpolation, and return (frames, len(hz))."""
    position = np.minimum(hz / rate * 2, 1) * (levels.shape[1] - 1.001)
    below = position.astype(np.int64)
    result: Floats = levels[:, below] + (position - below) * (levels[:, below + 1] - levels[:, below])
    return result


def _indices_to_track(search: PitchSearch, indices: list[Floats]) -> Floats:
    """Convert batches of fractional candidate indices to one pitch track in Hz, with 0 where unvoiced."""
    grid = candidate_hz(search)
    return zero_unvoiced(search, np.interp(np.concatenate(indices), np.arange(len(grid)), grid))


def detect_by_hps(search: PitchSearch) -> Floats:
    """Return each frame's pitch in Hz by the harmonic product spectrum, or 0 if it is unvoiced."""
    harmonics = np.outer(np.arange(1, _HARMONICS + 1), candidate_hz(search))
    products = (
        np.prod([_interpolate_spectra(levels, hz, search.rate) for hz in harmonics], axis=0)
        for levels in _floored_spectra(search)
    )
    return _indices_to_track(search, [locate_maxima(rows) for rows in products])


def detect_by_log_hps(search: PitchSearch) -> Floats:
    """Return each frame's pitch in Hz by the log harmonic product spectrum, or 0 if it is unvoiced."""
    harmonics = np.outer(np.arange(1, _HARMONICS + 1), candidate_hz(search))
    sums = (
        np.sum([_interpolate_spectra(logs, hz, search.rate) for hz in harmonics], axis=0)
        for logs in map(np.log, _floored_spectra(search))
    )
    return _indices_to_track(search, [locate_maxima(rows) for rows in sums])


def f0_gram(search: PitchSearch) -> Iterator[Floats]:
    """Yield the score of every candidate pitch in every frame, in batches shaped (frames, candidates).

    The score is GLogS: the mean log power at the candidate's harmonics.
    """
    grid = candidate_hz(search)
    counts = np.maximum(min(_MAX_HZ, search.rate / 2) // grid, 1).astype(np.int64)
    for logs in map(np.log, _floored_spectra(search)):
        total = np.zeros((len(logs), len(grid)))
        for harmonic in range(1, counts[0] + 1):
            reach = int((counts >= harmonic).sum())
            total[:, :reach] += _interpolate_spectra(logs, harmonic * grid[:reach], search.rate)
        yield total / counts


def detect_by_glogs(search: PitchSearch) -> Floats:
    """Return each frame's pitch in Hz by the mean log power at its harmonics, or 0 if it is unvoiced.

    Every multiple of the pitch scores as well as the pitch itself, so the lowest of the high peaks is taken.
    """
    indices = []
    for rows in f0_gram(search):
        rows -= rows.min(axis=1, keepdims=True)
        high = rows >= _FIRST_PEAK * rows.max(axis=1, keepdims=True)
        first_run = high & ~np.logical_or.accumulate(np.logical_or.accumulate(high, axis=1) & ~high, axis=1)
        indices.append(locate_maxima(rows * first_run))
    return _indices_to_track(search, indices)
