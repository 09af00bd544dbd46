"""Timbre: one fixed correction of a sound's harmonics, for `formants`, and one for each layer of `dynamics`.

A note always plays a single recording. Filters give it the spectrum of each layer, and the voice blends those
versions, which are in phase and so cannot beat.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sampler.analysis.spectral_envelope import Harmonics, correction_db, normalised
from sampler.bank import Instrument, Zone
from sampler.dsp import Floats
from sampler.dsp.equaliser import Equaliser
from sampler.engine.sound.recordings import Recordings
from sampler.midi import hz_to_key

AS_RECORDED = 100.0
"""The dynamic from which a lone layer has its own timbre."""

# In dB an octave for each step of velocity: under the softest layer, and at least between any two.
_DARKENING_DB, _MIN_DARKENING_DB = 0.09, 0.025
_REACH_KEYS = 30  # a recording further off has next to no say
_MAX_POOLED = 6
_NOISE_MARGIN_DB = 6.0
_MASKED_DB = -62.0  # a band's noise that is this far under the note is not heard


class Timbre(NamedTuple):
    dynamics: Floats  # at which each version is heard alone
    equaliser: Equaliser | None


def predict_harmonics(recorded: Sequence[Harmonics], hz: float, count: int, amount: float) -> Harmonics:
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
    places = np.array(
        [-1.0, *([np.mean(layer.velocities) for layer in layers] if layers[1:] else [AS_RECORDED])]
    )
    first = max(int(np.searchsorted(places, dynamics[0], "right")) - 1, 0)
    last = min(int(np.searchsorted(places, dynamics[1])), len(places) - 1)
    recorded = recordings.spectrum(instrument, zone)
    hz = float(np.clip(recorded.harmonics.hz * 2 ** (cents / 1200), 8, rate / 2))
    own = recorded.harmonics._replace(hz=hz)
    moved = amount > 0 and abs(cents) > 50
    if not moved and len(layers) == first == 1:
        return Timbre(places[1:], None)

    def gains_for(layer: Zone) -> Floats:
        if _same_take(layer, zone) and not moved:
            return np.zeros(len(own.levels_db))
        sources = _neighbours(instrument, layer, family, hz) if amount else [layer]
        spectra = [recordings.spectrum(instrument, source).harmonics for source in sources]
        wanted = predict_harmonics(spectra, hz, len(own.levels_db), amount)
        allowed_db = np.maximum(wanted.noise_db + _NOISE_MARGIN_DB, _MASKED_DB)
        level_db = recordings.spectrum(instrument, layer).level_db + layer["gain_db"]
        return (
            correction_db(own, wanted.levels_db, allowed_db) + level_db - recorded.level_db - zone["gain_db"]
        )

    versions = [gains_for(layer) for layer in layers]
    model = next(gains for gains, layer in zip(versions, layers, strict=True) if _same_take(layer, zone))
    for n in reversed(range(len(layers) - 1)):
        versions[n] = _darker_than(own, versions[n], versions[n + 1], places[n + 2] - places[n + 1])
    versions.insert(0, _darkened(own, versions[0], _DARKENING_DB * (places[1] - places[0])))
    return Timbre(places[first : last + 1], Equaliser(hz, rate, np.array(versions[first : last + 1]), model))


def _same_take(a: Zone, b: Zone) -> bool:
    return a.sample is b.sample and a["start"] == b["start"]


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
    velocity, key = layer.velocities[len(layer.velocities) // 2], hz_to_key(hz)
    by_root = {
        round(instrument.recorded_key(other)): other for other in family if velocity in other.velocities
    }
    by_root[round(instrument.recorded_key(layer))] = layer
    nearest, *others = sorted(by_root, key=lambda root: abs(root - key))[:_MAX_POOLED]
    return [by_root[root] for root in (nearest, *others) if root == nearest or abs(root - key) <= _REACH_KEYS]


def _darkened(own: Harmonics, gains_db: Floats, slope_db: float) -> Floats:
    """As if played more softly, at the same level: above the centre of its spectrum it falls by `slope_db` an
    octave."""
    numbers, powers = np.arange(1, len(gains_db) + 1), 10 ** ((own.levels_db + gains_db) / 10)
    tilt_db = -slope_db / 2 * np.log2(1 + (numbers / np.average(numbers, weights=powers)) ** 2)
    result: Floats = gains_db + tilt_db - 10 * np.log10(np.average(10 ** (tilt_db / 10), weights=powers))
    return result


def _darker_than(own: Harmonics, gains_db: Floats, louder_db: Floats, steps: float) -> Floats:
    """A softer take that happens to be as bright as a louder one is darkened, so that a swell always
    brightens."""

    def centroid(gains: Floats) -> float:
        return float(np.average(own.frequencies, weights=10 ** ((own.levels_db + gains) / 20)))

    limit = centroid(_darkened(own, louder_db, _MIN_DARKENING_DB * steps))
    candidates = [_darkened(own, gains_db, slope_db) for slope_db in np.arange(0, 6, 0.25)]
    return next((gains for gains in candidates if centroid(gains) <= limit), candidates[-1])
