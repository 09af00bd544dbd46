"""Sort drum hits into drums, put those on General MIDI's keys, and write the kit's YAML text.

The thresholds in this module are judgements.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from statistics import median
from typing import NamedTuple

from sampler.authoring.new import drums
from sampler.authoring.new.drums import KitPiece, drum_piece
from sampler.authoring.new.layers import (
    TARGET_LEVEL_DB,
    assign_velocities,
    common_microphones,
    rank_dynamics,
    sample_entries,
    split_into_layers,
)
from sampler.authoring.new.notes import RecordedNote
from sampler.authoring.new.review import Review, abbreviate_list
from sampler.authoring.note_analysis.similarity import describe_difference, timbre_distance_db
from sampler.bank.names import PLAIN, split_words
from sampler.bank.yaml.writer import CommentedSample, instrument_text
from sampler.dsp import Floats
from sampler.errors import counted

_SAME_DRUM_DB = 4.0  # the largest timbre distance between two similar hits of one drum
_TREBLE = slice(-7, None)  # the bands of `bands_db` from 2 kHz up; its first two end at 140 and 240 Hz
DrumHits = list[RecordedNote]  # the hits of one drum, played in one way


class _DrumName(NamedTuple):
    """The parts of a file's name that all hits of one drum have in common."""

    piece: KitPiece | None
    subfolder: tuple[str, ...]
    title: str
    articulation: str

    def sort_key(self) -> tuple[bool, int, int]:
        """Return a sort key for a drum's name: no special articulation first, then shorter names."""
        return self.articulation != PLAIN, len(self.title.split()), len(self.title)


def kit_text(name: str, hits: list[RecordedNote], program: int | None, bank_dir: Path, review: Review) -> str:
    """Return the YAML text of a drum kit called `name`, made from `hits`.

    A drum that has no General MIDI key takes a free key, from 60 up. File paths are relative to `bank_dir`. A
    summary and any warnings go into `review`.
    """
    pieces = defaultdict(list)
    for piece, drum in _group_into_drums(hits, name):
        pieces[piece].append(drum)
    owners = _assign_keys(pieces)
    free = (key for key in (*range(60, 128), *range(34, -1, -1)) if key not in owners)
    rows, extra, used = list[CommentedSample](), list[str](), 0
    for piece_drums in pieces.values():
        for drum in piece_drums:
            keys, why = sorted(key for key, owner in owners.items() if owner is drum), ""
            if not keys:
                if (key := next(free, None)) is None:
                    review.leave_out((hit.name for hit in drum), "no key is free")
                    continue
                keys, why = [key], "General MIDI has no key for it"
                extra.append(f"{Path(drum[0].name).name} on key {key}")
            elif not drum_piece(f"{split_words(name)}/{drum[0].hints.text}"):
                why = f"put on key{'s' * bool(keys[1:])} {', '.join(map(str, keys))} by its sound alone"
                review.warnings.append((drum[0].name, why))
            rows += [(entry, why) for entry, _ in _drum_entries(drum, keys, bank_dir, review)]
            used += len(drum)
    summary = f"{name}: {counted(used, 'drum hit')} of {counted(sum(map(len, pieces.values())), 'drum')}"
    review.summaries.append(
        summary + f"; those that General MIDI lacks: {abbreviate_list(extra)}" * bool(extra)
    )
    settings = [
        ("drums", True, ""),
        ("program", program, "the number of the kit"),
        ("fit", "oneshot", "each hit plays whole"),
        ("tsm", "ola", ""),
        ("vary", 0.5, "repeated hits differ slightly"),
        ("gain_db", round(min(TARGET_LEVEL_DB + 3 - max(hit.level_db for hit in hits), 90), 1), ""),
    ]
    return instrument_text(name, settings, rows)


def _assign_keys(pieces: Mapping[KitPiece | None, list[DrumHits]]) -> dict[int, DrumHits]:
    """Assign General MIDI percussion keys to the drums, and return the drum for each assigned key.

    The toms are spread over the six tom keys. The first drum of every other piece takes that piece's key.
    """
    toms = _sort_toms(pieces.get(drums.TOM, []))
    owners = {key: toms[n * len(toms) // len(drums.TOM_KEYS)] for n, key in enumerate(drums.TOM_KEYS) if toms}
    named = {piece: piece_drums for piece, piece_drums in pieces.items() if piece and piece is not drums.TOM}
    owners |= {piece.key: piece_drums[0] for piece, piece_drums in named.items()}
    for piece, piece_drums in named.items():
        spares = [key for key in piece.spares if key not in owners]
        # A second closed hi-hat must not be taken for the pedal hi-hat.
        second = piece_drums[1:2] if piece.key not in drums.HI_HAT_KEYS else []
        owners |= dict(zip(spares, [*second, *piece_drums[:1] * len(spares)], strict=False))
    return owners


def _sort_toms(toms: list[DrumHits]) -> list[DrumHits]:
    """Return at most six toms, sorted from low to high by their names and then by their pitch.

    A variant such as `brush hi tom` is left out, because it is another way to play `hi tom`.
    """
    named = {tom[0].hints.title for tom in toms if _named_height(tom)}
    plain = [tom for tom in toms if not tom[0].hints.title.endswith(tuple(named - {tom[0].hints.title}))]
    return sorted(plain[: len(drums.TOM_KEYS)], key=lambda tom: (_named_height(tom), _drum_pitch(tom)))


def _drum_entries(
    drum: DrumHits, keys: list[int], bank_dir: Path, review: Review
) -> Iterator[CommentedSample]:
    """Yield the YAML sample entries that put one drum's hits on `keys`, in velocity layers."""
    ranks, choke = rank_dynamics([drum], review), "hi-hat" if keys[0] in drums.HI_HAT_KEYS else None
    for hit, span in assign_velocities({0: split_into_layers(drum, ranks)}, ranks).items():
        # The drums keep their recorded balance. Within one, the velocity alone sets the level.
        gain_db = max(other.level_db for other in drum) - hit.level_db
        key = keys if keys[1:] else keys[0]
        yield from sample_entries(
            hit, common_microphones(drum), bank_dir, gain_db, key=key, velocities=span, choke=choke
        )


def _group_into_drums(hits: list[RecordedNote], kit: str) -> Iterator[tuple[KitPiece | None, DrumHits]]:
    """Group hits into drums by name and by sound, and yield each drum with its kind (such as snare) or None.

    Among the drums of one kind, those without a special articulation come first, and then shorter names.
    """
    sets = defaultdict(list)
    for hit in hits:
        # Drop the words that only name the take (a to e) or the hand.
        title = re.sub(r"\b([a-elr]|lh|rh|left|right)\b", "", hit.hints.title)
        piece = drum_piece(f"{split_words(kit)}/{hit.hints.text}")
        name = _DrumName(piece, hit.hints.subfolder, " ".join(title.split()), hit.hints.articulation)
        sets[name].append(hit)
    for name in sorted(sets, key=lambda name: (name.sort_key(), -len(sets[name]))):
        found = _cluster_by_sound(sets[name], is_tom=name.piece is drums.TOM)
        for drum in found:
            yield name.piece or (_guess_piece(drum) if drum[0].end_s and found[1:] else None), drum


def _cluster_by_sound(hits: list[RecordedNote], is_tom: bool) -> list[DrumHits]:
    """Cluster hits that have the same name into drums by their sound, and return the largest drum first.

    `tom 1` and `tom 2` may be two drums, or two takes of one. The clustering is single-linkage, because one
    drum's hits form a chain from soft to loud in which only neighbours sound alike.
    """

    def alike(one: RecordedNote, other: RecordedNote) -> bool:
        same_number = one.hints.numbers == other.hints.numbers and not one.end_s
        if same_number and one.hints.dynamic != other.hints.dynamic:
            return True
        numbered = [re.findall(r"tom \d+", hit.hints.text) for hit in (one, other)]
        if numbered[0] and numbered[0] == numbered[1] and not one.end_s:
            return True
        pitched = is_tom or (one.sound.clear_pitch and other.sound.clear_pitch)
        if pitched and abs(_drum_pitch([one]) - _drum_pitch([other])) > 1.2:  # semitones
            return False
        same_timbre = timbre_distance_db(one.sound, other.sound) < _SAME_DRUM_DB
        return same_timbre and not describe_difference(one.sound, other.sound)

    found: list[DrumHits] = []
    for hit in hits:
        linked = [drum for drum in found if any(alike(hit, other) for other in drum)]
        found = [drum for drum in found if drum not in linked] + [[*(h for d in linked for h in d), hit]]
    return sorted((sorted(drum, key=hits.index) for drum in found), key=lambda d: (-len(d), hits.index(d[0])))


def _strong_partial_keys(hit: RecordedNote) -> Floats:
    """Return the pitches of a hit's strong partials, as fractional MIDI keys from low to high."""
    partials = hit.sound.partials
    return partials.keys[(partials.levels_db > -12) & (partials.keys > 30)]


def _named_height(tom: DrumHits) -> int:
    """Return 1 if a tom's name says that it is high, -1 if it says low or floor, and else 0."""
    title = tom[0].hints.title
    high, low = (
        re.search(r"(hi|high) ?tom|tom hi|\bht", title),
        re.search(r"(low?|floor) ?tom|tom lo|\blt", title),
    )
    return bool(high) - bool(low)


def _drum_pitch(drum: DrumHits) -> float:
    """Return a drum's pitch as a MIDI key: the median of its hits' lowest strong partials, or 0 if none."""
    return median([float(tones[0]) for tones in map(_strong_partial_keys, drum) if len(tones)] or [0])


def _guess_piece(drum: DrumHits) -> KitPiece:
    """Guess a drum's kind, such as kick or snare, from the spectrum and the length of its loudest hit.

    This is for hits that were split from one recording, and so have no names.
    """
    loudest = max(drum, key=lambda hit: hit.level_db).sound
    power_fractions = 10 ** (loudest.bands_db / 10)
    power_fractions /= power_fractions.sum()
    is_short = loudest.length_s < 0.4
    if power_fractions[_TREBLE].sum() > 0.5:
        return drums.CLOSED_HAT if is_short else drums.CRASH
    if is_short and power_fractions[0] > 0.6:
        return drums.KICK
    return drums.TOM if power_fractions[:2].sum() > (0.8 if is_short else 0.5) else drums.SNARE
