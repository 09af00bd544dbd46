"""Arrange the takes of each key into velocity layers and round robins, and make their YAML sample entries."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import cycle, pairwise
from pathlib import Path
from statistics import median

import numpy as np

from sampler.authoring.new.notes import RecordedNote
from sampler.authoring.new.review import Review
from sampler.bank.names import named_ranks
from sampler.bank.yaml.writer import CommentedSample, relative_path

# The thresholds in this module are judgements.
TARGET_LEVEL_DB = -20.0  # the level to which a new bank's gains bring its notes, in dB full scale
_GAP_DB = 4.0  # a larger gap in level between takes separates two layers
_SPAN_DB = 7.0  # the widest range of levels within one layer
_STEP_DB = 1.0  # the least rise in level or in treble from one numbered layer to the next
_REACH = 4  # within this many semitones, a layer's own root serves a key better than another layer does


def rank_dynamics(keys: Sequence[Sequence[RecordedNote]], review: Review) -> dict[RecordedNote, int]:
    """Return a rank for each note that rises with how hard its name says it was played.

    `keys` holds the takes of each key. The result is empty if the names give no dynamics. If the audio shows
    that the names run from loud to soft, the ranks are reversed and `review` gets a warning.
    """
    notes = [note for takes in keys for note in takes]
    by_hints = named_ranks([note.hints for note in notes])
    ranks = {note: by_hints[note.hints] for note in notes if by_hints}
    if ranks and (steps := _rises_db(keys, ranks)):
        if median(level for level, _ in steps) > -_GAP_DB / 2:
            return ranks
        softest = min(ranks, key=ranks.__getitem__)
        review.warnings.append(
            (softest.name, "named as the softest layer, but is the loudest; went by the audio")
        )
        return {note: -rank for note, rank in ranks.items()}
    if ranks and all(note.hints.dynamic is not None for note in notes):
        return ranks
    # A bare number is a dynamic if, on nearly every key, the notes get louder or brighter with it.
    for index in (-1, 0, -2):
        numbered = {n: n.hints.numbers[index] for n in notes if len(n.hints.numbers) >= max(-index, 1)}
        if len(numbered) == len(notes) and len(keys) > 2 and len(steps := _rises_db(keys, numbered)) > 3:
            for rises in zip(*steps, strict=True):
                if median(rises) > _STEP_DB and np.mean(np.array(rises) > 0) > 0.85:
                    return numbered
    return {}


def _rises_db(
    keys: Sequence[Sequence[RecordedNote]], ranks: Mapping[RecordedNote, int]
) -> list[tuple[float, float]]:
    """Return the rises in level and in treble, in dB, from each take to the next-ranked take of its key."""
    return [
        (b.level_db - a.level_db, float((b.sound.bands_db - a.sound.bands_db).mean()))
        for takes in keys
        for a, b in pairwise(sorted(takes, key=ranks.__getitem__))
        if ranks[a] != ranks[b]
    ]


def split_into_layers(
    takes: Sequence[RecordedNote], ranks: Mapping[RecordedNote, int]
) -> list[list[RecordedNote]]:
    """Group the takes of one key into velocity layers, from soft to loud.

    They are grouped by `ranks` if that is not empty, and else by the gaps between their levels.
    """
    if ranks:
        return [[take for take in takes if ranks[take] == rank] for rank in sorted({ranks[t] for t in takes})]
    takes = sorted(takes, key=lambda take: take.level_db)
    gaps = np.diff([take.level_db for take in takes])
    if not len(gaps) or (gaps.max() <= _GAP_DB and gaps.sum() <= _SPAN_DB):
        return [takes]
    cut = int(gaps.argmax()) + 1
    return split_into_layers(takes[:cut], ranks) + split_into_layers(takes[cut:], ranks)


def assign_velocities(
    layers: Mapping[int, list[list[RecordedNote]]], ranks: Mapping[RecordedNote, int]
) -> dict[RecordedNote, range | None]:
    """Return the range of velocities of each note, or None for a note that plays at all velocities.

    `layers` holds each key's velocity layers, from soft to loud. A layer that is named in `ranks` has the
    same velocities on every key. It also takes over those of a missing layer that has no root within
    `_REACH`.
    """
    roots = defaultdict(set)
    for key, key_layers in layers.items():
        for layer in key_layers:
            roots[ranks.get(layer[0])].add(key)
    shared_ranks = sorted(
        {ranks[layer[0]] for key_layers in layers.values() for layer in key_layers} if ranks else ()
    )
    if len(shared_ranks) > max(2 * max(map(len, layers.values())), 4):  # the numbers count takes, not layers
        shared_ranks = []
    found: dict[RecordedNote, range | None] = {}
    for key, key_layers in layers.items():
        positions = (
            [shared_ranks.index(ranks[layer[0]]) for layer in key_layers]
            if shared_ranks
            else list(range(len(key_layers)))
        )
        total, spans = len(shared_ranks or key_layers), {position: [position] for position in positions}
        for position, rank in enumerate(shared_ranks):
            if all(abs(root - key) > _REACH for root in roots[rank]):
                # The nearest layer takes over. The 0.1 breaks a tie in favour of the louder one.
                spans[min(positions, key=lambda other: abs(other - position - 0.1))].append(position)
        for layer, span in zip(key_layers, spans.values(), strict=True):
            low, stop = (1 + 127 * edge // total for edge in (min(span), max(span) + 1))
            found |= dict.fromkeys(layer, range(low, max(stop, low + 1)) if stop - low < 127 else None)
    return found


def common_microphones(notes: Iterable[RecordedNote]) -> tuple[tuple[str, int], ...]:
    """Return the most common set of microphones among `notes`, as a YAML layer name and a pan for each."""
    return Counter(tuple((t.layer, t.pan) for t in note.tracks) for note in notes).most_common(1)[0][0]


def sample_entries(
    note: RecordedNote,
    microphones: Sequence[tuple[str, int]],
    bank_dir: Path,
    gain_db: float,
    *,
    rings_out: bool = False,
    **fields: object,
) -> Iterator[CommentedSample]:
    """Yield a note's YAML sample entries, one for each of `microphones`, each with the note's warning as a
    comment.

    The entries share a gain and a start, which keeps the microphones' balance and phase. A microphone that
    this note lacks is filled by one of its other tracks. With `rings_out`, a note that was cut off is
    continued, and otherwise it is faded out. `fields` are added to every entry.
    """
    by_layer, start_s = {track.layer: track for track in note.tracks}, int(note.start_s * 1000) / 1000
    ring_out_s = note.ring_out_s if rings_out else None
    fades = note.cut_off and not ring_out_s
    for (layer, pan), other in zip(microphones, cycle(note.tracks)):
        track = by_layer.get(layer, other)
        entry = {
            "file": relative_path(track.path, bank_dir),
            **fields,
            "layer": layer or None,
            "pan": pan or None,
            "gain_db": round(min(max(gain_db, -90), 90), 1) or None,
            "start_s": start_s if 0.002 <= start_s < track.sample.frames / track.sample.rate else None,
            "end_s": note.end_s and round(note.end_s, 3),
            "isolate": note.isolated or None,
            "ring_out_s": ring_out_s,
            "envelope": _fade_envelope(note.end_s - start_s) if note.end_s and fades else None,
        }
        yield entry, note.warning


def _fade_envelope(length_s: float) -> dict[str, float]:
    """Return a YAML envelope that fades out a note which the next note cut off after `length_s`."""
    return {"hold_s": round(0.6 * length_s, 2), "decay_s": round(0.4 * length_s, 2), "sustain_db": -36}
