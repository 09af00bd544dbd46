import numpy as np
import pytest

from tests.helpers import (
    RATE,
    bend,
    cc,
    cents,
    clicks_db,
    clock,
    hz,
    level_db,
    note,
    peak_hz,
    pitch_curve,
    rpn,
    sine,
    span,
    spectrum_db,
    sysex,
)


@pytest.mark.parametrize("at", [0, 0.001, 0.123, 2.972, 2.973])
def test_a_note_starts_on_its_exact_sample(studio, play, at):
    audio = play(studio.bank(np.full(500, 0.5), "tsm: none"), note(69, at))
    assert np.flatnonzero(audio[:, 0])[0] == round(at * RATE)


@pytest.mark.parametrize("value", [16, 64, 100])
def test_velocity_volume_and_expression_set_the_level_by_40_log10(organ, play, value):
    def level(velocity=127, volume=127, expression=127):
        return level_db(
            span(play(organ, cc(7, volume), cc(11, expression), note(velocity=velocity)), 0.1, 0.9)
        )

    drops = np.array([level(velocity=value), level(volume=value), level(expression=value)]) - level()
    assert drops == pytest.approx(40 * np.log10(value / 127), abs=0.01)


def test_pan_is_constant_power(organ, play):
    powers = np.array([(play(organ, cc(10, value), note()) ** 2).sum(axis=0) for value in (0, 32, 64, 127)])
    assert powers.sum(axis=1) == pytest.approx(powers[0].sum(), rel=1e-4)
    assert powers[:, 1] / powers[0].sum() == pytest.approx([0, np.sin(np.pi / 8) ** 2, 0.5, 1], abs=1e-4)


def test_a_stereo_sample_keeps_its_sides(studio, play):
    audio = play(studio.bank(np.column_stack([sine(440), sine(660)])), note(71))
    assert [peak_hz(side) for side in audio.T] == pytest.approx([hz(71), 1.5 * hz(71)], abs=1)


@pytest.mark.parametrize("rate", [8000, 22_050, 96_000])
def test_a_sample_at_any_rate_plays_in_tune(studio, play, rate):
    assert peak_hz(play(studio.bank(sine(rate=rate), rate=rate), note(72))) == pytest.approx(hz(72), abs=0.1)


@pytest.mark.parametrize(
    "step", [cc(7, 20, 0.5), cc(10, 0, 0.5), cc(11, 0, 0.5), bend(1, 0.5), cc(120, 0, 0.5)]
)
def test_a_controller_acts_during_a_note_without_a_click(organ, play, step):
    plain, changed = play(organ, note()), play(organ, note(), step)
    assert level_db(span(changed, 0, 0.497) - span(plain, 0, 0.497)) < -100
    assert level_db(span(changed, 0.55, 0.9) - span(plain, 0.55, 0.9)) > level_db(plain) - 8
    assert clicks_db(changed[:, 1], 4000) < -50


@pytest.mark.parametrize(
    ("events", "wanted"),
    [
        (bend(-1), -200),
        (rpn(0, 3, 50) + bend(-1), -350),
        (rpn(1, 96), 50),
        (rpn(2, 61), -300),
        (rpn(2, 66) + cc(96, 0), 300),
        (sysex("7f7f04030020"), -50),
        (sysex("7f7f04040045"), 500),
        (sysex("41104212400000 00040c08 28"), 20),
        (sysex("7e7f0808 000001" + "40" * 9 + "5e4040"), 30),
    ],
)
def test_bends_and_tuning_messages_set_the_pitch(organ, play, events, wanted):
    assert cents(peak_hz(play(organ, events, note())), 440) == pytest.approx(wanted, abs=0.1)


@pytest.mark.parametrize(("events", "wanted"), [(sysex("7f7f04010040"), -12.04), (cc(67, 127), -4)])
def test_master_volume_and_the_soft_pedal_turn_it_down(organ, play, events, wanted):
    drop = level_db(span(play(organ, events, note()), 0, 1)) - level_db(span(play(organ, note()), 0, 1))
    assert drop == pytest.approx(wanted, abs=0.05)


@pytest.mark.parametrize(
    ("events", "depth"),
    [
        (cc(1, 127), 50),
        ([(0, "d07f")], 50),
        ([(0.001, "a0457f")], 0),
        (rpn(5, 2) + cc(1, 127), 200),
    ],
)
def test_the_wheel_and_aftertouch_add_vibrato(organ, play, events, depth):
    assert np.abs(span(pitch_curve(play(organ, events, note()), 440), 0.1, 0.9)).max() == pytest.approx(
        depth, rel=0.06, abs=0.1
    )


def test_portamento_glides_from_the_last_key(organ, play):
    audio = play(organ, cc(65, 127), cc(5, 64), note(67, 0, 0.2), note(69, 0.5, 1))
    assert pitch_curve(audio, 440)[[round(t * RATE) for t in (0.6, 0.7, 1.0)]] == pytest.approx(
        [-150, -100, 0], abs=4
    )


def stray_db(audio, fundamental, partials):
    frequencies, levels = spectrum_db(audio)
    nearest = np.clip(np.rint(frequencies / fundamental), 1, partials)
    return levels[np.abs(frequencies - nearest * fundamental) > 25].max() - levels.max()


BRIGHT = sum(np.sin(2 * np.pi * 880 * n * clock(2) + n * n) for n in range(1, 25)) / 30


@pytest.mark.parametrize("method", ["none", "pv", "auto"])
@pytest.mark.parametrize("semitones", [-12, -5, 1, 3, 7, 12])
def test_transposing_a_bright_sample_leaves_no_alias_or_image(studio, play, method, semitones):
    audio = play(studio.bank(BRIGHT, f"tsm: {method}", "root: 81"), note(81 + semitones))
    assert stray_db(span(audio, 0.3, 0.9), hz(81 + semitones), 24) < (-130 if method == "none" else -90)


@pytest.mark.kernels
@pytest.mark.parametrize("semitones", [-24, -7, -0.3, 0.3, 1, 2, 5, 12, 23])
def test_bending_a_bright_sample_leaves_no_alias_or_image(studio, play, semitones):
    share = round(semitones / 24 * 8192) / 8192
    audio = play(
        studio.bank(BRIGHT, "tsm: none", "root: 81, loop_end_s: 2"),
        rpn(0, 24),
        note(81, 0, 0.7),
        bend(share, 0.02),
    )
    assert stray_db(span(audio, 0.1, 0.7), hz(81 + 24 * share), 24) < -70


def test_a_moving_bend_is_smooth(organ, play):
    sweep = [event for step in range(100) for event in bend(step / 100, 0.2 + step / 200)]
    audio = play(organ, note(), sweep)
    assert (
        np.abs(span(pitch_curve(audio, 466), 0.25, 0.65) - np.linspace(-80, 80, round(0.4 * RATE))).max() < 4
    )
    assert clicks_db(span(audio, 0, 1), 4000) < -65


def test_the_volume_envelope_follows_its_stages(studio, play):
    stages = "delay_s: 0.1, attack_s: 0.2, hold_s: 0.1, decay_s: 0.2, sustain_db: -12, release_s: 0.96"
    audio = play(
        studio.bank(sine(2000), f"envelope: {{{stages}}}", "root: 69, loop_end_s: 1"), note(69, 0, 1)
    )
    levels = np.array([level_db(span(audio, at - 0.005, at + 0.005)) for at in (0.2, 0.35, 0.5, 0.8, 1.1)])
    assert levels - levels[1] == pytest.approx([-6, 0, -6, -12, -22], abs=0.2)
    assert not span(audio, 0, 0.1).any()


@pytest.mark.kernels
@pytest.mark.parametrize(
    "settings", ["tsm: none", "fit: sustain", "fit: stretch, tsm: pv", "fit: decay, tsm: wsola"]
)
@pytest.mark.parametrize("frames", [1, 3, 60, 700, 9000])
def test_extreme_keys_and_bends_on_tiny_samples_stay_finite(studio, play, settings, frames):
    notes = note(0, 0, 0.3) + note(127, 0, 0.3) + note(69, 0.1, 0) + bend(1, 0.1) + bend(-1, 0.2)
    for sample in ("root: 69", "root: 0, loop_end_s: 1" if frames > 1 else "root: 127"):
        audio = play(studio.bank(sine()[1 : frames + 1], settings, sample), rpn(0, 96), cc(1, 127), notes)
        assert np.abs(audio).max() < 1
        assert audio.any() or frames < 60
