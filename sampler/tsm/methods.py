"""The table of TSM methods."""

from collections.abc import Callable

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.tape import Tape
from sampler.tsm.hpss import hpss
from sampler.tsm.ola import ola
from sampler.tsm.pv import pv
from sampler.tsm.settings import Tsm
from sampler.tsm.warp import Warp
from sampler.tsm.wsola import wsola

METHODS: dict[str, Callable[[Tape, int, Warp, Tsm], Tape]] = {
    "ola": ola,
    "wsola": wsola,
    "pv": pv,
    "pv-plain": pv,
    "hpss": hpss,
}


def warped(tape: Tape, rate: int, warp: Warp, tsm: Tsm) -> Tape:
    """`tape` along `warp`, by a method and settings that are already chosen."""
    if not tape.frames or not warp.length or np.array_equal(warp.source, warp.target):
        return tape.record(tape.blocks(0, warp.length))
    return METHODS[tsm.method](tape, rate, warp, tsm)


def apply(planar: Audio, rate: int, warp: Warp, tsm: Tsm) -> Audio:
    """`warped`, for (channels, frames)."""
    return warped(Tape(planar), rate, warp, tsm).whole()
