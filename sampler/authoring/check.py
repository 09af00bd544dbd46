"""`bank check`: report every problem of a bank at once, including those that only its audio shows."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from sampler.analysis.amplitude import find_segments
from sampler.authoring.note_analysis.pitch_templates import refine_pitches
from sampler.authoring.note_analysis.similarity import describe_difference
from sampler.authoring.note_analysis.sound_features import SoundFeatures, analyse_sound, contradicts_key
from sampler.authoring.note_analysis.split import split_take
from sampler.bank import read_bank_file
from sampler.bank.model import BankFile, Instrument, Sample, Zone
from sampler.bank.yaml.values import BankError
from sampler.dsp import Planar
from sampler.errors import SamplerError, Warn, counted
from sampler.midi import note_name


class Findings(NamedTuple):
    """The error and warning messages from checking one bank."""

    errors: list[str]
    warnings: list[str]


class _SampleSpan(NamedTuple):
    """The range of frames that a zone plays from its sample. It prints as a file name and a start time."""

    sample: Sample
    start: int
    end: int

    def __str__(self) -> str:
        at_s = self.start / self.sample.rate
        return f"{self.sample.path}" + f" at {at_s:.1f} s" * (at_s > 0.5)


def _span_of(zone: Zone) -> _SampleSpan:
    return _SampleSpan(zone.sample, int(zone["start"]), int(zone["end"]))


def check_bank(path: Path, progress: Callable[[float], None]) -> Findings:
    """Read the bank at `path`, analyse its samples, and return all errors and warnings.

    Besides faults in the files, it finds roots that the audio contradicts, round robins whose samples sound
    different, and samples that hold several notes. `progress` receives the fraction done, from 0 to 1.
    """
    bank_file: BankFile | None
    try:
        bank_file, errors = read_bank_file(path), []
    except BankError as error:
        bank_file, errors = error.valid_part, error.problems
    if bank_file is None:
        return Findings(errors, [])
    warnings = list(bank_file.warnings)
    # Every sample is read. Only the spans listed here are analysed; the value says whether a span is pitched.
    spans: dict[Sample, dict[_SampleSpan, bool]] = {}
    for instrument in bank_file.instruments:
        warnings += instrument.contents.warnings
        spans = {zone.sample: {} for zone in instrument.zones} | spans
        for zone in _zones_to_check(instrument):
            if _is_pitched(instrument, zone) or zone.round_robin[1] > 1:
                spans[zone.sample][_span_of(zone)] = _is_pitched(instrument, zone)
    sounds: dict[_SampleSpan, SoundFeatures] = {}
    for done, (sample, sample_spans) in enumerate(spans.items(), 1):
        try:
            audio = sample.read(warnings.append)
            sounds |= dict(_analyse_spans(audio, sample_spans, warnings.append))
        except SamplerError as error:
            errors.append(str(error))
        progress(done / len(spans))
    for instrument in bank_file.instruments:
        zones = [zone for zone in _zones_to_check(instrument) if _span_of(zone) in sounds]
        warnings += _wrong_roots(instrument, zones, sounds)
        warnings += _round_robin_outliers(zones, sounds)
    return Findings(errors, list(dict.fromkeys(warnings)))


def _zones_to_check(instrument: Instrument) -> list[Zone]:
    """Return the zones whose audio is checked: those of a YAML instrument that sound at note-on.

    A SoundFont or an SFZ file may set a root that transposes on purpose, so its zones are not checked.
    """
    return [] if instrument.from_font else [zone for zone in instrument.zones if zone.trigger == "attack"]


def _is_pitched(instrument: Instrument, zone: Zone) -> bool:
    return not instrument.drums and zone["key_cents"] != 0


def _analyse_spans(
    audio: Planar, spans: Mapping[_SampleSpan, bool], warn: Warn
) -> Iterator[tuple[_SampleSpan, SoundFeatures]]:
    """Yield each span of frames in a sample's `audio`, with its measured pitch, spectrum and other features.

    `spans` says whether each span is pitched. Silent spans are skipped. A pitched span that holds several
    notes is skipped with a warning.
    """
    for span, pitched in spans.items():
        planar, rate = audio[:, span.start : span.end], span.sample.rate
        if pitched and planar.any() and len(notes := split_take(planar, rate)) > 1:
            warn(f"{span}: holds {len(notes)} notes, and each key plays them all; `bank new` splits a take")
        elif planar.any():
            yield span, analyse_sound(planar, rate, find_segments(planar, rate))


def _wrong_roots(
    instrument: Instrument, zones: list[Zone], sounds: Mapping[_SampleSpan, SoundFeatures]
) -> Iterator[str]:
    """Yield a warning for each sample whose detected pitch contradicts its zone's root and tuning.

    When most samples, and at least three, are wrong by the same interval, one warning covers them all.
    """
    roots = {
        (_span_of(z), z["root"] - z["tune_cents"] / 100): None for z in zones if _is_pitched(instrument, z)
    }
    refined = refine_pitches([sounds[span] for span, _ in roots], [root for _, root in roots])
    wrong = [
        (span, root, sound.key)
        for (span, root), sound in zip(roots, refined, strict=True)
        if sound.key is not None and contradicts_key(sound, root) and contradicts_key(sounds[span], root)
    ]
    offsets = {round(key - root) for _, root, key in wrong}
    if len(wrong) > 2 and len(offsets) == 1 and 2 * len(wrong) > len(roots):
        (offset,) = offsets
        shift = f"{counted(abs(offset), 'semitone')} {'above' if offset > 0 else 'below'}"
        yield f'"{instrument.name}": {len(wrong)} samples sound {shift} their roots; middle C is C4, key 60'
        return
    for span, root, key in wrong:
        sounding = f"{note_name(round(key))} {100 * (key - round(key)):+.0f} cents"
        yield f"{span}: its root is given as {note_name(round(root))}, but it sounds {sounding}"


def _round_robin_outliers(zones: list[Zone], sounds: Mapping[_SampleSpan, SoundFeatures]) -> Iterator[str]:
    """Yield a warning for each sample that sounds unlike the most typical sample of its round robin."""
    round_robins = defaultdict(list)
    for zone in zones:
        round_robins[zone.keys, zone.velocities, zone.articulation].append(_span_of(zone))
    for spans in round_robins.values():
        outliers = {
            one: [other for other in spans if describe_difference(sounds[other], sounds[one])]
            for one in spans
        }
        typical = min(spans, key=lambda span: len(outliers[span]))
        for span in outliers[typical]:
            difference = describe_difference(sounds[span], sounds[typical])
            yield f"{span}: shares a round robin with {typical}, but is {difference}"
