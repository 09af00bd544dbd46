"""The table of TSM methods, and the functions that run one by its name."""

from collections.abc import Callable

import numpy as np

from sampler.dsp import Planar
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
    """Time-scale the audio along `frame_map` by the method that `tsm` names.

    The method and its frame length must already be chosen, as `tsm.auto` chooses them.
    """
    if not buffer.frames or not frame_map.length or np.array_equal(frame_map.source, frame_map.target):
        return buffer.write_new(buffer.blocks(0, frame_map.length))
    return METHODS[tsm.method](buffer, rate, frame_map, tsm)


def time_scale(planar: Planar, rate: int, frame_map: FrameMap, tsm: Tsm) -> Planar:
    """Time-scale an array of shape (channels, frames) along `frame_map`, as `time_scale_buffer` does."""
    return time_scale_buffer(AudioBuffer(planar), rate, frame_map, tsm).whole()
