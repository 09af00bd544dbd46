"""Finding the zones that each note, and each move of a controller, triggers."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from sampler.bank import Instrument, Zone
from sampler.bank.model import Condition
from sampler.dsp import Floats, Integers, Mask
from sampler.engine.plan.expression import loudest_dynamic
from sampler.midi import Control
from sampler.song import Song
from sampler.song.model import NoteArray

_LAST_SWITCH = -1  # in place of a control, it stands for the last key switch that was pressed
_LONG_AGO_S = -1e12  # when the timer of a group that has not played yet began; earlier than any `lotimer`


def match_zones(song: Song, instrument: Instrument, which: Integers) -> Iterator[tuple[Zone, Integers]]:
    """Yield each zone that any of the notes `which` triggers, with the indices of those notes."""
    notes, velocities = song.notes[which], loudest_dynamic(song, instrument, which)
    states = {name: _ChannelStates(song, instrument, notes, notes, name) for name in ("start_s", "key_up_s")}
    keys, randoms = np.ascontiguousarray(notes["key"]), note_randoms(which)
    played, matches = set(np.unique(keys).tolist()), []
    for zone in instrument.zones:
        if played.isdisjoint(zone.keys) or zone.trigger == "control":
            continue
        in_keys = _in_range(keys, zone.keys)
        matching = in_keys & _in_range(velocities, zone.velocities)
        matching &= _round_robin_mask(zone, in_keys if instrument.from_font else matching)
        matching &= states["key_up_s" if zone.is_release else "start_s"].allows(zone, randoms)
        if matching.any():
            matches.append((zone, np.flatnonzero(matching)))
    for zone, indices in _apply_timers(notes, matches):
        yield zone, which[indices]


def match_controller_triggers(
    song: Song, instrument: Instrument, which: Integers
) -> Iterator[tuple[NoteArray, list[tuple[Zone, Mask]]]]:
    """Find the zones that a MIDI controller starts instead of a key, and the moments at which it does so.

    For each triggering controller range, yield made-up notes that stand for the controller's moves into it,
    and the zones that they play. Each zone comes with a mask over those notes. Only the channels of the notes
    `which` are considered.
    """
    by_trigger: dict[Condition, list[Zone]] = {}
    for zone in instrument.zones:
        for trigger in zone.controller_triggers:
            by_trigger.setdefault(trigger, []).append(zone)
    for trigger, zones in by_trigger.items():
        notes = _trigger_notes(song, song.notes[which], trigger, instrument.controls.get(trigger.control))
        states = _ChannelStates(song, instrument, song.notes[which], notes, "start_s")
        randoms, matches = note_randoms(np.arange(len(notes)), 3), []
        for zone in zones:
            in_keys = _in_range(notes["key"], zone.keys) | (trigger.control != Control.KEY_PRESSURE)
            if (matching := in_keys & _round_robin_mask(zone, in_keys) & states.allows(zone, randoms)).any():
                matches.append((zone, np.flatnonzero(matching)))
        numbers = np.arange(len(notes))
        yield notes, [(zone, np.isin(numbers, indices)) for zone, indices in _apply_timers(notes, matches)]


def _apply_timers(notes: NoteArray, matches: list[tuple[Zone, Integers]]) -> list[tuple[Zone, Integers]]:
    """Return the zones and the indices of their `notes`, without the notes at which a zone's timer fails.

    A timer counts from the last note on the channel that started any zone of the same group. All the zones of
    one note read the timer before any of them starts it again.
    """
    timed_groups = {zone.group for zone, _ in matches if zone.timer_s}
    starts = sorted(
        (time_s, index, zone.group, number)
        for number, (zone, indices) in enumerate(matches)
        if zone.group in timed_groups
        for time_s, index in zip(
            notes["key_up_s" if zone.is_release else "start_s"][indices].tolist(),
            indices.tolist(),
            strict=True,
        )
    )
    last_s: dict[tuple[int, int], float] = {}
    failed: list[list[int]] = [[] for _ in matches]
    for (time_s, index, group), together in groupby(starts, lambda start: start[:3]):
        timer = int(notes["channel"][index]), group
        elapsed_s = round(time_s - last_s.get(timer, _LONG_AGO_S), 6)
        for *_, number in together:
            low, high = matches[number][0].timer_s or (0, np.inf)
            if low <= elapsed_s < high:
                last_s[timer] = time_s
            else:
                failed[number].append(index)
    kept = (
        (zone, np.setdiff1d(indices, lost) if lost else indices)
        for (zone, indices), lost in zip(matches, failed, strict=True)
    )
    return [(zone, indices) for zone, indices in kept if len(indices)]


def _trigger_notes(song: Song, played: NoteArray, trigger: Condition, start: float | None) -> NoteArray:
    """Turn a MIDI controller's moves into made-up notes, for the zones that it starts instead of a key.

    A note begins whenever the controller changes to a value in the range `trigger`, and lasts until it next
    leaves that range. Only the channels of the notes `played` are searched, and the result is sorted by start
    time. `start` is the controller's value before the song sets it.
    """
    found = [played[:0]]
    for (channel, control), (times_s, _) in song.curves.items():
        key = control - trigger.control
        if (
            key in (range(128) if trigger.control == Control.KEY_PRESSURE else (0,))
            and channel in played["channel"]
        ):
            steps = song.steps(channel, control, start).values
            inside = _meets(steps[1:], trigger)
            starts_s = times_s[inside & (np.diff(steps) != 0) & (times_s >= 0)]
            leaving_s = np.r_[times_s[~inside], song.length_s]
            notes = np.repeat(played[played["channel"] == channel][:1], len(starts_s))
            notes["start_s"], notes["key"], notes["velocity"] = starts_s, key, 127
            notes["key_up_s"] = notes["end_s"] = leaving_s[np.searchsorted(leaving_s[:-1], starts_s)]
            notes["cut_s"], notes["glide_cents"] = np.inf, 0
            found.append(notes)
    notes = np.concatenate(found)
    if song.mpe_channels:  # Each member has a copy of the zone's pedal, which must sound only once.
        events = np.column_stack([_keyboards(song, notes), notes["start_s"], notes["key"]])
        notes = notes[np.unique(events, axis=0, return_index=True)[1]]
    return notes[np.argsort(notes["start_s"], kind="stable")]


class _ChannelStates:
    """The controls, key switches and held keys of each note's channel, at one moment of that note.

    `moment` names the field of `notes` that holds the time. `played` holds all the instrument's notes.
    """

    def __init__(
        self, song: Song, instrument: Instrument, played: NoteArray, notes: NoteArray, moment: str
    ) -> None:
        self._song, self._instrument, self._played, self._notes = song, instrument, played, notes
        self._times_s = notes[moment]
        self._is_switch = np.isin(played["key"], list(instrument.switches))
        self._known: dict[int, np.ndarray] = {}

    def allows(self, zone: Zone, randoms: Floats) -> Mask:
        """Return a mask of the notes that meet a zone's random range, key switch, legato trigger and
        conditions.
        """
        matching = (zone.random_range[0] <= randoms) & (randoms < zone.random_range[1])
        if zone.switch is not None:
            matching &= np.isin(self._values(_LAST_SWITCH), list(zone.switch))
        if zone.trigger in ("first", "legato"):
            matching &= (self._values(Control.GATE) > 0) == (zone.trigger == "legato")
        for condition in zone.conditions:
            matching &= _meets(self._values(condition.control), condition)
        return matching

    def _values(self, control: int) -> np.ndarray:
        """Return the value that a MIDI control has at each note's start or key release.

        The result is cached.
        """
        if control not in self._known:
            self._known[control] = self._read(control)
        return self._known[control]

    def _read(self, control: int) -> np.ndarray:
        """Compute a MIDI control's value, or the last key switch, at each note's start or key release."""
        notes, song = self._notes, self._song
        if control == _LAST_SWITCH:
            return self._latest(
                self._is_switch, self._played["key"], self._instrument.first_switch, inclusive=True
            )
        if control == Control.PREVIOUS_KEY:
            return self._latest(np.ones(len(self._played), bool), self._played["key"], -1)
        if control == Control.GATE:
            held = self._held(~self._is_switch) if self._is_switch.any() else True
            return np.where(notes["legato"] & held, 127, 0)
        if Control.KEY_DOWN <= control < Control.EXTENDED_CC:
            return 127 * self._held(self._played["key"] == control - Control.KEY_DOWN, inclusive=True)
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
        self, among: Mask, values: np.ndarray, first: float, *, inclusive: bool = False, peak: bool = False
    ) -> Floats:
        """Return, for each note, the item of `values` that belongs to the last played note on its channel.

        Only the played notes in the mask `among` count, and the result is `first` before any of them has
        started. One that starts at the very same moment counts only if `inclusive` is true. With `peak`, the
        result is the highest value so far instead of the last.
        """
        result = np.full(len(self._notes), float(first))
        own_channels, played_channels = (_keyboards(self._song, n) for n in (self._notes, self._played))
        for channel in np.unique(played_channels[among]):
            own, earlier = own_channels == channel, among & (played_channels == channel)
            steps = np.r_[first, values[earlier]]
            indices = np.searchsorted(
                self._played["start_s"][earlier], self._times_s[own], "right" if inclusive else "left"
            )
            result[own] = (np.maximum.accumulate(steps) if peak else steps)[indices]
        return result

    def _held(self, among: Mask, *, inclusive: bool = False) -> Mask:
        """Return, for each note, whether the key of any played note in the mask `among` is down on its
        channel. A key that goes down at the very same moment counts only if `inclusive` is true.
        """
        held: Mask = (
            self._latest(among, self._played["key_up_s"], -1, inclusive=inclusive, peak=True) >= self._times_s
        )
        return held


def _keyboards(song: Song, notes: NoteArray) -> Integers:
    """Return the channel of each note, but 0 for all those of MPE, which are played on one keyboard."""
    return np.where(np.isin(notes["channel"], list(song.mpe_channels)), 0, notes["channel"])


def _in_range(values: Integers, span: range) -> Mask:
    return (span.start <= values) & (values < span.stop)


def _meets(values: Floats | Integers, condition: Condition) -> Mask:
    """Return a mask of the control values that lie in the range of `condition`.

    A controller may lie between two whole values, so the range reaches up to the next one. The range of a
    pitch bend is exact.
    """
    slack = 1e-6 if condition.control == Control.BEND else 1
    return (condition.low <= values) & (values < condition.high + slack)


def _round_robin_mask(zone: Zone, counted: Mask) -> Mask | bool:
    """Return a mask of the notes at which a zone has its round-robin turn, or True if it always plays.

    Only the notes in the mask `counted` advance the round robin.
    """
    turn, turns = zone.round_robin
    return turns == 1 or (np.cumsum(counted) - 1) % turns == turn


def note_controls(notes: NoteArray, numbers: Integers) -> dict[str, Floats]:
    """Return each note's extra SFZ modulation sources, by name, such as a random value and the interval.

    `numbers` seeds each note's random value.
    """
    order = np.argsort(notes["channel"], kind="stable")
    channels, keys = notes["channel"][order], notes["key"][order]
    counts = np.arange(len(notes)) - np.searchsorted(channels, channels)
    step, alternate = np.zeros((2, len(notes)))
    step[order], alternate[order] = np.diff(keys, prepend=0) * (counts > 0), 127 * (counts % 2)
    return {
        "random": 127 * note_randoms(numbers, 2),
        "step": step,
        "leap": np.abs(step),
        "alternate": alternate,
        "gate": 127.0 * notes["legato"],
    }


def note_randoms(notes: Integers, seed: int = 1) -> Floats:
    """Return a pseudo-random number from 0 to 1 for each note index, the same in every run.

    The two multipliers are from the SplitMix64 generator.
    """
    mixed = (notes.astype(np.uint64) + np.uint64(seed << 32)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed >> np.uint64(11)) / 2.0**53, np.float64)


def control_at(
    song: Song, number: int, channels: Integers, times_s: Floats, default: float | None = None
) -> Floats:
    """Return the value of the control `number` for each pair of a channel and a time."""
    values = np.zeros(len(channels))
    for channel in np.unique(channels):
        own = channels == channel
        values[own] = song.control(int(channel), number, times_s[own], default)
    return values
