"""The report of a render, which `render_file` returns and `--report` writes as JSON."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import TypedDict

import numpy as np

from sampler.engine.output.master import Master
from sampler.engine.plan.planner import InstrumentPart, Plan
from sampler.errors import DebugMessage
from sampler.song import Song

FORMAT = 1  # the version of the report's layout


class InstrumentReport(TypedDict):
    """The entry in a render's report that says what one instrument played, and by which methods."""

    name: str
    preset: str | None
    channels: list[int]
    notes: int
    unplayed_keys: dict[str, int]  # for each key, the number of notes that no zone played
    tsm: str
    shift: str
    fits: list[str]
    sounds: dict[str, int]  # for each TSM method, the number of distinct sounds that it made


class Report(TypedDict):
    """A summary of one render: its length, its levels, its instruments and its warnings.

    A level is None for silence, because JSON has no infinity.
    """

    format: int
    song: str
    font: str | None  # the General MIDI font under the banks, if it played any note
    rate: int
    length_s: float
    notes: int
    unplayed_notes: int
    peak_db: float | None
    lufs: float | None
    gain_db: float | None
    limited_db: float | None  # the limiter's largest gain reduction
    instruments: list[InstrumentReport]
    warnings: list[str]
    inaudible: list[str]  # the warnings that are logged only as debug messages
    stems: list[str]


def make_report(
    song: Song, plan: Plan, methods: Mapping[int, str], master: Master, warnings: list[str], metered: bool
) -> Report:
    """Return the report of a finished render, with an empty list of stems.

    `methods` maps each sound's number to the TSM method that made it. The loudness is given only if the mix
    was `metered`.
    """
    return {
        "format": FORMAT,
        "song": song.name,
        "font": plan.font,
        "rate": plan.rate,
        "length_s": round(master.frames / plan.rate, 6),
        "notes": len(song.notes),
        "unplayed_notes": sum(sum(part.unplayed_keys.values()) for part in plan.parts),
        "peak_db": _round_level(master.peak_db),
        "lufs": _round_level(master.lufs) if metered else None,
        "gain_db": _round_level(master.gain_db),
        "limited_db": _round_level(master.limited_db),
        "instruments": [_report_instrument(part, plan, methods) for part in plan.parts],
        "warnings": warnings,
        "inaudible": [warning for warning in warnings if isinstance(warning, DebugMessage)],
        "stems": [],
    }


def _round_level(db: float) -> float | None:
    return round(db, 2) if math.isfinite(db) else None


def _report_instrument(part: InstrumentPart, plan: Plan, methods: Mapping[int, str]) -> InstrumentReport:
    instrument = part.instrument
    own_regions = [index for index, region in enumerate(plan.regions) if region.instrument is instrument]
    voices = plan.voices[np.isin(plan.voices["region"], own_regions)]
    sounds = Counter(methods.get(sound, "none") for sound in np.unique(voices["sound"]))
    return {
        "name": instrument.name,
        "preset": instrument.preset or None,
        "channels": np.unique(voices["channel"]).tolist(),
        "notes": len(part.note_indices),
        "unplayed_keys": {str(key): notes for key, notes in part.unplayed_keys.items()},
        "tsm": str(instrument.tsm),
        "shift": instrument.shift,
        "fits": sorted({plan.regions[index].fit_name for index in own_regions}),
        "sounds": dict(sorted(sounds.items())),
    }
