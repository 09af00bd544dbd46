"""Which family of players, if any, a General MIDI program or an instrument's name belongs to."""

import pytest

from sampler.bank.families import family_of_name, family_of_program

# The programs count from 0, and are those that docs/playing.md lists.
FAMILIES = {
    "reed": (
        [22, *range(64, 72), 111],
        "oboe, English Horn, cor anglais, clarinet, bassoon, Alto Sax, harmonica",
    ),
    "flute": (range(72, 80), "Pan Flute, piccolo, recorder, tin whistle, ocarina"),
    "brass": (range(56, 61), "lead trumpet, cornet, French Horn, trombone, tuba, euphonium"),
    "bowed": ([40, 41, 42, 43, 110], "violin, viola, Solo Cello, contrabass, double bass, fiddle, erhu"),
    "voice": ([53], "voice, vocal, singer"),
    "section": ([44, 48, 49, 52, 61], "violins, violas, celli, Brass Section, strings, choir, ensemble"),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_has_its_programs_and_its_names(family):
    programs, names = FAMILIES[family]
    assert [number for number in range(128) if family_of_program(number) == family] == list(programs)
    assert {family_of_name(name) for name in names.split(", ")} == {family}


@pytest.mark.parametrize("name", ["Synth Brass", "violin pizz", "flute organ", "steel strings", "marimba"])
def test_what_is_not_blown_bowed_or_sung_has_no_family(name):
    assert family_of_name(name) is None
