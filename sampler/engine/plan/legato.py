"""Which notes follow on from which, and the slurs between their voices."""

import numpy as np

from sampler.bank import Instrument
from sampler.dsp import Integers, Mask
from sampler.engine.plan.triggers import control_at
from sampler.engine.voice.records import NEVER, Records
from sampler.engine.voice.slur import SLUR_S
from sampler.midi import Control
from sampler.song import Song

_GAP_S = 0.012  # sequencers end a full-length note a tick or two early
_OVERLAP_S = 0.25
_TOGETHER_S = 0.03
_CHORD = 3  # notes; two that move together are two lines
_MAX_LEAP = 19
_MAX_GLIDE_CENTS = 1200
_MAX_CANDIDATES = 16


def find_slurs(song: Song, which: Integers, instrument: Instrument) -> tuple[Integers, Integers]:
    """Pairs among one instrument's notes on one channel: those slurred from, and those slurred to."""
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

    by_end = np.argsort(ends, kind="stable")
    first = np.searchsorted(ends[by_end], starts[new] - _GAP_S)
    counts = np.searchsorted(ends[by_end], (starts + overlap)[new] + 1e-9) - first
    counts = np.clip(counts, 0, _MAX_CANDIDATES)
    old = by_end[np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())]
    new = np.repeat(new, counts)
    leaps = np.abs(keys[new] - keys[old])
    apart = starts[new] - starts[old] >= np.where(mono[new], 0.005, _TOGETHER_S)
    possible = apart & single[old] & (forced[new] | (leaps <= _MAX_LEAP))

    # Each line takes its smallest step. A repeated key continues its line too, but is struck again.
    order = np.flatnonzero(possible)[np.argsort(leaps[possible], kind="stable")]
    left, reached, chosen = set(), set(), []
    for pair, a, b in zip(order.tolist(), old[order].tolist(), new[order].tolist(), strict=True):
        if a not in left and b not in reached:
            left.add(a)
            reached.add(b)
            chosen.append(pair)
    slurs = np.array(chosen, np.int64)
    slurs = slurs[leaps[slurs] > 0]
    return which[old[slurs]], which[new[slurs]]


def _in_chords(starts: np.ndarray, ends: np.ndarray) -> Mask:
    """Notes that begin and end together with enough others."""
    onsets = np.cumsum(np.diff(starts, prepend=-np.inf) > _TOGETHER_S)
    order = np.lexsort((ends, onsets))
    breaks = (np.diff(onsets[order], prepend=-1) != 0) | (np.diff(ends[order], prepend=0) > 3 * _TOGETHER_S)
    groups = np.empty(len(order), np.int64)
    groups[order] = np.cumsum(breaks)
    chords: Mask = np.bincount(groups)[groups] >= _CHORD
    return chords


def link(voices: Records, able: Integers, notes: Integers, old: Integers, new: Integers, rate: int) -> None:
    """Slur the voices of each `old` note into those of its `new` one, layer by layer.

    `able` are the voices that can take part, and `notes` holds every voice's note.
    """
    able = able[np.argsort(notes[able], kind="stable")]
    firsts = [np.searchsorted(notes[able], side) for side in (old, new)]
    counts = [
        np.searchsorted(notes[able], side, "right") - first
        for side, first in zip((old, new), firsts, strict=True)
    ]
    layers = np.maximum(*counts)
    for layer in reversed(range(layers.max(initial=0))):
        a, b = (
            able[(first + np.minimum(layer, count - 1))[layers > layer]]
            for first, count in zip(firsts, counts, strict=True)
        )
        cents = 100 * (voices["key"][a] - voices["key"][b])
        plain = voices["glide_cents"][b] == 0  # or else it has a portamento, which both follow
        voices["glide_cents"][b[plain]] = np.where(np.abs(cents) <= _MAX_GLIDE_CENTS, cents, 0)[plain]
        voices["glide_s"][b[plain]] = SLUR_S
        voices["previous"][b] = voices["number"][a]
        voices["slur"][a] = voices["start"][b]
        voices["slur_cents"][a] = -voices["glide_cents"][b]
        voices["slur_s"][a] = voices["glide_s"][b]
        voices["off"][a] = voices["start"][b] + round(2 * SLUR_S * rate)
        voices["cut"][a] = voices["silenced"][a] = NEVER
