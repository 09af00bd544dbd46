"""What a render did, as the JSON that `--report` writes."""

import math
from collections import Counter
from typing import Any

import numpy as np

from sampler.engine.master import Master
from sampler.engine.plan import Plan, Role
from sampler.song import Song

FORMAT = 1
Report = dict[str, Any]


def make_report(song: Song, plan: Plan, master: Master, warnings: list[str], metered: bool) -> Report:
    return {
        "format": FORMAT,
        "song": song.name,
        "rate": plan.rate,
        "length_s": round(master.frames / plan.rate, 6),
        "notes": len(song.notes),
        "unplayed_notes": sum(sum(role.unplayed_keys.values()) for role in plan.roles),
        "peak_db": _level(master.peak_db),
        "lufs": _level(master.lufs) if metered else None,
        "gain_db": _level(master.gain_db),
        "limited_db": _level(master.limited_db),
        "instruments": [_instrument(role, plan) for role in plan.roles],
        "warnings": warnings,
    }


def _level(db: float) -> float | None:
    """JSON has no infinity, so silence is null."""
    return round(db, 2) if math.isfinite(db) else None


def _instrument(role: Role, plan: Plan) -> Report:
    instrument = role.instrument
    own = [index for index, player in enumerate(plan.players) if player.instrument is instrument]
    voices = plan.voices[np.isin(plan.voices["player"], own)]
    return {
        "name": instrument.name,
        "preset": instrument.preset or None,
        "channels": np.unique(voices["channel"]).tolist(),
        "notes": role.notes,
        "unplayed_keys": {str(key): notes for key, notes in role.unplayed_keys.items()},
        "tsm": str(instrument.tsm),
        "shift": instrument.shift,
        "fits": sorted({plan.players[index].fit for index in own}),
        "sounds": dict(
            sorted(Counter(plan.methods.get(s, "none") for s in np.unique(voices["sound"])).items())
        ),
    }
