"""How channel messages, resets and edits decide the notes and controls of a song."""

import pytest

import sampler
from sampler.midi import Control
from sampler.song.edit import edit, select
from tests.helpers import cc, note, program, rpn, smf, song, sysex

GM, GM2, GS, XG = map(sysex, ("7e7f0901", "7e7f0903", "4110421240007f0041", "43104c00007e00"))


def load(*events, end=None):
    return sampler.load_song(song(*events, end=end))


def test_the_off_of_a_key_struck_twice_ends_the_older_note():
    assert load(note(60, 0, 1), note(60, 0.5, 1)).notes.end_s.tolist() == [1, 1.5]


def test_notes_and_pedals_still_down_are_released_at_the_end():
    assert load(cc(64, 127), note(60, 0, 1), note(62)[:1], end=3).notes.end_s.tolist() == [3, 3]


def test_the_sustain_pedal_holds_notes_until_it_lifts_or_the_key_is_struck_again():
    loaded = load(cc(64, 127), note(60, 0, 0.5), note(62, 0, 0.5), note(62, 1, 0.5), cc(64, 0, 2))
    assert loaded.notes.end_s.tolist() == [2, 1, 2]


def test_sostenuto_holds_only_the_keys_that_were_down():
    assert load(note(60, 0, 1), cc(66, 127, 0.5), note(64, 1, 1), cc(66, 0, 3)).notes.end_s.tolist() == [3, 2]


def test_all_notes_off_obeys_the_pedal_and_all_sound_off_does_not():
    held = cc(64, 127) + note(60, 0, 5) + cc(64, 0, 3)
    assert load(held, cc(123, 0, 1)).notes[["key_up_s", "end_s"]].tolist() == [(1, 3)]
    assert load(held, cc(120, 0, 1)).notes.cut_s.tolist() == [1]


def test_reset_controllers_lifts_the_pedal_and_leaves_the_volume():
    loaded = load(cc(7, 50), cc(11, 50), cc(64, 127), note(60, 0, 1), cc(121, 0, 2), end=4)
    assert loaded.notes.end_s.tolist() == [2]
    assert (loaded.control(1, Control.VOLUME, 3), loaded.control(1, Control.EXPRESSION, 3)) == (50, 127)


def test_mono_mode_plays_one_note_and_returns_to_the_held_key():
    notes = load(cc(126, 1), note(60, 0, 3), note(64, 1, 1)).notes
    assert notes[["key", "start_s"]].tolist() == [(60, 0), (64, 1), (60, 2)]
    assert notes.cut_s[:2].tolist() == [1, 2]
    assert notes.end_s[2] == 3


def test_nrpn_data_never_reaches_an_rpn():
    loaded = load(rpn(0, 7, 50), cc(99, 1), cc(98, 8), cc(6, 64), cc(38, 1), cc(96, 0))
    assert loaded.control(1, Control.BEND_RANGE, 0) == 7.5


@pytest.mark.parametrize(
    ("reset", "channel", "high", "low", "wanted"),
    [
        ([], 1, 8, 0, (5, 8, False)),
        ([], 10, 0, 0, (5, 0, True)),
        ([], 1, 127, 0, (5, 127, False)),
        (GM, 1, 8, 0, (5, 0, False)),
        (GM2, 1, 121, 2, (5, 2, False)),
        (GM2, 1, 120, 0, (5, 0, True)),
        (GM2, 10, 121, 0, (5, 0, False)),
        (GS, 1, 8, 3, (5, 8, False)),
        (GS, 1, 120, 0, (5, 120, False)),
        (GS + sysex("411042124011150218"), 1, 0, 0, (5, 0, True)),
        (GS + sysex("41104212401015001b"), 10, 0, 0, (5, 0, False)),
        (XG, 1, 0, 40, (5, 40, False)),
        (XG, 1, 64, 0, (5, 64, False)),
        (XG, 1, 121, 0, (5, 0, False)),
        (XG, 1, 120, 0, (5, 0, True)),
        (XG, 1, 126, 0, (5, 126, True)),
        (XG, 1, 127, 0, (5, 0, True)),
        (XG, 10, 0, 0, (5, 0, True)),
        (XG + sysex("43104c08090700"), 10, 0, 0, (5, 0, False)),
    ],
)
def test_each_standard_has_its_own_bank_select(reset, channel, high, low, wanted):
    select_bank = cc(0, high, channel=channel) + cc(32, low, channel=channel) + program(5, channel=channel)
    assert load(reset, select_bank, note(channel=channel)).patches == (wanted,)


def test_a_reset_restores_programs_and_controllers():
    loaded = load(program(40), cc(7, 20), sysex("7e7f0901", 1), note(at=2))
    assert (loaded.patches[0].program, loaded.control(1, Control.VOLUME, 2)) == (0, 100)


def test_sysex_may_come_in_packets():
    loaded = sampler.load_song(smf("00 f003 7f7f04  00 f704 040042f7  00 ff2f00"))
    assert loaded.control(1, Control.TUNING, 0) == 200


BAND = smf(
    "00 ff0304 4c656164  00 c02a  00 903c40 64 803c00  00 ff2f00", "00 913e40 00 992440 64 813e00  00 ff2f00"
)


@pytest.mark.parametrize(
    ("selector", "keys"),
    [
        ("channel:2", [62]),
        (2, [62]),
        ("ch1-2", [60, 62]),
        ("track:2", [62, 36]),
        ("track:lead", [60]),
        ("program:Cello", [60]),
        ("program:0", [62]),
        ("drums", [36]),
    ],
)
def test_selectors(selector, keys):
    loaded = sampler.load_song(BAND)
    assert loaded.notes.key[select(loaded, selector)].tolist() == keys


@pytest.mark.parametrize("selector", ["chanel:2", "channel:0", "track:Leed", "program:celo", "what"])
def test_a_wrong_selector_is_refused(selector):
    with pytest.raises(sampler.SamplerError):
        select(sampler.load_song(BAND), selector)


def test_mute_solo_transpose_and_tempo():
    loaded = sampler.load_song(BAND)
    assert edit(loaded, solo=["track:2"], mute=["drums"]).notes.key.tolist() == [62]
    assert edit(loaded, transpose=3).notes.key.tolist() == [63, 65, 36]
    assert edit(loaded, tempo=2).length_s == 0.05
    assert "1 note not played" in edit(loaded, transpose=66).warnings[0]


def test_a_later_start_keeps_the_controllers_and_the_held_notes():
    cut = edit(
        load(cc(7, 30), note(60, 0, 1), note(62, 1, 4), note(64, 3, 1), note(65, 6, 1)), start_s=2, end_s=4.5
    )
    assert cut.notes[["key", "start_s", "end_s"]].tolist() == [(62, 0, 2.5), (64, 1, 2)]
    assert (cut.control(1, Control.VOLUME, 0), cut.length_s) == (30, 2.5)
