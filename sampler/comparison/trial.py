"""Trying each method on one instrument, and the verdict."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sampler.bank import Bank, Instrument, Layer
from sampler.comparison.material import RATE, Subject, excerpt_of, needs_tsm, probes_of
from sampler.comparison.measures import MEASURES
from sampler.dsp import Audio
from sampler.dsp.arrays import excerpt
from sampler.dsp.loudness import loudness
from sampler.dsp.resample import resample
from sampler.engine.plan.instruments import with_method
from sampler.engine.render import render
from sampler.engine.sound.fits import Fit
from sampler.engine.sound.maker import Recipe
from sampler.engine.sound.recordings import Recordings
from sampler.engine.sound.transposer import Transposer
from sampler.errors import SamplerError, log
from sampler.midi import Patch
from sampler.song import Song

BASELINE = "none"
_TOO_LITTLE = 1.0  # points of the score
_GAP_S, _FADE_S = 0.15, 0.06
_LUFS = -20.0


class Trial(NamedTuple):
    figures: dict[str, float]
    audio: Audio  # the excerpt and then the probes, as loud as every other method's
    probe: Audio  # the one that is drawn


class Verdict(NamedTuple):
    best: str
    reason: str
    trials: dict[str, Trial]
    recording: Audio  # of the probe that is drawn, at its own pitch


def judge(
    subject: Subject, song: Song | None, bank: Bank, methods: Sequence[str], tick: Callable[[], None]
) -> Verdict:
    recordings = Recordings(log.warning)
    probes = [(recipe, recipe.fitted(recordings)) for recipe in probes_of(subject, song, recordings)]
    if not probes:
        raise SamplerError(f'"{subject.name}" has no zones to play')
    trials = {}
    for method in methods:
        _play(*probes[0], method)  # loads the method's code, which must not count as its time
        played = [_play(recipe, fit, method) for recipe, fit in probes]
        figures = {
            name: float(np.mean([measure.compute(note, reference, RATE) for note, reference, _ in played]))
            for name, measure in MEASURES.items()
        }
        score = sum(figures[name] / measure.noticeable for name, measure in MEASURES.items())
        figures["time_ms"] = 1000 * RATE * sum(p[2] for p in played) / sum(p[0].shape[1] for p in played)
        clips = [_spaced(note) for note, _, _ in played]
        if song:
            clips.insert(0, _excerpt(subject, song, bank, method))
        audio = np.concatenate(
            [clip / np.float32(10 ** (max(loudness(clip, RATE), -90) / 20)) for clip in clips], axis=1
        )
        trials[method] = Trial(
            {k: round(v, 2) for k, v in (figures | {"score": score}).items()}, audio, played[2][0]
        )
        tick()
    gain = min(10 ** (_LUFS / 20), 0.9 / max(float(np.abs(t.audio).max()) + 1e-9 for t in trials.values()))
    length = max(trial.audio.shape[1] for trial in trials.values())
    trials = {m: t._replace(audio=excerpt(t.audio, 0, length) * np.float32(gain)) for m, t in trials.items()}
    recipe, fit = probes[2]
    recording = resample(fit.source(recipe.frames), _home_speed(recipe, fit))
    table = {method: trial.figures for method, trial in trials.items()}
    return Verdict(*recommend(table, any(map(needs_tsm, subject.parts))), trials, recording)


def _home_speed(recipe: Recipe, fit: Fit) -> float:
    return float(2 ** (recipe.home_cents / 1200) * fit.recording.rate / RATE)


def _play(recipe: Recipe, fit: Fit, method: str) -> tuple[Audio, Audio, float]:
    """The probe note, its reference, and the seconds that it took to make."""
    recording, conversion = fit.recording, _home_speed(recipe, fit)
    transpose = Transposer(
        with_method(recipe.instrument, method), recording, RATE, recipe.cents, recipe.home_cents
    )
    speed, stretched = 2 ** (recipe.cents / 1200) * recording.rate / RATE, fit.name == "stretch"
    ideal = recording.audio if stretched else fit.source(round(recipe.frames * conversion))
    frames = recipe.frames if stretched else max(round(ideal.shape[1] / conversion), 1)
    # Without TSM a higher note gets through more of the recording in the same time.
    audio = fit.source(round(frames * speed) + 1) if method == BASELINE else ideal
    _ = recording.material.period, recording.material.steadiest_ms  # measured once, whatever the method
    began = time.thread_time()
    note = transpose(audio, frames if stretched and method != BASELINE else 0, first=fit.onset)
    taken = time.thread_time() - began
    reference = resample(ideal, speed)
    return excerpt(note, 0, frames), excerpt(reference, 0, max(reference.shape[1], 1)), taken


def _spaced(note: Audio) -> Audio:
    fade = np.minimum(np.arange(note.shape[1], 0, -1) / (_FADE_S * RATE), 1).astype(np.float32)
    return excerpt(np.broadcast_to(note * fade, (2, note.shape[1])), 0, note.shape[1] + round(_GAP_S * RATE))


def _excerpt(subject: Subject, song: Song, bank: Bank, method: str) -> Audio:
    part = excerpt_of(song, np.sort(np.concatenate(list(subject.parts.values()))))
    part = replace(part, length_s=part.length_s + 0.6, soundfont=None)
    patches: dict[Patch, Instrument] = {}
    for instrument, notes in subject.parts.items():
        patches |= {song.patches[index]: instrument for index in np.unique(song.notes.patch[notes])}
    alone = Bank((bank.layers[0], Layer(None, (), patches)))
    return np.ascontiguousarray(
        render(part, alone, RATE, method, dry=True, exact_length=True, jobs=1, warn=lambda _: None).T
    )


def recommend(figures: dict[str, dict[str, float]], needed: bool = True) -> tuple[str, str]:
    """The method with the least fault or, among those that differ too little to matter, the cheapest."""
    rivals = {method: f for method, f in figures.items() if method != BASELINE} or figures
    ranked = sorted(rivals, key=lambda method: rivals[method]["score"])
    close = [
        method for method in ranked if rivals[method]["score"] <= rivals[ranked[0]]["score"] + _TOO_LITTLE
    ]

    def cheapest(methods: list[str]) -> str:
        least = min(rivals[method]["time_ms"] for method in methods)
        return next(
            method for method in methods if rivals[method]["time_ms"] <= 1.6 * least
        )  # timing is noisy

    if not needed:
        return cheapest(list(rivals)), (
            "no key transposes its sample, so every method plays it alike and this one costs least; "
            f"the figures are for retuned hits, which {ranked[0]} plays best"
        )
    if len(close) > 1:
        names = f"{', '.join(close[:-1])} and {close[-1]}"
        return cheapest(close), f"{names} differ too little to matter; it costs least"
    if len(ranked) == 1:
        return ranked[0], "it is the only method tried"
    best, second = (rivals[method] for method in ranked[:2])
    name = max(MEASURES, key=lambda name: (second[name] - best[name]) / MEASURES[name].noticeable)
    margin = f"{MEASURES[name].title} is {best[name]:g} to {second[name]:g}"
    return ranked[0], f"it has the least fault; against {ranked[1]}, {margin}"
