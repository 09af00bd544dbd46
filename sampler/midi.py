"""The vocabulary that songs and banks share: note names, controls and General MIDI's names."""

import math
import re
from enum import IntEnum
from typing import NamedTuple

from sampler.errors import SamplerError, check_range, unknown_message


class Control(IntEnum):
    """What can change a voice. 0 to 127 are MIDI's controllers, and run from 0 to 127 as most here do."""

    MODULATION = 1
    VOLUME = 7
    BALANCE = 8
    PAN = 10
    EXPRESSION = 11
    SUSTAIN = 64
    SOSTENUTO = 66
    SOFT = 67
    LEGATO = 68
    RESONANCE = 71
    RELEASE = 72
    ATTACK = 73
    BRIGHTNESS = 74
    DECAY = 75
    VIBRATO_RATE = 76
    VIBRATO_DEPTH = 77
    VIBRATO_DELAY = 78
    REVERB = 91
    CHORUS = 93
    MONO = 126  # on for as long as the mode is
    BEND = 128  # from 0 to 128 in fractions; 64 is the centre
    PRESSURE = 129
    BEND_RANGE = 130  # semitones
    MODULATION_DEPTH = 131  # semitones
    TUNING = 132  # cents
    MASTER_GAIN = 133  # dB
    # These belong to a note, and stay as they were when it began.
    KEY = 134
    VELOCITY = 135
    RANDOM = 136
    STEP = 137  # semitones from the note before
    LEAP = 138  # the same, without its sign
    ALTERNATE = 139  # 0 and 127 in turn
    GATE = 140  # on if another key is down
    ZONE_RANDOM = 141  # drawn afresh for each zone and use
    # These only choose zones.
    PREVIOUS_KEY = 142
    PROGRAM = 143
    CHANNEL = 144
    # Each of these is the first of many.
    GENERATOR = 160  # what a SoundFont NRPN adds to each generator
    KEY_PRESSURE = 256  # for each key
    KEY_TUNING = 384  # for each key: the cents by which it has been retuned while sounding
    KEY_DOWN = 512  # for each key; it only chooses zones
    EXTENDED_CC = 640  # an SFZ file's controllers, by their own numbers, where those are past MIDI's


CC_COUNT = 512


def control_for_cc(number: int) -> int:
    """The control that a bank's or a user's controller number means."""
    return number if number < 128 else Control.EXTENDED_CC + number


def control_number(name: int | str) -> int | None:
    """The control that 74 or "cc74" means; None for a label."""
    if not (match := re.fullmatch(r"(?i)\s*(?:cc ?)?(-?[0-9]+)\s*", str(name))):
        return None
    check_range("a controller's number", float(match[1]), 0, CC_COUNT - 1)
    return control_for_cc(int(match[1]))


CONTROL_DEFAULTS: dict[int, float] = {
    Control.VOLUME: 100,
    Control.PAN: 64,
    Control.EXPRESSION: 127,
    Control.REVERB: 40,
    Control.BEND: 64,
    Control.BEND_RANGE: 2,
    Control.MODULATION_DEPTH: 0.5,
    **dict.fromkeys((8, *range(70, 80)), 64),  # balance and the sound controllers rest in the middle
}
"""A control's value until the song sets it; 0 if not listed."""


class Patch(NamedTuple):
    """The sound that a channel asks for."""

    program: int = 0
    variation: int = 0  # the bank number, as a SoundFont counts them
    drums: bool = False

    def __str__(self) -> str:
        name = f"drum kit {self.program}" if self.drums else PROGRAMS[self.program]
        return f"{name}, variation {self.variation}" if self.variation else name


_NOTES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")
_ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "b": -1, "♭": -1}


def note_name(key: int) -> str:
    return f"{_NOTES[key % 12]}{key // 12 - 1}"


def parse_note(text: str) -> int | None:
    """The key that a name such as c#4, Db4 or C♯4 spells, with C4 as 60; None if it is no name."""
    match = re.fullmatch(r"([a-g])([#♯b♭]?)(-?[0-9])", text.strip().lower())
    if not match:
        return None
    return _NOTES.index(match[1].upper()) + _ACCIDENTALS[match[2]] + 12 * (int(match[3]) + 1)


def key_to_hz(key: float) -> float:
    """Return the frequency of a MIDI key in equal temperament, with A4 (key 69) at 440 Hz."""
    return float(440 * 2 ** ((key - 69) / 12))


def hz_to_key(hz: float) -> float:
    """Return the fractional MIDI key of a frequency. It is the inverse of `key_to_hz`."""
    return 69 + 12 * math.log2(hz / 440)


def parse_program(text: str) -> int:
    """The program, counted from 0, that a number or a General MIDI name stands for."""
    if re.fullmatch(r"[0-9]{1,9}", text.strip()):
        if int(text) > 127:
            raise SamplerError(f"program {text} is past 127; programs count from 0")
        return int(text)
    if (program := _PROGRAM_NUMBERS.get(_squeeze(text))) is None:
        raise SamplerError(unknown_message("program", text, PROGRAMS))
    return program


def _squeeze(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


_FAMILIES = """\
Acoustic Grand Piano, Bright Acoustic Piano, Electric Grand Piano, Honky-tonk Piano
Electric Piano 1, Electric Piano 2, Harpsichord, Clavinet
Celesta, Glockenspiel, Music Box, Vibraphone, Marimba, Xylophone, Tubular Bells, Dulcimer
Drawbar Organ, Percussive Organ, Rock Organ, Church Organ, Reed Organ, Accordion, Harmonica, Tango Accordion
Acoustic Guitar (nylon), Acoustic Guitar (steel), Electric Guitar (jazz), Electric Guitar (clean)
Electric Guitar (muted), Overdriven Guitar, Distortion Guitar, Guitar Harmonics
Acoustic Bass, Electric Bass (finger), Electric Bass (pick), Fretless Bass
Slap Bass 1, Slap Bass 2, Synth Bass 1, Synth Bass 2
Violin, Viola, Cello, Contrabass, Tremolo Strings, Pizzicato Strings, Orchestral Harp, Timpani
String Ensemble 1, String Ensemble 2, Synth Strings 1, Synth Strings 2
Choir Aahs, Voice Oohs, Synth Voice, Orchestra Hit
Trumpet, Trombone, Tuba, Muted Trumpet, French Horn, Brass Section, Synth Brass 1, Synth Brass 2
Soprano Sax, Alto Sax, Tenor Sax, Baritone Sax, Oboe, English Horn, Bassoon, Clarinet
Piccolo, Flute, Recorder, Pan Flute, Blown Bottle, Shakuhachi, Whistle, Ocarina
Lead 1 (square), Lead 2 (sawtooth), Lead 3 (calliope), Lead 4 (chiff)
Lead 5 (charang), Lead 6 (voice), Lead 7 (fifths), Lead 8 (bass + lead)
Pad 1 (new age), Pad 2 (warm), Pad 3 (polysynth), Pad 4 (choir)
Pad 5 (bowed), Pad 6 (metallic), Pad 7 (halo), Pad 8 (sweep)
FX 1 (rain), FX 2 (soundtrack), FX 3 (crystal), FX 4 (atmosphere)
FX 5 (brightness), FX 6 (goblins), FX 7 (echoes), FX 8 (sci-fi)
Sitar, Banjo, Shamisen, Koto, Kalimba, Bagpipe, Fiddle, Shanai
Tinkle Bell, Agogo, Steel Drums, Woodblock, Taiko Drum, Melodic Tom, Synth Drum, Reverse Cymbal
Guitar Fret Noise, Breath Noise, Seashore, Bird Tweet, Telephone Ring, Helicopter, Applause, Gunshot"""
PROGRAMS = tuple(re.split(r", |\n", _FAMILIES))
_EVERYDAY_NAMES = {"piano": 0, "clavi": 7, "organ": 19, "guitar": 24, "bass": 32, "doublebass": 43}
_EVERYDAY_NAMES |= {"harp": 46, "strings": 48, "choir": 52, "horn": 60}
_PROGRAM_NUMBERS = {_squeeze(name): number for number, name in enumerate(PROGRAMS)} | _EVERYDAY_NAMES
