"""One distinct sound, laid out for the voice loop: a body, which may repeat its end, and perhaps a tail."""

import math
from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from sampler.bank import Instrument, Zone
from sampler.dsp import Audio, Floats
from sampler.dsp.arrays import excerpt
from sampler.dsp.splice import SEARCH_S
from sampler.engine.sound.fits import FADE_S, FITS, Fit
from sampler.engine.sound.recordings import Recordings, SamplePoints
from sampler.engine.sound.timbre import AS_RECORDED, make_timbre
from sampler.engine.sound.transposer import Transposer
from sampler.engine.voice.filtering import low_pass
from sampler.engine.voice.interpolation import MAX_SPEED
from sampler.engine.voice.loop import guard_frames
from sampler.engine.voice.records import Markers


class Recipe(NamedTuple):
    instrument: Instrument
    zone: Zone
    fit: str
    tail: bool
    places: SamplePoints
    cents: float
    reference_cents: float  # the transposition at which its timing is right
    pace: float  # the mean speed at which it will be read
    frames: int  # how many will be read
    attack_s: float = math.inf  # the time that its notes can spare for the attack
    slurred: bool = False  # whether any of them comes in past the attack
    dynamics: tuple[float, float] = (AS_RECORDED, AS_RECORDED)  # the softest and loudest that they reach
    low_pass: tuple[float, ...] = ()  # the cutoff in cents and the resonance in dB, if it is to have a filter

    @property
    def key(self) -> Hashable:
        """Equal for recipes that give the same samples, in any render."""
        return kind_of_sound(self.instrument, self.zone, self.fit, self.tail), *self[4:]

    def fitted(self, recordings: Recordings) -> Fit:
        fit, places = FITS[self.fit], self.places.within(self.zone.sample.frames)
        loop = range(places.loop_start, places.loop_end) if fit.loops else None
        recording = recordings.get(self.instrument, self.zone, places.start, places.end, loop)
        return fit(recording, places, self.attack_s)


def kind_of_sound(i: Instrument, zone: Zone, fit: str, tail: bool) -> Hashable:
    """Zones that differ only in what the voice loop does, such as velocity layers, share their sounds."""
    shaped = None
    if i.formants or i.vary or i.dynamics:  # its first zone stands for all those that the timbre draws on
        shaped = i.zones[0], zone.articulation, zone["root"], zone["gain_db"], i.formants, i.dynamics, i.vary
    return zone.sample, fit, tail, zone.body_s, i.tsm, i.shift, i.drums, i.level_compensated, shaped


class Sound(NamedTuple):
    audio: Audio  # (versions, channels, frames), with silence around each part
    dynamics: Floats  # at which each version is heard alone
    markers: Markers
    method: str
    faults: tuple[str, ...] = ()  # of its recording


def make_sound(recipe: Recipe, recordings: Recordings, rate: int) -> Sound:
    fit = recipe.fitted(recordings)
    transpose = Transposer(
        recipe.instrument, fit.recording, rate, recipe.cents, recipe.reference_cents, recipe.pace
    )
    timbre = make_timbre(recipe.instrument, recipe.zone, recipe.cents, recipe.dynamics, recordings, rate)
    transpose.equaliser = timbre.equaliser
    entry = round(fit.entry(transpose))
    tail = None
    if recipe.tail:  # notes that differ only in their attack or their length end alike
        alike = recipe._replace(frames=0, attack_s=0, slurred=False, dynamics=tuple(timbre.dynamics))
        tail = recordings.tails.get((alike.key, rate), partial(fit.tail, transpose))
    body = fit.body(
        transpose, recipe.frames + recipe.slurred * (entry + round(MAX_SPEED * 2 * SEARCH_S * rate))
    )

    guard = guard_frames(rate)
    audio = excerpt(body.audio, -guard, body.audio.shape[1] + guard)
    _fade_out(audio[:, guard : guard + body.end], 0 if body.loop else round(FADE_S * rate))
    places: tuple[float, ...] = (guard, guard + entry, guard + body.end, body.loop)
    if tail is not None:
        start, frames = audio.shape[1] + guard, tail.audio.shape[1]
        audio = np.concatenate([audio, excerpt(tail.audio, -guard, frames + guard)], axis=1)
        _fade_out(audio[:, start : start + frames], tail.fade)
        places += (start, start + frames, *tail.fold)
    if recipe.instrument.level_compensated and recipe.fit in ("decay", "loop"):
        audio *= np.float32(transpose.balance())
    if recipe.low_pass:
        cutoff, resonance_db = recipe.low_pass
        low_pass(audio, cutoff, resonance_db, float(rate), np.empty(9))
    versions = audio.reshape(len(timbre.dynamics), -1, audio.shape[1])
    return Sound(
        versions, timbre.dynamics, Markers(*map(float, places)), transpose.method, tuple(fit.recording.faults)
    )


def _fade_out(audio: Audio, frames: int) -> None:
    """A recording may stop in mid-swing."""
    frames = min(frames, audio.shape[1] // 4)
    audio[:, audio.shape[1] - frames :] *= np.sin(np.linspace(np.pi / 2, 0, frames, dtype=np.float32)) ** 2
