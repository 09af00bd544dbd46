"""A song: notes in seconds, and the curves of its controls."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sampler.dsp import Floats
from sampler.midi import CONTROL_DEFAULTS, Patch

NOTE = np.dtype(
    [
        ("start_s", "f8"),
        ("key_up_s", "f8"),
        ("end_s", "f8"),  # when the damper falls: the key is up, and so are the pedals that held it
        ("cut_s", "f8"),  # when it is silenced at once; infinity if never
        ("key", "i2"),
        ("velocity", "i2"),
        ("channel", "i2"),  # from 1; each port adds 16
        ("track", "i4"),  # from 1
        ("patch", "i4"),  # an index into Song.patches
        ("tune_cents", "f4"),
        ("glide_cents", "f4"),  # where a portamento starts, from the note's own pitch
        ("glide_s", "f4"),
        ("legato", "?"),  # another key of its channel was down when it began
    ]
)
Notes = np.recarray[tuple[int, ...], np.dtype[np.void]]


class Curve(NamedTuple):
    """A control that steps to `values[i]` at `times_s[i]`."""

    times_s: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Song:
    name: str
    notes: Notes  # records of type NOTE, in order of their start
    patches: tuple[Patch, ...]
    curves: Mapping[tuple[int, int], Curve]  # by channel and `midi.Control`
    length_s: float
    track_names: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    soundfont: bytes | None = field(default=None, repr=False)  # an RMID file's own
    path: Path | None = None

    def control(
        self, channel: int, control: int, time_s: float | Floats, default: float | None = None
    ) -> Floats:
        """A control's value at one time or at an array of times."""
        first = CONTROL_DEFAULTS.get(control, 0.0) if default is None else default
        times, values = self.curves.get((channel, control), ([], []))
        return np.concatenate([[first], values])[np.searchsorted(times, time_s, "right")]
