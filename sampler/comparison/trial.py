"""Trying each method on one instrument."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sampler.bank import Bank, BankFile, Instrument
from sampler.comparison.material import RATE, Subject, excerpt_of, needs_tsm, probes_of
from sampler.comparison.measures import MEASURES
from sampler.comparison.verdict import BASELINE, Table, recommend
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
from sampler.errors import SamplerError, counted
from sampler.midi import Patch
from sampler.song import Song
from sampler.tsm.auto import NOTE_MS

_GAP_S, _FADE_S = 0.15, 0.06
_LUFS = -20.0
_DRAWN = 2  # of the probes


class Take(NamedTuple):
    figures: dict[str, float]
    clips: list[Audio]  # what there is to hear; in a `Lineup`, joined into one
    drawn: Audio  # the note that is pictured


class Lineup(NamedTuple):
    """Ways of playing the same notes, with the recordings that those came from."""

    best: str
    reason: str
    takes: dict[str, Take]
    recording: Take
    captions: tuple[str, str]  # of the recording's picture, and of a take's

    @property
    def table(self) -> Table:
        return {name: take.figures for name, take in self.takes.items()}


def line_up(
    best: str, reason: str, takes: dict[str, Take], recording: Take, captions: tuple[str, str]
) -> Lineup:
    """With every clip as loud as every other."""
    everything = [recording, *takes.values()]
    tracks = [np.concatenate([_spaced(clip) for clip in take.clips], axis=1) for take in everything]
    gain = np.float32(
        min(10 ** (_LUFS / 20), 0.9 / max(float(np.abs(track).max()) + 1e-9 for track in tracks))
    )
    first, *rest = (
        take._replace(clips=[gain * track]) for take, track in zip(everything, tracks, strict=True)
    )
    return Lineup(best, reason, dict(zip(takes, rest, strict=True)), first, captions)


def judge(
    subject: Subject,
    song: Song | None,
    bank: Bank,
    methods: Sequence[str],
    recordings: Recordings,
    tick: Callable[[], None],
) -> Lineup:
    probes = [(recipe, recipe.fitted(recordings)) for recipe in probes_of(subject, song, recordings)]
    if not probes:
        raise SamplerError(f'"{subject.name}" has no zones to play')
    takes = {}
    for method in methods:
        _play(*probes[0], method)  # loads the method's code, which must not count as its time
        played = [_play(recipe, fit, method) for recipe, fit in probes]
        figures = {
            name: float(np.mean([measure.compute(note, reference, RATE) for note, reference, _ in played]))
            for name, measure in MEASURES.items()
        }
        score = sum(figures[name] / measure.noticeable for name, measure in MEASURES.items())
        figures["time_ms"] = 1000 * RATE * sum(p[2] for p in played) / sum(p[0].shape[1] for p in played)
        notes = [note for note, _, _ in played]
        clips = [_excerpt(subject, song, bank, method), *notes] if song else notes
        takes[method] = Take(
            {k: round(v, 2) for k, v in (figures | {"score": score}).items()}, clips, notes[_DRAWN]
        )
        tick()
    originals = [
        recorded(fit, r.reference_cents, note.shape[1]) for (r, fit), note in zip(probes, notes, strict=True)
    ]
    verdict = recommend({m: take.figures for m, take in takes.items()}, any(map(needs_tsm, subject.parts)))
    recipe = probes[_DRAWN][0]
    captions = (
        "The recording",
        f"{counted(round((recipe.cents - recipe.reference_cents) / 100), 'semitone')} up",
    )
    return line_up(*verdict, takes, Take({}, originals, originals[_DRAWN]), captions)


def recorded(fit: Fit, reference_cents: float, frames: int) -> Audio:
    """The start of the recording itself, at its own pitch."""
    recording, speed = fit.recording, 2 ** (reference_cents / 1200) * fit.recording.rate / RATE
    onset = recording.segments.onset if fit.name == "sustain" else 0
    return excerpt(resample(recording.first(onset + round(frames * speed) + 1)[:, onset:], speed), 0, frames)


def _play(recipe: Recipe, fit: Fit, method: str) -> tuple[Audio, Audio, float]:
    """The probe note, its reference, and the seconds that it took to make."""
    recording, conversion = fit.recording, 2 ** (recipe.reference_cents / 1200) * fit.recording.rate / RATE
    transpose = Transposer(
        with_method(recipe.instrument, method), recording, RATE, recipe.cents, recipe.reference_cents
    )
    speed, stretched = 2 ** (recipe.cents / 1200) * recording.rate / RATE, fit.name == "stretch"
    ideal = recording.audio if stretched else fit.source(round(recipe.frames * conversion))
    frames = recipe.frames if stretched else max(round(ideal.shape[1] / conversion), 1)
    # Without TSM a higher note gets through more of the recording in the same time.
    untimed = method == BASELINE or recording.timeless
    audio = fit.source(round(frames / transpose.scale) + 1) if untimed else ideal
    _ = (
        recording.features.period,
        recording.features.steadiest_near(NOTE_MS),
    )  # measured once, whatever the method
    began = time.thread_time()
    note = transpose(audio, frames if stretched and method != BASELINE else 0, first=fit.onset)
    taken = time.thread_time() - began
    reference = resample(ideal, speed)
    return excerpt(note, 0, frames), excerpt(reference, 0, max(reference.shape[1], 1)), taken


def _spaced(clip: Audio) -> Audio:
    """In stereo at 0 LUFS, faded out, and with a gap after it."""
    fade = np.minimum(np.arange(clip.shape[1], 0, -1) / (_FADE_S * RATE), 1).astype(np.float32)
    spaced = excerpt(
        np.broadcast_to(clip * fade, (2, clip.shape[1])), 0, clip.shape[1] + round(_GAP_S * RATE)
    )
    return spaced / np.float32(10 ** (max(loudness(spaced, RATE), -90) / 20))


def _excerpt(subject: Subject, song: Song, bank: Bank, method: str) -> Audio:
    part = excerpt_of(song, np.sort(np.concatenate(list(subject.parts.values()))))
    part = replace(part, length_s=part.length_s + 0.6, soundfont=None)
    patches: dict[Patch, Instrument] = {}
    for instrument, notes in subject.parts.items():
        patches |= {song.patches[index]: instrument for index in np.unique(song.notes.patch[notes])}
    alone = Bank((bank.layers[0], BankFile(None, (), patches)))
    return np.ascontiguousarray(
        render(part, alone, RATE, method, dry=True, exact_length=True, jobs=1, warn=lambda _: None).T
    )
