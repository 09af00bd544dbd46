"""What the channels write while a file is played through them."""

from array import array
from collections import defaultdict

import numpy as np

from sampler.midi import Patch
from sampler.song.model import NOTE, Curve, Notes

# A note is a row of `Score.rows`, with the fields of `model.NOTE` in their order.
_FIELDS = NOTE.names or ()
ROW = len(_FIELDS)
KEY_UP, END, CUT, KEY, VELOCITY = map(_FIELDS.index, ("key_up_s", "end_s", "cut_s", "key", "velocity"))


class Score:
    """Note-ons are known by their count in the file. `known_endless` are those that an earlier pass found."""

    def __init__(self, known_endless: frozenset[int] = frozenset()) -> None:
        self.rows = array("d")
        self.patches: dict[Patch, int] = {}
        self.steps: dict[tuple[int, int], array[float]] = defaultdict(lambda: array("d"))
        self.note_ons = 0
        self.known_endless = known_endless
        self.endless: set[int] = set()  # without a note-off, though their key is struck again
        self.hanging: list[int] = []  # the notes that something other than a note-off has ended
        self.struck_again: list[int] = []  # those of them that their key's next note has

    def notes(self) -> Notes:
        return np.rec.fromarrays(list(np.frombuffer(self.rows).reshape(-1, ROW).T), dtype=NOTE)

    def curves(self) -> dict[tuple[int, int], Curve]:
        return {key: Curve(*np.frombuffer(steps).reshape(-1, 2).T) for key, steps in self.steps.items()}
