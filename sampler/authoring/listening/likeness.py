"""Whether two sounds could be takes of the same thing."""

from collections.abc import Sequence
from math import log
from statistics import median

import numpy as np

from sampler.authoring.listening.sound import Sound

_SHORT_S = 0.6
_FLUTTER = 0.16
_HELD_DB, _STRUCK_DB = 8.0, 13.0  # between spectra: a harder stroke changes more than harder blowing does


def timbre_db(one: Sound, other: Sound) -> float:
    """How far apart their spectra are, besides the tilt that harder playing gives."""
    heard = np.flatnonzero(np.maximum(one.bands_db, other.bands_db) > -35)
    difference = (one.bands_db - other.bands_db)[heard]
    if len(heard) < 3:
        return float(np.std(difference))
    return float(np.std(difference - np.polyval(np.polyfit(heard, difference, 1), heard)))


def difference(one: Sound, other: Sound) -> str:
    """What plainly sets `one` apart, if anything does. How long a note was held does not."""
    shorter, longer = sorted((one, other), key=lambda sound: sound.length_s)
    ratio = longer.length_s / shorter.length_s
    if (ratio > 5 and shorter.length_s < _SHORT_S) or (
        ratio > 2.5 and longer.sustained and not shorter.sustained
    ):
        return "shorter" if one is shorter else "longer"
    if _is_trill(one) != _is_trill(other):
        return "less steady" if _is_trill(one) else "steadier"
    calmer, wilder = sorted((one, other), key=lambda sound: sound.flutter)
    if wilder.sustained and calmer.flutter and wilder.flutter > max(2.5 * calmer.flutter, _FLUTTER):
        return "less steady" if one is wilder else "steadier"
    limit_db = _HELD_DB if one.sustained and other.sustained else _STRUCK_DB
    return "of another timbre" if timbre_db(one, other) > limit_db else ""


def _is_trill(sound: Sound) -> bool:
    """Its strongest partials come in pairs, a step apart."""
    partials = sound.partials
    keys = partials.keys[(partials.levels_db > -20) & (partials.prominences_db > 12)][:6]
    steps = np.diff(keys)
    paired = steps[(steps > 0.75) & (steps < 2.25)]
    return sound.sustained and len(keys) > 1 and 2 * len(paired) >= len(keys) - 1 and sound.flutter > 0.1


def most_typical(takes: Sequence[Sound], near: Sequence[Sound]) -> Sound:
    """The one that is most like the sounds `near` it, and after that the steadiest and longest."""

    def oddness(take: Sound) -> tuple[bool, int, float]:
        spread_db = median(timbre_db(take, other) for other in near)
        unlike = sum(bool(difference(take, other)) for other in near)
        return not take.clear, unlike, spread_db / 10 + 3 * take.flutter - log(min(take.length_s, 2))

    return min(takes, key=oddness) if takes[1:] else takes[0]
