"""Overlap-add (OLA): copy short windowed frames to where the time map puts them.

Choose it for short, dry hits. It breaks the phase of anything with a pitch, and gives steady noise the
pitch of its hop.
This follows "Síntesis basada en muestras", section 2.1.
"""

from dataclasses import replace

from sampler.dsp.buffer import AudioBuffer
from sampler.tsm.frame_map import FrameMap
from sampler.tsm.settings import Tsm
from sampler.tsm.wsola import wsola

# The length that Driedger and Müller (2016) advise. It is so short that a repeated attack merges with itself.
OLA_FRAME_MS = 10.0


def ola(buffer: AudioBuffer, rate: int, frame_map: FrameMap, tsm: Tsm) -> AudioBuffer:
    """Time-scale the audio along `frame_map` by plain overlap-add, which is WSOLA with no tolerance."""
    return wsola(buffer, rate, frame_map, replace(tsm, tolerance_ms=0.0))
