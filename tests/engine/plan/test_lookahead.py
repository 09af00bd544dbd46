import numpy as np
import pytest

from sampler.engine.plan import recipes
from sampler.engine.sound import maker
from tests.helpers import bend, bowed, level_db, levels_db, note, peak_hz, rpn, sine, span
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


def treble_font(studio, **generators):
    """Write a font of one looped tone at 7040 Hz, with its root at key 69."""
    zone = {"mode": 1, **generators, "sample": 0}
    return studio.write("font.sf2", soundfont({(0, 0): [zone]}, [(sine(7040, 0.5), (2205, 19_845))]))


@pytest.mark.kernels
@pytest.mark.parametrize(
    ("semitones", "tsm"), [(24, "none"), (24, "wsola"), (36, "none"), (48, "none")], ids=str
)
def test_a_zone_that_its_envelope_tunes_back_keeps_its_treble(studio, play, semitones, tsm):
    plain, returned = (
        span(play(treble_font(studio, coarse=n, env_pitch=-100 * n), note(), tsm=tsm), 0.3, 0.9)
        for n in (0, semitones)
    )
    assert peak_hz(returned) == pytest.approx(7040, abs=1)
    assert level_db(returned) == pytest.approx(level_db(plain), abs=0.2)


def test_a_high_note_that_is_bent_down_gets_its_treble_back(studio, play):
    path = treble_font(studio)
    bent = play(path, rpn(0, 24), note(93), bend(-1, 0.3))
    assert (
        level_db(span(bent, 0.05, 0.25)) < -80
    )  # the tone is above the Nyquist frequency, and must not alias
    assert level_db(span(bent, 0.5, 0.9)) == pytest.approx(
        level_db(span(play(path, note()), 0.5, 0.9)), abs=0.2
    )


@pytest.mark.parametrize(
    "envelope", ["pitcheg_sustain=100 pitcheg_depth=-2400", "eg1_level0=-1 eg1_sustain=0 eg1_pitch=2400"]
)
def test_an_sfz_envelope_that_tunes_a_region_back_keeps_its_treble(studio, play, envelope):
    studio.record("a.wav", sine(7040))
    plain, returned = (
        level_db(span(play(studio.write("it.sfz", f"<region> sample=a.wav {opcodes}"), note(60)), 0.3, 0.9))
        for opcodes in ("", f"transpose=24 {envelope}")
    )
    assert returned == pytest.approx(plain, abs=0.2)
