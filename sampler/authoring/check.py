"""`bank check`: every problem of a bank at once, including those that only its audio shows."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from sampler.analysis.amplitude import find_segments
from sampler.authoring.listening.example import by_example
from sampler.authoring.listening.likeness import difference
from sampler.authoring.listening.sound import Sound, contradicts, hear
from sampler.authoring.listening.split import split
from sampler.bank import read_bank_file
from sampler.bank.model import BankFile, Instrument, Sample, Zone
from sampler.bank.yaml.values import BankError
from sampler.dsp import Audio
from sampler.errors import SamplerError, Warn, counted
from sampler.midi import note_name


class Findings(NamedTuple):
    errors: list[str]
    warnings: list[str]


class _Part(NamedTuple):
    """The frames of a sample that a zone plays."""

    sample: Sample
    start: int
    end: int

    def __str__(self) -> str:
        at_s = self.start / self.sample.rate
        return f"{self.sample.path}" + f" at {at_s:.1f} s" * (at_s > 0.5)


def _part(zone: Zone) -> _Part:
    return _Part(zone.sample, int(zone["start"]), int(zone["end"]))


def check_bank(path: Path, progress: Callable[[float], None]) -> Findings:
    layer: BankFile | None
    try:
        layer, errors = read_bank_file(path), []
    except BankError as error:
        layer, errors = error.rest, error.problems
    if layer is None:
        return Findings(errors, [])
    warnings = list(layer.warnings)
    parts: dict[Sample, dict[_Part, bool]] = {}
    for instrument in layer.instruments:
        warnings += instrument.contents.warnings
        parts = {zone.sample: {} for zone in instrument.zones} | parts
        for zone in _judged(instrument):
            if _is_tuned(instrument, zone) or zone.round_robin[1] > 1:
                parts[zone.sample][_part(zone)] = _is_tuned(instrument, zone)
    sounds: dict[_Part, Sound] = {}
    for done, (sample, own) in enumerate(parts.items(), 1):
        try:
            audio = sample.read(warnings.append)
            sounds |= dict(_sounds(audio, own, warnings.append))
        except SamplerError as error:
            errors.append(str(error))
        progress(done / len(parts))
    for instrument in layer.instruments:
        zones = [zone for zone in _judged(instrument) if _part(zone) in sounds]
        warnings += _wrong_roots(instrument, zones, sounds)
        warnings += _odd_turns(zones, sounds)
    return Findings(errors, list(dict.fromkeys(warnings)))


def _judged(instrument: Instrument) -> list[Zone]:
    """A font's or an SFZ file's roots may transpose on purpose."""
    return [] if instrument.from_font else [zone for zone in instrument.zones if zone.trigger == "attack"]


def _is_tuned(instrument: Instrument, zone: Zone) -> bool:
    return not instrument.drums and zone["key_cents"] != 0


def _sounds(audio: Audio, parts: Mapping[_Part, bool], warn: Warn) -> Iterator[tuple[_Part, Sound]]:
    for part, tuned in parts.items():
        planar, rate = audio[:, part.start : part.end], part.sample.rate
        if tuned and planar.any() and len(notes := split(planar, rate)) > 1:
            warn(f"{part}: holds {len(notes)} notes, and each key plays them all; `bank new` splits a take")
        elif planar.any():
            yield part, hear(planar, rate, find_segments(planar, rate))


def _wrong_roots(instrument: Instrument, zones: list[Zone], sounds: Mapping[_Part, Sound]) -> Iterator[str]:
    claims = {(_part(z), z["root"] - z["tune_cents"] / 100): None for z in zones if _is_tuned(instrument, z)}
    heard = by_example([sounds[part] for part, _ in claims], [claimed for _, claimed in claims])
    wrong = [
        (part, claimed, sound.key)
        for (part, claimed), sound in zip(claims, heard, strict=True)
        if sound.key is not None and contradicts(sound, claimed) and contradicts(sounds[part], claimed)
    ]
    offsets = {round(key - claimed) for _, claimed, key in wrong}
    if len(wrong) > 2 and len(offsets) == 1 and 2 * len(wrong) > len(claims):
        (offset,) = offsets
        way = f"{counted(abs(offset), 'semitone')} {'above' if offset > 0 else 'below'}"
        yield f'"{instrument.name}": {len(wrong)} samples sound {way} their roots; middle C is C4, key 60'
        return
    for part, claimed, key in wrong:
        sounding = f"{note_name(round(key))} {100 * (key - round(key)):+.0f} cents"
        yield f"{part}: its root is given as {note_name(round(claimed))}, but it sounds {sounding}"


def _odd_turns(zones: list[Zone], sounds: Mapping[_Part, Sound]) -> Iterator[str]:
    turns = defaultdict(list)
    for zone in zones:
        turns[zone.keys, zone.velocities, zone.articulation].append(_part(zone))
    for parts in turns.values():
        odd = {one: [p for p in parts if difference(sounds[p], sounds[one])] for one in parts}
        typical = min(parts, key=lambda part: len(odd[part]))
        for part in odd[typical]:
            yield f"{part}: takes turns with {typical}, but is {difference(sounds[part], sounds[typical])}"
