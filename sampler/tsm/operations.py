"""Stretch, shift, separate and chorus on audio buffers, for both the public functions and the commands."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

import numpy as np

from sampler import limits
from sampler.dsp import Floats
from sampler.dsp.buffer import AudioBuffer
from sampler.dsp.looping import CircularView, close_loop
from sampler.dsp.resample import resample_along
from sampler.errors import SamplerError, check_flag, check_range, log, match_choice
from sampler.io.spill import FileBuffer
from sampler.tsm.auto import choose_for_recording
from sampler.tsm.formants import compensate_formants
from sampler.tsm.frame_map import FrameMap
from sampler.tsm.hpss import extract_percussive
from sampler.tsm.methods import METHODS, time_scale_buffer
from sampler.tsm.settings import SEPARATION_FRAME_MS, WAVELETS, Chorus, Settings, Tsm, TsmLike, as_tsm
from sampler.tsm.timemap import TimeMap
from sampler.tsm.wavelet import wavelet_shift_buffer

# These are judgements.
_LOOP_CONTEXT_S = 1.5  # A loop is stretched together with this much of the repeats before and after it.
_OVERRUN_S = 0.01  # A time map or a pitch curve may run this far past the end of the audio.
# A pitch glide is followed in steps of this many semitones, unless they would be shorter than this.
_GLIDE_STEP_SEMITONES, _MIN_GLIDE_STEP_SAMPLES = 0.01, 16
_MAX_EXTRA_SAMPLES = 2**23  # A shift may keep this many more samples in memory than one of an octave needs.


def stretch(
    buffer: AudioBuffer, rate: int, factor: float | TimeMap, tsm: Tsm, *, loop: bool = False
) -> AudioBuffer:
    """Change the length of the audio by a factor or along a time map, and keep its pitch.

    With `loop`, the audio is taken to repeat, and the end of the result joins its start smoothly.
    """
    frame_map, loop = _make_frame_map(factor, buffer.frames, rate), check_flag("loop", loop)
    if frame_map.length * buffer.channels > limits.SAMPLES:
        raise SamplerError(f"the result would pass the limit of {limits.SAMPLES:,} samples")
    tsm = _choose_settings(buffer, rate, tsm)
    if not (loop and buffer.frames and frame_map.length):
        return time_scale_buffer(buffer, rate, frame_map, tsm)
    context = min(round(_LOOP_CONTEXT_S * rate), 4 * frame_map.length)
    frame_map, lead = _extend_loop_map(frame_map, buffer.frames, context)
    repeats = CircularView(buffer, -lead, round(frame_map.source[-1]))
    stretched = time_scale_buffer(repeats, rate, frame_map, tsm)
    return buffer.write_new(close_loop(stretched, rate, context, frame_map.length - context))


def shift(
    buffer: AudioBuffer,
    rate: int,
    curve: Floats,
    method: TsmLike,
    *,
    formants: bool,
    **settings: Unpack[Settings],
) -> AudioBuffer:
    """Change the pitch of the audio along `curve`, and keep its timing.

    `curve` has rows of (seconds, semitones). `method` is a TSM method or one of `WAVELETS`. With `formants`,
    the spectral envelope stays where it is.
    """
    if not isinstance(method, Mapping | Tsm) and ":" not in str(method):
        method = match_choice("method", method, ("auto", *METHODS, *WAVELETS))
    if curve[-1, 0] > buffer.frames / rate + _OVERRUN_S:
        log.warning(f"the curve runs to {curve[-1, 0]:g} s, but the audio ends at {buffer.frames / rate:g} s")
    if method not in WAVELETS:
        tsm = _choose_settings(buffer, rate, as_tsm(method, **settings))
    elif given := [name for name, value in settings.items() if value is not None]:
        raise SamplerError(f"{method} has no setting {given[0]}")
    elif np.ptp(curve[:, 1]):
        raise SamplerError(f"{method} cannot follow a curve; use auto, {', '.join(METHODS)}")
    if check_flag("formants", formants) and buffer.frames and curve[:, 1].any():
        buffer = compensate_formants(buffer, rate, curve)
    if method in WAVELETS:
        ratio = 2 ** (curve[0, 1] / 12)
        return buffer.write_new(wavelet_shift_buffer(buffer, rate, ratio, corrected=method == "wavelet"))
    return _shift_by_tsm(buffer, rate, curve, tsm)


def separate(buffer: AudioBuffer, rate: int, **settings: Unpack[Settings]) -> tuple[AudioBuffer, AudioBuffer]:
    """Split the audio into its harmonic part and its percussive part, which add up to it."""
    percussive = extract_percussive(buffer, rate, as_tsm(Tsm("hpss", SEPARATION_FRAME_MS), **settings))
    return buffer.plus(percussive, -1), percussive


def chorus(buffer: AudioBuffer, rate: int, settings: Chorus) -> AudioBuffer:
    """Mix the audio with detuned, delayed copies of itself, keeping its length and about the same power."""
    if not buffer.frames:
        return buffer
    tsm = replace(choose_for_recording(buffer, rate, Tsm(voice=False)).tsm, iterations=0)
    mix = buffer
    for cents, delay_s in settings.copies()[1:]:
        copy = _shift_by_tsm(buffer, rate, np.array([[0, cents / 100]]), tsm)
        mix = mix.plus(copy, delay=round(delay_s * rate))
    return mix.times(settings.voices**-0.5)


def _choose_settings(buffer: AudioBuffer, rate: int, tsm: Tsm) -> Tsm:
    """Return `tsm` with the settings that it lacks chosen to suit the audio, and log the choice."""
    if tsm.method == "none":
        raise SamplerError(f'tsm "none" only resamples notes in a bank; use auto, {", ".join(METHODS)}')
    if not buffer.frames:
        return tsm
    chosen = choose_for_recording(buffer, rate, tsm)
    if chosen.reason:
        log.info(f"chose {chosen.tsm.method} with {chosen.tsm.frame_ms:.0f} ms frames: {chosen.reason}")
    return chosen.tsm


def _shift_by_tsm(buffer: AudioBuffer, rate: int, curve: Floats, tsm: Tsm) -> AudioBuffer:
    """Shift the pitch along `curve`: stretch by the frequency ratio, then resample to the original timing."""
    if not buffer.frames or not curve[:, 1].any():
        return buffer
    positions, semitones = curve[:, 0] * rate, curve[:, 1]
    # Each glide is divided into short steps, and each step is stretched by the ratio at its middle.
    step_counts = np.minimum(
        np.abs(np.diff(semitones)) / _GLIDE_STEP_SEMITONES, np.diff(positions) / _MIN_GLIDE_STEP_SAMPLES
    )
    steps = np.cumsum([0, *np.ceil(step_counts)])
    step_starts = np.interp(np.arange(steps[-1]), steps, positions)
    anchors = np.concatenate([[0, buffer.frames], positions, step_starts])
    source = np.unique(np.rint(np.minimum(anchors, buffer.frames)))
    ratios = 2 ** (np.interp((source[1:] + source[:-1]) / 2, positions, semitones) / 12)
    target = np.concatenate([[0], np.cumsum(ratios * np.diff(source))])
    # Five octaves up, the stretched audio is 32 times as long as the input, so it may have to wait on disk.
    is_huge = (target[-1] - 2 * buffer.frames) * buffer.channels > _MAX_EXTRA_SAMPLES
    needs_file = is_huge and not isinstance(buffer, FileBuffer)
    stored = FileBuffer(buffer.channels, buffer.blocks()) if needs_file else buffer
    return resample_along(time_scale_buffer(stored, rate, FrameMap(source, target), tsm), target, source)


def _make_frame_map(factor: float | TimeMap, frames: int, rate: int) -> FrameMap:
    """Convert a stretch factor or a `TimeMap` to a time map in samples that covers the whole audio."""
    if not isinstance(factor, TimeMap):
        factor = check_range("the stretch factor", factor, 1 / limits.STRETCH_FACTOR, limits.STRETCH_FACTOR)
        return FrameMap.uniform(frames, round(frames * factor))
    source, target = np.array(factor.input_s) * rate, np.array(factor.output_s) * rate
    if (rest := frames - source[-1]) < -_OVERRUN_S * rate:
        raise SamplerError(
            f"the time map reads up to {source[-1] / rate:g} s of {frames / rate:g} s of audio"
        )
    if rest >= 0.5:
        source, target = np.append(source, frames), np.append(target, target[-1] + rest)
    check_range("the stretch factor", target[-1] / max(frames, 1), 0, limits.STRETCH_FACTOR)
    return FrameMap(source, target)


def _extend_loop_map(frame_map: FrameMap, frames: int, context: int) -> tuple[FrameMap, int]:
    """Extend a loop's time map into the repeats before and after it, by `context` output samples each way.

    Return the new map, and the number of input samples that were added before the loop.
    """
    count = -(-context // frame_map.length)
    repeats = np.arange(-count, count + 2)[:, None]
    before_end = (frame_map.source < frames) & (frame_map.target < frame_map.length)
    source = (frame_map.source[before_end] + frames * repeats).ravel()
    target = (frame_map.target[before_end] + frame_map.length * repeats).ravel()
    ends = -context, frame_map.length + context
    first, last = np.interp(ends, target, source)
    inside = (ends[0] < target) & (target < ends[1])
    source = np.concatenate([[np.floor(first)], source[inside], [np.ceil(last)]])
    target = np.concatenate([ends[:1], target[inside], ends[1:]])
    return FrameMap(source - source[0], target + float(context)), -int(source[0])
