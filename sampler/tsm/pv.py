"""The phase vocoder: move spectra along the time map, and turn their phases so that every partial
runs on without a break.

Choose `pv` for chords, ensembles, pianos and bells. It locks the bins around each peak to that peak
(identity phase locking, Laroche and Dolson 1999). `pv-plain` turns every bin alone, and sounds hollow.
From "Aplicación de técnicas de modificación de escala temporal", section 2.3.
"""

from typing import NamedTuple

import numpy as np

from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.jit import lean_kernel, subkernel
from sampler.dsp.stft import Spectra, Synthesis, analyse, power
from sampler.dsp.windows import make_window
from sampler.tsm.settings import Tsm
from sampler.tsm.warp import Warp, keep_transients

_BATCH_SAMPLES = 2**16  # keeps a batch of frames in the processor's cache
_NEW = 3.0  # the rise in power that gives a bin to an onset


class _Memory(NamedTuple):
    """What passes from frame to frame. Where there are two rows, they are this frame's and the last one's."""

    previous: Spectra  # the last frame, as analysed
    peaks: Integers  # the peak that each bin follows
    angles: Floats  # by which each bin is turned
    frequencies: Floats  # radians a sample
    level: Audio
    turns: Spectra


def pv(planar: Audio, rate: int, warp: Warp, tsm: Tsm) -> Audio:
    locked = tsm.method != "pv-plain"
    size, hop = tsm.frame(rate), tsm.hop(rate, usual_overlap=0.75)
    onsets = locked if tsm.transients is None else tsm.transients
    warp = keep_transients(planar, rate, warp, size // 2, onsets=onsets)
    window = make_window(tsm.window, size)
    sources, targets = _frame_centres(warp, hop, min(hop, size // 4))
    reads, writes = np.diff(sources, prepend=0), np.diff(targets, prepend=0)
    onset = warp.onset_near(sources, size // 2)
    fresh = _bins_of_onsets(planar, np.asarray(warp.onsets), window)

    bins = size // 2 + 1
    memory = _Memory(
        np.zeros((len(planar), bins), np.complex64),
        np.tile(np.arange(bins), (2, 1)),
        np.zeros((2, bins)),
        np.zeros((2, bins)),
        np.zeros(bins, np.float32),
        np.zeros(bins, np.complex64),
    )
    out = Synthesis(len(planar), warp.length, window)
    batch = max(_BATCH_SAMPLES // (size * len(planar)), 8)
    for first in range(0, len(sources), batch):
        part = slice(first, first + batch)
        spectra = analyse(planar, sources[part], window)
        _propagate(spectra, reads[part], writes[part], onset[part], fresh, locked, memory)
        out.add(spectra, targets[part])
    return out.result()


def _frame_centres(warp: Warp, synthesis_hop: int, analysis_hop: int) -> tuple[Integers, Integers]:
    """Frames no further apart than either hop: a longer analysis hop would make a phase advance ambiguous."""
    steps = np.maximum(np.diff(warp.target) / synthesis_hop, np.diff(warp.source) / analysis_hop)
    count = np.concatenate([[0], np.cumsum(steps)])
    at = np.append(np.arange(count[-1]), count[-1])
    targets = np.rint(np.interp(at, count, warp.target)).astype(np.int64)
    sources = np.rint(np.interp(at, count, warp.source)).astype(np.int64)
    exact = warp.source_at(targets)  # the two roundings may differ, and a held span must not wobble
    return np.where(np.abs(exact - sources) <= 1, exact, sources), targets


def _bins_of_onsets(planar: Audio, onsets: Integers, window: Audio) -> np.ndarray:
    """Which bins each onset brings in. They keep their recorded phase, so that the attack stays sharp."""
    before = power(analyse(planar, onsets - len(window) // 2, window))
    fresh: np.ndarray = power(analyse(planar, onsets, window)) > _NEW * before
    return fresh


@lean_kernel
def _propagate(
    spectra: Spectra,
    analysis_hops: Integers,
    synthesis_hops: Integers,
    onset: Integers,
    fresh: np.ndarray,
    locked: bool,
    memory: _Memory,
) -> None:
    """Turn each bin by one angle in all channels, which keeps the stereo image."""
    previous, level, turns = memory.previous, memory.level, memory.turns
    peaks, angle, frequency = memory.peaks[0], memory.angles[0], memory.frequencies[0]
    last_peaks, last_angle, last_frequency = memory.peaks[1], memory.angles[1], memory.frequencies[1]
    channels, bins = previous.shape
    for m in range(len(spectra)):
        frame, hop = spectra[m], analysis_hops[m]
        for k in range(bins):
            level[k] = 0
            last_peaks[k], last_angle[k], last_frequency[k] = peaks[k], angle[k], frequency[k]
        for channel in range(channels):
            for k in range(bins):
                level[k] += frame[channel, k].real ** 2 + frame[channel, k].imag ** 2
        low = 0
        while low < bins:
            peak, high = _hill(level, low) if locked else (low, low + 1)
            origin = last_peaks[peak]
            advance = 0j
            for channel in range(channels):
                advance += frame[channel, peak] * np.conj(previous[channel, origin])
            speed, turn = last_frequency[origin], 0.0
            if advance != 0:
                # Phases are measured at the frame's start; at its centre they are level across a peak.
                expected = np.pi * (peak + origin) / (2 * (bins - 1))
                error = np.arctan2(advance.imag, advance.real) + np.pi * (peak - origin) - expected * hop
                if hop:
                    speed = expected + (error - 2 * np.pi * np.rint(error / (2 * np.pi))) / hop
                turn = last_angle[origin] + speed * (synthesis_hops[m] - hop)
                turn -= 2 * np.pi * np.rint(turn / (2 * np.pi))
            if onset[m] >= 0 and fresh[onset[m], peak]:
                turn = 0.0
            rotor = np.complex64(complex(np.cos(np.float32(turn)), np.sin(np.float32(turn))))
            for k in range(low, high):
                peaks[k], angle[k], frequency[k], turns[k] = peak, turn, speed, rotor
            low = high
        for channel in range(channels):
            for k in range(bins):
                previous[channel, k] = frame[channel, k]
                frame[channel, k] *= turns[k]


@subkernel
def _hill(level: Audio, low: int) -> tuple[int, int]:
    """The next peak from bin `low`, and the valley that ends its region."""
    peak = low
    while peak + 1 < len(level) and level[peak + 1] >= level[peak]:
        peak += 1
    high = peak + 1
    while high < len(level) and level[high] < level[high - 1]:
        high += 1
    return peak, high
