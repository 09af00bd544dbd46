"""The GS and XG settings of a part, XG's kits, and the filter NRPNs of the AWE32."""

import numpy as np
import pytest

import sampler
from tests.helpers import cc, key_of, level_db, note, pitch_curve, program, sine, song, span, sysex
from tests.song.test_edits import gs, xg
from tests.soundfonts import GENERATORS, soundfont

GS, XG = gs("40007f00"), xg("00007e00")
HELD = {"mode": 1, "sample": 0}


@pytest.fixture
def make_font(studio):
    return lambda presets: studio.write("font.sf2", soundfont(presets, [(sine(440), (0, 44_100))]))


@pytest.fixture
def font(make_font):
    return make_font({(0, 0): [HELD], (128, 0): [HELD]})


def load(*events):
    return sampler.load_song(song(*events))


@pytest.mark.parametrize("listen", [gs("40120200"), xg("08010400")])
def test_a_part_can_receive_another_channel_until_a_reset(listen):
    before = program(40, channel=2) + listen + cc(7, 50) + note(60) + note(62, channel=2)
    loaded = load(before, sysex("7e7f0901", 2), note(64, 3))
    played = [(n.key, n.channel, loaded.patches[n.patch].program) for n in loaded.notes]
    assert played == [(60, 1, 0), (60, 2, 40), (64, 1, 0)]
    assert loaded.control(2, 7, 1) == 50
    assert loaded.warnings == ("MIDI data: skipped 1 note that no GS or XG part receives",)


def test_a_part_that_stops_receiving_releases_its_notes():
    assert load(note(60, 0, 5), gs("40110210", 1)).notes.end_s.tolist() == [1]


@pytest.mark.parametrize("keys", [gs("40111d3c3e"), xg("08000f3c3e")])
def test_a_part_plays_only_its_range_of_keys(keys):
    assert load(keys, *map(note, range(59, 64))).notes.key.tolist() == [60, 61, 62]


@pytest.mark.parametrize(
    ("sense", "velocities"),
    [(gs("40111b60"), [104, 127]), (gs("40111a20"), [20, 50]), (xg("08000c4020"), [1, 36])],
)
def test_velocity_sense(sense, velocities):
    assert load(sense, note(velocity=40), note(at=2, velocity=100)).notes.velocity.tolist() == velocities


PITCHES = {
    "GS wheel": (gs("4021004c") + gs("40210400") + cc(1, 127), 81),
    "XG wheel": (xg("08001d34") + xg("08002000") + cc(1, 127, 0.15), 57),
    "a wheel that is reset": (gs("4021004c") + cc(1, 127) + cc(121, 0), 69),
}


@pytest.mark.parametrize(("events", "key"), PITCHES.values(), ids=PITCHES)
def test_the_wheel_can_move_the_pitch(font, play, events, key):
    assert key_of(span(play(font, events, note(69, 0.1)), 0.3, 0.9)) == pytest.approx(key, abs=0.01)


@pytest.mark.parametrize("setting", [gs("4021204c"), xg("08004d4c")])
def test_pressure_can_move_the_pitch(font, play, setting):
    cents = span(pitch_curve(play(font, setting, [(0, "d07f")], note(69, 0, 2)), 880), 0.3, 1.8)
    assert cents.mean() == pytest.approx(0, abs=3)


def test_gs_sets_a_drums_pitch(font, play):
    audio = play(font, gs("4101453f"), note(69, 0.1, channel=10))
    assert key_of(span(audio, 0.3, 0.9)) == pytest.approx(72, abs=0.01)


def test_key_pressure_follows_a_key_shift():
    assert load(gs("40111647"), note(60), [(0.5, "a03c50")]).control(1, 256 + 67, 0.6) == 80


@pytest.mark.parametrize(("reset", "times_s"), [(GS, [0.114, 1.373]), (XG, [0.114, 1.373]), ([], [0.4, 0.4])])
def test_portamento_takes_longer_over_a_wider_interval_in_gs_and_xg(reset, times_s):
    notes = load(reset, cc(65, 127), cc(5, 64), note(60), note(62, 1), note(38, 2)).notes
    assert notes.glide_s[1:] == pytest.approx(times_s, abs=0.001)


@pytest.mark.parametrize(
    ("setup", "others", "is_kit"),
    [
        (XG, {}, True),
        (cc(0, 127, channel=10) + program(0, channel=10), {}, True),
        (GS, {}, False),
        (XG, {(128, 0): [HELD]}, False),
        (XG, {(127, n): [HELD] for n in range(1, 128)}, False),
    ],
    ids=["XG", "its bank select alone", "GS", "a font with kits in bank 128", "the MT-32's sounds"],
)
def test_bank_127_holds_the_kits_of_an_xg_font(make_font, play, setup, others, is_kit):
    font = make_font({(0, 0): [HELD], (127, 0): [{"coarse": 12, **HELD}], **others})
    key = key_of(span(play(font, setup, note(69, channel=10)), 0.02, 0.1))
    assert (key == pytest.approx(81, abs=0.05)) == is_kit


def awe32(number, value, at=0.0):
    return cc(99, 127, at) + cc(98, number, at) + cc(6, 64 + (value >> 7), at) + cc(38, value & 127, at)


def test_the_awe32s_cutoff_replaces_a_zones_own_from_when_it_is_set(make_font, play):
    def levels(own_cents, *events):
        audio = play(make_font({(0, 0): [{"cutoff": own_cents, **HELD}]}), *events, note(81, 0, 2))
        return [level_db(span(audio, at, at + 0.5)) for at in (0.3, 1.3)]

    wanted = levels(4500 + 59 * 20)[1]
    for own_cents in (4000, 13500):
        assert levels(own_cents, awe32(21, 20, 1)) == pytest.approx([levels(own_cents)[0], wanted], abs=0.1)


@pytest.mark.parametrize(
    ("number", "value", "generator"),
    [(22, 127, {"q": 220}), (23, -20, {"lfo_cutoff": -1125}), (24, 40, {"env_cutoff": 2250})],
)
def test_the_awe32s_other_filter_nrpns_set_their_generators(
    make_font, play, monkeypatch, number, value, generator
):
    monkeypatch.setitem(GENERATORS, "lfo_cutoff", 10)
    zone = {"cutoff": 6900, **HELD}
    plain, edited = (
        play(make_font({(0, 0): [zone]}), events, note(72)) for events in ([], awe32(number, value))
    )
    wanted = play(make_font({(0, 0): [{**generator, **zone}]}), note(72))
    assert np.std(span(edited, 0.3, 0.9)) == pytest.approx(np.std(span(wanted, 0.3, 0.9)), rel=0.005)
    assert np.std(span(plain, 0.3, 0.9)) != pytest.approx(np.std(span(wanted, 0.3, 0.9)), rel=0.02)
