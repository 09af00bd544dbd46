"""Making the plan of a render: everything that is decided before any audio is made."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sampler import limits
from sampler.bank import Bank, Instrument, Zone
from sampler.bank.default import font_name
from sampler.bank.params import AWE32_MODULATORS, GM_MODULATORS, MPE_PRESSURE
from sampler.dsp import Filter, Integers
from sampler.engine.options import Options
from sampler.engine.plan.endings import find_dead_releases, steal_voices
from sampler.engine.plan.instruments import (
    assign_instruments,
    played_patches,
    with_controls,
    with_methods,
    with_xg_effects,
)
from sampler.engine.plan.lookahead import look_ahead
from sampler.engine.plan.mixing import apply_mix, warn_of_overridden_controls
from sampler.engine.plan.recipes import make_recipes
from sampler.engine.plan.regions import Region, make_region
from sampler.engine.plan.styles import with_phrasing
from sampler.engine.plan.tables import make_tables
from sampler.engine.plan.triggers import match_controller_triggers, match_zones
from sampler.engine.plan.voices import make_voices
from sampler.engine.sound.fits import MAX_STRETCH_S, FitName
from sampler.engine.sound.maker import Recipe
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.engine.voice.modulators import Tables
from sampler.engine.voice.records import Records
from sampler.errors import SamplerError, Warn, counted
from sampler.midi import Control, note_name
from sampler.song import Song
from sampler.song.model import NoteArray

MAX_TAIL_S = 10.0  # how long sound may ring on after the song's end; a judgement


class InstrumentPart(NamedTuple):
    """One instrument and the notes of the song that are given to it."""

    instrument: Instrument
    note_indices: Integers  # indices into the song's notes
    unplayed_keys: dict[int, int]  # for each key, the number of notes that no zone plays


@dataclass(frozen=True)
class Plan:
    """The voices that a render plays, and the recipes of the sounds that they need."""

    rate: int  # the output's sample rate in Hz
    frames: int  # the song's own length
    limit: int  # the frame at which anything still sounding is faded out
    parts: list[InstrumentPart]
    regions: list[Region]
    voices: Records  # of type `VOICE`, in order of their start
    tables: Tables
    recipes: list[Recipe]  # one for each distinct sound
    font: str | None  # the name of the General MIDI font under the banks, if it plays any note
    patches: Integers  # of shape (notes, 3): the fields of the `Patch` that each note is played with


def make_plan(song: Song, bank: Bank, options: Options, recordings: RecordingCache, warn: Warn) -> Plan:
    """Plan the render of `song` on `bank`: choose its instruments, zones and voices, and list its sounds.

    Raises `SamplerError` if the song is too long or needs too many voices.
    """
    if song.length_s > options.max_hours * 3600:
        raise SamplerError(
            f"{song.name}: lasts {song.length_s / 3600:.1f} hours, past the limit of {options.max_hours:g}; "
            "--max-hours raises it"
        )
    patches = played_patches(song, bank, options.assign)
    song = with_xg_effects(song, bank)
    assigned = assign_instruments(song, bank, options.assign, warn)
    instruments = with_controls(with_methods(assigned, bank, options.methods), options.controls, warn)
    warn_of_overridden_controls(
        song, zip(instruments, assigned.values(), strict=True), options.controls, warn
    )
    parts, regions, matches, total = [], [], [], 0
    note_arrays: list[NoteArray] = [song.notes]
    sent = {control for _, control in song.curves}
    for instrument, notes in zip(instruments, assigned.values(), strict=True):
        instrument = with_phrasing(instrument, song, notes, options.phrasing)
        for warning in instrument.contents.warnings:
            warn(warning)
        is_mpe = song.mpe_channels.issuperset(np.unique(song.notes.channel[notes]).tolist())
        played = np.isin(song.notes.key, list(instrument.switches))
        for zone, matched in _triggered_zones(song, instrument, notes, note_arrays):
            regions.append(_with_song_modulators(make_region(instrument, zone, recordings), sent, is_mpe))
            matches.append(matched)
            played[matched[matched < len(played)]] = True
            total += len(matched) * (instrument.chorus.voices if instrument.chorus else 1)
            if total > limits.VOICES:
                raise SamplerError(f"{song.name}: needs more voices than the limit of {limits.VOICES:,}")
        parts.append(
            InstrumentPart(instrument, notes, _count_unplayed(song, instrument, notes[~played[notes]], warn))
        )

    rate, frames = options.rate, round(song.length_s * options.rate)
    limit = frames + round(MAX_TAIL_S * rate) * (options.loop or not options.exact_length)
    with_triggers = replace(song, notes=np.concatenate(note_arrays).view(np.recarray))
    voices, curves = make_voices(with_triggers, regions, matches, rate)
    apply_mix(voices, with_triggers, options, warn)
    tables = make_tables(song, regions, voices, curves, rate)
    needs = look_ahead(tables, regions, voices, limit)
    if any(region.zone.limits or region.zone.needs_sounding_note for region in regions):
        steal_voices(voices, regions, needs["end"])
        voices = voices[~find_dead_releases(voices, regions, needs["end"])]
        needs = look_ahead(tables, regions, voices, limit)
    recipes = make_recipes(regions, voices, needs, rate, limit)
    if any(recipe.fit == FitName.STRETCH and recipe.frames > MAX_STRETCH_S * rate for recipe in recipes):
        warn(f"{song.name}: under fit stretch, a note ends after {MAX_STRETCH_S:g} s")
    font = None if assigned.keys().isdisjoint(bank.layers[0].instruments) else font_name(bank.layers[0])
    return Plan(rate, frames, limit, parts, regions, voices, tables, recipes, font, patches)


def _with_song_modulators(region: Region, sent: set[int], is_mpe: bool) -> Region:
    """Return a region with the modulators that only MPE and AWE32 songs need. `sent` has the song's controls.

    In MPE, pressure sets the level instead of the vibrato, unless the bank has its own use for it.
    """
    modulators = region.modulators
    if is_mpe:
        modulators = tuple(m for m in modulators if m != GM_MODULATORS["pressure"])
        if not any(source.control == Control.PRESSURE for m in modulators for source in m.sources):
            modulators += (MPE_PRESSURE,)
    if region.zone["filter"] == Filter.LOW_PASS:
        modulators += tuple(m for m in AWE32_MODULATORS if m.sources[0].control in sent)
    return region if modulators is region.modulators else replace(region, modulators=modulators)


def _triggered_zones(
    song: Song, instrument: Instrument, notes: Integers, note_arrays: list[NoteArray]
) -> Iterator[tuple[Zone, Integers]]:
    """Yield each zone of an instrument that plays, with the indices of the notes that trigger it.

    A controller trigger is represented by an extra note. Those notes are appended to `note_arrays`, and their
    indices continue from the notes that are already there.
    """
    yield from match_zones(song, instrument, notes)
    for trigger_notes, zones in match_controller_triggers(song, instrument, notes):
        yield from (
            (zone, sum(map(len, note_arrays)) + np.flatnonzero(matches_zone)) for zone, matches_zone in zones
        )
        note_arrays.append(trigger_notes)


def _count_unplayed(song: Song, instrument: Instrument, notes: Integers, warn: Warn) -> dict[int, int]:
    """Warn that no zone plays these notes, and return how many of them there are for each key."""
    keys, counts = np.unique(song.notes.key[notes], return_counts=True)
    if len(keys):
        names = [f"{note_name(key)} ({key})" for key in keys[:8].tolist()] + ["..."] * (len(keys) > 8)
        lost = counted(len(notes), "note")
        warn(f'{song.name}: {lost} not played: "{instrument.title}" has no sample for {", ".join(names)}')
    return dict(zip(keys.tolist(), counts.tolist(), strict=True))
