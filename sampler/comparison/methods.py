"""The trial of TSM methods: play one instrument's probe notes with each method, and measure the faults."""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sampler.bank import Bank, Instrument
from sampler.comparison.measures import MEASURES
from sampler.comparison.probes import RATE, InstrumentUnderTest, make_probes
from sampler.comparison.song_excerpt import render_excerpt
from sampler.comparison.trial import ScoredAudio, TrialResults, collect_results, read_original
from sampler.comparison.verdict import BASELINE, recommend
from sampler.dsp import Planar
from sampler.dsp.arrays import excerpt
from sampler.dsp.resample import resample
from sampler.engine.plan.instruments import with_method
from sampler.engine.sound.fits import Fit, FitName
from sampler.engine.sound.maker import Recipe
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.engine.sound.transposer import Transposer
from sampler.errors import SamplerError, counted
from sampler.song import Song
from sampler.tsm.auto import NOTE_FRAME_MS

_PICTURED_PROBE = 2  # the index of the probe that the page draws; its caption needs one that goes up


class _PlayedProbe(NamedTuple):
    """One probe note as a method played it."""

    note: Planar
    reference: Planar  # the recording resampled to the same pitch, which the note is measured against
    cpu_s: float  # the processor time that making the note took


def evaluate_methods(
    tested: InstrumentUnderTest,
    song: Song | None,
    bank: Bank,
    methods: Sequence[str],
    recordings: RecordingCache,
    method_done: Callable[[], None],
) -> TrialResults:
    """Play one instrument's test notes with each TSM method, score the methods, and recommend one.

    With a song, each method also renders an excerpt of the instrument's part, which is not scored.
    `method_done` is called after each method.
    """
    probes = [(recipe, recipe.make_fit(recordings)) for recipe in make_probes(tested, song, recordings)]
    if not probes:
        raise SamplerError(f'"{tested.name}" has no zones to play')
    options = {}
    for method in methods:
        _play_probe(*probes[0], method)  # This loads the method's code, which must not count as its time.
        played = [_play_probe(recipe, fit, method) for recipe, fit in probes]
        notes = [probe.note for probe in played]
        figures = _measure_probes(played)
        clips = [render_excerpt(tested, song, bank, method), *notes] if song else notes
        options[method] = ScoredAudio(figures, clips, notes[_PICTURED_PROBE])
        method_done()
    originals = [
        read_original(fit, recipe.reference_cents, note.shape[1])
        for (recipe, fit), note in zip(probes, notes, strict=True)
    ]
    table = {method: option.figures for method, option in options.items()}
    best, reason = recommend(table, any(map(_needs_tsm, tested.parts)))
    pictured = probes[_PICTURED_PROBE][0]
    semitones = round((pictured.cents - pictured.reference_cents) / 100)
    captions = ("The recording", f"{counted(semitones, 'semitone')} up")
    recording = ScoredAudio({}, originals, originals[_PICTURED_PROBE])
    return collect_results(best, reason, options, recording, captions)


def _needs_tsm(instrument: Instrument) -> bool:
    """Return whether any key of the instrument changes the pitch or the length of a recording."""
    if instrument.fit == "stretch":
        return True
    ends = (zone.cents(key) for zone in instrument.zones for key in (zone.keys.start, zone.keys.stop - 1))
    return not (instrument.drums and instrument.from_font) and any(ends)


def _measure_probes(played: Sequence[_PlayedProbe]) -> dict[str, float]:
    """Score one TSM method from the test notes that it made, and return the measurements by name.

    They are the mean of each error measure, the processor time in ms for a second of audio, and the score,
    which is a weighted sum of the errors.
    """
    figures = {
        name: float(np.mean([measure.compute(probe.note, probe.reference, RATE) for probe in played]))
        for name, measure in MEASURES.items()
    }
    score = sum(figures[name] / measure.noticeable for name, measure in MEASURES.items())
    cpu_s, frames = sum(probe.cpu_s for probe in played), sum(probe.note.shape[1] for probe in played)
    figures |= {"time_ms": 1000 * RATE * cpu_s / frames, "score": score}
    return {name: round(value, 2) for name, value in figures.items()}


def _play_probe(recipe: Recipe, fit: Fit, method: str) -> _PlayedProbe:
    """Transpose one test note with the TSM `method`, and return it with its reference and the processor time.

    The reference is the same recording, transposed by resampling alone.
    """
    recording, stretched = fit.recording, fit.name == FitName.STRETCH
    transpose = Transposer(
        with_method(recipe.instrument, method), recording, RATE, recipe.cents, recipe.reference_cents
    )
    # Both speeds are in frames of the recording for each frame of the output.
    own_speed = 2 ** (recipe.reference_cents / 1200) * recording.rate / RATE
    speed = 2 ** (recipe.cents / 1200) * recording.rate / RATE
    ideal = recording.audio if stretched else fit.source(round(recipe.frames * own_speed))
    frames = recipe.frames if stretched else max(round(ideal.shape[1] / own_speed), 1)
    # Without TSM, a higher note uses more of the recording in the same time.
    without_tsm = method == BASELINE or recording.is_bare_waveform
    audio = fit.source(round(frames / transpose.scale) + 1) if without_tsm else ideal
    # These features are measured once for all methods, so measure them before the timing starts.
    _ = (recording.features.period, recording.features.steadiest_frame_ms(NOTE_FRAME_MS))
    began = time.thread_time()
    note = transpose(audio, frames if stretched and method != BASELINE else 0, first=fit.onset)
    cpu_s = time.thread_time() - began
    reference = resample(ideal, speed)
    return _PlayedProbe(excerpt(note, 0, frames), excerpt(reference, 0, max(reference.shape[1], 1)), cpu_s)
