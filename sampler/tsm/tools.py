"""The public functions `stretch`, `shift`, `separate` and `chorus`, which work on arrays of audio."""

from typing import NamedTuple, Unpack

from numpy.typing import ArrayLike

from sampler.dsp import Audio
from sampler.dsp.arrays import as_planar, check_rate, shaped_like
from sampler.dsp.buffer import AudioBuffer
from sampler.keywords import show_keywords
from sampler.tsm import operations
from sampler.tsm.settings import SEPARATION_FRAME_MS, Chorus, Settings, Tsm, TsmLike, as_tsm
from sampler.tsm.timemap import TimeMap, as_curve


class Separation(NamedTuple):
    """The harmonic part and the percussive part of some audio. Each has its shape, and they add up to it."""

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
    """Change the length of audio and keep its pitch, by time-scale modification (TSM).

    A method or a setting that is not given is chosen to suit the audio. The choice and its reason go to the
    "sampler" logger, at level INFO.

    Parameters
    ----------
    audio : array of float, shape (frames,) or (frames, channels)
        The samples, with full scale at 1. There may be up to 64 channels.
    rate : int
        The sample rate in Hz, from 400 to 768,000.
    factor : float or TimeMap
        The new length divided by the old, from 0.001 to 1000, so that 2 is half speed. A `TimeMap` lets the
        factor vary along the audio.
    tsm : str or mapping, default "auto"
        The method:

        - "auto" chooses "pv", "hpss" or "ola" from the audio.
        - "ola" is overlap-add, for short, dry hits. It breaks any pitch.
        - "wsola" is waveform-similarity overlap-add (Verhelst and Roelands, 1993), for one clear pitch.
        - "pv" is the phase vocoder with identity phase locking (Laroche and Dolson, 1999), for any audio.
        - "pv-plain" is the phase vocoder without locking (Flanagan and Golden, 1966). It sounds hollow.
        - "hpss" sends the percussive part through "ola" and the rest through "pv" (Driedger, Müller and
          Ewert, 2014), for sharp hits over held tones.

        The settings below may also be written here, as "pv:frame_ms=60,window=blackman" or as
        {"method": "pv", "frame_ms": 60}. A keyword overrides a setting that is written here.
    loop : bool, default False
        Whether the audio is a loop. If so, the end of the result runs into its start as the input's does.

    Returns
    -------
    array of float32
        The stretched audio, with the same channels. It has exactly `round(frames * factor)` frames, or the
        length that the time map gives.

    Raises
    ------
    SamplerError
        If the audio is not finite floating point of the right shape, an argument is unknown or out of range,
        the time map runs past the end of the audio, or the result would have more than 2**30 samples.

    Examples
    --------
    >>> import sampler
    >>> import numpy as np
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> longer = sampler.stretch(tone, 8000, 2, "wsola", frame_ms=30)
    >>> longer.shape
    (16000,)
    >>> int(np.abs(np.fft.rfft(longer)).argmax()) * 8000 / len(longer)  # The pitch in Hz is unchanged.
    440.0
    """
    buffer, rate = AudioBuffer(as_planar(audio, rate)), check_rate(rate)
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
    """Change the pitch of audio and keep its length.

    A TSM method stretches the audio by the frequency ratio, and resampling then restores its length. A method
    or a setting that is not given is chosen to suit the audio, as in `stretch`.

    Parameters
    ----------
    audio : array of float, shape (frames,) or (frames, channels)
        The samples, with full scale at 1. There may be up to 64 channels.
    rate : int
        The sample rate in Hz, from 400 to 768,000.
    semitones : float, or array of shape (points, 2)
        The shift, from -60 to 60; a positive one raises the pitch. An array is a curve with rows of (seconds,
        semitones), in order of time. Straight lines join them. The first and last values hold to the ends.
    method : str or mapping, default "auto"
        Any `tsm` that `stretch` takes, or "wavelet" or "wavelet-plain". These two move the coefficients of a
        wavelet transform (Bayram, 2012), with and without a phase correction. They suit held sounds, take
        none of the settings below, and cannot follow a curve.
    formants : bool, default False
        Whether the spectral envelope stays where it is, so that a voice keeps its timbre and apparent size.

    Returns
    -------
    array of float32
        The shifted audio, with the shape of `audio`.

    Raises
    ------
    SamplerError
        If the audio is not finite floating point of the right shape, an argument is unknown or out of range,
        the curve's times run backwards, or a wavelet method is given a setting or a curve.

    Examples
    --------
    >>> import sampler
    >>> import numpy as np
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> higher = sampler.shift(tone, 8000, 12, "wsola")
    >>> higher.shape
    (8000,)
    >>> int(np.abs(np.fft.rfft(higher)).argmax())  # In one second of audio, the bins are 1 Hz apart.
    880
    """
    buffer, rate = AudioBuffer(as_planar(audio, rate)), check_rate(rate)
    result = operations.shift(buffer, rate, as_curve(semitones), method, formants=formants, **settings)
    return shaped_like(result.whole(), audio)


def separate(
    audio: ArrayLike,
    rate: int,
    *,
    frame_ms: float = SEPARATION_FRAME_MS,
    filter: str = "median",
    mask: str = "soft",
    filter_length: int = Tsm.filter_length,
) -> Separation:
    """Split audio into its harmonic part (held tones) and its percussive part (attacks).

    The spectrogram is smoothed along time to estimate the one, and along frequency to estimate the other
    (FitzGerald, 2010).

    Parameters
    ----------
    audio : array of float, shape (frames,) or (frames, channels)
        The samples, with full scale at 1. There may be up to 64 channels.
    rate : int
        The sample rate in Hz, from 400 to 768,000.
    frame_ms : float, default 70
        The length of a frame of the spectrogram in milliseconds, from 1 to 1000. Longer frames put more of
        the sound in the percussive part.
    filter : "median" or "mean", default "median"
        The filter that smooths the spectrogram.
    mask : "soft" or "binary", default "soft"
        Whether each bin is shared between the two parts, or goes whole to the stronger.
    filter_length : int, default 17
        The odd number of frames, and of bins, that the filter spans, from 3 to 101.

    Returns
    -------
    Separation
        The named tuple `(harmonic, percussive)`. Both are float32 arrays with the shape of `audio`, and they
        add up to it.

    Raises
    ------
    SamplerError
        If the audio is not finite floating point of the right shape, or an argument is unknown or out of
        range.

    Examples
    --------
    >>> import sampler
    >>> import numpy as np
    >>> audio = 0.1 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> audio[3000] += 0.8  # a click
    >>> harmonic, percussive = sampler.separate(audio, 8000)
    >>> int(percussive.argmax())
    3000
    >>> np.allclose(harmonic + percussive, audio, atol=1e-6)
    True
    """
    buffer, rate = AudioBuffer(as_planar(audio, rate)), check_rate(rate)
    settings = Settings(frame_ms=frame_ms, filter=filter, mask=mask, filter_length=filter_length)
    parts = operations.separate(buffer, rate, **settings)
    return Separation(*(shaped_like(part.whole(), audio) for part in parts))


def chorus(
    audio: ArrayLike,
    rate: int,
    *,
    voices: int = Chorus.voices,
    detune_cents: float = Chorus.detune_cents,
    delay_ms: float = Chorus.delay_ms,
) -> Audio:
    """Make audio sound like several players, by mixing it with detuned, delayed copies of itself.

    Each copy is made by a pitch shift, as in Bello, "Práctico 3" (2024).

    Parameters
    ----------
    audio : array of float, shape (frames,) or (frames, channels)
        The samples, with full scale at 1. There may be up to 64 channels.
    rate : int
        The sample rate in Hz, from 400 to 768,000.
    voices : int, default 3
        The number of voices, counting the original, from 1 to 16.
    detune_cents : float, default 12
        The largest detuning of a copy in cents, from 0 to 100. The copies are flat and sharp in turn.
    delay_ms : float, default 25
        The longest delay of a copy in milliseconds, from 0 to 200. The delays are evenly spaced.

    Returns
    -------
    array of float32
        The mix, with the shape of `audio` and about the same power. Its peaks may be higher.

    Raises
    ------
    SamplerError
        If the audio is not finite floating point of the right shape, or an argument is out of range.

    Examples
    --------
    >>> import sampler
    >>> import numpy as np
    >>> tone = 0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 8000)
    >>> sampler.chorus(tone, 8000, voices=5, detune_cents=15).shape
    (8000,)
    """
    buffer, rate = AudioBuffer(as_planar(audio, rate)), check_rate(rate)
    return shaped_like(operations.chorus(buffer, rate, Chorus(voices, detune_cents, delay_ms)).whole(), audio)
