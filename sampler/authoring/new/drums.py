"""The pieces of a drum kit: how their names are spelled, and their General MIDI keys."""

import re
from typing import NamedTuple


class Piece(NamedTuple):
    pattern: str
    key: int
    spares: tuple[int, ...] = ()  # keys for a second one of its kind; it stands in on them otherwise


_HAT = r"^(?=.*(hi ?hat|(\b|open|closed?|foot|pedal|half)hats?\b|\bhh|hh\b))"
KICK = Piece(r"kick|k ?drum|bass ?drum|drum bass|bd\b|\bkik\b", 36, (35,))
SNARE = Piece(r"snare|\b(sd|sn|snr)\b", 38, (40,))
CLOSED_HAT = Piece(_HAT + r"|\bch\b|cymbal closed", 42, (44,))
CRASH = Piece(r"crash|cymbal|\bcy\b", 49, (57, 55, 52))
TOM = Piece(r"(\b|hi|high|mid|lo|low|rack|floor)toms?\b|\b[hml]t\b", 45)
TOM_KEYS = (41, 43, 45, 47, 48, 50)
HI_HAT_KEYS = (42, 44, 46)
_PIECES = (
    Piece(r"(side|cross|\bx) ?stick|\brim(?! ?shot)|^(?!.*snare).*\brim", 37),
    KICK,
    SNARE,
    Piece(r"(\b|hand)claps?\b|\bcp\b", 39),
    Piece(_HAT + r".*(pedal|foot|\bsto?mp\b|chick)|\bph ?h\b|cymbal pedal", 44, (42,)),
    Piece(_HAT + r".*(open|\bop\b|\bhho\b|\bohh\b)|^[\d /]*oh[\d ]*$|cymbal open", 46),
    CLOSED_HAT,
    Piece(r"\bride.*bell|\bbell.*\bride", 53),
    Piece(r"\bride", 51, (59, 53)),
    Piece(r"\bsplash", 55),
    Piece(r"\bchina|\bchinese", 52),
    CRASH,
    TOM,
    Piece(r"\btamb(ourine|orine)?s?\b", 54),
    Piece(r"cow ?bell|\bcb\b", 56),
    Piece(r"vibra ?slap", 58),
    Piece(r"\bbongo", 60, (61,)),
    Piece(r"\bconga|\bquinto|\btumba", 63, (62, 64)),
    Piece(r"\btimbale", 65, (66,)),
    Piece(r"\bagogo", 67, (68,)),
    Piece(r"\bcabasa", 69, (70, 82)),
    Piece(r"\bshaker|\bmaraca", 70, (82, 69)),
    Piece(r"\bguiro", 73, (74,)),
    Piece(r"\bclaves?\b", 75),
    Piece(r"wood ?block", 76, (77,)),
    Piece(r"\bcuica", 78, (79,)),
    Piece(r"\btriangle", 81, (80,)),
)


def drum_piece(text: str) -> Piece | None:
    """From the words of a file's name or, failing that, with those of its folders. `Hats/open` needs both."""
    parts = text.split("/")
    for count in range(1, len(parts) + 1):
        name = " ".join(" ".join(parts[-count:]).split())
        if piece := next((piece for piece in _PIECES if re.search(piece.pattern, name)), None):
            return piece
    return None
