"""List the notes of an instrument that may become samples, within a limit on their total size."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sampler.bank import Bank, Instrument, Zone
from sampler.bank.params import GM_MODULATORS, SILENT_DB, Modulator
from sampler.engine.plan.regions import Region, make_region
from sampler.engine.sound.fits import FitName
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.errors import SamplerError, log
from sampler.midi import CONTROL_DEFAULTS, Control

RATE = 44_100  # the sample rate of every exported sample, in Hz
_PIANO = range(21, 109)  # the keys from A0 to C8
_SQUARES = np.linspace(0, 1, 128) ** 2  # the usual gain for each velocity
# These values come with a note, and not from a controller.
_NOTE_PROPERTIES = (Control.KEY, Control.VELOCITY, Control.CHANNEL)

# The remaining values are judgements.
VIBRATO_HZ = 5.5  # the rate of the modulation wheel's vibrato
TAIL_S = 3.0  # the time rendered after note-off, for a recorded release
_NEAR_KEYS = 2  # keys this far beyond the recordings still count as the instrument's own range
_REACH_KEYS = 24  # keys further than this from every recording just resample the last sample
# The numbers of keys between samples, from the densest choice to the sparsest. Each pair is for a zone's
# loudest velocity layer, and for the softer layers that are filtered from it.
_STEPS = ((1, 1), (1, 3), (2, 4), (3, 6), (6, 12), (12, 24), (128, 128))  # the last: one sample a zone
_RESAMPLING_RANK = _STEPS.index((3, 6))  # the densest choice for an instrument that only resamples
# The same choices for a measured export, each with the longest sample in seconds. It can shorten its samples
# before it thins them out, since a loop and an envelope continue a note that is cut short.
_MEASURED_STEPS = (
    *((rank, math.inf) for rank in range(4)),
    *((3, 8.0), (4, 8.0), (4, 5.0), (5, 5.0), (5, 3.5), (6, 3.5), (6, 2.5)),
)
_VELOCITY_SPLITS = (40, 58, 76, 93)  # from one layer to the next, a note's treble grows by 2 or 3 dB
_NARROWEST_SPLIT = 8  # the fewest velocities that a split may leave at either end of a zone
_HELD_S = 19.0  # how much of a sustained note is searched for a loop
_LOOP_S = 5.0  # about how much of that is kept
_SHORT_LOOP_S = 6.1  # how much of it a measured export searches
_OWN_LOOP_S = 3.1  # or at least this much, if the recording has a loop of its own
_SPECTRUM_S = 11.0  # the time over which that takes the note's spectrum, unless the note repeats sooner
_ATTACK_S = 0.3  # the earliest start of a loop, and the time added to a note that dies away
_MAX_STEADY_FROM_S = 8.0  # the search for a loop starts no later than this


class BakeLimits(NamedTuple):
    """Limits on the total size and on the length of the baked samples."""

    budget_bytes: int  # for all the samples, at 16 bits
    longest_s: float  # the longest sample of a note that dies away


class BakePlan(NamedTuple):
    """How one zone's notes are rendered for export: for how long, and whether they loop and have a tail."""

    region: Region
    length_s: float  # how long each note is held
    longest_s: float  # the most of a note that its sample may keep
    steady_from_s: float | None  # the time from which a note may be looped; None if it dies away
    tail: bool = False  # whether the release is more than a fade, and so needs a sample of its own


class KeymapNote(NamedTuple):
    """One sample to bake: the key and velocity at which a zone is rendered, and the ranges that it plays."""

    zone: Zone
    key: int
    velocity: int
    keys: range
    velocities: range


class Keymap(NamedTuple):
    """The samples to bake for one instrument."""

    instrument: Instrument
    plans: dict[Zone, BakePlan]
    notes: list[KeymapNote]  # zone by zone
    # If it is measured, `notes` only sets the most samples for each zone, and baking finds the fewest.
    measured: bool
    recorded_keys: range  # from a little under the lowest root to a little over the highest
    shortened: bool  # whether the limit on the size has shortened the samples


def describe_bank(bank: Bank) -> str:
    """Return the name of a bank for messages: the path of its top file, if it has one."""
    return str(bank.layers[-1].path or "the bank")


def make_keymaps(
    bank: Bank,
    name: str | None,
    limits: BakeLimits,
    step: int | None = None,
    wanted: Callable[[Zone], bool] = lambda _: True,
    measured: bool = False,
) -> list[Keymap]:
    """Choose the keys and velocities at which to sample each instrument for export, and return these maps.

    The instruments are all those of the bank, or only those called `name`. There is a sample every `step`
    keys. If `step` is None, samples are as close together as `limits` allows. Only zones for which `wanted`
    is true are included.
    """
    instruments = bank.instruments if name is None else Bank(bank.layers[1:] or bank.layers).named(name)
    for warning in (*bank.warnings, *(w for i in instruments for w in i.contents.warnings)):
        log.warning(warning)
    # Baking asks for the recordings again, and logs their warnings.
    recordings = RecordingCache(lambda _: None, process_wide=True)
    by_instrument = {
        i: {
            z: _plan_zone(i, z, recordings, limits.longest_s, measured)
            for z in i.zones
            if _sounds_by_default(i, z) and wanted(z)
        }
        for i in instruments
    }
    for instrument in [instrument for instrument in instruments if not by_instrument[instrument]]:
        if len(by_instrument) == 1:
            raise SamplerError(f'{describe_bank(bank)}: "{instrument.title}" has no zones to play')
        log.warning(f'{describe_bank(bank)}: skipped "{instrument.title}", which has no zones to play')
        del by_instrument[instrument]

    def keymaps_at(rank: int, longest_s: float) -> list[Keymap]:
        return [_make_keymap(*each, step, rank, longest_s, measured) for each in by_instrument.items()]

    if step:
        return keymaps_at(0, math.inf)
    choices = _MEASURED_STEPS if measured else [(rank, math.inf) for rank in range(len(_STEPS))]
    # The search starts with the sparsest choice, which is the quickest to list.
    keymaps = keymaps_at(*choices[-1])
    for choice in reversed(choices[:-1]):
        if estimate_size_bytes(denser := keymaps_at(*choice)) > limits.budget_bytes:
            break
        keymaps = denser
    # The rest of the budget is for notes that turn out to last longer than planned.
    room = max(limits.budget_bytes / max(estimate_size_bytes(keymaps), 1), 1)
    for plans in (keymap.plans for keymap in keymaps):
        plans |= {z: p._replace(longest_s=min(p.longest_s, room * p.length_s)) for z, p in plans.items()}
    return keymaps


def _make_keymap(
    instrument: Instrument,
    plans: dict[Zone, BakePlan],
    step: int | None,
    rank: int,
    longest_s: float,
    measured: bool,
) -> Keymap:
    """Return an instrument's keymap with a sample every `step` keys, or else as `_STEPS[rank]` says."""
    # Without TSM or formants, our own engine only resamples too, so dense samples would gain little.
    if not (measured or instrument.formants or any(plan.region.time_scaled for plan in plans.values())):
        rank = max(rank, _RESAMPLING_RANK)
    steps = (step, step) if step else _STEPS[rank]
    roots = [round(zone["root"]) for zone in plans]
    recorded = range(min(roots) - _NEAR_KEYS, max(roots) + _NEAR_KEYS + 1)
    notes = [note for zone in plans for note in _choose_notes(instrument, zone, recorded, steps)]
    shortened = {zone: _shorten(plan, longest_s) for zone, plan in plans.items()}
    return Keymap(instrument, shortened, notes, measured, recorded, longest_s < math.inf)


def _shorten(plan: BakePlan, longest_s: float) -> BakePlan:
    """Return a plan for samples of at most `longest_s`, or for loops of at most half of that."""
    if plan.steady_from_s:
        return plan._replace(longest_s=min(plan.longest_s, plan.steady_from_s + longest_s / 2))
    # Twice as much is rendered, to measure how fast the note goes on decaying.
    return plan._replace(length_s=min(plan.length_s, 2 * longest_s), longest_s=min(plan.longest_s, longest_s))


def estimate_size_bytes(keymaps: Sequence[Keymap]) -> float:
    """Estimate the total size of the keymaps' samples at 16 bits. For measured ones it is an upper bound."""

    def size_bytes(keymap: Keymap, zone: Zone) -> float:
        plan = keymap.plans[zone]
        kept_s = min(plan.length_s, plan.longest_s) + TAIL_S * plan.tail
        if plan.steady_from_s and not keymap.measured:
            kept_s = plan.steady_from_s + _LOOP_S
        return 2 * RATE * kept_s * (2 if keymap.instrument.chorus else zone.sample.channels)

    return sum(size_bytes(keymap, note.zone) for keymap in keymaps for note in keymap.notes)


def _sounds_by_default(instrument: Instrument, zone: Zone) -> bool:
    """Return whether a zone can sound when no other key is held and no controller has been moved."""
    controls = CONTROL_DEFAULTS | dict(instrument.controls)
    return (
        bool(zone.keys and zone.velocities.stop > max(zone.velocities.start, 1) and zone["end"] > 0)
        and zone.trigger not in ("legato", "control")
        and (zone.timer_s is None or zone.timer_s[1] == math.inf)
        and all(
            low <= controls.get(number, 0) < high + 1
            for number, low, high in zone.conditions
            if number not in _NOTE_PROPERTIES
        )
    )


def _plan_zone(
    instrument: Instrument, zone: Zone, recordings: RecordingCache, longest_s: float, measured: bool
) -> BakePlan:
    """Decide how long to render a zone's notes for export, and from what time on they may be looped."""
    instrument = replace(instrument, fit="decay") if instrument.fit == "stretch" else instrument
    region, rate = make_region(instrument, zone, recordings), zone.sample.rate
    peak_s = zone["delay_s"] + zone["amp_delay_s"] + zone["amp_attack_s"] + zone["amp_hold_s"]
    fall_db = min(-20 * math.log10(max(zone["amp_sustain"], 1e-9)), SILENT_DB)
    level_s = peak_s + zone["amp_decay_s"] * fall_db / SILENT_DB  # when the envelope stops moving
    if region.fit == FitName.DECAY:
        keeps_timing = region.time_scaled and not region.timing_follows_key
        cents = zone.reference_cents if keeps_timing else max(zone.cents(zone.keys.start), -100 * _REACH_KEYS)
        natural_s = zone.natural_s * 2 ** (-cents / 1200)
        return BakePlan(region, min(peak_s + natural_s + _ATTACK_S, longest_s), longest_s, None)
    # A note whose sustain level is over 60 dB down dies away, even though its sample loops.
    if fall_db > 60 or zone.is_release:
        return BakePlan(region, min(level_s + _ATTACK_S, longest_s), longest_s, None)
    if region.fit == FitName.LOOP:
        attack_s = (zone["loop_start"] - zone["start"]) / rate
        body_s = (zone["loop_end"] - zone["loop_start"]) / rate
        held_s = min(max(body_s, _OWN_LOOP_S), _SPECTRUM_S) if measured else _LOOP_S + body_s
    else:
        recording = recordings.get(instrument, zone, int(zone["start"]), int(zone["end"]))
        attack_s = recording.attack.settled / rate
        held_s = _SPECTRUM_S if measured else _HELD_S
    held_s = min(held_s, _HELD_S, longest_s)
    kept_s = min(held_s, _SHORT_LOOP_S) if measured else held_s
    steady_from_s = min(max(attack_s, level_s, _ATTACK_S), _MAX_STEADY_FROM_S)
    has_tail = region.tail or zone["flex1_points"] > 0
    return BakePlan(region, steady_from_s + held_s, steady_from_s + kept_s, steady_from_s, has_tail)


def playable_keys(zone: Zone, recorded: range) -> range:
    """Return the keys of a zone that may get samples, given its instrument's `recorded_keys`."""
    lowest, highest = recorded[_NEAR_KEYS], recorded[-1 - _NEAR_KEYS]
    low = min(max(lowest - _REACH_KEYS, _PIANO.start), lowest)
    high = max(min(highest + _REACH_KEYS, _PIANO[-1]), highest)
    low, high = (min(max(key, zone.keys[0]), zone.keys[-1]) for key in (low, high))
    return range(low, high + 1)


def _choose_notes(
    instrument: Instrument, zone: Zone, recorded: range, steps: tuple[int, int]
) -> Iterator[KeymapNote]:
    """Yield each note to render for an export of `zone`, with the keys and velocities that it will cover.

    `steps` gives the number of keys between samples: in the loudest velocity layer, and in the others.
    """
    layers = _velocity_layers(instrument, zone, _VELOCITY_SPLITS if steps != _STEPS[-1] else ())
    for velocities in layers:
        step = steps[velocities != layers[-1]] if zone["key_cents"] else 128
        for key, keys in _key_ranges(zone, playable_keys(zone, recorded), step):
            yield KeymapNote(zone, key, velocities[len(velocities) // 2], keys, velocities)


def _velocity_layers(instrument: Instrument, zone: Zone, splits: Sequence[int]) -> list[range]:
    """Divide a zone's velocities into ranges that each get an exported sample, and return them, soft first.

    The zone is divided at `splits` only if velocity does more than set its level in the usual way.
    """
    first, stop = max(zone.velocities.start, 1), zone.velocities.stop
    splits = [v for v in splits if first + _NARROWEST_SPLIT <= v <= stop - _NARROWEST_SPLIT]
    if instrument.dynamics is None and splits:
        splits *= not all(_has_usual_velocity_response(zone, m) for m in zone.modulators)
    return [range(*ends) for ends in pairwise([first, *splits, stop])]


def _has_usual_velocity_response(zone: Zone, modulator: Modulator) -> bool:
    """Return whether a modulator ignores velocity, or only makes the amplitude follow velocity squared.

    Every sampler applies that square law itself, so such a modulator needs no extra velocity layers.
    """
    if modulator == GM_MODULATORS["velocity"] or all(
        s.control != Control.VELOCITY for s in modulator.sources
    ):
        return True
    losses = modulator.amount * np.array(modulator.sources[0].curve[:128] or [0.0])
    return modulator.target == "amplitude" and np.allclose(
        zone["amplitude"] + losses, zone["amplitude"] * _SQUARES
    )


def _key_ranges(zone: Zone, playable: range, step: int) -> Iterator[tuple[int, range]]:
    """Yield each key at which to sample a zone, with the range of keys that this sample plays.

    The sampled keys are `step` apart, counted from the root, and lie within `playable`.
    """
    low, high = playable[0], playable[-1]
    root = min(max(round(zone["root"]), low), high)
    keys = range(root - (root - low) // step * step, high + 1, step)
    edges = [zone.keys.start, *(key - step // 2 for key in keys[1:]), zone.keys.stop]
    return zip(keys, (range(*ends) for ends in pairwise(edges)), strict=True)
