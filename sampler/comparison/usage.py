"""Counting the notes of an instrument that pass through TSM, and finding why the others do not."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sampler.bank import Bank, BankFile, Instrument, default_bank_file
from sampler.dsp import Integers
from sampler.engine.options import Options
from sampler.engine.plan.instruments import method_of
from sampler.engine.plan.planner import make_plan
from sampler.engine.plan.regions import Region
from sampler.engine.sound.fits import FitName
from sampler.engine.sound.maker import Recipe
from sampler.engine.sound.recording import is_bare_waveform
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.engine.sound.transposer import timing_factor
from sampler.errors import counted
from sampler.song import Song

PIANO_KEYS = range(21, 109)
VELOCITY = 100  # of the notes that stand for a bank's keys
THROUGH_TSM = "through_tsm"
# Why a note does not pass through TSM, by its key in results.json.
_REASONS = {
    "recorded_pitch": "at the pitch of a recording",
    "resampled_timing": "in a drum or a layered sound that keeps the timing of plain resampling",
    "short_waveform": "on a short looped waveform that has no timing to keep",
    "no_sample": "without a sample",
}
_HOLDING = {FitName.SUSTAIN: "splicing the recording", FitName.LOOP: "repeating the sample's loop"}


class Usage(NamedTuple):
    """How much use an instrument makes of TSM, on a song's notes or else on its own keys."""

    counts: dict[str, int]  # the notes in "total", those `THROUGH_TSM`, and the others by their reason
    fits: frozenset[FitName]  # the ways in which its held notes get their length
    noun: str  # what was counted: "note" or "key"
    has_tsm: bool  # if not, the counts are those that a TSM method would give

    def __str__(self) -> str:
        """Return sentences that give the counts, and say how long notes are made without TSM."""
        total = counted(self.counts["total"], self.noun)
        text = f"TSM {'is' if self.has_tsm else 'would be'} used on {self.counts[THROUGH_TSM]:,} of {total}."
        if others := [f"{self.counts[key]:,} {why}" for key, why in _REASONS.items() if self.counts[key]]:
            text += f" The others do not need it: {'; '.join(others)}."
        if ways := [way for fit, way in _HOLDING.items() if fit in self.fits]:
            text += f" A long note is held by {' or '.join(ways)}, not by TSM, unless its fit is stretch."
        return text


def solo_bank(instrument: Instrument) -> Bank:
    """Return a bank in which this instrument plays every note."""
    return Bank((default_bank_file(), BankFile(None, (), {}, {False: instrument, True: instrument})))


def playable_keys(instrument: Instrument) -> list[int]:
    """Return the keys that an instrument has zones for. For all but drums, a piano's keys are enough."""
    keys = sorted({key for zone in instrument.zones if zone.trigger != "control" for key in zone.keys})
    return [key for key in keys if instrument.drums or key in PIANO_KEYS] or keys


def count_usage(
    instrument: Instrument, song: Song | None, notes: Integers, recordings: RecordingCache
) -> Usage:
    """Count how many of the song's `notes` pass through TSM, or without a song how many of the keys do.

    The count comes from the plan of a render. An instrument without TSM is counted as if it had a method.
    """
    if song:
        part = replace(song, notes=song.notes[notes].view(np.recarray))
    else:
        rows = [(2 * n, 2 * n + 1, key, VELOCITY) for n, key in enumerate(playable_keys(instrument))]
        part = Song.from_notes(rows, drums=instrument.drums)
    plan = make_plan(part, solo_bank(instrument), Options(tsm="auto"), recordings, lambda _: None)
    # A note with several voices counts under the first of these kinds that any of its voices has.
    kinds = [THROUGH_TSM, *_REASONS]
    ranks = np.full(len(part.notes), kinds.index("no_sample"))
    voices = plan.voices[plan.voices["note"] < len(ranks)]
    pairs, pair_of = np.unique([voices["region"], voices["sound"]], axis=1, return_inverse=True)
    found = np.array([kinds.index(_kind(plan.regions[r], plan.recipes[s])) for r, s in pairs.T], int)
    np.minimum.at(ranks, voices["note"], found[pair_of.ravel()])
    is_switch = np.isin(part.notes.key, list(instrument.switches)) & (ranks == kinds.index("no_sample"))
    counts = Counter(kinds[rank] for rank in ranks[~is_switch])
    fits = frozenset(region.fit for region in plan.regions if region.held or region.fit == FitName.STRETCH)
    return Usage(
        {"total": counts.total()} | {kind: counts[kind] for kind in kinds},
        fits,
        "note" if song else "key",
        method_of(instrument) != "none",
    )


def _kind(region: Region, recipe: Recipe) -> str:
    """Return `THROUGH_TSM` if making this sound takes TSM, and otherwise the key of the reason why not."""
    if recipe.fit == FitName.STRETCH:
        return THROUGH_TSM
    speed_up = 2 ** ((recipe.cents - recipe.reference_cents) / 1200) * recipe.playback_rate
    if timing_factor(speed_up) == 1:
        is_transposed = region.timing_follows_key and timing_factor(2 ** (recipe.cents / 1200)) != 1
        return "resampled_timing" if is_transposed else "recorded_pitch"
    points = recipe.points.within(recipe.zone.sample.frames)
    if recipe.fit == FitName.LOOP and is_bare_waveform(
        points.loop_end - points.start, recipe.zone.sample.rate
    ):
        return "short_waveform"
    return THROUGH_TSM
