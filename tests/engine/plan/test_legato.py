import numpy as np
import pytest

import sampler
from tests.helpers import (
    RATE,
    bend,
    bowed,
    cc,
    cents,
    clicks_db,
    hz,
    level_db,
    levels_db,
    note,
    peak_hz,
    plucked,
    program,
    sine,
    song,
    span,
)

SLOW = bowed(attack_s=0.25, vibrato_cents=0)


def line(keys, step=0.5, overlap=0.02, at=0.0):
    return [event for n, key in enumerate(keys) for event in note(key, at + n * step, step + overlap)]


def swing_db(audio, start_s, end_s):
    return np.ptp(levels_db(span(audio, start_s, end_s), 0.02))


@pytest.mark.kernels
@pytest.mark.parametrize("overlap", [-0.005, 0, 0.02, 0.15])
@pytest.mark.parametrize("keys", [(69, 70, 68, 75, 63), (57, 58, 57, 73, 60)])
def test_a_slur_is_a_short_dip_with_no_second_attack_or_click(studio, play, keys, overlap):
    audio = play(studio.bank(SLOW, "legato: true"), line(keys, 0.7, overlap))
    assert clicks_db(span(audio, 0, 3.45), 10_000) < -55
    body_db = level_db(span(audio, 0.4, 0.6))
    for at, key in zip(0.7 * np.arange(1, len(keys)), keys[1:], strict=True):
        assert 6 < body_db - level_db(span(audio, at - 0.01, at + 0.01)) < 10
        assert np.abs(levels_db(span(audio, at + 0.04, at + 0.64), 0.02) - body_db).max() < 1.5
        assert abs(cents(peak_hz(span(audio, at + 0.02, at + 0.12)), hz(key))) < 3


def test_a_slur_does_not_glide(studio, play):
    audio = play(studio.bank(sine(seconds=2), "legato: true"), line([72, 79], overlap=0))
    for at in np.arange(0.46, 0.56, 0.002):
        heard = peak_hz(span(audio, at, at + 0.01))
        assert min(abs(cents(heard, hz(key))) for key in (72, 79)) < 100


def test_a_portamento_glides_through_a_slur_without_a_dip(studio, play):
    audio = play(studio.bank(SLOW, "legato: true"), cc(5, 48), cc(65, 127), line([69, 73], 0.8, at=0.01))
    assert cents(peak_hz(span(audio, 0.89, 0.93)), hz(71)) == pytest.approx(0, abs=30)
    assert swing_db(audio, 0.5, 1.5) < 1.5


def test_a_slur_holds_under_a_bend_and_for_any_number_of_jobs(studio, play):
    events = line([60, 62, 64, 65] * 4, 0.37), *(bend(np.sin(n), n / 10) for n in range(50))
    bank = studio.bank(SLOW, "legato: true")
    audio = play(bank, *events, jobs=1)
    assert swing_db(audio, 0.35, 5.8) < 10
    assert np.array_equal(audio, play(bank, *events, jobs=3))


@pytest.mark.parametrize("settings", ["", "legato: true", "program: 80, legato: true"])
def test_a_synthesizer_lead_in_mono_mode_is_seamless(studio, play, settings):
    events = program(80), cc(126, 1), line([69, 70, 68, 75, 63], at=0.01)
    audio = play(studio.bank(SLOW, settings), *events, phrasing=1)
    assert swing_db(audio, 0.4, 2.45) < 1.5
    assert clicks_db(span(audio, 0, 2.45), 10_000) < -50


@pytest.mark.parametrize(
    "events",
    [
        line([60, 62, 64], overlap=-0.05),
        line([60, 60, 60], overlap=0),
        line([60, 62], overlap=0) + line([64, 65], overlap=0) + line([67, 69], overlap=0),
        note(60, 0, 2) + note(64, 0.3, 1.7) + note(67, 0.6, 1.4),
        cc(64, 127) + line([60, 62, 64]),
    ],
    ids=["detached", "repeated", "chords", "arpeggio", "pedalled"],
)
def test_notes_that_do_not_form_a_legato_line_are_not_slurred(studio, play, events):
    on, off = (play(studio.bank(SLOW, f"legato: {flag}"), events) for flag in ("true", "false"))
    assert np.array_equal(on, off)


def test_several_lines_on_one_channel_each_slur(studio, play):
    bank = studio.bank(SLOW, "legato: true")
    lines = line([72, 74, 76, 77]), line([60, 59, 57, 55]), line([48, 43], 1.0)
    together = play(bank, *lines)
    assert together == pytest.approx(
        sum(play(bank, one, end=2.5)[: len(together)] for one in lines), abs=1e-4
    )


@pytest.mark.parametrize("switch", [126, 68])
def test_mono_mode_and_the_legato_pedal_always_slur(studio, play, switch):
    audio = play(studio.bank(SLOW), cc(switch, 127), line([69, 71, 48, 72], overlap=0.3, at=0.01))
    assert swing_db(audio, 0.4, 2) < 3


@pytest.mark.parametrize("number", [40, 56, 73])
def test_the_default_bank_slurs_in_mono_mode(play, number):
    levels = levels_db(
        span(play(None, program(number), cc(126, 1), line([69, 71, 72, 74], at=0.01)), 0.4, 2), 0.02
    )
    assert levels.min() > np.median(levels) - 5


def test_a_plucked_slur_goes_on_at_the_running_level_until_the_string_has_died(studio, play):
    audio = play(
        studio.bank(plucked(), "legato: true"), note(69, 0, 0.2), note(71, 0.2, 1.2), note(72, 1.4, 0.5)
    )
    assert level_db(span(audio, 0.24, 0.28)) - level_db(span(audio, 0.16, 0.2)) == pytest.approx(
        -3.2, abs=1.5
    )
    assert level_db(span(audio, 1.45, 1.5)) == pytest.approx(level_db(span(audio, 0.05, 0.1)), abs=1)


@pytest.fixture
def articulated(studio):
    for name, audio in {"a": bowed(), "b": bowed(660), "r": sine(3000, 0.3)}.items():
        studio.record(f"{name}.wav", audio)
    samples = "{file: a.wav, root: 69, switch: C1}, {file: b.wav, root: 69, switch: 25}"
    samples += ", {file: r.wav, trigger: release}"
    return studio.write("b.yaml", f"instruments: {{it: {{legato: true, samples: [{samples}]}}}}")


def test_a_switch_chooses_the_articulation_and_makes_no_sound(articulated, play):
    audio = play(
        articulated,
        note(69, 0, 0.5),
        note(25, 1.5, 0.1),
        note(69, 2, 0.5),
        note(24, 3, 0.1),
        note(69, 3.5, 0.5),
    )
    assert [peak_hz(span(audio, at, at + 0.4)) for at in (0.1, 2.1, 3.6)] == pytest.approx(
        [440, 660, 440], abs=4
    )
    assert not span(audio, 1.4, 2).any()
    assert (
        sampler.render_file(song(note(25), note(69)), articulated.with_name("o.wav"), articulated)["warnings"]
        == []
    )


def test_a_release_sample_sounds_at_note_off_but_not_within_a_slur(articulated, play):
    audio = play(articulated, line([60, 62], overlap=0))
    assert peak_hz(span(audio, 0.5, 0.8)) < 400
    assert peak_hz(span(audio, 1, 1.3)) == pytest.approx(3000, abs=1)
    assert len(audio) == pytest.approx(1.3 * RATE, abs=500)
