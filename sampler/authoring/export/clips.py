"""The audio of exported samples: trimming and normalising it, and the records that the writers take."""

import math
from typing import NamedTuple

import numpy as np

from sampler.authoring.export.keymap import RATE, KeymapNote
from sampler.authoring.export.loop import GUARD_FRAMES
from sampler.bank import Instrument
from sampler.bank.params import SILENT_DB
from sampler.dsp import Planar
from sampler.dsp.arrays import excerpt

RELEASE_NEPERS = SILENT_DB / 20 * math.log(10)
"""The fall in level during a release time, in nepers. It equals `SILENT_DB`."""

# These values are judgements.
_MIN_HANDOVER_S = 0.3  # the shortest crossfade from a body to its tail
_FADE_S = 0.05  # the longest fade-out of a sample that has died away
_SILENCE_DB = -72.0  # audio this far under a note's peak counts as silence


class Fade(NamedTuple):
    """The volume envelope that makes a looped sample die away: it holds, and then falls at a steady rate."""

    hold_s: float
    decay_s: float  # the time to fall by `SILENT_DB`


class BakedClip(NamedTuple):
    """The normalised audio of one exported sample, with the gain, pan and loop at which to play it."""

    key: int  # the key at which it was rendered
    audio: Planar  # (channels, frames), with its peak just under full scale
    gain_db: float  # at full velocity and volume; each channel of a stereo clip goes whole to its side
    pan: float  # from -1 (left) to 1 (right); 0 for a stereo clip
    loop: range | None = None  # in frames
    fade: Fade | None = None


class BakedNote(NamedTuple):
    """One rendered note of an instrument: its audio while the key is held, and how it ends at note-off."""

    instrument: Instrument
    note: KeymapNote
    body: BakedClip
    tail: BakedClip | None  # the recorded release, which fades in as the body fades out; notes may share it
    # The time to fall by `SILENT_DB` after note-off, for a format that plays no tail. None ignores note-off.
    release_s: float | None
    # The gain at each of the note's velocities, if it is crossfaded with other layers. They are in phase.
    weights: tuple[float, ...] = ()
    thinned: bool = False  # whether the limit on the size left its zone fewer keys than it needs

    @property
    def body_release_s(self) -> float | None:
        """The release time in seconds of an exported note's held part, or None if note-off is ignored.

        If the note also has a release sample, this is the length of the crossfade into that sample.
        """
        return _handover_s(self.release_s) if self.tail and self.release_s else self.release_s


def _handover_s(release_s: float) -> float:
    """Return the length of the crossfade from a note's body to its recorded release.

    The two meet in any phase, so a quick crossfade would thump.
    """
    return max(0.6 * release_s, _MIN_HANDOVER_S)


def silence_floor(audio: Planar) -> float:
    """Return the amplitude under which the rest of a note counts as silence. It is 0 for a silent note."""
    return float(np.abs(audio).max() * 10 ** (_SILENCE_DB / 20))


def audible_frames(audio: Planar, floor: float) -> int:
    """Return the number of frames up to and including the last one that reaches `floor`."""
    return int(np.flatnonzero(np.abs(audio).max(axis=0) >= floor)[-1]) + 1


def make_tail(key: int, before: Planar, after: Planar, floor: float) -> tuple[BakedClip, float]:
    """Return the recorded release as a clip that fades in, and the time of an exponential release of equal
    energy.

    `before` is the audio just before note-off, `after` is the audio after it, and `floor` is the amplitude
    that counts as silence.
    """
    tail = trim(after, floor)
    energy_ratio = float(np.square(after).sum() / np.square(before).sum())
    release_s = 2 * RELEASE_NEPERS * energy_ratio * before.shape[1] / RATE
    falling = np.exp(-RELEASE_NEPERS * np.arange(tail.shape[1]) / (_handover_s(release_s) * RATE))
    # The body and the release meet in any phase, so the crossfade keeps the sum of their powers.
    return make_clip(key, tail * np.sqrt(1 - falling**2).astype(np.float32)), release_s


def trim(audio: Planar, floor: float) -> Planar:
    """Return `audio` cut after its last frame that reaches `floor`, faded out, and padded with silence."""
    end = audible_frames(audio, floor)
    # A note that is cut off while it still sounds needs a longer fade.
    fade = end // 4 if end > audio.shape[1] - GUARD_FRAMES else min(round(_FADE_S * RATE), end // 64)
    trimmed = excerpt(audio, 0, end + GUARD_FRAMES)
    trimmed[:, end - fade : end] *= np.cos(np.linspace(0, np.pi / 2, fade, dtype=np.float32)) ** 2
    trimmed[:, end:] = 0
    return trimmed


def make_clip(key: int, audio: Planar, loop: range | None = None, fade: Fade | None = None) -> BakedClip:
    """Normalise stereo audio into a clip, which is mono with a pan if the channels differ only in level."""
    left, right = np.sqrt(np.square(audio, dtype=np.float64).sum(axis=1))
    angle, pan = math.atan2(right, left), 0.0
    if np.abs(audio[0] * math.sin(angle) - audio[1] * math.cos(angle)).max() < 1e-4 * np.abs(audio).max():
        audio, pan = audio[:1] * math.cos(angle) + audio[1:] * math.sin(angle), 4 * angle / math.pi - 1
    peak = float(np.abs(audio).max()) / 0.98
    return BakedClip(key, audio / peak, 20 * math.log10(peak), pan, loop, fade)


def to_pcm(audio: Planar) -> bytes:
    """Return the samples of a clip, in the order of their array, as little-endian 16-bit integers."""
    return np.rint(audio * 2**15).astype("<i2").tobytes()
