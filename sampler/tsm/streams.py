"""Stretch, shift, separate and chorus, from tape to tape: the work behind the functions and the commands."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from sampler import limits
from sampler.dsp import Floats
from sampler.dsp.resample import resample_along
from sampler.dsp.seam import Ring, close_seam
from sampler.dsp.tape import Tape
from sampler.errors import SamplerError, choice, log, within
from sampler.tsm.auto import choose_for_recording
from sampler.tsm.formants import compensate_formants
from sampler.tsm.hpss import percussive_part
from sampler.tsm.methods import METHODS, warped
from sampler.tsm.settings import WAVELETS, Chorus, Settings, Tsm, TsmLike, as_tsm
from sampler.tsm.timemap import TimeMap
from sampler.tsm.warp import Warp
from sampler.tsm.wavelet import wavelet_sections

_RUN_UP_S = 1.5  # of a loop's last and next rounds, which are stretched with it
_GLIDE_STEP = 0.01  # semitones


def stretch(tape: Tape, rate: int, factor: float | TimeMap, tsm: Tsm, *, loop: bool = False) -> Tape:
    warp = _warp(factor, tape.frames, rate)
    if warp.length * tape.channels > limits.SAMPLES:
        raise SamplerError(f"the result would pass the limit of {limits.SAMPLES:,} samples")
    tsm = _chosen(tape, rate, tsm)
    if not (loop and tape.frames and warp.length):
        return warped(tape, rate, warp, tsm)
    run_up = min(round(_RUN_UP_S * rate), 4 * warp.length)
    warp, lead = _repeated(warp, tape.frames, run_up)
    rounds = warped(Ring(tape, -lead, round(warp.source[-1])), rate, warp, tsm)
    return tape.record(close_seam(rounds, rate, run_up, warp.length - run_up))


def shift(
    tape: Tape, rate: int, curve: Floats, method: TsmLike, *, formants: bool, **settings: Unpack[Settings]
) -> Tape:
    """`curve` is rows of seconds and semitones."""
    if isinstance(method, str) and ":" not in method:
        method = choice("method", method, ("auto", *METHODS, *WAVELETS))
    if curve[-1, 0] > tape.frames / rate + 0.01:
        log.warning(f"the curve runs to {curve[-1, 0]:g} s, but the audio ends at {tape.frames / rate:g} s")
    if method not in WAVELETS:
        tsm = _chosen(tape, rate, as_tsm(method, **settings))
    elif given := [name for name, value in settings.items() if value is not None]:
        raise SamplerError(f"{method} has no setting {given[0]}")
    elif np.ptp(curve[:, 1]):
        raise SamplerError(f"{method} cannot follow a curve; use auto, {', '.join(METHODS)}")
    if formants and tape.frames and curve[:, 1].any():
        tape = compensate_formants(tape, rate, curve)
    if method in WAVELETS:
        ratio = 2 ** (curve[0, 1] / 12)
        return tape.record(wavelet_sections(tape, rate, ratio, corrected=method == "wavelet"))
    return _transposed(tape, rate, curve, tsm)


def separate(tape: Tape, rate: int, tsm: Tsm) -> tuple[Tape, Tape]:
    """The harmonic and the percussive part."""
    percussive = percussive_part(tape, rate, tsm)
    return tape.plus(percussive, -1), percussive


def chorus(tape: Tape, rate: int, players: Chorus) -> Tape:
    if not tape.frames:
        return tape
    tsm = replace(choose_for_recording(tape, rate, Tsm(voice=False)).tsm, iterations=0)
    mix = tape
    for cents, delay_s in players.copies()[1:]:
        copy = _transposed(tape, rate, np.array([[0, cents / 100]]), tsm)
        mix = mix.plus(copy, delay=round(delay_s * rate))
    return mix.times(players.voices**-0.5)


def _chosen(tape: Tape, rate: int, tsm: Tsm) -> Tsm:
    if tsm.method == "none":
        raise SamplerError(f'tsm "none" only resamples notes in a bank; use auto, {", ".join(METHODS)}')
    if not tape.frames:
        return tsm
    chosen = choose_for_recording(tape, rate, tsm)
    if chosen.reason:
        log.info(f"chose {chosen.tsm.method} with {chosen.tsm.frame_ms:.0f} ms frames: {chosen.reason}")
    return chosen.tsm


def _transposed(tape: Tape, rate: int, curve: Floats, tsm: Tsm) -> Tape:
    """Stretched by the ratio of the pitches, and resampled back to its own timing."""
    if not tape.frames or not curve[:, 1].any():
        return tape
    places, semitones = curve[:, 0] * rate, curve[:, 1]
    steps = np.cumsum(
        [0, *np.ceil(np.minimum(np.abs(np.diff(semitones)) / _GLIDE_STEP, np.diff(places) / 16))]
    )
    knots = np.concatenate([[0, tape.frames], places, np.interp(np.arange(steps[-1]), steps, places)])
    source = np.unique(np.rint(np.minimum(knots, tape.frames)))
    ratios = 2 ** (np.interp((source[1:] + source[:-1]) / 2, places, semitones) / 12)
    target = np.concatenate([[0], np.cumsum(ratios * np.diff(source))])
    return resample_along(warped(tape, rate, Warp(source, target), tsm), target, source)


def _warp(factor: float | TimeMap, frames: int, rate: int) -> Warp:
    if not isinstance(factor, TimeMap):
        within("the stretch factor", factor, 1 / limits.STRETCH_FACTOR, limits.STRETCH_FACTOR)
        return Warp.even(frames, round(frames * factor))
    source, target = np.array(factor.input_s) * rate, np.array(factor.output_s) * rate
    if (rest := frames - source[-1]) < -0.01 * rate:
        raise SamplerError(
            f"the time map reads up to {source[-1] / rate:g} s of {frames / rate:g} s of audio"
        )
    if rest >= 0.5:
        source, target = np.append(source, frames), np.append(target, target[-1] + rest)
    within("the stretch factor", target[-1] / max(frames, 1), 0, limits.STRETCH_FACTOR)
    return Warp(source, target)


def _repeated(warp: Warp, frames: int, run_up: int) -> tuple[Warp, int]:
    """A loop's map with `run_up` more frames of output at each end; and the input frames added before it."""
    count = -(-run_up // warp.length)
    rounds, within_it = (
        np.arange(-count, count + 2)[:, None],
        (warp.source < frames) & (warp.target < warp.length),
    )
    source = (warp.source[within_it] + frames * rounds).ravel()
    target = (warp.target[within_it] + warp.length * rounds).ravel()
    ends = -run_up, warp.length + run_up
    first, last = np.interp(ends, target, source)
    inside = (ends[0] < target) & (target < ends[1])
    source = np.concatenate([[np.floor(first)], source[inside], [np.ceil(last)]])
    return Warp(
        source - source[0], np.concatenate([ends[:1], target[inside], ends[1:]]) + float(run_up)
    ), -int(source[0])
