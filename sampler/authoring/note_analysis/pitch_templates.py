"""Correct the detected pitch of each note by template matching against the instrument's other notes.

An instrument's partials lie at similar intervals from the root on neighbouring keys. So the other notes give
a template, and a note's pitch is the candidate at which its own partials match that template best. This
resolves what one note alone leaves open, such as which pitch of a steel pan was struck and which only ring in
sympathy.

The thresholds in this module are judgements. docs/measurements.md ("New banks") has the accuracy that they
give.
"""

from collections.abc import Sequence

import numpy as np

from sampler.analysis.partials import Partials
from sampler.authoring.note_analysis.sound_features import SAME_KEY_SEMITONES, SoundFeatures
from sampler.dsp import Floats

# The axis of a pattern of partials, in semitones from the root.
_INTERVALS = np.arange(-26, 40, 0.25)
# The distance in semitones over which an instrument's pattern changes.
_NEIGHBOUR_SEMITONES = 5.0
# Fewer pitched notes than this show no pattern.
_MIN_NOTES = 6
# Below this key, a note lacks the partials that make a pattern.
_MIN_KEY = 43
# A candidate pitch's score is the cosine similarity of its pattern to the template, plus the bonuses below.
_MIN_SCORE = 0.5  # a lower score decides nothing
_CLEAR_MARGIN = 0.1  # the lead over other candidates that makes a pitch clear
# The bonus for a plain harmonic series, since a room colours each note in its own way.
_HARMONIC_BONUS = 0.3
# The bonus for a pitch near those of the files, or of the take's notes, just before and after it.
_ORDER_BONUS = 0.25


def refine_pitches(
    sounds: Sequence[SoundFeatures], named_keys: Sequence[float | None]
) -> list[SoundFeatures]:
    """Return `sounds` with each pitch corrected to the candidate that best matches the neighbouring notes.

    `sounds` are in the order of their files, or of their notes in a take. `named_keys` has the key that a
    file name or a bank gives for each, or None. Such a key needs a lower score to replace the detected pitch.
    """
    refined = list(sounds)
    if sum(sound.key is not None for sound in sounds) >= _MIN_NOTES:
        for _ in range(2):  # the second pass uses templates from the corrected pitches
            templates = _PitchTemplates(refined)
            refined = [
                templates.refine(index, *pair)
                for index, pair in enumerate(zip(sounds, named_keys, strict=True))
            ]
    return refined


class _PitchTemplates:
    """The patterns of partials of an instrument's notes, against which candidate pitches are scored."""

    def __init__(self, sounds: Sequence[SoundFeatures]) -> None:
        known = {index: sound.key for index, sound in enumerate(sounds) if sound.key is not None}
        self._indices, self._keys = np.array(list(known)), np.array(list(known.values()))
        self._patterns = np.array(
            [_partial_pattern(sounds[index].partials, key) for index, key in known.items()]
        )
        self._in_order = np.median(np.abs(np.diff(self._keys))) < _NEIGHBOUR_SEMITONES

    def _similarity(self, index: int, partials: Partials, key: float) -> float:
        """Return the cosine similarity between the pattern of `partials` around `key` and the template for
        `key`.

        The template is a sum of the other notes' patterns, in which nearer keys weigh more. The note at
        `index` is left out of it.
        """
        weights = np.exp(-(((self._keys - key) / _NEIGHBOUR_SEMITONES) ** 2) / 2) + 0.02
        template = (weights * (self._indices != index)) @ self._patterns
        return float(_partial_pattern(partials, key) @ template / (np.linalg.norm(template) + 1e-9))

    def _order_agreement(self, index: int, key: float) -> float:
        """Return the fraction of the two recorded notes on each side of `index` whose pitch is near `key`.

        It is 0 unless the sounds come roughly in order of pitch.
        """
        adjacent = self._keys[(self._indices != index) & (np.abs(self._indices - index) <= 2)]
        return float(
            self._in_order * (np.abs(adjacent - key) < _NEIGHBOUR_SEMITONES).sum() / max(len(adjacent), 2)
        )

    def refine(self, index: int, sound: SoundFeatures, named_key: float | None) -> SoundFeatures:
        """Return `sound` with its pitch corrected to the one that best matches the other notes' spectra.

        `index` is its position among the notes. Its `clear_pitch` is set to whether that candidate clearly
        won.
        """
        partials, detected = sound.partials, sound.key
        plain = detected is not None and sound.clear_pitch and _is_plain_series(sound, detected)
        if plain and (detected or 0) < _MIN_KEY:
            return sound

        def score(key: float) -> float:
            return self._similarity(index, partials, key) + _ORDER_BONUS * self._order_agreement(index, key)

        # The candidates are the strong, prominent partials above key 30 (46 Hz), within three octaves of the
        # detected pitch.
        strong = (partials.levels_db > -18) & (partials.prominences_db > 16) & (partials.keys > 30)
        candidates = [
            k
            for k in partials.keys[strong].tolist()
            if detected is None or SAME_KEY_SEMITONES < abs(k - detected) < 35
        ]
        (best_score, key), (second_score, _), *_ = sorted(
            [(0.0, 0.0)] * 2 + [(score(k), k) for k in candidates], reverse=True
        )
        detected_score = 0.0 if detected is None else score(detected)
        if plain and abs((named_key or 0) - key) > SAME_KEY_SEMITONES:
            out_of_order = 1 - self._order_agreement(index, detected or 0)
            detected_score += _HARMONIC_BONUS + _ORDER_BONUS * sound.sustained * out_of_order
        if best_score > max(detected_score + _CLEAR_MARGIN / 4, _MIN_SCORE):
            is_clear = best_score > max(detected_score, second_score) + 1.5 * _CLEAR_MARGIN
            return sound._replace(key=key, clear_pitch=is_clear)
        if detected_score > _MIN_SCORE:
            return sound._replace(clear_pitch=detected_score > best_score + _CLEAR_MARGIN)
        return sound


def _is_plain_series(sound: SoundFeatures, key: float) -> bool:
    """Return whether `sound` is an unambiguous harmonic series on `key`.

    At least three of the first four harmonics must be present, with the first or the third strong. A note
    below key 40 is too low to give those, so a long series of higher harmonics is enough.
    """
    first_db = sound.partials.harmonics_db(key, 13)[:4]
    from_start = (first_db > -28).sum() >= 3 and first_db[::2].max() > -15
    return sound.partials.is_harmonic_series(key) and (key < 40 or from_start)


def _partial_pattern(partials: Partials, key: float) -> Floats:
    """Return the partials as a unit vector over `_INTERVALS` from `key`.

    Each partial adds a Gaussian bump, whose height grows with the partial's level and prominence.
    """
    weights = np.clip(partials.prominences_db - 10, 0, 20) * np.maximum(partials.levels_db + 40, 0)
    pattern = weights @ np.exp(-(((partials.keys[:, None] - key - _INTERVALS) / 0.4) ** 2))
    result: Floats = pattern / (np.linalg.norm(pattern) + 1e-9)
    return result
