"""Everything that is decided before any audio is made."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sampler import limits
from sampler.bank import Bank, Instrument, Zone
from sampler.dsp import Integers
from sampler.engine.options import Options
from sampler.engine.plan.endings import outlived, steal
from sampler.engine.plan.instruments import assign_instruments, with_controls, with_methods, with_xg_effects
from sampler.engine.plan.lookahead import look_ahead, plan_sounds
from sampler.engine.plan.regions import Region, make_region
from sampler.engine.plan.tables import make_tables
from sampler.engine.plan.triggers import match_cues, match_zones
from sampler.engine.plan.voices import make_voices
from sampler.engine.sound.fits import MAX_STRETCH_S
from sampler.engine.sound.maker import Recipe
from sampler.engine.sound.recordings import Recordings
from sampler.engine.voice.modulators import Tables
from sampler.engine.voice.records import Records
from sampler.errors import SamplerError, Warn, counted
from sampler.midi import note_name
from sampler.song import Song
from sampler.song.model import NoteArray

MAX_TAIL_S = 10.0


class InstrumentPart(NamedTuple):
    """What one instrument has to play."""

    instrument: Instrument
    which: Integers  # its notes
    unplayed_keys: dict[int, int]  # how many notes of each key no zone took


@dataclass(frozen=True)
class Plan:
    rate: int
    frames: int  # the song's own length
    limit: int  # the frame at which anything still sounding is faded out
    parts: list[InstrumentPart]
    regions: list[Region]
    voices: Records
    tables: Tables
    recipes: list[Recipe]


def make_plan(song: Song, bank: Bank, options: Options, recordings: Recordings, warn: Warn) -> Plan:
    if song.length_s > options.max_hours * 3600:
        raise SamplerError(
            f"{song.name}: lasts {song.length_s / 3600:.1f} hours, past the limit of {options.max_hours:g}; "
            "--max-hours raises it"
        )
    song = with_xg_effects(song, bank)
    assigned = assign_instruments(song, bank, options.assign, warn)
    instruments = with_controls(with_methods(assigned, bank, options.methods), options.controls, warn)
    parts, regions, matches, total = [], [], [], 0
    cues: list[NoteArray] = [song.notes]
    for instrument, notes in zip(instruments, assigned.values(), strict=True):
        for warning in instrument.contents.warnings:
            warn(warning)
        heard = np.isin(song.notes.key, list(instrument.switches))
        for zone, matched in _set_off(song, instrument, notes, cues):
            regions.append(make_region(instrument, zone, recordings))
            matches.append(matched)
            heard[matched[matched < len(heard)]] = True
            total += len(matched) * (instrument.chorus.voices if instrument.chorus else 1)
            if total > limits.VOICES:
                raise SamplerError(f"{song.name}: needs more voices than the limit of {limits.VOICES:,}")
        parts.append(
            InstrumentPart(instrument, notes, _unplayed(song, instrument, notes[~heard[notes]], warn))
        )

    rate, frames = options.rate, round(song.length_s * options.rate)
    limit = frames + round(MAX_TAIL_S * rate) * (options.loop or not options.exact_length)
    cued = replace(song, notes=np.concatenate(cues).view(np.recarray))
    voices = make_voices(cued, regions, matches, rate)
    tables = make_tables(song, regions, voices, rate)
    needs = look_ahead(tables, regions, voices, limit)
    if any(region.zone.limits or region.zone.needs_sounding_note for region in regions):
        steal(voices, regions, needs["end"])
        voices = voices[~outlived(voices, regions, needs["end"])]
        needs = look_ahead(tables, regions, voices, limit)
    recipes = plan_sounds(regions, voices, needs, rate, limit)
    if any(recipe.fit == "stretch" and recipe.frames > MAX_STRETCH_S * rate for recipe in recipes):
        warn(f"{song.name}: under fit stretch, a note ends after {MAX_STRETCH_S:g} s")
    return Plan(rate, frames, limit, parts, regions, voices, tables, recipes)


def _set_off(
    song: Song, instrument: Instrument, notes: Integers, cues: list[NoteArray]
) -> Iterator[tuple[Zone, Integers]]:
    """Zones with their notes. Those that stand for a controller's moves are added to `cues`, and count on."""
    yield from match_zones(song, instrument, notes)
    for moves, zones in match_cues(song, instrument, notes):
        yield from ((zone, sum(map(len, cues)) + np.flatnonzero(fits)) for zone, fits in zones)
        cues.append(moves)


def _unplayed(song: Song, instrument: Instrument, notes: Integers, warn: Warn) -> dict[int, int]:
    keys, counts = np.unique(song.notes.key[notes], return_counts=True)
    if len(keys):
        names = [f"{note_name(key)} ({key})" for key in keys[:8].tolist()] + ["..."] * (len(keys) > 8)
        lost = counted(len(notes), "note")
        warn(f'{song.name}: {lost} not played: "{instrument.title}" has no sample for {", ".join(names)}')
    return dict(zip(keys.tolist(), counts.tolist(), strict=True))
