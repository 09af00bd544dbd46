"""Legato: finding the melodic lines among a channel's notes, and linking their voices by slurs."""

from typing import NamedTuple

import numpy as np

from sampler.bank import Instrument
from sampler.bank.families import is_unphrased
from sampler.dsp import Integers, Mask
from sampler.engine.plan.triggers import control_at
from sampler.engine.voice.records import NEVER, Records
from sampler.engine.voice.slur import SLUR_S
from sampler.midi import Control
from sampler.song import Song

# These constants are judgements.
_GAP_S = 0.012  # the longest gap in a slur; sequencers end a full-length note a MIDI tick or two early
_REST_S = 0.4  # a longer gap ends a line
_OVERLAP_S = 0.25  # the longest overlap in a line
_TOGETHER_S = 0.03  # notes that start within this time are simultaneous
_MONO_TOGETHER_S = 0.005  # the same in mono mode, and for a grace note that has ended before the next begins
_MIN_CHORD_NOTES = 3  # two notes that move together are two lines, not a chord
_MAX_LEAP = 19  # the widest slur in semitones, unless the song forces one
_MAX_CANDIDATES = 16  # the most earlier notes that are considered for one note
_SEMITONES_PER_S = 40  # when lines are matched, a gap counts as much as a leap of this size for each second
_JUMP_S = 0.004  # in a seamless slur, both voices move to the new pitch in this time
_MAX_JUMP_CENTS = 1200  # a wider seamless slur only crossfades


class Lines(NamedTuple):
    """The melodic lines of one instrument on one channel. Each array has an item for each note."""

    notes: Integers  # indices into the song's notes
    previous: Integers  # the note before it in its line, as an index into these arrays, or -1
    slurred: Mask  # whether it is slurred from that note
    seamless: Mask  # whether that slur is a synthesizer's, with no break in the level or the waveform
    in_chord: Mask
    legato: bool  # whether a note ends when the next of its line begins, even if it is not slurred


def find_lines(song: Song, which: Integers, instrument: Instrument, legato: bool) -> Lines:
    """Join the notes `which`, all of one instrument and one channel, into lines, and decide their slurs.

    Mono mode and the legato pedal force slurs, even without `legato`.
    """
    notes = song.notes[which]
    starts, keys = notes["start_s"], notes["key"]
    ends = np.minimum(notes["end_s"], notes["cut_s"])
    mono = control_at(song, Control.MONO, notes["channel"], starts) >= 64
    pedalled = control_at(song, Control.LEGATO, notes["channel"], starts) >= 64
    forced = mono | pedalled & (Control.LEGATO not in instrument.library_controllers)
    single = mono | ~_in_chords(starts, ends)
    overlap = np.minimum((ends - starts) / 2, _OVERLAP_S)
    overlap = np.where(forced & ~mono, ends - starts - _TOGETHER_S, np.maximum(overlap, _TOGETHER_S) * ~mono)

    # The candidate pairs join each new note to the last notes that end near its start.
    by_end = np.argsort(ends, kind="stable")
    stop = np.searchsorted(ends[by_end], starts + overlap + 1e-9)
    counts = np.clip(stop - np.searchsorted(ends[by_end], starts - _REST_S), 0, _MAX_CANDIDATES)
    old = by_end[np.repeat(stop - np.cumsum(counts), counts) + np.arange(counts.sum())]
    new = np.repeat(np.arange(len(notes)), counts)
    leaps, gaps_s, apart_s = np.abs(keys[new] - keys[old]), starts[new] - ends[old], starts[new] - starts[old]
    apart = apart_s >= np.where(mono[new], _MONO_TOGETHER_S, _TOGETHER_S)
    apart |= (apart_s >= _MONO_TOGETHER_S) & (gaps_s > -_MONO_TOGETHER_S)  # a grace note
    joined = apart & (gaps_s <= _GAP_S) & single[old] & single[new] & (forced[new] | (leaps <= _MAX_LEAP))

    # Each line takes its smallest interval, and notes that touch are matched before those that do not.
    costs = leaps + ~joined * (128 + _SEMITONES_PER_S * np.abs(gaps_s))
    order = np.flatnonzero(apart)[np.argsort(costs[apart], kind="stable")]
    pairs, continued = [-1] * len(notes), set()
    for pair, a, b in zip(order.tolist(), old[order].tolist(), new[order].tolist(), strict=True):
        if pairs[b] < 0 and a not in continued:
            continued.add(a)
            pairs[b] = pair
    # The item that is appended is for the notes that have no pair. A repeated key is never slurred.
    slurred = np.append(joined & (leaps > 0), False)[pairs] & (forced | legato)
    # An instrument that nothing is known of is taken to be blown or bowed, except in mono mode.
    is_unknown = not (instrument.program or is_unphrased(instrument.title))
    acoustic = legato & ((instrument.family is not None) | (~mono & is_unknown))
    return Lines(which, np.append(old, -1)[pairs], slurred, slurred & ~acoustic, ~single, legato)


def _in_chords(starts: np.ndarray, ends: np.ndarray) -> Mask:
    """Return a mask of the notes that start and end together with enough others to form a chord."""
    onsets = np.cumsum(np.diff(starts, prepend=-np.inf) > _TOGETHER_S)
    order = np.lexsort((ends, onsets))
    breaks = (np.diff(onsets[order], prepend=-1) != 0) | (np.diff(ends[order], prepend=0) > 3 * _TOGETHER_S)
    groups = np.empty(len(order), np.int64)
    groups[order] = np.cumsum(breaks)
    chords: Mask = np.bincount(groups)[groups] >= _MIN_CHORD_NOTES
    return chords


def link_slurs(voices: Records, eligible: Integers, lines: Lines, rate: int) -> Integers:
    """Set the fields of `voices` that slur each note into the next, and return the notes slurred from.

    `eligible` holds the indices of the voices that can be slurred. They are linked layer by layer.
    """
    notes, seamless = voices["note"], lines.seamless[lines.slurred]
    old, new = lines.notes[lines.previous[lines.slurred]], lines.notes[lines.slurred]
    eligible = eligible[np.argsort(notes[eligible], kind="stable")]
    firsts = [np.searchsorted(notes[eligible], side) for side in (old, new)]
    counts = [
        np.searchsorted(notes[eligible], side, "right") - first
        for side, first in zip((old, new), firsts, strict=True)
    ]
    layers = np.maximum(*counts)
    for layer in reversed(range(layers.max(initial=0))):
        source, target = (
            eligible[(first + np.minimum(layer, count - 1))[layers > layer]]
            for first, count in zip(firsts, counts, strict=True)
        )
        # If the new note has a portamento, both voices follow that. In a seamless slur they jump together, so
        # that they stay in phase. Otherwise each keeps its own pitch.
        cents = 100 * (voices["key"][source] - voices["key"][target])
        jumps = (voices["glide_cents"][target] == 0) & seamless[layers > layer]
        jumps &= np.abs(cents) <= _MAX_JUMP_CENTS
        voices["glide_cents"][target[jumps]] = cents[jumps]
        voices["glide_s"][target[jumps]] = _JUMP_S
        voices["previous"][target] = voices["number"][source]
        voices["slur"][source] = voices["start"][target]
        voices["slur_cents"][source] = -voices["glide_cents"][target]
        voices["slur_s"][source] = voices["glide_s"][target]
        voices["off"][source] = voices["start"][target] + round(2 * SLUR_S * rate)
        voices["choked"][source] = voices["silenced"][source] = NEVER
    return old
