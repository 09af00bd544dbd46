"""Making one distinct sound from its recipe.

A sound is laid out for the voice loop as a body, which may end in a loop, and an optional tail.
"""

import math
from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from sampler.analysis.vibrato import TRACK_ROWS, track_vibrato
from sampler.bank import Instrument, Zone
from sampler.dsp import Floats, Floats32, Planar
from sampler.dsp.arrays import excerpt
from sampler.dsp.splice import SEARCH_S
from sampler.engine.sound.fits import FADE_S, FITS, Body, Fit, FitName
from sampler.engine.sound.recording import SamplePoints
from sampler.engine.sound.recording_cache import RecordingCache
from sampler.engine.sound.timbre import AS_RECORDED, darkening, make_timbre
from sampler.engine.sound.transposer import Transposer
from sampler.engine.voice.filtering import low_pass
from sampler.engine.voice.interpolation import MAX_SPEED
from sampler.engine.voice.loop import guard_frames
from sampler.engine.voice.performance import VIBRATO_SEARCH_S
from sampler.engine.voice.records import Markers
from sampler.midi import key_to_hz

_NO_VIBRATO = np.zeros((len(TRACK_ROWS), 0), np.float32)
_VIBRATO_MARGIN_S = 0.4  # vibrato is tracked this far past what is played, about two of its cycles


class Recipe(NamedTuple):
    """Everything that is needed to make one distinct sound."""

    instrument: Instrument
    zone: Zone
    fit: FitName
    tail: bool  # whether the sound has a tail, which takes over at note-off
    points: SamplePoints
    cents: float  # the transposition
    reference_cents: float  # the transposition at which plain resampling gives the right timing
    playback_rate: float  # the mean speed at which voices will read the sound
    frames: int  # how many frames they will read
    attack_s: float = math.inf  # the time that its notes can spend on the attack
    slurred: bool = False  # whether any of its notes comes in past the attack
    dynamics: tuple[float, float] = (AS_RECORDED, AS_RECORDED)  # the softest and loudest that its notes reach
    low_pass: tuple[float, ...] = ()  # the cutoff in cents and the resonance in dB, if it is prefiltered

    @property
    def key(self) -> Hashable:
        """A cache key that is equal for any two requests for a transposed sample that give the same audio."""
        return sound_family(self.instrument, self.zone, self.fit, self.tail), *self[4:]

    def make_fit(self, recordings: RecordingCache) -> Fit:
        """Load a zone's recording, and return the `Fit` that loops, sustains or stretches it for a note."""
        fit, points = FITS[self.fit], self.points.within(self.zone.sample.frames)
        loop = range(points.loop_start, points.loop_end) if fit.loops else None
        recording = recordings.get(self.instrument, self.zone, points.start, points.end, loop)
        return fit(recording, points, self.attack_s)


def sound_family(i: Instrument, zone: Zone, fit: FitName, tail: bool) -> Hashable:
    """Return a key that is equal for zones that can share their sounds.

    Such zones differ only in what the voice loop does, as velocity layers of one sample do.
    """
    timbre: tuple[object, ...] = ()
    # The instrument's first zone stands for all the zones that the timbre draws on.
    if i.formants or i.vary or i.dynamics:
        timbre = i.zones[0], zone.articulation, zone["root"], zone["gain_db"], i.formants, i.dynamics, i.vary
        timbre += (darkening(i),)
    settings = i.tsm, i.shift, i.drums, i.from_font, i.level_compensated
    edits = zone.body_s, zone.isolate, zone.ring_out_s
    return zone.sample, fit, tail, edits, settings, timbre, _vibrato_pitch_hz(i, zone, fit)


def _vibrato_pitch_hz(i: Instrument, zone: Zone, fit: str) -> float:
    """Return the pitch of a zone's recording if the voices need to know its vibrato, and otherwise 0.

    A font without `vibrato` or `phrasing` plays as its author made it.
    """
    is_asked = i.sets_vibrato or bool(i.phrasing)
    is_needed = (is_asked or (fit == FitName.SUSTAIN and not i.from_font)) and not i.drums
    return key_to_hz(min(max(i.recorded_key(zone), 12), 120)) if is_needed else 0.0


class Sound(NamedTuple):
    """A recording that is fitted, transposed and ready for the voice loop to play."""

    audio: Floats32  # (versions, channels, frames), with silence around the body and the tail
    dynamics: Floats  # for each timbre version, the dynamic at which it is heard alone
    markers: Markers
    method: str  # the TSM or pitch-shifting method that made it, or "none"
    faults: tuple[str, ...] = ()  # the warnings from decoding its recording
    vibrato: Floats32 = _NO_VIBRATO  # the vibrato track of the body, from the start of `audio`


def make_sound(recipe: Recipe, recordings: RecordingCache, rate: int) -> Sound:
    """Render a zone's recording into a sample that voices can play, at the sample rate `rate`.

    `recipe` gives its transposition, length and filtering. The result holds the audio of the note and of any
    release, in each timbre version, with the positions of its loop and its other parts.
    """
    fit = recipe.make_fit(recordings)
    transposer = Transposer(
        recipe.instrument, fit.recording, rate, recipe.cents, recipe.reference_cents, recipe.playback_rate
    )
    timbre = make_timbre(recipe.instrument, recipe.zone, recipe.cents, recipe.dynamics, recordings, rate)
    transposer.equaliser = timbre.equaliser
    entry = round(fit.entry(transposer)) if recipe.slurred else 0
    pitch_hz = _vibrato_pitch_hz(recipe.instrument, recipe.zone, recipe.fit)
    vibrato = fit.recording.vibrato(pitch_hz) if pitch_hz else None
    tail = None
    # Notes that differ only in their attack or their length share one cached tail.
    if recipe.tail:
        tail_recipe = recipe._replace(frames=0, attack_s=0, slurred=False, dynamics=tuple(timbre.dynamics))
        tail = recordings.tails.get((tail_recipe.key, rate), partial(fit.tail, transposer))
    frames = recipe.frames + recipe.slurred * (entry + round(MAX_SPEED * 2 * SEARCH_S * rate))
    if vibrato and recipe.fit != FitName.STRETCH:
        frames += round((_VIBRATO_MARGIN_S + recipe.slurred * VIBRATO_SEARCH_S) * rate)
    limit = frames if recipe.fit == FitName.STRETCH else transposer.max_frames
    body, faults = fit.body(transposer, min(frames, limit)), tuple(fit.recording.faults)
    if limit < frames and limit <= body.end and not body.loop:
        faults += (f'"{recipe.zone.sample.name}" is transposed so far that a long note ends early',)

    guard = guard_frames(rate)
    audio = excerpt(body.audio, -guard, body.audio.shape[1] + guard)
    _fade_out(audio[:, guard : guard + body.end], 0 if body.loop else round(FADE_S * rate))
    track = _NO_VIBRATO
    if vibrato:
        played = _play_on(body, len(fit.recording.audio), guard, rate)
        track = track_vibrato(played, rate, pitch_hz * 2 ** (recipe.cents / 1200), vibrato)
    markers: tuple[float, ...] = (guard, guard + entry, guard + body.end, body.loop)
    if tail is not None:
        start, frames = audio.shape[1] + guard, tail.audio.shape[1]
        audio = np.concatenate([audio, excerpt(tail.audio, -guard, frames + guard)], axis=1)
        _fade_out(audio[:, start : start + frames], tail.fade)
        markers += (start, start + frames, *tail.fold)
    if recipe.instrument.level_compensated and recipe.fit in (FitName.DECAY, FitName.LOOP):
        audio *= np.float32(transposer.level_compensation())
    if recipe.low_pass:
        cutoff, resonance_db = recipe.low_pass
        low_pass(audio, cutoff, resonance_db, float(rate), np.empty(9))
    versions = audio.reshape(len(timbre.dynamics), -1, audio.shape[1])
    return Sound(
        versions,
        timbre.dynamics,
        Markers(*map(float, markers)),
        transposer.method,
        faults,
        track,
    )


def _play_on(body: Body, channels: int, guard: int, rate: int) -> Planar:
    """Return a body's last timbre version after `guard` frames of silence, played on past its loop's end."""
    audio, loop_start = body.audio[-channels:], body.end - body.loop
    again = audio[:, loop_start : body.end][:, : round(_VIBRATO_MARGIN_S * rate)]
    return np.concatenate([excerpt(audio, -guard, body.end), again], axis=1)


def _fade_out(audio: Planar, frames: int) -> None:
    """Fade out the last `frames` frames of `audio` in place, but at most a quarter of it.

    A recording may stop away from a zero crossing, which would click.
    """
    frames = min(frames, audio.shape[1] // 4)
    audio[:, audio.shape[1] - frames :] *= np.sin(np.linspace(np.pi / 2, 0, frames, dtype=np.float32)) ** 2
