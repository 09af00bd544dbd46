"""One distinct sound, laid out for the voice loop: a body, which may repeat its end, and perhaps a tail."""

import math
from typing import NamedTuple

import numpy as np

from sampler.bank import Instrument, Zone
from sampler.dsp import Audio, Floats
from sampler.dsp.arrays import excerpt
from sampler.dsp.splice import REACH_S
from sampler.engine.sound.fits import FADE_S, FITS, Fit
from sampler.engine.sound.recordings import Places, Recordings
from sampler.engine.sound.timbre import AS_RECORDED, make_timbre
from sampler.engine.sound.transposer import Transposer
from sampler.engine.voice.interpolation import MAX_SPEED
from sampler.engine.voice.loop import guard_frames
from sampler.engine.voice.records import Markers


class Recipe(NamedTuple):
    instrument: Instrument
    zone: Zone
    fit: str
    tail: bool
    places: Places
    cents: float
    home_cents: float  # the transposition at which its timing is right
    pace: float  # the mean speed at which it will be read
    frames: int  # how many will be read
    attack_s: float = math.inf  # the time that its notes can spare for the attack
    slurred: bool = False  # whether any of them comes in past the attack
    dynamics: tuple[float, float] = (AS_RECORDED, AS_RECORDED)  # the softest and loudest that they reach

    @property
    def balanced(self) -> bool:
        """A font's author has set its zones' levels against each other as they sound when only resampled."""
        zones = self.instrument.zones if self.instrument.authored and self.fit in ("decay", "loop") else ()
        return any(zone.keys != self.zone.keys and zone.sample is not self.zone.sample for zone in zones)

    def fitted(self, recordings: Recordings) -> Fit:
        fit, places = FITS[self.fit], self.places.within(self.zone.sample.frames)
        loop = range(places.loop_start, places.loop_end) if fit.loops else None
        recording = recordings.get(self.instrument, self.zone, places.start, places.end, loop)
        return fit(recording, places, self.attack_s)


class Sound(NamedTuple):
    audio: Audio  # (versions, channels, frames), with silence around each part
    dynamics: Floats  # at which each version is heard alone
    markers: Markers
    method: str


def make_sound(recipe: Recipe, recordings: Recordings, rate: int) -> Sound:
    fit = recipe.fitted(recordings)
    transpose = Transposer(
        recipe.instrument, fit.recording, rate, recipe.cents, recipe.home_cents, recipe.pace
    )
    timbre = make_timbre(recipe.instrument, recipe.zone, recipe.cents, recipe.dynamics, recordings, rate)
    transpose.equaliser = timbre.equaliser
    entry = round(fit.entry(transpose))
    tail = fit.tail(transpose) if recipe.tail else None
    body = fit.body(
        transpose, recipe.frames + recipe.slurred * (entry + round(MAX_SPEED * 2 * REACH_S * rate))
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
    if recipe.balanced:
        audio *= np.float32(transpose.balance())
    versions = audio.reshape(len(timbre.dynamics), -1, audio.shape[1])
    return Sound(versions, timbre.dynamics, Markers(*map(float, places)), transpose.method)


def _fade_out(audio: Audio, frames: int) -> None:
    """A recording may stop in mid-swing."""
    frames = min(frames, audio.shape[1] // 4)
    audio[:, audio.shape[1] - frames :] *= np.sin(np.linspace(np.pi / 2, 0, frames, dtype=np.float32)) ** 2
