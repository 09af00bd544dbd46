"""Which notes of an instrument become samples, and which keys and velocities each of those then plays."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sampler.bank import Bank, Instrument, Zone
from sampler.bank.params import SILENT_DB, STANDARD, Modulator
from sampler.engine.plan.regions import Region, make_region
from sampler.engine.sound.recordings import Recordings
from sampler.errors import SamplerError, counted, log
from sampler.midi import CONTROL_DEFAULTS, Control

RATE = 44_100
VIBRATO_HZ = 5.5  # of the modulation wheel
_PIANO = range(21, 109)
_REACH_KEYS = 24  # further from every recording, the last sample is merely resampled
# For each take's loudest layer, and for the softer ones that are filtered from it.
_STEPS = ((1, 1), (1, 3), (2, 4), (3, 6), (6, 12), (12, 24), (128, 128))  # the last is a note a zone
_PLAIN_RANK = _STEPS.index((3, 6))
_VELOCITY_SPLITS = (40, 58, 76, 93)  # from one to the next, a note's treble grows by 2 or 3 dB
_NARROWEST_SPLIT = 8
_SQUARES = np.linspace(0, 1, 128) ** 2
_HELD_S, _LOOP_S = 19.0, 5.0  # how much of a held note is listened to, and about how much is kept
_OF_THE_NOTE = (Control.KEY, Control.VELOCITY, Control.CHANNEL)
_ATTACK_S, _MAX_SETTLING_S = 0.3, 8.0


class Limits(NamedTuple):
    budget_bytes: int  # for all the samples, at 16 bits
    longest_s: float  # of a note that dies away


class Shape(NamedTuple):
    """The course of a zone's notes."""

    region: Region
    length_s: float  # for how long one is played
    settled_s: float | None  # from when it may be looped; None if it dies away
    tail: bool = False  # whether its release is more than a fade


class Note(NamedTuple):
    """A sample to be made."""

    zone: Zone
    key: int
    velocity: int
    keys: range
    velocities: range


class Keymap(NamedTuple):
    instrument: Instrument
    shapes: dict[Zone, Shape]
    notes: list[Note]  # zone by zone
    step: int

    def __str__(self) -> str:
        pitched = not self.instrument.drums and any(zone["key_cents"] for zone in self.shapes)
        spacing = f", up to {self.step} keys apart" if self.step > 1 and pitched else ""
        return f"{self.instrument.title}: {counted(len(self.notes), 'note')}{spacing}"


def make_keymaps(
    bank: Bank,
    name: str | None,
    limits: Limits,
    step: int | None = None,
    wanted: Callable[[Zone], bool] = lambda _: True,
) -> list[Keymap]:
    """Of the last bank file's instruments, or those called `name`.

    They have a note every `step` keys, or else as close together as the budget allows.
    """
    instruments = bank.instruments if name is None else Bank(bank.layers[-1:]).named(name)
    for warning in (*bank.warnings, *(w for i in instruments for w in i.contents.warnings)):
        log.warning(warning)
    recordings = Recordings(lambda _: None)  # baking reads them again, and tells
    shaped = {
        i: {z: _shape(i, z, recordings, limits.longest_s) for z in i.zones if _plays(i, z) and wanted(z)}
        for i in instruments
    }
    for instrument in [instrument for instrument in instruments if not shaped[instrument]]:
        if len(shaped) == 1:
            raise SamplerError(f'{bank.layers[-1].path}: "{instrument.title}" has no zones to play')
        log.warning(f'{bank.layers[-1].path}: skipped "{instrument.title}", which has no zones to play')
        del shaped[instrument]
    for rank in range(len(_STEPS)):
        keymaps = []
        for instrument, shapes in shaped.items():
            # Without TSM or formants, we too would only resample.
            plain = not (instrument.formants or any(shape.region.time_scaled for shape in shapes.values()))
            steps = (step, step) if step else _STEPS[max(rank, _PLAIN_RANK * plain)]
            keymaps.append(
                Keymap(instrument, shapes, list(_notes(instrument, list(shapes), steps)), steps[0])
            )
        if step or sum(map(size_bytes, keymaps)) <= limits.budget_bytes:
            break
    return keymaps


def size_bytes(keymap: Keymap) -> float:
    """An estimate."""
    kept_s = {z: s.settled_s + _LOOP_S if s.settled_s else s.length_s for z, s in keymap.shapes.items()}
    return sum(2 * RATE * kept_s[note.zone] * note.zone.sample.channels for note in keymap.notes)


def _plays(instrument: Instrument, zone: Zone) -> bool:
    """With no key held before it, and no controller moved."""
    controls = CONTROL_DEFAULTS | dict(instrument.controls)
    return (
        bool(zone.keys and zone.velocities.stop > max(zone.velocities.start, 1) and zone["end"] > 0)
        and zone.trigger not in ("legato", "control")
        and all(
            low <= controls.get(number, 0) < high + 1
            for number, low, high in zone.conditions
            if number not in _OF_THE_NOTE
        )
    )


def _shape(instrument: Instrument, zone: Zone, recordings: Recordings, longest_s: float) -> Shape:
    instrument = replace(instrument, fit="decay") if instrument.fit == "stretch" else instrument
    region, rate = make_region(instrument, zone, recordings), zone.sample.rate
    peak_s = zone["delay_s"] + zone["amp_delay_s"] + zone["amp_attack_s"] + zone["amp_hold_s"]
    fall_db = min(-20 * math.log10(max(zone["amp_sustain"], 1e-9)), SILENT_DB)
    level_s = peak_s + zone["amp_decay_s"] * fall_db / SILENT_DB  # when its envelope stops moving
    if region.fit == "decay":
        timed = region.time_scaled and not region.tuned_by_author
        cents = zone.reference_cents if timed else max(zone.cents(zone.keys.start), -100 * _REACH_KEYS)
        natural_s = (zone["end"] - zone["start"]) / rate * 2 ** (-cents / 1200)
        return Shape(region, min(peak_s + natural_s + _ATTACK_S, longest_s), None)
    if fall_db > 60 or zone.is_release:
        return Shape(region, min(level_s + _ATTACK_S, longest_s), None)
    if region.fit == "loop":
        attack_s = (zone["loop_start"] - zone["start"]) / rate
        held_s = _LOOP_S + (zone["loop_end"] - zone["loop_start"]) / rate
    else:
        attack_s = (
            recordings.get(instrument, zone, int(zone["start"]), int(zone["end"])).attack.settled / rate
        )
        held_s = _HELD_S
    settled_s = min(max(attack_s, level_s, _ATTACK_S), _MAX_SETTLING_S)
    return Shape(
        region,
        settled_s + min(held_s, _HELD_S, longest_s),
        settled_s,
        region.tail or zone["flex1_points"] > 0,
    )


def _notes(instrument: Instrument, zones: list[Zone], steps: tuple[int, int]) -> Iterator[Note]:
    roots = [round(zone["root"]) for zone in zones]
    low = min(max(min(roots) - _REACH_KEYS, _PIANO.start), *roots)
    high = max(min(max(roots) + _REACH_KEYS, _PIANO[-1]), *roots)
    for zone in zones:
        layers = _layers(instrument, zone, _VELOCITY_SPLITS if steps != _STEPS[-1] else ())
        for velocities in layers:
            step = steps[velocities != layers[-1]] if zone["key_cents"] else 128
            for key, keys in _runs(zone, low, high, step):
                yield Note(zone, key, velocities[len(velocities) // 2], keys, velocities)


def _layers(instrument: Instrument, zone: Zone, splits: Sequence[int]) -> list[range]:
    """The zone's velocities, split up if they do more than the usual to it."""
    first, stop = max(zone.velocities.start, 1), zone.velocities.stop
    shaped = instrument.dynamics is not None or not all(_is_usual(zone, m) for m in zone.modulators)
    splits = [v for v in splits if shaped and first + _NARROWEST_SPLIT <= v <= stop - _NARROWEST_SPLIT]
    return [range(*ends) for ends in pairwise([first, *splits, stop])]


def _is_usual(zone: Zone, modulator: Modulator) -> bool:
    """Whether it ignores the velocity, or makes the level its square as every player does."""
    if modulator == STANDARD["velocity"] or all(s.control != Control.VELOCITY for s in modulator.sources):
        return True
    losses = modulator.amount * np.array(modulator.sources[0].curve[:128] or [0.0])
    return modulator.target == "amplitude" and np.allclose(
        zone["amplitude"] + losses, zone["amplitude"] * _SQUARES
    )


def _runs(zone: Zone, low: int, high: int, step: int) -> Iterator[tuple[int, range]]:
    """Every `step` keys from the root, between `low` and `high`, each with the keys nearest to it."""
    low, high = (min(max(key, zone.keys[0]), zone.keys[-1]) for key in (low, high))
    root = min(max(round(zone["root"]), low), high)
    keys = range(root - (root - low) // step * step, high + 1, step)
    edges = [zone.keys.start, *(key - step // 2 for key in keys[1:]), zone.keys.stop]
    return zip(keys, (range(*ends) for ends in pairwise(edges)), strict=True)
