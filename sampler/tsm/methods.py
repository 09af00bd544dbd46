"""The table of TSM methods."""

from collections.abc import Callable

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.arrays import excerpt
from sampler.tsm.hpss import hpss
from sampler.tsm.ola import ola
from sampler.tsm.pv import pv
from sampler.tsm.settings import Tsm
from sampler.tsm.warp import Warp
from sampler.tsm.wsola import wsola

METHODS: dict[str, Callable[[Audio, int, Warp, Tsm], Audio]] = {
    "ola": ola,
    "wsola": wsola,
    "pv": pv,
    "pv-plain": pv,
    "hpss": hpss,
}


def apply(planar: Audio, rate: int, warp: Warp, tsm: Tsm) -> Audio:
    """(channels, frames) along `warp`, by a method and frame size that are already chosen."""
    if not planar.size or not warp.length or np.array_equal(warp.source, warp.target):
        return excerpt(planar, 0, warp.length)
    return METHODS[tsm.method](planar, rate, warp, tsm)
