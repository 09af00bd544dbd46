"""What is heard in one note or hit, and whether it bears out a key that is claimed for it."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from sampler.analysis.amplitude import NoteSegments
from sampler.analysis.partials import Partials
from sampler.authoring.listening.split import STEP_S, spectrogram
from sampler.dsp import Audio, Floats
from sampler.dsp.arrays import mono
from sampler.pitch import root_key

IN_TUNE = 0.6  # semitones
_RIVAL_DB = 15.0  # a claimed fundamental may be this much weaker than the one that was heard
_EARLY_S, _LONGEST_S = 0.8, 6.0


class Sound(NamedTuple):
    key: float | None
    clear: bool  # that pitch needs no name to back it
    partials: Partials
    sustained: bool
    length_s: float  # for which it is within 20 dB of its loudest
    flutter: float  # how much of its spectrum changes in 60 ms, as in a trill or a tremolo
    bands_db: Floats  # the spectrum of its start in thirds of an octave, from the strongest


def hear(planar: Audio, rate: int, segments: NoteSegments) -> Sound:
    note = planar[:, segments.onset :][:, : round(_LONGEST_S * rate)]
    key = root_key(note.T, rate)
    # Most notes in a song are short, so the start of a recording counts most for its tuning.
    if key and (early := root_key(note[:, : round(_EARLY_S * rate)].T, rate)) and abs(key - early) < 0.25:
        key = (key + early) / 2
    signal = mono(note)
    partials, powers = Partials.of(signal, rate), spectrogram(signal, rate).astype(np.float64) + 1e-30
    total = powers[:, 8 * ((key or 0) > 60) :].sum(axis=1)  # a room rumbles on under a high note
    loud = np.flatnonzero(total > total.max() / 100)
    body = np.sqrt(uniform_filter1d(powers[loud[0] : loud[-1] + 1], 2, axis=1).clip(1e-30))[15:]
    change = np.abs(body[6:] - body[:-6]).sum(axis=1) / (body[6:] + body[:-6]).sum(axis=1)
    bands = np.add.reduceat(powers[:50].sum(axis=0), np.arange(0, powers.shape[1], 8))
    return Sound(
        key,
        key is not None and partials.settles(key),
        partials,
        segments.sustained,
        len(loud) * STEP_S,
        float(np.median(change)) if len(change) > 20 else 0.0,
        np.maximum(10 * np.log10(bands / bands.max()), -45),
    )


def heard_as(sound: Sound, key: float) -> float | None:
    """The exact pitch, if the sound bears out that it is `key`."""
    sharpest = 1.1 if key > 103 else IN_TUNE  # as a piano's last notes often are
    if sound.key is not None and -IN_TUNE <= sound.key - key <= sharpest:
        return sound.key
    partials, exact = sound.partials, sound.partials.near(key)
    if sound.key is None or exact is None:
        return exact
    levels_db, is_series = partials.harmonics_db(exact), partials.harmonic(sound.key)
    is_strong = levels_db[0] >= partials.harmonics_db(sound.key)[0] - _RIVAL_DB
    if key < sound.key - 6:  # what was heard may be an overtone
        has_own_series, rings = (levels_db[:8:2] > -25).sum() >= 3, partials.harmonics_db(exact, 32)[0] > -40
        borne_out = is_strong or has_own_series or rings or not is_series
    else:  # but each harmonic of a plain series would pass
        trills = abs(key - sound.key) < 2.5 and sound.sustained and (levels_db[:3] > -20).sum() >= 2
        borne_out = trills or (is_strong and not is_series)
    return exact if borne_out else None


def contradicts(sound: Sound, key: float) -> bool:
    """Whether it plainly has another pitch than `key`."""
    if sound.key is None or heard_as(sound, key) is not None:
        return False
    return sound.clear or sound.partials.settles(sound.key)
