"""MIDI Polyphonic Expression: its zones, and the bend, pressure and timbre of each note."""

import pickle

import numpy as np
import pytest

import sampler
from sampler.midi import Control
from tests.helpers import (
    bend,
    cc,
    key_of,
    level_db,
    note,
    pitch_curve,
    program,
    sine,
    song,
    span,
    sysex,
    tone_db,
)
from tests.soundfonts import soundfont


def rpn(number, value, channel, at=0.0):
    return cc(101, 0, at, channel) + cc(100, number, at, channel) + cc(6, value, at, channel)


def pressure(value, channel, at=0.0):
    return [(at, f"d{channel - 1:x}{value:02x}")]


ZONE = rpn(6, 15, 1)


@pytest.fixture
def font(studio):
    """Return a SoundFont whose programs 0 and 1 are sines an octave apart, and whose drums are two up."""
    zone = {"mode": 1, "sample": 0}
    presets = {(0, 0): [zone], (0, 1): [{"coarse": 12, **zone}], (128, 0): [{"coarse": 24, **zone}]}
    return studio.write("font.sf2", soundfont(presets, [(sine(440), (0, 44_100))]))


PITCHES = {
    "a member bends by 48 semitones": (ZONE + bend(0.25, channel=2), 2, 81),
    "also in mid-note": (ZONE + bend(-0.25, 0.15, 2), 2, 57),
    "the manager bends by 2": (ZONE + bend(-1), 2, 67),
    "the two bends add up": (ZONE + bend(-1) + bend(0.25, channel=2), 2, 79),
    "one member sets the range of all": (ZONE + rpn(0, 24, 5) + bend(0.25, channel=2), 2, 75),
    "the manager has its own range": (ZONE + rpn(0, 12, 1) + bend(-1) + bend(0.5, channel=2), 2, 81),
    "the manager's tuning": (ZONE + rpn(2, 67, 1), 2, 72),
    "channel 10 is no drum channel": (ZONE, 10, 69),
    "nor after a reset": (ZONE + sysex("7e7f0901") + bend(0.25, channel=10), 10, 81),
    "unless it is outside the zone": (rpn(6, 5, 1), 10, 93),
    "or the zone is switched off": (ZONE + rpn(6, 0, 1), 10, 93),
    "the manager's program": (ZONE + program(1), 10, 81),
    "a program from before the zone": (program(1) + ZONE, 3, 81),
    "an upper zone": (rpn(6, 3, 16) + bend(0.25, channel=13) + bend(-1, channel=16), 13, 79),
    "it takes its channels from the lower": (ZONE + rpn(6, 3, 16) + bend(-1), 13, 69),
    "which keeps the rest": (ZONE + rpn(6, 3, 16) + bend(-1), 12, 67),
    "no other channel makes a zone": (rpn(6, 14, 2) + bend(-1, channel=3), 3, 67),
    "the manager resets the members": (ZONE + bend(0.25, channel=2) + cc(121, 0), 2, 69),
}


@pytest.mark.parametrize(("events", "channel", "key"), PITCHES.values(), ids=PITCHES)
def test_a_note_in_a_zone_has_the_expected_pitch(font, play, events, channel, key):
    audio = play(font, events, note(69, 0.1, channel=channel))
    assert key_of(span(audio, 0.3, 0.6)) == pytest.approx(key, abs=0.01)


def test_the_option_makes_a_zone_of_a_file_and_of_a_loaded_song(font):
    data = song(bend(0.25, channel=10), note(69, channel=10))
    for source in (data, pickle.loads(pickle.dumps(sampler.load_song(data)))):
        assert key_of(span(sampler.render(source, font, mpe=True), 0.3, 0.6)) == pytest.approx(81, abs=0.01)


def test_an_edited_song_keeps_its_notes_and_warns(font):
    loaded, said = sampler.load_song(song(note(69), note(81, 2))), []
    audio = sampler.render(loaded.with_notes(loaded.notes[1:]), font, mpe=True, warn=said.append)
    assert level_db(span(audio, 0, 1.9)) < -120
    assert "cannot be read again for MPE" in said[0]


def test_a_library_with_its_own_bend_range_follows_a_member(studio, play):
    studio.record("a.wav", sine(440, 3))
    library = studio.write("a.sfz", "<region> sample=a.wav pitch_keycenter=69 bend_up=100")
    audio = play(library, ZONE, bend(0.25, channel=2), note(69, channel=2))
    assert key_of(span(audio, 0.3, 0.6)) == pytest.approx(81, abs=0.01)


def test_the_managers_pedal_holds_a_note_that_the_next_does_not_bend(font, play):
    second = bend(0.25, 0.5, 2) + note(72, 0.5, channel=2)
    audio = play(font, ZONE, cc(64, 127), note(69, 0, 0.2, channel=2), second, cc(64, 0, 2), end=3)
    assert tone_db(span(audio, 1.6, 1.9), 69) == pytest.approx(tone_db(span(audio, 1.6, 1.9), 84), abs=0.5)
    assert level_db(span(audio, 2.5, 3)) < -100 < level_db(span(audio, 1.6, 1.9)) - 60


def test_pressure_swells_its_own_note_without_vibrato(font, play):
    audio = play(font, ZONE, note(69, 0, 2, channel=2), note(90, 0, 2, channel=3), pressure(127, 2, 1))
    rises = [tone_db(span(audio, 1.2, 1.8), key) - tone_db(span(audio, 0.2, 0.8), key) for key in (69, 90)]
    assert rises == pytest.approx([9, 0], abs=0.1)
    assert np.abs(span(pitch_curve(audio, 440), 1.2, 1.8)).max() < 1


def test_a_librarys_own_use_of_pressure_stands(studio, play):
    studio.record("a.wav", sine(440, 3))
    library = studio.write("a.sfz", "<region> sample=a.wav pitch_keycenter=69 tune_oncc129=1200")
    audio = play(library, ZONE, note(69, 0, 1.5, channel=2), pressure(127, 2, 0.7))
    assert key_of(span(audio, 0.9, 1.3)) == pytest.approx(81, abs=0.01)
    assert level_db(span(audio, 0.9, 1.3)) == pytest.approx(level_db(span(audio, 0.2, 0.6)), abs=0.2)


def test_the_managers_controllers_reach_the_members_and_its_expression_adds_to_theirs():
    own = cc(74, 100, channel=2) + pressure(30, 2)
    loaded = sampler.load_song(song(ZONE, own, cc(74, 54), pressure(20, 1), cc(7, 33), note(channel=2)))
    controls = (Control.BRIGHTNESS, Control.PRESSURE, Control.VOLUME)
    values = [[loaded.control(channel, control, 0) for control in controls] for channel in (2, 3)]
    assert values == [[90, 50, 33], [54, 20, 33]]


def test_a_real_song_has_no_drums(corpus, font):
    notes = sampler.render_parts(corpus / "mpe/cricket.mid", font, 8000, mpe=True, end_s=5).notes
    assert 10 in notes.channel
    assert not notes.drums.any()


def test_a_key_switch_on_any_channel_of_the_zone_chooses_the_sound(studio, play):
    regions = "<group> sample=*sine key=69 <region> sw_last=24 <region> sw_last=25 transpose=12"
    audio = play(studio.write("a.sfz", regions), ZONE, note(25, 0, 0.1), note(69, 0.2, 1, channel=3))
    assert round(key_of(span(audio, 0.3, 1))) == 81


def test_a_pedal_noise_sounds_once_for_the_whole_zone(studio, play):
    regions = "<region> sample=*silence <region> sample=*sine key=-1 on_locc64=64 on_hicc64=127"
    bank, pedal = studio.write("a.sfz", regions), cc(64, 127, 0.2)
    chord = [event for n in range(4) for event in note(60 + n, channel=2 + n)]
    one, many = (level_db(span(play(bank, ZONE, notes, pedal), 0.3, 0.9)) for notes in (chord[:2], chord))
    assert (one > -60, many) == (True, pytest.approx(one, abs=0.1))


def test_a_member_keeps_its_program_if_the_manager_has_none():
    loaded = sampler.load_song(song(program(40, channel=2), ZONE, note(channel=2)))
    assert loaded.patches[loaded.notes.patch[0]].program == 40
