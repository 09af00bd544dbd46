"""Reading one control block of a voice's sound: interpolated, blended in timbre, or fading into its tail."""

from typing import NamedTuple

from sampler.dsp import Floats32, Planar
from sampler.dsp.splice import crossfade
from sampler.engine.voice.interpolation import MAX_SPEED, MAX_TAPS, interpolate, sinc_tables
from sampler.engine.voice.records import (
    LONG_CONTROL_BLOCK,
    Stage,
    VoiceState,
)
from sampler.engine.voice.slur import new_template
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, aligned_zeros, lane_numbers, load, store

TAIL_CROSSFADE_S = 0.025
"""The length of the crossfade from a sound's body into its tail; a judgement."""


class ScratchBuffers(NamedTuple):
    """The working memory of one call to the voice loop. Kernels cannot allocate arrays themselves."""

    sinc_tables: Floats32  # the interpolation filters, which all threads share
    blocks: Floats32  # (3, 2, frames): room for three stereo control blocks
    blend: Planar  # the blend of two timbre versions, as long as one control block may read
    template: Planar  # the correlation template of a slur, followed by the audio that is searched


def new_scratch_buffers(rate: float) -> ScratchBuffers:
    """Allocate the working memory for the voice loop at the sample rate `rate`."""
    blend = aligned_zeros(2, (LONG_CONTROL_BLOCK + WIDTH) * MAX_SPEED + 2 * MAX_TAPS)
    return ScratchBuffers(sinc_tables(), aligned_zeros(3, 2, LONG_CONTROL_BLOCK), blend, new_template(rate))


@kernel
def read_block(
    versions: Floats32,
    version: float,
    state: VoiceState,
    size: int,
    speed: float,
    end_speed: float,
    buffers: ScratchBuffers,
    rate: float,
) -> tuple[Planar, int]:
    """Return an array that holds one control block of a voice's sound, and the frame where the block starts.

    Most often the array is the sound itself. If the block needs interpolation, a blend of timbre versions or
    the crossfade into the tail, it is a scratch buffer. `version` and `speed` are the values at the block's
    start.
    """
    lower, channels = int(min(version, state.version)), versions.shape[1]
    crossfading = state.stage == Stage.CROSSFADE
    copying = not crossfading and speed == end_speed == 1
    for n in range(1 + crossfading):
        source, position = versions[lower], state.position + n * state.tail_offset
        if version != state.version or version != lower:
            margin, span = 0 if copying else MAX_TAPS // 2, size * max(speed, end_speed)
            first, slope = int(position) - margin, (state.version - version) / span
            frames = min(int(span + 4 * margin), buffers.blend.shape[1])
            weight = version - lower - margin * slope
            _blend_versions(source, versions[lower + 1], first, frames, weight, slope, buffers.blend)
            source, position = buffers.blend, position - first
        if copying:
            return source, int(position)
        out, products = buffers.blocks[n], buffers.blocks[2]
        interpolate(source, channels, position, speed, end_speed, buffers.sinc_tables, products, size, out)
    for channel in range(channels if crossfading else 0):
        body, tail = buffers.blocks[0, channel, :size], buffers.blocks[1, channel]
        fade_step = 1 / (TAIL_CROSSFADE_S * rate)
        crossfade(body, tail, state.tail_fade, fade_step, state.tail_correlation, state.tail_gain)
    return buffers.blocks[0], 0


@kernel
def _blend_versions(
    a: Planar, b: Planar, first: int, frames: int, weight: float, slope: float, out: Planar
) -> None:
    """Fill `out` with a linear mix of `a` and `b`, read from frame `first` on.

    The weight of `b` starts at `weight`, and grows by `slope` in each frame.
    """
    for channel in range(len(a)):
        at = channel * a.shape[1] + first
        for i in range(0, frames, WIDTH):
            below, above = load(a, at + i), load(b, at + i)
            store(out[channel], i, below + (above - below) * ((lane_numbers() + i) * slope + weight))
