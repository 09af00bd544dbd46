"""What a recording's file name suggests. These are hints; the audio decides."""

import math
import re
from typing import NamedTuple

from sampler.midi import parse_note


class Piece(NamedTuple):
    """A piece of a kit: how its name is spelled, its General MIDI key, and the keys it may stand in for."""

    pattern: str
    key: int
    spares: tuple[int, ...] = ()


TOM = Piece(r"\b(hi|high|mid|lo|low|rack|floor)?toms?\b", 45)
TOM_KEYS = (41, 43, 45, 47, 48, 50)
HI_HAT_KEYS = (42, 44, 46)
_HAT = r"(?=.*(hi ?hat|\bhats?\b|hh))"
_PIECES = (
    Piece(r"side ?stick|cross ?stick|\brim", 37),
    Piece(r"kick|k ?drum|bass ?drum|drum bass|\bbd\b|\bkik\b", 36, (35,)),
    Piece(r"snare|\bsd\b|\bsnr\b", 38, (40,)),
    Piece(r"\b(hand ?)?claps?\b", 39),
    Piece(_HAT + r".*(pedal|foot)|\bph ?h\b|cymbal pedal", 44, (42,)),
    Piece(_HAT + r".*open|\boh ?h?\b|cymbal open|\bopenhat", 46),
    Piece(_HAT + r"|\bch\b|cymbal closed|\bclosedhat", 42, (44,)),
    Piece(r"\bride.*bell", 53),
    Piece(r"\bride", 51, (59, 53)),
    Piece(r"\bsplash", 55),
    Piece(r"\bchina|\bchinese", 52),
    Piece(r"\bcrash|cymbal", 49, (57, 55, 52)),
    TOM,
    Piece(r"\btamb", 54),
    Piece(r"cow ?bell", 56),
    Piece(r"\bbongo", 60, (61,)),
    Piece(r"\bconga", 63, (62, 64)),
    Piece(r"\btimbale", 65, (66,)),
    Piece(r"\bshaker|\bmaraca|\bcabasa", 70, (69, 82)),
    Piece(r"\bclaves?\b", 75),
    Piece(r"wood ?block", 76, (77,)),
    Piece(r"\btriangle", 81, (80,)),
)
_DYNAMICS = ("ppp", "pp", "p|soft|quiet|v l", "mp", "mf|med|medium|v m", "f|hard|loud|v h", "ff", "fff")
_TAKE = r"\b(v|vel|velocity|layer|vl|dyn) (\d+)\b"


def words(stem: str) -> str:
    """`43-HihatOpen_v2` becomes `43 hihat open v 2`."""
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", stem)).lower()


def drum_piece(stem: str) -> Piece | None:
    return next((piece for piece in _PIECES if re.search(piece.pattern, words(stem))), None)


def drum_name(stem: str) -> str:
    """The name without what tells one take from another."""
    return " ".join(
        re.sub(
            rf"^\d+ |{_TAKE}|\b(rr|take) \d+|(?<=\d) \d+$|\b({'|'.join(_DYNAMICS)})\b", "", words(stem)
        ).split()
    )


def dynamic(stem: str) -> float | None:
    """A number that rises with how hard the name says that the note was played."""
    text = words(re.sub(r"(?<![A-Za-z])[A-Ga-g][#b]?-?\d", " ", stem))
    if match := re.search(_TAKE, text):
        return int(match[2])
    return next((rank for rank, names in enumerate(_DYNAMICS) if re.search(rf"\b({names})\b", text)), None)


def named_key(stem: str) -> float | None:
    """From a note name with its octave, a frequency, or a lone MIDI number."""
    names = re.findall(r"(?<![A-Za-z])[A-Ga-g][#♯b♭s]?-?\d(?!\d)|(?<=[a-z])[A-G][#♯b♭]?\d(?!\d)", stem)
    if names:
        return parse_note(names[-1].replace("s", "#"))
    if match := re.search(r"(?i)(\d{2,4}\.\d+)|(\d{2,4}) ?hz", stem):
        return 69 + 12 * math.log2(max(float(match[1] or match[2]), 1) / 440)
    match = re.search(r"(?i)(?:note|key|midi)[-_ ]?(\d{2,3})(?!\d)", stem)
    return int(match[1]) if match and int(match[1]) < 128 else None
