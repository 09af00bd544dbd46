"""Compare TSM methods on each instrument: by scores, and on a page with pictures and audio."""

import itertools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np

from sampler.bank import Bank, BankLike, Instrument, as_bank
from sampler.comparison.formants import evaluate_formants
from sampler.comparison.methods import evaluate_methods
from sampler.comparison.page import write_index, write_media
from sampler.comparison.probes import InstrumentUnderTest
from sampler.comparison.rewrite import rewrite_bank, settings_for
from sampler.comparison.verdict import BASELINE
from sampler.engine.plan.instruments import (
    assign_instruments,
    instruments_called,
    with_embedded_font,
    with_method,
)
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.errors import SamplerError, log
from sampler.io.files import YAML_SUFFIXES, PathLike
from sampler.io.pages import INDEX, MEDIA
from sampler.io.writing import check_output, make_folder, write_text
from sampler.song import Song, SongLike, load_song
from sampler.threads import cores, thread_pool
from sampler.tsm.settings import WAVELETS, TsmLike, as_tsm

__all__ = ["compare"]

FORMAT = 1  # the version of the layout of results.json
# These methods are tried unless the caller names others.
METHODS = ("ola", "wsola", "pv-plain", "pv", "hpss", "wavelet", BASELINE)


class FormantsResult(TypedDict):
    """The recommended amount of `formants` for one instrument, and the error of each amount tried."""

    best: float
    reason: str
    errors_db: dict[str, float]  # the timbre error of each amount


class InstrumentResult(TypedDict):
    """The recommended TSM method for one instrument, and the figures of each method tried."""

    best: str
    reason: str
    methods: dict[str, dict[str, float]]  # for each method, its figures by name
    formants: NotRequired[FormantsResult]


class Results(TypedDict):
    """The results for every instrument, as `compare` returns them and results.json holds them."""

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
    """Score the TSM methods on each instrument, and recommend the best method for each.

    Each method plays six probe notes, transposed by up to an octave. Five faults are measured against
    the resampled recording, and added up to a score; lower is better. Among the methods within one
    point of the lowest score, the cheapest is recommended. An instrument with recordings at several
    pitches also gets a recommended amount of ``formants``. docs/comparing.md defines the measures.

    Parameters
    ----------
    song : path, bytes, Song or anything else that `load_song` takes, optional
        Compare the instruments that this song plays, on the recordings that it plays most. By default,
        the instruments of `bank` are compared.
    bank : path, Bank or a sequence of them, optional
        The instruments, as `render` takes them. The default is the General MIDI bank.
    folder : path, optional
        A folder for ``results.json``, the page ``index.html``, and the page's audio and pictures. It is
        created if it is missing. By default, none of these is written.
    instruments : sequence of str, optional
        Compare only the instruments with these names. By default, all are compared.
    tsm : sequence of str or of mappings, optional
        The methods to try. The default is ``ola``, ``wsola``, ``pv-plain``, ``pv``, ``hpss`` and
        ``wavelet``. If every entry has settings, as ``"pv:frame_ms=30"`` does, the entries are tried as
        well as those six. Otherwise they replace them. ``none`` is always measured, as the baseline.
    write : path, optional
        A ``.yaml`` file in which to save a bank with the recommended methods and amounts of ``formants``.
    progress : callable, optional
        A function that gets the share of the work that is done, from 0 to 1. Worker threads call it.

    Returns
    -------
    dict
        ``{"format": 1, "instruments": {name: result}}``. Each result has these keys:

        - ``best``: the recommended method.
        - ``reason``: a sentence that says why.
        - ``methods``: for each method, its ``score``, ``spectral_percent``, ``pitch_cents``,
          ``attack_ms``, ``flutter_db``, ``stereo_percent`` and ``time_ms``. Only ``time_ms`` changes
          from run to run, and it has no effect on ``best``.
        - ``formants``, if amounts were tried: the ``best`` amount, the ``reason``, and ``errors_db``,
          the timbre error of each amount.

    Raises
    ------
    SamplerError
        If the song or the bank cannot be read, an instrument or a method is unknown, the song plays
        none of the instruments, `write` is not a YAML file's name, or an output's path cannot be used,
        for example because it is also an input.
    OutputError
        If a file cannot be written.

    Examples
    --------
    >>> import sampler
    >>> bank = "instruments/example/bank.yaml"
    >>> results = sampler.compare(bank=bank, instruments=["pluck"], tsm=["ola", "pv"])
    >>> pluck = results["instruments"]["pluck"]
    >>> list(pluck["methods"])
    ['ola', 'pv', 'none']
    >>> pluck["best"]
    'pv'
    """
    methods = _choose_methods([tsm] if isinstance(tsm, str) else tsm)
    song = None if song is None else load_song(song)
    bank = with_embedded_font(as_bank(bank), song) if song else as_bank(bank)
    for warning in (*(song.warnings if song else ()), *bank.warnings):
        log.warning(warning)
    names = [instruments] if isinstance(instruments, str) else instruments
    under_test = _choose_instruments(song, bank, names)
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
    finished, stopped = itertools.count(1), False

    def method_done() -> None:
        """Report progress after one TSM method is scored, or raise InterruptedError if told to stop."""
        if stopped:
            raise InterruptedError
        if progress:
            progress(next(finished) / (len(under_test) * len(methods)))

    def evaluate(number: int, tested: InstrumentUnderTest) -> tuple[InstrumentResult, dict[str, object]]:
        """Score the TSM methods and the amounts of formant preservation on one instrument.

        Return its results, and its data for the web page if a page is being written.
        """
        recordings = RecordingCache(log.warning)
        trial = evaluate_methods(tested, song, bank, methods, recordings, method_done)
        figures = {method: option.figures for method, option in trial.options.items()}
        result: InstrumentResult = {"best": trial.best, "reason": trial.reason, "methods": figures}
        most_played = max(tested.parts, key=lambda instrument: len(tested.parts[instrument]))
        if formants := evaluate_formants(with_method(most_played, trial.best), recordings):
            errors_db = {amount: option.figures["score"] for amount, option in formants.options.items()}
            result["formants"] = {
                "best": float(formants.best),
                "reason": formants.reason,
                "errors_db": errors_db,
            }
        return result, write_media(out, number, tested.name, trial, formants) if out else {}

    with thread_pool(cores()) as pool:
        try:
            outcomes = list(pool.map(evaluate, itertools.count(1), under_test))
        finally:
            stopped = True
    found = {tested.name: result for tested, (result, _) in zip(under_test, outcomes, strict=True)}
    results: Results = {"format": FORMAT, "instruments": found}
    if out:
        write_text(outputs[0], json.dumps(results, indent=2) + "\n")
        sources = [song.path if song else None, *(layer.path for layer in bank.layers[1:])]
        title = ", ".join(path.name for path in sources if path) or "The default bank"
        write_index(outputs[1], title, [page_data for _, page_data in outcomes], song is not None)
    if write is not None:
        chosen = {
            i: _recommended_settings(i, found[tested.name]) for tested in under_test for i in tested.parts
        }
        write_text(write, rewrite_bank(bank, chosen, Path(write).parent))
    return results


def _recommended_settings(instrument: Instrument, result: InstrumentResult) -> dict[str, object]:
    """Return the YAML keys that give an instrument its recommended TSM method and amount of `formants`."""
    amount = result["formants"]["best"] if "formants" in result else instrument.formants
    return settings_for(result["best"]) | ({} if amount == instrument.formants else {"formants": amount})


def _choose_methods(asked: Sequence[TsmLike]) -> list[str]:
    """Return the names of the TSM methods to compare, given those that the caller asked for.

    If every method asked for has settings, they are added to the usual methods. Otherwise they replace the
    usual methods. The baseline always comes last.
    """
    words = [
        w
        for item in asked
        for w in (item.split(",") if isinstance(item, str) and ":" not in item else [item])
    ]
    names = [str(word).lower() if str(word).lower() in WAVELETS else str(as_tsm(word)) for word in words]
    usual = METHODS[:-1] if all(":" in name for name in names) else ()
    return [*dict.fromkeys(name for name in (*usual, *names) if name != BASELINE), BASELINE]


def _choose_instruments(song: Song | None, bank: Bank, names: Sequence[str]) -> list[InstrumentUnderTest]:
    """Return the instruments to compare: those that the song plays, or without a song those of the bank.

    If `names` is not empty, only the instruments with those names are returned.
    """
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
    under_test: dict[str, InstrumentUnderTest] = {}
    for instrument, notes in parts.items():
        if instrument in wanted or not names:
            # An instrument of the default bank may share its name with one of the user's.
            name_clash = (
                any(i.name == instrument.name for i in bank.instruments)
                and instrument not in bank.instruments
            )
            name = instrument.name + " (default bank)" * name_clash
            under_test.setdefault(name, InstrumentUnderTest(name, {})).parts[instrument] = notes
    if not under_test and song:
        raise SamplerError(f"{song.name}: plays {'none of those instruments' if names else 'no notes'}")
    return list(under_test.values())
