import numpy as np
import pytest

from sampler.engine.plan import lookahead
from sampler.engine.sound import maker
from tests.helpers import bend, bowed, levels_db, note, span


@pytest.mark.kernels
@pytest.mark.parametrize(
    ("sample", "moves", "runs"), [("", [], 1), (", loop_end_s: 1", [], 1), ("", [bend(1, 0.3)], 0)]
)
def test_a_fixed_filter_runs_once_on_the_sound_and_sounds_as_the_voices_would(
    studio, play, monkeypatch, sample, moves, runs
):
    bank, filtered = studio.bank(bowed(), "tsm: wsola, cutoff_hz: 900", "root: 69" + sample), []
    tune, low_pass = [note(64, 0, 3), note(64, 0.1, 2.9), *moves], maker.low_pass
    monkeypatch.setattr(maker, "low_pass", lambda *words: filtered.append(low_pass(*words)))
    once = play(bank, *tune)
    monkeypatch.setattr(lookahead, "_worth_filtering", lambda sounds, _: np.zeros(len(sounds), bool))
    each = play(bank, *tune)
    assert np.abs(span(once - each, 0, 3)).max() < 1e-4
    # A recorded release is joined where it matches best, which the filter may move by a period.
    assert levels_db(span(once, 0, 3.1)) == pytest.approx(levels_db(span(each, 0, 3.1)), abs=1)
    assert len(filtered) == runs
