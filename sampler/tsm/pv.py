"""The phase vocoder: move spectra along the time map, and turn their phases so that every partial
runs on without a break.

`pv` suits any recording. It locks the bins around each peak to that peak (identity phase locking, Laroche
and Dolson 1999), and a voice's harmonics to each other. `pv-plain` turns every bin alone, and sounds hollow.
From "Aplicación de técnicas de modificación de escala temporal", section 2.3.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sampler.analysis.onsets import TRANSIENT_S
from sampler.analysis.vocal import VocalTrack, track_vocal
from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.buffer import AudioBuffer
from sampler.dsp.stft import Spectra, batch_frames, power, synthesise
from sampler.dsp.windows import fast_size, make_window
from sampler.jit import kernel
from sampler.tsm.frame_map import FrameMap, keep_transients
from sampler.tsm.harmonic_locking import lock_harmonics, locked_bins
from sampler.tsm.settings import Tsm

_NEW = 2.0  # the rise in power that gives a bin to an onset
_DECAY_S = 0.038  # to hold an onset's decay for longer puts it further off course than it gains
_VOICE_HOLD_S = 0.012  # while the map is off course, so is a gliding pitch
_RESTORED_S = 0.093
_UNHEARD = 1e-12  # of a frame's power
_ARCTAN = (
    np.array(
        [
            2.8662257,
            -16.1657367,
            42.9096138,
            -75.28964,
            106.5626393,
            -142.0889944,
            199.9355085,
            -333.3314528,
            1000,
        ]
    )
    / 1000
)

Batches = Iterator[tuple[Spectra, Integers]]


class _Steps(NamedTuple):
    """For each frame of a batch."""

    analysis_hops: Integers
    synthesis_hops: Integers
    spacings: Floats  # of a voice's harmonics, in bins; 0 if there is none
    fresh: np.ndarray  # the bins that an onset brings in


class _Memory(NamedTuple):
    """What passes from frame to frame. Where there are two rows, they are this frame's and the last one's."""

    previous: Spectra  # the last frame, as analysed
    peaks: Integers  # the peak that each bin follows
    angles: Floats  # by which each bin is turned
    frequencies: Floats  # radians a sample
    voice: Floats  # its fundamental's angle and its spacing
    level: Audio
    turns: Spectra


def pv(buffer: AudioBuffer, rate: int, frame_map: FrameMap, tsm: Tsm) -> AudioBuffer:
    size, hop = tsm.frame(rate), tsm.hop(rate, usual_overlap=0.75)
    voice = track_vocal(buffer, rate) if tsm.voice else None

    def hold(onset: int) -> tuple[int, int]:
        if voice and voice.present[voice.steps(np.array([onset]), rate)[0]]:
            return round(_VOICE_HOLD_S * rate), round(_VOICE_HOLD_S * rate)
        half = size // 2
        return half, min(half + round(TRANSIENT_S * rate), max(half, round(_DECAY_S * rate)))

    locked = tsm.method != "pv-plain"
    frame_map = keep_transients(
        buffer, rate, frame_map, hold, onsets=locked if tsm.transients is None else tsm.transients
    )
    window = make_window(tsm.window, size)
    out = buffer.write_new(
        synthesise(_turned(buffer, rate, frame_map, window, hop, voice, locked), frame_map.length, window)
    )
    if voice and voice.present.mean() > 0.5 and frame_map.length < buffer.frames:
        # A hastened voice glides faster, and short frames would put its blurred harmonics back as roughness.
        window = make_window(tsm.window, max(size, min(2 * size, fast_size(_RESTORED_S * rate))))
    for _ in range(tsm.iterations or 0):
        out = buffer.write_new(
            synthesise(_restored(buffer, out, frame_map, window), frame_map.length, window)
        )
    return out


def _turned(
    buffer: AudioBuffer,
    rate: int,
    frame_map: FrameMap,
    window: Audio,
    hop: int,
    voice: VocalTrack | None,
    locked: bool,
) -> Batches:
    size, bins = len(window), len(window) // 2 + 1
    memory = _Memory(
        np.zeros((buffer.channels, bins), np.complex64),
        np.tile(np.arange(bins), (2, 1)),
        np.zeros((2, bins)),
        np.zeros((2, bins)),
        np.zeros(2),
        np.zeros(bins, np.float32),
        np.zeros(bins, np.complex64),
    )
    last_source = last_target = 0
    # A longer analysis hop would make a phase advance ambiguous.
    for sources, targets in frame_map.centres(hop, min(hop, size // 4), batch_frames(size, buffer.channels)):
        hz = np.zeros(len(sources))
        if voice:
            hz = voice.hz_at(sources, rate) * voice.present[voice.steps(sources, rate)]
        steps = _Steps(
            np.diff(sources, prepend=last_source),
            np.diff(targets, prepend=last_target),
            hz * size / rate,
            _fresh_bins(buffer, frame_map, sources, window),
        )
        spectra = buffer.spectra(sources, window)
        _propagate(spectra, steps, locked, locked_bins(size, rate), memory)
        yield spectra, targets
        last_source, last_target = sources[-1], targets[-1]


def _fresh_bins(buffer: AudioBuffer, frame_map: FrameMap, sources: Integers, window: Audio) -> np.ndarray:
    """The bins that an onset brings in keep their recorded phase on the way to it, so that it stays sharp."""
    size = len(window)
    fresh = np.zeros((len(sources), size // 2 + 1), np.bool_)
    onsets = frame_map.next_onset(sources - size // 4, 3 * size // 4)
    for onset in set(onsets.tolist()) - {-1}:
        before, after = power(buffer.spectra(np.array([onset - size // 2, onset]), window))
        fresh[onsets == onset] = after > _NEW * before
    return fresh


def _restored(buffer: AudioBuffer, out: AudioBuffer, frame_map: FrameMap, window: Audio) -> Batches:
    """The input's spectra, turned to the phases that `out` has: one step of Griffin and Lim (1984).

    Where frames disagree they cancel in part, which dulls noise and quick changes. This puts that back,
    except just before an onset, where it would put back an echo of it.
    """
    size = len(window)
    for sources, targets in frame_map.centres(size // 4, size // 4, batch_frames(size, buffer.channels)):
        wanted, got = buffer.spectra(sources, window), out.spectra(targets, window)
        turns = (got * wanted.conj()).sum(axis=1, keepdims=True)
        wanted *= turns * (1 / (np.abs(turns) + np.float32(1e-30)))
        early = frame_map.next_onset(sources, size // 2) >= 0
        wanted[early] = got[early]
        yield wanted, targets


@kernel
def _propagate(spectra: Spectra, steps: _Steps, locked: bool, voice_bins: int, memory: _Memory) -> None:
    """Turn each bin by one angle in all channels, which keeps the stereo image."""
    previous, level, turns, angle = memory.previous, memory.level, memory.turns, memory.angles[0]
    channels, bins = previous.shape
    for m in range(len(spectra)):
        frame, hop, spacing = spectra[m], steps.analysis_hops[m], steps.spacings[m]
        gained = steps.synthesis_hops[m] - hop
        for k in range(bins):
            level[k] = 0
        for channel in range(channels):
            for k in range(bins):
                level[k] += frame[channel, k].real ** 2 + frame[channel, k].imag ** 2
        _follow_peaks(frame, hop, gained, steps.fresh[m], locked, memory)
        if spacing > 2:  # any closer, and the frame does not part the harmonics
            guess, last_spacing = np.nan, memory.voice[1]
            if abs(spacing - last_spacing) < 0.1 * spacing:
                guess = memory.voice[0] + np.pi * (spacing + last_spacing) / (2 * (bins - 1)) * gained
            memory.voice[0] = lock_harmonics(level, memory.peaks[0], angle[:voice_bins], spacing, guess)
            for k in range(voice_bins):
                turns[k] = turns[k - 1] if k and angle[k] == angle[k - 1] else _rotor(angle[k])
        memory.voice[1] = spacing
        for channel in range(channels):
            for k in range(bins):
                previous[channel, k] = frame[channel, k]
                frame[channel, k] *= turns[k]


@kernel
def _follow_peaks(
    frame: Spectra, hop: int, gained: int, fresh: np.ndarray, locked: bool, memory: _Memory
) -> None:
    """Each peak's angle grows by its frequency times the samples that the output has `gained`."""
    peaks, angle, frequency = memory.peaks[0], memory.angles[0], memory.frequencies[0]
    last_peaks, last_angle, last_frequency = memory.peaks[1], memory.angles[1], memory.frequencies[1]
    level, previous, turns = memory.level, memory.previous, memory.turns
    channels, bins = frame.shape
    for k in range(bins):
        last_peaks[k], last_angle[k], last_frequency[k] = peaks[k], angle[k], frequency[k]
    low, top = 0, _last_heard(level)
    while low < bins:
        peak, high = _hill(level, low) if locked else (low, low + 1)
        high = bins if high > top else high
        origin = last_peaks[peak]
        advance = 0j
        for channel in range(channels):
            advance += frame[channel, peak] * np.conj(previous[channel, origin])
        speed, turn = last_frequency[origin], 0.0
        if advance != 0:
            # Phases are measured at the frame's start; at its centre they are level across a peak.
            expected = np.pi * (peak + origin) / (2 * (bins - 1))
            error = _phase(advance) + np.pi * (peak - origin) - expected * hop
            if hop:
                speed = expected + (error - 2 * np.pi * np.rint(error / (2 * np.pi))) / hop
            turn = last_angle[origin] + speed * gained
            turn -= 2 * np.pi * np.rint(turn / (2 * np.pi))
        if fresh[peak]:
            turn = 0.0
        rotor = _rotor(turn)
        for k in range(low, high):
            peaks[k], angle[k], frequency[k], turns[k] = peak, turn, speed, rotor
        low = high


@kernel
def _phase(value: complex) -> float:
    """Within 2e-8, by Abramowitz and Stegun's 4.4.49. It is quicker than arctan2."""
    x, y = abs(value.real), abs(value.imag)
    ratio, series = min(x, y) / max(x, y), 0.0
    for k in range(len(_ARCTAN)):
        series = series * ratio * ratio + _ARCTAN[k]
    angle = np.pi / 4 + math.copysign(np.pi / 4 - ratio * series, y - x)
    return math.copysign(np.pi / 2 - math.copysign(np.pi / 2 - angle, value.real), value.imag)


@kernel
def _rotor(angle: float) -> np.complex64:
    return np.complex64(complex(np.cos(np.float32(angle)), np.sin(np.float32(angle))))


@kernel
def _hill(level: Audio, low: int) -> tuple[int, int]:
    """The next peak from bin `low`, and the valley that ends its region."""
    peak = low
    while peak + 1 < len(level) and level[peak + 1] >= level[peak]:
        peak += 1
    high = peak + 1
    while high < len(level) and level[high] < level[high - 1]:
        high += 1
    return peak, high


@kernel
def _last_heard(level: Audio) -> int:
    """Above it, as in much of a recording that was slowed, the peaks are those of rounding errors."""
    total, top = np.float32(0), len(level) - 1
    for k in range(len(level)):
        total += level[k]
    while top and level[top] < _UNHEARD * total:
        top -= 1
    return top
