"""Detectors that gather the spectrum at each candidate's harmonics.

The harmonic product spectrum multiplies the first few, or adds their logarithms. GLogS takes the mean
logarithm of all that lie under 5 kHz. From Federico Bello, "Práctico 3", exercise 2.
"""

from collections.abc import Iterator

import numpy as np

from sampler.dsp import Audio, Floats
from sampler.pitch.frames import Search, refined_peak, where_voiced

_STEPS = 96  # candidates an octave
_HARMONICS = 5
_MAX_HZ = 5000.0
_FLOOR = 1e-4  # of a frame's highest bin; it keeps one missing harmonic from ruling a candidate out
_FIRST_PEAK = 0.85


def grid_hz(search: Search) -> Floats:
    return np.geomspace(
        search.min_hz, search.max_hz, int(_STEPS * np.log2(search.max_hz / search.min_hz)) + 2
    )


def _levels(search: Search) -> Iterator[Audio]:
    """Power relative to the floor, and so at least 1."""
    return (1 + spectra / (_FLOOR * spectra.max(axis=1, keepdims=True)) for spectra in search.spectra())


def _at(levels: Audio, hz: Floats, rate: int) -> Floats:
    place = np.minimum(hz / rate * 2, 1) * (levels.shape[1] - 1.001)
    below = place.astype(np.int64)
    result: Floats = levels[:, below] + (place - below) * (levels[:, below + 1] - levels[:, below])
    return result


def _track(search: Search, steps: list[Floats]) -> Floats:
    grid = grid_hz(search)
    return where_voiced(search, np.interp(np.concatenate(steps), np.arange(len(grid)), grid))


def hps(search: Search) -> Floats:
    harmonics = np.outer(np.arange(1, _HARMONICS + 1), grid_hz(search))
    products = (
        np.prod([_at(levels, hz, search.rate) for hz in harmonics], axis=0) for levels in _levels(search)
    )
    return _track(search, [refined_peak(rows, slice(0, None)) for rows in products])


def log_hps(search: Search) -> Floats:
    harmonics = np.outer(np.arange(1, _HARMONICS + 1), grid_hz(search))
    sums = (
        np.sum([_at(logs, hz, search.rate) for hz in harmonics], axis=0)
        for logs in map(np.log, _levels(search))
    )
    return _track(search, [refined_peak(rows, slice(0, None)) for rows in sums])


def f0_gram(search: Search) -> Iterator[Floats]:
    """GLogS, (frames, candidates), some frames at a time."""
    grid = grid_hz(search)
    counts = np.maximum(min(_MAX_HZ, search.rate / 2) // grid, 1).astype(np.int64)
    for logs in map(np.log, _levels(search)):
        total = np.zeros((len(logs), len(grid)))
        for harmonic in range(1, counts[0] + 1):
            reach = int((counts >= harmonic).sum())
            total[:, :reach] += _at(logs, harmonic * grid[:reach], search.rate)
        yield total / counts


def glogs(search: Search) -> Floats:
    """Every multiple of the pitch scores as well as it does, so the first high peak is taken."""
    steps = []
    for rows in f0_gram(search):
        rows -= rows.min(axis=1, keepdims=True)
        high = rows >= _FIRST_PEAK * rows.max(axis=1, keepdims=True)
        first_run = high & ~np.logical_or.accumulate(np.logical_or.accumulate(high, axis=1) & ~high, axis=1)
        steps.append(refined_peak(rows * first_run, slice(0, None)))
    return _track(search, steps)
