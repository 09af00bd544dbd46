"""The takes of a key as velocity layers and round robins, and as lines of a bank."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import cycle, pairwise
from pathlib import Path
from statistics import median

import numpy as np

from sampler.authoring.new.names import marks
from sampler.authoring.new.notes import Note
from sampler.authoring.new.review import Review
from sampler.bank.yaml.writer import Commented, relative

LEVEL_DB = -20.0
_GAP_DB, _SPAN_DB = 4.0, 7.0  # between layers, and within one
_STEP_DB = 1.0  # of level or of treble, from one numbered layer to the next
_REACH = 4  # semitones, within which a layer's own root serves a key better than another layer does


def dynamics(keys: Sequence[Sequence[Note]], review: Review) -> dict[Note, int]:
    """How hard the names say that each note was played, given the takes of each key. Empty if they do not."""
    notes = [note for takes in keys for note in takes]
    by_label = marks([note.label for note in notes])
    named = {note: by_label[note.label] for note in notes if by_label}
    if named and (steps := _steps(keys, named)):
        if median(level for level, _ in steps) > -_GAP_DB / 2:
            return named
        softest = min(named, key=named.__getitem__)
        review.doubts.append(
            (softest.name, "named as the softest layer, but is the loudest; went by the audio")
        )
        return {note: -mark for note, mark in named.items()}
    if named and all(note.label.dynamic is not None for note in notes):
        return named
    # A bare number is a dynamic if, on nearly every key, the notes get louder or brighter with it.
    for index in (-1, 0, -2):
        numbered = {n: n.label.numbers[index] for n in notes if len(n.label.numbers) >= max(-index, 1)}
        if len(numbered) == len(notes) and len(keys) > 2 and len(steps := _steps(keys, numbered)) > 3:
            for rises in zip(*steps, strict=True):
                if median(rises) > _STEP_DB and np.mean(np.array(rises) > 0) > 0.85:
                    return numbered
    return {}


def _steps(keys: Sequence[Sequence[Note]], mark: Mapping[Note, int]) -> list[tuple[float, float]]:
    """The rise in level and in treble, from each take to the next of its key with a higher mark."""
    return [
        (b.level_db - a.level_db, float((b.sound.bands_db - a.sound.bands_db).mean()))
        for takes in keys
        for a, b in pairwise(sorted(takes, key=mark.__getitem__))
        if mark[a] != mark[b]
    ]


def layers_of(takes: Sequence[Note], named: Mapping[Note, int]) -> list[list[Note]]:
    """From soft to loud: by their names, or else by gaps in level."""
    if named:
        return [[take for take in takes if named[take] == mark] for mark in sorted({named[t] for t in takes})]
    takes = sorted(takes, key=lambda take: take.level_db)
    gaps = np.diff([take.level_db for take in takes])
    if not len(gaps) or (gaps.max() <= _GAP_DB and gaps.sum() <= _SPAN_DB):
        return [takes]
    cut = int(gaps.argmax()) + 1
    return layers_of(takes[:cut], named) + layers_of(takes[cut:], named)


def velocities(layers: Mapping[int, list[list[Note]]], named: Mapping[Note, int]) -> dict[Note, range | None]:
    """A named layer has the same velocities on every key, and takes on those of one with no root near."""
    roots = defaultdict(set)
    for key, own in layers.items():
        for layer in own:
            roots[named.get(layer[0])].add(key)
    shared = sorted({named[layer[0]] for own in layers.values() for layer in own} if named else ())
    if len(shared) > max(2 * max(map(len, layers.values())), 4):  # every take has a number of its own
        shared = []
    found: dict[Note, range | None] = {}
    for key, own in layers.items():
        places = [shared.index(named[layer[0]]) for layer in own] if shared else list(range(len(own)))
        total, spans = len(shared or own), {place: [place] for place in places}
        for place, mark in enumerate(shared):
            if all(abs(root - key) > _REACH for root in roots[mark]):
                spans[min(places, key=lambda other: abs(other - place - 0.1))].append(place)
        for layer, span in zip(own, spans.values(), strict=True):
            low, stop = (1 + 127 * edge // total for edge in (min(span), max(span) + 1))
            found |= dict.fromkeys(layer, range(low, max(stop, low + 1)) if stop - low < 127 else None)
    return found


def track_layers(notes: Iterable[Note]) -> tuple[tuple[str, int], ...]:
    """The layer and the pan of each microphone and side that most of the notes have."""
    return Counter(tuple((t.layer, t.pan) for t in note.tracks) for note in notes).most_common(1)[0][0]


def lines(
    note: Note, layers: Sequence[tuple[str, int]], home: Path, gain_db: float, **keys: object
) -> Iterator[Commented]:
    """One for each of `layers`. They share a gain and a start, which keeps their balance and phase."""
    own, start_s = {track.layer: track for track in note.tracks}, int(note.start_s * 1000) / 1000
    for (layer, pan), other in zip(layers, cycle(note.tracks)):
        track = own.get(layer, other)
        entry = {
            "file": relative(track.path, home),
            **keys,
            "layer": layer or None,
            "pan": pan or None,
            "gain_db": round(min(max(gain_db, -90), 90), 1) or None,
            "start_s": start_s if 0.002 <= start_s < track.sample.frames / track.sample.rate else None,
            "end_s": note.end_s and round(note.end_s, 3),
            "envelope": _fade(note.end_s - start_s) if note.end_s and note.cut_off else None,
        }
        yield entry, note.doubt


def _fade(length_s: float) -> dict[str, float]:
    return {"hold_s": round(0.6 * length_s, 2), "decay_s": round(0.4 * length_s, 2), "sustain_db": -36}
