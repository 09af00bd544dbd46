"""Choose an instrument's `formants`: how much of its spectral envelope stays fixed from key to key."""

from collections.abc import Sequence

import numpy as np

from sampler.analysis.spectral_envelope import Harmonics, harmonic_distance_db
from sampler.engine.sound.timbre import predict_harmonics

_AMOUNTS = np.arange(11) / 10  # the amounts that are tried
# The remaining values are judgements.
_USUAL_AMOUNT = 0.85  # the usual amount for bowed and blown instruments; for others it is 0
_PRIOR_DB = 2.0  # the total error that an amount must save to justify being 1 away from the usual amount
_CLOSED_PIPE_DB = 20.0  # a second harmonic this far under its neighbours shows a closed pipe (a clarinet)
_CLOSED_PIPE_AMOUNT = 0.4  # the largest amount for a closed pipe
_MIN_AMOUNT = 0.3  # a smaller amount is raised to this for sustained notes, and becomes 0 for others


def choose_formants(recorded: Sequence[Harmonics], sustained: bool) -> float:
    """Choose `formants`, from 0 to 1, by leave-one-out: predict each recording's harmonic levels from its
    four nearest neighbours, and take the amount with the least error.

    `recorded` has the harmonics of one recording for each root, all from one velocity layer.
    """
    errors = _PRIOR_DB * np.abs(_AMOUNTS - _USUAL_AMOUNT * sustained) / len(recorded)
    for index, measured in enumerate(recorded if recorded[1:] else ()):
        others = sorted(
            [*recorded[:index], *recorded[index + 1 :]], key=lambda h: abs(np.log(h.hz / measured.hz))
        )[:4]
        for n, amount in enumerate(_AMOUNTS):
            predicted = predict_harmonics(others, measured.hz, len(measured.levels_db), amount)
            errors[n] += harmonic_distance_db(predicted, measured) / len(recorded)
    amount = float(_AMOUNTS[errors.argmin()])
    # A closed pipe lacks its even harmonics wherever they fall, which no fixed envelope can give.
    lowest = min(recorded, key=lambda h: h.hz).levels_db
    if len(lowest) > 2 and (lowest[0] + lowest[2]) / 2 - lowest[1] > _CLOSED_PIPE_DB:
        amount = min(amount, _CLOSED_PIPE_AMOUNT)
    return max(amount, _MIN_AMOUNT) if sustained else amount * (amount >= _MIN_AMOUNT)
