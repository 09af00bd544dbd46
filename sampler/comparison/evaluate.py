"""Evaluating one instrument: score the methods at each task, reach a verdict, and make the page's audio."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sampler.bank import Instrument
from sampler.comparison.demos import play_excerpt, play_long_note
from sampler.comparison.formants import evaluate_formants
from sampler.comparison.keyboard import KeyboardCheck
from sampler.comparison.probes import BASELINE, TASKS, choose_zones, make_probes
from sampler.comparison.results import InstrumentResult
from sampler.comparison.scoring import mean_table, score_task
from sampler.comparison.trial import Trial
from sampler.comparison.usage import THROUGH_TSM, count_usage
from sampler.comparison.verdict import keep_unused, recommend
from sampler.dsp import Integers
from sampler.engine.plan.instruments import method_of, with_method
from sampler.engine.sound.fits import FitName
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.errors import SamplerError, Warn
from sampler.midi import Patch
from sampler.song import Song
from sampler.tsm.settings import WAVELETS

STEPS = len(TASKS) + 2  # how many times `evaluate` calls `step_done`


class InstrumentUnderTest(NamedTuple):
    """One instrument on which the methods are compared. Each preset of a font is one."""

    instrument: Instrument
    name: str  # its key in the results, which the presets of one YAML instrument share
    title: str  # its own name
    patch: Patch | None  # the program and variation of a preset
    notes: Integers  # the indices of the song's notes that it plays
    heard: bool  # whether the page plays it


def evaluate(
    tested: InstrumentUnderTest,
    song: Song | None,
    tried: Sequence[str],
    warn: Warn,
    step_done: Callable[[], None],
) -> tuple[InstrumentResult, dict[str, Trial]]:
    """Compare the `tried` methods with an instrument's own, and return its result and its trials by name."""
    instrument, recordings, own = tested.instrument, RecordingCache(warn), method_of(tested.instrument)
    methods = [*dict.fromkeys(method for method in (*tried, own) if method != BASELINE), BASELINE]
    zones = choose_zones(instrument, song, tested.notes)
    if not zones:
        raise SamplerError(f'"{tested.title}" has no zones to play')
    trials, probes = {}, {}
    for task in TASKS:
        probes[task] = make_probes(instrument, zones, task, recordings)
        trials[task] = score_task(probes[task], methods, recordings)
        step_done()

    # Only the fit `stretch` changes a note's length by TSM. Under the other fits, only transposing counts.
    usage = count_usage(instrument, song, tested.notes, recordings)
    tasks = {task: trials[task].table for task in TASKS}
    stretches = FitName.STRETCH in usage.fits and own != BASELINE
    table = mean_table(tasks.values()) if stretches else tasks["transpose"]
    # Without TSM, a bank of recordings could not hold its notes, and neither could these two fits.
    needs_tsm = not instrument.from_font or instrument.fit in (FitName.SUSTAIN, FitName.STRETCH)
    allowed = {m: figures for m, figures in table.items() if m in (own, *tried) or not needs_tsm}
    check = KeyboardCheck(instrument, song.notes.key[tested.notes].tolist() if song else (), recordings)
    if usage.counts[THROUGH_TSM]:
        best, reason = recommend(allowed, own, check.find_harm)
    else:
        best, reason = keep_unused(allowed, own, instrument.drums)
    result = InstrumentResult(
        best=best,
        reason=reason,
        methods=table,
        current=own,
        notes=usage.counts,
        usage=str(usage),
        tasks=tasks,
    )
    step_done()

    if tested.heard and song and usage.counts[THROUGH_TSM]:
        # A wavelet method would take as long as all the others together.
        quick = [method for method in methods if method not in WAVELETS or method in (own, best)]
        trials["song"] = play_excerpt(instrument, song, tested.notes, quick, own)
    if tested.heard and not instrument.drums:
        trials["fits"] = play_long_note(probes["lengthen"][1], "auto" if best == BASELINE else best)
    if formants := evaluate_formants(with_method(instrument, best), check, recordings):
        result["formants"], trials["formants"] = formants
    step_done()
    return result, trials
