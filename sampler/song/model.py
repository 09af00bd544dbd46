"""The model of a song: its notes, timed in seconds, and the curves of its controls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sampler import limits
from sampler.dsp import Floats
from sampler.errors import SamplerError, check_range, counted
from sampler.io.pages.notebook import html_table, shorten
from sampler.midi import CONTROL_DEFAULTS, Control, Patch, note_name, parse_program
from sampler.song.effects import EffectSettings

_LATEST_S = 1e8  # the largest start or length of a note: about three years, a judgement
_MAX_CHANNEL = 4096  # 16 channels on each of 256 ports
# The largest magnitudes that `with_notes` accepts. They are judgements, far beyond musical use.
_FIELD_BOUNDS = {"tune_cents": 25_600, "glide_cents": 12_800, "glide_s": 1000, "gain_db": 200}

NOTE = np.dtype(
    [
        ("start_s", "f8"),
        ("key_up_s", "f8"),
        ("end_s", "f8"),
        ("cut_s", "f8"),
        ("key", "i2"),
        ("velocity", "i2"),
        ("channel", "i2"),
        ("track", "i4"),
        ("patch", "i4"),
        ("tune_cents", "f4"),
        ("glide_cents", "f4"),
        ("glide_s", "f4"),
        ("legato", "?"),
        ("gain_db", "f4"),
        ("pan", "f4"),
        ("reverb", "f4"),
        ("chorus", "f4"),
    ]
)
"""The record type of one note. The docstring of `Song` explains its fields."""
Notes = np.recarray[tuple[int, ...], np.dtype[np.void]]
"""An array of `NOTE` records whose fields can be read as attributes, such as `notes.key`."""
NoteArray = NDArray[np.void]
"""An array of `NOTE` records as indexing returns it, whose fields are read as in `notes["key"]`."""
NoteList = Sequence[Sequence[float]] | Floats
"""Notes as rows of (start_s, end_s, key, velocity)."""


class Curve(NamedTuple):
    """The values of one control over time, as a step function.

    The control changes to `values[i]` at `times_s[i]`. A NaN returns it to its initial value.
    """

    times_s: Floats
    values: Floats


class SongOrigin(NamedTuple):
    """The bytes of a MIDI file, and the notes that were read from them.

    A render reads the file again if its options or its bank give some messages another meaning.
    """

    data: bytes
    notes: Notes


@dataclass(frozen=True, eq=False, repr=False)
class Song:
    """An immutable song: its notes, timed in seconds, and the controller changes of each MIDI channel.

    `load_song` reads a song from a MIDI file, `Song.from_notes` makes one from a list of notes, and
    `Song.with_notes` makes an edited copy. `save_song` writes one. A song can be pickled, and shared between
    threads. A notebook shows it as a table of its channels.

    Attributes
    ----------
    name : str
        The name that messages use for the song, such as the path that it was read from.
    notes : numpy.recarray, shape (notes,)
        One read-only record for each note, in order of start time. The fields are listed under Notes.
    patches : tuple of Patch
        The sounds that the song asks for. Each has a General MIDI `program` from 0 to 127, a `variation`
        (the bank number) and a `drums` flag.
    curves : mapping of (int, int) to Curve
        The changes of each control, as arrays `times_s` and `values`, by (channel, control). Controls 0 to
        127 are MIDI's controllers, and `sampler.midi.Control` names the others. `Song.control` reads them.
    length_s : float
        The time at which the song ends, in seconds. Releases and reverb may ring on after it.
    track_names : tuple of str
        The name of each track, or "" for a track without a name.
    warnings : tuple of str
        What had to be repaired or skipped when the song was read or edited.
    soundfont : bytes or None
        The SoundFont or DLS bank that an RMID or XMF file embeds.
    path : pathlib.Path or None
        The absolute path of the file that the song was read from.
    soundfont_bank : int
        The offset that is added to the bank numbers of the embedded SoundFont's melodic presets.
    loop_start_s : float
        The start of the loop in seconds, from a `loopStart` marker or a game's controller. It is 0 without.
    loop_end_s : float or None
        The end of the loop in seconds, from a `loopEnd` marker or a game's controller, or else None.
    tempos : tuple of (float, float)
        The time and the quarter notes a minute of each tempo change. Before the first, the tempo is 120.
    metres : tuple of (float, (int, int))
        The time and the numerator and denominator of each time signature. Before the first, it is 4/4.
    standard : str
        "GM", "GM2", "GS" or "XG", as the last reset before the notes chooses, or "" if there is none.
    effects : tuple of (float, EffectSettings)
        The time and the new settings of each change that the song makes to the reverb or the chorus.
    mpe_channels : frozenset of int
        The channels that play notes in a zone of MIDI Polyphonic Expression.
    origin : SongOrigin or None
        The file that the song was read from, as long as the song has not been edited.

    Notes
    -----
    Each record of `notes` has these fields. Times are in seconds from the start of the song.

    start_s
        The time of the note-on.
    key_up_s
        The time at which the key is released.
    end_s
        The time at which the note's release begins: the key is up, and so is any pedal that held the note.
    cut_s
        The time at which the note is silenced without its release, as by All Sound Off. Infinity if never.
    key
        The MIDI key, from 0 to 127. Middle C is 60.
    velocity
        The note-on velocity, from 1 to 127.
    channel
        The MIDI channel, counted from 1. Each further port adds 16.
    track
        The track, counted from 1.
    patch
        An index into `patches`.
    tune_cents
        The offset of the note's pitch from `key`, in cents.
    glide_cents
        The pitch at which a portamento starts, in cents from the note's own pitch. It is 0 for none.
    glide_s
        The duration of that portamento.
    legato
        Whether another key of the channel was down when the note began.
    gain_db
        A gain in dB. A GS or XG song may set this field and the next three for each drum.
    pan
        A position from -1 (left) to 1 (right) that replaces the bank's. NaN keeps the bank's.
        A larger value is allowed, and is limited to that range after the channel's pan has been added.
    reverb, chorus
        Factors from 0 to 1 on the channel's effect sends.

    Examples
    --------
    >>> import sampler
    >>> song = sampler.load_song("songs/lantern.mid")
    >>> first = song.notes[0]
    >>> print(first.start_s, first.key, first.channel, song.patches[first.patch])
    0.0 50 3 Orchestral Harp
    """

    name: str
    notes: Notes
    patches: tuple[Patch, ...]
    curves: Mapping[tuple[int, int], Curve]
    length_s: float
    track_names: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    soundfont: bytes | None = None
    path: Path | None = None
    soundfont_bank: int = 0
    loop_start_s: float = 0.0
    loop_end_s: float | None = None
    tempos: tuple[tuple[float, float], ...] = ()
    metres: tuple[tuple[float, tuple[int, int]], ...] = ()
    standard: str = ""
    effects: tuple[tuple[float, EffectSettings], ...] = ()
    mpe_channels: frozenset[int] = frozenset()
    origin: SongOrigin | None = None

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.notes.flags.writeable = False

    def __repr__(self) -> str:
        return f"<Song {self._summary()}>"

    def _repr_html_(self) -> str:
        rows = []
        for channel in np.unique(self.notes.channel).tolist():
            notes = self.notes[self.notes.channel == channel]
            names = (self.track_names[n - 1 : n] for n in np.unique(notes["track"]).tolist() if n > 0)
            tracks = ", ".join(name for found in names for name in found if name)
            sounds = ", ".join(str(self.patches[n]) for n in dict.fromkeys(notes["patch"].tolist()))
            keys = f"{note_name(int(notes['key'].min()))} to {note_name(int(notes['key'].max()))}"
            rows.append((channel, tracks, sounds, f"{len(notes):,}", keys))
        return html_table(f"Song {self._summary()}", ("channel", "track", "sound", "notes", "keys"), rows)

    def _summary(self) -> str:
        channels = counted(len(np.unique(self.notes.channel)), "channel")
        text = (
            f'"{shorten(self.name)}": {counted(len(self.notes), "note")} on {channels}, {self.length_s:.1f} s'
        )
        return text + f", {counted(len(self.warnings), 'warning')}" * bool(self.warnings)

    @classmethod
    def from_notes(cls, notes: NoteList, program: int | str = 0, *, drums: bool = False) -> "Song":
        """Make a song for one instrument from a list of notes.

        Parameters
        ----------
        notes : array_like, shape (notes, 4)
            One row of (start_s, end_s, key, velocity) for each note, in any order. Times are in seconds,
            from 0. The MIDI key is from 0 to 127, and a fractional key detunes the note. The velocity is
            from 1 to 127.
        program : int or str, default 0
            A General MIDI program, as a name or as a number from 0 to 127. With `drums`, it selects the kit.
        drums : bool, default False
            Whether the keys play a drum kit on channel 10. Otherwise the notes are on channel 1.

        Returns
        -------
        Song
            A song that ends with its last note.

        Raises
        ------
        SamplerError
            If a note is not four numbers, a value is out of range, a note ends before it starts, there are
            over 4 million notes, or the program is unknown.

        Examples
        --------
        >>> import sampler
        >>> song = sampler.Song.from_notes([(0, 0.5, 60, 100), (0.5, 1.5, 64.25, 80)], program="cello")
        >>> song.length_s, song.notes.key.tolist(), song.notes.tune_cents.tolist()
        (1.5, [60, 64], [0.0, 25.0])
        """
        try:
            start_s, end_s, keys, velocities = np.array(notes, np.float64).reshape(len(notes), 4).T
        except (TypeError, ValueError):
            raise SamplerError("each note must be four numbers: start_s, end_s, key and velocity") from None
        _check_notes(start_s, end_s, keys, velocities)
        records = np.zeros(len(keys), NOTE).view(np.recarray)
        records.start_s, records.end_s, records.cut_s = start_s, end_s, np.inf
        records.key, records.velocity = np.rint(keys), np.rint(velocities)
        records.tune_cents = 100 * (keys - records.key)
        records.channel, records.track = 10 if drums else 1, 1
        records.pan, records.reverb, records.chorus = np.nan, 1, 1
        patch = Patch(parse_program(str(program)), drums=bool(drums))
        return cls("notes", records[:0].view(np.recarray), (patch,), {}, 0.0, ("",)).with_notes(records)

    def with_notes(self, notes: NoteArray) -> "Song":
        """Return a copy of the song that has other notes, and the same patches and controls.

        The notes are checked and sorted by start time. Their fields `key_up_s`, `cut_s` and `legato` are
        adjusted to agree with their start and end times.

        Parameters
        ----------
        notes : numpy structured array, shape (notes,)
            Records with the fields of `song.notes`: a selection of them, or a changed `song.notes.copy()`.

        Returns
        -------
        Song
            The new song. Its `length_s` grows if the notes need it, and never shrinks.

        Raises
        ------
        SamplerError
            If the records have other fields, a value is out of range, a note ends before it starts, or
            there are over 4 million notes.

        Examples
        --------
        >>> import sampler
        >>> song = sampler.Song.from_notes([(0, 1, 60, 100), (1, 2, 64, 50)])
        >>> notes = song.notes.copy()
        >>> notes.key += 7
        >>> song.with_notes(notes[notes.velocity > 90]).notes.key.tolist()
        [67]
        """
        if getattr(getattr(notes, "dtype", None), "names", None) != NOTE.names:
            raise SamplerError("with_notes takes records as `song.notes` has them; see also Song.from_notes")
        new = np.ravel(notes).astype(NOTE)
        new = new[np.argsort(new["start_s"], kind="stable")].view(np.recarray)
        _check_notes(new.start_s, new.end_s, new.key, new.velocity)
        _check_field("patch", new.patch, 0, len(self.patches) - 1)
        _check_field("channel", new.channel, 1, _MAX_CHANNEL)
        for name, bound in _FIELD_BOUNDS.items():
            _check_field(name, new[name], -bound, bound)
        for name in ("reverb", "chorus"):
            _check_field(name, new[name], 0, 1)
        # Any pan can be played, but an infinite one would overflow when the bank's pan is taken from it.
        new.pan = np.nan_to_num(new.pan, nan=np.nan)
        for channel in np.unique(new.channel).tolist():
            indices = np.flatnonzero(new.channel == channel)
            key_up_s, start_s, end_s = new.key_up_s[indices], new.start_s[indices], new.end_s[indices]
            # A key can go up before its note ends only if a pedal is down at that time.
            pedals = (self.control(channel, c, key_up_s) for c in (Control.SUSTAIN, Control.SOSTENUTO))
            pedalled = (np.maximum(*pedals) >= 64) & (start_s <= key_up_s) & (key_up_s <= end_s)
            new.key_up_s[indices] = key_up_s = np.where(pedalled, key_up_s, end_s)
            # Outside mono mode, a cut before the end of its note is left over from before the edit.
            stale = (new.cut_s[indices] < end_s) & (self.control(channel, Control.MONO, start_s) < 64)
            new.cut_s[indices[stale]] = np.inf
            new.legato[indices] = np.maximum.accumulate(np.append(0, key_up_s[:-1])) > start_s
        new.cut_s[~(new.cut_s >= new.start_s)] = np.inf
        new.flags.writeable = False
        return replace(self, notes=new, origin=None, length_s=float(new.end_s.max(initial=self.length_s)))

    def control(
        self, channel: int, control: int, time_s: float | Floats, default: float | None = None
    ) -> Floats:
        """Return the value of a channel's control at one time, or at each of an array of times, in seconds.

        `channel` counts from 1, and `control` is a `midi.Control` or a controller number. Until the song sets
        the control, its value is `default`, or the one in `midi.CONTROL_DEFAULTS` if that is None.
        """
        times_s, values = self.steps(channel, control, default)
        return values[np.searchsorted(times_s, time_s, "right") - 1]

    def steps(self, channel: int, control: int, default: float | None = None) -> Curve:
        """Return every change of a channel's control, as a `Curve` that begins at minus infinity.

        The first value is `default`, or the one in `midi.CONTROL_DEFAULTS` if that is None. Each reset of the
        control appears as a step back to that value, so the curve holds no NaN.
        """
        initial = CONTROL_DEFAULTS.get(control, 0.0) if default is None else default
        times_s, values = self.curves.get((channel, control), ([], []))
        return Curve(np.append(-np.inf, times_s), np.nan_to_num(np.append(initial, values), nan=initial))


def _check_notes(start_s: Floats, end_s: Floats, keys: Floats, velocities: Floats) -> None:
    if len(keys) > limits.NOTES:
        raise SamplerError(f"more notes than the limit of {limits.NOTES:,}")
    _check_field("start_s", start_s, 0, _LATEST_S)
    _check_field("length", end_s - start_s, 0, _LATEST_S)
    _check_field("key", keys, 0, 127)
    _check_field("velocity", velocities, 1, 127)


def _check_field(what: str, values: Floats, low: float, high: float) -> None:
    """Raise `SamplerError` for the first note whose value of one field is NaN or out of range."""
    for index in np.flatnonzero(~((low <= values) & (values <= high)))[:1]:
        check_range(f"the {what} of note {index}", values[index], low, high)
