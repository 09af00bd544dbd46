"""Waveform-similarity overlap-add (WSOLA): OLA in which each frame may move to match the frame before it.

Choose it for one voice with a clear pitch: it is quick and keeps the waveform's shape. Chords and bells have
no period to line up, and flutter. The method is by Verhelst and Roelands (1993).
This follows "Síntesis basada en muestras", section 2.2.
"""

from collections.abc import Iterator

import numpy as np

from sampler.analysis.onsets import TRANSIENT_S
from sampler.dsp import Floats, Floats32, Integers, Planar, Signal
from sampler.dsp.buffer import BLOCK, AudioBuffer
from sampler.dsp.filters import LAGS, correlate
from sampler.dsp.resample import sinc_table
from sampler.dsp.stft import merge_overlaps
from sampler.dsp.windows import make_window
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, broadcast, load, store
from sampler.tsm.frame_map import FrameMap, keep_transients
from sampler.tsm.settings import Tsm

# These are judgements.
# Frames are read between samples, through fractional-delay filters of `_TAPS` taps in steps of 1 / `_PHASES`
# of a sample. The stop band starts at Nyquist, so that the gain is the same for every delay.
_TAPS, _PHASES = 64, 128
_DELAYS = sinc_table(_TAPS, _PHASES, cutoff=0.92, beta=8.0)
_COARSE_SAMPLES = 96  # The coarse search compares this many samples of a frame.
_FINE_REACH = 6  # The fine search stays within this many samples of the coarse result.
_OFFSET_PENALTY = 0.02  # the cost of moving a frame by the whole tolerance, as a share of its energy
_MIN_WEIGHT = 1e-3  # the least sum of windows by which the output is divided


def wsola(buffer: AudioBuffer, rate: int, frame_map: FrameMap, tsm: Tsm) -> AudioBuffer:
    """Time-scale the audio along `frame_map` by WSOLA (Verhelst and Roelands, 1993).

    Each frame is read within `tsm.tolerance_ms` of its nominal position, where it best continues the frame
    before.
    """
    size = tsm.frame_size(rate)
    tolerance = size // 4 if tsm.tolerance_ms is None else round(tsm.tolerance_ms * rate / 1000)
    extent = size // 2 + tolerance, size // 2 + tolerance + round(TRANSIENT_S * rate)
    frame_map = keep_transients(buffer, rate, frame_map, lambda _: extent, onsets=tsm.transients is not False)
    window, hop = make_window(tsm.window, size), tsm.hop_size(rate, default_overlap=0.5)
    batches = _overlap_add_batches(buffer, frame_map, window, hop, tolerance)
    return buffer.write_new(merge_overlaps(batches, frame_map.length, _MIN_WEIGHT))


def _overlap_add_batches(
    buffer: AudioBuffer, frame_map: FrameMap, window: Signal, hop: int, tolerance: int
) -> Iterator[tuple[int, Floats32]]:
    """Align and overlap-add the frames a batch at a time, and yield each batch's output position and sums.

    The sums have shape (channels + 1, frames). Their last row is the sum of the windows.
    """
    size, half = len(window), len(window) // 2
    margin = 2 * size + 2 * tolerance + 3 * _TAPS
    taper = make_window("hann", max(size - hop, size // 4))  # over the part where two frames overlap
    distances, scratch = (np.zeros(n, np.float32) for n in (2 * (tolerance + _TAPS), 2 * _TAPS + size))
    first, last_start = 0, float(-half - hop)
    while first < frame_map.length + hop:
        targets = np.arange(first, min(first + 2 * BLOCK, frame_map.length + hop), hop)
        sources = frame_map.source_at(targets)
        count = np.searchsorted(sources, sources[0] + 2 * BLOCK)
        sources, targets = sources[:count], targets[:count]
        bounds = _search_bounds(frame_map, buffer.frames, sources, targets, half, tolerance) - half
        origin = min(int(last_start), int(bounds.min())) - margin
        audio = buffer.read(origin, max(int(last_start), int(bounds.max())) + margin + size)
        starts = np.full(count + 1, last_start - origin)
        _align_frames(audio, bounds - origin, hop, taper, _DELAYS, distances, starts)
        sums = np.zeros((buffer.channels + 1, (count - 1) * hop + size), np.float32)
        _overlap_add(audio, starts[1:], hop, window, _DELAYS, scratch, sums)
        yield first - half, sums
        first, last_start = first + int(count) * hop, starts[-1] + origin


def _search_bounds(
    frame_map: FrameMap, frames: int, sources: Integers, targets: Integers, half: int, tolerance: int
) -> Integers:
    """Return the earliest, the nominal and the latest input position of each frame's centre, shape (3, n).

    A frame may not move into the silence beyond an edge of the audio. Near an onset it may not move at all.
    """
    reach = half + tolerance
    slack = np.where((frame_map.next_onset(sources - reach, 2 * reach) < 0) & (targets > 0), tolerance, 0)
    earliest = np.minimum(np.minimum(targets, half), sources)
    latest = np.maximum(frames - np.minimum(frame_map.length - targets, half), sources)
    low = np.maximum(np.minimum(sources + slack, latest) - 2 * slack, earliest)
    return np.stack([low, sources, np.minimum(low + 2 * slack, latest)])


@kernel
def _align_frames(
    planar: Planar,
    bounds: Integers,
    hop: int,
    taper: Signal,
    delays: Floats32,
    distances: Floats32,
    starts: Floats,
) -> None:
    """Fill `starts[1:]` with the input position at which each frame best continues the frame before it.

    `starts[0]` is the start of the frame before the batch. A frame's natural progression is one hop after the
    start of the frame before. It is used if it lies within `bounds`, and otherwise the most similar audio
    that does.
    """
    for m in range(1, len(starts)):
        low, nominal, high = bounds[0, m - 1], bounds[1, m - 1], bounds[2, m - 1]
        natural = starts[m - 1] + hop
        if low <= natural <= high:
            starts[m] = natural
        elif low == high:
            starts[m] = nominal
        else:
            best = _search_coarse(planar, int(natural), len(taper), low, nominal, distances[: high - low + 1])
            starts[m] = _search_fine(planar, int(natural), taper, best, delays, distances) + natural % 1


@kernel
def _search_coarse(
    planar: Planar, template: int, size: int, low: int, nominal: int, distance: Floats32
) -> int:
    """Return the position from `low` on where the audio is most like the `size` samples at `template`.

    Every whole position in the range, which is as long as the scratch buffer `distance`, gets a squared
    difference and a penalty for its offset from `nominal`. Only a few samples are compared. The golden ratio
    spaces them unevenly, so that they cannot all fall on the same phase of a period.
    """
    for i in range(len(distance)):
        distance[i] = 0
    energy = 1e-20
    for probe in range(_COARSE_SAMPLES):
        offset = int((probe + probe * probe * 0.618034 % 1) * size / _COARSE_SAMPLES)
        channel = probe % len(planar)
        wanted, candidates = planar[channel, template + offset], planar[channel, low + offset :]
        energy += wanted * wanted
        for i in range(len(distance)):
            distance[i] += (candidates[i] - wanted) * (candidates[i] - wanted)
    best, least = nominal, np.inf
    for i in range(len(distance)):
        cost = distance[i] + _OFFSET_PENALTY * energy * (2 * (low + i - nominal) / len(distance)) ** 2
        if cost < least:
            best, least = low + i, cost
    return best


@kernel
def _search_fine(
    planar: Planar, template: int, taper: Signal, near: int, delays: Floats32, correlation: Floats32
) -> float:
    """Return the fractional position close to `near` where the audio is most like that at `template`.

    The search climbs the interpolated normalised cross-correlation in ever smaller steps, and ends with a
    parabolic fit. Whole positions would detune high notes. `correlation` is a scratch buffer.
    """
    middle = _TAPS // 2 + _FINE_REACH
    for lag in range(2 * middle + 1):
        product = energy = np.float32(1e-30)
        for channel in range(len(planar)):
            a, b = planar[channel, template:], planar[channel, near + lag - middle :]
            for i in range(len(taper)):
                product += taper[i] * b[i] * a[i]
                energy += taper[i] * b[i] * b[i]
        correlation[lag] = product / np.sqrt(energy)
    at, stride = middle * _PHASES, _PHASES // 2
    while True:
        left, here = _interpolate(correlation, at - stride, delays), _interpolate(correlation, at, delays)
        right = _interpolate(correlation, at + stride, delays)
        if max(left, right) > here and abs(at - middle * _PHASES) < (_FINE_REACH - 1) * _PHASES:
            at += stride if right > left else -stride
        elif stride > _PHASES // 16:
            stride //= 2
        else:
            rest = min(max((right - left) / max(4 * here - 2 * left - 2 * right, 1e-30), -1.0), 1.0)
            return near - middle + (at + stride * rest) / _PHASES


@kernel
def _interpolate(values: Floats32, at: int, delays: Floats32) -> float:
    """Return `values` at the fractional index `at / _PHASES`, by sinc interpolation."""
    total = 0.0
    for tap in range(_TAPS):
        total += np.float64(delays[at % _PHASES, tap]) * values[at // _PHASES + 1 - _TAPS // 2 + tap]
    return total


@kernel
def _overlap_add(
    planar: Planar,
    starts: Floats,
    hop: int,
    window: Signal,
    delays: Floats32,
    scratch: Floats32,
    out: Floats32,
) -> None:
    """Add the windowed frames that begin at the fractional positions `starts` to `out`, `hop` samples apart.

    `out` has one row for each channel, and a last row that gets the sum of the windows.
    """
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
                # A frame at its natural progression reuses the interpolated samples of the frame before.
                reused = size - hop if m and starts[m] == starts[m - 1] + hop else 0
                for i in range(0, reused, WIDTH):
                    store(frame, i, load(frame, i + hop))
                for i in range(reused, size, LAGS):
                    for lag in range(0, LAGS, WIDTH):
                        store(frame, i + lag, broadcast(0))
                    correlate(planar[channel], start + 1 - _TAPS // 2 + i, taps, _TAPS, frame, i)
                source = frame
            for i in range(size):
                target[i] += source[i] * window[i]
