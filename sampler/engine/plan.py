"""Everything that is decided before any audio is made."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sampler import limits
from sampler.bank import Bank, Instrument
from sampler.engine.casting import cast, retimed, with_xg_effects
from sampler.engine.modulation import Tables, make_tables
from sampler.engine.options import Options
from sampler.engine.players import Player, make_player
from sampler.engine.recordings import Recordings
from sampler.engine.sounds import LONGEST_STRETCH_S, Recipe, Sound, make_sound
from sampler.engine.survey import plan_sounds
from sampler.engine.triggers import Voices, make_voices, match_zones
from sampler.errors import SamplerError, Warn, count
from sampler.midi import note_name
from sampler.song import Song

MOST_TAIL_S = 10.0


class Role(NamedTuple):
    instrument: Instrument
    notes: int
    unplayed_keys: dict[int, int]  # how many notes of each key no zone took


@dataclass
class Plan:
    rate: int
    frames: int  # the song's own length
    limit: int  # the frame at which anything still sounding is faded out
    roles: list[Role]
    players: list[Player]
    voices: Voices
    tables: Tables
    recipes: list[Recipe]
    recordings: Recordings
    methods: dict[int, str]  # that of each sound made so far

    def make(self, sound: int) -> Sound:
        made = make_sound(self.recipes[sound], self.recordings, self.rate)
        self.methods[sound] = made.method
        return made


def make_plan(song: Song, bank: Bank, options: Options, warn: Warn) -> Plan:
    if song.length_s > options.max_hours * 3600:
        raise SamplerError(
            f"{song.name}: lasts {song.length_s / 3600:.1f} hours, past the limit of {options.max_hours:g}; "
            "--max-hours raises it"
        )
    song = with_xg_effects(song, bank)
    recordings, parts = Recordings(warn), cast(song, bank, options.assign, warn)
    roles, players, matches, total = [], [], [], 0
    for instrument, notes in zip(retimed(parts, bank, options.methods), parts.values(), strict=True):
        for warning in instrument.contents.warnings:
            warn(warning)
        heard = np.isin(song.notes.key, list(instrument.switches))
        for zone, matched in match_zones(song, instrument, notes):
            players.append(make_player(instrument, zone, recordings))
            matches.append(matched)
            heard[matched] = True
            if (
                total := total + len(matched) * (instrument.chorus.voices if instrument.chorus else 1)
            ) > limits.VOICES:
                raise SamplerError(f"{song.name}: needs more voices than the limit of {limits.VOICES:,}")
        keys, counts = np.unique(song.notes.key[notes[~heard[notes]]], return_counts=True)
        roles.append(Role(instrument, len(notes), dict(zip(keys.tolist(), counts.tolist(), strict=True))))
        if len(keys):
            names = ", ".join(f"{note_name(key)} ({key})" for key in keys[:8].tolist()) + ", ..." * (
                len(keys) > 8
            )
            lost = count(int(counts.sum()), "note")
            warn(f'{song.name}: {lost} not played: "{instrument.title}" has no sample for {names}')

    rate, frames = options.rate, round(song.length_s * options.rate)
    limit = frames + round(MOST_TAIL_S * rate) * (not options.exact_length)
    voices = make_voices(song, players, matches, rate)
    tables = make_tables(song, players, voices, rate)
    recipes = plan_sounds(tables, players, voices, rate, limit)
    if any(r.player.source == "stretched" and r.frames > LONGEST_STRETCH_S * rate for r in recipes):
        warn(f"{song.name}: under fit stretch, a note ends after {LONGEST_STRETCH_S:g} s")
    return Plan(rate, frames, limit, roles, players, voices, tables, recipes, recordings, {})
