"""`bank check`: every problem of a bank at once, including those that only its audio shows."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from sampler.bank import read_layer
from sampler.bank.model import Layer, Sample, Zone
from sampler.bank.yaml.values import BankError
from sampler.errors import SamplerError
from sampler.midi import note_name
from sampler.pitch import root_key

_WRONG_SEMITONES = 0.6


class Findings(NamedTuple):
    errors: list[str]
    warnings: list[str]


def check_bank(path: Path, progress: Callable[[float], None]) -> Findings:
    layer: Layer | None
    try:
        layer, errors = read_layer(path), []
    except BankError as error:
        layer, errors = error.rest, error.problems
    if layer is None:
        return Findings(errors, [])
    warnings = list(layer.warnings)
    zones: dict[Sample, list[Zone]] = {}
    for instrument in layer.instruments:
        warnings += instrument.contents.warnings
        for zone in instrument.zones:
            # A font's or an SFZ file's roots may transpose on purpose.
            zones.setdefault(zone.sample, []).extend(
                [zone] * (not instrument.drums and not instrument.authored and zone.trigger == "attack")
            )
    for done, (sample, tuned) in enumerate(zones.items(), 1):
        try:
            audio = sample.read(warnings.append)
        except SamplerError as error:
            errors.append(str(error))
            continue
        for start, end, claimed in {
            (int(z["start"]), int(z["end"]), z["root"] - z["tune_cents"] / 100) for z in tuned
        }:
            heard = root_key(audio[:, start:end].T, sample.rate)
            if heard is not None and abs(heard - claimed) > _WRONG_SEMITONES:
                sounds = f"{note_name(round(heard))} {100 * (heard - round(heard)):+.0f} cents"
                warnings.append(
                    f"{sample.path}: its root is given as {note_name(round(claimed))}, but it sounds {sounds}"
                )
        progress(done / len(zones))
    return Findings(errors, list(dict.fromkeys(warnings)))
