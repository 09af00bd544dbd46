"""The limiter's timing, measured as the gain that a steady tone gets around one loud burst."""

import numpy as np
import pytest

from tests.helpers import clicks_db, clock, level_db, note, sine, span

BURST_S, BURST_END_S = 0.5, 0.6


@pytest.fixture
def render(studio, play):
    """Return a function that renders, at a gain, a quiet tone on the left and a burst on the right."""
    t, tone = clock(1.5), sine(2000, 1.5)
    audio = np.column_stack(
        [0.01 * tone * np.minimum(t, t[::-1]).clip(0, 0.1) * 10, tone * (t >= BURST_S) * (t < BURST_END_S)]
    )
    bank = studio.bank(audio, "tsm: none")
    return lambda gain_db: play(bank, note(69, 0, 1.5), gain_db=gain_db)


@pytest.mark.parametrize("excess_db", [12, 24])
def test_the_limiter_falls_just_before_a_peak_and_recovers_at_60_db_a_second(render, excess_db):
    plain = render(0)
    gain_db = excess_db - 1 - 20 * np.log10(np.abs(plain).max())
    limited = render(gain_db)

    def reduction_db(at):
        before, after = (level_db(span(audio[:, 0], at - 0.001, at + 0.001)) for audio in (plain, limited))
        return before + gain_db - after

    assert 20 * np.log10(np.abs(limited).max()) == pytest.approx(-1, abs=0.01)
    assert reduction_db(BURST_S - 0.025) == pytest.approx(0, abs=0.01)
    assert reduction_db(BURST_S + 0.001) == pytest.approx(excess_db, abs=0.05)
    recovery = [reduction_db(BURST_END_S + delay_s) for delay_s in (0.05, 0.15, 0.5)]
    assert recovery == pytest.approx([excess_db - 3, excess_db - 9, 0], abs=0.5)
    assert clicks_db(limited[:, 0]) < -50
