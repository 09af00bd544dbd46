"""The reading and editing of a song that depend on its bank: key switches, labels and library controllers."""

from dataclasses import replace

import numpy as np
import pytest

import sampler
from sampler.midi import Control
from tests.helpers import cc, hz, key_of, level_db, note, program, sine, song, span, sysex


@pytest.fixture
def library(studio):
    """Return a function that writes an SFZ file, in which b.wav is a fifth above a.wav."""
    studio.record("a.wav", sine(hz(69), 3))
    studio.record("b.wav", sine(hz(76), 3))
    return lambda text: studio.write("a.sfz", f"<global> pitch_keycenter=69 lokey=36 {text}")


@pytest.fixture
def switched(library):
    return library("<region> sample=a.wav sw_last=24 <region> sample=b.wav sw_last=25")


@pytest.mark.parametrize(
    "regions", ["sw_last=24 <region> sample=b.wav sw_last=25", "sw_up=25 <region> sample=b.wav sw_down=25"]
)
def test_transposing_equals_writing_the_notes_higher(library, play, regions):
    bank = library(f"sw_lokey=24 sw_hikey=25 tune_oncc130=100 <region> sample=a.wav {regions}")

    def phrase(key):
        retuning = sysex(f"7f7f08020001{key:02x}{key + 2:02x}0000", 0.6)
        return note(25, 0, 2) + note(key, 0.1) + [(0.3, f"a0{key:02x}7f")] + retuning

    audio = play(bank, phrase(69), transpose=2)
    assert np.array_equal(audio, play(bank, phrase(71)))
    assert key_of(span(audio, 0.7, 1)) == pytest.approx(76 + 2 + 1 + 2, abs=0.01)


def test_a_note_that_lands_on_a_key_switch_does_not_switch(switched, play):
    said = []
    audio = play(switched, note(37, 0, 0.1), note(81, 0.5), transpose=-12, warn=said.append)
    assert key_of(span(audio, 0.6, 1)) == pytest.approx(69, abs=0.01)
    assert said == ["MIDI data: 1 note not played: transposed onto a key switch"]


def test_a_part_that_is_assigned_to_a_kit_is_not_transposed(studio):
    kit = studio.bank(sine(), "drums: true", "key: 38")
    assert sampler.render_parts(song(note(38)), kit, assign={1: "it"}, transpose=2).notes.key.tolist() == [38]


@pytest.mark.parametrize(("switches", "key"), [((24, 25), 76), ((25, 24), 69)])
def test_a_later_start_keeps_each_channels_last_key_switch(switched, play, switches, key):
    first, last = switches
    before = note(first, 0, 0.1) + note(last, 0.5, 0.1) + note(first, 0.7, 0.1, channel=2)
    audio = play(switched, before, note(69, 2), start_s=2, warn=pytest.fail)
    assert key_of(span(audio, 0.1, 0.6)) == pytest.approx(key, abs=0.01)


@pytest.mark.parametrize(("switch", "key"), [(24, 69), (25, 76)])
def test_a_later_start_keeps_a_key_switch_that_follows_other_notes(switched, play, switch, key):
    before = note(49 - switch, 0, 0.1) + note(60, 0.2, 0.1) + note(switch, 0.5, 0.1)
    audio = play(switched, before, note(69, 2), start_s=2, warn=pytest.fail)
    assert key_of(span(audio, 0.1, 0.6)) == pytest.approx(key, abs=0.01)


def labels(bank, *events, **options):
    return sampler.render_parts(song(*events), bank, 8000, **options).notes[["program", "drums"]].tolist()


def test_labels_give_the_assigned_program():
    events = program(5), note(), note(38, channel=10), note(at=0.1, channel=2)
    assert labels(None, *events, assign={1: "violin", 10: "cello"}) == [(40, False), (42, False), (0, False)]


@pytest.mark.parametrize(
    ("settings", "name", "label"),
    [
        ("program: [40, 41]", "it", (40, False)),
        ("program: [40, 41]", "viola", (41, False)),
        ("drums: true", "it", (0, True)),
        ("", "it", (5, False)),
    ],
)
def test_labels_give_the_program_of_a_banks_own_instrument(studio, settings, name, label):
    bank = studio.bank(sine(), settings, "key: 69" if "drums" in settings else "root: 69")
    assert labels(bank, program(5), note(), assign={1: name}) == [label]


def with_controller(path, number):
    """Return a bank whose instrument has controller `number` as one of its own."""
    default, layer = sampler.load_bank(path).layers
    own = layer.instruments[0].with_changes(library_controllers={Control.EXTENDED_CC + number: ""})
    return sampler.Bank((default, replace(layer, instruments=(own,), catch_all={False: own})))


@pytest.mark.parametrize("number", [120, 121, 123, 124, 125, 126, 127])
def test_a_librarys_controller_over_119_ends_no_note_and_resets_nothing(library, play, number):
    path, before = library("<region> sample=a.wav"), cc(11, 64) + note(69, 0, 2)
    plain, own, mode = (
        play(path, before),
        play(with_controller(path, number), before, cc(number, 127, 0.5)),
        play(with_controller(path, 122), before, cc(number, 127, 0.5)),
    )
    assert np.array_equal(own, plain)
    assert abs(level_db(span(mode, 1, 1.5)) - level_db(span(plain, 1, 1.5))) > 10


def test_it_stays_a_mode_message_on_other_instruments_channels(library):
    bank, events = with_controller(library("<region> sample=a.wav"), 123), note() + note(channel=2)
    # A song that only ever sends the value 0 means All Notes Off on the library's channel too.
    for value, ends_s in ((64, [1, 0.5]), (0, [0.5, 0.5])):
        data = song(events, cc(123, value, 0.5), cc(123, value, 0.5, 2))
        assert sampler.render_parts(data, bank, assign={2: "pipes"}).notes.end_s.tolist() == ends_s


def test_controllers_over_119_are_recorded():
    assert sampler.load_song(song(cc(125, 99))).control(1, Control.EXTENDED_CC + 125, 0) == 99
