"""The one pitch of a recorded note: tracks propose it, and the spectrum checks and tunes it.

A sound that is no harmonic series has the pitch of its partials.
"""

import numpy as np

from sampler.analysis.amplitude import find_segments, smooth_power
from sampler.analysis.partials import Partials
from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.resample import resample
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window
from sampler.midi import hz_to_key
from sampler.pitch.frames import Search
from sampler.pitch.tracked import best_path

_MIN_HZ, _MAX_HZ = 25.0, 4500.0
_MAX_S, _STEP_S = 3.0, 0.02
_SURE = 0.55  # the share of the note that must agree on the pitch
_PROMINENT_DB = 14.0  # of a partial over the floor around it
_PARTIALS = 12
_TRACE = 0.003  # a share of the partials' power that is too small to count


def find_root(audio: Audio, rate: int) -> float | None:
    """A fractional MIDI key, or None for a sound with no one clear pitch."""
    if len(audio) < 0.02 * rate or not audio.any():
        return None
    audio = audio[find_segments(audio[None], rate).onset :][: round(_MAX_S * rate)]
    audio = audio / np.abs(audio).max()
    key, partials = _periodic_key(audio, rate), Partials.of(audio, rate)
    strike = partials.strike_note()
    # A church bell's partials would pass for harmonics of its hum, but for the minor third.
    if strike is not None and partials.harmonics_db(strike + 3, 25)[0] > -15:
        return strike
    if key is not None and partials.harmonic(key):
        return _best_octave(key, partials)
    lowest = partials.fundamental()
    struck = strike or (lowest and _best_octave(lowest, partials)) or partials.ringing()
    if key is None or struck is None:
        return key or struck
    multiple = 2 ** ((struck - key) / 12)
    overtone = (
        partials.harmonics_db(key)[0] == 0 and 1.5 < multiple < 8.5 and abs(multiple - round(multiple)) < 0.06
    )
    return key if overtone or abs(struck - key) < 0.4 else struck


def _best_octave(key: float, partials: Partials) -> float:
    if key > 33 and (partials.harmonics_db(key - 12, 12)[2:7:2] > (-12, -25, -25)).all():
        key -= 12
    levels_db = partials.harmonics_db(key)
    # Winds may have a trace of the octave below, which has next to no fundamental.
    growl = levels_db[0] < -30 and levels_db[::2].max() < -18 and levels_db[1] > -15
    return key + 12 * bool(growl or partials.has_sub_octave(key))


def _periodic_key(audio: Audio, rate: int) -> float | None:
    # A thump can bury a high note, and a stiff bass string's upper partials repeat at no period.
    # So the treble and the bass are also heard alone, and the pitch with the clearest partials wins.
    treble, bass = np.diff(audio, 2), resample(resample(audio[None], rate / 500), 500 / rate)[0]
    found = [
        checked
        for tracked_on, checked_on in ((audio, audio), (treble, treble), (bass, audio))
        if (hz := _agreed_hz(tracked_on, rate)) and (checked := _checked(_Spectrum(checked_on, rate, hz), hz))
    ]
    return hz_to_key(max(found)[1]) if found else None


def _agreed_hz(audio: Audio, rate: int) -> float | None:
    step = max(round(min(_STEP_S * rate, len(audio) / 20)), 1)
    weights = smooth_power(audio[None], step, 3) ** 0.5
    centres = np.arange(len(weights)) * step + step // 2
    hz = best_path(Search(audio, rate, centres, _MIN_HZ, min(_MAX_HZ, rate / 2.5)))
    octaves, voiced = np.log2(hz[hz > 0]), weights[hz > 0]
    if not len(voiced):
        return None
    apart = octaves - octaves[:, None]
    best = (np.abs(apart) < 0.06) @ voiced
    apart = apart[best.argmax()]
    folded = apart - np.rint(apart)  # frames that slip by an octave still agree on the note
    agree = np.abs(folded) < 0.06
    if voiced[agree].sum() < _SURE * weights.sum():
        return None
    return float(2 ** (octaves[best.argmax()] + np.average(folded[agree], weights=voiced[agree])))


class _Spectrum:
    def __init__(self, audio: Audio, rate: int, hz: float) -> None:
        size = fast_size(min(max(24 / hz, 0.05) * rate, len(audio)))
        centres = np.arange(size // 2, max(len(audio) - size // 2, size // 2 + 1), size // 4)
        spectra = power(analyse(audio[None], centres, make_window("blackman", size)))
        # Quiet frames count nearly as much as loud ones: the attack is the least tuneful part.
        self._power = (spectra / np.sqrt(spectra.sum(axis=1, keepdims=True) + 1e-20)).mean(axis=0) + 1e-30
        self._bin_hz, self.total = rate / size, float(self._power.sum())

    def peak(self, hz: float, spacing_hz: float) -> tuple[float, float, float]:
        """The frequency, power and prominence in dB of a peak near `hz`; zeros if none stands out."""
        centre, spacing = hz / self._bin_hz, spacing_hz / self._bin_hz
        reach = max(min(0.035 * centre, spacing / 7), 1.5)
        bins, around = self._bins(centre, reach + 1), self._power[self._bins(centre, max(spacing / 2, 6))]
        if len(bins) > 2 and bins[0] < (top := int(bins[self._power[bins].argmax()])) < bins[-1]:
            prominence_db = 10 * np.log10(self._power[top] / np.quantile(around, 0.3))
            if prominence_db > _PROMINENT_DB:
                lobe = self._bins(top, reach + 2)
                return (
                    np.average(lobe, weights=self._power[lobe]) * self._bin_hz,
                    self._power[lobe].sum(),
                    prominence_db,
                )
        return 0, 0, 0

    def _bins(self, centre: float, reach: float) -> Integers:
        return np.arange(max(round(centre - reach), 0), min(round(centre + reach) + 1, len(self._power)))

    def partials(self, hz: float) -> Floats:
        """The rows of `peak` for the first harmonics. Each guides the next, since strings run sharp."""
        found = np.zeros((_PARTIALS, 3))
        for number, row in enumerate(found, 1):
            row[:] = self.peak(number * hz, hz)
            if row[0]:
                hz += (row[0] / number - hz) * (number - 0.8) / number
        return found


def _checked(spectrum: _Spectrum, hz: float) -> tuple[float, float] | None:
    """How clearly the spectrum shows the pitch near `hz` or in another octave, and that pitch exactly."""
    numbers, found = np.arange(1, _PARTIALS + 1), spectrum.partials(hz)
    for times in (2, 3, 2):  # only every second or third harmonic is there: the pitch is that much higher
        if found[numbers % times > 0, 1].sum() < _TRACE * found[:, 1].sum():
            hz *= times
            found = spectrum.partials(hz)
    below = spectrum.partials(hz / 2)
    if (below[:8:2, 1] > _TRACE * below[:, 1].sum()).sum() >= 3 and hz >= 2 * _MIN_HZ:
        found = below
    peaks_hz, powers, prominences_db = found[:8].T
    # One lone peak is a pitch only if there is little else; drums ring too.
    needed = (np.inf, 0.9, 0.6, 0.3, 0.3)[int(np.count_nonzero(powers[:4]))]
    if found[:, 1].sum() < needed * spectrum.total and np.count_nonzero(powers) < 7:
        return None
    # The ear takes the pitch from the first few partials, and the higher the note the fewer.
    weights = np.sqrt(powers) / (1 + (peaks_hz / 250) ** 2) / (1 + (numbers[:8] / 5) ** 4)
    pitches = peaks_hz / numbers[:8]
    if np.count_nonzero(powers) > 3:  # a stray resonance beside a partial must not pull it
        middle = np.sort(pitches[powers > 0][:5])[2]
        weights *= np.abs(pitches / middle - 1) < 0.012 + middle / 1e5
    return float(prominences_db.sum()), float(np.average(pitches, weights=weights))
