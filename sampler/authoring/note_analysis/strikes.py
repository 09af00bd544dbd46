"""Find where notes are struck or plucked, even while earlier notes ring as loudly.

A sudden attack briefly fills the gaps between the ringing partials, so it shows as a rise in many frequency
bands at once. A finger noise does that too. What marks a note is that new partials stay behind.

The thresholds in this module are judgements.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks, peak_widths

from sampler.dsp import Floats, Signal
from sampler.dsp.arrays import excerpt
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window

_FRAME_S, _HOP_S = 0.032, 0.004
_MIN_RATE = 4000  # a lower sample rate has too few bands
_BATCH = 2048  # the frames that are transformed at a time, which bounds the memory
_BANDS = 30  # logarithmically spaced from 60 Hz to 8 kHz
_SHORTEST_S = 0.14  # the least time between two notes
_COMPARED_S = 0.3  # the spectra of at most this long before and after an attack are compared
_SETTLE_S = 0.04  # the noise of the attack itself is over after this long


class _Limits(NamedTuple):
    """What one kind of attack needs to count as a note."""

    rise_db: float  # its rise, as the mean over the bands
    new_share: float  # the share of the power after it that is in new partials
    new_db: float  # that new power, relative to the loudest attack's
    gap_s: float  # the time to the nearest larger rise


_SHARP = _Limits(3.0, 0.03, -40.0, _SHORTEST_S)
_SOFT = _Limits(1.0, 0.25, -18.0, 0.26)  # The rise of a beat is as soft, but it is faint.


def find_strikes(audio: Signal, rate: int, sensitivity: float = 1.0) -> list[int]:
    """Return the frames of one channel of audio at which a sudden attack starts new, lasting partials.

    The thresholds for a rise and for new partials are divided by `sensitivity`.
    """
    if rate < _MIN_RATE:
        return []
    hop = round(_HOP_S * rate)
    rises_db = _rises_db(audio, rate, hop)
    candidates: dict[int, _Limits] = {}
    for limits in (_SOFT, _SHARP):
        peaks, _ = find_peaks(rises_db, limits.rise_db / sensitivity, distance=limits.gap_s / _HOP_S)
        # An attack begins where its rise is half-way up.
        attacks = (hop * peak_widths(rises_db, peaks, wlen=21)[2]).astype(int).tolist()
        candidates |= dict.fromkeys(attacks, limits)
    found: dict[int, float] = {}
    following = len(audio)
    for attack in sorted(candidates, reverse=True):
        new, total = _new_power(audio[:following], attack, rate)
        if new > candidates[attack].new_share / sensitivity * total:
            found[attack], following = new, attack
    loudest = max(found.values(), default=0)
    return sorted(at for at, new in found.items() if new > loudest * 10 ** (candidates[at].new_db / 10))


def _rises_db(audio: Signal, rate: int, hop: int) -> Floats:
    """Return, for every `hop` frames, the mean rise of the frequency bands over their recent peaks in dB."""
    window = make_window("blackman", fast_size(_FRAME_S * rate))
    edges = np.unique(np.rint(np.geomspace(60, min(8000, rate / 2.2), _BANDS) * _FRAME_S).astype(int))
    centres = np.arange(0, len(audio), hop)
    batches = (centres[first : first + _BATCH] for first in range(0, len(centres), _BATCH))
    bands = np.concatenate(
        [np.add.reduceat(power(analyse(audio[None], batch, window)), edges, 1)[:, :-1] for batch in batches]
    )
    levels_db = 10 * np.log10(bands + 1e-8 * bands.max(initial=0) + 1e-30)
    # The frames that are compared end before the attack: they are centred 20 to 52 ms earlier.
    recent_db = maximum_filter1d(np.pad(levels_db, ((9, 0), (0, 0)), "edge"), 9, axis=0)[:-9]
    rises_db: Floats = np.maximum(levels_db - recent_db, 0).mean(axis=1, dtype=np.float64)
    return rises_db


def _new_power(audio: Signal, attack: int, rate: int) -> tuple[float, float]:
    """Return the power of the partials that are new after frame `attack`, and the total power there."""
    first = attack + round(_SETTLE_S * rate)
    frames = min(round(_COMPARED_S * rate), len(audio) - first)
    if frames < _SHORTEST_S * rate / 2:
        return 0.0, 0.0
    window = make_window("hann", frames)
    before, after = (
        np.abs(np.fft.rfft(excerpt(audio[None], at, at + frames)[0] * window, 2 * frames) / frames) ** 2
        for at in (attack - frames, first)
    )
    appeared = np.maximum(after - 3 * maximum_filter1d(before, 3), 0).sum()
    # A note that is struck again starts no partials, but makes them all louder.
    return float(max(appeared, after.sum() - 1.2 * before.sum())), float(after.sum())
