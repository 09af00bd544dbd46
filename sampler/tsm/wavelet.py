"""Pitch shifting in an analytic rational-dilation wavelet frame.

The bands are evenly spaced in pitch, so moving the coefficients to other bands shifts the pitch. They are
synthesised at the times at which they were analysed, so the length is unchanged. Choose it for held sounds:
the narrow bands smear attacks. From İlker Bayram, "Pitch shifting using a flexible wavelet family" (2012).

The paper leaves the coefficients as they are, so a partial keeps its distance in Hz from each band's centre,
and two bands that share it beat. The corrected form rotates their phases to scale that distance too.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sampler.dsp import Floats, Integers, Planar
from sampler.dsp.buffer import AudioBuffer, spans
from sampler.dsp.splice import crossfade
from sampler.dsp.stft import Spectra
from sampler.jit import kernel

# The parameters of the wavelet frame are those of Bayram's experiment.
DILATION = 2 ** (1 / 48)  # the frequency ratio from one band to the next
Q = 41.1  # a band's centre frequency divided by its width
REDUNDANCY = 3.49  # coefficients for each sample of audio
_OVERLAP = (1 / Q) / math.log(DILATION) - 1  # the share of the way between two centres that both bands cover

# These are judgements.
_MIN_HZ = 20.0  # Lower frequencies pass through unshifted.
_PAD_S = 1.5  # The transform is circular, so it is padded by the length of the lowest wavelets.
_SECTION_S = 30  # Long audio is shifted in sections of this length.
_CROSSFADE_S = 0.05  # from one section to the next
_SAME_PARTIAL = 0.4  # Two bands hold one partial if their frequencies are within this share of their spacing.


class _Responses(NamedTuple):
    """The frequency responses of all the wavelets, with one item for each FFT bin of each band."""

    bins: Integers  # in the spectrum of the whole signal
    gains: Floats
    slots: Integers  # where the bin lies in the coefficients, once its band is moved down to 0 Hz


def wavelet_shift_buffer(
    buffer: AudioBuffer, rate: int, ratio: float, *, corrected: bool
) -> Iterator[Planar]:
    """Yield long audio with its pitch shifted by `wavelet_shift`, in sections that are crossfaded."""
    pad, fade = round(_PAD_S * rate), round(_CROSSFADE_S * rate)
    tail = np.zeros((buffer.channels, 0), np.float32)
    for start, end in spans(0, buffer.frames, round(_SECTION_S * rate)):
        first = max(start - pad, 0)
        section = buffer.read(first, min(end + pad, buffer.frames))
        out = wavelet_shift(section, rate, ratio, corrected=corrected)[:, start - first :]
        head = out[:, : tail.shape[1]]
        nsdf = 2 * float((tail * head).sum()) / (float((tail**2 + head**2).sum()) + 1e-30)
        for old, new in zip(tail, head, strict=True):
            crossfade(old, np.ascontiguousarray(new), 0.0, 1 / fade, max(nsdf, 0.0), 1.0)
        head[:] = tail
        yield out[:, : end - start]
        tail = out[:, end - start :][:, :fade].copy()


def wavelet_shift(planar: Planar, rate: int, ratio: float, *, corrected: bool = True) -> Planar:
    """Shift the pitch of (channels, frames) audio by the frequency `ratio`, and keep its length.

    If the ratio is not a whole number of bands, the centres of the synthesis bands are moved by the
    remainder. `corrected` adds the phase correction that stops neighbouring bands from beating.
    """
    from scipy.fft import fft, ifft, irfft, next_fast_len, rfft

    size = 2 * next_fast_len(int(planar.shape[1] + _PAD_S * rate) // 2, real=True)
    spectrum = rfft(planar, size, norm="ortho")
    lowest, top = _MIN_HZ * size / rate, size // 2
    centres = lowest * DILATION ** np.arange(np.log(top / max(ratio, 1) / lowest) / np.log(DILATION) + 2)
    counts = np.array(
        [next_fast_len(int(REDUNDANCY / 2 * (DILATION - 1) * c * max(ratio, 1)) + 3) for c in centres]
    )
    offsets = np.concatenate([[0], np.cumsum(counts)])
    centre_bins, shifted_bins = np.rint(centres).astype(np.int64), np.rint(ratio * centres).astype(np.int64)

    # Analysis: each band is moved down to 0 Hz, and its inverse FFT gives its coefficients along time.
    coefficients = np.zeros((len(planar), offsets[-1]), np.complex64)
    bins, gains, slots = _make_responses(centres, offsets, top)
    for channel, own in zip(spectrum, coefficients, strict=True):
        own[slots] = channel[bins] * gains
    _transform_bands(ifft, coefficients, counts)
    if corrected:
        time, level, frequency, rotation = np.zeros((4, len(centre_bins)))
        previous = np.zeros((len(spectrum), len(centre_bins)), np.complex64)
        state = _BandState(np.zeros(len(centre_bins), np.int64), time, level, frequency, rotation, previous)
        _correct_phases(coefficients, offsets, centre_bins, shifted_bins, ratio, state)

    # Synthesis: what lies below the lowest band stays, and each band is added at its new centre.
    below = np.arange(int(lowest) + 1)
    rest = spectrum[:, below] * (1 - _band_gains(np.maximum(below, 1e-9) / lowest) ** 2)
    spectrum[:] = 0
    spectrum[:, below] = rest
    _transform_bands(fft, coefficients, counts)
    bins, gains, slots = _make_responses(ratio * centres, offsets, top)
    for channel, own in zip(spectrum, coefficients, strict=True):
        np.add.at(channel, bins, own[slots] * gains)
    shifted: Planar = irfft(spectrum, size, norm="ortho")[:, : planar.shape[1]].astype(np.float32)
    return shifted


def _make_responses(centres: Floats, offsets: Integers, top: int) -> _Responses:
    """Return the frequency responses of the wavelets that are centred on the bins `centres`, up to bin `top`.

    The coefficients of band b start at `offsets[b]`.
    """
    first, last = ((centres * np.exp(side / Q)).astype(np.int64) for side in (-0.5, 0.5))
    widths = np.maximum(np.minimum(last, top) - first, 0)
    bands = np.repeat(np.arange(len(centres)), widths)
    bins = np.arange(len(bands)) + (first + 1 + widths - np.cumsum(widths))[bands]
    from_centre = bins - np.rint(centres).astype(np.int64)[bands]
    slots = offsets[bands + (from_centre < 0)] + from_centre  # Negative frequencies end a band's spectrum.
    return _Responses(bins, _band_gains((bins / centres[bands]).astype(np.float32)), slots)


def _transform_bands(transform: Callable[..., np.ndarray], coefficients: Spectra, counts: Integers) -> None:
    """Apply an FFT or its inverse to each band's coefficients, in place. `counts` holds the bands' sizes.

    The sizes never fall, so bands of one size lie together and take one call.
    """
    start = 0
    for size, bands in zip(*np.unique(counts, return_counts=True), strict=True):
        run = coefficients[:, start : start + size * bands]
        run[:] = transform(run.reshape(len(run), bands, size), norm="ortho").reshape(run.shape)
        start += size * bands


def _band_gains(relative: Floats) -> Floats:
    """Return a wavelet's gain at frequencies that are given as multiples of its centre frequency.

    The response is flat in the middle. At the edges the squared gains of neighbouring bands sum to 1, so the
    wavelet frame is tight.
    """
    fall = np.clip((np.abs(np.log(relative) / math.log(DILATION)) - 0.5) / _OVERLAP + 0.5, 0, 1)
    gains: Floats = np.cos(np.pi / 4 * (1 - np.cos(np.pi * fall)))
    return gains


class _BandState(NamedTuple):
    """The state of the phase correction in each wavelet band, as of that band's latest coefficient."""

    done: Integers  # the number of coefficients corrected so far
    time: Floats  # from 0 to 1 over the transform
    level: Floats  # the power
    frequency: Floats  # the instantaneous frequency, in bins
    rotation: Floats  # the accumulated phase rotation, in cycles
    previous: Spectra  # the coefficient before its correction, (channels, bands)


@kernel
def _correct_phases(
    coefficients: Spectra,
    offsets: Integers,
    centre_bins: Integers,
    shifted_bins: Integers,
    ratio: float,
    state: _BandState,
) -> None:
    """Rotate the phases of the wavelet coefficients in place, to scale each partial's frequency by `ratio`.

    The coefficients of band b start at `offsets[b]`. All bands advance together in time, and a band takes
    its rotation from a louder neighbour that holds the same partial. Time runs from 0 to 1 over the
    transform, so that a frequency in bins is also in cycles per unit of time.
    """
    count = len(centre_bins)
    done, time, level, frequency, rotation, previous = state
    steps = offsets[count] - offsets[count - 1]
    for step in range(steps + 1):
        for band in range(count):
            length = offsets[band + 1] - offsets[band]
            while done[band] < length and done[band] * steps <= step * length:
                at, now = offsets[band] + done[band], done[band] / length
                advance, level[band] = 0j, 0.0
                for channel in range(len(coefficients)):
                    value = coefficients[channel, at]
                    advance += value * np.conj(previous[channel, band])
                    level[band] += (value.real**2 + value.imag**2) * length
                    previous[channel, band] = value
                deviation = np.arctan2(advance.imag, advance.real) * length / (2 * np.pi)
                frequency[band] = centre_bins[band] + deviation
                leader = band
                for other in (max(band - 1, 0), min(band + 1, count - 1)):
                    distance = abs(frequency[other] - frequency[band])
                    same = distance < _SAME_PARTIAL * (DILATION - 1) * centre_bins[band]
                    if same and level[other] > level[leader]:
                        leader = other
                rotation[band] = rotation[leader] + (ratio - 1) * frequency[leader] * (now - time[leader])
                time[band] = now
                angle = 2 * np.pi * ((rotation[band] - (shifted_bins[band] - centre_bins[band]) * now) % 1)
                for channel in range(len(coefficients)):
                    coefficients[channel, at] *= complex(np.cos(angle), np.sin(angle))
                done[band] += 1
