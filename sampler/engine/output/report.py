"""What a render did, as the JSON that `--report` writes."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import TypedDict

import numpy as np

from sampler.engine.output.master import Master
from sampler.engine.plan.planner import InstrumentPart, Plan
from sampler.errors import DebugMessage
from sampler.song import Song

FORMAT = 1


class InstrumentReport(TypedDict):
    name: str
    preset: str | None
    channels: list[int]
    notes: int
    unplayed_keys: dict[str, int]
    tsm: str
    shift: str
    fits: list[str]
    sounds: dict[str, int]


class Report(TypedDict):
    """A level is None for silence, since JSON has no infinity."""

    format: int
    song: str
    rate: int
    length_s: float
    notes: int
    unplayed_notes: int
    peak_db: float | None
    lufs: float | None
    gain_db: float | None
    limited_db: float | None
    instruments: list[InstrumentReport]
    warnings: list[str]
    inaudible: list[str]
    stems: list[str]


def make_report(
    song: Song, plan: Plan, methods: Mapping[int, str], master: Master, warnings: list[str], metered: bool
) -> Report:
    """`methods` holds the one that made each sound."""
    return {
        "format": FORMAT,
        "song": song.name,
        "rate": plan.rate,
        "length_s": round(master.frames / plan.rate, 6),
        "notes": len(song.notes),
        "unplayed_notes": sum(sum(part.unplayed_keys.values()) for part in plan.parts),
        "peak_db": _level(master.peak_db),
        "lufs": _level(master.lufs) if metered else None,
        "gain_db": _level(master.gain_db),
        "limited_db": _level(master.limited_db),
        "instruments": [_instrument(part, plan, methods) for part in plan.parts],
        "warnings": warnings,
        "inaudible": [warning for warning in warnings if isinstance(warning, DebugMessage)],
        "stems": [],
    }


def _level(db: float) -> float | None:
    return round(db, 2) if math.isfinite(db) else None


def _instrument(part: InstrumentPart, plan: Plan, methods: Mapping[int, str]) -> InstrumentReport:
    instrument = part.instrument
    own = [index for index, region in enumerate(plan.regions) if region.instrument is instrument]
    voices = plan.voices[np.isin(plan.voices["region"], own)]
    sounds = Counter(methods.get(sound, "none") for sound in np.unique(voices["sound"]))
    return {
        "name": instrument.name,
        "preset": instrument.preset or None,
        "channels": np.unique(voices["channel"]).tolist(),
        "notes": len(part.which),
        "unplayed_keys": {str(key): notes for key, notes in part.unplayed_keys.items()},
        "tsm": str(instrument.tsm),
        "shift": instrument.shift,
        "fits": sorted({plan.regions[index].fit_name for index in own}),
        "sounds": dict(sorted(sounds.items())),
    }
