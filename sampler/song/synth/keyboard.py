"""The keys and pedals of a MIDI channel, which decide when each of its notes ends."""

from array import array
from collections import deque

from sampler.song.synth.builder import CUT, END, KEY_UP, ROW_SIZE, SongBuilder


class KeyboardState:
    """The keys and pedals that are down on one MIDI channel, and the notes that they hold.

    The methods write each note's end times into the `SongBuilder`. A note is identified by the offset of its
    row in `SongBuilder.rows`. Times are in seconds.
    """

    def __init__(self, builder: SongBuilder) -> None:
        self._builder, self._rows = builder, builder.rows
        self.down: dict[int, deque[int]] = {}  # the notes of each key that is down, oldest first
        self._pedalled: dict[int, list[int]] = {}  # for each key, the released notes that a pedal holds
        self._sostenuto_notes: set[int] | None = None  # None while the sostenuto pedal is up
        self._sustained = False
        self._uncut = array("q")  # the notes since the last `cut_all`
        # For each key, the serial numbers of the note-ons that still wait for a note-off.
        self._awaiting_off: dict[int, list[int]] = {}
        # The keys whose current note is known to have no note-off. The key's next note-on ends that note.
        self._ends_at_next_on: set[int] = set()

    def count_note_on(self, time: float, key: int, expects_off: bool) -> None:
        """Give a note-on its serial number, and end the key's previous note if that one has no note-off.

        A missing note-off is detected only if `expects_off` is true. It is then recorded in
        `SongBuilder.unmatched`, and repaired in the next pass over the file.
        """
        builder = self._builder
        builder.note_on_count += 1
        if key in self._ends_at_next_on:
            self._ends_at_next_on.remove(key)
            builder.retriggered.append(self.down[key][0] // ROW_SIZE)
            self._release_without_off(time, key)
        if builder.note_on_count in builder.known_unmatched:
            self._ends_at_next_on.add(key)
        elif expects_off:
            self._awaiting_off.setdefault(key, []).append(builder.note_on_count)
        if expects_off and len(waiting := self._awaiting_off.get(key, [])) > 1:
            builder.unmatched.add(waiting[-2])

    def match_note_off(self, key: int) -> None:
        """Pair a note-off with the latest note-on of its key that has no note-off yet.

        This pairing only serves to detect missing note-offs. `release_key` chooses the note that ends.
        """
        if waiting := self._awaiting_off.get(key):
            self._builder.unmatched.discard(waiting.pop())

    def press_key(self, time: float, key: int) -> None:
        """Record that `key` is down for the note about to be added, and end that key's pedal-held notes."""
        for note in self._pedalled.pop(key, ()):  # As on a piano, one string cannot sound twice.
            self._rows[note + END] = time
        self.down.setdefault(key, deque()).append(len(self._rows))
        self._uncut.append(len(self._rows))

    def release_key(self, time: float, key: int) -> None:
        """Release the oldest note of `key`. The note ends now, unless a pedal holds it."""
        note = self.down[key].popleft()
        if not self.down[key]:
            del self.down[key]
        self._rows[note + KEY_UP] = self._rows[note + END] = time
        if self._sustained or (self._sostenuto_notes and note in self._sostenuto_notes):
            self._pedalled.setdefault(key, []).append(note)

    def release_all_keys(self, time: float) -> None:
        """Release every key, as All Notes Off does. The pedals go on holding their notes."""
        self._awaiting_off.clear()
        self._ends_at_next_on.clear()
        while self.down:
            self._release_without_off(time, next(iter(self.down)))

    def _release_without_off(self, time: float, key: int) -> None:
        self._builder.hanging.append(self.down[key][0] // ROW_SIZE)
        self.release_key(time, key)

    def set_pedals(self, time: float, sustain: bool, sostenuto: bool) -> None:
        """Set the sustain and sostenuto pedals, and end the notes that no pedal holds any more."""
        self._sustained = sustain
        if not sostenuto:
            self._sostenuto_notes = None
        elif self._sostenuto_notes is None:
            self._sostenuto_notes = {note for notes in self.down.values() for note in notes}
        if not sustain:
            self._end_pedalled(time, self._sostenuto_notes or set())

    def _end_pedalled(self, time: float, still_held: set[int]) -> None:
        for key, notes in list(self._pedalled.items()):
            if still_held.isdisjoint(notes):
                for note in self._pedalled.pop(key):
                    self._rows[note + END] = time

    def end_all(self, time: float) -> None:
        """Release every note at `time`, whether a key or a pedal holds it."""
        self.release_all_keys(time)
        self._end_pedalled(time, set())

    def cut_all(self, time: float) -> None:
        """Silence every note at `time`, including the notes that are already in their release."""
        for note in self._uncut:
            self._rows[note + CUT] = time
        del self._uncut[:]
