"""Checking and reshaping the arrays that callers hand in."""

import numpy as np
from numpy.typing import ArrayLike

from sampler import limits
from sampler.dsp import Audio
from sampler.errors import SamplerError, check_range

_MAX_CHANNELS = 64


def as_planar(audio: ArrayLike, rate: float) -> Audio:
    """A caller's (frames,) or (frames, channels) as float32 (channels, frames), which the loops want."""
    check_range("the sample rate", rate, *limits.RECORDING_RATE_HZ)
    try:
        array = np.asarray(audio)
    except ValueError:
        raise SamplerError("audio must have as many channels in every frame") from None
    if array.dtype.kind != "f":
        raise SamplerError(f"audio must be floating point, from -1 to 1, not {array.dtype}")
    if array.ndim not in (1, 2) or (array.ndim == 2 and not 1 <= array.shape[1] <= _MAX_CHANNELS):
        raise SamplerError(f"audio must be shaped (frames,) or (frames, channels), not {array.shape}")
    if not np.isfinite(array).all():
        raise SamplerError("the audio holds NaN or infinite values")
    return np.array(np.atleast_2d(array.T), np.float32, order="C")


def shaped_like(planar: Audio, audio: ArrayLike) -> Audio:
    """The inverse of `as_planar`."""
    return planar[0] if np.ndim(audio) == 1 else np.stack(list(planar), axis=1)


def excerpt(planar: Audio, start: int, end: int) -> Audio:
    """A copy of frames `start` to `end`, silent where they lie outside the audio."""
    out = np.empty((len(planar), end - start), np.float32)
    first = min(max(start, 0), end)
    last = max(min(end, planar.shape[1]), first)
    out[:, : first - start] = out[:, last - start :] = 0
    out[:, first - start : last - start] = planar[:, first:last] if first < last else 0
    return out


def mono(planar: Audio) -> Audio:
    """The channels' mean, or the loudest channel where they would cancel."""
    if len(planar) == 1:
        return planar.reshape(-1)
    mean: Audio = planar.mean(axis=0)
    energies = np.einsum("ij,ij->i", planar, planar)
    return mean if mean @ mean >= energies.max() / 8 else planar[energies.argmax()]
