"""The settings of a channel that System Exclusive messages choose: its standard, drums and key response."""

import math
from enum import Enum
from typing import NamedTuple

# GS and XG kits give a typical drum this level, so it stands for a gain of 0 dB.
DRUM_LEVEL = 120
# A random pan moves this far at each note-on, wrapping within -1 to 1. The step is the golden section of that
# width, so the positions spread evenly and are the same in every render.
_RANDOM_PAN_STEP = 1.236


class MidiStandard(Enum):
    """The standard whose Bank Select rules apply, as chosen by the song's latest reset message.

    `ANY` applies to a song that sends no reset. It has the rules of GS, together with the two banks of GM2.
    """

    ANY = "any"
    GM = "GM"
    GM2 = "GM2"
    GS = "GS"
    XG = "XG"


class DrumSettings(NamedTuple):
    """The settings of one drum that a song can edit by GS or XG messages, as values from 0 to 127."""

    semitones: int = 64
    cents: int = 64
    level: int = DRUM_LEVEL
    pan: int = -1  # -1 keeps the bank's pan, and 0 means a random pan.
    reverb: int = 127
    chorus: int = 127

    def mix_fields(self, note_on_count: int) -> tuple[float, float, float, float]:
        """Return the drum's `gain_db`, `pan`, `reverb` and `chorus`, the last four fields of a note.

        `note_on_count` chooses the position if the pan is random.
        """
        if self.pan < 0:
            pan = math.nan
        elif self.pan == 0:
            pan = note_on_count * _RANDOM_PAN_STEP % 2 - 1
        else:
            pan = (self.pan - 64) / 63
        gain_db = 40 * math.log10(max(self.level / DRUM_LEVEL, 1e-5))  # the same curve as Channel Volume
        return gain_db, pan, self.reverb / 127, self.chorus / 127


class KeyResponse(NamedTuple):
    """The GS and XG settings for which note-ons a part plays, and how strongly, as values from 0 to 127."""

    lowest_key: int = 0
    highest_key: int = 127
    velocity_depth: int = 64
    velocity_offset: int = 64

    def velocity(self, written: int) -> int:
        """Return the velocity at which a note-on is played. The formula is SpessaSynth's."""
        return min(max(written * self.velocity_depth // 64 + 2 * (self.velocity_offset - 64), 1), 127)
