"""The phase vocoder: move spectra along the time map, and rotate their phases to keep partials continuous.

`pv` suits any recording. It gives all the bins in a peak's region of influence that peak's phase rotation
(identity phase locking, Laroche and Dolson 1999), and locks the harmonics of a voice to each other.
`pv-plain` rotates every bin on its own (Flanagan and Golden 1966), and sounds hollow.
This follows "Aplicación de técnicas de modificación de escala temporal", section 2.3.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sampler.analysis.onsets import TRANSIENT_S
from sampler.analysis.vocal import VocalTrack, track_vocal
from sampler.dsp import Floats, Floats32, Integers, Mask, Signal
from sampler.dsp.buffer import AudioBuffer
from sampler.dsp.stft import Spectra, batch_frames, power, synthesise
from sampler.dsp.windows import fast_size, make_window
from sampler.jit import kernel
from sampler.tsm.frame_map import FrameMap, keep_transients
from sampler.tsm.harmonic_locking import count_locked_bins, lock_harmonics
from sampler.tsm.settings import Tsm

# These are judgements.
_RESET_RISE = 2.0  # A bin's phase is reset at an onset if its power rises by more than this factor.
# The unstretched segment after an onset is at most this long, unless half a frame is longer. Keeping more of
# the decay would cost more in timing error than it gains.
_MAX_DECAY_S = 0.038
# In a voice the segment extends only this far each way, since a timing error in a glide is a pitch error.
_VOICE_EXTENT_S = 0.012
_GRIFFIN_LIM_FRAME_S = 0.093  # For a time-compressed voice, the window is doubled up to this length.
_NOISE_FLOOR = 1e-12  # A bin with less than this share of its frame's power holds only rounding errors.
_MIN_SPACING_BINS = 2  # A frame does not resolve harmonics that are this close, or closer.
_MAX_PITCH_CHANGE = 0.1  # A larger relative change from one frame to the next starts a new voice.

# The coefficients of arctan(x) / x as a polynomial in x squared, from the highest power down. They are from
# Abramowitz and Stegun (1964), formula 4.4.49.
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


class _FrameSteps(NamedTuple):
    """What the phase propagation needs to know about each frame of a batch, besides its spectrum."""

    analysis_hops: Integers  # samples since the frame before, in the input
    synthesis_hops: Integers  # samples since the frame before, in the output
    spacings: Floats  # the spacing of a voice's harmonics in bins, or 0 if there is no voice
    resets: Mask  # (frames, bins): the bins whose phase is reset for an onset


class _VocoderState(NamedTuple):
    """The state that the phase vocoder carries from one frame to the next, and its scratch buffers.

    In the arrays of shape (2, bins), row 0 is for the current frame and row 1 for the frame before.
    """

    previous: Spectra  # (channels, bins): the frame before, as it was analysed
    peaks: Integers  # (2, bins): the peak that each bin follows
    angles: Floats  # (2, bins): each bin's phase rotation, in radians
    frequencies: Floats  # (2, bins): the instantaneous frequency of each bin's peak, in radians per sample
    voice: Floats  # (2,): the phase rotation of a voice's fundamental, and the spacing of its harmonics
    level: Floats32  # (bins,): the current frame's power, summed over the channels
    phasors: Spectra  # (bins,): the current frame's rotations, as complex numbers of magnitude 1


def pv(buffer: AudioBuffer, rate: int, frame_map: FrameMap, tsm: Tsm) -> AudioBuffer:
    """Time-scale the audio along `frame_map` with the phase vocoder.

    The phases are locked unless `tsm.method` is "pv-plain". `tsm.iterations` Griffin-Lim steps follow.
    """
    size, hop = tsm.frame_size(rate), tsm.hop_size(rate, default_overlap=0.75)
    voice = track_vocal(buffer, rate) if tsm.voice else None

    def extent_at(onset: int) -> tuple[int, int]:
        """Return the number of samples to leave unstretched before and after an onset."""
        if voice and voice.present[voice.steps(np.array([onset]), rate)[0]]:
            return round(_VOICE_EXTENT_S * rate), round(_VOICE_EXTENT_S * rate)
        half = size // 2
        return half, min(half + round(TRANSIENT_S * rate), max(half, round(_MAX_DECAY_S * rate)))

    locked = tsm.method != "pv-plain"
    frame_map = keep_transients(
        buffer, rate, frame_map, extent_at, onsets=locked if tsm.transients is None else tsm.transients
    )
    window = make_window(tsm.window, size)
    batches = _rotate_spectra(buffer, rate, frame_map, window, hop, voice, locked)
    out = buffer.write_new(synthesise(batches, frame_map.length, window))
    if voice and voice.present.mean() > 0.5 and frame_map.length < buffer.frames:
        # Time compression steepens pitch glides, so the Griffin-Lim step needs a longer window. A short one
        # would restore the smeared harmonics as roughness.
        window = make_window(tsm.window, max(size, min(2 * size, fast_size(_GRIFFIN_LIM_FRAME_S * rate))))
    for _ in range(tsm.iterations or 0):
        batches = _griffin_lim_step(buffer, out, frame_map, window)
        out = buffer.write_new(synthesise(batches, frame_map.length, window))
    return out


def _rotate_spectra(
    buffer: AudioBuffer,
    rate: int,
    frame_map: FrameMap,
    window: Signal,
    hop: int,
    voice: VocalTrack | None,
    locked: bool,
) -> Batches:
    """Yield batches of the input's spectra with their phases rotated, and their centres in the output."""
    size, bins = len(window), len(window) // 2 + 1
    state = _VocoderState(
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
        steps = _FrameSteps(
            np.diff(sources, prepend=last_source),
            np.diff(targets, prepend=last_target),
            hz * size / rate,
            _find_phase_resets(buffer, frame_map, sources, window),
        )
        spectra = buffer.spectra(sources, window)
        _propagate_phases(spectra, steps, locked, count_locked_bins(size, rate), state)
        yield spectra, targets
        last_source, last_target = sources[-1], targets[-1]


def _find_phase_resets(buffer: AudioBuffer, frame_map: FrameMap, sources: Integers, window: Signal) -> Mask:
    """Return a mask of shape (frames, bins) of the bins that get a phase reset because an onset raises them.

    In the frames that lead up to the onset these bins keep their recorded phase, so that it stays sharp.
    """
    size = len(window)
    resets = np.zeros((len(sources), size // 2 + 1), np.bool_)
    onsets = frame_map.next_onset(sources - size // 4, 3 * size // 4)
    for onset in set(onsets.tolist()) - {-1}:
        before, after = power(buffer.spectra(np.array([onset - size // 2, onset]), window))
        resets[onsets == onset] = after > _RESET_RISE * before
    return resets


def _griffin_lim_step(buffer: AudioBuffer, out: AudioBuffer, frame_map: FrameMap, window: Signal) -> Batches:
    """Yield the input's spectra with the phases that `out` has, which is one step of Griffin and Lim (1984).

    Each batch comes with its centres in the output. Overlapping frames that disagree partly cancel, which
    dulls noise and quick changes. This step restores the lost level, except just before an onset, where it
    would add a pre-echo.
    """
    size = len(window)
    for sources, targets in frame_map.centres(size // 4, size // 4, batch_frames(size, buffer.channels)):
        original, current = buffer.spectra(sources, window), out.spectra(targets, window)
        phasors = (current * original.conj()).sum(axis=1, keepdims=True)
        original *= phasors * (1 / (np.abs(phasors) + np.float32(1e-30)))
        before_onset = frame_map.next_onset(sources, size // 2) >= 0
        original[before_onset] = current[before_onset]
        yield original, targets


@kernel
def _propagate_phases(
    spectra: Spectra, steps: _FrameSteps, locked: bool, voice_bins: int, state: _VocoderState
) -> None:
    """Rotate the phases of a batch of spectra in place, so that each frame continues the frame before it.

    A bin gets the same rotation in every channel, which keeps the stereo image. Where there is a voice, the
    harmonics in the lowest `voice_bins` bins are locked together.
    """
    previous, level, phasors, angle = state.previous, state.level, state.phasors, state.angles[0]
    channels, bins = previous.shape
    for m in range(len(spectra)):
        frame, hop, spacing = spectra[m], steps.analysis_hops[m], steps.spacings[m]
        hop_difference = steps.synthesis_hops[m] - hop
        for k in range(bins):
            level[k] = 0
        for channel in range(channels):
            for k in range(bins):
                level[k] += frame[channel, k].real ** 2 + frame[channel, k].imag ** 2
        _find_rotations(frame, hop, hop_difference, steps.resets[m], locked, state)
        if spacing > _MIN_SPACING_BINS:
            guess, last_spacing = np.nan, state.voice[1]
            if abs(spacing - last_spacing) < _MAX_PITCH_CHANGE * spacing:
                guess = state.voice[0] + np.pi * (spacing + last_spacing) / (2 * (bins - 1)) * hop_difference
            state.voice[0] = lock_harmonics(level, state.peaks[0], angle[:voice_bins], spacing, guess)
            for k in range(voice_bins):
                phasors[k] = phasors[k - 1] if k and angle[k] == angle[k - 1] else _phasor(angle[k])
        state.voice[1] = spacing
        for channel in range(channels):
            for k in range(bins):
                previous[channel, k] = frame[channel, k]
                frame[channel, k] *= phasors[k]


@kernel
def _find_rotations(
    frame: Spectra, hop: int, hop_difference: int, resets: Mask, locked: bool, state: _VocoderState
) -> None:
    """Find the phase rotation of every bin in one frame, and store it in `state`.

    A peak's rotation grows by its instantaneous frequency times `hop_difference`, which is the synthesis hop
    minus the analysis hop, `hop`. The bins in its region of influence get the same rotation. Unless `locked`,
    every bin counts as a peak.
    """
    peaks, angle, frequency = state.peaks[0], state.angles[0], state.frequencies[0]
    last_peaks, last_angle, last_frequency = state.peaks[1], state.angles[1], state.frequencies[1]
    level, previous, phasors = state.level, state.previous, state.phasors
    channels, bins = frame.shape
    for k in range(bins):
        last_peaks[k], last_angle[k], last_frequency[k] = peaks[k], angle[k], frequency[k]
    low, top = 0, _highest_bin_above_floor(level)
    while low < bins:
        peak, high = _next_peak_region(level, low) if locked else (low, low + 1)
        high = bins if high > top else high
        origin = last_peaks[peak]
        advance = 0j
        for channel in range(channels):
            advance += frame[channel, peak] * np.conj(previous[channel, origin])
        peak_frequency, rotation = last_frequency[origin], 0.0
        if advance != 0:
            # The FFT measures phases at the frame's start, but they are equal across a peak only at its
            # centre. The term in `peak - origin` converts from the one to the other.
            expected = np.pi * (peak + origin) / (2 * (bins - 1))
            error = _phase(advance) + np.pi * (peak - origin) - expected * hop
            if hop:
                peak_frequency = expected + (error - 2 * np.pi * np.rint(error / (2 * np.pi))) / hop
            rotation = last_angle[origin] + peak_frequency * hop_difference
            rotation -= 2 * np.pi * np.rint(rotation / (2 * np.pi))
        if resets[peak]:
            rotation = 0.0
        phasor = _phasor(rotation)
        for k in range(low, high):
            peaks[k], angle[k], frequency[k], phasors[k] = peak, rotation, peak_frequency, phasor
        low = high


@kernel
def _phase(value: complex) -> float:
    """Return the angle of a complex number in radians, to within 2e-8. It is quicker than `arctan2`."""
    x, y = abs(value.real), abs(value.imag)
    ratio, series = min(x, y) / max(x, y), 0.0
    for k in range(len(_ARCTAN)):
        series = series * ratio * ratio + _ARCTAN[k]
    angle = np.pi / 4 + math.copysign(np.pi / 4 - ratio * series, y - x)
    return math.copysign(np.pi / 2 - math.copysign(np.pi / 2 - angle, value.real), value.imag)


@kernel
def _phasor(angle: float) -> np.complex64:
    """Return exp(1j * angle) in single precision."""
    return np.complex64(complex(np.cos(np.float32(angle)), np.sin(np.float32(angle))))


@kernel
def _next_peak_region(level: Floats32, low: int) -> tuple[int, int]:
    """Return the first spectral peak from bin `low` on, and the bin after that peak's region of influence."""
    peak = low
    while peak + 1 < len(level) and level[peak + 1] >= level[peak]:
        peak += 1
    high = peak + 1
    while high < len(level) and level[high] < level[high - 1]:
        high += 1
    return peak, high


@kernel
def _highest_bin_above_floor(level: Floats32) -> int:
    """Return the highest bin of a power spectrum that holds more than rounding errors.

    The peaks above it need not be followed. In audio that was resampled to a lower pitch, they fill much of
    the spectrum.
    """
    total, top = np.float32(0), len(level) - 1
    for k in range(len(level)):
        total += level[k]
    while top and level[top] < _NOISE_FLOOR * total:
        top -= 1
    return top
