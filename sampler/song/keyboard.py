"""A channel's keys and pedals: when each of its notes ends."""

from array import array
from collections import deque

from sampler.song.score import CUT, END, KEY_UP, ROW, Score


class Keyboard:
    """A note is known by its place in the score's rows."""

    def __init__(self, score: Score) -> None:
        self._score, self._rows = score, score.rows
        self.down: dict[int, deque[int]] = {}  # the notes of each key that is down, oldest first
        self._pedalled: dict[int, list[int]] = {}  # by key: its key is up, but a pedal holds it
        self._caught: set[int] | None = None  # by the sostenuto pedal, while that is down
        self._sustained = False
        self._uncut = array("q")
        self._unanswered: dict[int, list[int]] = {}  # each key's note-ons; an off answers the latest
        self._ends_when_struck: set[int] = set()

    def strike(self, time: float, key: int, watched: bool) -> None:
        """Count a note-on. If it is `watched`, a missing note-off is noticed."""
        score = self._score
        score.note_ons += 1
        if key in self._ends_when_struck:
            self._ends_when_struck.remove(key)
            score.struck_again.append(self.down[key][0] // ROW)
            self._lift_unasked(time, key)
        if score.note_ons in score.known_endless:
            self._ends_when_struck.add(key)
        elif watched:
            self._unanswered.setdefault(key, []).append(score.note_ons)
        if watched and len(waiting := self._unanswered.get(key, [])) > 1:
            score.endless.add(waiting[-2])

    def answer(self, key: int) -> None:
        if waiting := self._unanswered.get(key):
            self._score.endless.discard(waiting.pop())

    def press(self, time: float, key: int) -> None:
        """For the note that is about to be written."""
        for note in self._pedalled.pop(key, ()):  # one string cannot sound twice
            self._rows[note + END] = time
        self.down.setdefault(key, deque()).append(len(self._rows))
        self._uncut.append(len(self._rows))

    def lift(self, time: float, key: int) -> None:
        note = self.down[key].popleft()
        if not self.down[key]:
            del self.down[key]
        self._rows[note + KEY_UP] = self._rows[note + END] = time
        if self._sustained or (self._caught and note in self._caught):
            self._pedalled.setdefault(key, []).append(note)

    def lift_all(self, time: float) -> None:
        self._unanswered.clear()
        self._ends_when_struck.clear()
        while self.down:
            self._lift_unasked(time, next(iter(self.down)))

    def _lift_unasked(self, time: float, key: int) -> None:
        self._score.hanging.append(self.down[key][0] // ROW)
        self.lift(time, key)

    def pedal(self, time: float, sustain: bool, sostenuto: bool) -> None:
        """End the notes that no pedal holds any more."""
        self._sustained = sustain
        if not sostenuto:
            self._caught = None
        elif self._caught is None:
            self._caught = {note for notes in self.down.values() for note in notes}
        if not sustain:
            self._damp(time, self._caught or set())

    def _damp(self, time: float, spared: set[int]) -> None:
        for key, notes in list(self._pedalled.items()):
            if spared.isdisjoint(notes):
                for note in self._pedalled.pop(key):
                    self._rows[note + END] = time

    def release_all(self, time: float) -> None:
        self.lift_all(time)
        self._damp(time, set())

    def cut(self, time: float) -> None:
        for note in self._uncut:
            self._rows[note + CUT] = time
        del self._uncut[:]
