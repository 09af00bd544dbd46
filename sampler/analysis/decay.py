"""How a struck or plucked note dies away: whether its recording was cut off, and how it would have gone on.

The first half second of a note says only roughly how the rest decays. A string loses its level quickly at
first and slowly afterwards, and its partials beat. So the measured rates are drawn toward a typical rate, and
are slowed as time goes on. A level that falls in a straight line, as a tine's or a bar's does, is trusted.
"""

from typing import NamedTuple

import numpy as np

from sampler.analysis.amplitude import last_true, smooth_power
from sampler.dsp import Floats, Integers, Planar
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window

# These five were fitted to 90 recorded notes of three pianos, two guitars, a bass and two kalimbas.
_TYPICAL_DB_S = 30.0  # the typical rate of decay at 500 Hz, 0.35 s into a note
_PITCH_EXPONENT = 0.3  # that rate is proportional to this power of the frequency
_TYPICAL_WEIGHT = 0.75  # its weight against the measured rate, for a note that is cut off by then
_SLOWING_EXPONENT = -0.75  # a rate is proportional to this power of the time since the onset
_SLOWEST_SHARE = 0.35  # but stays above this share of its first value, and of the note's overall rate
_EARLY_S = 0.35

# These are judgements.
_ATTACK_S = 0.09  # the start of a note, which is left out of the rates
_MEASURED_S = 1.0  # the rates are measured over at most this long
_BANDS = 20  # the bands, logarithmically spaced, that each get a rate
_RATES_DB_S = (2.0, 300.0)  # the least and the greatest rate
# A level is a straight line if it strays by less than this. The second value is for a single partial, which
# has no other mode to take over from it.
_STRAIGHT_DB = (0.02, 1.0)
_SHORTEST_S = 0.15  # a shorter note shows too little of its decay
_STOP_S = 0.15  # a finger or an edit stops a note within this time
_STOP_DB_S = 100.0  # and makes it fall faster than this
_AUDIBLE_DB, _GONE_DB = -40.0, -60.0  # relative to the note's peak
_DIP_DB = 3.0  # a level this far under its trend is in the dip of a beat
_FAINT_DB = -25.0  # relative to the strongest band
_STEP_S = 0.005


class Decay(NamedTuple):
    """The predicted decay of a note in each frequency band, from the end of its recording on."""

    frame: int  # the length of the STFT frames with which it was measured
    centre: int  # the position of the last of those frames
    first_bins: Integers  # the first bin of each band
    levels_db: Floats  # each band's level in the last frame
    rates_db_s: Floats  # each band's rate of decay at that time
    age_s: float  # the time from the onset to the last frame
    slowing: float  # the rates are proportional to this power of the time since the onset

    def falls_db(self, after_s: Floats) -> Floats:
        """Return how far each band has fallen at the times `after_s` after the last frame: (times, bands)."""
        exponent = self.slowing + 1
        elapsed_s = self.age_s * ((1 + after_s / self.age_s) ** exponent - 1) / exponent
        return np.outer(np.maximum(elapsed_s, _SLOWEST_SHARE * after_s), self.rates_db_s)


def find_cut(note: Planar, rate: int) -> int | None:
    """Return the frame up to which a decaying note rings freely, if its audio ends while it can be heard.

    That frame comes before any short fade or damping at the end. The result is None for a note that dies away
    within its audio, and for one that is too short to measure.
    """
    step = max(round(_STEP_S * rate), 1)
    levels_db = 10 * np.log10(smooth_power(note, step, 0.04 / _STEP_S) + 1e-20)
    levels_db = levels_db[: last_true(levels_db > levels_db.max() + _GONE_DB) + 1] - levels_db.max()
    first = max(len(levels_db) - round(_STOP_S / _STEP_S), round(_SHORTEST_S / _STEP_S))
    ending_db = levels_db[first:]
    if not len(ending_db):
        return None
    knee = first + int(np.argmax(ending_db + _STOP_DB_S * _STEP_S * np.arange(len(ending_db))))
    return (knee + 1) * step if levels_db[knee] > _AUDIBLE_DB else None


def measure_decay(note: Planar, rate: int, period_s: float) -> Decay:
    """Predict how a note goes on decaying, from audio that begins at its onset and rings freely to its end.

    `period_s` is the period of its pitch, which sets the length of the frames.
    """
    frame = fast_size(min(max(0.09, 4 * period_s) * rate, note.shape[1] / 2.2))
    last = note.shape[1] - frame // 2
    first = min(max(_ATTACK_S * rate, last - _MEASURED_S * rate, last / 4), last / 2)
    centres = np.linspace(first, last, 16).astype(np.int64)
    powers = power(analyse(note, centres, make_window("hann", frame))).astype(np.float64) + 1e-20
    first_bins = np.unique(np.rint(np.geomspace(60, rate / 2.2, _BANDS) * frame / rate).astype(np.int64))
    first_bins[0] = 0
    times_s, bands_db = centres / rate, 10 * np.log10(np.add.reduceat(powers, first_bins, axis=1))
    total_db = 10 * np.log10(powers.sum(axis=1))
    line = np.polyfit(times_s, total_db, 1)
    overall, above_line_db = max(-line[0], _RATES_DB_S[0]), total_db - np.polyval(line, times_s)
    # In the dip of a beat, both the level and the frequency are untypical. So the note goes on from before
    # it.
    end = last_true(above_line_db >= -_DIP_DB)
    # A faint band may hold only noise, which must not outlast the note.
    is_faint = bands_db[end] < bands_db[end].max() + _FAINT_DB
    rates = np.clip(
        -np.polyfit(times_s, bands_db, 1)[0], np.where(is_faint, 1, _SLOWEST_SHARE) * overall, _RATES_DB_S[1]
    )

    shares, age = powers.sum(axis=0) / powers.sum(), times_s[end] / _EARLY_S
    centroid_hz = np.exp(shares @ np.log(20 + np.arange(len(shares)) * rate / frame))
    typical = _TYPICAL_DB_S * (centroid_hz / 500) ** _PITCH_EXPONENT * age**_SLOWING_EXPONENT
    purity = shares[max(shares.argmax() - 3, 0) : shares.argmax() + 4].sum() ** 40
    straying = above_line_db.std() / np.interp(purity, (0, 1), _STRAIGHT_DB)
    # A fall that is much faster than is typical is only the first stage of a decay, however straight it is.
    doubt = 1 - np.exp(-(straying**2) - (overall / typical / 2) ** 4)
    rates *= (typical / overall) ** (_TYPICAL_WEIGHT * doubt / max(age, 1) ** 0.5)
    slowing = _SLOWING_EXPONENT * doubt
    return Decay(frame, int(centres[end]), first_bins, bands_db[end], rates, times_s[end], slowing)
