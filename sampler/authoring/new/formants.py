"""How much of its timbre an instrument keeps from key to key, judged by its own recordings."""

from collections.abc import Sequence

import numpy as np

from sampler.analysis.spectral_envelope import Harmonics, harmonic_distance_db
from sampler.engine.sound.timbre import predict_harmonics

_AMOUNTS = np.arange(11) / 10
_USUAL = 0.85  # of bowed and blown instruments
_DOUBT_DB = 2.0  # what the recordings must gain to justify an amount that is 1 away from the usual
_HOLLOW_DB, _HOLLOW_AMOUNT = 20.0, 0.4
_MIN_AMOUNT = 0.3


def choose_formants(recorded: Sequence[Harmonics], sustained: bool) -> float:
    """The amount with which each recording is best foretold by the others. They are of one layer, a root
    each."""
    errors = _DOUBT_DB * np.abs(_AMOUNTS - _USUAL * sustained) / len(recorded)
    for index, real in enumerate(recorded if recorded[1:] else ()):
        others = sorted(
            [*recorded[:index], *recorded[index + 1 :]], key=lambda h: abs(np.log(h.hz / real.hz))
        )[:4]
        for n, amount in enumerate(_AMOUNTS):
            guess = predict_harmonics(others, real.hz, len(real.levels_db), amount)
            errors[n] += harmonic_distance_db(guess, real) / len(recorded)
    amount = float(_AMOUNTS[errors.argmin()])
    # A closed pipe lacks its even harmonics wherever they fall, which no fixed envelope can give.
    lowest = min(recorded, key=lambda h: h.hz).levels_db
    if len(lowest) > 2 and (lowest[0] + lowest[2]) / 2 - lowest[1] > _HOLLOW_DB:
        amount = min(amount, _HOLLOW_AMOUNT)
    return max(amount, _MIN_AMOUNT) if sustained else amount * (amount >= _MIN_AMOUNT)
