"""The filters that correct a sound's harmonics for the bank keys `formants` and `dynamics`.

`formants` needs one fixed filter, and `dynamics` needs one for each velocity layer. A note always plays a
single recording. Each filter makes a version of it with one layer's spectrum, and the voice blends those
versions. They are in phase, so they cannot beat.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sampler.analysis.spectral_envelope import Harmonics, correction_db, normalise_db
from sampler.bank import Instrument, Zone
from sampler.bank.families import Family
from sampler.dsp import Floats
from sampler.dsp.equaliser import Equaliser
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.midi import hz_to_key

AS_RECORDED = 100.0
"""The dynamic from which an instrument with one velocity layer has its recorded timbre. It is a judgement."""

# These constants are judgements too. The first two are in dB per octave for each step of velocity.
_DARKENING_DB = 0.09  # how fast notes get darker below the softest layer
_MIN_DARKENING_DB = 0.025  # the least by which a layer is darker than the next louder one
_MAX_DISTANCE_KEYS = 30  # a recording further from the note is left out, since it would have almost no weight
_MAX_NEIGHBOURS = 6  # the most recordings from which a note's harmonics are predicted
_MIN_FORMANT_CENTS = 50  # a transposition up to this size gets no formant correction
_NOISE_MARGIN_DB = 6.0  # how far a band's noise may be lifted above the predicted noise
_MASKED_DB = -62.0  # a band's noise that is this far under the note is taken to be masked
# Under `phrasing`, a wind's slope instead grows with the square of the steps of velocity. These make velocity
# 30 against 120 like the Philharmonia Orchestra's pianissimo against its fortissimo, in spectral centroid.
_WIND_DARKENING_DB = {Family.REED: 0.0038, Family.FLUTE: 0.0018, Family.BRASS: 0.0045}


def darkening(instrument: Instrument) -> tuple[float, float]:
    """Return how an instrument gets darker below its softest layer, as a spectral slope in dB per octave.

    The slope is the first number times the steps of velocity, plus the second times their square.
    """
    if not instrument.phrasing or instrument.dynamics is None or instrument.family not in _WIND_DARKENING_DB:
        return _DARKENING_DB, 0.0
    return (1 - instrument.phrasing) * _DARKENING_DB, instrument.phrasing * _WIND_DARKENING_DB[
        instrument.family
    ]


class Timbre(NamedTuple):
    """The timbre versions of one sound, and the filters that make them."""

    dynamics: Floats  # for each version, the dynamic at which it is heard alone
    equaliser: Equaliser | None  # None if the only version is the recording as it is


def predict_harmonics(recorded: Sequence[Harmonics], hz: float, count: int, amount: float) -> Harmonics:
    """Predict the levels of `count` harmonics of a note at `hz`, as a weighted mean of the `recorded` notes.

    The nearer a recording is in pitch, the more weight it has; the weighting is a judgement. `amount`, from 0
    to 1, is the share of each spectral envelope that stays at its frequencies. The rest moves with the pitch.
    """
    numbers = np.arange(1.0, count + 1)
    weights = [(abs(np.log2(other.hz / hz)) + 0.004) ** -1.5 for other in recorded]
    levels = [
        amount * other.envelope_at(numbers * hz) + (1 - amount) * other.envelope_at(numbers * other.hz)
        for other in recorded
    ]
    noises = [other.noise_at(numbers * hz) + 10 * np.log10(hz) for other in recorded]
    return Harmonics(hz, normalise_db(np.average(levels, 0, weights)), np.average(noises, 0, weights))


def make_timbre(
    instrument: Instrument,
    zone: Zone,
    cents: float,
    dynamics: tuple[float, float],
    recordings: RecordingCache,
    rate: int,
) -> Timbre:
    """Design the equalisers that correct a transposed zone's formants and give it a timbre for each dynamic.

    `cents` is the transposition. `dynamics` holds the softest and the loudest dynamic that the zone's notes
    reach. Only the filters that are needed for that range are made.
    """
    amount = 0.0 if instrument.drums or not zone["key_cents"] else instrument.formants
    if not (amount or instrument.dynamics is not None or instrument.vary):
        return Timbre(np.zeros(1), None)
    family = [other for other in instrument.zones if other.articulation == zone.articulation]
    layers = _velocity_layers(zone, family if instrument.dynamics is not None else [])
    recorded_dynamics = (
        [float(np.mean(layer.velocities)) for layer in layers] if layers[1:] else [AS_RECORDED]
    )
    # There are extra versions below the softest layer. A blend of two darkens the treble by only a few dB
    # until it is near the darker one, so the steep change of a wind needs some in between.
    linear_db, squared_db = darkening(instrument)
    places = (0.0, 0.25, 0.5, 0.75) if squared_db else (0.0,)
    soft_dynamics = [-1 + place * (recorded_dynamics[0] + 1) for place in places]
    layer_dynamics = np.array(soft_dynamics + recorded_dynamics)
    first = max(int(np.searchsorted(layer_dynamics, dynamics[0], "right")) - 1, 0)
    last = min(int(np.searchsorted(layer_dynamics, dynamics[1])), len(layer_dynamics) - 1)
    recorded = recordings.spectrum(instrument, zone)
    hz = float(np.clip(recorded.harmonics.hz * 2 ** (cents / 1200), 8, rate / 2))
    own = recorded.harmonics._replace(hz=hz)
    corrects_formants = amount > 0 and abs(cents) > _MIN_FORMANT_CENTS
    if not corrects_formants and len(layers) == 1 and first == len(soft_dynamics):
        return Timbre(layer_dynamics[-1:], None)

    def gains_for(layer: Zone) -> Floats:
        """Return the gain in dB for each harmonic that gives the zone the spectrum and level of `layer`."""
        if _same_recording(layer, zone) and not corrects_formants:
            return np.zeros(len(own.levels_db))
        sources = _nearest_zones(instrument, layer, family, hz) if amount else [layer]
        spectra = [recordings.spectrum(instrument, source).harmonics for source in sources]
        wanted = predict_harmonics(spectra, hz, len(own.levels_db), amount)
        allowed_db = np.maximum(wanted.noise_db + _NOISE_MARGIN_DB, _MASKED_DB)
        level_db = recordings.spectrum(instrument, layer).level_db + layer["gain_db"]
        return (
            correction_db(own, wanted.levels_db, allowed_db) + level_db - recorded.level_db - zone["gain_db"]
        )

    versions = [gains_for(layer) for layer in layers]
    phase_reference = next(
        gains for gains, layer in zip(versions, layers, strict=True) if _same_recording(layer, zone)
    )
    for n in reversed(range(len(layers) - 1)):
        versions[n] = _darken_below(
            own, versions[n], versions[n + 1], recorded_dynamics[n + 1] - recorded_dynamics[n]
        )
    steps_down = [recorded_dynamics[0] - dynamic for dynamic in soft_dynamics]
    versions[:0] = [_darken(own, versions[0], (linear_db + squared_db * n) * n) for n in steps_down]
    return Timbre(
        layer_dynamics[first : last + 1],
        Equaliser(hz, rate, np.array(versions[first : last + 1]), phase_reference),
    )


def _same_recording(a: Zone, b: Zone) -> bool:
    return a.sample is b.sample and a["start"] == b["start"]


def _velocity_layers(zone: Zone, family: list[Zone]) -> list[Zone]:
    """Return one zone for each velocity layer at the root key of `zone`, from soft to loud.

    Each has its velocity range widened to all the velocities at which its recording plays.
    """
    key = min(max(round(zone["root"]), zone.keys.start), zone.keys.stop - 1)
    at_key = [zone, *(other for other in family if key in other.keys and other.velocities)]
    layers: list[Zone] = []
    for candidate in at_key:
        spans = [other.velocities for other in at_key if _same_recording(other, candidate)]
        span = range(min(s.start for s in spans), max(s.stop for s in spans))
        if all(
            span.stop <= layer.velocities.start or layer.velocities.stop <= span.start for layer in layers
        ):
            layers.append(replace(candidate, velocities=span))
    return sorted(layers, key=lambda layer: layer.velocities.start)


def _nearest_zones(instrument: Instrument, layer: Zone, family: list[Zone], hz: float) -> list[Zone]:
    """Return one zone of the velocity layer `layer` for each of the root keys nearest to `hz`."""
    velocity, key = layer.velocities[len(layer.velocities) // 2], hz_to_key(hz)
    by_root = {
        round(instrument.recorded_key(other)): other for other in family if velocity in other.velocities
    }
    by_root[round(instrument.recorded_key(layer))] = layer
    nearest, *others = sorted(by_root, key=lambda root: abs(root - key))[:_MAX_NEIGHBOURS]
    return [
        by_root[root]
        for root in (nearest, *others)
        if root == nearest or abs(root - key) <= _MAX_DISTANCE_KEYS
    ]


def _darken(own: Harmonics, gains_db: Floats, slope_db: float) -> Floats:
    """Return the harmonic gains `gains_db` tilted as if the note were played more softly, at the same level.

    Above the centroid of the spectrum, the tilt falls by `slope_db` per octave.
    """
    numbers, powers = np.arange(1, len(gains_db) + 1), 10 ** ((own.levels_db + gains_db) / 10)
    tilt_db = -slope_db / 2 * np.log2(1 + (numbers / np.average(numbers, weights=powers)) ** 2)
    result: Floats = gains_db + tilt_db - 10 * np.log10(np.average(10 ** (tilt_db / 10), weights=powers))
    return result


def _darken_below(own: Harmonics, gains_db: Floats, louder_db: Floats, steps: float) -> Floats:
    """Return a layer's harmonic gains, darkened until it is duller than the layer `steps` velocities louder.

    A softer recording may happen to be as bright as a louder one, but a swell should always brighten.
    """

    def centroid(gains: Floats) -> float:
        return float(np.average(own.frequencies, weights=10 ** ((own.levels_db + gains) / 20)))

    limit = centroid(_darken(own, louder_db, _MIN_DARKENING_DB * steps))
    candidates = [_darken(own, gains_db, slope_db) for slope_db in np.arange(0, 6, 0.25)]
    return next((gains for gains in candidates if centroid(gains) <= limit), candidates[-1])
