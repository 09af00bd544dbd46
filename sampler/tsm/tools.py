"""Stretch, shift, separate and chorus, for audio shaped (frames,) or (frames, channels)."""

from typing import NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from sampler import limits
from sampler.dsp import Audio
from sampler.dsp.arrays import as_planar, excerpt, shaped_like
from sampler.dsp.resample import resample
from sampler.dsp.windows import fast_size
from sampler.errors import SamplerError, choice, log, within
from sampler.tsm.auto import Material, choose
from sampler.tsm.hpss import FILTERS, MASKS, harmonic_part
from sampler.tsm.methods import METHODS, apply
from sampler.tsm.settings import RANGES, WAVELETS, Chorus, Settings, Tsm, TsmLike, as_tsm
from sampler.tsm.timemap import TimeMap
from sampler.tsm.warp import Warp
from sampler.tsm.wavelet import wavelet_shift


class Parts(NamedTuple):
    harmonic: Audio
    percussive: Audio


def stretch(
    audio: ArrayLike, rate: int, factor: float | TimeMap, tsm: TsmLike = "auto", **settings: Unpack[Settings]
) -> Audio:
    """`audio` made `factor` times as long, or timed by a `TimeMap`, at the same pitch.

    The result has exactly round(frames * factor) frames. `settings` are `frame_ms`, `window`, `overlap`,
    `tolerance_ms` and `transients`. What was chosen, and why, goes to the "sampler" logger at INFO.
    """
    planar = as_planar(audio, rate)
    warp = _warp(factor, planar.shape[1], rate)
    if warp.length * len(planar) > limits.SAMPLES:
        raise SamplerError(f"the result would pass the limit of {limits.SAMPLES:,} samples")
    return shaped_like(_stretch(planar, rate, warp, as_tsm(tsm, **settings)), audio)


def shift(
    audio: ArrayLike, rate: int, semitones: float, method: TsmLike = "auto", **settings: Unpack[Settings]
) -> Audio:
    """`audio` transposed, at the same length: by resampling and a TSM method, or by `wavelet`."""
    planar = as_planar(audio, rate)
    within("semitones", semitones, -60, 60)
    ratio = 2 ** (semitones / 12)
    if isinstance(method, str) and ":" not in method:
        method = choice("method", method, ("auto", *METHODS, *WAVELETS))
        if method in WAVELETS:
            if given := [name for name, value in settings.items() if value is not None]:
                raise SamplerError(f"{method} has no setting {given[0]}")
            return shaped_like(wavelet_shift(planar, rate, ratio, corrected=method == "wavelet"), audio)
    moved = resample(planar, ratio)
    warp = Warp.even(moved.shape[1], planar.shape[1])
    return shaped_like(_stretch(moved, rate, warp, as_tsm(method, **settings)), audio)


def separate(
    audio: ArrayLike, rate: int, *, frame_ms: float = 70.0, filter: str = "median", mask: str = "soft"
) -> Parts:
    """The harmonic and the percussive part, which add up to `audio`.

    `filter` is `median` or `mean`; `mask` is `soft` or `binary`.
    """
    planar = as_planar(audio, rate)
    within("frame_ms", frame_ms, *RANGES["frame_ms"])
    size = fast_size(frame_ms * rate / 1000)
    harmonic = harmonic_part(planar, size, choice("filter", filter, FILTERS), choice("mask", mask, MASKS))
    return Parts(shaped_like(harmonic, audio), shaped_like(planar - harmonic, audio))


def chorus(
    audio: ArrayLike,
    rate: int,
    *,
    voices: int = Chorus.voices,
    detune_cents: float = Chorus.detune_cents,
    delay_ms: float = Chorus.delay_ms,
) -> Audio:
    """`audio` and detuned, delayed copies of it, `voices` in all, at about its own length and level."""
    planar, copies = as_planar(audio, rate), Chorus(voices, detune_cents, delay_ms).copies()
    frames, mix = planar.shape[1], np.zeros_like(planar)
    if not frames:
        return shaped_like(mix, audio)
    tsm = choose(Material(planar, rate), Tsm()).tsm
    for cents, delay_s in copies:
        ratio, delay = 2 ** (cents / 1200), round(delay_s * rate)
        moved = resample(planar, ratio)
        copy = apply(moved, rate, Warp.even(moved.shape[1], frames), tsm)
        mix += excerpt(copy, -delay, frames - delay)
    return shaped_like(mix / np.float32(np.sqrt(voices)), audio)


def _stretch(planar: Audio, rate: int, warp: Warp, tsm: Tsm) -> Audio:
    if tsm.method == "none":
        raise SamplerError(f'tsm "none" only resamples notes in a bank; use auto, {", ".join(METHODS)}')
    if not planar.size:
        return excerpt(planar, 0, warp.length)
    chosen = choose(Material(planar, rate), tsm)
    if chosen.reason:
        log.info(f"chose {chosen.tsm.method} with {chosen.tsm.frame_ms:.0f} ms frames: {chosen.reason}")
    return apply(planar, rate, warp, chosen.tsm)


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
