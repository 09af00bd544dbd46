"""Split a take, which is one recording of several notes or hits, into those notes.

A note begins where the loudness rises out of a dip, or where partials appear that were not there before. The
first test finds repeated notes. The second finds slurred notes. In a take of struck or plucked notes, which
may ring into each other, their sudden attacks are a better guide than the second test.

Times are in spectrogram steps of `STEP_S` unless a name says otherwise. The thresholds are judgements, and
benchmarks/takes.py measures how well they split.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, median_filter, minimum_filter, uniform_filter1d
from scipy.signal import find_peaks

from sampler.analysis.onsets import find_onsets
from sampler.authoring.note_analysis.strikes import find_strikes
from sampler.dsp import Floats, Floats32, Planar, Signal
from sampler.dsp.arrays import mono
from sampler.dsp.resample import resample
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import make_window

STEP_S = 0.01  # the hop of the spectrogram
_RATE, _FRAME = 19_200, 1536  # the analysis rate in Hz, and a window of 80 ms at that rate
_BATCH = 1024  # the steps that are transformed at a time, which bounds the memory
_DIP_DB = 8.0  # the smallest dip in loudness that separates two equally loud notes
_PAUSE_DB = 15.0  # one dip this deep shows that a file holds several notes
_MIN_NOVELTY = 0.18  # the fraction of the spectrum that must be new for a slurred note to begin
_LEAD_STEPS = 3  # the window's length makes a note show in the spectrogram this early
_MIN_SLUR_STEPS = 30  # the length of the shortest slurred note
# Most struck notes of a take lose more than this in their first third of a second. It lies between the
# values for 11 takes of pianos, guitars, a marimba and kalimbas, and those for 22 wind and string phrases.
_STRUCK_DB = 1.2
_BEAT_DB = 12.0  # a note that swells again as it beats stays this far under its attack
_SAME_ONSET_STEPS = 25  # a rise in loudness this near to a strike belongs to it
_EAGER = 2.5  # the sensitivity to strikes when notes are known to be missing


class Take(NamedTuple):
    """The notes or hits in a recording."""

    spans: list[slice]  # the frames of each, without the pauses; empty if there is only one sound
    struck: bool  # whether they begin with a sudden attack and then die away


def band_spectrogram(audio: Signal, rate: int) -> Floats32:
    """Return the power spectrogram of one channel, of shape (steps, bands), with a step every `STEP_S`.

    The bands are quarter tones, or single FFT bins where those are wider.
    """
    audio = resample(audio[None], rate / _RATE)
    edges = np.unique(np.rint(2 ** np.arange(1.5, np.log2(_FRAME / 2), 1 / 24)).astype(int))
    centres, window = np.arange(0, audio.shape[1] + 1, round(STEP_S * _RATE)), make_window("hann", _FRAME)
    batches = (centres[first : first + _BATCH] for first in range(0, len(centres), _BATCH))
    return np.concatenate([np.add.reduceat(power(analyse(audio, b, window)), edges, 1) for b in batches])


def split_take(planar: Planar, rate: int, *, eager: bool = False) -> Take:
    """Find the notes or hits in a recording. With `eager`, even a faint attack starts a note."""
    loudness, novelty = _loudness_and_novelty(powers := band_spectrogram(signal := mono(planar), rate))
    # Each strike's frame, by its step.
    strikes = {round(at / rate / STEP_S): at for at in find_strikes(signal, rate, _EAGER if eager else 1.0)}
    strikes = {step: strikes[step] for step in _drop_faint(loudness, list(strikes), _BEAT_DB * (1 + eager))}
    starts, struck = _find_rises(loudness), _die_away(powers, list(strikes))
    if not struck:
        stretches = pairwise([*starts, len(loudness)])
        starts = [at for stretch in stretches for at in _find_slurs(loudness, novelty, *stretch)]
    strikes = strikes if struck or eager else {}
    starts = [at for at in starts if all(abs(at - step) > _SAME_ONSET_STEPS for step in strikes)]
    steps = _find_ends(loudness, sorted([*starts, *strikes]))
    if not (struck or eager or _are_several(loudness, novelty, steps)):
        return Take([], False)
    spans = []
    for first, last in steps:
        near, reach_s = (strikes[first], 0.02) if first in strikes else (round(first * STEP_S * rate), 0.125)
        spans.append(
            slice(_refine_onset(planar, rate, near, reach_s), min(round(last * STEP_S * rate), len(signal)))
        )
    return Take([s for s in spans if s.stop - s.start > 0.02 * rate and planar[:, s].any()], struck)


def _loudness_and_novelty(powers: Floats32) -> tuple[Floats, Floats]:
    """Return the loudness in dB above the noise, and the spectral novelty, at each step of a spectrogram."""
    # Estimate the noise in each band. A held note's partials never fall to the noise, but the bands between
    # them do, so a median is taken across bands.
    noise = median_filter(np.quantile(uniform_filter1d(powers, 15, axis=0), 0.04, axis=0), 15).clip(0)
    bands = np.sqrt(np.maximum(uniform_filter1d(powers, 3, axis=0) - 5 * noise, 0))
    total = bands.sum(axis=1, dtype=np.float64)
    floor = max(0.05 * np.sqrt(noise).sum(), 3e-4 * total.max(), 1e-15)
    return 20 * np.log10(1 + uniform_filter1d(total, 5).clip(0) / floor), _spectral_novelty(bands, floor)


def _drop_faint(loudness: Floats, strikes: list[int], limit_db: float) -> list[int]:
    """Return the strikes that stand out of the noise, and are not beats of the note before.

    A beat is more than `limit_db` under that note's peak, and does not rise out of a deep dip.
    """
    kept: dict[int, float] = {}
    for step in strikes:
        peak_db = loudness[step : step + 15].max(initial=0)
        last = max(kept, default=None)
        is_beat = last is not None and peak_db < min(kept[last] - limit_db, loudness[last:step].min() + 20)
        if peak_db > 10 and not is_beat:
            kept[step] = peak_db
    return list(kept)


def _die_away(powers: Floats32, strikes: list[int]) -> bool:
    """Return whether there are three or more strikes, and the partials that most of them start then fall."""
    falls_db = []
    for first, after in pairwise([*strikes, len(powers)]):
        if after - first > 10:
            note = powers[first + 5 : min(first + 33, first + 3 * (after - first) // 4) + 1]
            is_new = note.mean(axis=0) > 4 * powers[max(first - 12, 0) : max(first - 4, 1)].mean(axis=0)
            early, late = note[[0, -1]][:, is_new].sum(axis=1, dtype=np.float64) + 1e-30
            falls_db.append(10 * np.log10(early / late))
    return len(falls_db) > 2 and bool(np.quantile(falls_db, 0.3) > _STRUCK_DB)


def _find_ends(loudness: Floats, edges: list[int]) -> list[tuple[int, int]]:
    """Return the first and last step of each sound, given the steps `edges` at which they begin."""
    spans = []
    for first, after in pairwise([*edges, len(loudness) + _LEAD_STEPS]):
        levels = loudness[first:after]
        peak = int(levels.argmax())
        # A sound has ended when it is within 6 dB of the floor, or 60 dB under its peak.
        faded = peak + int(np.argmax(np.append(levels[peak:] < max(6, levels[peak] - 60), True)))
        spans.append((first, min(first + faded + 5, after - _LEAD_STEPS)))
    return spans


def _are_several(loudness: Floats, novelty: Floats, spans: list[tuple[int, int]]) -> bool:
    """Return whether the sounds in `spans` are clearly several notes.

    A single note may swell, beat or bend once. So several notes need one real pause, or two changes of pitch.
    """
    peaks = [first + int(loudness[first : last + 1].argmax()) for first, last in spans]
    dips = [min(loudness[a], loudness[b]) - loudness[a : b + 1].min() for a, b in pairwise(peaks)]
    changes = sum(novelty[max(first - 15, 0) : first + 15].max() > _MIN_NOVELTY for first, _ in spans[1:])
    return bool(max(dips, default=0) > _PAUSE_DB or changes > 1)


def _find_rises(loudness: Floats) -> list[int]:
    """Return the steps at which the loudness rises out of a dip, or out of the silence before the first
    sound.
    """
    # A morphological closing fills dips under 90 ms, such as those of vibrato and tremolo.
    closed = minimum_filter(maximum_filter(loudness, 9), 9)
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
        # The sound starts at the last quiet step before the loudness has risen most of the way to the peak.
        risen = int(np.argmax(between >= between[-1] - min(10, (between[-1] - between[0]) / 2)))
        quiet = between[: risen + 1] <= max(between[: risen + 1].min() + 2, between[-1] - 30)
        starts.append(dip + int(np.flatnonzero(quiet)[-1]) if between[0] < between[-1] - 6 else 0)
    return sorted(set(starts))


def _find_slurs(loudness: Floats, novelty: Floats, start: int, stop: int) -> list[int]:
    """Return `start`, and the steps at which slurred notes begin in the unbroken sound from `start` to
    `stop`.

    A slurred note is a peak of `novelty` that comes after the first note's attack, and is not much softer
    than what came before it.
    """
    levels = loudness[start:stop]
    earliest = int(np.argmax(levels > levels[:100].max() - 10)) + _MIN_SLUR_STEPS // 2
    found = find_peaks(novelty[start:stop], _MIN_NOVELTY, distance=_MIN_SLUR_STEPS)[0].tolist()
    return [start] + [
        start + at + _LEAD_STEPS
        for at in found
        if earliest < at < len(levels) - _MIN_SLUR_STEPS
        and levels[at + 5 : at + 20].max() > max(levels[max(at - 100, 0) : at].max() - 15, levels.max() - 25)
    ]


def _spectral_novelty(bands: Floats32, floor: float) -> Floats:
    """Return, for each step, the fraction of the spectrum in the next 0.2 s that was absent in the last 0.3
    s.

    `bands` holds magnitudes, of shape (steps, bands). The earlier spectrum is first scaled up to the later
    one's level, so that a crescendo does not count as new.
    """
    padded = np.pad(bands, ((20, 20), (0, 0)))
    before = maximum_filter(padded, (29, 1))[2:-38]
    before = np.maximum(before, 0.6 * maximum_filter(before, (1, 3)))
    after = minimum_filter(uniform_filter1d(padded, 7, axis=0), (11, 1))[30:-10]
    gain = np.maximum(after.sum(axis=1) / (before.sum(axis=1) + floor), 1)[:, None]
    fractions: Floats = np.maximum(after - 2 * gain * before, 0).sum(axis=1) / (after.sum(axis=1) + 3 * floor)
    return fractions


def _refine_onset(planar: Planar, rate: int, near: int, reach_s: float) -> int:
    """Return the frame at which the note near frame `near` begins, or `near` if it has no sharp onset.

    A spectrogram blurs a sharp attack, so the onset is sought again in the waveform, up to `reach_s` after
    `near` and a third of that before it. The result is 2 ms ahead of that onset.
    """
    first = max(near - rate // 10, 0)
    onsets = first + find_onsets(planar[:, first : near + rate // 4], rate)
    onsets = onsets[(onsets > near - 0.32 * reach_s * rate) & (onsets < near + reach_s * rate)]
    return max(int(onsets[0]) - rate // 500, 0) if len(onsets) else near
