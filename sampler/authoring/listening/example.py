"""Hearing each note by the example of the others: an instrument's partials lie alike around every root.

That settles what one note alone leaves open, such as a steel pan's note among those that ring with it.
"""

from collections.abc import Sequence

import numpy as np

from sampler.authoring.listening.sound import IN_TUNE, Sound
from sampler.dsp import Floats
from sampler.pitch.partials import Partials

_INTERVALS = np.arange(-26, 40, 0.25)  # semitones from the root
_NEIGHBOURS = 5.0  # semitones, over which the pattern changes
_EXAMPLES = 6  # fewer notes than this show no pattern
_LIKELY, _BETTER = 0.5, 0.1  # cosines between patterns
_IN_TURN = 0.25  # added for a pitch that is near those of the files, or the notes of a take, beside it


def by_example(sounds: Sequence[Sound], claims: Sequence[float | None]) -> list[Sound]:
    """The sounds, each with the pitch around which its partials lie most as its neighbours' do.

    A key that is claimed for a sound needs less to beat the one that was heard.
    """
    known = np.array([n for n, sound in enumerate(sounds) if sound.key is not None])
    if len(known) < _EXAMPLES:
        return list(sounds)
    keys = np.array([sounds[n].key for n in known], float)
    patterns = np.array([_pattern(sounds[n].partials, key) for n, key in zip(known, keys, strict=True)])
    in_order = np.median(np.abs(np.diff(keys))) < _NEIGHBOURS

    def reheard(at: int, sound: Sound) -> Sound:
        partials, others = sound.partials, known != at
        beside = keys[others & (np.abs(known - at) <= 2)]

        plain = sound.key is not None and sound.clear and _is_plain(partials, sound.key)

        def likeness(key: float) -> float:
            usual = (others * (np.exp(-(((keys - key) / _NEIGHBOURS) ** 2) / 2) + 0.02)) @ patterns
            in_turn = np.count_nonzero(np.abs(beside - key) < _NEIGHBOURS) / max(len(beside), 2)
            cosine = _pattern(partials, key) @ usual / (np.linalg.norm(usual) + 1e-9)
            return float(cosine + _IN_TURN * in_turn * (in_order and not plain))

        rivals = (partials.levels_db > -18) & (partials.prominences_db > 16) & (partials.keys > 30)
        if sound.key is not None:
            apart = np.abs(partials.keys - sound.key)
            rivals &= (apart > 0.6) & (apart < 35)
        ranked = sorted([(likeness(key), key) for key in partials.keys[rivals].tolist()], reverse=True)
        (best, key), (second, _), *_ = [*ranked, (0.0, 0.0), (0.0, 0.0)]
        own = 0.0 if sound.key is None else likeness(sound.key)
        claimed = abs((claims[at] or 0) - key) < IN_TUNE
        # A room colours each note in its own way, and the lowest lack the partials that make a pattern.
        if plain and ((best < own + 3 * _BETTER and not claimed) or (sound.key or 0) < 36):
            return sound
        if best > max(own + _BETTER, _LIKELY):
            return sound._replace(key=key, clear=best > max(own, second) + 2 * _BETTER)
        stray = in_order and len(beside) > 2 and np.abs(beside - (sound.key or 0)).min() > 2 * _NEIGHBOURS
        return sound._replace(clear=own > best + _BETTER * (1 + 2 * stray)) if own > _LIKELY else sound

    return [reheard(at, sound) for at, sound in enumerate(sounds)]


def _is_plain(partials: Partials, key: float) -> bool:
    """A harmonic series that is there from its start or, for a note too low to give that, a long one."""
    first_db = partials.harmonics_db(key, 13)[:4]
    return partials.harmonic(key) and (
        key < 40 or ((first_db > -28).sum() >= 3 and first_db[::2].max() > -15)
    )


def _pattern(partials: Partials, key: float) -> Floats:
    weights = np.clip(partials.prominences_db - 10, 0, 20) * np.maximum(partials.levels_db + 40, 0)
    pattern = weights @ np.exp(-(((partials.keys[:, None] - key - _INTERVALS) / 0.4) ** 2))
    result: Floats = pattern / (np.linalg.norm(pattern) + 1e-9)
    return result
