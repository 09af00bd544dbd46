"""The probe notes: six short notes of an instrument, on which each method is measured."""

from collections import Counter
from typing import NamedTuple

from sampler.bank import Instrument, Zone
from sampler.dsp import Integers
from sampler.engine.plan.regions import make_region
from sampler.engine.plan.triggers import match_zones
from sampler.engine.sound.maker import Recipe
from sampler.engine.sound.recording import SamplePoints
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.song import Song

RATE = 44_100  # the sample rate of all the audio in a comparison, in Hz
# Each probe is (transposition in semitones, length in seconds). Both sets are judgements. The first
# covers an octave each way. Drums are retuned but do not play melodies, so theirs are small steps.
_PROBES = ((-7, 1.2), (3, 0.5), (7, 1.2), (-3, 0.5), (12, 0.8), (-12, 0.8))
_DRUM_PROBES = ((-1, 0.8), (2, 0.5), (1, 0.8), (-2, 0.5), (1, 0.5), (-1, 0.5))


class InstrumentUnderTest(NamedTuple):
    """One named instrument of a bank, on which the methods are compared.

    One name can stand for several `Instrument` objects: a family taken from a font has one for each preset.
    """

    name: str
    parts: dict[Instrument, Integers]  # for each preset, the indices of the song's notes that it plays


def make_probes(tested: InstrumentUnderTest, song: Song | None, recordings: RecordingCache) -> list[Recipe]:
    """Return the settings for an instrument's six test notes, which differ in transposition and length.

    The list is empty if the instrument has no zones.
    """
    zones = _choose_zones(tested, song)
    recipes = []
    for n in range(len(_PROBES) if zones else 0):
        # Divide the zones into one equal run for each probe, and take the middle of the nth run.
        instrument, zone = zones[(2 * n + 1) * len(zones) // (2 * len(_PROBES))]
        semitones, seconds = (_DRUM_PROBES if instrument.drums else _PROBES)[n]
        region = make_region(instrument, zone, recordings)
        reference_cents = zone.cents(zone.keys.start) if region.timing_follows_key else zone.reference_cents
        cents, frames = reference_cents + 100 * semitones, round(seconds * RATE)
        points = SamplePoints.of(zone)
        recipes.append(Recipe(instrument, zone, region.fit, False, points, cents, reference_cents, 1, frames))
    return recipes


def _choose_zones(tested: InstrumentUnderTest, song: Song | None) -> list[tuple[Instrument, Zone]]:
    """Return the zones on which to test an instrument's TSM methods, with one zone for each recording.

    These are the six that the song plays most. If no song plays any, all of the instrument's are returned.
    """
    uses: Counter[tuple[Instrument, Zone]] = Counter()
    for instrument, notes in tested.parts.items():
        for zone, matched in match_zones(song, instrument, notes) if song else ():
            uses[instrument, zone] += len(matched)
    zones = [pair for pair, _ in uses.most_common()]
    if not zones:
        zones = [(i, z) for i in tested.parts for z in i.zones if z.trigger == "attack" and z["end"] > 0]
        zones = zones or [(instrument, zone) for instrument in tested.parts for zone in instrument.zones]
    zones = list({zone.sample: (instrument, zone) for instrument, zone in reversed(zones)}.values())
    return zones[-len(_PROBES) :] if uses else zones
