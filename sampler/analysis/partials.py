"""The peaks of a note's spectrum, and the pitches that they support.

Bars, pans and bells repeat at no period, and a piano's top notes are mostly thump, so their pitch is read
from the partials.
"""

from typing import NamedTuple, Self

import numpy as np

from sampler.dsp import Audio, Floats, Mask
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window
from sampler.midi import hz_to_key

_FRAME_S, _SPAN_S = 0.35, 1.2
_RANGE_DB, _PROMINENT_DB = 45.0, 8.0
_RINGING_DB = 25.0  # the prominence of a partial that is heard as a tone
_OCTAVE_DB = 9.0  # a higher partial must be better by this to be taken for the pitch
_HARMONICS = 12 * np.log2(np.arange(1, 17))  # in semitones


class Partials(NamedTuple):
    """Rising in pitch. Levels are from the strongest, and prominences from the spectrum beside each."""

    keys: Floats
    levels_db: Floats
    prominences_db: Floats

    @classmethod
    def of(cls, audio: Audio, rate: int) -> Self:
        """`audio` is one channel that begins with the note."""
        size = fast_size(_FRAME_S * rate)
        last = max(min(len(audio) - size // 2, round(_SPAN_S * rate)), size // 8)
        centres = np.arange(size // 8, last + 1, size // 4)
        spectra = power(analyse(audio[None], centres, make_window("blackman", size)))
        spectrum = spectra.mean(axis=0, dtype=np.float64) + 1e-30
        db, bin_hz = 10 * np.log10(spectrum), rate / size
        bins = np.flatnonzero((db[1:-1] > db[:-2]) & (db[1:-1] >= db[2:])) + 1
        bins = bins[bins * bin_hz > 25]
        found = []
        for at in bins[db[bins] > db[bins].max(initial=-300) - _RANGE_DB].tolist():
            # Vibrato and ensembles spread a partial over many peaks; the highest stands for them.
            lobe, reach = max(at // 50, 2), max(at // 5, 10)
            near = np.arange(at - lobe, min(at + lobe + 1, len(db)))
            if db[at] < db[near].max():
                continue
            sides = db[max(at - reach, 0) : at], db[at + 1 : at + reach + 1]
            prominence = db[at] - max(np.sort(side)[len(side) // 4] for side in sides)
            if prominence > _PROMINENT_DB:
                hz = np.average(near, weights=spectrum[near]) * bin_hz
                found.append((hz_to_key(hz), db[at], prominence))
        keys, levels, prominences = np.array(found).reshape(-1, 3).T
        return cls(keys, levels - levels.max(initial=-300), prominences)

    def _on_series(self, key: float, tolerance: float) -> Mask:
        """(partials, harmonics): which partial is which harmonic of `key`."""
        found: Mask = np.abs(self.keys[:, None] - key - _HARMONICS) < tolerance
        return found

    def _sings(self) -> Mask:
        """The pure tones above mains hum, however weak, as a bar's fundamental is under a hard mallet."""
        return (self.prominences_db > 32) & (self.levels_db > -40) & (self.keys > 48)

    def harmonics_db(self, key: float, prominence_db: float = 0) -> Floats:
        """The levels of the first 16 harmonics of `key`; -inf for those that are missing."""
        found = self._on_series(key, 0.35) & (self.prominences_db > prominence_db)[:, None]
        levels = np.where(found, self.levels_db[:, None], -np.inf)
        result: Floats = levels.max(axis=0, initial=-np.inf)
        return result

    def harmonic(self, key: float) -> bool:
        """Whether the sound is plainly the harmonic series of `key`."""
        powers = 10 ** (self.levels_db / 10) * (self.keys > min(key - 1, 36))
        share = powers[self._on_series(key, 0.35)[:, :8].any(axis=1)].sum() / (powers.sum() + 1e-9)
        present = self.harmonics_db(key, 13) > -40
        # A soundboard gives little of the first harmonics, and a stiff string's later ones run sharp.
        low = key < 40 and (present | (self.harmonics_db(key + 0.3, 13) > -40))[1:12].sum() >= 5
        overtone = (self._sings() & (self.keys < key - 1)).any()
        return bool((share > 0.97 and present[0] and not overtone) or present[:6].sum() >= 5 or low)

    def fundamental(self) -> float | None:
        """The lowest strong partial with a harmonic series over it, as an ensemble's low notes have."""
        strong = self.keys[(self.levels_db > -10) & (self.prominences_db > 13)].tolist()
        return next((key for key in strong if (self.harmonics_db(key, 13)[:5] > -25).all()), None)

    def has_sub_octave(self, key: float) -> bool:
        """Whether `key` is an organ's 16-foot stop. It and its fifth are then the only odd harmonics."""
        levels = self.harmonics_db(key)
        even = min(levels[1], levels[5], levels[7], max(levels[11], levels[15]))
        return bool(even > -35 and levels[4::2].max() < even - 10)

    def settles(self, key: float) -> bool:
        """Whether `key` rings or has many harmonics, with no strong tone under it."""
        rivals = (self.keys < key - 1) & (self.keys > max(key - 25, 30)) & (self.levels_db > -15)
        if (self.prominences_db[rivals] > 20).any() and not self.has_sub_octave(key - 12):
            return False
        rings = (np.abs(self.keys - key) < 0.5) & (self.levels_db > -18) & (self.prominences_db > 20)
        return bool(rings.any() or self.harmonic(key) or (self.harmonics_db(key) > -30).sum() >= 5)

    def ringing(self) -> float | None:
        """The pitch of a struck sound: the lowest of the partials that ring most clearly."""
        rings = (self.prominences_db > _RINGING_DB) & (self.levels_db > -25) & (self.keys > 30)
        rings |= self._sings()
        if not rings.any():
            return None
        scores = np.minimum(self.prominences_db, 38) + 0.6 * self.levels_db - _OCTAVE_DB * self.keys / 12
        key = self.keys[rings][scores[rings].argmax()]
        # A cymbal rings too, but at dozens of frequencies.
        powers = np.sort(10 ** (self.levels_db[self.keys > key - 1] / 10))
        return float(key) if powers[-5:].sum() > 0.85 * powers.sum() and key < 112 else None

    def strike_note(self) -> float | None:
        """A bell's pitch, which is no partial: three strong ones near 2 : 3 : 4.15 imply it."""
        strong = (self.levels_db > -18) & (self.prominences_db > _RINGING_DB)
        keys, powers = self.keys[strong], 10 ** (self.levels_db[strong] / 10)
        for nominal in keys:
            above = keys - nominal
            twelfth, octave = np.abs(above - 6.85) < 0.4, np.abs(above - 12.45) < 0.5
            stretched = twelfth.any() and octave.any() and above[octave].max() - above[twelfth].min() > 5.25
            if stretched and powers[twelfth | octave | (above == 0)].sum() > 0.35 * powers.sum():
                return float(nominal - 12)
        return None

    def near(self, key: float) -> float | None:
        """The exact pitch, if the sound can be heard as `key`: by its fundamental, or by its harmonics."""
        found = self._on_series(key, 0.6)[:, :7] & ((self.levels_db > -25) | self._sings())[:, None]
        found[:, 0] &= self.prominences_db > (12 if key < 36 else 15)
        present = found.sum(axis=0) > 0
        if not present[0] and not (present.sum() >= 4 and present[2::2].any() and present[1::2].any()):
            return None
        partial, harmonic = np.nonzero(found)
        weights = 10 ** (self.levels_db[partial] / 10) / (1 + (self.keys[partial] > 60) * harmonic) ** 2
        return float(np.average(self.keys[partial] - _HARMONICS[harmonic], weights=weights))
