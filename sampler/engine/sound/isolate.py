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
    model = _Sinusoids(frequencies, frame, shapes=3)
    earlier = _Sinusoids(frequencies[:count], before.shape[1], shapes=2)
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
    """A least-squares model of `frames` frames of audio as sinusoids whose amplitudes change smoothly.

    `frequencies` are in radians a frame. Each complex amplitude is a weighted sum of the first `shapes` of
    `_shapes`.
    """

    def __init__(self, frequencies: Floats, frames: int, shapes: int) -> None:
        self._frequencies, self._frames, self._count = frequencies, frames, shapes
        # An outer product of two short tables is much faster than an exponential for every frame.
        coarse, fine = (
            np.exp(1j * np.outer(frequencies, times)).astype(np.complex64)
            for times in (np.arange(0, frames, 128) + (1 - frames) / 2, np.arange(128))
        )
        self._phasors = (coarse[:, :, None] * fine[:, None]).reshape(len(frequencies), -1)[:, :frames]
        times = (np.arange(frames, dtype=np.float32) + 0.5) / frames
        self._shapes, self._weights = _shapes(times)[:shapes], _weights(times)
        apart = np.subtract.outer(frequencies, frequencies) * frames / (2 * np.pi)
        gram = np.block([[_inner_products(j, k, apart) for k in range(shapes)] for j in range(shapes)])
        self._inverse = np.linalg.inv(gram + _RIDGE * np.eye(len(gram))) * 2 / frames

    def _fit(self, audio: Planar) -> NDArray[np.complex128]:
        """Return the weight of each shape in each amplitude, as (shapes, sinusoids, channels)."""
        products = [(self._phasors @ (audio * self._weights * shape).T).conj() for shape in self._shapes]
        return np.reshape(self._inverse @ np.vstack(products), (self._count, -1, len(audio)))

    def amplitudes(self, audio: Planar, at: int) -> Amplitudes:
        """Return each sinusoid's complex amplitude at frame `at` of `audio`."""
        shapes = _shapes(np.array([at / self._frames], np.float32))[: self._count, :, None]
        phasors = np.exp(1j * self._frequencies * (at + (1 - self._frames) / 2))
        return np.asarray((self._fit(audio) * shapes).sum(axis=0) * phasors[:, None])

    def part(self, audio: Planar, chosen: Mask) -> Planar:
        """Return the sum of the `chosen` sinusoids, as they are in `audio`."""
        fitted = (self._fit(audio).transpose(0, 2, 1) * chosen).astype(np.complex64)
        result: Planar = ((fitted @ self._phasors).real * self._shapes[:, None]).sum(axis=0)
        return result


def _shapes(times: Signal) -> Planar:
    """Return a constant, a ramp, and the fall of a damped note, at `times` from 0 to 1 through a frame."""
    return np.array([np.ones_like(times), 2 * times - 1, np.exp(-((4 * times) ** 2))], np.float32)


def _weights(times: Signal) -> Signal:
    """Return the weight of `times`, from 0 to 1, in a fit. The ends count less, since an attack clicks."""
    result: Signal = np.sin(np.pi / 2 * np.clip(np.minimum(times, 1 - times) / 0.15, 0, 1)) ** 2
    return result


def _inner_products(one: int, other: int, bins_apart: Floats) -> NDArray[np.complex128]:
    """Return the weighted inner products of sinusoids with two of the `_shapes`, for frames of any length."""
    return np.asarray(np.interp(bins_apart, *_transform(min(one, other), max(one, other)), 0, 0))


@cache
def _transform(one: int, other: int) -> tuple[Floats, NDArray[np.complex128]]:
    """Return a fine grid of frequencies in bins, and there the spectrum of the weights times two shapes."""
    frames, size = 512, 2**17
    times, bins = (np.arange(frames, dtype=np.float32) + 0.5) / frames, np.arange(-size // 4, size // 4)
    product = (_weights(times) * _shapes(times)[one] * _shapes(times)[other]).astype(np.float64)
    centred = np.fft.fft(product, size)[bins] * np.exp(1j * np.pi * bins * (frames - 1) / size)
    return bins * frames / size, centred / frames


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
    peaks = 1 + np.flatnonzero(np.diff(np.sign(np.diff(levels_db))) == -2)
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
    is_old = np.where(
        is_weak, now < _MAX_RISE * np.maximum(had, was), (now < _MAX_RISE * was) & ~is_struck_again
    )
    return np.pad(is_old, (0, len(after) - count))
