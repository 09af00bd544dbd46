"""The pieces of a drum kit: how their names are spelled, and their General MIDI keys."""

import re
from typing import NamedTuple


class KitPiece(NamedTuple):
    """One kind of drum or cymbal, with the spellings of its name and its General MIDI percussion keys."""

    pattern: str  # a regular expression that is searched for in the words of a name
    key: int
    # Keys for a second drum of this kind. If there is none, the first drum plays these keys too.
    spares: tuple[int, ...] = ()


_HAT = r"^(?=.*(hi ?hat|(\b|open|closed?|foot|pedal|half)hats?\b|\bhh|hh\b))"
KICK = KitPiece(r"kick|k ?drum|\bb ?drum|bass ?drum|drum bass|bd\b|\bkik\b", 36, (35,))
SNARE = KitPiece(r"snare|\b(sd|sn|snr|s ?drum)\b", 38, (40,))
CLOSED_HAT = KitPiece(_HAT + r"|\bch\b|cymbal closed", 42, (44,))
CRASH = KitPiece(r"crash|cymbal|\bcy\b", 49, (57, 55, 52))
TOM = KitPiece(r"(\b|hi|high|mid|lo|low|rack|floor)toms?\b|\b[hml]t\b", 45)
TOM_KEYS = (41, 43, 45, 47, 48, 50)
HI_HAT_KEYS = (42, 44, 46)
# The first match wins, so a specific piece (open hi-hat) comes before a general one (hi-hat).
_PIECES = (
    KitPiece(r"(side|cross|\bx) ?stick|\brim(?! ?shot)|^(?!.*snare).*\brim", 37),
    KICK,
    SNARE,
    KitPiece(r"(\b|hand)claps?\b|\bcp\b", 39),
    KitPiece(_HAT + r".*(pedal|foot|\bsto?mp\b|chick)|\bph ?h\b|cymbal pedal", 44, (42,)),
    KitPiece(_HAT + r".*(open|\bop\b|\bhho\b|\bohh\b)|^[\d /]*oh[\d ]*$|cymbal open", 46),
    CLOSED_HAT,
    KitPiece(r"\bride.*bell|\bbell.*\bride", 53),
    KitPiece(r"\bride", 51, (59, 53)),
    KitPiece(r"\bsplash", 55),
    KitPiece(r"\bchina|\bchinese", 52),
    CRASH,
    TOM,
    KitPiece(r"\btamb(ourine|orine)?s?\b", 54),
    KitPiece(r"cow ?bell|\bcb\b", 56),
    KitPiece(r"vibra ?slap", 58),
    KitPiece(r"\bbongo", 60, (61,)),
    KitPiece(r"\bconga|\bquinto|\btumba", 63, (62, 64)),
    KitPiece(r"\btimbale", 65, (66,)),
    KitPiece(r"\bagogo", 67, (68,)),
    KitPiece(r"\bcabasa", 69, (70, 82)),
    KitPiece(r"\bshaker|\bmaraca", 70, (82, 69)),
    KitPiece(r"\bguiro", 73, (74,)),
    KitPiece(r"\bclaves?\b", 75),
    KitPiece(r"wood ?block", 76, (77,)),
    KitPiece(r"\bcuica", 78, (79,)),
    KitPiece(r"\btriangle", 81, (80,)),
)


def drum_piece(text: str) -> KitPiece | None:
    """Return the kind of drum, such as a snare, that a file's path names, or None.

    `text` has the words of each part of the path, with slashes between. The file's name is tried first, and
    then with more and more of its folders. `Hats/open` needs both parts.
    """
    parts = text.split("/")
    for count in range(1, len(parts) + 1):
        name = " ".join(" ".join(parts[-count:]).split())
        if piece := next((piece for piece in _PIECES if re.search(piece.pattern, name)), None):
            return piece
    return None
