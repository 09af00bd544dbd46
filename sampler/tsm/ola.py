"""Overlap-add: copy short windowed frames to where the time map puts them.

Choose it for short, dry hits. It breaks the phase of anything with a pitch, and gives steady noise the
pitch of its hop.
From "Síntesis basada en muestras", section 2.1.
"""

from dataclasses import replace

from sampler.dsp.buffer import AudioBuffer
from sampler.tsm.frame_map import FrameMap
from sampler.tsm.settings import Tsm
from sampler.tsm.wsola import wsola

FRAME_MS = 10.0  # short enough that a repeated attack merges with itself


def ola(buffer: AudioBuffer, rate: int, frame_map: FrameMap, tsm: Tsm) -> AudioBuffer:
    return wsola(buffer, rate, frame_map, replace(tsm, tolerance_ms=0.0))
