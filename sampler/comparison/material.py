"""What is played to compare methods on an instrument: an excerpt of its part, and probe notes."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sampler.bank import Instrument, Zone
from sampler.dsp import Integers
from sampler.engine.plan.regions import make_region
from sampler.engine.plan.triggers import match_zones
from sampler.engine.sound.maker import Recipe
from sampler.engine.sound.recordings import Recordings, SamplePoints
from sampler.song import Song
from sampler.song.edit import edit

RATE = 44_100
_EXCERPT_S = 6.0
_PROBES = ((-7, 1.2), (3, 0.5), (7, 1.2), (-3, 0.5), (12, 0.8), (-12, 0.8))  # semitones and seconds
_FIXED_PROBES = ((-1, 0.8), (2, 0.5), (1, 0.8), (-2, 0.5), (1, 0.5), (-1, 0.5))  # a drum is only ever tuned


class Subject(NamedTuple):
    """One named instrument. A family taken from a font has several presets."""

    name: str
    parts: dict[Instrument, Integers]  # the song's notes that each plays


def needs_tsm(instrument: Instrument) -> bool:
    """Whether any of its keys plays a recording at another pitch or length than its own."""
    if instrument.fit == "stretch":
        return True
    ends = (zone.cents(key) for zone in instrument.zones for key in (zone.keys.start, zone.keys.stop - 1))
    return not (instrument.drums and instrument.from_font) and any(ends)


def excerpt_of(song: Song, notes: Integers) -> Song:
    """The seconds of these notes in which the most different keys sound for the longest."""
    part = song.notes[notes].view(np.recarray)
    lengths = np.minimum(part.end_s - part.start_s, 1.5)

    def interest(start_s: float) -> float:
        inside = slice(*np.searchsorted(part.start_s, [start_s, start_s + _EXCERPT_S - 1]))
        return float(len(np.unique(part.key[inside])) * (0.1 + lengths[inside].mean()) ** 0.5)

    start_s = float(max(part.start_s[:: max(len(notes) // 200, 1)], key=interest))
    return edit(
        replace(song, notes=part[part.start_s >= start_s].view(np.recarray), warnings=()),
        start_s=start_s,
        end_s=start_s + _EXCERPT_S,
    )


def probes_of(subject: Subject, song: Song | None, recordings: Recordings) -> list[Recipe]:
    """Notes across transpositions and lengths, on the zones that the song plays most or else on any."""
    uses: Counter[tuple[Instrument, Zone]] = Counter()
    for instrument, notes in subject.parts.items():
        for zone, matched in match_zones(song, instrument, notes) if song else ():
            uses[instrument, zone] += len(matched)
    zones = [pair for pair, _ in uses.most_common()]
    if not zones:
        zones = [(i, z) for i in subject.parts for z in i.zones if z.trigger == "attack" and z["end"] > 0]
        zones = zones or [(instrument, zone) for instrument in subject.parts for zone in instrument.zones]
    zones = list({zone.sample: (instrument, zone) for instrument, zone in reversed(zones)}.values())
    zones = zones[-len(_PROBES) :] if uses else zones
    recipes = []
    for n in range(len(_PROBES) if zones else 0):
        instrument, zone = zones[(2 * n + 1) * len(zones) // (2 * len(_PROBES))]
        semitones, seconds = (_FIXED_PROBES if instrument.drums else _PROBES)[n]
        region = make_region(instrument, zone, recordings)
        home = zone.cents(zone.keys.start) if region.tuned_by_author else zone.reference_cents
        cents, frames = home + 100 * semitones, round(seconds * RATE)
        recipes.append(
            Recipe(instrument, zone, region.fit, False, SamplePoints.of(zone), cents, home, 1, frames)
        )
    return recipes
