"""Drum hits as a kit on General MIDI's keys."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from statistics import median
from typing import NamedTuple

from sampler.authoring.listening.likeness import difference, timbre_db
from sampler.authoring.new import drums
from sampler.authoring.new.drums import Piece, drum_piece
from sampler.authoring.new.layers import LEVEL_DB, dynamics, layers_of, lines, track_layers, velocities
from sampler.authoring.new.names import PLAIN, words
from sampler.authoring.new.notes import Note
from sampler.authoring.new.review import Review, some
from sampler.bank.yaml.writer import Commented, instrument_text
from sampler.dsp import Floats
from sampler.errors import counted

_SAME_DB = 4.0  # between the spectra of one drum's hits
_TREBLE = slice(-7, None)  # the bands from 2 kHz; the first two end at 140 and 240 Hz
Drum = list[Note]  # the hits of one drum, played in one way


class _Name(NamedTuple):
    """What the hits of one drum have in common."""

    piece: Piece | None
    place: tuple[str, ...]
    title: str
    articulation: str

    def oddness(self) -> tuple[bool, int, int]:
        return self.articulation != PLAIN, len(self.title.split()), len(self.title)


def kit_text(name: str, hits: list[Note], program: int | None, home: Path, review: Review) -> str:
    pieces = defaultdict(list)
    for piece, drum in _drums(hits, name):
        pieces[piece].append(drum)
    owners = _general_midi(pieces)
    free = (key for key in (*range(60, 128), *range(34, -1, -1)) if key not in owners)
    rows, extra, used = list[Commented](), list[str](), 0
    for own in pieces.values():
        for drum in own:
            keys, why = sorted(key for key, owner in owners.items() if owner is drum), ""
            if not keys:
                if (key := next(free, None)) is None:
                    review.leave_out((hit.name for hit in drum), "no key is free")
                    continue
                keys, why = [key], "General MIDI has no key for it"
                extra.append(f"{drum[0].tracks[0].path.name} on {key}")
            elif not drum_piece(f"{words(name)}/{drum[0].label.text}"):
                why = f"put on key {' and '.join(map(str, keys))} by its sound alone"
                review.doubts.append((drum[0].name, why))
            rows += [(entry, why) for entry, _ in _drum_lines(drum, keys, home, review)]
            used += len(drum)
    if list(pieces) == [None] and len({hit.tracks[0].path for hit in hits}) == 1:
        review.doubts.append((str(hits[0].tracks[0].path), "no clear pitch, so it was taken for a drum"))
    summary = f"{name}: {counted(used, 'drum hit')} of {counted(sum(map(len, pieces.values())), 'drum')}"
    review.made.append(summary + f"; beyond General MIDI's keys are {some(extra)}" * bool(extra))
    settings = [
        ("drums", True, ""),
        ("program", program, "the number of the kit"),
        ("fit", "oneshot", "each hit plays whole"),
        ("tsm", "ola", ""),
        ("gain_db", round(min(LEVEL_DB + 3 - max(hit.level_db for hit in hits), 90), 1), ""),
    ]
    return instrument_text(name, settings, rows)


def _general_midi(pieces: Mapping[Piece | None, list[Drum]]) -> dict[int, Drum]:
    """The drum of each key that has one."""
    toms = _rising(pieces.get(drums.TOM, []))
    owners = {key: toms[n * len(toms) // len(drums.TOM_KEYS)] for n, key in enumerate(drums.TOM_KEYS) if toms}
    named = {piece: own for piece, own in pieces.items() if piece and piece is not drums.TOM}
    owners |= {piece.key: own[0] for piece, own in named.items()}
    for piece, own in named.items():
        spares = [key for key in piece.spares if key not in owners]
        second = own[1:2] if piece.key not in drums.HI_HAT_KEYS else []  # a second closed hi-hat is no pedal
        owners |= dict(zip(spares, [*second, *own[:1] * len(spares)], strict=False))
    return owners


def _rising(toms: list[Drum]) -> list[Drum]:
    """By name and pitch, without such as `brush hi tom`, which is another way to play `hi tom`."""
    named = {tom[0].label.title for tom in toms if _height(tom)}
    plain = [tom for tom in toms if not tom[0].label.title.endswith(tuple(named - {tom[0].label.title}))]
    return sorted(plain[: len(drums.TOM_KEYS)], key=lambda tom: (_height(tom), _pitch(tom)))


def _drum_lines(drum: Drum, keys: list[int], home: Path, review: Review) -> Iterator[Commented]:
    named, choke = dynamics([drum], review), "hi-hat" if keys[0] in drums.HI_HAT_KEYS else None
    for hit, span in velocities({0: layers_of(drum, named)}, named).items():
        # The drums keep their recorded balance. Within one, the velocity alone sets the level.
        gain_db = max(other.level_db for other in drum) - hit.level_db
        key = keys if keys[1:] else keys[0]
        yield from lines(hit, track_layers(drum), home, gain_db, key=key, velocities=span, choke=choke)


def _drums(hits: list[Note], kit: str) -> Iterator[tuple[Piece | None, Drum]]:
    """The plainest of each piece comes first."""
    sets = defaultdict(list)
    for hit in hits:
        title = re.sub(r"\b([a-elr]|lh|rh|left|right)\b", "", hit.label.title)  # the take, or the hand
        piece = drum_piece(f"{words(kit)}/{hit.label.text}")
        sets[_Name(piece, hit.label.place, " ".join(title.split()), hit.label.articulation)].append(hit)
    for name in sorted(sets, key=lambda name: (name.oddness(), -len(sets[name]))):
        found = _by_sound(sets[name], tom=name.piece is drums.TOM)
        for drum in found:
            yield name.piece or (_guess(drum) if drum[0].end_s and found[1:] else None), drum


def _by_sound(hits: list[Note], tom: bool) -> list[Drum]:
    """`tom 1` and `tom 2` may be two drums or two takes. One drum's hits form a chain from soft to loud."""

    def alike(one: Note, other: Note) -> bool:
        same_number = one.label.numbers == other.label.numbers and not one.end_s
        if same_number and one.label.dynamic != other.label.dynamic:
            return True
        numbered = [re.findall(r"tom \d+", hit.label.text) for hit in (one, other)]
        if numbered[0] and numbered[0] == numbered[1] and not one.end_s:
            return True
        if (tom or (one.sound.clear and other.sound.clear)) and abs(_pitch([one]) - _pitch([other])) > 1.2:
            return False
        return timbre_db(one.sound, other.sound) < _SAME_DB and not difference(one.sound, other.sound)

    found: list[Drum] = []
    for hit in hits:
        linked = [drum for drum in found if any(alike(hit, other) for other in drum)]
        found = [drum for drum in found if drum not in linked] + [[*(h for d in linked for h in d), hit]]
    return sorted((sorted(drum, key=hits.index) for drum in found), key=lambda d: (-len(d), hits.index(d[0])))


def _tones(hit: Note) -> Floats:
    """The keys of its strong partials."""
    partials = hit.sound.partials
    return partials.keys[(partials.levels_db > -12) & (partials.keys > 30)]


def _height(tom: Drum) -> int:
    """What its name says of its pitch."""
    title = tom[0].label.title
    high, low = (
        re.search(r"(hi|high) ?tom|tom hi|\bht", title),
        re.search(r"(low?|floor) ?tom|tom lo|\blt", title),
    )
    return bool(high) - bool(low)


def _pitch(drum: Drum) -> float:
    return median([float(tones[0]) for tones in map(_tones, drum) if len(tones)] or [0])


def _guess(drum: Drum) -> Piece:
    """For the hits of a take, which have no names."""
    loudest = max(drum, key=lambda hit: hit.level_db).sound
    shares = 10 ** (loudest.bands_db / 10)
    shares /= shares.sum()
    is_short = loudest.length_s < 0.4
    if shares[_TREBLE].sum() > 0.5:
        return drums.CLOSED_HAT if is_short else drums.CRASH
    if is_short and shares[0] > 0.6:
        return drums.KICK
    return drums.TOM if shares[:2].sum() > (0.8 if is_short else 0.5) else drums.SNARE
