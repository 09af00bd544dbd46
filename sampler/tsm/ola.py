"""Overlap-add: copy short windowed frames to where the time map puts them.

Choose it for short, dry hits. It breaks the phase of anything with a pitch, and gives steady noise the
pitch of its hop.
From "Síntesis basada en muestras", section 2.1.
"""

from dataclasses import replace

from sampler.dsp.tape import Tape
from sampler.tsm.settings import Tsm
from sampler.tsm.warp import Warp
from sampler.tsm.wsola import wsola

FRAME_MS = 10.0  # short enough that a repeated attack merges with itself


def ola(tape: Tape, rate: int, warp: Warp, tsm: Tsm) -> Tape:
    return wsola(tape, rate, warp, replace(tsm, tolerance_ms=0.0))
