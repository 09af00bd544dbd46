"""Legato: finding the notes that follow on from each other, and linking their voices by slurs."""

import numpy as np

from sampler.bank import Instrument
from sampler.dsp import Integers, Mask
from sampler.engine.plan.triggers import control_at
from sampler.engine.voice.records import NEVER, Records
from sampler.engine.voice.slur import SLUR_S
from sampler.midi import Control
from sampler.song import Song

# These constants are judgements.
_GAP_S = 0.012  # the longest gap in a slur; sequencers end a full-length note a MIDI tick or two early
_OVERLAP_S = 0.25  # the longest overlap in a slur
_TOGETHER_S = 0.03  # notes that start within this time are simultaneous
_MONO_TOGETHER_S = 0.005  # the same in mono mode
_MIN_CHORD_NOTES = 3  # two notes that move together are two lines, not a chord
_MAX_LEAP = 19  # the widest slur in semitones, unless the song forces one
_MAX_GLIDE_CENTS = 1200  # a wider slur crossfades without a glide
_MAX_CANDIDATES = 16  # the most earlier notes that are considered for one slur


def find_slurs(song: Song, which: Integers, instrument: Instrument) -> tuple[Integers, Integers]:
    """Find the slurs among the notes `which`, all of one instrument and one channel.

    Returns two arrays of note indices: the notes slurred from, and the notes slurred to. Mono mode and the
    legato pedal force slurs, even on an instrument without `legato`.
    """
    notes = song.notes[which]
    starts, keys = notes["start_s"], notes["key"]
    ends = np.minimum(notes["end_s"], notes["cut_s"])
    mono = control_at(song, Control.MONO, notes["channel"], starts) >= 64
    pedalled = control_at(song, Control.LEGATO, notes["channel"], starts) >= 64
    forced = mono | pedalled & (Control.LEGATO not in instrument.library_controllers)
    single = mono | ~_in_chords(starts, ends)
    new = np.flatnonzero((forced | instrument.legato) & single)
    overlap = np.minimum((ends - starts) / 2, _OVERLAP_S)
    overlap = np.where(forced & ~mono, ends - starts - _TOGETHER_S, np.maximum(overlap, _TOGETHER_S) * ~mono)

    # The candidate pairs join each new note to the notes that end near its start.
    by_end = np.argsort(ends, kind="stable")
    first = np.searchsorted(ends[by_end], starts[new] - _GAP_S)
    counts = np.searchsorted(ends[by_end], (starts + overlap)[new] + 1e-9) - first
    counts = np.clip(counts, 0, _MAX_CANDIDATES)
    old = by_end[np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())]
    new = np.repeat(new, counts)
    leaps = np.abs(keys[new] - keys[old])
    apart = starts[new] - starts[old] >= np.where(mono[new], _MONO_TOGETHER_S, _TOGETHER_S)
    possible = apart & single[old] & (forced[new] | (leaps <= _MAX_LEAP))

    # Each line takes its smallest interval. A repeated key continues its line too, but is not slurred.
    order = np.flatnonzero(possible)[np.argsort(leaps[possible], kind="stable")]
    slurred_from, slurred_to, chosen = set(), set(), []
    for pair, a, b in zip(order.tolist(), old[order].tolist(), new[order].tolist(), strict=True):
        if a not in slurred_from and b not in slurred_to:
            slurred_from.add(a)
            slurred_to.add(b)
            chosen.append(pair)
    slurs = np.array(chosen, np.int64)
    slurs = slurs[leaps[slurs] > 0]
    return which[old[slurs]], which[new[slurs]]


def _in_chords(starts: np.ndarray, ends: np.ndarray) -> Mask:
    """Return a mask of the notes that start and end together with enough others to form a chord."""
    onsets = np.cumsum(np.diff(starts, prepend=-np.inf) > _TOGETHER_S)
    order = np.lexsort((ends, onsets))
    breaks = (np.diff(onsets[order], prepend=-1) != 0) | (np.diff(ends[order], prepend=0) > 3 * _TOGETHER_S)
    groups = np.empty(len(order), np.int64)
    groups[order] = np.cumsum(breaks)
    chords: Mask = np.bincount(groups)[groups] >= _MIN_CHORD_NOTES
    return chords


def link_slurs(
    voices: Records, eligible: Integers, notes: Integers, old: Integers, new: Integers, rate: int
) -> None:
    """Set the fields of `voices` that slur each `old` note into its `new` note, layer by layer.

    `eligible` holds the indices of the voices that can be slurred, and `notes` holds the note of every voice.
    """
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
        cents = 100 * (voices["key"][source] - voices["key"][target])
        # If the new note has a portamento, both voices follow that.
        no_portamento = voices["glide_cents"][target] == 0
        glide_cents = np.where(np.abs(cents) <= _MAX_GLIDE_CENTS, cents, 0)
        voices["glide_cents"][target[no_portamento]] = glide_cents[no_portamento]
        voices["glide_s"][target[no_portamento]] = SLUR_S
        voices["previous"][target] = voices["number"][source]
        voices["slur"][source] = voices["start"][target]
        voices["slur_cents"][source] = -voices["glide_cents"][target]
        voices["slur_s"][source] = voices["glide_s"][target]
        voices["off"][source] = voices["start"][target] + round(2 * SLUR_S * rate)
        voices["choked"][source] = voices["silenced"][source] = NEVER
