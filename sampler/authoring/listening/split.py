"""Where the notes or hits of a take begin and end.

A note begins where the loudness rises out of a dip, or where partials appear that were not there before.
The first finds repeats, and the second finds slurs and notes that begin while the last still rings.
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter, median_filter, minimum_filter, uniform_filter1d
from scipy.signal import find_peaks

from sampler.analysis.onsets import find_onsets
from sampler.dsp import Audio, Floats
from sampler.dsp.arrays import mono
from sampler.dsp.resample import resample
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import make_window

STEP_S = 0.01
_RATE, _FRAME, _BATCH = 19_200, 1536, 1024
_DIP_DB = 8.0  # between two notes of one level
_PAUSE_DB = 15.0  # one dip this deep shows a file to be a take
_NEW = 0.18  # the share of the spectrum that a slurred note brings
_BLUR = 3  # steps, by which a frame hears a note early
_SHORTEST = 30  # steps, of a slurred note


def spectrogram(audio: Audio, rate: int) -> Audio:
    """Power as (steps, bands). The bands are quarter tones, or single bins where those are wider."""
    audio = resample(audio[None], rate / _RATE)
    edges = np.unique(np.rint(2 ** np.arange(1.5, np.log2(_FRAME / 2), 1 / 24)).astype(int))
    centres, window = np.arange(0, audio.shape[1] + 1, round(STEP_S * _RATE)), make_window("hann", _FRAME)
    batches = (centres[first : first + _BATCH] for first in range(0, len(centres), _BATCH))
    return np.concatenate([np.add.reduceat(power(analyse(audio, b, window)), edges, 1) for b in batches])


def split(planar: Audio, rate: int) -> list[slice]:
    """The frames of each sound of a take, without the pauses; none for a recording of one sound."""
    spans = find_spans(spectrogram(mono(planar), rate))
    starts = [_attack(planar, rate, round(first * STEP_S * rate)) for first, _ in spans]
    ends = [min(round(last * STEP_S * rate), planar.shape[1]) for _, last in spans]
    return [slice(start, end) for start, end in zip(starts, ends, strict=True) if end - start > 0.02 * rate]


def find_spans(powers: Audio) -> list[tuple[int, int]]:
    """The first and last step of each sound in a spectrogram; none unless it is plainly a take."""
    # A held note's partials never fall to the noise, but the bands between them do.
    noise = median_filter(np.quantile(uniform_filter1d(powers, 15, axis=0), 0.04, axis=0), 15).clip(0)
    bands = np.sqrt(np.maximum(uniform_filter1d(powers, 3, axis=0) - 5 * noise, 0))
    total = bands.sum(axis=1, dtype=np.float64)
    least = max(0.05 * np.sqrt(noise).sum(), 3e-4 * total.max(), 1e-15)
    loudness = 20 * np.log10(1 + uniform_filter1d(total, 5).clip(0) / least)
    novelty, starts = _novelty(bands, least), _rises(loudness)
    edges = [at for span in pairwise([*starts, len(loudness)]) for at in _slurs(loudness, novelty, *span)]
    spans = []
    for first, after in pairwise([*edges, len(loudness) + _BLUR]):
        own = loudness[first:after]
        peak = int(own.argmax())
        faded = peak + int(np.argmax(np.append(own[peak:] < max(6, own[peak] - 60), True)))
        spans.append((first, min(first + faded + 5, after - _BLUR)))
    # One note may swell and beat, or bend once, but it does not pause.
    peaks = [first + int(loudness[first : last + 1].argmax()) for first, last in spans]
    dips = [min(loudness[a], loudness[b]) - loudness[a : b + 1].min() for a, b in pairwise(peaks)]
    changes = sum(novelty[max(first - 15, 0) : first + 15].max() > _NEW for first, _ in spans[1:])
    return spans if max(dips, default=0) > _PAUSE_DB or changes > 1 else []


def _rises(loudness: Floats) -> list[int]:
    """The steps at which the loudness leaves a dip between two sounds, or the silence before the first."""
    closed = minimum_filter(maximum_filter(loudness, 9), 9)  # vibrato and tremolo dip more briefly
    peaks, found = find_peaks(np.pad(closed + 1e-6 * loudness, 1), prominence=_DIP_DB)
    peaks, heights = peaks - 1, closed[peaks - 1]
    # Beats, echoes and key noises are softer than the note beside them, so a soft peak needs a deeper dip.
    kept: list[int] = []
    for peak, height, prominence, following in zip(
        peaks, heights, found["prominences"], [*heights[1:], 0], strict=False
    ):
        louder = max(closed[kept[-1]] if kept else 0, following, height) - height
        if prominence > _DIP_DB + 0.7 * louder and height > heights.max() - 40:
            kept.append(int(peak))
    starts: list[int] = []
    for last, peak in zip([0, *kept], kept, strict=False):
        # The first sound may begin with the file, and be loudest only much later.
        loud = peak if starts else int(np.argmax(closed > closed[peak] - 25))
        dip = last + int(closed[last : loud + 1].argmin())
        between = loudness[dip : peak + 1]
        risen = int(np.argmax(between >= between[-1] - min(10, (between[-1] - between[0]) / 2)))
        quiet = between[: risen + 1] <= max(between[: risen + 1].min() + 2, between[-1] - 30)
        starts.append(dip + int(np.flatnonzero(quiet)[-1]) if between[0] < between[-1] - 6 else 0)
    return sorted(set(starts))


def _slurs(loudness: Floats, novelty: Floats, start: int, stop: int) -> list[int]:
    """The steps at which notes begin within one unbroken sound."""
    own = loudness[start:stop]
    spoken = int(np.argmax(own > own[:100].max() - 10)) + _SHORTEST // 2
    found = find_peaks(novelty[start:stop], _NEW, distance=_SHORTEST)[0].tolist()
    return [start] + [
        start + at + _BLUR
        for at in found
        if spoken < at < len(own) - _SHORTEST
        and own[at + 5 : at + 20].max() > max(own[max(at - 100, 0) : at].max() - 15, own.max() - 25)
    ]


def _novelty(bands: Audio, least: float) -> Floats:
    """The share of the next 0.2 s that the last 0.3 s lack, even if they are turned up to its level."""
    padded = np.pad(bands, ((20, 20), (0, 0)))
    before = maximum_filter(padded, (29, 1))[2:-38]
    before = np.maximum(before, 0.6 * maximum_filter(before, (1, 3)))
    after = minimum_filter(uniform_filter1d(padded, 7, axis=0), (11, 1))[30:-10]
    gain = np.maximum(after.sum(axis=1) / (before.sum(axis=1) + least), 1)[:, None]
    shares: Floats = np.maximum(after - 2 * gain * before, 0).sum(axis=1) / (after.sum(axis=1) + 3 * least)
    return shares


def _attack(planar: Audio, rate: int, near: int) -> int:
    """A spectrogram blurs a sharp attack, so it is looked for again in the waveform."""
    first = max(near - rate // 10, 0)
    onsets = first + find_onsets(planar[:, first : near + rate // 4], rate)
    onsets = onsets[(onsets > near - rate // 25) & (onsets < near + rate // 8)]
    return max(int(onsets[0]) - rate // 500, 0) if len(onsets) else near
