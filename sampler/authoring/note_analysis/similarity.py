"""Decide whether two sounds are alike enough to be alternative takes of one note or drum.

The thresholds in this module are judgements.
"""

from collections.abc import Sequence
from math import log
from statistics import median

import numpy as np

from sampler.authoring.note_analysis.sound_features import SoundFeatures

# A sound shorter than this is a short articulation, and not just a note that was released early.
_SHORT_S = 0.6
# Above this spectral flux, a sustained note may be a tremolo or a flutter.
_UNSTEADY_FLUX = 0.16
# The largest timbre distance between takes of one note. It is larger for struck notes, because striking
# harder changes the spectrum more than blowing harder does.
_MAX_SUSTAINED_DB, _MAX_STRUCK_DB = 8.0, 13.0
# Nine in ten neighbouring notes of one instrument are closer than this in their harmonics' levels, and three
# in four pairs from two instruments are further apart. This was measured on eleven instruments.
_SAME_INSTRUMENT_DB = 11.0


def timbre_distance_db(one: SoundFeatures, other: SoundFeatures) -> float:
    """Return the RMS distance in dB between the band spectra of two sounds, ignoring level and spectral tilt.

    The tilt is removed because playing harder changes it. Only bands within 35 dB of the strongest count.
    """
    audible = np.flatnonzero(np.maximum(one.bands_db, other.bands_db) > -35)
    difference_db = (one.bands_db - other.bands_db)[audible]
    if len(audible) < 3:
        return float(np.std(difference_db))
    return float(np.std(difference_db - np.polyval(np.polyfit(audible, difference_db, 1), audible)))


def could_be_one_instrument(one: SoundFeatures, other: SoundFeatures) -> bool:
    """Return whether two pitched sounds, of any keys, hold or decay alike and have similar harmonics."""
    first, second = (np.maximum(s.partials.harmonics_db(s.key or 0)[:8], -40) for s in (one, other))
    distance_db = float(np.sqrt(np.mean((first - second) ** 2)))
    return one.sustained == other.sustained and distance_db < _SAME_INSTRUMENT_DB


def describe_difference(one: SoundFeatures, other: SoundFeatures) -> str:
    """Return words for how `one` clearly differs from `other`, such as "shorter", or "" if they are alike.

    How long a note was held does not count as a difference.
    """
    shorter, longer = sorted((one, other), key=lambda sound: sound.length_s)
    ratio = longer.length_s / shorter.length_s
    if (ratio > 5 and shorter.length_s < _SHORT_S) or (
        ratio > 2.5 and longer.sustained and not shorter.sustained
    ):
        return "shorter" if one is shorter else "longer"
    if _is_trill(one) != _is_trill(other):
        return "less steady" if _is_trill(one) else "steadier"
    steadier, less_steady = sorted((one, other), key=lambda sound: sound.flux)
    if (
        less_steady.sustained
        and steadier.flux
        and less_steady.flux > max(2.5 * steadier.flux, _UNSTEADY_FLUX)
    ):
        return "less steady" if one is less_steady else "steadier"
    limit_db = _MAX_SUSTAINED_DB if one.sustained and other.sustained else _MAX_STRUCK_DB
    return "of another timbre" if timbre_distance_db(one, other) > limit_db else ""


def _is_trill(sound: SoundFeatures) -> bool:
    """Return whether a sound is a trill: it is sustained and unsteady, and its strong partials come in pairs.

    The partials of a pair are a semitone or a tone apart.
    """
    partials = sound.partials
    keys = partials.keys[(partials.levels_db > -20) & (partials.prominences_db > 12)][:6]
    steps = np.diff(keys)
    paired = steps[(steps > 0.75) & (steps < 2.25)]
    return sound.sustained and len(keys) > 1 and 2 * len(paired) >= len(keys) - 1 and sound.flux > 0.1


def most_typical(takes: Sequence[SoundFeatures], neighbours: Sequence[SoundFeatures]) -> SoundFeatures:
    """Return the one of `takes` that best represents the instrument.

    A clear pitch counts first, then being like most of `neighbours`, then a similar timbre, steadiness and
    length.
    """

    def rank(take: SoundFeatures) -> tuple[bool, int, float]:
        spread_db = median(timbre_distance_db(take, other) for other in neighbours)
        unlike = sum(bool(describe_difference(take, other)) for other in neighbours)
        return not take.clear_pitch, unlike, spread_db / 10 + 3 * take.flux - log(min(take.length_s, 2))

    return min(takes, key=rank) if takes[1:] else takes[0]
