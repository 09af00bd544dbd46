"""The table of TSM methods."""

from collections.abc import Callable

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.buffer import AudioBuffer
from sampler.tsm.frame_map import FrameMap
from sampler.tsm.hpss import hpss
from sampler.tsm.ola import ola
from sampler.tsm.pv import pv
from sampler.tsm.settings import Tsm
from sampler.tsm.wsola import wsola

METHODS: dict[str, Callable[[AudioBuffer, int, FrameMap, Tsm], AudioBuffer]] = {
    "ola": ola,
    "wsola": wsola,
    "pv": pv,
    "pv-plain": pv,
    "hpss": hpss,
}


def time_scale_buffer(buffer: AudioBuffer, rate: int, frame_map: FrameMap, tsm: Tsm) -> AudioBuffer:
    """`buffer` along `frame_map`, by a method and settings that are already chosen."""
    if not buffer.frames or not frame_map.length or np.array_equal(frame_map.source, frame_map.target):
        return buffer.write_new(buffer.blocks(0, frame_map.length))
    return METHODS[tsm.method](buffer, rate, frame_map, tsm)


def time_scale(planar: Audio, rate: int, frame_map: FrameMap, tsm: Tsm) -> Audio:
    """`time_scale_buffer`, for (channels, frames)."""
    return time_scale_buffer(AudioBuffer(planar), rate, frame_map, tsm).whole()
