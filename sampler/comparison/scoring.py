"""Scoring the methods at one task: each plays the task's probe notes, and their faults are measured."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from sampler.comparison.measures import RATE, Figures, measure_note
from sampler.comparison.probes import Change, Probe
from sampler.comparison.trial import Track, Trial
from sampler.engine.sound.recording_cache import RecordingCache

FigureTable = Mapping[str, Figures]  # for each method, its figures by name


def score_task(probes: Sequence[Probe], methods: Sequence[str], recordings: RecordingCache) -> Trial:
    """Play the probe notes with each method, and return the audio with the mean of each measure."""
    measured: dict[tuple[Probe, bytes], Figures] = {}  # Methods often agree to the sample, as pv and hpss do.
    options = {}
    for method in methods:
        notes, times_ms, rows = [], [], []
        for probe in probes:
            note, cpu_s = probe.play(method)
            if (key := (probe, note.tobytes())) not in measured:
                measured[key] = measure_note(note, probe.ideal)
            notes.append(note)
            times_ms.append(1000 * RATE * cpu_s / note.shape[1])
            rows.append(measured[key])
        # The median leaves out the time that a method's first note spends on loading code.
        options[method] = Track(notes, mean_figures(rows) | {"time_ms": round(float(np.median(times_ms)), 2)})
    references = {"The recording": [probe.original(probe.ideal.frames) for probe in probes]}
    if any(probe.real for probe in probes):
        references["The real notes"] = [
            Probe(probe.instrument, probe.real, Change(0), recordings).original(probe.ideal.frames)
            if probe.real
            else np.zeros((1, probe.ideal.frames), np.float32)
            for probe in probes
        ]
    labels = [
        f"{change.semitones:+.0f}" if change.factor == 1 else f"\N{MULTIPLICATION SIGN}{change.factor:g}"
        for change in (probe.change for probe in probes)
    ]
    return Trial(options, references, labels, [probe.ideal.reference for probe in probes])


def mean_figures(rows: Sequence[Figures]) -> Figures:
    """Return the mean of each figure over `rows`, rounded to two decimals."""
    return {name: round(float(np.mean([row[name] for row in rows])), 2) for name in rows[0]}


def mean_table(tables: Iterable[FigureTable]) -> dict[str, Figures]:
    """Return the mean figures of each method, over those of the `tables` that have it."""
    tables = list(tables)
    methods = dict.fromkeys(method for table in tables for method in table)
    return {m: mean_figures([table[m] for table in tables if m in table]) for m in methods}
