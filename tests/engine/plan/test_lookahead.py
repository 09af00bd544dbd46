import numpy as np
import pytest

from sampler.engine.plan import recipes
from sampler.engine.sound import maker
from tests.helpers import bend, bowed, levels_db, note, span
from tests.soundfonts import soundfont

pytestmark = pytest.mark.kernels


@pytest.fixture
def filterings(play, monkeypatch):
    """A function that counts the prefiltered sounds, and checks that filtering each voice sounds the same."""

    def count(bank, *moves):
        tune, low_pass, filtered = [note(64, 0, 3), note(64, 0.1, 2.9), *moves], maker.low_pass, []
        monkeypatch.setattr(maker, "low_pass", lambda *words: filtered.append(low_pass(*words)))
        once = play(bank, *tune)
        monkeypatch.setattr(recipes, "_worth_prefiltering", lambda sounds, _: np.zeros(len(sounds), bool))
        each = play(bank, *tune)
        assert np.abs(span(once, 0.11, 3) - span(each, 0.11, 3)).max() < 1e-4
        # A recorded release is spliced where it matches best, which the filter may move by a period.
        assert levels_db(span(once, 0, 3.1)) == pytest.approx(levels_db(span(each, 0, 3.1)), abs=1)
        return len(filtered)

    return count


@pytest.mark.parametrize(
    ("sample", "moves", "wanted"), [("", [], 1), (", loop_end_s: 1", [], 1), ("", bend(1, 0.3), 0)]
)
def test_a_fixed_filter_runs_once_on_the_sound(studio, filterings, sample, moves, wanted):
    assert (
        filterings(studio.bank(bowed(), "tsm: wsola, cutoff_hz: 900", "root: 69" + sample), moves) == wanted
    )


@pytest.mark.parametrize(
    ("change", "wanted"), [({}, 1), ({"env_release": 0}, 0), ({"env_sustain": 500, "env_decay": 0}, 0)]
)
def test_a_filter_whose_envelope_is_only_an_offset_runs_once(studio, filterings, change, wanted):
    zone = {
        "mode": 1,
        "cutoff": 8200,
        "env_cutoff": -900,
        "env_release": 8000,
        "release": 0,
        **change,
        "sample": 0,
    }
    assert filterings(studio.write("a.sf2", soundfont({(0, 0): [zone]}))) == wanted
