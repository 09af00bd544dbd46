"""Pitch detection: one detector a module, listed in `DETECTORS`."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sampler.dsp import Floats
from sampler.dsp.arrays import as_planar, mono
from sampler.errors import SamplerError, check_range, match_choice
from sampler.pitch.autocorrelation import autocorrelation, clipped_autocorrelation
from sampler.pitch.cepstrum import cepstrum
from sampler.pitch.frames import Search
from sampler.pitch.harmonic import glogs, hps, log_hps
from sampler.pitch.root import find_root
from sampler.pitch.tracked import tracked

__all__ = ["DETECTORS", "detect_pitch", "root_key"]

DETECTORS: dict[str, Callable[[Search], Floats]] = {
    "tracked": tracked,
    "autocorrelation": autocorrelation,
    "autocorrelation-clipped": clipped_autocorrelation,
    "cepstrum": cepstrum,
    "hps": hps,
    "log-hps": log_hps,
    "glogs": glogs,
}


def detect_pitch(
    audio: ArrayLike,
    rate: int,
    step_s: float = 0.01,
    min_hz: float = 25,
    max_hz: float = 4500,
    *,
    method: str = "tracked",
    median: int | None = None,
) -> Floats:
    """The pitch in Hz of each frame, or 0 where there is none. Frame i is centred on i * step_s.

    `median` is the odd length of a median filter: 1, which is none, for `tracked`, and 3 for the others.
    """
    method = match_choice("pitch method", method, DETECTORS)
    search = make_search(audio, rate, step_s, min_hz, max_hz)
    median = (1 if method == "tracked" else 3) if median is None else median
    if median not in range(1, 1000, 2):
        raise SamplerError(f"the median's length must be odd, from 1 to 999, not {median}")
    if not len(search.centres):
        return np.zeros(0)
    padded = np.pad(DETECTORS[method](search), median // 2, "edge")
    track: Floats = np.median(np.lib.stride_tricks.sliding_window_view(padded, median), axis=1)
    return track


def root_key(audio: ArrayLike, rate: int) -> float | None:
    """The pitch of a recorded note as a fractional MIDI key, or None if it has no one clear pitch."""
    return find_root(_one_channel(audio, rate), rate)


def make_search(audio: ArrayLike, rate: int, step_s: float, min_hz: float, max_hz: float) -> Search:
    signal = _one_channel(audio, rate)
    check_range("the step in seconds", step_s, 0.0005, 60)
    check_range("the lowest pitch in Hz", min_hz, 10, rate / 3)
    check_range("the highest pitch in Hz", max_hz, 1.05 * min_hz, np.inf)
    centres = np.rint(np.arange(0, len(signal) / rate - 1e-9, step_s) * rate).astype(np.int64)
    return Search(signal, rate, centres, min_hz, min(max_hz, rate / 2.5))


def _one_channel(audio: ArrayLike, rate: int) -> np.ndarray:
    signal = mono(as_planar(audio, rate))
    return signal - signal.mean() if len(signal) else signal
