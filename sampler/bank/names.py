"""Read a recording's pitch, dynamic, articulation and instrument from the names of its file and folders.

These are only hints, which the audio has to confirm.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sampler.midi import PROGRAMS, hz_to_key, parse_note

# Three ways to write a pitch: a note with its octave (`C#4`), a frequency (`440Hz`), and a key (`key60`).
_NOTE = re.compile(
    r"(?:(?<![^\W\d_])[a-g]|(?<![A-Z])[A-G])(?:[#♯b♭sS]|[-_ ]?(?i:sharp|flat)[-_ ]?)?-?\d(?!\d|\.\d)"
)
_HZ = re.compile(r"(?i)(?<![\d.])(?:\d{2,4}\.\d{2,}(?![\d.])(?: ?hz)?|\d{2,4}(?:\.\d)? ?hz)")
_KEY = re.compile(r"(?i)(?<![a-z])(?:note|key|midi)[-_ ]?(\d{2,3})(?!\d)")

# The spellings of each dynamic, from soft to loud. A dynamic's rank is its index here.
_DYNAMICS = (
    "pppp?|pianississimo",
    "pp|pianissimo|ghost|very soft|softest",
    "p|soft|quiet|light|gentle|v l",
    "mp|mezzo ?piano",
    "mf|mezzo ?forte|mezzo|med|medium|v m",
    "f|forte|hard|loud|strong|accent|v h",
    "ff|fortissimo|very (loud|hard)|loudest|hardest",
    "ffff?|fortississimo",
)
_MEZZO_FORTE = 4
_LAYER = r"\b(?:v|vel|velo|velocity|layer|level|lvl|vl|dyn|dynamic) (\d+)\b"
# Words that say nothing about the instrument, such as the number of a round robin.
_FILLER = (
    r"\b(rr|round robin|take|seq|var|alt|oct|octave) \d+\b|\b(samples?|wavs?|flac|audio|notes?|takes?|rr)\b"
)
PLAIN = "plain"
ARTICULATIONS = {
    "non-vibrato": "no?n? ?vib(rato)?|nv|senza vib(rato)?|sus ?nv",
    "vibrato": "(sus|exp|arco)? ?vib|vibrato",
    "staccato": "stacc?|staccato|staccatissimo|short",
    "spiccato": "spicc?|spiccato",
    "pizzicato": "pizz?|pizzicato|pluck(ed)?",
    "tremolo": "trem|tremolo|tremolando",
    "trill": "trills?|tr|trl",
    "flutter": "flutter|flz|growl",
    "roll": "rolls?|rolled",
    "muted": "muted?|mutes|con sord(ino)?|sord(ino)?|palm|damped",
    "harmonics": "harm|harmonics?|flageolet",
    "marcato": "marc|marcato|sfz|sforzando|fp",
    "ponticello": "(sul )?pont(icello)?",
    "col legno": "(col )?legno",
    "slide": "slides?|gliss|glissando|bend|fall|scoop",
    "swell": "swell|cresc|crescendo|dim|diminuendo",
    "legato": "leg|legato",
    "drone": "drone",
    PLAIN: "sus|sust|sustain(ed|s)?|long|ord|ordinario|norm|normal|arco|plain",
}
"""The name of each articulation, with a regular expression for its spellings."""
_RELEASE = r"\b(rel|releases?|rls|rt|(key|note) ?(off|up)|resonances?|sympathetic)\b"
_NOISE = r"\b(pedal\w*|noises?|breaths?|clicks?|squeaks?|thumps?|scrapes?|knocks?|silence|room ?tone)\b"
# General MIDI programs by their names in lower-case letters, followed by common short names.
_PROGRAMS = {re.sub(r"[^a-z]", "", name.lower()): n for n, name in reversed(list(enumerate(PROGRAMS)))}
_PROGRAMS |= {"piano": 0, "rhodes": 4, "clavi": 7, "glock": 9, "vibes": 11, "organ": 19, "guitar": 24}
_PROGRAMS |= {"bass": 32, "doublebass": 43, "harp": 46, "strings": 48, "choir": 52, "voice": 53, "horn": 60}
_PROGRAMS |= {"sax": 65, "saxophone": 65}


class NameHints(NamedTuple):
    """What the names of a recording's file and folders say about it.

    A trait is a word with a known meaning: a pitch, a dynamic, an articulation, a release or a filler.
    """

    subfolder: tuple[str, ...] = ()  # the folders that name an instrument, and not just a trait of its notes
    title: str = ""  # the words of the file's name that are no known trait
    articulation: str = PLAIN
    dynamic: int | None = None  # a rank that rises with how hard the note was played
    release: bool = False
    noise: bool = False
    key: float | None = None  # from a note with its octave, a frequency, or `key 60`
    pitch_class: int | None = None  # from a note without an octave; C is 0
    numbers: tuple[int, ...] = ()  # the numbers that are part of no trait
    text: str = ""  # all the words of the folders and the file, with slashes between the parts


def split_words(name: str) -> str:
    """Split a file or folder name into lower-case words, and return them joined by spaces.

    A pitch becomes one word, an @ and its MIDI key: `43-HihatOpen_C4v2` gives `43 hihat open @60 v 2`.
    """
    name = _KEY.sub(lambda m: f"/{m[1]}/" if int(m[1]) < 128 else m[0], name.replace("/", " "))
    name = _HZ.sub(lambda m: f"/{_hz_key(m[0]):.2f}/", name)
    parts = _NOTE.sub(lambda m: f"/{_note_key(m[0])}/", name).split("/")
    parts[1::2] = [f"@{key}" for key in parts[1::2]]
    for n, part in list(enumerate(parts))[::2]:
        # Split camel case, and then a few words that are often run together, as in `snarehard` and `ohl`.
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", part).lower()
        spaced = re.sub(r"(?<=snare|.kick|..hat|..tom)(?=hard|soft|ghost)|(?<=\boh)(?=[lr]\b)", " ", spaced)
        parts[n] = " ".join(re.findall(r"[^\W\d_]+[#♯♭]?|[0-9]{1,9}", spaced))
    return " ".join(filter(None, parts))


def _hz_key(text: str) -> float:
    return hz_to_key(max(float(text.lower().removesuffix("hz")), 1))


def _note_key(text: str) -> int | None:
    text = re.sub(r"[-_ ]?flat[-_ ]?", "b", re.sub(r"[-_ ]?sharp[-_ ]?|s", "#", text.lower()))
    # No octave lies under -2, so the dash in `C-4` is a separator and not a minus sign.
    return parse_note(re.sub(r"-(?=[03-9])", "", text))


def read_hints(folders: Sequence[str], texts: Sequence[str], forte: bool = False) -> NameHints:
    """Parse a recording's folder and file names into hints, such as its pitch, dynamic and articulation.

    `texts` are the results of `split_words` for each of `folders`, and then for the file. `forte` says that
    other files have "forte" in their names, in which case "piano" may be a dynamic and not the instrument.
    """
    texts = list(texts)
    if forte and _dynamic_rank(" ".join(texts)) is None:
        texts = re.sub(r"\bpiano\b(?!.*\bpiano\b)", "p", "/".join(texts)).split("/")
    subfolder = []
    for folder, text in zip(folders, texts, strict=False):
        rest = _without_traits(text)
        if (rest == split_words(folder) and not text.isdecimal()) or named_program(
            folder, whole=True
        ) is not None:
            subfolder.append(folder)
        elif re.search(r"[^\d ]", rest):
            subfolder.append(rest)
    whole = " / ".join(texts)
    articulations = [name for name, pattern in ARTICULATIONS.items() if re.search(rf"\b({pattern})\b", whole)]
    if "non-vibrato" in articulations and "vibrato" in articulations:
        articulations.remove("vibrato")
    keys = re.findall(r"@(-?[\d.]+)", whole)
    letters = [key for word in texts[-1].split() if (key := parse_note(f"{word}0")) is not None]
    return NameHints(
        tuple(subfolder),
        " ".join(word for word in _without_traits(texts[-1]).split() if not word.isdecimal()),
        " ".join(articulation for articulation in articulations if articulation != PLAIN) or PLAIN,
        next((rank for text in reversed(texts) if (rank := _dynamic_rank(text)) is not None), None),
        bool(re.search(_RELEASE, whole)),
        bool(re.search(_NOISE, whole)),
        float(keys[-1]) if keys else None,
        letters[0] % 12 if letters else None,
        tuple(int(word) for text in texts for word in _without_traits(text).split() if word.isdecimal()),
        whole,
    )


def _without_traits(text: str) -> str:
    """Return `text` without the words for pitches, dynamics, articulations, releases and fillers."""
    known = "|".join(sorted([*_DYNAMICS, *ARTICULATIONS.values()], key=lambda p: " " not in p))
    return " ".join(re.sub(rf"@\S+|{_LAYER}|{_FILLER}|{_RELEASE}|\b({known})\b(?!#)", " ", text).split())


def _dynamic_rank(text: str) -> int | None:
    """Return the layer number in `text`, or else the rank of its longest word for a dynamic, or else None."""
    if match := re.search(_LAYER, text):
        return int(match[1])
    found = [
        (len(match[0]), rank)
        for rank, pattern in enumerate(_DYNAMICS)
        for match in re.finditer(rf"\b({pattern})\b(?!#)", text)
    ]
    return max(found)[1] if found else None


def named_ranks(all_hints: Sequence[NameHints]) -> Mapping[NameHints, int]:
    """Map each parsed file name in `all_hints` to the rank of its dynamic, or return {} if all are equal.

    A name without a dynamic counts as mezzo forte, so it falls between `soft` and `hard`.
    """
    found = {hints: _MEZZO_FORTE if hints.dynamic is None else hints.dynamic for hints in all_hints}
    return found if len(set(found.values())) > 1 else {}


def named_program(name: str, whole: bool = False) -> int | None:
    """Return the General MIDI program that `name` suggests, counted from 0, or None.

    The longest run of words that names a program decides. With `whole`, all the words must name it together.
    """
    parts = [word for word in split_words(name).split() if word.isalpha()]
    runs = [parts[at : at + n] for n in range(len(parts), 0, -1) for at in range(len(parts) - n, -1, -1)]
    spellings = ["".join(run).removesuffix(s) for run in (runs[:1] if whole else runs) for s in ("", "s")]
    return next((_PROGRAMS[spelling] for spelling in spellings if spelling in _PROGRAMS), None)
