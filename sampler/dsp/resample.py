"""Band-limited resampling by a fixed ratio."""

import numpy as np
import soxr

from sampler.dsp import Audio


def resample(audio: Audio, speed: float) -> Audio:
    """`audio` played `speed` times as fast: higher and shorter above 1. It is not delayed."""
    if speed == 1 or not len(audio):
        return audio
    result: Audio = soxr.resample(np.ascontiguousarray(audio), speed, 1.0, quality="HQ")
    return result
