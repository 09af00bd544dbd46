"""Stretch, shift, separate and chorus, for audio shaped (frames,) or (frames, channels)."""

from typing import NamedTuple, Unpack

from numpy.typing import ArrayLike

from sampler.dsp import Audio
from sampler.dsp.arrays import as_planar, shaped_like
from sampler.dsp.buffer import AudioBuffer
from sampler.keywords import show_keywords
from sampler.tsm import operations
from sampler.tsm.settings import SEPARATION_MS, Chorus, Settings, Tsm, TsmLike, as_tsm
from sampler.tsm.timemap import TimeMap, as_curve


class Separation(NamedTuple):
    harmonic: Audio
    percussive: Audio


@show_keywords(Settings, Tsm)
def stretch(
    audio: ArrayLike,
    rate: int,
    factor: float | TimeMap,
    tsm: TsmLike = "auto",
    *,
    loop: bool = False,
    **settings: Unpack[Settings],
) -> Audio:
    """`audio` made `factor` times as long, or timed by a `TimeMap`, at the same pitch.

    The result has exactly round(frames * factor) frames. With `loop`, its end runs on into its start as the
    input's does. A setting left as None is chosen for the material. What was chosen, and why, goes to the
    "sampler" logger at INFO.
    """
    buffer = AudioBuffer(as_planar(audio, rate))
    return shaped_like(
        operations.stretch(buffer, rate, factor, as_tsm(tsm, **settings), loop=loop).whole(), audio
    )


@show_keywords(Settings, Tsm)
def shift(
    audio: ArrayLike,
    rate: int,
    semitones: ArrayLike,
    method: TsmLike = "auto",
    *,
    formants: bool = False,
    **settings: Unpack[Settings],
) -> Audio:
    """`audio` transposed, at the same length: by a TSM method and resampling, or by `wavelet`.

    `semitones` is a number, or a curve: rows of (seconds, semitones), joined by straight lines. With
    `formants`, the spectral envelope stays where it is, so that a voice keeps its size.
    """
    buffer = AudioBuffer(as_planar(audio, rate))
    result = operations.shift(buffer, rate, as_curve(semitones), method, formants=formants, **settings)
    return shaped_like(result.whole(), audio)


def separate(
    audio: ArrayLike,
    rate: int,
    *,
    frame_ms: float = SEPARATION_MS,
    filter: str = "median",
    mask: str = "soft",
) -> Separation:
    """The harmonic and the percussive part, which add up to `audio`.

    `filter` is `median` or `mean`; `mask` is `soft` or `binary`.
    """
    buffer = AudioBuffer(as_planar(audio, rate))
    parts = operations.separate(buffer, rate, Tsm("hpss", frame_ms, filter=filter, mask=mask))
    return Separation(*(shaped_like(part.whole(), audio) for part in parts))


def chorus(
    audio: ArrayLike,
    rate: int,
    *,
    voices: int = Chorus.voices,
    detune_cents: float = Chorus.detune_cents,
    delay_ms: float = Chorus.delay_ms,
) -> Audio:
    """`audio` and detuned, delayed copies of it, `voices` in all, at about its own length and level."""
    buffer = AudioBuffer(as_planar(audio, rate))
    return shaped_like(operations.chorus(buffer, rate, Chorus(voices, detune_cents, delay_ms)).whole(), audio)
