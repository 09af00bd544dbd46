"""The families of instruments whose players shape their notes alike, and how to tell an instrument's."""

import re
from enum import StrEnum


class Family(StrEnum):
    """A group of instruments that are blown, bowed or sung."""

    REED = "reed"
    FLUTE = "flute"
    BRASS = "brass"
    BOWED = "bowed"
    VOICE = "voice"
    SECTION = "section"  # many players or singers on one part


# General MIDI's programs, counted from 0. Synthesizers that imitate these instruments are left out.
_PROGRAMS = {
    Family.REED: (22, *range(64, 72), 111),
    Family.FLUTE: range(72, 80),
    Family.BRASS: range(56, 61),
    Family.BOWED: (*range(40, 44), 110),
    Family.VOICE: (53,),
    Family.SECTION: (44, 48, 49, 52, 61),
}
_UNPHRASED = r"synth|pizz|pluck|organ|piano|guitar|steel|nylon|accordion"
_SYNTHESIZER = r"\b(lead|pad)\b"  # These say nothing beside an instrument's name, as in "lead trumpet".
# The first family with a match wins, so that an English horn is no brass, and violins are a section.
_NAMES = {
    Family.SECTION: r"section|ensemble|strings|violins|violas|cell(i|os)|choir",
    Family.FLUTE: r"flute|piccolo|recorder|whistle|ocarina",
    Family.REED: r"oboe|english.?horn|cor.?anglais|clarinet|bassoon|sax|harmonica",
    Family.BRASS: r"trumpet|cornet|horn|trombone|tuba|euphonium|brass",
    Family.BOWED: r"violin|viola|cello|contrabass|double.?bass|fiddle|erhu|\barco",
    Family.VOICE: r"voice|vocal|singer",
}


def family_of_program(program: int) -> Family | None:
    """Return the family of a General MIDI program, or None if it is not blown, bowed or sung."""
    return next((family for family, programs in _PROGRAMS.items() if program in programs), None)


def is_unphrased(name: str) -> bool:
    """Return whether an instrument's name says that it is not blown, bowed or sung."""
    return family_of_name(name) is None and bool(re.search(f"{_UNPHRASED}|{_SYNTHESIZER}", name.lower()))


def family_of_name(name: str) -> Family | None:
    """Return the family that the words in an instrument's name suggest, or None."""
    if re.search(_UNPHRASED, name.lower()):
        return None
    return next((family for family, words in _NAMES.items() if re.search(words, name.lower())), None)
