"""The audible effects of GS, XG and MIDI Tuning Standard messages."""

import numpy as np
import pytest

from tests.helpers import (
    bend,
    cc,
    key_of,
    level_db,
    note,
    nrpn,
    peak_hz,
    pitch_curve,
    program,
    rpn,
    sine,
    span,
    sysex,
)
from tests.soundfonts import soundfont


def gs(body, at=0.0):
    return sysex(f"41104212{body}{-sum(bytes.fromhex(body)) % 128:02x}", at)


def xg(body, at=0.0):
    return sysex(f"43104c{body}", at)


@pytest.fixture
def font(studio):
    """Return a SoundFont with a sine that decays by 12 dB in half a second, as a preset and in two kits."""
    zone = {"decay": 2400, "sustain": 120, "release": -1200, "mode": 1, "sample": 0}
    presets = {(0, 0): [zone], (128, 0): [{"pan": -200, **zone}], (128, 8): [zone]}
    return studio.write("font.sf2", soundfont(presets, [(sine(440), (0, 44_100))]))


DUMP = "00" * 16 + "7f7f7f" * 69 + "3c4000" + "7f7f7f" * 58 + "00"
PITCHES = {
    "GS key shift": (gs("40111647"), 76),
    "XG note shift": (xg("08000839"), 62),
    "GS bend range": (gs("4021104c") + bend(-1), 57),
    "XG bend range": (xg("08002345") + bend(-1), 64),
    "XG scale tuning": (xg("08004a54"), 69.2),
    "a single note's tuning": (sysex("7f7f08020001453c4000"), 60.5),
    "a single note's tuning in a bank": (sysex("7e7f0807020301454a0000") + rpn(4, 2) + rpn(3, 3), 74),
    "a tuning program that is not selected": (sysex("7f7f08020501453c4000"), 69),
    "a bulk dump": ([(0, "f083177e7f080100" + DUMP + "f7")], 60.5),
    "a scale dump": (sysex("7e7f08050000" + "00" * 16 + "40" * 9 + "22404000"), 68.7),
    "a retuning in mid-note": (sysex("7f7f0802000145460000", 0.15), 70),
    "a SoundFont NRPN": (cc(99, 120) + cc(98, 51) + cc(38, 12) + cc(6, 64), 81),
    "portamento with no time": (cc(65, 127) + cc(5, 0) + note(40, 0, 0.001, 1), 69),
}


@pytest.mark.parametrize(("events", "key"), PITCHES.values(), ids=PITCHES)
def test_a_tuning_message_gives_the_expected_pitch(font, play, events, key):
    assert key_of(span(play(font, events, note(69, 0.1)), 0.2, 0.4)) == pytest.approx(key, abs=0.01)


def forms(controller, number, gs_address, xg_address, value):
    """Return four ways to set one sound controller: by CC, by NRPN, by GS SysEx and by XG SysEx."""
    return [
        cc(controller, value),
        nrpn(1, number, value),
        gs(f"4011{gs_address:02x}{value:02x}"),
        xg(f"0800{xg_address:02x}{value:02x}"),
    ]


@pytest.mark.parametrize(
    ("edit", "key", "during", "change_db"),
    [
        ((74, 0x20, 0x32, 0x18, 0), 99, (0.6, 0.9), -24.2),  # two octaves over 622 Hz
        ((73, 0x63, 0x34, 0x1A, 127), 69, (0.95, 1.0), 5.8),  # half way up, and not yet decayed
        ((75, 0x64, 0x35, 0x1B, 0), 69, (0.24, 0.26), -6),
        ((72, 0x66, 0x36, 0x1C, 127), 69, (1.099, 1.101), 16.8),
    ],
)
def test_each_form_of_a_sound_controller_does_the_same(font, play, edit, key, during, change_db):
    plain, *edited = (play(font, events, note(key)) for events in ([], *forms(*edit)))
    assert level_db(span(edited[0], *during)) - level_db(span(plain, *during)) == pytest.approx(
        change_db, abs=0.5
    )
    assert all(np.array_equal(edited[0], other) for other in edited)


def test_resonance_lifts_the_cutoff_and_leaves_the_rest(font, play):
    def lift_db(key):
        levels = [
            level_db(span(play(font, cc(74, 0), cc(71, value), note(key)), 0.6, 0.9)) for value in (64, 127)
        ]
        return levels[1] - levels[0]

    assert (lift_db(75), lift_db(40)) == pytest.approx((12, 0), abs=0.3)


def test_vibrato_depth_rate_and_delay(font, play):
    curve = pitch_curve(play(font, cc(77, 127), cc(76, 0), cc(78, 118), note(69, 0, 3)), 440)
    assert np.abs(span(curve, 0.1, 0.7)).max() < 1
    assert np.abs(span(curve, 1, 2.9)).max() == pytest.approx(60, abs=3)
    assert peak_hz(span(curve, 1, 2.9), 1, 20) == pytest.approx(8.176 / 2, rel=0.02)


def test_balance_turns_the_other_side_down(font, play):
    centred, turned = (span(play(font, cc(8, value), note()), 0.6, 0.9).T for value in (64, 32))
    assert [level_db(a) - level_db(b) for a, b in zip(turned, centred, strict=True)] == pytest.approx(
        [0, -12], abs=0.1
    )


@pytest.mark.parametrize("edit", [nrpn(0x1A, 69, 60, channel=10), gs("4102453c"), xg("3045023c")])
def test_a_drum_level_edit_affects_one_key_until_the_kit_changes(font, play, edit):
    def level(key, *events):
        return level_db(span(play(font, *events, note(key, 0.1, channel=10)), 0.7, 1))

    assert level(69, edit) - level(69) == pytest.approx(-12.04, abs=0.05)
    assert level(70, edit) == level(70)
    assert level(69, edit, program(8, channel=10)) == pytest.approx(level(69), abs=0.01)


def test_a_drums_pitch_pan_and_sends(font, play):
    hit = note(69, 0.1, channel=10)
    audio = span(play(font, nrpn(0x18, 69, 67, channel=10), nrpn(0x1C, 69, 127, channel=10), hit), 0.2, 0.9)
    assert key_of(audio) == pytest.approx(72, abs=0.01)
    assert level_db(audio[:, 0]) < level_db(audio[:, 1]) - 100
    unsent = play(font, cc(91, 127, channel=10), nrpn(0x1D, 69, 0, channel=10), hit, dry=False)
    assert np.array_equal(unsent, play(font, hit))


def test_a_reset_silences_and_a_faded_note_stays_faded(font, play):
    faded = play(font, cc(72, 127), note(), cc(7, 0, 0.5), sysex("7e7f0901", 1.05), end=2)
    assert not span(faded, 0.6, 2).any()
    assert not span(play(font, cc(72, 127), note(), sysex("7e7f0901", 1.05), end=2), 1.15, 2).any()
