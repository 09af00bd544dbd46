"""Each generator and modulator sounds as sections 8.1 to 8.4 of the SoundFont 2.04 specification say.

Times are in timecents, so -1200 is half a second. A modulator is (source, generator, amount, amount source,
transform).
"""

import numpy as np
import pytest

from tests.helpers import RATE, bend, cc, cents, hz, level_db, note, peak_hz, pitch_curve, sine, span
from tests.soundfonts import TONE, soundfont

TONE_HZ = 441
TONE_CENTS = 6904  # the same frequency as a filter's cutoff
FOUR_HZ = -1238  # as an LFO's rate
BY_VELOCITY, CUTOFF, ATTENUATION, FINE_TUNE = 0x0502, 8, 48, 52


@pytest.fixture
def sound(studio, play):
    """Return a function that plays events on one zone, which loops a sine unless it is given a sample."""

    def render(zone, *events, sample=TONE, **options):
        font = soundfont({(0, 0): [{"mode": 1, **zone, "sample": 0}]}, [sample])
        return play(studio.write("font.sf2", font), *events, **options)

    return render


@pytest.fixture
def gains_db(sound):
    """Return a function that gives a zone's level at some times, relative to a plain zone at full level."""
    plain_db = level_db(span(sound({}, note()), 0.2, 0.8))

    def measure(zone, events, times=(0.5,)):
        audio, reach = sound(zone, events), 2 / TONE_HZ
        return [level_db(span(audio, at - reach, at + reach)) - plain_db for at in times]

    return measure


def cents_at(audio, times):
    return [cents(peak_hz(span(audio, at - 0.015, at + 0.015)), TONE_HZ) for at in times]


def test_the_volume_envelope_rises_linearly_and_falls_by_96_db_in_its_decay_and_release_times(gains_db):
    zone = {"delay": -2400, "attack": -1200, "hold": -2400, "decay": 2400, "sustain": 120, "release": 1200}
    wanted = {0.2: -np.inf, 0.375: -12, 0.5: -6, 0.9: 0, 1.25: -6, 1.6: -12, 1.95: -12, 2.5: -36}
    heard = gains_db(zone, note(69, 0, 2), wanted)
    assert np.maximum(heard, -100) == pytest.approx(np.maximum(list(wanted.values()), -100), abs=0.2)


def test_the_modulation_envelope_has_a_convex_attack_and_falls_linearly(sound):
    stages = {"env_delay": -2400, "env_attack": -1200, "env_hold": -2400, "env_decay": 0, "env_release": 1200}
    audio = sound({**stages, "env_sustain": 500, "env_pitch": 1000, "release": 4800}, note(69, 0, 2))
    wanted = {0.2: 0, 0.5: 875, 0.9: 1000, 1.25: 750, 1.8: 500, 2.5: 250, 3.2: 0}
    assert cents_at(audio, wanted) == pytest.approx(list(wanted.values()), abs=10)


@pytest.mark.parametrize(("key", "length_s"), [(48, 1), (60, 0.5), (72, 0.25)])
def test_an_envelope_stage_can_halve_with_each_octave_above_middle_c(sound, gains_db, key, length_s):
    events, times = note(key, 0, 2), [0.9 * length_s, 1.25 * length_s]
    volume = {"scale": 0, "hold": -1200, "key_hold": 100, "decay": 1200, "key_decay": 100, "sustain": 960}
    assert gains_db(volume, events, times) == pytest.approx([0, -6], abs=0.2)
    pitch = {"scale": 0, "env_hold": -1200, "key_env_hold": 100, "env_decay": -1200, "key_env_decay": 100}
    audio = sound({**pitch, "env_sustain": 1000, "env_pitch": 400}, events)
    assert cents_at(audio, times) == pytest.approx([400, 300], abs=8)


@pytest.mark.parametrize(
    ("zone", "events", "depth"),
    [
        ({"vibrato": 80, "vibrato_delay": -1200, "vibrato_rate": FOUR_HZ}, [], 80),
        ({"lfo_pitch": -80, "lfo_delay": -1200, "lfo_rate": FOUR_HZ}, [], -80),
        ({"vibrato_delay": -1200, "vibrato_rate": FOUR_HZ}, cc(1, 127), 50),
    ],
    ids=["vibrato LFO", "modulation LFO", "modulation wheel"],
)
def test_an_lfo_is_a_triangle_that_starts_upward_after_its_delay(sound, zone, events, depth):
    curve = pitch_curve(sound(zone, events, note(69, 0, 1.5)), TONE_HZ)
    times = 0.5 + np.array([-1, 0.125, 0.375, 0.625, 2.875]) / 4
    wanted = depth * np.array([0, 0.5, 0.5, -0.5, -0.5])
    assert curve[np.rint(times * RATE).astype(int)] == pytest.approx(wanted, abs=4)


def test_the_modulation_lfo_moves_the_volume_and_the_cutoff(gains_db):
    lfo, peaks = {"lfo_rate": FOUR_HZ - 2400}, (0.25, 0.75)
    assert gains_db({**lfo, "lfo_volume": 60}, note(), peaks) == pytest.approx([6, -6], abs=0.3)
    swept = {**lfo, "cutoff": TONE_CENTS - 600, "lfo_cutoff": 600}
    assert gains_db(swept, note(), peaks) == pytest.approx([-3, -12.3], abs=0.5)


def low_pass_db(octaves):
    """Return the gain of a two-pole Butterworth low-pass filter at some octaves above its cutoff."""
    return -10 * np.log10(1 + 16.0**octaves)


def velocity_to(generator, amount, source=BY_VELOCITY):
    return {"modulators": [(BY_VELOCITY, ATTENUATION, 0, 0, 0), (source, generator, amount, 0, 0)]}


HALF_DB = 40 * np.log10(64 / 127)  # the default gain at velocity 64
LEVELS = {
    "an octave below the cutoff": ({"cutoff": TONE_CENTS + 1200}, 127, low_pass_db(-1)),
    "at the cutoff": ({"cutoff": TONE_CENTS}, 127, low_pass_db(0)),
    "two octaves above the cutoff": ({"cutoff": TONE_CENTS - 2400}, 127, low_pass_db(2)),
    "resonance lowers the pass band by half its height": ({"cutoff": 12_000, "q": 200}, 127, -10),
    "resonance raises the cutoff by the other half": ({"cutoff": TONE_CENTS, "q": 200}, 127, 10 - 3),
    "a negative attenuation stops at full volume": ({"attenuation": -300}, 127, 40 * np.log10(127 / 100)),
    "velocity leaves the cutoff alone": ({"cutoff": TONE_CENTS}, 64, HALF_DB + low_pass_db(0)),
    "a fixed velocity": ({"fixed_velocity": 64}, 127, HALF_DB),
    "a deeper velocity curve": ({"modulators": [(BY_VELOCITY, ATTENUATION, 1440, 0, 0)]}, 64, 1.5 * HALF_DB),
    "no velocity curve": ({"modulators": [(BY_VELOCITY, ATTENUATION, 0, 0, 0)]}, 64, 0),
    "a linear velocity curve": (velocity_to(ATTENUATION, 480, 0x0102), 32, -48 * 95 / 127),
    "velocity to cutoff": (
        {"cutoff": TONE_CENTS, **velocity_to(CUTOFF, -2400, 0x0102)},
        32,
        low_pass_db(2 * 95 / 127),
    ),
}


@pytest.mark.parametrize(("zone", "velocity", "wanted_db"), LEVELS.values(), ids=LEVELS)
def test_a_zone_has_the_expected_level(gains_db, zone, velocity, wanted_db):
    assert gains_db(zone, note(velocity=velocity)) == pytest.approx([wanted_db], abs=0.15)


def tuned_by(source, amount_source=0, transform=0):
    return {"modulators": [(source, FINE_TUNE, 1000, amount_source, transform)]}


def bent_by(amount):
    return {"modulators": [(0x020E, FINE_TUNE, amount, 0x0010, 0)]}


def concave(x):
    return -40 / 96 * np.log10(1 - x)


# Each row plays key 81, an octave above the sample's root. Source 0x94 is CC20.
QUARTER, THREE_QUARTERS = cc(20, 32), cc(20, 96)
PITCHES = {
    "another root": ({"root": 76}, [], 500),
    "quarter tones from another root": ({"scale": 50, "root": 71}, [], 500),
    "no scale": ({"scale": 0}, [], 0),
    "a fixed key": ({"fixed_key": 62}, [], -700),
    "the default bend": ({}, bend(-1), 1000),
    "no bend": (bent_by(0), bend(-1), 1200),
    "a reversed bend": (bent_by(-12_700), bend(-1), 1400),
    "a linear source": (tuned_by(0x0094), QUARTER, 1200 + 1000 * 32 / 127),
    "a falling source": (tuned_by(0x0194), QUARTER, 1200 + 1000 * 95 / 127),
    "a bipolar source": (tuned_by(0x0294), QUARTER, 700),
    "a falling bipolar source": (tuned_by(0x0394), QUARTER, 1700),
    "an absolute value": (tuned_by(0x0294, transform=2), QUARTER, 1700),
    "a concave source": (tuned_by(0x0494), THREE_QUARTERS, 1200 + 1000 * concave(96 / 127)),
    "a convex source": (tuned_by(0x0894), QUARTER, 2200 - 1000 * concave(95 / 127)),
    "a switch that is off": (tuned_by(0x0C94), cc(20, 63), 1200),
    "a switch that is on": (tuned_by(0x0C94), cc(20, 64), 2200),
    "a bipolar switch": (tuned_by(0x0E94), QUARTER, 200),
    "two sources": (tuned_by(0x0094, 0x0095), QUARTER + cc(21, 64), 1200 + 1000 * 32 * 64 / 127**2),
    "the key as a source": (tuned_by(0x0003), [], 1200 + 1000 * 81 / 127),
    "key pressure as a source": (tuned_by(0x000A), [(0.01, "a0517f")], 2200),
    "channel pressure as a source": (tuned_by(0x000D) | {"vibrato": -50}, [(0.01, "d07f")], 2200),
}


@pytest.mark.parametrize(("zone", "events", "wanted_cents"), PITCHES.values(), ids=PITCHES)
def test_a_zone_has_the_expected_pitch(sound, zone, events, wanted_cents):
    audio = span(sound(zone, events, note(81, 0, 0.3)), 0.1, 0.3)
    assert cents(peak_hz(audio), TONE_HZ) == pytest.approx(wanted_cents, abs=1)


@pytest.mark.parametrize(("zone", "skipped"), [({"start": 9000}, 9000), ({"start_coarse": 1}, 32_768)])
def test_a_start_offset_skips_exactly_that_many_samples(sound, zone, skipped):
    audio = sound(
        {"mode": 0, **zone}, note(), sample=(np.append(np.zeros(40_000), sine(hz(69)) + 0.25), (0, 0))
    )
    assert np.flatnonzero(audio[:, 0] > 0.1 * audio.max())[0] == 40_000 - skipped


@pytest.mark.parametrize(
    ("pan", "controller", "position"),
    [(-500, 64, 0), (-250, 64, 0.25), (375, 64, 0.875), (-250, 96, 0.5), (250, 127, 1), (500, 0, 0.5)],
)
def test_the_pan_generator_and_controller_add_up_at_constant_power(sound, pan, controller, position):
    powers, centred = (
        (audio**2).sum(axis=0)
        for audio in (sound({"pan": pan}, cc(10, controller), note()), sound({}, note()))
    )
    angle = position * np.pi / 2
    assert powers / centred.sum() == pytest.approx([np.cos(angle) ** 2, np.sin(angle) ** 2], abs=0.01)


@pytest.mark.parametrize(("effect", "controller"), [("reverb", 91), ("chorus", 93)])
def test_an_effect_send_is_linear_and_its_controller_adds_a_fifth(sound, effect, controller):
    def wet_db(send, value):
        events = cc(91, 0) + cc(93, 0) + cc(controller, value) + note(69, 0, 0.5)
        wet, dry = (span(sound({effect: send}, events, dry=dry), 0, 0.5) for dry in (False, True))
        return level_db(wet - dry)

    heard = np.array([wet_db(500, 0), wet_db(0, 127), wet_db(500, 127)]) - wet_db(1000, 0)
    assert heard == pytest.approx(20 * np.log10([0.5, 0.2, 0.7]), abs=0.1)
    assert wet_db(0, 0) < -120


@pytest.mark.parametrize(("classes", "is_ended"), [((1, 1), True), ((1, 2), False), ((0, 0), False)])
def test_a_note_ends_only_the_notes_of_its_own_exclusive_class(studio, play, classes, is_ended):
    zones = [
        {"keys": (key, key), "exclusive": number, "pan": pan, "mode": 1, "sample": 0}
        for key, number, pan in zip((69, 70), classes, (-500, 500), strict=True)
    ]
    left = play(studio.write("font.sf2", soundfont({(0, 0): zones})), note(69, 0, 1), note(70, 0.3))[:, 0]
    drop_db = level_db(span(left, 0.1, 0.3)) - level_db(span(left, 0.6, 0.9))
    assert drop_db > 60 if is_ended else abs(drop_db) < 0.1


@pytest.mark.parametrize(
    ("key", "velocity", "is_heard"),
    [(60, 40, True), (65, 80, True), (59, 60, False), (66, 60, False), (62, 39, False), (62, 81, False)],
)
def test_a_zone_plays_where_the_presets_ranges_meet_its_own(studio, play, key, velocity, is_heard):
    zone = {"keys": (60, 70), "velocities": (20, 80), "sample": 0}
    font = soundfont({(0, 0): [zone]}, outer={"keys": (50, 65), "velocities": (40, 100)})
    assert play(studio.write("font.sf2", font), note(key, 0, 0.1, velocity)).any() == is_heard
