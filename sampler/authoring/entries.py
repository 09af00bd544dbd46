"""The takes of one key as lines of a bank."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from statistics import median

from sampler.authoring import names
from sampler.authoring.takes import Take
from sampler.bank.yaml.writer import relative
from sampler.errors import log

LEVEL_DB = -20.0
_LAYER_GAP_DB = 4.0


def layers_of(takes: list[Take]) -> Iterator[tuple[Take, range | None]]:
    """The takes of one key with their velocities: by their names' dynamics, or else by gaps in level."""
    marks = {take: mark for take in takes if (mark := names.dynamic(take.path.stem)) is not None}
    if len(marks) == len(takes) and len(set(marks.values())) > 1:
        layers = [[take for take in takes if marks[take] == mark] for mark in sorted(set(marks.values()))]
        if median(t.level_db for t in layers[0]) > median(t.level_db for t in layers[-1]) + _LAYER_GAP_DB:
            log.warning(
                f"{layers[0][0].path}: named as the softest layer, but is the loudest; went by the audio"
            )
            layers.reverse()
    else:
        takes = sorted(takes, key=lambda take: take.level_db)
        layers = [takes[:1]]
        for softer, take in pairwise(takes):
            if take.level_db - softer.level_db > _LAYER_GAP_DB:
                layers.append([])
            layers[-1].append(take)
    for n, layer in enumerate(layers):
        low = 1 + 127 * n // len(layers)
        span = range(low, max(1 + 127 * (n + 1) // len(layers), low + 1))
        for take in sorted(layer, key=lambda take: take.path):
            yield take, span if len(layers) > 1 else None


def entry_of(take: Take, home: Path, gain_db: float, **keys: object) -> dict[str, object]:
    start_s = int(take.start_s * 1000) / 1000
    levelled = {
        "gain_db": round(min(gain_db, 90), 1) or None,
        "start_s": start_s if start_s >= 0.002 else None,
    }
    return {"file": relative(take.path, home), **keys, **levelled}
