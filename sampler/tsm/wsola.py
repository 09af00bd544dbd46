"""Waveform-similarity overlap-add: OLA where each frame may move, within a tolerance, to the place
that best continues the frame before it.

Choose it for one voice with a clear pitch: it is quick and keeps the waveform's shape. Chords and
bells have no period to line up, and flutter. From "Síntesis basada en muestras", section 2.2.
"""

import numpy as np

from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.arrays import excerpt
from sampler.dsp.jit import kernel
from sampler.dsp.resample import sinc_table
from sampler.dsp.windows import make_window
from sampler.tsm.settings import Tsm
from sampler.tsm.warp import Warp, keep_transients

_TAPS, _PHASES = 24, 256
_DELAYS = sinc_table(_TAPS, _PHASES, cutoff=1.0, beta=7.0)
_PROBES = 96
_STRAYING = 0.02  # the cost of the whole tolerance, as a share of the frame's energy


def wsola(planar: Audio, rate: int, warp: Warp, tsm: Tsm) -> Audio:
    size, hop = tsm.frame(rate), tsm.hop(rate, usual_overlap=0.5)
    half, frames = size // 2, planar.shape[1]
    tolerance = size // 4 if tsm.tolerance_ms is None else round(tsm.tolerance_ms * rate / 1000)
    warp = keep_transients(planar, rate, warp, half + tolerance, onsets=tsm.transients is not False)
    targets = np.arange(0, warp.length + hop, hop)
    sources = warp.source_at(targets)

    # A frame may not stray into the silence beyond an edge, and not at all near an onset.
    slack = np.where(warp.onset_near(sources, half + tolerance) < 0, tolerance, 0)
    slack[0] = 0
    earliest = np.minimum(np.minimum(targets, half), sources)
    latest = np.maximum(frames - np.minimum(warp.length - targets, half), sources)
    low = np.maximum(np.minimum(sources + slack, latest) - 2 * slack, earliest)
    high = np.minimum(low + 2 * slack, latest)

    margin = 2 * size + 2 * tolerance + _TAPS
    padded = excerpt(planar, -margin, max(frames, int(high.max())) + margin)
    starts = np.zeros(len(targets))
    _align(padded, np.stack([low, sources, high]) + margin - half, hop, max(size - hop, size // 4), starts)
    out = np.zeros((len(planar) + 1, targets[-1] + size), np.float32)
    _overlap_add(padded, starts, hop, make_window(tsm.window, size), _DELAYS, out)
    out = out[:, half : half + warp.length]
    normalised: Audio = out[:-1] / np.maximum(out[-1], 1e-3)
    return normalised


@kernel
def _align(planar: Audio, bounds: Integers, hop: int, overlap: int, starts: Floats) -> None:
    """Where each frame starts: at the natural progression of the last, or at the place most like it."""
    starts[0] = bounds[1, 0]
    for m in range(1, len(starts)):
        low, nominal, high = bounds[0, m], bounds[1, m], bounds[2, m]
        natural = starts[m - 1] + hop
        if low <= natural <= high:
            starts[m] = natural
        elif low == high:
            starts[m] = nominal
        else:
            best = _roughly_alike(planar, int(natural), overlap, low, nominal, high)
            starts[m] = _exactly_alike(planar, int(natural), overlap, best) + natural % 1


@kernel
def _roughly_alike(planar: Audio, model: int, size: int, low: int, nominal: int, high: int) -> int:
    """Tries every place, but on a few samples only, spread unevenly so that no period can hide."""
    distance = np.zeros(high - low + 1, np.float32)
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
def _exactly_alike(planar: Audio, model: int, size: int, near: int) -> float:
    """Climbs to the peak of the correlation, between samples: whole ones would detune high notes."""
    left, middle = _likeness(planar, model, near - 1, size), _likeness(planar, model, near, size)
    right = _likeness(planar, model, near + 1, size)
    for _ in range(_TAPS // 3):
        if left > middle:
            near -= 1
            left, middle, right = _likeness(planar, model, near - 1, size), left, middle
        elif right > middle:
            near += 1
            left, middle, right = middle, right, _likeness(planar, model, near + 1, size)
        elif abs(left + right) < 2 * middle:
            turn = np.arccos((left + right) / (2 * middle))  # of the cosine through the three points
            return float(near + np.arctan((right - left) / (2 * middle * np.sin(turn))) / turn)
    return float(near)


@kernel
def _likeness(planar: Audio, model: int, start: int, size: int) -> float:
    product, energy = 0.0, 1e-30
    for channel in range(len(planar)):
        a, b = planar[channel, model : model + size], planar[channel, start : start + size]
        for i in range(size):
            product += np.float64(a[i]) * b[i]
            energy += np.float64(b[i]) * b[i]
    return float(product / np.sqrt(energy))


@kernel
def _overlap_add(planar: Audio, starts: Floats, hop: int, window: Audio, delays: Audio, out: Audio) -> None:
    """The last row of `out` gets the sum of the windows."""
    frame = np.zeros(len(window), np.float32)
    for m in range(len(starts)):
        start, phase = int(starts[m]), int(starts[m] % 1 * _PHASES + 0.5)
        for channel in range(len(out)):
            source = frame
            if channel == len(planar):
                frame[:] = 1
            elif phase == 0:
                source = planar[channel, start:]
            else:
                taps, around = delays[phase], planar[channel, start + 1 - _TAPS // 2 :]
                for i in range(len(frame)):
                    total = np.float32(0)
                    for tap in range(_TAPS):
                        total += taps[tap] * around[i + tap]
                    frame[i] = total
            target = out[channel, m * hop :]
            for i in range(len(window)):
                target[i] += source[i] * window[i]
