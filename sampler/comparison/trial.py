"""What the two trials share: their results, and the audio that the comparison page plays.

A trial plays the same notes with several options and chooses one. The options are TSM methods in
`methods.py`, and amounts of `formants` in `formants.py`.
"""

from typing import NamedTuple

import numpy as np

from sampler.comparison.probes import RATE
from sampler.comparison.verdict import FigureTable
from sampler.dsp import Planar
from sampler.dsp.arrays import excerpt
from sampler.dsp.loudness import loudness
from sampler.dsp.resample import resample
from sampler.engine.sound.fits import Fit, FitName

# These settings for listening are judgements. None of them changes a score.
_GAP_S = 0.15  # the silence after each clip
_FADE_S = 0.06  # the fade at the end of each clip
_LUFS = -20.0  # the loudness of every clip, unless the peaks force it lower
_MAX_PEAK = 0.9
_SILENCE_LUFS = -90  # a quieter clip is raised only as much as a clip of this loudness


class ScoredAudio(NamedTuple):
    """The audio that one option of a trial made, with the figures measured on it."""

    figures: dict[str, float]  # by measure, and "score"; empty for the original recording
    clips: list[Planar]  # what the page plays; in `TrialResults` they are joined into one clip
    pictured: Planar  # the note whose spectrogram and attack the page draws


class TrialResults(NamedTuple):
    """The outcome of playing the same notes with several options: the winner, and each option's audio."""

    best: str
    reason: str
    options: dict[str, ScoredAudio]
    recording: ScoredAudio  # the real recordings, for the listener to compare the options with
    captions: tuple[str, str]  # for the recording's picture, and for an option's picture

    @property
    def table(self) -> FigureTable:
        """The measured errors and score of each compared TSM method or amount of `formants`, by name."""
        return {name: option.figures for name, option in self.options.items()}


def collect_results(
    best: str, reason: str, options: dict[str, ScoredAudio], recording: ScoredAudio, captions: tuple[str, str]
) -> TrialResults:
    """Bundle the results of comparing TSM methods or amounts of `formants`, with audio ready for listening.

    The clips of each compared setting, and of the original recording, are made equally loud and joined into
    one track.
    """
    everything = [recording, *options.values()]
    tracks = [np.concatenate([_prepare_clip(clip) for clip in each.clips], axis=1) for each in everything]
    peak = max(float(np.abs(track).max()) + 1e-9 for track in tracks)
    gain = np.float32(min(10 ** (_LUFS / 20), _MAX_PEAK / peak))
    first, *rest = (
        each._replace(clips=[gain * track]) for each, track in zip(everything, tracks, strict=True)
    )
    return TrialResults(best, reason, dict(zip(options, rest, strict=True)), first, captions)


def read_original(fit: Fit, reference_cents: float, frames: int) -> Planar:
    """Return the first `frames` frames of a recording at its own pitch, resampled to `RATE`, with no TSM.

    Its own pitch is `reference_cents` above the pitch at which it is stored.
    """
    recording, speed = fit.recording, 2 ** (reference_cents / 1200) * fit.recording.rate / RATE
    onset = recording.segments.onset if fit.name == FitName.SUSTAIN else 0
    return excerpt(resample(recording.first(onset + round(frames * speed) + 1)[:, onset:], speed), 0, frames)


def _prepare_clip(clip: Planar) -> Planar:
    """Return a clip in stereo at 0 LUFS, faded out and followed by a short silence."""
    fade = np.minimum(np.arange(clip.shape[1], 0, -1) / (_FADE_S * RATE), 1).astype(np.float32)
    padded = excerpt(
        np.broadcast_to(clip * fade, (2, clip.shape[1])), 0, clip.shape[1] + round(_GAP_S * RATE)
    )
    return padded / np.float32(10 ** (max(loudness(padded, RATE), _SILENCE_LUFS) / 20))
