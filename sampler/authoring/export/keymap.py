"""Choose which notes of an instrument become samples, and which keys and velocities each one then plays."""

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
from sampler.errors import SamplerError, counted, log
from sampler.midi import CONTROL_DEFAULTS, Control

RATE = 44_100  # the sample rate of every exported sample, in Hz
_PIANO = range(21, 109)  # the keys from A0 to C8
_SQUARES = np.linspace(0, 1, 128) ** 2  # the usual gain for each velocity
# These values come with a note, and not from a controller.
_NOTE_PROPERTIES = (Control.KEY, Control.VELOCITY, Control.CHANNEL)

# The remaining values are judgements.
VIBRATO_HZ = 5.5  # the rate of the modulation wheel's vibrato
_REACH_KEYS = 24  # keys further than this from every recording just resample the last sample
# The numbers of keys between samples, from the densest choice to the sparsest. Each pair is for a zone's
# loudest velocity layer, and for the softer layers that are filtered from it.
_STEPS = ((1, 1), (1, 3), (2, 4), (3, 6), (6, 12), (12, 24), (128, 128))  # the last: one sample a zone
_RESAMPLING_RANK = _STEPS.index((3, 6))  # the densest choice for an instrument that only resamples
_VELOCITY_SPLITS = (40, 58, 76, 93)  # from one layer to the next, a note's treble grows by 2 or 3 dB
_NARROWEST_SPLIT = 8  # the fewest velocities that a split may leave at either end of a zone
_HELD_S = 19.0  # how much of a sustained note is searched for a loop
_LOOP_S = 5.0  # about how much of that is kept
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
    """All the samples to bake for one instrument. It prints as a one-line summary."""

    instrument: Instrument
    plans: dict[Zone, BakePlan]
    notes: list[KeymapNote]  # zone by zone
    step: int  # the number of keys between samples in the loudest layer

    def __str__(self) -> str:
        pitched = not self.instrument.drums and any(zone["key_cents"] for zone in self.plans)
        spacing = f", up to {self.step} keys apart" if self.step > 1 and pitched else ""
        return f"{self.instrument.title}: {counted(len(self.notes), 'note')}{spacing}"


def make_keymaps(
    bank: Bank,
    name: str | None,
    limits: BakeLimits,
    step: int | None = None,
    wanted: Callable[[Zone], bool] = lambda _: True,
) -> list[Keymap]:
    """Choose the keys and velocities at which to sample each instrument for export, and return these maps.

    The instruments are those of the last bank file, or only those called `name`. There is a sample every
    `step` keys. If `step` is None, samples are as close together as `limits` allows. Only zones for which
    `wanted` is true are included.
    """
    instruments = bank.instruments if name is None else Bank(bank.layers[-1:]).named(name)
    for warning in (*bank.warnings, *(w for i in instruments for w in i.contents.warnings)):
        log.warning(warning)
    recordings = RecordingCache(lambda _: None)  # baking reads the recordings again, and logs their warnings
    by_instrument = {
        i: {
            z: _plan_zone(i, z, recordings, limits.longest_s)
            for z in i.zones
            if _sounds_by_default(i, z) and wanted(z)
        }
        for i in instruments
    }
    for instrument in [instrument for instrument in instruments if not by_instrument[instrument]]:
        if len(by_instrument) == 1:
            raise SamplerError(f'{bank.layers[-1].path}: "{instrument.title}" has no zones to play')
        log.warning(f'{bank.layers[-1].path}: skipped "{instrument.title}", which has no zones to play')
        del by_instrument[instrument]
    for rank in range(len(_STEPS)):
        keymaps = []
        for instrument, plans in by_instrument.items():
            # Without TSM or formants, our own engine only resamples too, so dense samples would gain little.
            only_resamples = not (
                instrument.formants or any(plan.region.time_scaled for plan in plans.values())
            )
            steps = (step, step) if step else _STEPS[max(rank, _RESAMPLING_RANK * only_resamples)]
            keymaps.append(
                Keymap(instrument, plans, list(_choose_notes(instrument, list(plans), steps)), steps[0])
            )
        if step or sum(map(estimate_size_bytes, keymaps)) <= limits.budget_bytes:
            break
    return keymaps


def estimate_size_bytes(keymap: Keymap) -> float:
    """Estimate the total size in bytes of the 16-bit samples that exporting an instrument will write."""
    kept_s = {
        z: s.steady_from_s + _LOOP_S if s.steady_from_s else s.length_s for z, s in keymap.plans.items()
    }
    return sum(2 * RATE * kept_s[note.zone] * note.zone.sample.channels for note in keymap.notes)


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


def _plan_zone(instrument: Instrument, zone: Zone, recordings: RecordingCache, longest_s: float) -> BakePlan:
    """Decide how long to render a zone's notes for export, and from what time on they may be looped."""
    instrument = replace(instrument, fit="decay") if instrument.fit == "stretch" else instrument
    region, rate = make_region(instrument, zone, recordings), zone.sample.rate
    peak_s = zone["delay_s"] + zone["amp_delay_s"] + zone["amp_attack_s"] + zone["amp_hold_s"]
    fall_db = min(-20 * math.log10(max(zone["amp_sustain"], 1e-9)), SILENT_DB)
    level_s = peak_s + zone["amp_decay_s"] * fall_db / SILENT_DB  # when the envelope stops moving
    if region.fit == FitName.DECAY:
        keeps_timing = region.time_scaled and not region.timing_follows_key
        cents = zone.reference_cents if keeps_timing else max(zone.cents(zone.keys.start), -100 * _REACH_KEYS)
        natural_s = (zone["end"] - zone["start"]) / rate * 2 ** (-cents / 1200)
        return BakePlan(region, min(peak_s + natural_s + _ATTACK_S, longest_s), None)
    # A note whose sustain level is over 60 dB down dies away, even though its sample loops.
    if fall_db > 60 or zone.is_release:
        return BakePlan(region, min(level_s + _ATTACK_S, longest_s), None)
    if region.fit == FitName.LOOP:
        attack_s = (zone["loop_start"] - zone["start"]) / rate
        held_s = _LOOP_S + (zone["loop_end"] - zone["loop_start"]) / rate
    else:
        attack_s = (
            recordings.get(instrument, zone, int(zone["start"]), int(zone["end"])).attack.settled / rate
        )
        held_s = _HELD_S
    steady_from_s = min(max(attack_s, level_s, _ATTACK_S), _MAX_STEADY_FROM_S)
    return BakePlan(
        region,
        steady_from_s + min(held_s, _HELD_S, longest_s),
        steady_from_s,
        region.tail or zone["flex1_points"] > 0,
    )


def _choose_notes(instrument: Instrument, zones: list[Zone], steps: tuple[int, int]) -> Iterator[KeymapNote]:
    """Yield each note to render for an export of `zones`, with the keys and velocities that it will cover.

    `steps` gives the number of keys between samples: in the loudest velocity layer, and in the others.
    """
    roots = [round(zone["root"]) for zone in zones]
    low = min(max(min(roots) - _REACH_KEYS, _PIANO.start), *roots)
    high = max(min(max(roots) + _REACH_KEYS, _PIANO[-1]), *roots)
    for zone in zones:
        layers = _velocity_layers(instrument, zone, _VELOCITY_SPLITS if steps != _STEPS[-1] else ())
        for velocities in layers:
            step = steps[velocities != layers[-1]] if zone["key_cents"] else 128
            for key, keys in _key_ranges(zone, low, high, step):
                yield KeymapNote(zone, key, velocities[len(velocities) // 2], keys, velocities)


def _velocity_layers(instrument: Instrument, zone: Zone, splits: Sequence[int]) -> list[range]:
    """Divide a zone's velocities into ranges that each get an exported sample, and return them, soft first.

    The zone is divided at `splits` only if velocity does more than set its level in the usual way.
    """
    first, stop = max(zone.velocities.start, 1), zone.velocities.stop
    needs_layers = instrument.dynamics is not None or not all(
        _has_usual_velocity_response(zone, m) for m in zone.modulators
    )
    splits = [v for v in splits if needs_layers and first + _NARROWEST_SPLIT <= v <= stop - _NARROWEST_SPLIT]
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


def _key_ranges(zone: Zone, low: int, high: int, step: int) -> Iterator[tuple[int, range]]:
    """Yield each key at which to sample a zone, with the range of keys that this sample plays.

    The sampled keys are `step` apart, counted from the root, and lie between `low` and `high`.
    """
    low, high = (min(max(key, zone.keys[0]), zone.keys[-1]) for key in (low, high))
    root = min(max(round(zone["root"]), low), high)
    keys = range(root - (root - low) // step * step, high + 1, step)
    edges = [zone.keys.start, *(key - step // 2 for key in keys[1:]), zone.keys.stop]
    return zip(keys, (range(*ends) for ends in pairwise(edges)), strict=True)
