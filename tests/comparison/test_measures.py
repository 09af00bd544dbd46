"""Each measure grows in proportion to a known fault, and the verdict follows the scores."""

import numpy as np
import pytest

from sampler.comparison.measures import (
    MEASURES,
    IdealNote,
    attack_smear,
    detuning,
    level_flutter,
    pitch_error,
    spectral_distance,
    stereo_drift,
)
from sampler.comparison.verdict import BY_COST, keep_unused, recommend
from sampler.tsm.settings import METHOD_NAMES, WAVELETS
from tests.helpers import RATE, bowed, clock, hit, sine

TONE = bowed()[None]


def against(measure, note, reference):
    return measure(note, IdealNote(reference, note.shape[1]))


@pytest.mark.parametrize("measure", MEASURES.values(), ids=MEASURES)
def test_a_perfect_note_has_no_fault(measure):
    note = np.stack([bowed(), np.roll(bowed(), 30)])
    assert against(measure.compute, note, note) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("cents", [3, 10, 30])
def test_the_pitch_error_equals_the_detuning(cents):
    assert against(pitch_error, bowed(440 * 2 ** (cents / 1200))[None], TONE) == pytest.approx(cents, rel=0.1)


def test_the_spectral_distance_follows_the_loudness_of_an_added_tone():
    faults = [
        against(spectral_distance, TONE + np.float32(a) * bowed(1100), TONE) for a in (0.01, 0.032, 0.1)
    ]
    assert np.divide(faults[1:], faults[:-1]) == pytest.approx(2, rel=0.15)  # 10 dB is twice as loud


@pytest.mark.parametrize("delay_ms", [4, 10, 30])
def test_a_doubled_attack_is_smeared_by_half_the_delay(delay_ms):
    once = np.pad(hit(0.003), (0, RATE // 5))[None]
    assert against(attack_smear, once + np.roll(once, delay_ms * RATE // 1000), once) == pytest.approx(
        delay_ms / 2, rel=0.2
    )


@pytest.mark.parametrize("depth_db", [0.5, 1.5, 4])
def test_the_flutter_is_the_rms_depth_of_a_tremolo(depth_db):
    wobble = 10 ** (depth_db * np.sin(2 * np.pi * 5 * clock(1.6)) / 20)
    assert against(level_flutter, (TONE * wobble).astype(np.float32), TONE) == pytest.approx(
        depth_db / 2**0.5, rel=0.12
    )


def test_the_stereo_drift_follows_the_detuning_between_the_channels():
    faults = [
        against(stereo_drift, np.stack([bowed(), bowed(440 + hz)]), np.stack([bowed()] * 2))
        for hz in (0.01, 0.02, 0.04)
    ]
    assert np.divide(faults[1:], faults[:-1]) == pytest.approx(2, rel=0.1)


def test_the_reference_is_read_through_the_time_map():
    def swell(seconds):
        return (np.sin(2 * np.pi * 440 * clock(seconds)) * np.sin(np.pi * clock(seconds) / seconds)).astype(
            np.float32
        )[None]

    assert (
        against(spectral_distance, swell(2), swell(1))
        < 2
        < 20
        < against(spectral_distance, swell(4)[:, : 2 * RATE], swell(1))
    )


def figures(**methods):
    """Build a table of figures from a (score, time in ms) pair for each method."""
    return {
        name: dict.fromkeys(MEASURES, score) | {"score": score, "time_ms": ms}
        for name, (score, ms) in methods.items()
    }


def test_the_lowest_score_replaces_a_worse_method():
    assert recommend(figures(ola=(9, 1), wavelet=(1, 50)), "ola").best == "wavelet"


def test_a_bank_keeps_its_method_within_a_point_of_the_lowest_score():
    assert recommend(figures(wsola=(2, 1), hpss=(2.9, 50)), "hpss").best == "hpss"


@pytest.mark.parametrize("times_ms", [(1, 50), (50, 1)])
def test_a_tie_is_broken_by_the_fixed_order_of_cost_and_not_by_measured_time(times_ms):
    best, reason = recommend(figures(ola=(9, 1), hpss=(2, times_ms[0]), pv=(2.5, times_ms[1])), "ola")
    assert (best, "too little" in reason) == ("pv", True)


def test_a_cheap_method_that_is_barely_better_than_the_banks_is_passed_over():
    assert recommend(figures(hpss=(3.1, 1), wsola=(2.9, 1), pv=(2, 1)), "hpss").best == "pv"


def test_a_method_that_does_harm_is_passed_over_and_the_harm_is_named():
    table = figures(ola=(30, 1), wsola=(2, 1), pv=(5, 1))
    best, reason = recommend(table, "ola", lambda method, _: "detunes C2" * (method == "wsola"))
    assert (best, "wsola detunes C2" in reason) == ("pv", True)
    assert recommend(table, "ola", lambda *_: "detunes C2").best == "ola"


def test_an_unused_kit_keeps_its_method_and_is_told_of_a_better_one():
    best, reason = keep_unused(figures(ola=(11.5, 1), pv=(2.7, 1)), "ola", drums=True)
    assert (best, "would do better with pv, which scores 2.7 against 11.5" in reason) == ("ola", True)


@pytest.mark.parametrize(("hz", "cents"), [(55, 6), (440, 3), (6000, -40)])
def test_the_detuning_is_that_of_the_strongest_partial(hz, cents):
    assert detuning(sine(hz * 2 ** (cents / 1200), 0.8)[None], sine(hz, 0.8)[None]) == pytest.approx(
        abs(cents), abs=0.3
    )


def test_noise_has_no_detuning():
    noise = np.random.default_rng(0).standard_normal((2, 1, RATE))
    assert detuning(*noise) == 0


def test_every_method_has_a_cost():
    assert sorted(BY_COST) == sorted({*METHOD_NAMES, *WAVELETS})
