import numpy as np
import pytest

import sampler
from tests.helpers import (
    RATE,
    cc,
    clicks_db,
    envelope,
    harmonics_db,
    hz,
    level_db,
    levels_db,
    note,
    span,
    voiced,
)


def formant(f):
    return -30 * np.log2(f / 1200) ** 2 / (1 + 2 * np.log2(f / 1200) ** 2) - f / 500


def bright(f):
    return -f / 400


def dull(f):
    return -f / 160


def treble_db(audio, key):
    return 10 * np.log10((10 ** (harmonics_db(audio, hz(key), 20)[7:] / 10)).sum())


@pytest.fixture
def bank(studio):
    def make(settings, *takes):
        rows = []
        for number, (audio, keys) in enumerate(takes):
            rows.append(f"{{file: {studio.record(f'{number}.wav', audio).name}, {keys}}}")
        text = f"instruments: {{it: {{fit: sustain, {settings}, samples: [{', '.join(rows)}]}}}}"
        return sampler.load_bank(studio.write("bank.yaml", text))

    return make


@pytest.fixture
def layered(bank):
    """A function that makes a two-layer bank. The layers are 12 cents apart, so together they would beat."""
    soft, loud = (
        (voiced(221.5, dull), "root: 57, velocities: 1-63"),
        (voiced(220, bright), "root: 57, velocities: 64-127"),
    )
    return lambda control: bank(f"dynamics: {control}", soft, loud)


@pytest.mark.parametrize("key", [52, 64, 69])
def test_formants_stay_at_their_frequencies(bank, play, key):
    kept, moved = (
        span(play(bank(f"formants: {amount}", (voiced(220, formant), "root: 57")), note(key)), 0.2, 0.9)
        for amount in (1, 0)
    )
    real = harmonics_db(voiced(hz(key), formant), hz(key), 10)
    assert harmonics_db(kept, hz(key), 10)[1:] == pytest.approx(real[1:], abs=2)
    assert harmonics_db(moved, hz(key), 10) == pytest.approx(
        harmonics_db(voiced(220, formant), 220, 10), abs=0.3
    )
    assert level_db(kept) == pytest.approx(level_db(moved), abs=0.3)


def test_the_timbre_does_not_jump_between_neighbouring_recordings(bank, play):
    takes = (voiced(hz(48), bright), "root: 48"), (voiced(hz(60), dull), "root: 60")
    steps = [
        np.diff(
            [
                treble_db(span(play(bank(f"formants: {amount}", *takes), note(key)), 0.2, 0.9), key)
                for key in (53, 54)
            ]
        )
        for amount in (0, 0.8)
    ]
    assert steps[0] < -5
    assert abs(steps[1]) < 1.5


def test_formants_lift_neither_hiss_nor_rumble(bank, play):
    noise = np.random.default_rng(0).normal(0, 3e-4, round(1.6 * RATE)).astype(np.float32)
    take = (
        voiced(880, lambda f: -f / 60) + noise + 3e-3 * np.sin(np.arange(len(noise)) * 2 * np.pi * 90 / RATE),
        "root: 81",
    )
    kept, moved = (span(play(bank(f"formants: {a}", take), note(69))[:, 0], 0.2, 0.9) for a in (1, 0))
    before, after = (np.abs(np.fft.rfft(audio * np.hanning(len(audio)))) for audio in (moved, kept))
    frequencies = np.fft.rfftfreq(len(kept), 1 / RATE)
    for low, high in ((20, 200), (5000, 10000)):
        band = (low < frequencies) & (frequencies < high)
        assert level_db(after[band]) < level_db(before[band]) + 1


def test_formants_keep_an_attack_sharp(bank, play):
    audio = play(bank("formants: 1", (voiced(220, formant, attack_s=0.001), "root: 57")), note(64, 0.1))
    assert not span(audio, 0, 0.1).any()
    assert level_db(span(audio, 0.104, 0.116)) == pytest.approx(level_db(span(audio, 0.3, 0.9)), abs=1.5)


def test_velocity_moves_smoothly_between_the_layers(layered, play):
    trebles = [
        treble_db(span(play(layered("velocity"), note(57, velocity=v)), 0.2, 0.9), 57)
        for v in range(32, 97, 4)
    ]
    assert [trebles[0], trebles[-1]] == pytest.approx(
        [treble_db(voiced(220, shape), 57) for shape in (dull, bright)], abs=0.7
    )
    assert -0.3 < np.diff(trebles).min() <= np.diff(trebles).max() < 1.5


@pytest.mark.kernels
@pytest.mark.parametrize("number", [1, 11])
def test_a_swell_brightens_in_mid_note_without_beating(layered, play, number):
    swell = [cc(number, value, (value - 30) / 25) for value in range(30, 128)]
    whole = play(layered(f"cc{number}"), *swell, note(57, 0, 4.2))
    audio = span(whole, 0.1, 4.1)
    trebles = [treble_db(span(audio, at, at + 0.2), 57) for at in np.arange(0, 3.9, 0.2)]
    assert [trebles[0], trebles[-1]] == pytest.approx(
        [treble_db(voiced(220, shape), 57) for shape in (dull, bright)], abs=0.7
    )
    assert -0.2 < np.diff(trebles).min() <= np.diff(trebles).max() < 1.5
    assert np.diff(levels_db(audio, 0.1)).min() > -0.2
    assert clicks_db(whole, 10_000) < -60


def test_the_wheel_adds_no_vibrato_when_it_sets_the_dynamic(layered, play):
    assert (
        np.ptp(envelope(span(play(layered("cc1"), cc(1, 127), note(57)), 0.1, 0.9), 0.1)[5000:-5000]) < 2e-4
    )


def test_a_song_without_the_controller_goes_by_velocity(layered, play):
    by_wheel, by_velocity = (play(layered(control), note(57, velocity=45)) for control in ("cc1", "velocity"))
    assert by_wheel == pytest.approx(by_velocity, abs=1e-5)


def test_with_one_layer_soft_notes_are_darker(bank, play):
    one = bank("dynamics: velocity", (voiced(220, bright), "root: 57"))
    soft, middling, loud = (
        treble_db(span(play(one, note(57, velocity=v)), 0.2, 0.9), 57) for v in (20, 60, 110)
    )
    assert soft + 1 < middling < loud - 1
    assert loud == pytest.approx(treble_db(voiced(220, bright), 57), abs=0.1)


@pytest.mark.parametrize("key", [33, 57])
def test_repeated_notes_differ_slightly_and_every_run_is_the_same(bank, play, key):
    events = [note(key, at, 0.4) for at in range(6)]
    varied = bank("vary: 0.5", (voiced(220, bright), "root: 57"))
    audio = play(varied, *events)
    repeats = [span(audio[:, 0], at, at + 0.4) for at in range(6)]
    assert np.diag(np.corrcoef(repeats), 1).max() < 0.98
    assert 0.3 < np.ptp([level_db(repeat) for repeat in repeats]) < 2
    assert np.array_equal(audio, play(varied, *events, jobs=1))


def test_timbre_and_legato_settings_do_not_change_comparison_scores(bank):
    take = voiced(220, formant), "root: 57"
    plain, shaped = (
        sampler.compare(bank=bank(keys, take), tsm=["wsola", "pv"])["instruments"]["it"]["methods"]
        for keys in ("formants: 0", "formants: 1, legato: true, dynamics: cc11, vary: 1")
    )
    for method in ("wsola", "pv"):
        assert shaped[method]["score"] == pytest.approx(plain[method]["score"], abs=0.3)
