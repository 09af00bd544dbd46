"""Finding the single pitch of a recorded note: pitch tracks propose it, and the spectrum checks and tunes it.

A sound that is not a harmonic series gets its pitch from its partials. All thresholds here are judgements,
tuned on the recorded notes that docs/measurements.md describes under "Pitch" and "New banks".
"""

import numpy as np

from sampler.analysis.amplitude import find_segments, smooth_power
from sampler.analysis.partials import Partials
from sampler.analysis.peaks import HARMONIC_COUNT, HarmonicSpectrum
from sampler.dsp import Signal
from sampler.dsp.resample import resample
from sampler.midi import hz_to_key
from sampler.pitch.frames import PitchSearch
from sampler.pitch.tracked import track_by_viterbi

_MIN_HZ, _MAX_HZ = 25.0, 4500.0  # This range covers the piano, whose keys run from 27.5 to 4186 Hz.
_MAX_S = 3.0  # Only this much of the note is analysed.
_STEP_S = 0.02  # The time between the frames of a pitch track.
_AGREEMENT_OCTAVES = 0.06  # Two frames agree if their pitches are closer than this, which is 72 cents.
_MIN_AGREEMENT = 0.55  # The share of the note, weighted by amplitude, that must agree on the pitch.
_NEGLIGIBLE_SHARE = 0.003  # A share of the harmonics' power that is too small to count.


def find_root(audio: Signal, rate: int) -> float | None:
    """Return a recorded note's pitch as a fractional MIDI key, or None if it has no single clear pitch."""
    if len(audio) < 0.02 * rate or not audio.any():
        return None
    audio = audio[find_segments(audio[None], rate).onset :][: round(_MAX_S * rate)]
    audio = audio / np.abs(audio).max()
    periodic_key, partials = _periodic_key(audio, rate), Partials.from_audio(audio, rate)
    strike = partials.strike_note()
    # A church bell's partials look like harmonics of its hum tone. Its minor third shows that it is a bell.
    if strike is not None and partials.harmonics_db(strike + 3, 25)[0] > -15:
        return strike
    if periodic_key is not None and partials.is_harmonic_series(periodic_key):
        return _correct_octave(periodic_key, partials)
    lowest = partials.lowest_fundamental()
    spectral_key = strike or (lowest and _correct_octave(lowest, partials)) or partials.ringing_key()
    if periodic_key is None or spectral_key is None:
        return periodic_key or spectral_key
    # The periodic pitch wins if the two agree, or if it is the strongest partial and the other is its
    # overtone.
    multiple = 2 ** ((spectral_key - periodic_key) / 12)
    is_strongest = partials.harmonics_db(periodic_key)[0] == 0
    is_overtone = 1.5 < multiple < 8.5 and abs(multiple - round(multiple)) < 0.06
    agree = abs(spectral_key - periodic_key) < 0.4
    return periodic_key if agree or (is_strongest and is_overtone) else spectral_key


def _correct_octave(key: float, partials: Partials) -> float:
    """Return `key`, moved an octave down or up if the partials show that the note is in that octave."""
    # If the octave below has strong 3rd, 5th and 7th harmonics, it is the true fundamental.
    if key > 33 and (partials.harmonics_db(key - 12, 12)[2:7:2] > (-12, -25, -25)).all():
        key -= 12
    levels_db = partials.harmonics_db(key)
    # A wind instrument may have a trace of the octave below its note, with almost no fundamental.
    is_subharmonic = levels_db[0] < -30 and levels_db[::2].max() < -18 and levels_db[1] > -15
    return key + 12 * bool(is_subharmonic or partials.has_sub_octave(key))


def _periodic_key(audio: Signal, rate: int) -> float | None:
    """Return the MIDI key at which the waveform repeats, or None if the spectrum confirms no such pitch.

    A thump can bury a high note, and a stiff bass string's upper partials repeat at no period. So the treble
    and the bass (under 250 Hz) are also tracked alone, and the pitch with the most prominent harmonics wins.
    """
    treble, bass = np.diff(audio, 2), resample(resample(audio[None], rate / 500), 500 / rate)[0]
    found = []
    for tracked_on, checked_on in ((audio, audio), (treble, treble), (bass, audio)):
        hz = _consensus_hz(tracked_on, rate)
        if hz and (checked := _check_and_tune(HarmonicSpectrum(checked_on, rate, hz), hz)):
            found.append(checked)
    return hz_to_key(max(found)[1]) if found else None


def _consensus_hz(audio: Signal, rate: int) -> float | None:
    """Track the audio's pitch, and return the pitch in Hz on which most of it agrees, or None."""
    step = max(round(min(_STEP_S * rate, len(audio) / 20)), 1)
    weights = smooth_power(audio[None], step, 3) ** 0.5
    centres = np.arange(len(weights)) * step + step // 2
    hz = track_by_viterbi(PitchSearch(audio, rate, centres, _MIN_HZ, min(_MAX_HZ, rate / 2.5)))
    octaves, voiced_weights = np.log2(hz[hz > 0]), weights[hz > 0]
    if not len(voiced_weights):
        return None
    intervals = octaves - octaves[:, None]
    votes = (np.abs(intervals) < _AGREEMENT_OCTAVES) @ voiced_weights
    intervals = intervals[votes.argmax()]
    # Frames with an octave error still agree on the note.
    folded = intervals - np.rint(intervals)
    agree = np.abs(folded) < _AGREEMENT_OCTAVES
    if voiced_weights[agree].sum() < _MIN_AGREEMENT * weights.sum():
        return None
    return float(2 ** (octaves[votes.argmax()] + np.average(folded[agree], weights=voiced_weights[agree])))


def _check_and_tune(spectrum: HarmonicSpectrum, hz: float) -> tuple[float, float] | None:
    """Check a proposed pitch against the spectrum, correct its octave, and tune it to its harmonics.

    Return the summed prominence of the harmonics in dB and the exact pitch in Hz, or None if the spectrum
    does not support the pitch.
    """
    numbers, found = np.arange(1, HARMONIC_COUNT + 1), spectrum.find_harmonics(hz)
    # If only every second or every third harmonic is present, the pitch is that many times higher.
    for times in (2, 3, 2):
        if found.powers[numbers % times > 0].sum() < _NEGLIGIBLE_SHARE * found.powers.sum():
            hz *= times
            found = spectrum.find_harmonics(hz)
    # If the octave below has three of its first four odd harmonics, it is the pitch.
    below = spectrum.find_harmonics(hz / 2)
    if (below.powers[:8:2] > _NEGLIGIBLE_SHARE * below.powers.sum()).sum() >= 3 and hz >= 2 * _MIN_HZ:
        found = below
    peaks_hz, powers, prominences_db = (column[:8] for column in found)
    # The fewer of the first four harmonics are present, the more of the power the harmonics must hold. Drums
    # ring too, so a single peak is a pitch only if there is little else.
    needed_share = (np.inf, 0.9, 0.6, 0.3, 0.3)[int(np.count_nonzero(powers[:4]))]
    if found.powers.sum() < needed_share * spectrum.total_power and np.count_nonzero(powers) < 7:
        return None
    # The ear takes the pitch from the first few partials, and from fewer of them the higher the note is.
    weights = np.sqrt(powers) / (1 + (peaks_hz / 250) ** 2) / (1 + (numbers[:8] / 5) ** 4)
    pitches = peaks_hz / numbers[:8]
    if np.count_nonzero(powers) > 3:  # Drop outliers, so that a stray resonance does not pull the pitch.
        middle = np.sort(pitches[powers > 0][:5])[2]
        weights *= np.abs(pitches / middle - 1) < 0.012 + middle / 1e5
    return float(prominences_db.sum()), float(np.average(pitches, weights=weights))
