"""Measure the pitch, length and spectrum of one note or hit, and test a given key against them.

The thresholds in this module are judgements. docs/measurements.md ("New banks") has the accuracy that they
give.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from sampler.analysis.amplitude import NoteSegments
from sampler.analysis.partials import Partials
from sampler.authoring.note_analysis.split import STEP_S, band_spectrogram
from sampler.dsp import Floats, Planar
from sampler.dsp.arrays import mono
from sampler.pitch import root_key

# Two pitches this close count as the same key.
SAME_KEY_SEMITONES = 0.6
# The fundamental of a named key may be this much weaker than that of the detected pitch.
_WEAK_FUNDAMENTAL_DB = 15.0
_EARLY_S = 0.8  # the start of a note, whose pitch is also measured alone
_LONGEST_S = 6.0  # no more of a note than this is analysed


class SoundFeatures(NamedTuple):
    """The measured pitch, length and spectrum of one note or drum hit."""

    key: float | None  # the detected pitch as a fractional MIDI key, or None if there is none
    clear_pitch: bool  # whether that pitch can be trusted without a file name to confirm it
    partials: Partials
    sustained: bool
    length_s: float  # the time for which the sound is within 20 dB of its loudest
    flux: float  # the fraction of the spectrum that changes in 60 ms; high in a trill or a tremolo
    bands_db: Floats  # the third-octave levels of the first 0.5 s, relative to the strongest band


def analyse_sound(planar: Planar, rate: int, segments: NoteSegments) -> SoundFeatures:
    """Measure the features of the one note or hit in `planar`, from the onset that `segments` gives."""
    note = planar[:, segments.onset :][:, : round(_LONGEST_S * rate)]
    key = root_key(note.T, rate)
    # Most notes in a song are short, so the start of a recording counts most for its tuning.
    if key and (early := root_key(note[:, : round(_EARLY_S * rate)].T, rate)) and abs(key - early) < 0.25:
        key = (key + early) / 2
    signal = mono(note)
    partials, powers = (
        Partials.from_audio(signal, rate),
        band_spectrogram(signal, rate).astype(np.float64) + 1e-30,
    )
    # Room rumble outlasts a high note, so above middle C the 8 bands under 140 Hz are left out of the length.
    total = powers[:, 8 * ((key or 0) > 60) :].sum(axis=1)
    loud = np.flatnonzero(total > total.max() / 100)
    # The flux skips the attack (15 steps), and compares magnitudes that are 6 steps apart.
    body = np.sqrt(uniform_filter1d(powers[loud[0] : loud[-1] + 1], 2, axis=1).clip(1e-30))[15:]
    flux = np.abs(body[6:] - body[:-6]).sum(axis=1) / (body[6:] + body[:-6]).sum(axis=1)
    bands = np.add.reduceat(powers[:50].sum(axis=0), np.arange(0, powers.shape[1], 8))
    return SoundFeatures(
        key,
        key is not None and partials.confirms_key(key),
        partials,
        segments.sustained,
        len(loud) * STEP_S,
        float(np.median(flux)) if len(flux) > 20 else 0.0,
        np.maximum(10 * np.log10(bands / bands.max()), -45),
    )


def confirm_key(sound: SoundFeatures, key: float) -> float | None:
    """Return the exact pitch of `sound`, as a fractional MIDI key, if the audio confirms `key`; else None.

    The detected pitch may be wrong, so `key` is also confirmed if the partials support it well enough.
    """
    # The top notes of a piano are often this sharp.
    max_sharp = 1.1 if key > 103 else SAME_KEY_SEMITONES
    if sound.key is not None and -SAME_KEY_SEMITONES <= sound.key - key <= max_sharp:
        return sound.key
    partials, exact = sound.partials, sound.partials.exact_key_near(key)
    if sound.key is None or exact is None:
        return exact
    levels_db, is_series = partials.harmonics_db(exact), partials.is_harmonic_series(sound.key)
    is_strong = levels_db[0] >= partials.harmonics_db(sound.key)[0] - _WEAK_FUNDAMENTAL_DB
    if key < sound.key - 6:  # the detected pitch may be an overtone of `key`
        has_own_series, rings = (levels_db[:8:2] > -25).sum() >= 3, partials.harmonics_db(exact, 32)[0] > -40
        confirmed = is_strong or has_own_series or rings or not is_series
    else:  # those tests are too weak here, since any harmonic of a plain series would pass them
        trills = abs(key - sound.key) < 2.5 and sound.sustained and (levels_db[:3] > -20).sum() >= 2
        confirmed = trills or (is_strong and not is_series)
    return exact if confirmed else None


def contradicts_key(sound: SoundFeatures, key: float) -> bool:
    """Return whether a recording's measured pitch clearly differs from the MIDI key `key`."""
    if sound.key is None or confirm_key(sound, key) is not None:
        return False
    return sound.clear_pitch or sound.partials.confirms_key(sound.key)
