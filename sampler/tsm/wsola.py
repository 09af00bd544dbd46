"""Waveform-similarity overlap-add: OLA where each frame may move, within a tolerance, to the place
that best continues the frame before it.

Choose it for one voice with a clear pitch: it is quick and keeps the waveform's shape. Chords and
bells have no period to line up, and flutter. From "Síntesis basada en muestras", section 2.2.
"""

from collections.abc import Iterator

import numpy as np

from sampler.analysis.onsets import TRANSIENT_S
from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.buffer import BLOCK, AudioBuffer
from sampler.dsp.filters import LAGS, correlate
from sampler.dsp.resample import sinc_table
from sampler.dsp.stft import merge_overlaps
from sampler.dsp.windows import make_window
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, broadcast, load, store
from sampler.tsm.frame_map import FrameMap, keep_transients
from sampler.tsm.settings import Tsm

_TAPS, _PHASES = 64, 128
# The stop band starts at Nyquist, so that a delay's gain is the same for every fraction of a sample.
_DELAYS = sinc_table(_TAPS, _PHASES, cutoff=0.92, beta=8.0)
_PROBES, _CLIMB = 96, 6
_STRAYING = 0.02  # the cost of the whole tolerance, as a share of the frame's energy


def wsola(buffer: AudioBuffer, rate: int, frame_map: FrameMap, tsm: Tsm) -> AudioBuffer:
    size = tsm.frame(rate)
    tolerance = size // 4 if tsm.tolerance_ms is None else round(tsm.tolerance_ms * rate / 1000)
    held = size // 2 + tolerance, size // 2 + tolerance + round(TRANSIENT_S * rate)
    frame_map = keep_transients(buffer, rate, frame_map, lambda _: held, onsets=tsm.transients is not False)
    pieces = _pieces(
        buffer, frame_map, make_window(tsm.window, size), tsm.hop(rate, usual_overlap=0.5), tolerance
    )
    return buffer.write_new(merge_overlaps(pieces, frame_map.length, 1e-3))


def _pieces(
    buffer: AudioBuffer, frame_map: FrameMap, window: Audio, hop: int, tolerance: int
) -> Iterator[tuple[int, Audio]]:
    """Batches of frames, aligned and summed."""
    size, half = len(window), len(window) // 2
    margin = 2 * size + 2 * tolerance + 3 * _TAPS
    taper = make_window("hann", max(size - hop, size // 4))  # over the part where two frames overlap
    distances, scratch = (np.zeros(n, np.float32) for n in (2 * (tolerance + _TAPS), 2 * _TAPS + size))
    first, last_start = 0, float(-half - hop)
    while first < frame_map.length + hop:
        targets = np.arange(first, min(first + 2 * BLOCK, frame_map.length + hop), hop)
        sources = frame_map.source_at(targets)
        count = np.searchsorted(sources, sources[0] + 2 * BLOCK)
        bounds = _bounds(frame_map, buffer.frames, sources[:count], targets[:count], half, tolerance) - half
        origin = min(int(last_start), int(bounds.min())) - margin
        audio = buffer.read(origin, max(int(last_start), int(bounds.max())) + margin + size)
        starts = np.full(count + 1, last_start - origin)
        _align(audio, bounds - origin, hop, taper, _DELAYS, distances, starts)
        sums = np.zeros((buffer.channels + 1, (count - 1) * hop + size), np.float32)
        _overlap_add(audio, starts[1:], hop, window, _DELAYS, scratch, sums)
        yield first - half, sums
        first, last_start = first + int(count) * hop, starts[-1] + origin


def _bounds(
    frame_map: FrameMap, frames: int, sources: Integers, targets: Integers, half: int, tolerance: int
) -> Integers:
    """The earliest, nominal and latest centre of each frame.

    A frame may not stray into the silence beyond an edge, and not at all near an onset.
    """
    reach = half + tolerance
    slack = np.where((frame_map.next_onset(sources - reach, 2 * reach) < 0) & (targets > 0), tolerance, 0)
    earliest = np.minimum(np.minimum(targets, half), sources)
    latest = np.maximum(frames - np.minimum(frame_map.length - targets, half), sources)
    low = np.maximum(np.minimum(sources + slack, latest) - 2 * slack, earliest)
    return np.stack([low, sources, np.minimum(low + 2 * slack, latest)])


@kernel
def _align(
    planar: Audio, bounds: Integers, hop: int, taper: Audio, delays: Audio, distances: Audio, starts: Floats
) -> None:
    """Where each frame after `starts[0]` starts: at the natural progression of the last, or most like it."""
    for m in range(1, len(starts)):
        low, nominal, high = bounds[0, m - 1], bounds[1, m - 1], bounds[2, m - 1]
        natural = starts[m - 1] + hop
        if low <= natural <= high:
            starts[m] = natural
        elif low == high:
            starts[m] = nominal
        else:
            best = _roughly_alike(planar, int(natural), len(taper), low, nominal, distances[: high - low + 1])
            starts[m] = _exactly_alike(planar, int(natural), taper, best, delays, distances) + natural % 1


@kernel
def _roughly_alike(planar: Audio, model: int, size: int, low: int, nominal: int, distance: Audio) -> int:
    """Tries every place, but on a few samples only, spread unevenly so that no period can hide."""
    for i in range(len(distance)):
        distance[i] = 0
    energy = 1e-20
    for probe in range(_PROBES):
        offset = int((probe + probe * probe * 0.618034 % 1) * size / _PROBES)
        channel = probe % len(planar)
        wanted, candidates = planar[channel, model + offset], planar[channel, low + offset :]
        energy += wanted * wanted
        for i in range(len(distance)):
            distance[i] += (candidates[i] - wanted) * (candidates[i] - wanted)
    best, least = nominal, np.inf
    for i in range(len(distance)):
        cost = distance[i] + _STRAYING * energy * (2 * (low + i - nominal) / len(distance)) ** 2
        if cost < least:
            best, least = low + i, cost
    return best


@kernel
def _exactly_alike(
    planar: Audio, model: int, taper: Audio, near: int, delays: Audio, likeness: Audio
) -> float:
    """Climbs to the peak of the correlation, between samples: whole ones would detune high notes."""
    middle = _TAPS // 2 + _CLIMB
    for lag in range(2 * middle + 1):
        product = energy = np.float32(1e-30)
        for channel in range(len(planar)):
            a, b = planar[channel, model:], planar[channel, near + lag - middle :]
            for i in range(len(taper)):
                product += taper[i] * b[i] * a[i]
                energy += taper[i] * b[i] * b[i]
        likeness[lag] = product / np.sqrt(energy)
    at, stride = middle * _PHASES, _PHASES // 2
    while True:
        left, here = _between(likeness, at - stride, delays), _between(likeness, at, delays)
        right = _between(likeness, at + stride, delays)
        if max(left, right) > here and abs(at - middle * _PHASES) < (_CLIMB - 1) * _PHASES:
            at += stride if right > left else -stride
        elif stride > _PHASES // 16:
            stride //= 2
        else:
            rest = min(max((right - left) / max(4 * here - 2 * left - 2 * right, 1e-30), -1.0), 1.0)
            return near - middle + (at + stride * rest) / _PHASES


@kernel
def _between(values: Audio, at: int, delays: Audio) -> float:
    total = 0.0
    for tap in range(_TAPS):
        total += np.float64(delays[at % _PHASES, tap]) * values[at // _PHASES + 1 - _TAPS // 2 + tap]
    return total


@kernel
def _overlap_add(
    planar: Audio, starts: Floats, hop: int, window: Audio, delays: Audio, scratch: Audio, out: Audio
) -> None:
    """The last row of `out` gets the sum of the windows."""
    taps, frame, size = scratch[:_TAPS], scratch[_TAPS:], len(window)
    for m in range(len(starts)):
        target = out[len(planar), m * hop :]
        for i in range(size):
            target[i] += window[i]
    for channel in range(len(planar)):
        for m in range(len(starts)):
            start, phase = int(starts[m]), starts[m] % 1 * _PHASES
            source, target = planar[channel, start:], out[channel, m * hop :]
            if phase:
                for tap in range(0, _TAPS, WIDTH):
                    below = load(delays, int(phase) * _TAPS + tap)
                    store(
                        taps, tap, below + (load(delays, int(phase + 1) * _TAPS + tap) - below) * (phase % 1)
                    )
                # A frame that follows on from the last shares its delayed samples.
                known = size - hop if m and starts[m] == starts[m - 1] + hop else 0
                for i in range(0, known, WIDTH):
                    store(frame, i, load(frame, i + hop))
                for i in range(known, size, LAGS):
                    for lag in range(0, LAGS, WIDTH):
                        store(frame, i + lag, broadcast(0))
                    correlate(planar[channel], start + 1 - _TAPS // 2 + i, taps, _TAPS, frame, i)
                source = frame
            for i in range(size):
                target[i] += source[i] * window[i]
