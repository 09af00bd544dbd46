"""The trial of `formants`: find the amount with which transposed notes sound most like real ones.

It is a leave-one-out test. A recording is left out, its key is played from the nearest other
recording, and the harmonic levels of that note are compared with those of the real one.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sampler.analysis.spectral_envelope import harmonic_distance_db, measure_harmonics
from sampler.bank import Instrument, Zone
from sampler.bank.model import LoadedZones
from sampler.comparison.keyboard import KeyboardCheck
from sampler.comparison.measures import RATE
from sampler.comparison.probes import Change, Probe, make_recipe
from sampler.comparison.results import FormantsResult
from sampler.comparison.trial import Track, Trial
from sampler.comparison.usage import VELOCITY
from sampler.dsp import Planar
from sampler.dsp.arrays import excerpt
from sampler.engine.sound.maker import make_sound
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.midi import key_to_hz, note_name

# All of these are judgements.
_AMOUNTS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)  # tried as well as the instrument's own amount
_MAX_LEFT_OUT = 6  # how many recordings are left out in turn
_MAX_SEMITONES = 24  # from a recording that is left out to the neighbour that plays its key
_MIN_ROOT, _MAX_ROOT = 12, 120  # only recordings of the MIDI keys in this range are used
_FRAMES = round(1.2 * RATE)  # the length of each test note
_TIE_DB = 0.5  # the instrument keeps its own amount unless another is better by more than this


def evaluate_formants(
    instrument: Instrument, check: KeyboardCheck, recordings: RecordingCache
) -> tuple[FormantsResult, Trial] | None:
    """Score several amounts of formant preservation on one instrument by leave-one-out, and recommend one.

    An amount's score is the mean error of the harmonic levels, in dB. Return None if the instrument has no
    two recordings of different pitch that can be played from each other.
    """
    pairs = list(_leave_one_out_pairs(instrument))
    if not pairs:
        return None
    real = [Probe(instrument, zone, Change(0), recordings).original(_FRAMES) for zone, _ in pairs]
    hz = [key_to_hz(instrument.recorded_key(zone)) for zone, _ in pairs]
    wanted = [measure_harmonics(note, RATE, pitch) for note, pitch in zip(real, hz, strict=True)]
    options = {}
    for amount in sorted({*_AMOUNTS, instrument.formants}):
        notes = [
            _play_from_neighbour(replace(instrument, formants=amount), *pair, recordings) for pair in pairs
        ]
        errors_db = [
            harmonic_distance_db(measure_harmonics(n, RATE, w.hz), w)
            for n, w in zip(notes, wanted, strict=True)
        ]
        options[f"{amount:g}"] = Track(notes, {"score": round(float(np.mean(errors_db)), 2)})

    errors = {amount: option.figures["score"] for amount, option in options.items()}
    own, best = f"{instrument.formants:g}", min(errors, key=errors.__getitem__)
    if errors[own] <= errors[best] + _TIE_DB:
        best, against = own, "no other amount does noticeably better than this, the bank's own"
    elif harm := check.find_detuning(instrument.with_changes(formants=float(best))):
        best, against = own, f"with {best} they would be {errors[best]:.1f} dB off, but that {harm}"
    else:
        against = f"with the bank's own {own} they are {errors[own]:.1f} dB off"
    reason = f"keys played from their neighbours are {errors[best]:.1f} dB from the real ones; {against}"
    labels = [note_name(round(instrument.recorded_key(zone))) for zone, _ in pairs]
    result = FormantsResult(best=float(best), reason=reason, current=float(own), errors_db=errors)
    return result, Trial(options, {"The real notes": real}, labels, real)


def _leave_one_out_pairs(instrument: Instrument) -> Iterator[tuple[Zone, Zone]]:
    """Yield pairs of a zone to leave out and the nearest zone that plays a different recording.

    The pairs are spread over the instrument's range, within one articulation and one velocity layer.
    """
    zones = [
        z
        for z in instrument.zones
        if z.trigger == "attack" and z["key_cents"] == 100 and z["end"] > 0 and z.velocities
    ]
    if instrument.drums or not zones:
        return
    layer = min(zones, key=lambda z: VELOCITY not in z.velocities)
    velocity = min(max(VELOCITY, layer.velocities[0]), layer.velocities[-1])
    by_root = {
        round(instrument.recorded_key(zone)): zone
        for zone in reversed(zones)
        if zone.articulation == layer.articulation
        and velocity in zone.velocities
        and not zone.reference_cents
    }
    roots = sorted(root for root in by_root if _MIN_ROOT <= root <= _MAX_ROOT)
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
        # Of two neighbours that are equally near, the 0.1 chooses the higher.
        nearest = min(others, key=lambda other: abs(other - root - 0.1), default=None)
        if nearest is not None and abs(nearest - root) <= _MAX_SEMITONES:
            yield by_root[root], by_root[nearest]


def _play_from_neighbour(
    instrument: Instrument, left_out: Zone, source: Zone, recordings: RecordingCache
) -> Planar:
    """Render the pitch of the zone `left_out` by transposing the recording of `source`, and return the audio.

    Every recording of that key is first removed from the instrument, so the timbre cannot draw on it.
    """
    key = instrument.recorded_key(left_out)
    rest = tuple(zone for zone in instrument.zones if round(instrument.recorded_key(zone)) != round(key))
    without = replace(instrument, load=partial(LoadedZones, rest), dynamics=None, vary=0.0)
    cents = 100 * (key - instrument.recorded_key(source))
    recipe = make_recipe(without, source, cents, 0, recordings)._replace(frames=_FRAMES)
    sound = make_sound(recipe, recordings, RATE)
    start = int(sound.markers.start)
    audio, end, loop = sound.audio[0], int(sound.markers.end), int(sound.markers.loop)
    cycles = [audio[:, end - loop : end]] * (recipe.frames // loop if loop else 0)
    return excerpt(np.concatenate([audio[:, :end], *cycles], axis=1), start, start + recipe.frames)
