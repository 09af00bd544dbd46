"""The MIDI terms that songs and banks share: controls, patches, and names of notes, programs and drums."""

import math
import re
from enum import IntEnum
from typing import NamedTuple

from sampler.errors import SamplerError, check_range, unknown_message


class Control(IntEnum):
    """The numbers of the inputs that can change a voice: MIDI controllers, pitch bend, velocity and others.

    Numbers 0 to 127 are the MIDI controllers. The higher numbers are this package's own. Values run from 0 to
    127, unless a comment gives another unit.
    """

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
    MONO = 126  # 127 while the channel is in mono mode
    BEND = 128  # pitch bend, from 0 to 128 with fractions; 64 is the centre
    PRESSURE = 129  # channel pressure
    BEND_RANGE = 130  # semitones
    MODULATION_DEPTH = 131  # semitones
    TUNING = 132  # cents
    MASTER_GAIN = 133  # dB
    # These belong to one note, and keep the values that they had at its note-on.
    KEY = 134
    VELOCITY = 135
    RANDOM = 136  # one random value for each note
    STEP = 137  # the signed interval from the channel's previous note, in semitones
    LEAP = 138  # the absolute value of `STEP`
    ALTERNATE = 139  # 0 and 127 in turn, over the channel's notes
    GATE = 140  # 127 if another key is down
    ZONE_RANDOM = 141  # a separate random value for each zone and each parameter that it modulates
    # These only select zones, and cannot modulate a voice.
    PREVIOUS_KEY = 142
    PROGRAM = 143
    CHANNEL = 144
    # The AWE32's filter parameters, which replace a zone's own. Each runs from 1 to 128, and is 0 until set.
    AWE32_CUTOFF = 145
    AWE32_RESONANCE = 146
    AWE32_LFO_TO_CUTOFF = 147
    AWE32_ENVELOPE_TO_CUTOFF = 148
    # Each of these starts a range of controls. Add a generator, key or controller number to it.
    GENERATOR = 160  # the offset that a SoundFont NRPN adds to a generator
    KEY_PRESSURE = 256  # polyphonic key pressure
    KEY_TUNING = 384  # the cents by which a key has been retuned, or bent by MPE, while it sounds
    KEY_DOWN = 512  # 127 while a key is down; it only selects zones
    EXTENDED_CC = 640  # an SFZ file's controllers with numbers over 119


CC_COUNT = 512  # SFZ files may use controller numbers from 0 to 511.
MODE_CONTROLLERS = range(120, 128)  # the channel mode messages, unless a library has its own use for them


def control_for_cc(number: int) -> int:
    """Return the `Control` number for a controller number from 0 to 511, as a bank or a user gives it."""
    return number if number < MODE_CONTROLLERS.start else Control.EXTENDED_CC + number


def control_number(name: int | str) -> int | None:
    """Parse a controller written as 74 or "cc74", and return its `Control` number.

    Other text, such as a controller's label, gives None. A number out of range raises `SamplerError`.
    """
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
    **dict.fromkeys((8, *range(70, 80)), 64),  # Balance and the sound controllers start centred.
}
"""The value of each control until the song sets it. A control that is not listed starts at 0."""


class Patch(NamedTuple):
    """The sound that a MIDI channel has selected: a program, a bank number, and whether it is a drum kit."""

    program: int = 0  # counted from 0
    variation: int = 0  # the bank number, as a SoundFont counts them
    drums: bool = False

    def __str__(self) -> str:
        name = f"drum kit {self.program}" if self.drums else PROGRAMS[self.program]
        return f"{name}, variation {self.variation}" if self.variation else name


_PITCH_CLASSES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")
_ACCIDENTALS = {"": 0, "#": 1, "♯": 1, "b": -1, "♭": -1}


def note_name(key: int) -> str:
    """Return the name of a MIDI key, such as "C4" for 60 or "C#4" for 61."""
    return f"{_PITCH_CLASSES[key % 12]}{key // 12 - 1}"


def parse_note(text: str) -> int | None:
    """Return the MIDI key for a note name such as c#4, Db4 or C♯4, or None for other text. C4 is 60."""
    match = re.fullmatch(r"([a-g])([#♯b♭]?)(-?[0-9])", text.strip().lower())
    if not match:
        return None
    return _PITCH_CLASSES.index(match[1].upper()) + _ACCIDENTALS[match[2]] + 12 * (int(match[3]) + 1)


def key_to_hz(key: float) -> float:
    """Return the frequency of a MIDI key in equal temperament, with A4 (key 69) at 440 Hz."""
    return float(440 * 2 ** ((key - 69) / 12))


def hz_to_key(hz: float) -> float:
    """Return the fractional MIDI key of a frequency. It is the inverse of `key_to_hz`."""
    return 69 + 12 * math.log2(hz / 440)


def parse_program(text: str) -> int:
    """Return the General MIDI program, from 0 to 127, that `text` gives as a number or as a name.

    Letter case, spaces and punctuation in a name are ignored. Anything else raises `SamplerError`.
    """
    if re.fullmatch(r"[0-9]{1,9}", text.strip()):
        if int(text) > 127:
            raise SamplerError(f"program {text} is past 127; programs count from 0")
        return int(text)
    if (program := _PROGRAM_NUMBERS.get(_normalise_name(text))) is None:
        raise SamplerError(unknown_message("program", text, PROGRAMS))
    return program


def _normalise_name(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


# The 128 programs of General MIDI Level 1, in order.
_PROGRAM_NAMES = """\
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
PROGRAMS = tuple(re.split(r", |\n", _PROGRAM_NAMES))
_EVERYDAY_NAMES = {"piano": 0, "clavi": 7, "organ": 19, "guitar": 24, "bass": 32, "doublebass": 43}
_EVERYDAY_NAMES |= {"harp": 46, "strings": 48, "choir": 52, "horn": 60}
_PROGRAM_NUMBERS = {_normalise_name(name): number for number, name in enumerate(PROGRAMS)} | _EVERYDAY_NAMES

# The drums of General MIDI Level 2, from key 27 on. Those of Level 1 are on the keys 35 to 81.
_DRUM_NAMES = """\
High Q, Slap, Scratch Push, Scratch Pull, Sticks, Square Click, Metronome Click, Metronome Bell
Acoustic Bass Drum, Bass Drum 1, Side Stick, Acoustic Snare, Hand Clap, Electric Snare, Low Floor Tom
Closed Hi-Hat, High Floor Tom, Pedal Hi-Hat, Low Tom, Open Hi-Hat, Low-Mid Tom, Hi-Mid Tom, Crash Cymbal 1
High Tom, Ride Cymbal 1, Chinese Cymbal, Ride Bell, Tambourine, Splash Cymbal, Cowbell, Crash Cymbal 2
Vibraslap, Ride Cymbal 2, Hi Bongo, Low Bongo, Mute Hi Conga, Open Hi Conga, Low Conga, High Timbale
Low Timbale, High Agogo, Low Agogo, Cabasa, Maracas, Short Whistle, Long Whistle, Short Guiro, Long Guiro
Claves, Hi Wood Block, Low Wood Block, Mute Cuica, Open Cuica, Mute Triangle, Open Triangle, Shaker
Jingle Bell, Bell Tree, Castanets, Mute Surdo, Open Surdo"""
_EVERYDAY_DRUMS = {
    35: "kick 2",
    36: "kick, kick drum, bass drum, bd, kdrum",
    37: "rim, rimshot, cross stick",
    38: "snare, snare drum, sd",
    39: "clap, cp",
    40: "snare 2",
    41: "tom 4",
    42: "hat, hi-hat, hh, closed hat, closed hh, ch, chh",
    43: "floor tom, tom 3",
    44: "pedal hat, pedal hh, foot hat, foot hi-hat",
    45: "tom",
    46: "open hat, open hh, oh, ohh",
    47: "mid tom, tom 2",
    49: "crash, crash 1, crash cymbal, cymbal",
    50: "tom 1",
    51: "ride, ride 1, ride cymbal",
    52: "china, china cymbal",
    54: "tamb",
    55: "splash",
    56: "cow bell",
    57: "crash 2",
    59: "ride 2",
    60: "bongo",
    62: "mute conga",
    63: "conga, high conga, open conga",
    65: "timbale",
    67: "agogo",
    71: "whistle",
    73: "guiro",
    76: "wood block",
    78: "cuica",
    81: "triangle",
}
DRUMS = {name: key for key, name in enumerate(re.split(r", |\n", _DRUM_NAMES), 27)}
"""The key of each General MIDI drum, by its name and by its common short names."""
DRUMS |= {name: key for key, names in _EVERYDAY_DRUMS.items() for name in names.split(", ")}


def _drum_spellings(name: str) -> set[str]:
    """Return the forms in which a drum's name is compared: its letters joined, and its words sorted."""
    words = re.findall(r"[a-z]+|[0-9]+", re.sub(r"\bhi(gh)?\W*hat", "hihat", name.lower().replace("_", " ")))
    words = [{"hi": "high", "lo": "low"}.get(word, word).removesuffix("s") for word in words]
    return {"".join(words), " ".join(sorted(words))}


_DRUM_KEYS = {spelling: key for name, key in DRUMS.items() for spelling in _drum_spellings(name)}


def parse_drum(text: str) -> int | None:
    """Return the key of the General MIDI drum that `text` names, such as 38 for "snare", or None.

    Letter case, punctuation, plurals and the order of the words are ignored.
    """
    return next((_DRUM_KEYS[form] for form in sorted(_drum_spellings(text)) if form in _DRUM_KEYS), None)
