"""Stretch, shift, separate and chorus on audio buffers: the work behind the functions and the commands."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from sampler import limits
from sampler.dsp import Floats
from sampler.dsp.buffer import AudioBuffer
from sampler.dsp.looping import CircularView, close_loop
from sampler.dsp.resample import resample_along
from sampler.errors import SamplerError, check_range, log, match_choice
from sampler.tsm.auto import choose_for_recording
from sampler.tsm.formants import compensate_formants
from sampler.tsm.frame_map import FrameMap
from sampler.tsm.hpss import percussive_part
from sampler.tsm.methods import METHODS, time_scale_buffer
from sampler.tsm.settings import WAVELETS, Chorus, Settings, Tsm, TsmLike, as_tsm
from sampler.tsm.timemap import TimeMap
from sampler.tsm.wavelet import wavelet_sections

_RUN_UP_S = 1.5  # of a loop's last and next rounds, which are stretched with it
_GLIDE_STEP = 0.01  # semitones


def stretch(
    buffer: AudioBuffer, rate: int, factor: float | TimeMap, tsm: Tsm, *, loop: bool = False
) -> AudioBuffer:
    frame_map = _frame_map(factor, buffer.frames, rate)
    if frame_map.length * buffer.channels > limits.SAMPLES:
        raise SamplerError(f"the result would pass the limit of {limits.SAMPLES:,} samples")
    tsm = _chosen(buffer, rate, tsm)
    if not (loop and buffer.frames and frame_map.length):
        return time_scale_buffer(buffer, rate, frame_map, tsm)
    run_up = min(round(_RUN_UP_S * rate), 4 * frame_map.length)
    frame_map, lead = _repeated(frame_map, buffer.frames, run_up)
    rounds = time_scale_buffer(CircularView(buffer, -lead, round(frame_map.source[-1])), rate, frame_map, tsm)
    return buffer.write_new(close_loop(rounds, rate, run_up, frame_map.length - run_up))


def shift(
    buffer: AudioBuffer,
    rate: int,
    curve: Floats,
    method: TsmLike,
    *,
    formants: bool,
    **settings: Unpack[Settings],
) -> AudioBuffer:
    """`curve` is rows of seconds and semitones."""
    if isinstance(method, str) and ":" not in method:
        method = match_choice("method", method, ("auto", *METHODS, *WAVELETS))
    if curve[-1, 0] > buffer.frames / rate + 0.01:
        log.warning(f"the curve runs to {curve[-1, 0]:g} s, but the audio ends at {buffer.frames / rate:g} s")
    if method not in WAVELETS:
        tsm = _chosen(buffer, rate, as_tsm(method, **settings))
    elif given := [name for name, value in settings.items() if value is not None]:
        raise SamplerError(f"{method} has no setting {given[0]}")
    elif np.ptp(curve[:, 1]):
        raise SamplerError(f"{method} cannot follow a curve; use auto, {', '.join(METHODS)}")
    if formants and buffer.frames and curve[:, 1].any():
        buffer = compensate_formants(buffer, rate, curve)
    if method in WAVELETS:
        ratio = 2 ** (curve[0, 1] / 12)
        return buffer.write_new(wavelet_sections(buffer, rate, ratio, corrected=method == "wavelet"))
    return _transposed(buffer, rate, curve, tsm)


def separate(buffer: AudioBuffer, rate: int, tsm: Tsm) -> tuple[AudioBuffer, AudioBuffer]:
    """The harmonic and the percussive part."""
    percussive = percussive_part(buffer, rate, tsm)
    return buffer.plus(percussive, -1), percussive


def chorus(buffer: AudioBuffer, rate: int, players: Chorus) -> AudioBuffer:
    if not buffer.frames:
        return buffer
    tsm = replace(choose_for_recording(buffer, rate, Tsm(voice=False)).tsm, iterations=0)
    mix = buffer
    for cents, delay_s in players.copies()[1:]:
        copy = _transposed(buffer, rate, np.array([[0, cents / 100]]), tsm)
        mix = mix.plus(copy, delay=round(delay_s * rate))
    return mix.times(players.voices**-0.5)


def _chosen(buffer: AudioBuffer, rate: int, tsm: Tsm) -> Tsm:
    if tsm.method == "none":
        raise SamplerError(f'tsm "none" only resamples notes in a bank; use auto, {", ".join(METHODS)}')
    if not buffer.frames:
        return tsm
    chosen = choose_for_recording(buffer, rate, tsm)
    if chosen.reason:
        log.info(f"chose {chosen.tsm.method} with {chosen.tsm.frame_ms:.0f} ms frames: {chosen.reason}")
    return chosen.tsm


def _transposed(buffer: AudioBuffer, rate: int, curve: Floats, tsm: Tsm) -> AudioBuffer:
    """Stretched by the ratio of the pitches, and resampled back to its own timing."""
    if not buffer.frames or not curve[:, 1].any():
        return buffer
    places, semitones = curve[:, 0] * rate, curve[:, 1]
    steps = np.cumsum(
        [0, *np.ceil(np.minimum(np.abs(np.diff(semitones)) / _GLIDE_STEP, np.diff(places) / 16))]
    )
    knots = np.concatenate([[0, buffer.frames], places, np.interp(np.arange(steps[-1]), steps, places)])
    source = np.unique(np.rint(np.minimum(knots, buffer.frames)))
    ratios = 2 ** (np.interp((source[1:] + source[:-1]) / 2, places, semitones) / 12)
    target = np.concatenate([[0], np.cumsum(ratios * np.diff(source))])
    return resample_along(time_scale_buffer(buffer, rate, FrameMap(source, target), tsm), target, source)


def _frame_map(factor: float | TimeMap, frames: int, rate: int) -> FrameMap:
    if not isinstance(factor, TimeMap):
        check_range("the stretch factor", factor, 1 / limits.STRETCH_FACTOR, limits.STRETCH_FACTOR)
        return FrameMap.even(frames, round(frames * factor))
    source, target = np.array(factor.input_s) * rate, np.array(factor.output_s) * rate
    if (rest := frames - source[-1]) < -0.01 * rate:
        raise SamplerError(
            f"the time map reads up to {source[-1] / rate:g} s of {frames / rate:g} s of audio"
        )
    if rest >= 0.5:
        source, target = np.append(source, frames), np.append(target, target[-1] + rest)
    check_range("the stretch factor", target[-1] / max(frames, 1), 0, limits.STRETCH_FACTOR)
    return FrameMap(source, target)


def _repeated(frame_map: FrameMap, frames: int, run_up: int) -> tuple[FrameMap, int]:
    """A loop's map with `run_up` more frames of output at each end; and the input frames added before it."""
    count = -(-run_up // frame_map.length)
    rounds, within_it = (
        np.arange(-count, count + 2)[:, None],
        (frame_map.source < frames) & (frame_map.target < frame_map.length),
    )
    source = (frame_map.source[within_it] + frames * rounds).ravel()
    target = (frame_map.target[within_it] + frame_map.length * rounds).ravel()
    ends = -run_up, frame_map.length + run_up
    first, last = np.interp(ends, target, source)
    inside = (ends[0] < target) & (target < ends[1])
    source = np.concatenate([[np.floor(first)], source[inside], [np.ceil(last)]])
    return FrameMap(
        source - source[0], np.concatenate([ends[:1], target[inside], ends[1:]]) + float(run_up)
    ), -int(source[0])
