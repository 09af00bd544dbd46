"""Comparing TSM methods on each instrument, by number, by eye and by ear."""

import itertools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np

from sampler.bank import Bank, BankLike, Instrument, as_bank
from sampler.comparison.formants import judge_formants
from sampler.comparison.material import Subject
from sampler.comparison.page import write_index, write_media
from sampler.comparison.rewrite import rewritten, settings_for
from sampler.comparison.trial import judge
from sampler.comparison.verdict import BASELINE
from sampler.engine.plan.instruments import (
    assign_instruments,
    instruments_called,
    with_embedded_font,
    with_method,
)
from sampler.engine.sound.recordings import Recordings
from sampler.errors import SamplerError, log
from sampler.io.files import YAML_SUFFIXES, PathLike
from sampler.io.pages import INDEX, MEDIA
from sampler.io.writing import check_output, make_folder, write_text
from sampler.song import Song, SongLike, load_song
from sampler.threads import cores, thread_pool
from sampler.tsm.settings import WAVELETS, TsmLike, as_tsm

__all__ = ["compare"]

FORMAT = 1
METHODS = ("ola", "wsola", "pv-plain", "pv", "hpss", "wavelet", BASELINE)


class FormantsResult(TypedDict):
    best: float
    reason: str
    errors_db: dict[str, float]  # by amount


class InstrumentResult(TypedDict):
    best: str
    reason: str
    methods: dict[str, dict[str, float]]
    formants: NotRequired[FormantsResult]


class Results(TypedDict):
    format: int
    instruments: dict[str, InstrumentResult]


def compare(
    song: "SongLike | None" = None,
    bank: BankLike = None,
    folder: PathLike | None = None,
    *,
    instruments: Sequence[str] = (),
    tsm: Sequence[TsmLike] = (),
    write: PathLike | None = None,
    progress: Callable[[float], None] | None = None,
) -> Results:
    """Try each method on the instruments that `song` plays, or on all of `bank`'s. Returns the results.

    `folder` gets them as results.json, with the page index.html. `write` gets a bank with the best
    methods and amounts of `formants`.
    """
    methods = _methods([tsm] if isinstance(tsm, str) else tsm)
    song = None if song is None else load_song(song)
    bank = with_embedded_font(as_bank(bank), song) if song else as_bank(bank)
    for warning in (*(song.warnings if song else ()), *bank.warnings):
        log.warning(warning)
    subjects = _subjects(song, bank, [instruments] if isinstance(instruments, str) else instruments)
    out = make_folder(folder) if folder is not None else None
    outputs = [out / "results.json", out / INDEX] if out else []
    inputs = [*bank.files, *filter(None, [song.path if song else None])]
    for output in outputs:
        check_output(output, inputs)
    if write is not None:
        check_output(write, inputs, outputs)
        if Path(write).suffix.lower() not in YAML_SUFFIXES:
            raise SamplerError(f"{write}: a bank's name ends in .yaml")
    if out:
        make_folder(out / MEDIA)
    ticks, stopped = itertools.count(1), False

    def tick() -> None:
        if stopped:
            raise InterruptedError
        if progress:
            progress(next(ticks) / (len(subjects) * len(methods)))

    def run(number: int, subject: Subject) -> tuple[InstrumentResult, dict[str, object]]:
        recordings = Recordings(log.warning)
        lineup = judge(subject, song, bank, methods, recordings, tick)
        figures = {method: take.figures for method, take in lineup.takes.items()}
        result: InstrumentResult = {"best": lineup.best, "reason": lineup.reason, "methods": figures}
        most_played = max(subject.parts, key=lambda instrument: len(subject.parts[instrument]))
        if formants := judge_formants(with_method(most_played, lineup.best), recordings):
            errors_db = {amount: take.figures["score"] for amount, take in formants.takes.items()}
            result["formants"] = {
                "best": float(formants.best),
                "reason": formants.reason,
                "errors_db": errors_db,
            }
        return result, write_media(out, number, subject.name, lineup, formants) if out else {}

    with thread_pool(cores()) as pool:
        try:
            outcomes = list(pool.map(run, itertools.count(1), subjects))
        finally:
            stopped = True
    found = {subject.name: result for subject, (result, _) in zip(subjects, outcomes, strict=True)}
    results: Results = {"format": FORMAT, "instruments": found}
    if out:
        write_text(outputs[0], json.dumps(results, indent=2) + "\n")
        sources = [song.path if song else None, *(layer.path for layer in bank.layers[1:])]
        title = ", ".join(path.name for path in sources if path) or "The default bank"
        write_index(outputs[1], title, [shown for _, shown in outcomes], song is not None)
    if write is not None:
        chosen = {i: _settings(i, found[subject.name]) for subject in subjects for i in subject.parts}
        write_text(write, rewritten(bank, chosen, Path(write).parent))
    return results


def _settings(instrument: Instrument, result: InstrumentResult) -> dict[str, object]:
    amount = result["formants"]["best"] if "formants" in result else instrument.formants
    return settings_for(result["best"]) | ({} if amount == instrument.formants else {"formants": amount})


def _methods(asked: Sequence[TsmLike]) -> list[str]:
    """Bare names narrow the usual methods; settings alone add to them. The baseline is always there."""
    words = [
        w
        for item in asked
        for w in (item.split(",") if isinstance(item, str) and ":" not in item else [item])
    ]
    names = [str(word).lower() if str(word).lower() in WAVELETS else str(as_tsm(word)) for word in words]
    usual = METHODS[:-1] if all(":" in name for name in names) else ()
    return [*dict.fromkeys(name for name in (*usual, *names) if name != BASELINE), BASELINE]


def _subjects(song: Song | None, bank: Bank, names: Sequence[str]) -> list[Subject]:
    wanted = {instrument: name for name in names for instrument in instruments_called(bank, name)}
    if song:
        parts = assign_instruments(song, bank, {}, log.warning)
    else:
        asked = [
            i
            for name in names
            for i in [i for i in bank.instruments if wanted.get(i) == name] or bank.named(name)
        ]
        parts = dict.fromkeys(asked or bank.instruments, np.zeros(0, np.int64))
    subjects: dict[str, Subject] = {}
    for instrument, notes in parts.items():
        if instrument in wanted or not names:
            # An instrument of the default bank may share its name with one of the user's.
            other = (
                any(i.name == instrument.name for i in bank.instruments)
                and instrument not in bank.instruments
            )
            name = instrument.name + " (default bank)" * other
            subjects.setdefault(name, Subject(name, {})).parts[instrument] = notes
    if not subjects and song:
        raise SamplerError(f"{song.name}: plays {'none of those instruments' if names else 'no notes'}")
    return list(subjects.values())
