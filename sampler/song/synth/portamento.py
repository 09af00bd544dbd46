"""The time that a portamento takes. MIDI gives its controller, CC5, no unit."""

import numpy as np

# The seconds that a Roland SC-55 takes at some values of CC5, as John Novak measured them for DOSBox Staging.
_VALUES = (1, 2, 4, 8, 16, 32, 64, 80, 96, 112, 116, 120, 124, 127)
_SECONDS = (0.006, 0.023, 0.05, 0.11, 0.25, 0.5, 2.06, 4.2, 8.4, 19.5, 26.7, 40, 80, 480)
_SEMITONES = 36  # the interval that takes so long, as in FluidSynth
_SEMITONE_S = (np.exp(np.interp(range(128), _VALUES, np.log(_SECONDS))) / _SEMITONES).tolist()
_LONGEST_S = 1000.0  # the most that `Song.with_notes` accepts


def glide_time_s(value: int, semitones: int, at_fixed_rate: bool) -> float:
    """Return how long a glide over an interval takes when CC5 is `value`, from 1 to 127.

    GS and XG glide `at_fixed_rate`, so a wider interval takes longer. Otherwise every glide takes 25 ms,
    doubled for every 16 steps of the controller, which is a judgement.
    """
    return (
        min(_SEMITONE_S[value] * abs(semitones), _LONGEST_S) if at_fixed_rate else 0.025 * 2 ** (value / 16)
    )
