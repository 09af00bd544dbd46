"""Trying amounts of `formants`: a recording is left out, and its key is played from its neighbours."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sampler.analysis.spectral_envelope import harmonic_distance_db, measure_harmonics
from sampler.bank import Instrument, Zone
from sampler.bank.model import Contents
from sampler.comparison.material import RATE
from sampler.comparison.trial import Lineup, Take, line_up, recorded
from sampler.dsp import Audio
from sampler.dsp.arrays import excerpt
from sampler.engine.plan.regions import make_region
from sampler.engine.sound.maker import Recipe, make_sound
from sampler.engine.sound.recordings import Recordings, SamplePoints
from sampler.midi import key_to_hz, note_name

_AMOUNTS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
_MAX_LEFT_OUT = 6
_MAX_KEYS = 24  # from a recording to the neighbour that plays it
_NOTE_S = 1.2
_TOO_LITTLE_DB = 0.1


def judge_formants(instrument: Instrument, recordings: Recordings) -> Lineup | None:
    """None where there are no two recordings of different pitch to play from each other."""
    pairs = list(_pairs(instrument))
    if not pairs:
        return None
    frames, drawn = round(_NOTE_S * RATE), len(pairs) // 2
    real = [
        recorded(_recipe(instrument, zone, 0, recordings).fitted(recordings), 0, frames) for zone, _ in pairs
    ]
    hz = [key_to_hz(instrument.recorded_key(zone)) for zone, _ in pairs]
    wanted = [measure_harmonics(note, RATE, pitch) for note, pitch in zip(real, hz, strict=True)]
    takes = {}
    for amount in sorted({*_AMOUNTS, instrument.formants}):
        notes = [_played(replace(instrument, formants=amount), *pair, recordings) for pair in pairs]
        errors_db = [
            harmonic_distance_db(measure_harmonics(n, RATE, w.hz), w)
            for n, w in zip(notes, wanted, strict=True)
        ]
        takes[f"{amount:g}"] = Take({"score": round(float(np.mean(errors_db)), 2)}, notes, notes[drawn])

    errors = {amount: take.figures["score"] for amount, take in takes.items()}
    own, best = f"{instrument.formants:g}", min(errors, key=errors.__getitem__)
    if errors[own] <= errors[best] + _TOO_LITTLE_DB:
        best, against = own, "no other amount does noticeably better than this, the bank's own"
    else:
        against = f"with the bank's own {own} they are {errors[own]:.1f} dB off"
    reason = f"keys played from their neighbours are {errors[best]:.1f} dB from the real ones; {against}"
    target, source = (note_name(round(instrument.recorded_key(zone))) for zone in pairs[drawn])
    return line_up(
        best, reason, takes, Take({}, real, real[drawn]), (f"The real {target}", f"played from {source}")
    )


def _pairs(instrument: Instrument) -> Iterator[tuple[Zone, Zone]]:
    """Recordings from all over its range, each with the nearest other one."""
    zones = [
        z
        for z in instrument.zones
        if z.trigger == "attack" and z["key_cents"] == 100 and z["end"] > 0 and z.velocities
    ]
    if instrument.drums or not zones:
        return
    layer = min(zones, key=lambda z: 100 not in z.velocities)
    velocity = min(max(100, layer.velocities[0]), layer.velocities[-1])
    by_root = {
        round(instrument.recorded_key(zone)): zone
        for zone in reversed(zones)
        if zone.articulation == layer.articulation
        and velocity in zone.velocities
        and not zone.reference_cents
    }
    roots = sorted(root for root in by_root if 12 <= root <= 120)
    for index in np.unique(
        np.linspace(0, len(roots) - 1, min(len(roots), _MAX_LEFT_OUT)).round().astype(int)
    ):
        root = roots[index]
        others = (
            other
            for other in roots
            if by_root[other].sample is not by_root[root].sample
            or by_root[other]["start"] != by_root[root]["start"]
        )
        nearest = min(others, key=lambda other: abs(other - root - 0.1), default=None)
        if nearest is not None and abs(nearest - root) <= _MAX_KEYS:
            yield by_root[root], by_root[nearest]


def _played(instrument: Instrument, left_out: Zone, source: Zone, recordings: Recordings) -> Audio:
    key = instrument.recorded_key(left_out)
    rest = tuple(zone for zone in instrument.zones if round(instrument.recorded_key(zone)) != round(key))
    without = replace(instrument, load=partial(Contents, rest), dynamics=None, vary=0.0)
    recipe = _recipe(without, source, 100 * (key - instrument.recorded_key(source)), recordings)
    sound = make_sound(recipe, recordings, RATE)
    start = int(sound.markers.start)
    audio, end, loop = sound.audio[0], int(sound.markers.end), int(sound.markers.loop)
    cycles = [audio[:, end - loop : end]] * (recipe.frames // loop if loop else 0)
    return excerpt(np.concatenate([audio[:, :end], *cycles], axis=1), start, start + recipe.frames)


def _recipe(instrument: Instrument, zone: Zone, cents: float, recordings: Recordings) -> Recipe:
    fit = make_region(instrument, zone, recordings).fit.replace("stretch", "decay")
    return Recipe(instrument, zone, fit, False, SamplePoints.of(zone), cents, 0, 1, round(_NOTE_S * RATE))
