"""The check that a new method does no harm on the keys that an instrument really plays.

The probe notes are a small sample. A bank's entry covers the whole keyboard, where a recording may be
transposed by several octaves.
"""

from collections.abc import Iterable

import numpy as np

from sampler.bank import Instrument
from sampler.comparison.measures import detuning, measure_note
from sampler.comparison.probes import Change, Probe
from sampler.comparison.usage import VELOCITY, playable_keys
from sampler.comparison.verdict import TIE_POINTS
from sampler.engine.plan.regions import make_region
from sampler.engine.sound.fits import FitName
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.midi import note_name

# All of these are judgements.
_MAX_CENTS = 4.0  # a new method may put a key this much further out of tune, which is under what can be heard
_NOTE_S = 0.5  # how much of the recording each key plays
_SCORED_KEYS = 12  # every key's tuning is measured, and this many keys are scored too
_MAX_LAYERS = 3  # of the zones that sound on one key


def find_harm(
    instrument: Instrument, own: str, method: str, song_keys: Iterable[int], recordings: RecordingCache
) -> str | None:
    """Return what `method` would do worse than the instrument's `own` method, or None if nothing.

    It must not put any key further out of tune, or score more than a point worse over the keyboard.
    """
    notes = []
    for key in sorted({*playable_keys(instrument), *song_keys}):
        zones = [z for z in instrument.zones if key in z.keys and z.trigger == "attack" and z["end"] > 0]
        zones = [zone for zone in zones if VELOCITY in zone.velocities] or zones
        for zone in zones[:_MAX_LAYERS]:
            region = make_region(instrument, zone, recordings)
            semitones = 0 if region.timing_follows_key else (zone.cents(key) - zone.reference_cents) / 100
            notes.append((key, zone, Change(_NOTE_S, semitones, 2 if region.fit == FitName.STRETCH else 1)))
    losses = []
    for n, (key, zone, change) in enumerate(notes):
        probe = Probe(instrument, zone, change, recordings)
        note, _ = probe.play(method)
        cents, is_scored = detuning(note, probe.ideal), n % -(-len(notes) // _SCORED_KEYS) == 0
        if cents > _MAX_CENTS or is_scored:
            before, _ = probe.play(own)
            if (further := cents - detuning(before, probe.ideal)) > _MAX_CENTS:
                return f"puts {note_name(key)} {further:.0f} cents further out of tune"
        if is_scored:
            losses.append(
                measure_note(note, probe.ideal)["score"] - measure_note(before, probe.ideal)["score"]
            )
    if losses and np.mean(losses) > TIE_POINTS:
        return f"is {np.mean(losses):.1f} points worse over the whole keyboard"
    return None
