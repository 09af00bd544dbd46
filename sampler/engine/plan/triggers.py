"""Which zones each note, and each move of a controller, sets off."""

from collections.abc import Iterator

import numpy as np

from sampler.bank import Instrument, Zone
from sampler.bank.model import Condition
from sampler.dsp import Floats, Integers, Mask
from sampler.engine.plan.expression import loudest_dynamic
from sampler.midi import Control
from sampler.song import Song
from sampler.song.model import NoteArray


def match_zones(song: Song, instrument: Instrument, which: Integers) -> Iterator[tuple[Zone, Integers]]:
    """Each zone that any of these notes sets off, with those notes."""
    notes, velocities = song.notes[which], loudest_dynamic(song, instrument, which)
    moments = {name: _Moments(song, instrument, notes, notes, name) for name in ("start_s", "key_up_s")}
    keys, chance = np.ascontiguousarray(notes["key"]), random_for(which)
    played = set(np.unique(keys).tolist())
    for zone in instrument.zones:
        if played.isdisjoint(zone.keys) or zone.trigger == "control":
            continue
        in_keys = _among(keys, zone.keys)
        fits = in_keys & _among(velocities, zone.velocities)
        fits &= _in_turn(zone, in_keys if instrument.from_font else fits)
        fits &= moments["key_up_s" if zone.is_release else "start_s"].allow(zone, chance)
        if fits.any():
            yield zone, which[fits]


def match_cues(
    song: Song, instrument: Instrument, which: Integers
) -> Iterator[tuple[NoteArray, list[tuple[Zone, Mask]]]]:
    """Notes that stand for a controller's moves on the channels of these, and the zones that they set off."""
    by_cue: dict[Condition, list[Zone]] = {}
    for zone in instrument.zones:
        for cue in zone.controller_triggers:
            by_cue.setdefault(cue, []).append(zone)
    for cue, zones in by_cue.items():
        notes = _cue_notes(song, song.notes[which], cue, instrument.controls.get(cue.control))
        moments = _Moments(song, instrument, song.notes[which], notes, "start_s")
        chance, matches = random_for(np.arange(len(notes)), 3), []
        for zone in zones:
            in_keys = _among(notes["key"], zone.keys) | (cue.control != Control.KEY_PRESSURE)
            if (fits := in_keys & _in_turn(zone, in_keys) & moments.allow(zone, chance)).any():
                matches.append((zone, fits))
        yield notes, matches


def _cue_notes(song: Song, played: NoteArray, cue: Condition, start: float | None) -> NoteArray:
    """Each lasts until the controller next leaves the range."""
    found = [played[:0]]
    for (channel, control), (times_s, _) in song.curves.items():
        key = control - cue.control
        if (
            key in (range(128) if cue.control == Control.KEY_PRESSURE else (0,))
            and channel in played["channel"]
        ):
            steps = song.steps(channel, control, start).values
            inside = _within(steps[1:], cue)
            starts_s = times_s[inside & (np.diff(steps) != 0) & (times_s >= 0)]
            leaving_s = np.r_[times_s[~inside], song.length_s]
            notes = np.repeat(played[played["channel"] == channel][:1], len(starts_s))
            notes["start_s"], notes["key"], notes["velocity"] = starts_s, key, 127
            notes["key_up_s"] = notes["end_s"] = leaving_s[np.searchsorted(leaving_s[:-1], starts_s)]
            notes["cut_s"], notes["glide_cents"] = np.inf, 0
            found.append(notes)
    notes = np.concatenate(found)
    return notes[np.argsort(notes["start_s"], kind="stable")]


class _Moments:
    """The state of the channels at one moment of each of some notes. `played` are all the instrument's."""

    def __init__(
        self, song: Song, instrument: Instrument, played: NoteArray, notes: NoteArray, moment: str
    ) -> None:
        self._song, self._instrument, self._played, self._notes = song, instrument, played, notes
        self._times_s = notes[moment]
        self._is_switch = np.isin(played["key"], list(instrument.switches))
        self._known: dict[int, np.ndarray] = {}

    def allow(self, zone: Zone, chance: Floats) -> Mask:
        fits = (zone.random_range[0] <= chance) & (chance < zone.random_range[1])
        if zone.switch is not None:
            fits &= np.isin(self._values(-1), list(zone.switch))
        if zone.trigger in ("first", "legato"):
            fits &= (self._values(Control.GATE) > 0) == (zone.trigger == "legato")
        for condition in zone.conditions:
            fits &= _within(self._values(condition.control), condition)
        return fits

    def _values(self, control: int) -> np.ndarray:
        if control not in self._known:
            self._known[control] = self._read(control)
        return self._known[control]

    def _read(self, control: int) -> np.ndarray:
        """-1 stands for the last key switch."""
        notes, song = self._notes, self._song
        if control == -1:
            return self._latest(self._is_switch, self._played["key"], self._instrument.first_switch, now=True)
        if control == Control.PREVIOUS_KEY:
            return self._latest(np.ones(len(self._played), bool), self._played["key"], -1)
        if control == Control.GATE:
            held = self._held(~self._is_switch) if self._is_switch.any() else True
            return np.where(notes["legato"] & held, 127, 0)
        if Control.KEY_DOWN <= control < Control.EXTENDED_CC:
            return 127 * self._held(self._played["key"] == control - Control.KEY_DOWN)
        if control == Control.PROGRAM:
            return np.take([patch.program for patch in song.patches], notes["patch"])
        if control == Control.CHANNEL:
            return np.asarray((notes["channel"] - 1) % 16 + 1)
        if control in (Control.KEY, Control.VELOCITY):
            return notes[Control(control).name.lower()]
        if Control.RANDOM <= control <= Control.ALTERNATE:
            return note_controls(notes, np.arange(len(notes)))[Control(control).name.lower()]
        if control != Control.KEY_PRESSURE:
            return control_at(
                song, control, notes["channel"], self._times_s, self._instrument.controls.get(control)
            )
        values = np.zeros(len(notes))
        for key in {c - control for _, c in song.curves if control <= c < Control.KEY_TUNING}:
            own = notes["key"] == key
            values[own] = control_at(song, control + key, notes["channel"][own], self._times_s[own])
        return values

    def _latest(
        self, among: Mask, values: np.ndarray, first: float, *, now: bool = False, peak: bool = False
    ) -> Floats:
        """The value of the last of some played notes to begin on each note's channel, or their `peak`.

        Those that begin at that very moment count only with `now`.
        """
        result = np.full(len(self._notes), float(first))
        for channel in np.unique(self._played["channel"][among]):
            own, earlier = self._notes["channel"] == channel, among & (self._played["channel"] == channel)
            steps = np.r_[first, values[earlier]]
            places = np.searchsorted(
                self._played["start_s"][earlier], self._times_s[own], "right" if now else "left"
            )
            result[own] = (np.maximum.accumulate(steps) if peak else steps)[places]
        return result

    def _held(self, among: Mask) -> Mask:
        held: Mask = self._latest(among, self._played["key_up_s"], -1, peak=True) >= self._times_s
        return held


def _among(values: Integers, span: range) -> Mask:
    return (span.start <= values) & (values < span.stop)


def _within(values: Floats | Integers, condition: Condition) -> Mask:
    """A controller may lie between two whole values. A bend's range is exact."""
    slack = 1e-6 if condition.control == Control.BEND else 1
    return (condition.low <= values) & (values < condition.high + slack)


def _in_turn(zone: Zone, counted: Mask) -> Mask | bool:
    turn, turns = zone.round_robin
    return turns == 1 or (np.cumsum(counted) - 1) % turns == turn


def note_controls(notes: NoteArray, numbers: Integers) -> dict[str, Floats]:
    """The controls that belong to each note, beside its key and velocity."""
    order = np.argsort(notes["channel"], kind="stable")
    channels, keys = notes["channel"][order], notes["key"][order]
    counts = np.arange(len(notes)) - np.searchsorted(channels, channels)
    step, alternate = np.zeros((2, len(notes)))
    step[order], alternate[order] = np.diff(keys, prepend=0) * (counts > 0), 127 * (counts % 2)
    return {
        "random": 127 * random_for(numbers, 2),
        "step": step,
        "leap": np.abs(step),
        "alternate": alternate,
        "gate": 127.0 * notes["legato"],
    }


def random_for(notes: Integers, seed: int = 1) -> Floats:
    """A number from 0 to 1 for each note, the same in every run."""
    mixed = (notes.astype(np.uint64) + np.uint64(seed << 32)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed >> np.uint64(11)) / 2.0**53, np.float64)


def control_at(
    song: Song, number: int, channels: Integers, times_s: Floats, default: float | None = None
) -> Floats:
    """A control's value on each of these channels, each at its own time."""
    values = np.zeros(len(channels))
    for channel in np.unique(channels):
        own = channels == channel
        values[own] = song.control(int(channel), number, times_s[own], default)
    return values
