"""Overlap-add: copy short windowed frames to where the time map puts them.

Choose it for drums and noise. It keeps attacks crisp, but breaks the phase of anything with a pitch.
From "Síntesis basada en muestras", section 2.1.
"""

from dataclasses import replace

from sampler.dsp import Audio
from sampler.tsm.settings import Tsm
from sampler.tsm.warp import Warp
from sampler.tsm.wsola import wsola

FRAME_MS = 10.0  # short enough that a repeated attack merges with itself


def ola(planar: Audio, rate: int, warp: Warp, tsm: Tsm) -> Audio:
    return wsola(planar, rate, warp, replace(tsm, tolerance_ms=0.0))
