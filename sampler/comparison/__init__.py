"""Compare TSM methods on each instrument: by scores, and on a page with pictures and audio."""

import itertools
import json
from collections.abc import Callable, Sequence
from contextvars import copy_context
from pathlib import Path

import numpy as np

from sampler.bank import Bank, BankLike, as_bank
from sampler.comparison.evaluate import STEPS, InstrumentUnderTest, evaluate
from sampler.comparison.page import PageData, write_index, write_section
from sampler.comparison.probes import BASELINE
from sampler.comparison.results import FORMAT, InstrumentResult, Results, summarise
from sampler.comparison.rewrite import changes_for, rewrite_bank
from sampler.engine.plan.instruments import assign_instruments, instruments_called
from sampler.engine.song_bank import bank_for_song
from sampler.errors import SamplerError, WarnOnce, log
from sampler.io.files import YAML_SUFFIXES, PathLike
from sampler.io.pages import INDEX, MEDIA
from sampler.io.writing import check_output, make_folder, replacing_together, write_text
from sampler.song import Song, SongLike, load_song
from sampler.threads import cores, thread_pool
from sampler.tsm.settings import WAVELETS, TsmLike, as_tsm

__all__ = ["compare"]

# These methods are tried unless the caller names others.
METHODS = ("ola", "wsola", "pv-plain", "pv", "hpss", "wavelet")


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

    Each method does three tasks on a few probe notes: it transposes them, lengthens them and shortens them.
    Five faults are measured and added up to a score; lower is better. An instrument keeps its own method
    unless another is better by more than a point, and does no harm on the instrument's keys. Each preset of
    a font is decided on its own. An instrument with recordings at several pitches also gets a recommended
    amount of ``formants``. docs/comparing.md defines the tasks and the measures.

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
        well as those six. Otherwise they replace them. The bank's own method is always measured, and so is
        ``none``, as the baseline.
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
          from run to run, and it has no effect on ``best``. These are the figures for transposing, or the
          mean of all three tasks if the instrument's fit is ``stretch``.
        - ``tasks``: the same figures for each of ``transpose``, ``lengthen`` and ``shorten``.
        - ``current``: the method that the bank has now.
        - ``notes``: the ``total`` of the song's notes, or of the bank's keys; how many pass ``through_tsm``;
          and the others by their reason. ``usage`` says the same in words.
        - ``presets``, for an instrument from a SoundFont: the result of each preset, by its name.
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
    bank = bank_for_song(as_bank(bank), song) if song else as_bank(bank)
    for warning in (*(song.warnings if song else ()), *bank.warnings):
        log.warning(warning)
    names = [instruments] if isinstance(instruments, str) else instruments
    under_test = _choose_instruments(song, bank, names, folder is not None)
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
    finished, stopped, warn = itertools.count(1), False, WarnOnce(log.warning)

    def step_done() -> None:
        """Report progress, or raise InterruptedError if another thread has failed or was interrupted."""
        if stopped:
            raise InterruptedError
        if progress:
            progress(next(finished) / (len(under_test) * STEPS))

    def run(number: int, tested: InstrumentUnderTest) -> tuple[InstrumentResult, PageData]:
        """Return one instrument's results, and its data for the page if one is being written."""
        result, trials = evaluate(tested, song, methods, warn, step_done)
        return result, write_section(out, number, tested, result, trials) if out else {}

    with replacing_together():
        with thread_pool(cores()) as pool:
            try:
                # A thread's files are part of this output only if it has this context.
                runs = [pool.submit(copy_context().run, run, n, t) for n, t in enumerate(under_test, 1)]
                found, sections = zip(*(future.result() for future in runs), strict=True)
            finally:
                stopped = True
                pool.shutdown(cancel_futures=True)
        results = _collect_results(under_test, found)
        if out:
            write_text(outputs[0], json.dumps(results, indent=2) + "\n")
            sources = [song.path if song else None, *(layer.path for layer in bank.layers[1:])]
            write_index(
                outputs[1], ", ".join(path.name for path in sources if path) or "The default bank", sections
            )
        if write is not None:
            changes = {
                tested.instrument: changes_for(tested.instrument, result)
                for tested, result in zip(under_test, found, strict=True)
            }
            write_text(write, rewrite_bank(bank, changes, Path(write).parent))
    return results


def _collect_results(under_test: Sequence[InstrumentUnderTest], found: Sequence[InstrumentResult]) -> Results:
    """Return the results by the names of the bank's instruments, with the presets of each one inside it."""
    groups: dict[str, dict[str, InstrumentResult]] = {}
    for tested, result in zip(under_test, found, strict=True):
        groups.setdefault(tested.name, {})[tested.title] = result
    instruments = {name: own[name] if list(own) == [name] else summarise(own) for name, own in groups.items()}
    return {"format": FORMAT, "instruments": instruments}


def _choose_methods(asked: Sequence[TsmLike]) -> list[str]:
    """Return the names of the TSM methods to compare, given those that the caller asked for.

    If every method asked for has settings, they are added to the usual methods. Otherwise they replace the
    usual methods. The baseline is left out.
    """
    words = [
        w
        for item in asked
        for w in (item.split(",") if isinstance(item, str) and ":" not in item else [item])
    ]
    names = [str(word).lower() if str(word).lower() in WAVELETS else str(as_tsm(word)) for word in words]
    usual = METHODS if all(":" in name for name in names) else ()
    return [*dict.fromkeys(name for name in (*usual, *names) if name != BASELINE)]


def _choose_instruments(
    song: Song | None, bank: Bank, names: Sequence[str], page: bool
) -> list[InstrumentUnderTest]:
    """Return the instruments to compare: those that the song plays, or without a song those of the bank.

    If `names` is not empty, only the instruments with those names are returned. Without a song, the `page`
    plays only the first preset of each name, or it would be too large.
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
    patches = {i: patch for layer in bank.layers for patch, i in layer.patches.items() if i.preset}
    under_test: list[InstrumentUnderTest] = []
    for instrument, notes in parts.items():
        if not instrument.zones and not names and len(parts) > 1:
            log.warning(f'"{instrument.title}" has no zones to play, so it is not compared')
        elif instrument in wanted or not names:
            # An instrument of the default bank may share its name with one of the user's.
            name_clash = instrument not in bank.instruments and any(
                i.name == instrument.name for i in bank.instruments
            )
            name = instrument.name + " (default bank)" * name_clash
            title, taken = instrument.preset or name, [t.title for t in under_test if t.name == name]
            while title in taken:
                title += "+"
            under_test.append(
                InstrumentUnderTest(
                    instrument, name, title, patches.get(instrument), notes, page and bool(song or not taken)
                )
            )
    if not under_test and song:
        raise SamplerError(f"{song.name}: plays {'none of those instruments' if names else 'no notes'}")
    return under_test
