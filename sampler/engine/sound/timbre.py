"""Timbre: one fixed correction of a sound's harmonics, for `formants`, and one for each layer of `dynamics`.

A note always plays a single recording. Filters give it the spectrum of each layer, and the voice blends those
versions, which are in phase and so cannot beat.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sampler.bank import Instrument, Zone
from sampler.dsp import Floats
from sampler.dsp.envelope import Equaliser, Harmonics, correction_db, normalised
from sampler.engine.sound.recordings import Recordings
from sampler.midi import key_hz

AS_RECORDED = 100.0
"""The dynamic from which a lone layer has its own timbre."""

_SOFTEST = 10.0
_DARKENING_DB = 9.0  # an octave, at the softest dynamic
_REACH_KEYS = 30  # a recording further off has next to no say
_MAX_POOLED = 6
_NOISE_MARGIN_DB = 6.0
_MASKED_DB = -62.0  # a band's noise that is this far under the note is not heard


class Timbre(NamedTuple):
    dynamics: Floats  # at which each version is heard alone
    equaliser: Equaliser | None


def pooled(recorded: Sequence[Harmonics], hz: float, count: int, amount: float) -> Harmonics:
    """What a note at `hz` is likely to sound like. The nearer a recording, the more it counts.

    `amount` is the share of each envelope that stays at its frequencies; the rest moves with the pitch.
    """
    numbers = np.arange(1.0, count + 1)
    weights = [(abs(np.log2(other.hz / hz)) + 0.004) ** -1.5 for other in recorded]
    levels = [
        amount * other.envelope_at(numbers * hz) + (1 - amount) * other.envelope_at(numbers * other.hz)
        for other in recorded
    ]
    noises = [other.noise_at(numbers * hz) + 10 * np.log10(hz) for other in recorded]
    return Harmonics(hz, normalised(np.average(levels, 0, weights)), np.average(noises, 0, weights))


def make_timbre(
    instrument: Instrument,
    zone: Zone,
    cents: float,
    dynamics: tuple[float, float],
    recordings: Recordings,
    rate: int,
) -> Timbre:
    """For a zone transposed by `cents`, whose notes keep between the two `dynamics`."""
    amount = 0.0 if instrument.drums or not zone["key_cents"] else instrument.formants
    if not (amount or instrument.dynamics is not None or instrument.vary):
        return Timbre(np.zeros(1), None)
    family = [other for other in instrument.zones if other.articulation == zone.articulation]
    layers = _layers(zone, family if instrument.dynamics is not None else [])
    own_layer = next(n for n, layer in enumerate(layers) if _same_take(layer, zone))
    places = np.array(
        [np.mean(layer.velocities) for layer in layers] if layers[1:] else [_SOFTEST, AS_RECORDED]
    )
    first = max(int(np.searchsorted(places, dynamics[0], "right")) - 1, 0)
    last = min(int(np.searchsorted(places, dynamics[1])), len(places) - 1)
    recorded = recordings.spectrum(zone, _pitch_hz(instrument, zone))
    hz = float(np.clip(recorded.harmonics.hz * 2 ** (cents / 1200), 8, rate / 2))
    own = recorded.harmonics._replace(hz=hz)
    moved = amount > 0 and abs(cents) > 50
    if not moved and first == last == (own_layer if layers[1:] else 1):
        return Timbre(places[first : first + 1], None)

    def gains_for(layer: Zone) -> Floats:
        sources = _neighbours(instrument, layer, family, hz) if amount else [layer]
        spectra = [recordings.spectrum(source, _pitch_hz(instrument, source)).harmonics for source in sources]
        wanted = pooled(spectra, hz, len(own.levels_db), amount)
        allowed_db = np.maximum(wanted.noise_db + _NOISE_MARGIN_DB, _MASKED_DB)
        level_db = recordings.spectrum(layer, _pitch_hz(instrument, layer)).level_db + layer["gain_db"]
        return (
            correction_db(own, wanted.levels_db, allowed_db) + level_db - recorded.level_db - zone["gain_db"]
        )

    model = gains_for(layers[own_layer]) if moved else np.zeros(len(own.levels_db))
    if layers[1:]:
        versions = [model if n == own_layer else gains_for(layer) for n, layer in enumerate(layers)]
    else:
        versions = [_darkened(own, model), model]
    return Timbre(places[first : last + 1], Equaliser(hz, rate, np.array(versions[first : last + 1]), model))


def _same_take(a: Zone, b: Zone) -> bool:
    return a.sample is b.sample and a["start"] == b["start"]


def _root(instrument: Instrument, zone: Zone) -> float:
    """The key that the recording sounds. In YAML, a tuning of over a semitone transposes and does not
    correct."""
    corrects = instrument.authored or abs(zone["tune_cents"]) <= 100
    return zone["root"] - zone["tune_cents"] / 100 * corrects


def _pitch_hz(instrument: Instrument, zone: Zone) -> float:
    return key_hz(min(max(_root(instrument, zone), 12), 120))


def _layers(zone: Zone, family: list[Zone]) -> list[Zone]:
    """From soft to loud, one take of each layer at the zone's own key, with all the velocities that it
    plays."""
    key = min(max(round(zone["root"]), zone.keys.start), zone.keys.stop - 1)
    here = [zone, *(other for other in family if key in other.keys and other.velocities)]
    layers: list[Zone] = []
    for take in here:
        spans = [other.velocities for other in here if _same_take(other, take)]
        span = range(min(s.start for s in spans), max(s.stop for s in spans))
        if all(
            span.stop <= layer.velocities.start or layer.velocities.stop <= span.start for layer in layers
        ):
            layers.append(replace(take, velocities=span))
    return sorted(layers, key=lambda layer: layer.velocities.start)


def _neighbours(instrument: Instrument, layer: Zone, family: list[Zone], hz: float) -> list[Zone]:
    """One recording of the layer for each of the roots nearest to `hz`."""
    velocity, key = layer.velocities[len(layer.velocities) // 2], 69 + 12 * np.log2(hz / 440)
    by_root = {round(_root(instrument, other)): other for other in family if velocity in other.velocities}
    by_root[round(_root(instrument, layer))] = layer
    nearest, *others = sorted(by_root, key=lambda root: abs(root - key))[:_MAX_POOLED]
    return [by_root[root] for root in (nearest, *others) if root == nearest or abs(root - key) <= _REACH_KEYS]


def _darkened(own: Harmonics, gains_db: Floats) -> Floats:
    """As the instrument might sound when played softly: it falls away above the centre of its spectrum."""
    numbers, levels_db = np.arange(1, len(gains_db) + 1), own.levels_db + gains_db
    centre = np.average(numbers, weights=10 ** (levels_db / 10))
    tilt_db = -_DARKENING_DB / 2 * np.log2(1 + (numbers / centre) ** 2)
    result: Floats = normalised(levels_db + tilt_db) - own.levels_db
    return result
