"""Pitch shifting in an analytic rational-dilation wavelet frame.

The bands are evenly spaced in pitch, so moving the coefficients up some bands transposes. They are
synthesised at the times they were analysed, so the length stays. Choose it for held sounds: the narrow
bands smear attacks. From İlker Bayram, "Pitch shifting using a flexible wavelet family" (2012).

The paper leaves the coefficients as they are, so a partial keeps its distance in Hz from each band's
centre, and two bands that share it beat. The corrected form turns their phases to scale that distance too.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.buffer import AudioBuffer, spans
from sampler.dsp.splice import crossfade
from sampler.dsp.stft import Spectra
from sampler.jit import kernel

DILATION = 2 ** (1 / 48)
Q = 41.1
REDUNDANCY = 3.49
_MIN_HZ = 20.0  # what lies below passes unshifted
_PAD_S = 1.5  # the transform is circular, and the lowest wavelets are this long
_SECTION_S, _SEAM_S = 30, 0.05
_EDGE = (1 / Q) / np.log(DILATION) - 1  # the share of the way between two centres that both bands cover


class _Band(NamedTuple):
    """A wavelet's spectrum over some bins of the whole signal's."""

    bins: Integers
    gains: Floats


def wavelet_sections(buffer: AudioBuffer, rate: int, ratio: float, *, corrected: bool) -> Iterator[Audio]:
    """`wavelet_shift` of a long buffer, in sections that are crossfaded."""
    pad, seam = round(_PAD_S * rate), round(_SEAM_S * rate)
    tail = np.zeros((buffer.channels, 0), np.float32)
    for start, end in spans(0, buffer.frames, round(_SECTION_S * rate)):
        first = max(start - pad, 0)
        section = buffer.read(first, min(end + pad, buffer.frames))
        out = wavelet_shift(section, rate, ratio, corrected=corrected)[:, start - first :]
        head = out[:, : tail.shape[1]]
        alike = 2 * float((tail * head).sum()) / (float((tail**2 + head**2).sum()) + 1e-30)
        for old, new in zip(tail, head, strict=True):
            crossfade(old, np.ascontiguousarray(new), 0.0, 1 / seam, max(alike, 0.0), 1.0)
        head[:] = tail
        yield out[:, : end - start]
        tail = out[:, end - start :][:, :seam].copy()


def wavelet_shift(planar: Audio, rate: int, ratio: float, *, corrected: bool = True) -> Audio:
    """(channels, frames) with every frequency multiplied by `ratio`.

    A ratio between whole bands synthesises with a frame whose centres are moved by the remainder.
    """
    from scipy.fft import next_fast_len

    size = 2 * next_fast_len(int(planar.shape[1] + _PAD_S * rate) // 2, real=True)
    spectrum = np.fft.rfft(planar, size, norm="ortho")
    lowest, top = _MIN_HZ * size / rate, size // 2
    centres = lowest * DILATION ** np.arange(np.log(top / max(ratio, 1) / lowest) / np.log(DILATION) + 2)
    counts = np.array(
        [next_fast_len(int(REDUNDANCY / 2 * (DILATION - 1) * c * max(ratio, 1)) + 3) for c in centres]
    )
    offsets = np.concatenate([[0], np.cumsum(counts)])
    homes, new_homes = np.rint(centres).astype(np.int64), np.rint(ratio * centres).astype(np.int64)

    coefficients = np.zeros((len(planar), offsets[-1]), np.complex64)
    bands = np.split(coefficients, offsets[1:-1], axis=1)
    for centre, home, band in zip(centres, homes, bands, strict=True):
        bins, gains = _band(centre, top)
        band[:, (bins - home) % band.shape[1]] = spectrum[:, bins] * gains
        band[:] = np.fft.ifft(band, norm="ortho")
    if corrected:
        time, level, frequency, turns = np.zeros((4, len(homes)))
        previous = np.zeros((len(spectrum), len(homes)), np.complex64)
        bands_now = _Bands(np.zeros(len(homes), np.int64), time, level, frequency, turns, previous)
        _correct_phases(coefficients, offsets, homes, new_homes, ratio, bands_now)

    below = np.arange(int(lowest) + 1)
    rest = spectrum[:, below] * (1 - _gains(np.maximum(below, 1e-9) / lowest) ** 2)
    spectrum[:] = 0
    spectrum[:, below] = rest
    for centre, home, band in zip(ratio * centres, new_homes, bands, strict=True):
        bins, gains = _band(centre, top)
        spectrum[:, bins] += np.fft.fft(band, norm="ortho")[:, (bins - home) % band.shape[1]] * gains
    return np.fft.irfft(spectrum, size, norm="ortho")[:, : planar.shape[1]].astype(np.float32)


def _band(centre: float, top: int) -> _Band:
    bins = np.arange(int(centre * np.exp(-0.5 / Q)) + 1, min(int(centre * np.exp(0.5 / Q)), top) + 1)
    return _Band(bins, _gains(bins / centre))


def _gains(relative: Floats) -> Floats:
    """Flat in the middle; at the edges, the squares of neighbouring bands sum to 1, so the frame is tight."""
    fall = np.clip((np.abs(np.log(relative) / np.log(DILATION)) - 0.5) / _EDGE + 0.5, 0, 1)
    gains: Floats = np.cos(np.pi / 4 * (1 - np.cos(np.pi * fall)))
    return gains


class _Bands(NamedTuple):
    """Where each has got to."""

    done: Integers
    time: Floats
    level: Floats
    frequency: Floats
    turns: Floats
    previous: Spectra


@kernel
def _correct_phases(
    coefficients: Spectra,
    offsets: Integers,
    homes: Integers,
    new_homes: Integers,
    ratio: float,
    bands: _Bands,
) -> None:
    """Walk all bands together in time. A band follows a louder neighbour that holds the same partial.

    Time runs from 0 to 1 over the transform, so that a frequency in bins is also turns per unit of time.
    """
    count = len(homes)
    done, time, level, frequency, turns, previous = bands
    ticks = offsets[count] - offsets[count - 1]
    for tick in range(ticks + 1):
        for band in range(count):
            length = offsets[band + 1] - offsets[band]
            while done[band] < length and done[band] * ticks <= tick * length:
                at, now = offsets[band] + done[band], done[band] / length
                advance, level[band] = 0j, 0.0
                for channel in range(len(coefficients)):
                    value = coefficients[channel, at]
                    advance += value * np.conj(previous[channel, band])
                    level[band] += (value.real**2 + value.imag**2) * length
                    previous[channel, band] = value
                frequency[band] = homes[band] + np.arctan2(advance.imag, advance.real) * length / (2 * np.pi)
                leader = band
                for other in (max(band - 1, 0), min(band + 1, count - 1)):
                    same = abs(frequency[other] - frequency[band]) < 0.4 * (DILATION - 1) * homes[band]
                    if same and level[other] > level[leader]:
                        leader = other
                turns[band] = turns[leader] + (ratio - 1) * frequency[leader] * (now - time[leader])
                time[band] = now
                angle = 2 * np.pi * ((turns[band] - (new_homes[band] - homes[band]) * now) % 1)
                for channel in range(len(coefficients)):
                    coefficients[channel, at] *= complex(np.cos(angle), np.sin(angle))
                done[band] += 1
