"""`bank check`: report every problem of a bank at once, including those that only its audio shows."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from sampler.analysis.amplitude import find_segments
from sampler.authoring.note_analysis.pitch_templates import refine_pitches
from sampler.authoring.note_analysis.similarity import describe_difference
from sampler.authoring.note_analysis.sound_features import SoundFeatures, analyse_sound, contradicts_key
from sampler.authoring.note_analysis.split import split_take
from sampler.bank import as_bank, read_bank_file
from sampler.bank.model import BankFile, Instrument, Sample, Zone
from sampler.bank.stack import BankLike
from sampler.bank.yaml.values import BankError
from sampler.dsp import Planar
from sampler.engine.sound.isolate import isolate_note
from sampler.errors import SamplerError, Warn, check_progress, counted
from sampler.midi import note_name


class Problem(str):
    """The text of one problem that `check_bank` found, which names the file and the cause."""

    is_error = False
    """Whether the bank cannot be loaded or played. Otherwise the problem is a warning."""


class _Error(Problem):
    is_error = True


class _SampleSpan(NamedTuple):
    """The range of frames that a zone plays from its sample. It prints as a file name and a start time."""

    sample: Sample
    start: int
    end: int
    isolate: bool

    def __str__(self) -> str:
        at_s = self.start / self.sample.rate
        return f"{self.sample.path or self.sample.name}" + f" at {at_s:.1f} s" * (at_s > 0.5 or self.isolate)


def _span_of(zone: Zone) -> _SampleSpan:
    return _SampleSpan(zone.sample, int(zone["start"]), int(zone["end"]), zone.isolate)


def check_bank(bank: BankLike, *, progress: Callable[[float], None] | None = None) -> list[Problem]:
    """Return every problem of a bank, as `sampler bank check` reports them.

    Besides faults in the files, it finds velocities that nothing plays, roots that the audio contradicts,
    round robins whose samples sound different, and samples that hold several notes. It also repeats the
    doubts that `make_bank` listed under `review`.

    Parameters
    ----------
    bank : Bank, path or list of them
        The bank to check. A YAML file may be given even if it is too faulty to load.
    progress : callable, optional
        Receives the fraction of the samples that has been analysed, from 0 to 1.

    Returns
    -------
    list of str
        The errors and then the warnings, or an empty list for a sound bank. Each also has the attribute
        `is_error`, which is true if the bank cannot be loaded or played.

    Raises
    ------
    SamplerError
        If the file is missing, or is not a bank at all.

    Examples
    --------
    >>> import sampler
    >>> sampler.check_bank("instruments/example/bank.yaml")
    []
    >>> reed = {"file": "instruments/example/synthetic-reed-a3.flac", "root": "A3", "velocities": "1-100"}
    >>> sampler.check_bank(sampler.Bank.from_dict({"instruments": {"reed": {"samples": [reed]}}}))
    ['"reed": nothing plays at velocities 101-127']
    """
    progress = check_progress(progress)
    errors, files = list[str](), list[BankFile]()
    try:
        if isinstance(bank, str | os.PathLike):
            top = read_bank_file(bank)
            files = [*top.included, top]
        else:
            layers = as_bank(bank).layers
            files = list(layers[1:] or layers)
    except BankError as error:
        errors, files = error.problems, [error.valid_part] if error.valid_part else []
    instruments = [instrument for file in files for instrument in file.instruments]
    warnings = [warning for file in files for warning in (*file.warnings, *file.review)]
    warnings += [gap for instrument in instruments if not errors for gap in _velocity_gaps(instrument)]
    _check_audio(instruments, errors, warnings, progress)
    return [*map(_Error, errors), *map(Problem, dict.fromkeys(warnings))]


def _velocity_gaps(instrument: Instrument) -> Iterator[str]:
    """Yield a warning for each range of velocities at which some of a YAML instrument's keys are silent."""
    played: dict[tuple[object, int], set[int]] = defaultdict(set)
    for zone in _zones_to_check(instrument):
        for switch in zone.switch or [-1]:
            for key in zone.keys:
                played[switch, key].update(zone.velocities)
    gaps = defaultdict(set)
    for (_, key), velocities in played.items():
        for is_played, run in groupby(range(1, 128), velocities.__contains__):
            if not is_played:
                gaps[tuple(run)].add(key)
    for gap, keys in gaps.items():
        span = f"velocities {gap[0]}-{gap[-1]}" if gap[1:] else f"velocity {gap[0]}"
        ends = " to ".join(dict.fromkeys(map(note_name, (min(keys), max(keys)))))
        everywhere = len(keys) + len(instrument.switches) >= 128
        yield f'"{instrument.name}": nothing plays at {span}' + f" on {ends}" * (not everywhere)


def _check_audio(
    instruments: Sequence[Instrument],
    errors: list[str],
    warnings: list[str],
    progress: Callable[[float], None],
) -> None:
    """Decode and analyse the instruments' samples, and add what is wrong to `errors` and `warnings`."""
    # Every sample is read. Only the spans listed here are analysed; the value says whether a span is pitched.
    spans: dict[Sample, dict[_SampleSpan, bool]] = {}
    for instrument in instruments:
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
    for instrument in instruments:
        zones = [zone for zone in _zones_to_check(instrument) if _span_of(zone) in sounds]
        warnings += _wrong_roots(instrument, zones, sounds)
        warnings += _round_robin_outliers(zones, sounds)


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
        planar = isolate_note(audio, span.start, span.end, rate) if span.isolate else planar
        if pitched and planar.any() and len(notes := split_take(planar, rate).spans) > 1:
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
        if not zone.ring_out_s:  # A note that was cut off does not show its length.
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
