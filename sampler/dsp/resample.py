"""Band-limited resampling: by a fixed ratio, and the filters for reading between samples."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import soxr

from sampler.dsp import Audio, Floats
from sampler.dsp.buffer import BLOCK, AudioBuffer, spans
from sampler.dsp.polyphase import fraction_for, resample_by
from sampler.jit import kernel

_kaiser = cache(np.kaiser)
_REACH, _PHASES = 32, 512  # of the sinc that follows a changing speed


def resample(planar: Audio, speed: float) -> Audio:
    """(channels, frames) played `speed` times as fast: higher and shorter above 1. It is not delayed."""
    if speed == 1 or not planar.size:
        return planar
    length = int(planar.shape[1] / speed + 0.5)
    if speed < 2 and (fraction := fraction_for(speed)):  # this takes under half of soxr's time
        return resample_by(planar, fraction, length)
    return np.ascontiguousarray(soxr.resample(np.ascontiguousarray(planar).T, speed, 1.0, quality="HQ").T)


def resample_along(buffer: AudioBuffer, source: Floats, target: Floats) -> AudioBuffer:
    """Frame `source[i]` played at frame `target[i]`, with a steady speed between."""
    length = round(float(target[-1]))
    blocks = (
        _at_one_speed(buffer, source[1] / target[1], length)
        if len(source) == 2
        else _gliding(buffer, source, target)
    )
    return buffer.write_new(blocks)


def _at_one_speed(buffer: AudioBuffer, speed: float, length: int) -> Iterator[Audio]:
    stream = soxr.ResampleStream(speed, 1.0, buffer.channels, quality="HQ")
    start, size = 0, int(BLOCK * min(speed, 1))
    while length:
        block = stream.resample_chunk(np.ascontiguousarray(buffer.read(start, start + size).T))[:length]
        yield block.T
        start, length = start + size, length - len(block)


def _gliding(buffer: AudioBuffer, source: Floats, target: Floats) -> Iterator[Audio]:
    sinc = sinc_table(2 * _REACH, _PHASES, cutoff=0.91, beta=9.0)[:0:-1].T.ravel()
    for first, end in spans(0, round(float(target[-1])), BLOCK // 8):
        places = np.interp(np.arange(first, end + 1), target, source)
        margin = int(_REACH * max(np.diff(places).max(), 1)) + 2
        start = int(places[0]) - margin
        out = np.zeros((buffer.channels, end - first), np.float32)
        _interpolate(buffer.read(start, int(places[-1]) + margin), places - start, sinc, out)
        yield out


@kernel
def _interpolate(planar: Audio, places: Floats, sinc: Audio, out: Audio) -> None:
    """The sinc is widened by the speed, so that its cutoff keeps aliases out."""
    for i in range(out.shape[1]):
        width = max(places[i + 1] - places[i], 1.0)
        reach = (_REACH - 2 / _PHASES) * width
        for frame in range(int(places[i] - reach) + 1, int(places[i] + reach) + 1):
            at = ((frame - places[i]) / width + _REACH) * _PHASES
            tap = (sinc[int(at)] + (at - int(at)) * (sinc[int(at) + 1] - sinc[int(at)])) / width
            for channel in range(len(out)):
                out[channel, i] += tap * planar[channel, frame]


def sinc_table(taps: int, phases: int, cutoff: float, beta: float) -> Audio:
    """Kaiser-windowed sinc filters, (phases + 1, taps), with `cutoff` as a fraction of Nyquist.

    Row p, laid over the samples from i - taps/2 + 1 on, gives the signal at i + p / phases.
    """
    steps = phases * np.arange(1, taps + 1) - np.arange(phases + 1)[:, None]
    table = np.sinc(cutoff * (steps / phases - taps // 2)) * _kaiser(taps * phases + 1, beta)[steps]
    result: Audio = (table / table.sum(axis=1, keepdims=True)).astype(np.float32)
    return result
