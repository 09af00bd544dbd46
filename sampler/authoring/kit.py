"""Drum hits as a kit on General MIDI's keys."""

from collections import defaultdict
from itertools import islice
from pathlib import Path
from statistics import median

from sampler.authoring import names
from sampler.authoring.entries import LEVEL_DB, entry_of, layers_of
from sampler.authoring.takes import Take
from sampler.bank.yaml.writer import Commented, instrument_text
from sampler.errors import log


def kit_text(name: str, takes: list[Take], home: Path) -> str:
    groups: dict[names.Piece | str, list[Take]] = defaultdict(list)
    toms: dict[str, list[Take]] = defaultdict(list)
    for take in takes:
        piece, title = names.drum_piece(take.path.stem), names.drum_name(take.path.stem)
        (toms[title] if piece is names.TOM else groups[piece or title]).append(take)
    owners = {
        key: group
        for piece, group in groups.items()
        if isinstance(piece, names.Piece)
        for key in piece.spares
    }
    owners |= {piece.key: group for piece, group in groups.items() if isinstance(piece, names.Piece)}
    rising = sorted(toms.values(), key=lambda group: median(take.strongest_hz for take in group))
    owners |= {
        key: rising[n * len(rising) // len(names.TOM_KEYS)] for n, key in enumerate(names.TOM_KEYS) if rising
    }
    free = (key for key in (*range(60, 128), *range(59, -1, -1)) if key not in owners)
    rows: list[Commented] = []
    for group in (*groups.values(), *rising):
        keys = sorted(key for key, owner in owners.items() if owner is group)
        why = "" if keys else "General MIDI has no key for it"
        keys = keys or list(islice(free, 1))
        if not keys:
            log.warning(f"{group[0].path}: no key is free; left out")
            continue
        if why:
            log.warning(f"{group[0].path}: {why}; put on key {keys[0]}")
        for take, velocities in layers_of(group):
            # The pieces keep their recorded balance. Within one, the velocity alone sets the level.
            gain_db = max(other.level_db for other in group) - take.level_db
            choke = "hi-hat" if keys[0] in names.HI_HAT_KEYS else None
            key = keys if keys[1:] else keys[0]
            rows.append((entry_of(take, home, gain_db, key=key, velocities=velocities, choke=choke), why))
    gain_db = round(min(LEVEL_DB + 3 - max(take.level_db for take in takes), 90), 1)
    settings = [
        ("drums", True, ""),
        ("fit", "oneshot", "each hit plays whole"),
        ("tsm", "ola", ""),
        ("gain_db", gain_db, ""),
    ]
    return instrument_text(name, settings, rows)
