"""Checking callers' audio arrays, and converting them between layouts."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from sampler import limits
from sampler.dsp import Audio, Floats, Planar, Signal
from sampler.errors import SamplerError, check_range

# A judgement. An array with more columns is probably (channels, frames), passed by mistake.
_MAX_CHANNELS = 64


def check_rate(rate: object) -> int:
    """Return a caller's sample rate as a whole number of Hz, or raise `SamplerError`."""
    return round(check_range("the sample rate", rate, *limits.RECORDING_RATE_HZ))


def as_floats(values: object, message: str) -> Floats:
    """Return a caller's number or nested sequences as a float64 array, or raise `SamplerError(message)`."""
    with suppress(TypeError, ValueError, OverflowError):
        if not np.iscomplexobj(array := np.asarray(values)):
            return array.astype(np.float64)
    raise SamplerError(message)


def as_planar(audio: ArrayLike, rate: float) -> Planar:
    """Check a caller's audio and sample rate, and return the audio as a float32 (channels, frames) copy.

    `audio` is (frames,) or (frames, channels). The kernels need the planar layout. Bad input raises
    `SamplerError`.
    """
    check_rate(rate)
    try:
        array = np.asarray(audio)
    except ValueError:
        raise SamplerError("audio must have as many channels in every frame") from None
    if array.dtype.kind != "f":
        raise SamplerError(f"audio must be floating point, from -1 to 1, not {array.dtype}")
    if array.ndim not in (1, 2) or (array.ndim == 2 and not 1 <= array.shape[1] <= _MAX_CHANNELS):
        raise SamplerError(f"audio must be shaped (frames,) or (frames, channels), not {array.shape}")
    with np.errstate(over="ignore"):  # A value too large for float32 becomes infinite.
        planar = np.array(np.atleast_2d(array.T), np.float32, order="C")
    if not np.isfinite(planar).all():
        raise SamplerError("the audio holds NaN or infinite values")
    return planar


def shaped_like(planar: Planar, audio: ArrayLike) -> Audio:
    """Convert planar audio back to the layout of the caller's `audio`: (frames,) or (frames, channels).

    This is the inverse of `as_planar`.
    """
    return planar[0] if np.ndim(audio) == 1 else np.stack(list(planar), axis=1)


def excerpt(planar: Planar, start: int, end: int) -> Planar:
    """Return a copy of frames `start` to `end`, with zeros wherever that range lies outside the audio."""
    out = np.empty((len(planar), end - start), np.float32)
    first = min(max(start, 0), end)
    last = max(min(end, planar.shape[1]), first)
    out[:, : first - start] = out[:, last - start :] = 0
    out[:, first - start : last - start] = planar[:, first:last] if first < last else 0
    return out


def mono(planar: Planar) -> Signal:
    """Mix audio down to one channel: the mean of the channels, or the loudest one if they would cancel."""
    if len(planar) == 1:
        return planar.reshape(-1)
    mean: Signal = planar.mean(axis=0)
    energies = np.einsum("ij,ij->i", planar, planar)
    # The channels cancel if their mean has under 1/8 of the loudest one's energy (a judgement).
    return mean if mean @ mean >= energies.max() / 8 else planar[energies.argmax()]


def peak(samples: Planar) -> float:
    """Return the largest magnitude in an array of samples, without making a copy of it."""
    return float(max(samples.max(), -samples.min()))
