"""A looped render, in which a note rings for longer than the longest tail."""

import numpy as np

from tests.helpers import levels_db, note, sine


def test_a_tail_that_is_cut_off_fades_out_inside_the_loop(studio, play):
    bank = studio.bank(
        sine(), "tsm: none, envelope: {attack_s: 0.05, release_s: 200}", "root: 69, loop_end_s: 1"
    )
    # The note starts after the ten seconds of its own tail have wrapped to the start of the loop.
    audio = play(bank, note(69, 11, 1), end=12, loop=True)
    steady, *fading, after = levels_db(audio, 0.25)[35:41]
    assert (np.diff([steady, *fading]) < -1).all()
    assert after < -120
