"""Phrasing: turning a line of held notes into a curve of level, pitch, brightness and vibrato for each note.

Each rule is one function of the time since note-on. The rules are added up at a few points, which the voice
loop joins by straight lines. A `Style` holds their numbers.
"""

from collections.abc import Iterable

import numpy as np

from sampler.bank import Instrument
from sampler.dsp import Floats, Floats32, Integers, Mask
from sampler.engine.plan.legato import Lines
from sampler.engine.plan.regions import Region, per_voice
from sampler.engine.plan.styles import Style, style_of
from sampler.engine.plan.triggers import note_randoms
from sampler.engine.voice.records import CURVE_POINTS
from sampler.midi import Control
from sampler.song import Song

# These are judgements, made while looking at the real phrases that the styles were fitted to.
_BREAK_S = 0.08  # from a gap of this length on, a note ends as it would before a rest
_TOUCHING_S = 0.05  # in a gap of this length, the release alone makes a deep enough dip
_FULL_DIP_S = 0.35  # shorter notes have shallower dips, so that trills and runs flow
_MAX_DEPTH = 1.6  # no dip is deeper than this many times the usual, or it would be a hole
_MAX_EDGE = 0.4  # the most of a note's length that its rise, or its fall into a dip, may take
_TAPER, _MAX_TAPER_S = 0.45, 0.7  # the share of a note before a gap over which it falls, and the longest time
_STACCATO_S = 0.3  # notes up to this length are short
_LONG_S = 1.0  # notes from this length on are long
_PEAK = 0.72  # where in a note its swell peaks
_RELEASE_S = 0.1  # how long the release is steepened for; after that, a room's tail keeps its own decay
_MAKE_WAY_S = 0.03  # the time in which a note's tail drops when the next one begins
_MAX_LEVEL_DB = 4.5  # the most by which a note is louder or softer than written
_MAX_DARKENING_DB = 6.0  # deeper dips in level make the sound no darker
_VELOCITY_STEP = 12  # a song with steps of this size between its velocities has chosen its own levels
_LEAN_S = 0.022  # the time at each end of a note in which it leans toward its neighbour
_SETTLE_S = 2.0  # a player corrects the tuning of a held note in this time
_VIBRATO_S = 0.6  # the vibrato grows to its full depth in this time
_LEVEL_CONTROLS = (Control.VOLUME, Control.EXPRESSION, 2)  # 2 is the breath controller


class _Phrase:
    """What the rules know about the notes of some lines. Each array is a column, with a row for each note."""

    def __init__(self, song: Song, lines: Lines) -> None:
        self._song, self._lines, self.notes = song, lines, song.notes[lines.notes][:, None]
        has_previous = lines.previous >= 0
        self._next = np.full(len(lines.notes), -1)
        self._next[lines.previous[has_previous]] = np.flatnonzero(has_previous)
        starts, keys = self.notes["start_s"], self.notes["key"].astype(float)
        self.next_s = self.of_next(starts, np.inf) - starts  # when the next note of its line begins
        self.leap_in, self.leap_out = keys - self.of_previous(keys, keys), self.of_next(keys, keys) - keys
        self.slurred_in, self.in_chord = lines.slurred[:, None], lines.in_chord[:, None]
        self.slurred_out = self.of_next(self.slurred_in, False)
        # A synthesizer's slurs, and slurs with a portamento, have no dip.
        glides = (self.notes["glide_s"] > 0) & (self.notes["glide_cents"] != 0)
        self.smooth_out = self.of_next(lines.seamless[:, None] | (self.slurred_in & glides), False)
        written_s = np.minimum(self.notes["end_s"], self.notes["cut_s"]) - starts
        gives_way = (self.leap_out == 0) | (lines.legato & ~self.in_chord)
        length_s = np.where(gives_way, np.minimum(written_s, self.next_s), written_s)
        self.length_s = np.maximum(np.where(self.slurred_out, self.next_s, length_s), 0.005)
        self.gap_s = self.next_s - self.length_s  # negative if it sounds on under the next note
        self.joins_next = (self.gap_s >= 0) & (self.gap_s < _BREAK_S) & ~self.in_chord & ~self.smooth_out
        self.joins_previous = self.of_previous(self.joins_next, False)
        shorter_s = np.minimum(self.length_s, self.of_next(self.length_s, np.inf))
        self.join_size = np.clip(shorter_s / _FULL_DIP_S, 0.3, 1)  # under 1 in a trill or a run
        # Chords run into each other, and only a repeated key in them has to end for the next.
        self.yields = np.isfinite(self.next_s) & (~self.in_chord | (self.leap_out == 0))
        self.alone = ~has_previous[:, None] & (self._next < 0)[:, None]

    def of_previous(self, values: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
        """Return for each note the value of the note before it in its line, or `otherwise`."""
        return np.where(self._lines.previous[:, None] >= 0, values[self._lines.previous], otherwise)

    def of_next(self, values: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
        """Return for each note the value of the note after it in its line, or `otherwise`."""
        return np.where(self._next[:, None] >= 0, values[self._next], otherwise)

    def scatter(self, rule: int) -> Floats:
        """Return a repeatable random number for each note, with a mean of 0 and a standard deviation of 1.

        It depends on the note's place in its channel, so muting other parts does not change it. A note that
        stands alone gets 0, and one in a chord gets half as much.
        """
        seed = 8 * int(self.notes["channel"][0, 0]) + rule
        first, second = (note_randoms(np.arange(len(self.notes)), 2 * seed + n)[:, None] for n in (0, 1))
        result: Floats = np.sqrt(6) * (first + second - 1) * ~self.alone * np.where(self.in_chord, 0.5, 1)
        return result

    def untouched(self, controls: Iterable[int | None]) -> Mask:
        """Return a mask of the notes during which, and since whose previous note, no such control moves."""
        starts, channel = self.notes["start_s"], int(self.notes["channel"][0, 0])
        still = np.ones(starts.shape, bool)
        for control in filter(None, controls):
            times_s, values = self._song.steps(channel, control)
            moves_s = times_s[1:][np.diff(values) != 0]
            spans = self.of_previous(starts, starts), starts + self.length_s
            still &= np.searchsorted(moves_s, spans[0], "right") >= np.searchsorted(moves_s, spans[1])
        return still


def make_curves(song: Song, lines: Lines, regions: list[Region], which: Integers) -> Floats32:
    """Return the performance curve of each note in `lines`, as (notes, `CURVE_POINTS`, `CURVE_COLUMNS`).

    `which` holds the index in `regions` of the region that plays each note. They all have one instrument.
    """
    instrument = regions[which[0]].instrument
    own_release_db_s = per_voice(regions, which, lambda region: region.release_db_s)[:, None]
    overshoot_db = per_voice(regions, which, lambda region: region.overshoot_db)[:, None]
    phrase, style = _Phrase(song, lines), style_of(instrument)
    length_s = phrase.length_s
    rise_db, rise_s, fall_db, fall_s = _plan_edges(phrase, style, overshoot_db)
    make_way_s = np.minimum(np.maximum(phrase.next_s, length_s), length_s + _LONG_S)
    times = [
        rise_s * [0, 0.25, 0.55, 1],
        length_s * [0.3, 0.5, _PEAK],
        length_s - fall_s * [1, 0.55, 0.25, 0],
    ]
    times += [length_s + _RELEASE_S, make_way_s + np.array([0, _MAKE_WAY_S])]
    lean_s = np.minimum(_LEAN_S, length_s / 8)
    times += [lean_s, length_s - lean_s]
    time_s = np.sort(np.hstack(times), axis=1)
    assert time_s.shape[1] == CURVE_POINTS

    # These two go from 0 in the middle of a note to 1 at its start and at its end.
    starting = np.clip(1 - time_s / rise_s, 0, 1) ** 2
    ending = np.clip(1 + (time_s - length_s) / fall_s, 0, 1) ** 2
    shaped_db = _level_db(phrase, style, instrument, time_s) - rise_db * starting - fall_db * ending
    released = np.clip((time_s - length_s) / _RELEASE_S, 0, 1)
    after_db = np.maximum(style.release_db_s - own_release_db_s, 0) * _RELEASE_S * released
    after_db *= 1 + style.uneven_joins * phrase.scatter(0).clip(-1.8, 1.8)
    after_db += phrase.yields * style.make_way_db * np.clip((time_s - make_way_s) / _MAKE_WAY_S, 0, 1)
    join = phrase.joins_next * phrase.join_size
    in_join = starting * phrase.of_previous(join, 0) + ending * (1 - released) * join
    columns = [
        time_s,
        shaped_db - after_db * ~phrase.slurred_out,
        _cents(phrase, style, time_s, lean_s, starting + ending),
        style.brightness * np.maximum(shaped_db, -_MAX_DARKENING_DB),
        _vibrato(phrase, style, instrument, time_s),
        style.roughness * np.sqrt(in_join),
    ]
    return np.stack(columns, axis=2).astype(np.float32)


def _plan_edges(phrase: _Phrase, style: Style, overshoot_db: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return how many dB each note rises at its start and over what time, and the same for its fall.

    Two notes that touch share one dip. A note before a gap tapers instead, if the style says so. A short
    note whose recording starts with an accent of `overshoot_db` already falls by that much.
    """
    length_s, gap_s = phrase.length_s, phrase.gap_s
    depth = np.minimum(np.exp(style.uneven_joins * (phrase.scatter(0) - style.uneven_joins / 4)), _MAX_DEPTH)
    slur_db = style.slur_db * depth * phrase.join_size * ~phrase.smooth_out
    long = np.clip((length_s - _STACCATO_S) / (_LONG_S - _STACCATO_S), 0, 1)
    staccato_db = np.maximum(style.staccato_db - overshoot_db, 0)
    taper_db = (staccato_db + long * (style.taper_db - staccato_db)) * (gap_s >= 0)
    taper_db *= phrase.untouched(_LEVEL_CONTROLS) * (1 + style.uneven_joins / 2 * phrase.scatter(7))
    # Without `phrasing`, a change of pitch is enough to part two notes, so only repeated ones need a break.
    needs_break = phrase.yields & (gap_s >= 0) & ((phrase.leap_out == 0) | (style != Style()))
    touches = needs_break * np.clip(1 - gap_s / _TOUCHING_S, 0, 1)
    break_db = style.break_db * np.sqrt(depth)
    fall_db = np.where(phrase.slurred_out, slur_db, taper_db + touches * (break_db - taper_db))
    dip_s = np.minimum(style.fall_s * np.sqrt(depth), _MAX_EDGE * length_s)
    taper_s = np.minimum(_TAPER * length_s, _MAX_TAPER_S)
    fall_s = np.where(gap_s < _BREAK_S, dip_s, taper_s)
    rise_db = np.where(
        phrase.slurred_in, phrase.of_previous(slur_db, 0), style.attack_db * ~phrase.joins_previous
    )
    rise_s = np.minimum(style.rise_s * np.exp(style.uneven_joins * phrase.scatter(1)), _MAX_EDGE * length_s)
    return rise_db, rise_s, fall_db, fall_s


def _level_db(phrase: _Phrase, style: Style, instrument: Instrument, time_s: Floats) -> Floats:
    """Return each note's level against its neighbours, with its swell. High and short notes are louder.

    The song wins: a moving level controller turns both off, and uneven velocities replace the first.
    """
    velocities = phrase.notes["velocity"].astype(float)
    neighbours = phrase.of_previous(velocities, velocities), phrase.of_next(velocities, velocities)
    even = np.clip(1 - np.maximum(*(abs(v - velocities) for v in neighbours)) / _VELOCITY_STEP, 0, 1)
    height = (phrase.leap_in - phrase.leap_out) / 3
    level_db = style.height_db * height + style.uneven_db * phrase.scatter(2)
    staccato = (phrase.gap_s >= _BREAK_S) * np.clip(2 - 2 * phrase.length_s / _STACCATO_S, 0, 1)
    level_db = np.clip(level_db, -_MAX_LEVEL_DB, _MAX_LEVEL_DB) + style.accent_db * staccato
    # The swell's mean is about 0.7, so taking that off leaves the note's level as it is.
    swell = np.minimum(time_s / phrase.length_s / _PEAK, 1) - 0.7
    swell *= np.clip(phrase.length_s / _STACCATO_S - 0.4, 0, 1) * (1 + 0.35 * phrase.scatter(3))
    free = phrase.untouched([*_LEVEL_CONTROLS, instrument.dynamics])
    result: Floats = free * (even * level_db + style.swell_db * swell)
    return result


def _cents(phrase: _Phrase, style: Style, time_s: Floats, lean_s: Floats, fading: Floats) -> Floats:
    """Return each note's tuning. Its ends lean toward its neighbours, and a long note settles into tune.

    `fading` goes from 0 in the middle of a note to 1 at its ends. A note that the song bends or tunes is left
    as it is.
    """
    # A lean covers well under half of the interval, so that a small step does not become a glide.
    most = phrase.joins_next * style.lean_cents * phrase.join_size
    lean = np.clip(0.4 * 100 * phrase.leap_out, -most, most)
    cents = lean * np.clip(1 + (time_s - phrase.length_s) / lean_s, 0, 1)
    cents -= phrase.of_previous(lean, 0) * np.clip(1 - time_s / lean_s, 0, 1)
    cents += style.fading_cents * fading * ~phrase.alone * (1 + 0.6 * phrase.scatter(6))
    cents += style.uneven_cents * phrase.scatter(4) * np.clip(1 - time_s / _SETTLE_S, 0, 1)
    result: Floats = cents * phrase.untouched([Control.BEND]) * (phrase.notes["tune_cents"] == 0)
    return result


def _vibrato(phrase: _Phrase, style: Style, instrument: Instrument, time_s: Floats) -> Floats:
    """Return the share of its vibrato that each note has. It grows, and differs from note to note.

    Where a controller sets the vibrato, the share is 1.
    """
    growth = style.long_vibrato - style.short_vibrato
    share = style.short_vibrato + growth * np.minimum(time_s / _VIBRATO_S, 1)
    share *= 1 + growth * phrase.scatter(5) / 2
    free = phrase.untouched([Control.MODULATION]) & (instrument.vibrato_control is None)
    return np.where(free, share, 1.0)
