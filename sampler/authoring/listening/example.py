"""Hearing each note by the example of the others: an instrument's partials lie alike around every root.

That settles what one note alone leaves open, such as a steel pan's note among those that ring with it.
"""

from collections.abc import Sequence

import numpy as np

from sampler.analysis.partials import Partials
from sampler.authoring.listening.sound import IN_TUNE, Sound
from sampler.dsp import Floats

_INTERVALS = np.arange(-26, 40, 0.25)  # semitones from the root
_NEIGHBOURS = 5.0  # semitones, over which the pattern changes
_EXAMPLES = 6  # fewer notes than this show no pattern
_LOWEST = 43  # under this key, a note lacks the partials that make one
# A likeness is the cosine between two patterns.
_LIKELY, _CLEARLY = 0.5, 0.1
_PLAIN = 0.3  # added for a plain harmonic series, since a room colours each note in its own way
_IN_TURN = 0.25  # added for a pitch near those of the files, or of the take's notes, before and after it


def by_example(sounds: Sequence[Sound], claims: Sequence[float | None]) -> list[Sound]:
    """The sounds, each with the pitch around which its partials lie most as its neighbours' do.

    A key that is claimed for a sound needs less to beat the one that was heard.
    """
    reheard = list(sounds)
    if sum(sound.key is not None for sound in sounds) >= _EXAMPLES:
        for _ in range(2):  # the second time, the examples have been corrected
            examples = _Examples(reheard)
            reheard = [examples.rehear(at, *pair) for at, pair in enumerate(zip(sounds, claims, strict=True))]
    return reheard


class _Examples:
    def __init__(self, sounds: Sequence[Sound]) -> None:
        known = {at: sound.key for at, sound in enumerate(sounds) if sound.key is not None}
        self._places, self._keys = np.array(list(known)), np.array(list(known.values()))
        self._patterns = np.array([_pattern(sounds[at].partials, key) for at, key in known.items()])
        self._in_order = np.median(np.abs(np.diff(self._keys))) < _NEIGHBOURS

    def _likeness(self, at: int, partials: Partials, key: float) -> float:
        weights = np.exp(-(((self._keys - key) / _NEIGHBOURS) ** 2) / 2) + 0.02
        usual = (weights * (self._places != at)) @ self._patterns
        return float(_pattern(partials, key) @ usual / (np.linalg.norm(usual) + 1e-9))

    def _in_turn(self, at: int, key: float) -> float:
        """The share of the sounds beside this one that are near `key`, if they come in order of pitch."""
        beside = self._keys[(self._places != at) & (np.abs(self._places - at) <= 2)]
        return float(self._in_order * (np.abs(beside - key) < _NEIGHBOURS).sum() / max(len(beside), 2))

    def rehear(self, at: int, sound: Sound, claim: float | None) -> Sound:
        partials, heard = sound.partials, sound.key
        plain = heard is not None and sound.clear and _is_plain(sound, heard)
        if plain and (heard or 0) < _LOWEST:
            return sound

        def score(key: float) -> float:
            return self._likeness(at, partials, key) + _IN_TURN * self._in_turn(at, key)

        strong = (partials.levels_db > -18) & (partials.prominences_db > 16) & (partials.keys > 30)
        rivals = [k for k in partials.keys[strong].tolist() if heard is None or IN_TUNE < abs(k - heard) < 35]
        (best, key), (second, _), *_ = sorted(
            [(0.0, 0.0)] * 2 + [(score(k), k) for k in rivals], reverse=True
        )
        own = 0.0 if heard is None else score(heard)
        if plain and abs((claim or 0) - key) > IN_TUNE:
            own += _PLAIN + _IN_TURN * sound.sustained * (1 - self._in_turn(at, heard or 0))
        if best > max(own + _CLEARLY / 4, _LIKELY):
            return sound._replace(key=key, clear=best > max(own, second) + 1.5 * _CLEARLY)
        return sound._replace(clear=own > best + _CLEARLY) if own > _LIKELY else sound


def _is_plain(sound: Sound, key: float) -> bool:
    """A harmonic series that is there from its start or, for a note too low to give that, a long one."""
    first_db = sound.partials.harmonics_db(key, 13)[:4]
    from_start = (first_db > -28).sum() >= 3 and first_db[::2].max() > -15
    return sound.partials.harmonic(key) and (key < 40 or from_start)


def _pattern(partials: Partials, key: float) -> Floats:
    weights = np.clip(partials.prominences_db - 10, 0, 20) * np.maximum(partials.levels_db + 40, 0)
    pattern = weights @ np.exp(-(((partials.keys[:, None] - key - _INTERVALS) / 0.4) ** 2))
    result: Floats = pattern / (np.linalg.norm(pattern) + 1e-9)
    return result
