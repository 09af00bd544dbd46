"""Removing, from a note of a take, the earlier notes that still ring under it.

The audio on each side of the onset is modelled as a sum of sinusoids, which are fitted together by least
squares. Unlike a filter or a spectral mask, this tells apart partials that are only a semitone apart without
smearing the attack. A partial that runs on through the onset belongs to an earlier note, and is subtracted.
One that grows at the onset, or starts again in another phase, belongs to the new note and is left alone.

The thresholds in this module are judgements.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import find_peaks
from scipy.signal.windows import tukey

from sampler.dsp import Floats, Mask, Planar
from sampler.dsp.windows import make_window

_FRAME_S = 0.4  # the sinusoids are fitted in frames of this length
_BEFORE_S = 0.25  # the earlier partials are found in this much audio before the onset
_GUARD_S = 0.005  # which ends this long before it
_SHORTEST_S = 0.08  # less audio than this, on either side, shows no partials
_RANGE_DB = 50.0  # weaker partials than this, relative to the strongest on either side, are ignored
_MAX_PARTIALS = 48  # on each side
_MAX_RISE = 1.6  # an earlier note's partial grows by at most this factor at the onset, as when it beats
_RIDGE = 1e-4  # keeps the fit stable where two partials are too close to tell apart


def isolate_note(take: Planar, start: int, end: int, rate: int) -> Planar:
    """Return frames `start` to `end` of `take`, without the partials that were already ringing at `start`."""
    stop = max(start - round(_GUARD_S * rate), 0)
    before, note = take[:, max(stop - round(_BEFORE_S * rate), 0) : stop], take[:, start:end]
    if min(before.shape[1], note.shape[1]) < _SHORTEST_S * rate:
        return note
    frame = min(round(_FRAME_S * rate), note.shape[1])
    frequencies, count = _list_partials(before, note[:, :frame])
    if not count:
        return note
    model, earlier = _Sinusoids(frequencies, frame), _Sinusoids(frequencies[:count], before.shape[1])
    is_old = np.zeros(len(frequencies), bool)
    is_old[:count] = _runs_on(
        earlier.amplitudes(before, start - stop + before.shape[1]),
        model.amplitudes(note[:, :frame], 0)[:count],
    )
    ringing, weights = np.zeros(note.shape), np.zeros(note.shape[1])
    window = np.hanning(frame + 2)[1:-1]
    for first in np.linspace(0, note.shape[1] - frame, -(-3 * (note.shape[1] - frame) // frame) + 1).astype(
        int
    ):
        ringing[:, first : first + frame] += window * model.part(note[:, first : first + frame], is_old)
        weights[first : first + frame] += window
    result: Planar = (note - ringing / weights).astype(np.float32)
    # What is left at the first sample is the error of the fit, which would click.
    result[:, : rate // 1000] *= np.linspace(0, 1, rate // 1000, dtype=np.float32)
    return result


class _Sinusoids:
    """A least-squares model of `frames` frames of audio as sinusoids whose amplitudes change linearly.

    `frequencies` are in radians a frame.
    """

    def __init__(self, frequencies: Floats, frames: int) -> None:
        self._frequencies, self._frames = frequencies, frames
        phases = (np.outer(frequencies, np.arange(frames)) % (2 * np.pi)).astype(np.float32)
        cosines, sines, ramp = np.cos(phases), np.sin(phases), np.linspace(-1, 1, frames, dtype=np.float32)
        self._basis = np.concatenate([cosines, sines, cosines * ramp, sines * ramp])
        # The ends count for less, so that the click of an attack does not disturb the fit.
        self._weighted = self._basis * tukey(frames, 0.3).astype(np.float32)
        gram = (self._weighted @ self._basis.T).astype(np.float64)
        self._inverse = np.linalg.inv(gram + _RIDGE * frames * np.eye(len(gram)))

    def _fit(self, audio: Planar) -> Floats:
        result: Floats = self._inverse @ (self._weighted @ audio.T)
        return result

    def amplitudes(self, audio: Planar, at: int) -> NDArray[np.complex128]:
        """Return each sinusoid's complex amplitude at frame `at` of `audio`, as (sinusoids, channels)."""
        cosine, sine, cosine_slope, sine_slope = np.split(self._fit(audio), 4)
        slope = (cosine_slope - 1j * sine_slope) * (2 * at / self._frames - 1)
        return np.asarray((cosine - 1j * sine + slope) * np.exp(1j * self._frequencies * at)[:, None])

    def part(self, audio: Planar, chosen: Mask) -> Planar:
        """Return the sum of the `chosen` sinusoids, as they are in `audio`."""
        result: Planar = (self._fit(audio).T * np.tile(chosen, 4)).astype(np.float32) @ self._basis
        return result


def _list_partials(before: Planar, after: Planar) -> tuple[Floats, int]:
    """Return the frequencies of the partials around an onset, and how many of them, at the front, precede it.

    The frequencies are in radians a frame. A peak that is on both sides is listed once.
    """
    (old, old_db), (new, new_db) = _spectral_peaks(before), _spectral_peaks(after)
    floor_db = max(old_db.max(initial=-300), new_db.max(initial=-300)) - _RANGE_DB
    old, new = old[old_db > floor_db], new[new_db > floor_db]
    apart = np.abs(np.subtract.outer(new, old)).min(axis=1, initial=np.inf) > 2 * np.pi / after.shape[1]
    return np.concatenate([old, new[apart]]), len(old)


def _spectral_peaks(audio: Planar) -> tuple[Floats, Floats]:
    """Return the frequency in radians a frame, and the level in dB, of the strongest peaks of a spectrum."""
    frames = audio.shape[1]
    size = 2 ** int(np.log2(16 * frames))
    spectrum = np.fft.rfft(audio * make_window("hann", frames), size) / frames
    levels_db = 10 * np.log10((np.abs(spectrum) ** 2).sum(axis=0) + 1e-30)
    peaks = find_peaks(levels_db)[0]
    peaks = peaks[np.argsort(-levels_db[peaks])][: 20 * _MAX_PARTIALS]
    # A side lobe of a Hann window is at least 30 dB under its peak, and falls by 18 dB an octave from there.
    bins_apart = np.abs(np.subtract.outer(peaks, peaks)) * frames / size
    side_lobes_db = levels_db[peaks] - 25 - 60 * np.log10(np.maximum(bins_apart / 2.5, 1))
    peaks = peaks[levels_db[peaks] > side_lobes_db.max(axis=1, initial=-400)][:_MAX_PARTIALS]
    return 2 * np.pi * peaks / size, levels_db[peaks].astype(np.float64)


def _runs_on(before: NDArray[np.complex128], after: NDArray[np.complex128]) -> Mask:
    """Return a mask of the partials that only continue through an onset, or are damped there.

    The arguments are their complex amplitudes just before and just after it, as (partials, channels).
    """
    was, now, change = (np.linalg.norm(amplitudes, axis=1) for amplitudes in (before, after, after - before))
    is_struck_again = (now > 0.9 * was) & (change > 0.8 * now)
    result: Mask = (now < _MAX_RISE * was) & ~is_struck_again
    return result
