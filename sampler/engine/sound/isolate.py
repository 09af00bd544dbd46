"""Removing, from a note of a take, the earlier notes that still ring under it.

The audio on each side of the onset is modelled as a sum of sinusoids, which are fitted together by least
squares. Unlike a filter or a spectral mask, this tells apart partials that are only a semitone apart without
smearing the attack. A partial that runs on through the onset belongs to an earlier note, and is subtracted.
One that grows at the onset, or starts again in another phase, belongs to the new note and is left alone.

The thresholds in this module are judgements.
"""

from functools import cache
from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy.signal import find_peaks
from scipy.signal.windows import tukey

from sampler.dsp import Floats, Mask, Planar, Signal
from sampler.dsp.windows import make_window

_FRAME_S = 0.4  # the sinusoids are fitted in frames of this length
_BEFORE_S = 0.25  # the earlier partials are found in this much audio before the onset
_GUARD_S = 0.005  # which ends this long before it
_SHORTEST_S = 0.08  # less audio than this, on either side, shows no partials
_RANGE_DB = 50.0  # weaker partials than this, relative to the strongest on either side, are ignored
_MAX_PARTIALS = 48  # on each side
_MAX_RISE = 1.6  # an earlier note's partial grows by at most this factor at the onset, as when it beats
_WEAK = 0.3  # a partial is weak if it has less than this share of the strongest one's amplitude
_RIDGE = 2e-4  # keeps the fit stable where two partials are too close to tell apart
Amplitudes = NDArray[np.complex128]  # of shape (partials, channels)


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
    is_old = _runs_on(
        earlier.amplitudes(before, before.shape[1] // 2),
        earlier.amplitudes(before, start - stop + before.shape[1]),
        model.amplitudes(note[:, :frame], 0),
    )
    ringing, weights = np.zeros(note.shape), np.zeros(note.shape[1])
    window = np.hanning(frame + 2)[1:-1]
    spare = note.shape[1] - frame
    for first in np.linspace(0, spare, ceil(3 * spare / frame) + 1).astype(int):
        ringing[:, first : first + frame] += window * model.part(note[:, first : first + frame], is_old)
        weights[first : first + frame] += window
    result: Planar = (note - ringing / weights).astype(np.float32)
    # What is left at the first sample is the error of the fit, which would click.
    result[:, : rate // 1000] *= np.linspace(0, 1, rate // 1000, dtype=np.float32)
    return result


class _Sinusoids:
    """A least-squares model of `frames` frames of audio as sinusoids whose amplitudes change linearly.

    `frequencies` are in radians a frame. Sinusoid k is the real part of (a + i b r) exp(i w t), where t is the
    time from the centre and the ramp r runs from -1 to 1. The normal equations for a and b are then real.
    """

    def __init__(self, frequencies: Floats, frames: int) -> None:
        self._frequencies, self._centre = frequencies, (frames - 1) / 2
        # An outer product of two short tables is much faster than an exponential for every frame.
        coarse, fine = (
            np.exp(1j * np.outer(frequencies, times)).astype(np.complex64)
            for times in (np.arange(0, frames, 128) - self._centre, np.arange(128))
        )
        self._phasors = (coarse[:, :, None] * fine[:, None]).reshape(len(frequencies), -1)[:, :frames]
        self._ramp, self._weights = np.linspace(-1, 1, frames, dtype=np.float32), _weights(frames)
        apart = np.subtract.outer(frequencies, frequencies) * frames / (2 * np.pi)
        bins, *transforms = _weight_transforms()
        flat, sloped, curved = (np.interp(np.abs(apart), bins, each, right=0) for each in transforms)
        gram = np.block([[flat, sloped * np.sign(apart)], [-sloped * np.sign(apart), curved]])
        self._inverse = np.linalg.inv(gram + _RIDGE * np.eye(len(gram))) * 2 / frames

    def _fit(self, audio: Planar) -> list[Amplitudes]:
        """Return each sinusoid's a and b."""
        weighted = audio * self._weights
        flat, sloped = np.split((self._phasors @ np.vstack([weighted, weighted * self._ramp]).T).conj(), 2, 1)
        return np.split(self._inverse @ np.vstack([flat, -1j * sloped]), 2)

    def amplitudes(self, audio: Planar, at: int) -> Amplitudes:
        """Return each sinusoid's complex amplitude at frame `at` of `audio`."""
        (a, b), time = self._fit(audio), at - self._centre
        return np.asarray((a + 1j * b * time / self._centre) * np.exp(1j * self._frequencies * time)[:, None])

    def part(self, audio: Planar, chosen: Mask) -> Planar:
        """Return the sum of the `chosen` sinusoids, as they are in `audio`."""
        flat, sloped = np.split((np.hstack(self._fit(audio)).T * chosen).astype("F") @ self._phasors, 2)
        result: Planar = flat.real - self._ramp * sloped.imag
        return result


def _weights(frames: int) -> Signal:
    """Return the weight of each frame in a fit. The ends count for less, because an attack clicks."""
    result: Signal = tukey(2 * frames + 1, 0.3)[1::2].astype(np.float32)
    return result


@cache
def _weight_transforms() -> tuple[Floats, Floats, Floats, Floats]:
    """Return a grid of frequencies in bins, and the Fourier transforms of the weights times 1, r and r * r.

    They are the inner products of two sinusoids that are so many bins apart, for frames of any length.
    """
    frames, size, count = 512, 2**18, 2**16
    ramp, bins = np.linspace(-1, 1, 2 * frames + 1)[1::2], np.arange(count) * frames / size
    centred = np.exp(1j * np.pi * bins * (frames - 1) / frames) / frames
    flat, sloped, curved = (np.fft.rfft(_weights(frames) * ramp**n, size)[:count] * centred for n in range(3))
    return bins, flat.real, -sloped.imag, curved.real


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
    # The model leaves out each sinusoid's mirror image, which matters within three bins of either end.
    peaks = peaks[np.minimum(peaks, size // 2 - peaks) > 3 * size / frames]
    peaks = peaks[np.argsort(-levels_db[peaks])][: 10 * _MAX_PARTIALS]
    # A side lobe of a Hann window is at least 30 dB under its peak, and falls by 18 dB an octave from there.
    bins_apart = np.abs(np.subtract.outer(peaks, peaks)) * frames / size
    side_lobes_db = levels_db[peaks] - 25 - 60 * np.log10(np.maximum(bins_apart / 2.5, 1))
    peaks = peaks[levels_db[peaks] > side_lobes_db.max(axis=1, initial=-400)][:_MAX_PARTIALS]
    return 2 * np.pi * peaks / size, levels_db[peaks].astype(np.float64)


def _runs_on(earlier: Amplitudes, before: Amplitudes, after: Amplitudes) -> Mask:
    """Return a mask of the partials that only continue through an onset, or are damped there.

    The arguments are the partials' complex amplitudes some time before the onset, just before it, and just
    after it. `after` also has the new note's partials, at its end.
    """
    count = len(before)
    had, was, now, change = (
        np.linalg.norm(amplitudes, axis=1) for amplitudes in (earlier, before, after, after[:count] - before)
    )
    # A beat shifts a partial's phase and level too. So a weak partial is given the benefit of the doubt.
    is_weak, now = now[:count] < _WEAK * now.max(), now[:count]
    is_struck_again = (now > 0.9 * was) & (change > 0.8 * now)
    is_old = np.where(is_weak, now < _MAX_RISE * np.maximum(had, was), (now < _MAX_RISE * was) & ~is_struck_again)
    return np.pad(is_old, (0, len(after) - count))
