"""The store in which the channels collect notes and control changes while a MIDI file is sequenced."""

from array import array
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from sampler.midi import Patch
from sampler.song.effects import EffectSettings
from sampler.song.model import NOTE, Curve, Notes

# `SongBuilder.rows` is a flat array with one row for each note. A row has the fields of `model.NOTE` in
# their order, and these are the offsets of some of them.
_FIELDS = NOTE.names or ()
ROW_SIZE = len(_FIELDS)
KEY_UP, END, CUT, KEY, VELOCITY = map(_FIELDS.index, ("key_up_s", "end_s", "cut_s", "key", "velocity"))


class Reading(NamedTuple):
    """The choices in reading a MIDI file that the file itself does not settle."""

    mpe: bool = False  # whether each port starts as one MPE zone, which its first channel manages
    # The pairs of a channel and a controller from 120 to 127 that are no channel mode messages.
    library_modes: frozenset[tuple[int, int]] = frozenset()


class SongBuilder:
    """The notes, patches and control changes that one pass over a MIDI file has collected so far.

    A note-on is identified by its serial number in the file, counted from 1. `known_unmatched` holds the
    note-ons for which an earlier pass found no note-off.
    """

    def __init__(self, reading: Reading, known_unmatched: frozenset[int] = frozenset()) -> None:
        self.reading = reading
        self.rows = array("d")
        self.patches: dict[Patch, int] = {}  # the index of each patch, in order of first use
        # For each channel and control: time, value, time, value and so on.
        self.steps: dict[tuple[int, int], array[float]] = defaultdict(lambda: array("d"))
        self.effects: dict[float, EffectSettings] = {}  # by the time at which they begin
        self.standard = ""  # the one that the last reset before the notes chose
        self.mpe_channels: set[int] = set()  # those that have played a note in an MPE zone
        self.unreceived_count = 0  # of the note-ons on channels that no part receives
        self.note_on_count = 0
        self.known_unmatched = known_unmatched
        # The serial numbers of the note-ons that have no note-off, although their key is played again.
        self.unmatched: set[int] = set()
        # The row numbers of the notes that something other than a note-off has ended.
        self.hanging: list[int] = []
        # The row numbers of the hanging notes that the next note-on of the same key has ended.
        self.retriggered: list[int] = []

    def notes(self) -> Notes:
        """Return the collected notes as a record array of type `model.NOTE`."""
        return np.rec.fromarrays(list(np.frombuffer(self.rows).reshape(-1, ROW_SIZE).T), dtype=NOTE)

    def curves(self) -> dict[tuple[int, int], Curve]:
        """Return the collected control changes as one curve for each (channel, control) pair."""
        return {key: Curve(*np.frombuffer(steps).reshape(-1, 2).T) for key, steps in self.steps.items()}
