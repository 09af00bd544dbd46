"""The ends of a curve that a file leaves open, and each of the three LFOs of SFZ version 1."""

import numpy as np
import pytest

from tests.helpers import cc, key_of, levels_db, note, peak_hz, pitch_curve, sine, span


@pytest.fixture
def library(studio):
    studio.record("a.wav", sine(seconds=2))
    return lambda text: studio.write("a.sfz", f"<region> sample=a.wav key=69 {text}")


@pytest.mark.parametrize(
    ("value", "share"), [(0, 0), (32, 0.1), (64, 0.2), (106, 0.2 + 0.8 * 2 / 3), (127, 1)]
)
def test_a_curve_runs_from_0_through_its_points_to_1(library, play, value, share):
    bank = library("tune_oncc20=1000 tune_curvecc20=9 <curve> curve_index=9 v064=0.2")
    assert key_of(play(bank, cc(20, value), note(69, 0, 0.3))) == pytest.approx(69 + 10 * share, abs=0.01)


def level_curve(audio):
    return np.repeat(levels_db(audio, 0.01), 441)


@pytest.mark.parametrize(
    ("opcodes", "measure", "depth"),
    [
        ("pitchlfo_freq=3 pitchlfo_depth=50", lambda audio: pitch_curve(audio, 440), 50),
        ("amplfo_freq=3 amplfo_depth=6", level_curve, 6),
        ("fillfo_freq=3 fillfo_depth=600 cutoff=55", level_curve, 6),  # 12 dB an octave
    ],
    ids=["pitch", "amplitude", "filter"],
)
def test_an_lfo_has_its_rate_and_its_depth(library, play, opcodes, measure, depth):
    curve = span(measure(play(library(opcodes), note(69, 0, 2))), 0.2, 1.8)
    assert peak_hz(curve - curve.mean(), 1, 20) == pytest.approx(3, abs=0.05)
    assert np.ptp(curve) / 2 == pytest.approx(depth, rel=0.1)
