"""What a recording's name and folders suggest. These are hints, which the audio has to bear out."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sampler.midi import PROGRAMS, hz_to_key, parse_note

_NOTE = re.compile(
    r"(?:(?<![^\W\d_])[a-g]|(?<![A-Z])[A-G])(?:[#♯b♭sS]|[-_ ]?(?i:sharp|flat)[-_ ]?)?-?\d(?!\d|\.\d)"
)
_HZ = re.compile(r"(?i)(?<![\d.])(?:\d{2,4}\.\d{2,}(?![\d.])(?: ?hz)?|\d{2,4}(?:\.\d)? ?hz)")
_KEY = re.compile(r"(?i)(?<![a-z])(?:note|key|midi)[-_ ]?(\d{2,3})(?!\d)")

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
"""The spellings of each."""
_RELEASE = r"\b(rel|releases?|rls|rt|(key|note) ?(off|up))\b"
_NOISE = r"\b(pedal\w*|noises?|breaths?|clicks?|squeaks?|thumps?|scrapes?|knocks?|silence|room ?tone)\b"
_PROGRAMS = {re.sub(r"[^a-z]", "", name.lower()): n for n, name in reversed(list(enumerate(PROGRAMS)))}
_PROGRAMS |= {"piano": 0, "rhodes": 4, "clavi": 7, "glock": 9, "vibes": 11, "organ": 19, "guitar": 24}
_PROGRAMS |= {"bass": 32, "doublebass": 43, "harp": 46, "strings": 48, "choir": 52, "voice": 53, "horn": 60}
_PROGRAMS |= {"sax": 65, "saxophone": 65}


class Label(NamedTuple):
    place: tuple[str, ...] = ()  # the folders that name an instrument, and not just a trait of its notes
    title: str = ""  # the words of the file's name that are no known trait
    articulation: str = PLAIN
    dynamic: int | None = None  # it rises with how hard the note was played
    release: bool = False
    noise: bool = False
    key: float | None = None  # from a note with its octave, a frequency, or `key 60`
    pitch_class: int | None = None
    numbers: tuple[int, ...] = ()
    text: str = ""  # all its words


def words(name: str) -> str:
    """`43-HihatOpen_C4v2` becomes `43 hihat open @60 v 2`: a pitch is one word."""
    name = _KEY.sub(lambda m: f"/{m[1]}/" if int(m[1]) < 128 else m[0], name.replace("/", " "))
    name = _HZ.sub(lambda m: f"/{_hz_key(m[0]):.2f}/", name)
    parts = _NOTE.sub(lambda m: f"/{_note_key(m[0])}/", name).split("/")
    parts[1::2] = [f"@{key}" for key in parts[1::2]]
    for n, part in list(enumerate(parts))[::2]:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", part).lower()
        spaced = re.sub(r"(?<=snare|.kick|..hat|..tom)(?=hard|soft|ghost)|(?<=\boh)(?=[lr]\b)", " ", spaced)
        parts[n] = " ".join(re.findall(r"[^\W\d_]+[#♯♭]?|[0-9]{1,9}", spaced))
    return " ".join(filter(None, parts))


def _hz_key(text: str) -> float:
    return hz_to_key(max(float(text.lower().removesuffix("hz")), 1))


def _note_key(text: str) -> int | None:
    text = re.sub(r"[-_ ]?flat[-_ ]?", "b", re.sub(r"[-_ ]?sharp[-_ ]?|s", "#", text.lower()))
    return parse_note(re.sub(r"-(?=[03-9])", "", text))  # no octave lies under -2, so that dash is a space


def read_label(folders: Sequence[str], texts: Sequence[str], forte: bool = False) -> Label:
    """`texts` are the `words` of each of the folders, and then of the file.

    Where other files say `forte`, "piano" may be a dynamic.
    """
    texts = list(texts)
    if forte and _dynamic(" ".join(texts)) is None:
        texts = re.sub(r"\bpiano\b(?!.*\bpiano\b)", "p", "/".join(texts)).split("/")
    place = []
    for folder, text in zip(folders, texts, strict=False):
        rest = _untraited(text)
        if (rest == words(folder) and not text.isdecimal()) or named_program(folder, whole=True) is not None:
            place.append(folder)
        elif re.search(r"[^\d ]", rest):
            place.append(rest)
    whole = " / ".join(texts)
    kinds = [name for name, pattern in ARTICULATIONS.items() if re.search(rf"\b({pattern})\b", whole)]
    if "non-vibrato" in kinds and "vibrato" in kinds:
        kinds.remove("vibrato")
    keys = re.findall(r"@(-?[\d.]+)", whole)
    letters = [key for word in texts[-1].split() if (key := parse_note(f"{word}0")) is not None]
    return Label(
        tuple(place),
        " ".join(word for word in _untraited(texts[-1]).split() if not word.isdecimal()),
        " ".join(kind for kind in kinds if kind != PLAIN) or PLAIN,
        next((mark for text in reversed(texts) if (mark := _dynamic(text)) is not None), None),
        bool(re.search(_RELEASE, whole)),
        bool(re.search(_NOISE, whole)),
        float(keys[-1]) if keys else None,
        letters[0] % 12 if letters else None,
        tuple(int(word) for text in texts for word in _untraited(text).split() if word.isdecimal()),
        whole,
    )


def _untraited(text: str) -> str:
    known = "|".join(sorted([*_DYNAMICS, *ARTICULATIONS.values()], key=lambda p: " " not in p))
    return " ".join(re.sub(rf"@\S+|{_LAYER}|{_FILLER}|{_RELEASE}|\b({known})\b(?!#)", " ", text).split())


def _dynamic(text: str) -> int | None:
    if match := re.search(_LAYER, text):
        return int(match[1])
    found = [
        (len(match[0]), rank)
        for rank, pattern in enumerate(_DYNAMICS)
        for match in re.finditer(rf"\b({pattern})\b(?!#)", text)
    ]
    return max(found)[1] if found else None


def marks(labels: Sequence[Label]) -> Mapping[Label, int]:
    """Each one's dynamic, if the names tell dynamics apart. Among `soft` and `hard`, no word is a middle."""
    found = {label: _MEZZO_FORTE if label.dynamic is None else label.dynamic for label in labels}
    return found if len(set(found.values())) > 1 else {}


def named_program(name: str, whole: bool = False) -> int | None:
    """The General MIDI program of the name or, unless it must be `whole`, of its longest run of words."""
    parts = [word for word in words(name).split() if word.isalpha()]
    runs = [parts[at : at + n] for n in range(len(parts), 0, -1) for at in range(len(parts) - n, -1, -1)]
    spellings = ["".join(run).removesuffix(s) for run in (runs[:1] if whole else runs) for s in ("", "s")]
    return next((_PROGRAMS[spelling] for spelling in spellings if spelling in _PROGRAMS), None)
