"""A sample's start and its loop lie where each format says, and a start past the end does no harm."""

import numpy as np
import pytest

from tests.dls_banks import dls, wave, wsmp
from tests.helpers import RATE, cc, key_of, level_db, note, sine, span
from tests.soundfonts import soundfont

# Three tones of 0.2 s each. Only the second, key 81, is in the loop.
TONES = np.concatenate([sine(frequency, 0.2) for frequency in (440, 880, 1320)])
START, END = round(0.2 * RATE), round(0.4 * RATE)
BANKS = {
    "a.dls": dls(waves=[wave(wsmp(loop=(START, END - START)), audio=TONES)]),
    "a.sf2": soundfont({(0, 0): [{"mode": 1, "sample": 0}]}, [(TONES, (START, END))]),
    "a.sfz": f"<region> sample=a.wav key=69 loop_mode=loop_continuous loop_start={START} loop_end={END - 1}",
}


@pytest.mark.parametrize("name", BANKS)
def test_a_loop_in_the_middle_of_a_sample_repeats_exactly(studio, play, name):
    studio.record("a.wav", TONES)
    audio = play(studio.write(name, BANKS[name]), note(69, 0, 1.2))[:, 0]
    assert key_of(span(audio, 0.05, 0.15)) == pytest.approx(69, abs=0.01)
    held = span(audio, 0.3, 1.1)
    assert held / held.max() == pytest.approx(2 * sine(880, 0.8), abs=0.005)


@pytest.mark.kernels
@pytest.mark.parametrize("tsm", ["none", "wsola"])
@pytest.mark.parametrize("mode", [0, 1])
def test_a_start_that_is_modulated_past_the_end_spoils_no_other_note(studio, play, mode, tsm):
    zone = {"modulators": [(0x94, 0, 30_000, 0, 0)], "mode": mode, "sample": 0}
    font = studio.write("a.sf2", soundfont({(0, 0): [zone]}))
    events = cc(20, 127), note(72, 0, 0.2), cc(20, 0, 0.4), note(72, 0.5, 0.3)
    audio, alone = (span(play(font, *some, tsm=tsm), 0.5, 0.8) for some in (events, events[2:]))
    assert level_db(audio - alone) < level_db(alone) - 80
