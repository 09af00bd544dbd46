"""Pitch detection. Each family of detectors has its own module, and `DETECTORS` lists them all."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sampler.dsp import Floats, Signal
from sampler.dsp.arrays import as_planar, check_rate, mono
from sampler.errors import SamplerError, check_range, check_whole, match_choice
from sampler.pitch.autocorrelation import detect_by_autocorrelation, detect_by_clipped_autocorrelation
from sampler.pitch.cepstrum import detect_by_cepstrum
from sampler.pitch.frames import PitchSearch
from sampler.pitch.harmonic import detect_by_glogs, detect_by_hps, detect_by_log_hps
from sampler.pitch.root import find_root
from sampler.pitch.tracked import detect_by_tracking

__all__ = ["DETECTORS", "detect_pitch", "root_key"]

DETECTORS: dict[str, Callable[[PitchSearch], Floats]] = {
    "tracked": detect_by_tracking,
    "autocorrelation": detect_by_autocorrelation,
    "autocorrelation-clipped": detect_by_clipped_autocorrelation,
    "cepstrum": detect_by_cepstrum,
    "hps": detect_by_hps,
    "log-hps": detect_by_log_hps,
    "glogs": detect_by_glogs,
}
"""The detectors by name. Each returns the pitch in Hz of every frame of a search, or 0 if it is unvoiced."""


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
    """Track the pitch of a voice or a solo instrument over time.

    Parameters
    ----------
    audio : array_like, shape (frames,) or (frames, channels)
        Floating-point samples, with full scale at 1. Up to 64 channels are mixed down to one.
    rate : int
        The sample rate in Hz, from 400 to 768,000.
    step_s : float, default 0.01
        The time between pitch estimates in seconds, from 0.0005 to 60.
    min_hz : float, default 25
        The lowest pitch to look for, from 10 Hz to a third of `rate`.
    max_hz : float, default 4500
        The highest pitch to look for, at least 1.05 times `min_hz`. The search stops at 0.4 times `rate`.
    method : str, default "tracked"
        The detector. "tracked" finds candidates as YIN does [1], and the best path through them as RAPT
        does [2]. "autocorrelation", "autocorrelation-clipped" (with centre clipping) and "cepstrum"
        follow [3]. "hps" (the harmonic product spectrum), "log-hps" and "glogs" (the mean log spectrum at
        the harmonics) follow [4].
    median : int, optional
        The length of a median filter on the track: an odd number from 1 (no filter) to 999. The default
        is 1 for "tracked", and 3 for the other methods.

    Returns
    -------
    numpy.ndarray of float64, shape (steps,)
        The pitch in Hz, or 0 where there is none. Estimate i is centred on the time ``i * step_s``.

    Raises
    ------
    SamplerError
        If the audio has the wrong shape or type or is not finite, a number is out of range, or the method
        is unknown.

    See Also
    --------
    root_key : The single pitch of a recorded note.

    References
    ----------
    [1] de Cheveigné and Kawahara, "YIN, a fundamental frequency estimator for speech and music", 2002.
    [2] Talkin, "A robust algorithm for pitch tracking (RAPT)", 1995.
    [3] Colom Hernandez and Martinez Blanco, "Detección de pitch".
    [4] Bello, "Práctico 3", 2024.

    Examples
    --------
    Half a second of a 220 Hz tone is followed by half a second of silence.

    >>> import sampler
    >>> import numpy as np
    >>> tone = np.sin(2 * np.pi * 220 * np.arange(8000) / 16000)
    >>> track = sampler.detect_pitch(np.concatenate([tone, np.zeros(8000)]), 16000)
    >>> len(track), round(track[25]), round(track[75])
    (100, 220, 0)
    """
    method = match_choice("pitch method", method, DETECTORS)
    search = make_search(audio, rate, step_s, min_hz, max_hz)
    median = (1 if method == "tracked" else 3) if median is None else median
    if (median := check_whole("the median's length", median, 1, 999)) % 2 == 0:
        raise SamplerError(f"the median's length must be odd, not {median}")
    if not len(search.centres):
        return np.zeros(0)
    padded = np.pad(DETECTORS[method](search), median // 2, "edge")
    track: Floats = np.median(np.lib.stride_tricks.sliding_window_view(padded, median), axis=1)
    return track


def root_key(audio: ArrayLike, rate: int) -> float | None:
    """Return the pitch of one recorded note as a fractional MIDI key.

    The first 3 seconds after the onset are analysed. Pitch tracks propose a pitch from 25 to 4500 Hz, and the
    spectrum checks its octave and tunes it. A sound that is not a harmonic series, such as a bar or a bell,
    gets its pitch from its partials.

    Parameters
    ----------
    audio : array_like, shape (frames,) or (frames, channels)
        Floating-point samples, with full scale at 1. Up to 64 channels are mixed down to one.
    rate : int
        The sample rate in Hz, from 400 to 768,000.

    Returns
    -------
    float or None
        The key, where 69 is A4 at 440 Hz and 0.01 is one cent. It is None if the audio has no single clear
        pitch, as with silence, noise or a melody, or if it is shorter than 20 ms.

    Raises
    ------
    SamplerError
        If the audio has the wrong shape or type or is not finite, or the rate is out of range.

    See Also
    --------
    detect_pitch : The pitch over time.

    Examples
    --------
    >>> import sampler
    >>> import numpy as np
    >>> tone = np.sin(2 * np.pi * 445 * np.arange(16000) / 16000)
    >>> print(f"{sampler.root_key(tone, 16000):.1f}")
    69.2
    >>> print(sampler.root_key(np.zeros(16000), 16000))
    None
    """
    return find_root(_mono_without_dc(audio, rate), check_rate(rate))


def make_search(audio: ArrayLike, rate: int, step_s: float, min_hz: float, max_hz: float) -> PitchSearch:
    """Check the arguments for pitch detection, and return the mono audio, frame centres and pitch range."""
    signal, rate = _mono_without_dc(audio, rate), check_rate(rate)
    step_s = check_range("the step in seconds", step_s, 0.0005, 60)
    min_hz = check_range("the lowest pitch in Hz", min_hz, 10, rate / 3)
    max_hz = check_range("the highest pitch in Hz", max_hz, 1.05 * min_hz, np.inf)
    centres = np.rint(np.arange(0, len(signal) / rate - 1e-9, step_s) * rate).astype(np.int64)
    return PitchSearch(signal, rate, centres, min_hz, min(max_hz, rate / 2.5))


def _mono_without_dc(audio: ArrayLike, rate: int) -> Signal:
    signal = mono(as_planar(audio, rate))
    return signal - signal.mean() if len(signal) else signal
