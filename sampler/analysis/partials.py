"""The partials of a recorded note, and the pitches that they support.

Bars, steel pans and bells repeat at no period, and a piano's top notes are mostly the thump of the hammer. So
the pitch of these sounds is read from their partials.

Pitches are fractional MIDI keys. All thresholds here are judgements, tuned on the recorded notes that
docs/measurements.md describes under "Pitch" and "New banks".
"""

from typing import NamedTuple, Self

import numpy as np

from sampler.analysis.peaks import find_peaks
from sampler.dsp import Floats, Mask, Signal
from sampler.midi import hz_to_key

_RINGING_DB = 25.0  # A partial with this prominence is heard as a tone.
_OCTAVE_DB = 9.0  # To be taken for the pitch, a partial must score this much more for each octave higher.
_HARMONIC_SEMITONES = 12 * np.log2(np.arange(1, 17))  # The first 16 harmonics, from the fundamental.


class Partials(NamedTuple):
    """The peaks of a note's spectrum, in order of rising pitch.

    Each level is relative to the strongest partial. Each prominence is the height over the spectrum around
    that partial.
    """

    keys: Floats
    levels_db: Floats
    prominences_db: Floats

    @classmethod
    def from_audio(cls, audio: Signal, rate: int) -> Self:
        """Measure the partials of one channel of audio that begins with the note."""
        found = [(hz_to_key(hz), db, prominence) for hz, db, prominence in find_peaks(audio, rate)]
        keys, levels, prominences = np.array(found).reshape(-1, 3).T
        return cls(keys, levels - levels.max(initial=-300), prominences)

    def _match_harmonics(self, key: float, tolerance: float) -> Mask:
        """Return a mask, (partials, 16), of which partial is which harmonic of `key`.

        `tolerance` is in semitones.
        """
        found: Mask = np.abs(self.keys[:, None] - key - _HARMONIC_SEMITONES) < tolerance
        return found

    def _pure_tones(self) -> Mask:
        """Return a mask of the partials that are very prominent and above mains hum, even if they are weak.

        The fundamental of a bar that is struck with a hard mallet is such a partial.
        """
        return (self.prominences_db > 32) & (self.levels_db > -40) & (self.keys > 48)

    def harmonics_db(self, key: float, prominence_db: float = 0) -> Floats:
        """Return the levels in dB of the first 16 harmonics of `key`, with -inf for those that are missing.

        Only partials whose prominence exceeds `prominence_db` count.
        """
        found = self._match_harmonics(key, 0.35) & (self.prominences_db > prominence_db)[:, None]
        levels = np.where(found, self.levels_db[:, None], -np.inf)
        result: Floats = levels.max(axis=0, initial=-np.inf)
        return result

    def is_harmonic_series(self, key: float) -> bool:
        """Return whether the partials clearly form the harmonic series of `key`.

        They do if the first eight harmonics hold nearly all the power, if five of the first six are present,
        or if a bass note has five of its harmonics 2 to 12.
        """
        powers = 10 ** (self.levels_db / 10) * (self.keys > min(key - 1, 36))
        share = powers[self._match_harmonics(key, 0.35)[:, :8].any(axis=1)].sum() / (powers.sum() + 1e-9)
        present = self.harmonics_db(key, 13) > -40
        # In the bass, a soundboard radiates little of the first harmonics, and a stiff string's higher
        # harmonics run sharp.
        bass_series = key < 40 and (present | (self.harmonics_db(key + 0.3, 13) > -40))[1:12].sum() >= 5
        has_lower_tone = (self._pure_tones() & (self.keys < key - 1)).any()
        fills_spectrum = share > 0.97 and present[0] and not has_lower_tone
        return bool(fills_spectrum or present[:6].sum() >= 5 or bass_series)

    def lowest_fundamental(self) -> float | None:
        """Return the key of the lowest strong partial that has all of its first five harmonics, or None.

        The low notes of an ensemble have such a partial.
        """
        strong = self.keys[(self.levels_db > -10) & (self.prominences_db > 13)].tolist()
        return next((key for key in strong if (self.harmonics_db(key, 13)[:5] > -25).all()), None)

    def has_sub_octave(self, key: float) -> bool:
        """Return whether `key` is an organ's 16-foot stop, which sounds an octave below the played note.

        That stop and the fifth above the note are then the only odd harmonics of `key`: the first and the
        third.
        """
        levels = self.harmonics_db(key)
        even = min(levels[1], levels[5], levels[7], max(levels[11], levels[15]))
        return bool(even > -35 and levels[4::2].max() < even - 10)

    def confirms_key(self, key: float) -> bool:
        """Return whether the partials confirm `key` as the note's pitch.

        They do if `key` is a prominent partial or has many harmonics, and no strong tone lies below it.
        """
        rivals = (self.keys < key - 1) & (self.keys > max(key - 25, 30)) & (self.levels_db > -15)
        if (self.prominences_db[rivals] > 20).any() and not self.has_sub_octave(key - 12):
            return False
        rings = (np.abs(self.keys - key) < 0.5) & (self.levels_db > -18) & (self.prominences_db > 20)
        return bool(rings.any() or self.is_harmonic_series(key) or (self.harmonics_db(key) > -30).sum() >= 5)

    def ringing_key(self) -> float | None:
        """Return the pitch of a struck sound, such as a bar: the lowest of its most prominent partials.

        Return None if no partial rings clearly, or if too many do.
        """
        rings = (self.prominences_db > _RINGING_DB) & (self.levels_db > -25) & (self.keys > 30)
        rings |= self._pure_tones()
        if not rings.any():
            return None
        scores = np.minimum(self.prominences_db, 38) + 0.6 * self.levels_db - _OCTAVE_DB * self.keys / 12
        key = self.keys[rings][scores[rings].argmax()]
        # A cymbal rings too, but at dozens of frequencies. So five partials must hold most of the power.
        powers = np.sort(10 ** (self.levels_db[self.keys > key - 1] / 10))
        return float(key) if powers[-5:].sum() > 0.85 * powers.sum() and key < 112 else None

    def strike_note(self) -> float | None:
        """Return the strike note of a bell as a key, or None if the partials are not those of a bell.

        The strike note is the pitch that is heard, but it need not be a partial. Three strong partials at
        about 2, 3 and 4.15 times its frequency imply it. The lowest of them is called the nominal.
        """
        strong = (self.levels_db > -18) & (self.prominences_db > _RINGING_DB)
        keys, powers = self.keys[strong], 10 ** (self.levels_db[strong] / 10)
        for nominal in keys:
            above = keys - nominal
            # These are the intervals of the other two partials above the nominal, in semitones.
            twelfth, octave = np.abs(above - 6.85) < 0.4, np.abs(above - 12.45) < 0.5
            stretched = twelfth.any() and octave.any() and above[octave].max() - above[twelfth].min() > 5.25
            if stretched and powers[twelfth | octave | (above == 0)].sum() > 0.35 * powers.sum():
                return float(nominal - 12)
        return None

    def exact_key_near(self, key: float) -> float | None:
        """Return the exact pitch near `key` that the partials support, or None if they do not support it.

        The support is either a prominent fundamental, or at least four of the first seven harmonics, both odd
        and even.
        """
        audible = (self.levels_db > -25) | self._pure_tones()
        found = self._match_harmonics(key, 0.6)[:, :7] & audible[:, None]
        found[:, 0] &= self.prominences_db > (12 if key < 36 else 15)
        present = found.sum(axis=0) > 0
        if not present[0] and not (present.sum() >= 4 and present[2::2].any() and present[1::2].any()):
            return None
        partial, harmonic = np.nonzero(found)
        # The pitch is a mean weighted by power. Above middle C, the higher harmonics count for less.
        weights = 10 ** (self.levels_db[partial] / 10) / (1 + (self.keys[partial] > 60) * harmonic) ** 2
        return float(np.average(self.keys[partial] - _HARMONIC_SEMITONES[harmonic], weights=weights))
