"""Band-limited resampling at a fixed or a changing speed, and sinc tables for interpolation."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import soxr

from sampler.dsp import Floats, Floats32, Planar, Signal
from sampler.dsp.buffer import BLOCK, AudioBuffer, spans
from sampler.dsp.polyphase import approximate_speed, resample_by
from sampler.jit import kernel

_kaiser = cache(np.kaiser)
# The sinc filter for a changing speed. Its size, and its cutoff and beta below, are judgements.
_HALF_LENGTH = 32  # Half of its length, in samples.
_PHASES = 512  # The number of table entries for each sample.


def resample(planar: Planar, speed: float) -> Planar:
    """Resample planar audio so that it plays `speed` times as fast, with no delay.

    A speed above 1 makes it higher and shorter. A speed of 1 returns the same array, not a copy.
    """
    if speed == 1 or not planar.size:
        return planar
    length = int(planar.shape[1] / speed + 0.5)
    # The polyphase filter takes less than half of soxr's time.
    if speed < 2 and (fraction := approximate_speed(speed)):
        return resample_by(planar, fraction, length)
    return np.ascontiguousarray(soxr.resample(np.ascontiguousarray(planar).T, speed, 1.0, quality="HQ").T)


def resample_along(buffer: AudioBuffer, source: Floats, target: Floats) -> AudioBuffer:
    """Resample a buffer along a time map, so that input frame `source[i]` plays at output frame `target[i]`.

    The speed is constant between these anchor points, and the pitch follows the speed.
    """
    length = round(float(target[-1]))
    blocks = (
        _resample_at_fixed_speed(buffer, source[1] / target[1], length)
        if len(source) == 2
        else _resample_at_changing_speed(buffer, source, target)
    )
    return buffer.write_new(blocks)


def _resample_at_fixed_speed(buffer: AudioBuffer, speed: float, length: int) -> Iterator[Planar]:
    stream = soxr.ResampleStream(speed, 1.0, buffer.channels, quality="HQ")
    start, size = 0, int(BLOCK * min(speed, 1))
    while length:
        block = stream.resample_chunk(np.ascontiguousarray(buffer.read(start, start + size).T))[:length]
        yield block.T
        start, length = start + size, length - len(block)


def _resample_at_changing_speed(buffer: AudioBuffer, source: Floats, target: Floats) -> Iterator[Planar]:
    sinc = sinc_table(2 * _HALF_LENGTH, _PHASES, cutoff=0.91, beta=9.0)[:0:-1].T.ravel()
    for first, end in spans(0, round(float(target[-1])), BLOCK // 8):
        positions = np.interp(np.arange(first, end + 1), target, source)
        margin = int(_HALF_LENGTH * max(np.diff(positions).max(), 1)) + 2
        start = int(positions[0]) - margin
        out = np.zeros((buffer.channels, end - first), np.float32)
        _interpolate(buffer.read(start, int(positions[-1]) + margin), positions - start, sinc, out)
        yield out


@kernel
def _interpolate(planar: Planar, positions: Floats, sinc: Signal, out: Planar) -> None:
    """Add to `out` the audio read at the fractional frame `positions`, by sinc interpolation.

    `positions` has one more entry than `out` has frames, and its steps give the speed. Above a speed of 1 the
    sinc is widened by the speed, which lowers its cutoff and prevents aliasing.
    """
    for i in range(out.shape[1]):
        width = max(positions[i + 1] - positions[i], 1.0)
        reach = (_HALF_LENGTH - 2 / _PHASES) * width
        for frame in range(int(positions[i] - reach) + 1, int(positions[i] + reach) + 1):
            at = ((frame - positions[i]) / width + _HALF_LENGTH) * _PHASES
            tap = (sinc[int(at)] + (at - int(at)) * (sinc[int(at) + 1] - sinc[int(at)])) / width
            for channel in range(len(out)):
                out[channel, i] += tap * planar[channel, frame]


def sinc_table(taps: int, phases: int, cutoff: float, beta: float) -> Floats32:
    """Return a table of Kaiser-windowed sinc filters for reading between samples, (phases + 1, taps).

    `cutoff` is a fraction of the Nyquist frequency. The dot product of row p with the samples from i - taps/2
    + 1 on gives the signal at position i + p / phases.
    """
    steps = phases * np.arange(1, taps + 1) - np.arange(phases + 1)[:, None]
    table = np.sinc(cutoff * (steps / phases - taps // 2)) * _kaiser(taps * phases + 1, beta)[steps]
    result: Floats32 = (table / table.sum(axis=1, keepdims=True)).astype(np.float32)
    return result
