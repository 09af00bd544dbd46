"""Reading pitches, dynamics, articulations, drums and programs from file names."""

import pytest

from sampler.authoring.new.drums import drum_piece
from sampler.bank.names import named_program, read_hints, split_words


def hints_of(path, forte=False):
    parts = path.split("/")
    return read_hints(parts[:-1], [split_words(part) for part in parts], forte)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("Flute.vib.ff.B6.stereo", 95),
        ("D#4vH", 63),
        ("pianoGs2", 44),
        ("a2_f_rr1", 45),
        ("Bb-1", 10),
        ("C-4", 60),
        ("F sharp 3", 54),
        ("E♭5", 75),
        ("key_060", 60),
        ("127_440.00000", 69),
        ("220Hz", 57),
        ("C4/soft", 60),
        ("Tom2", None),
        ("bass3", None),
        ("memo 2026-03-01 10.15.22", None),
    ],
)
def test_a_pitch_is_read_from_a_name(name, key):
    assert hints_of(name).key == key


@pytest.mark.parametrize(
    "rising",
    [
        ("a_ppp", "a_pianissimo", "a_P", "a mezzo piano", "aMezzoForte", "a_f", "a_fortissimo", "a_FFF"),
        ("C4vL", "C4vM", "C4vH"),
        ("LAYER1_041", "LAYER2_041", "LAYER10_041"),
        ("Cello/pp/F3", "Cello/mf/F3", "Cello/f/F3"),
        ("snareghost", "snare soft", "snarehard"),
        ("Piano_piano_C4", "Piano_forte_C4"),
    ],
)
def test_dynamics_rank_from_soft_to_loud_and_do_not_split_the_instrument(rising):
    all_hints = [hints_of(name, forte=True) for name in rising]
    ranks = [one.dynamic for one in all_hints]
    assert ranks == sorted(set(ranks))
    assert len({(one.subfolder, one.title) for one in all_hints}) == 1


@pytest.mark.parametrize(
    ("name", "articulation"),
    [
        ("Vln_sus_A3", "plain"),
        ("Vln_trem_A3", "tremolo"),
        ("Cello/Pizz/A3", "pizzicato"),
        ("Flute.nonvib.ff.A4", "non-vibrato"),
        ("Flute_Non_Vib_A4", "non-vibrato"),
        ("Horn_mute_stac_A2", "staccato muted"),
    ],
)
def test_an_articulation_is_read_from_a_name(name, articulation):
    assert hints_of(name).articulation == articulation


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("BD_01", 36),
        ("snare-rr2", 38),
        ("Snare Rimshot", 38),
        ("snare rim", 37),
        ("hh closed", 42),
        ("Pedal HiHat", 44),
        ("foothat", 44),
        ("Hats/open 2", 46),
        ("Cymbals/ride", 51),
        ("RideBell", 53),
        ("FloorTom", 45),
        ("000_brushhitom", 45),
        ("bottom", None),
        ("what", None),
        ("bass C2", None),
    ],
)
def test_a_drum_name_gives_its_general_midi_key(name, key):
    assert getattr(drum_piece("/".join(map(split_words, name.split("/")))), "key", None) == key


@pytest.mark.parametrize(
    ("name", "program"), [("Violins", 40), ("my_tenor-sax 2", 66), ("DoubleBass", 43), ("zither", None)]
)
def test_an_instrument_name_gives_its_general_midi_program(name, program):
    assert named_program(name) == program
