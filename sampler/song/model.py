"""A song: notes in seconds, and the curves of its controls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sampler import limits
from sampler.dsp import Floats
from sampler.errors import SamplerError, check_range
from sampler.midi import CONTROL_DEFAULTS, Control, Patch, parse_program

_LATEST_S = 1e8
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
        # A song may set these for each drum.
        ("gain_db", "f4"),
        ("pan", "f4"),  # in place of the bank's; NaN to keep that
        ("reverb", "f4"),  # this and the next scale the channel's sends
        ("chorus", "f4"),
    ]
)
Notes = np.recarray[tuple[int, ...], np.dtype[np.void]]
NoteArray = NDArray[np.void]  # as indexing gives them


NoteList = Sequence[Sequence[float]] | Floats


class Curve(NamedTuple):
    """A control that steps to `values[i]` at `times_s[i]`. NaN sets it back to where it started."""

    times_s: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Song:
    """It never changes. `load_song` and `from_notes` make one, and `with_notes` an edited copy."""

    name: str
    notes: Notes  # records of type NOTE, in order of their start
    patches: tuple[Patch, ...]
    curves: Mapping[tuple[int, int], Curve]  # by channel and `midi.Control`
    length_s: float
    track_names: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    soundfont: bytes | None = field(default=None, repr=False)  # an RMID file's own
    path: Path | None = None
    soundfont_bank: int = 0  # the variation at which that font's first bank lies
    loop_start_s: float = 0.0
    loop_end_s: float | None = None

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.notes.flags.writeable = False

    @classmethod
    def from_notes(cls, notes: NoteList, program: int | str = 0, *, drums: bool = False) -> "Song":
        """From (start_s, end_s, key, velocity) for each. A key with a fraction is tuned by it.

        `program` is a General MIDI name or a number from 0; for `drums`, the kit's.
        """
        try:
            start_s, end_s, keys, velocities = np.array(notes, np.float64).reshape(len(notes), 4).T
        except (TypeError, ValueError):
            raise SamplerError("each note must be four numbers: start_s, end_s, key and velocity") from None
        _check(start_s, end_s, keys, velocities)
        records = np.zeros(len(keys), NOTE).view(np.recarray)
        records.start_s, records.end_s, records.cut_s = start_s, end_s, np.inf
        records.key, records.velocity = np.rint(keys), np.rint(velocities)
        records.tune_cents = 100 * (keys - records.key)
        records.channel, records.track = 10 if drums else 1, 1
        records.pan, records.reverb, records.chorus = np.nan, 1, 1
        patch = Patch(parse_program(str(program)), drums=bool(drums))
        return cls("notes", records[:0].view(np.recarray), (patch,), {}, 0.0, ("",)).with_notes(records)

    def with_notes(self, notes: NoteArray) -> "Song":
        """A copy with other notes: a selection of `song.notes`, or a changed `song.notes.copy()`.

        They are checked and sorted, and the song grows to hold them.
        """
        if getattr(getattr(notes, "dtype", None), "names", None) != NOTE.names:
            raise SamplerError("with_notes takes records as `song.notes` has them; see also Song.from_notes")
        new = np.ravel(notes).astype(NOTE)
        new = new[np.argsort(new["start_s"], kind="stable")].view(np.recarray)
        _check(new.start_s, new.end_s, new.key, new.velocity)
        _within("patch", new.patch, 0, len(self.patches) - 1)
        _within("channel", new.channel, 1, 4096)
        for name, bound in (
            ("tune_cents", 25_600),
            ("glide_cents", 12_800),
            ("glide_s", 1000),
            ("gain_db", 200),
        ):
            _within(name, new[name], -bound, bound)
        for name in ("reverb", "chorus"):
            _within(name, new[name], 0, 1)
        for channel in np.unique(new.channel).tolist():
            own = np.flatnonzero(new.channel == channel)
            key_up_s, start_s, end_s = new.key_up_s[own], new.start_s[own], new.end_s[own]
            pedals = (self.control(channel, c, key_up_s) for c in (Control.SUSTAIN, Control.SOSTENUTO))
            pedalled = (np.maximum(*pedals) >= 64) & (start_s <= key_up_s) & (key_up_s <= end_s)
            new.key_up_s[own] = key_up_s = np.where(pedalled, key_up_s, end_s)
            stale = (new.cut_s[own] < end_s) & (self.control(channel, Control.MONO, start_s) < 64)
            new.cut_s[own[stale]] = np.inf
            new.legato[own] = np.maximum.accumulate(np.append(0, key_up_s[:-1])) > start_s
        new.cut_s[~(new.cut_s >= new.start_s)] = np.inf
        new.flags.writeable = False
        return replace(self, notes=new, length_s=float(new.end_s.max(initial=self.length_s)))

    def control(
        self, channel: int, control: int, time_s: float | Floats, default: float | None = None
    ) -> Floats:
        """A control's value at one time or at an array of times."""
        times_s, values = self.steps(channel, control, default)
        return values[np.searchsorted(times_s, time_s, "right") - 1]

    def steps(self, channel: int, control: int, default: float | None = None) -> Curve:
        """A control's whole course, from its starting value at minus infinity."""
        first = CONTROL_DEFAULTS.get(control, 0.0) if default is None else default
        times_s, values = self.curves.get((channel, control), ([], []))
        return Curve(np.append(-np.inf, times_s), np.nan_to_num(np.append(first, values), nan=first))


def _check(start_s: Floats, end_s: Floats, keys: Floats, velocities: Floats) -> None:
    if len(keys) > limits.NOTES:
        raise SamplerError(f"more notes than the limit of {limits.NOTES:,}")
    _within("start_s", start_s, 0, _LATEST_S)
    _within("length", end_s - start_s, 0, _LATEST_S)
    _within("key", keys, 0, 127)
    _within("velocity", velocities, 1, 127)


def _within(what: str, values: Floats, low: float, high: float) -> None:
    for index in np.flatnonzero(~((low <= values) & (values <= high)))[:1]:
        check_range(f"the {what} of note {index}", values[index], low, high)
