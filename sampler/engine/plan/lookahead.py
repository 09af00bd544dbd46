"""Simulating each voice without audio, to find when it ends and what it needs from its sound."""

import math
from typing import Annotated

import numpy as np

from sampler.bank.params import LFO_COUNT, OPEN_CENTS, PARAM_INDEX, Params
from sampler.dsp import Filter, Integers
from sampler.engine.plan.regions import Region
from sampler.engine.sound.fits import FitName
from sampler.engine.sound.recording import SamplePoints
from sampler.engine.voice.envelope import advance_volume, predict_end_s, sustain_level_db
from sampler.engine.voice.filtering import is_open
from sampler.engine.voice.interpolation import MAX_BRIEF_CENTS_UP, MAX_CENTS_UP
from sampler.engine.voice.modulators import (
    RegionRow,
    Tables,
    evaluate_modulators,
    init_params,
    transposition_cents,
)
from sampler.engine.voice.records import NEVER, STATE, Records, Voice, VoiceState, record_type
from sampler.engine.voice.slur import SLUR_S
from sampler.jit import kernel

_TUNING = PARAM_INDEX["tune_cents"]
# These constants are judgements.
_MAX_CENTS = 14400.0  # the largest transposition, up or down: twelve octaves
_CURVE_SPEED = 1.02  # a performance curve raises a voice's mean speed by less than this
_BRIEF_S = 1.0  # a pitch envelope that reaches its sustain sooner than this has only a brief peak
# Transposing a sound up removes its top, which is missed when a voice then falls in pitch. A voice may lose
# this much, which leaves 15.6 kHz at a sample rate of 44.1 kHz, before its sound is made at a lower pitch.
_MAX_LOST_TREBLE_CENTS = 600.0
# A low-pass within these two limits stops ringing within the crossfade of a loop.
_MIN_FIXED_CUTOFF_CENTS, _MAX_FIXED_RESONANCE_DB = 7200.0, 20.0
# A filter envelope counts as a fixed offset within these three limits.
_AT_ONCE_S = 0.003  # on its delay and attack together
_MAX_OFFSET_CENTS = 1200  # on its depth
_DRIFT_CENTS = 25.0  # on how far it falls during the volume envelope's release


class _RegionTiming:
    """The record of what decides how long a region's voices last."""

    natural_s: float  # when its sample runs out at its recorded pitch; infinity if it never does
    time_scaled: bool  # whether TSM restores the timing of a transposed note
    reference_cents: float  # the reference transposition; NaN if each key's own transposition is that
    ends_at_off: bool  # whether a voice stops reading the body at note-off
    full_band_cents: float  # the highest transposition at which all of its sample's treble fits the output


class VoiceNeeds:
    """The record of what one voice needs from its sound."""

    end: int  # the frame of the output by which the voice has finished with the sound's body
    frames: float  # how many frames it may read; infinity if it plays the sample to its end
    playback_rate: float  # the mean speed at which it reads them
    reference_cents: float  # the transposition at which plain resampling gives the right timing
    softest: float  # the lowest dynamic that it reaches
    loudest: float  # the highest dynamic that it reaches
    points: Annotated[Integers, (int, len(SamplePoints._fields))]  # its `SamplePoints`, after modulation
    # These two describe its low-pass filter if that could be applied to the sound in advance, and are else 0.
    cutoff_cents: float
    resonance_db: float


def look_ahead(tables: Tables, regions: list[Region], voices: Records, end: int) -> Records:
    """Simulate every voice up to frame `end` without audio, and return what each needs of its sample.

    Each `VoiceNeeds` record gives such things as the voice's end frame and its range of dynamics. Also sets
    each voice's `sound_cents` and `exceeds_max_speed`.
    """
    timings = np.array(
        [_region_timing(region, tables.rate) for region in regions], record_type(_RegionTiming)
    )
    needs = np.zeros(len(voices), record_type(VoiceNeeds))
    _simulate_voices(tables, voices, timings, end, np.zeros(1, STATE), needs)
    return needs


def _region_timing(region: Region, rate: float) -> tuple[float, bool, float, bool, float]:
    """Return the fields of a region's `_RegionTiming`, for an output at the sample rate `rate`."""
    zone = region.zone
    natural_s = zone.natural_s if region.fit == FitName.DECAY else math.inf
    reference_cents = math.nan if region.timing_follows_key else zone.reference_cents
    ends_at_off = region.tail or region.fit == FitName.STRETCH
    full_band_cents = 1200 * math.log2(rate / zone.sample.rate)
    return natural_s, region.time_scaled, reference_cents, ends_at_off, full_band_cents


@kernel
def _simulate_voices(
    tables: Tables, voices: Records, timings: Records, end: int, scratch: Records, needs: Records
) -> None:
    """Simulate each voice without audio, and store in `needs` its end and how much of its sample it reads.

    `scratch` holds one `STATE` record to work in.
    """
    state: VoiceState = scratch[0]
    p, rate = state.params, tables.rate
    for v in range(len(voices)):
        voice: Voice = voices[v]
        need: VoiceNeeds = needs[v]
        timing: _RegionTiming = timings[voice.region]
        region: RegionRow = tables.regions[voice.region]
        init_params(tables, voice, state)
        for i, point in enumerate((p.start, p.end, p.loop_start, p.loop_end)):
            need.points[i] = int(point)
        unbent, start_cents = transposition_cents(region.params, voice), transposition_cents(p, voice)
        need.reference_cents = np.rint(
            _clamp_cents(unbent if math.isnan(timing.reference_cents) else timing.reference_cents)
        )
        natural_s = timing.natural_s * 2 ** (
            -(need.reference_cents if timing.time_scaled else _clamp_cents(start_cents)) / 1200
        )
        began, next_change = state.began, state.next_change
        latest = min(voice.slur + int(SLUR_S * rate), voice.off if timing.ends_at_off else NEVER)

        # `read` is how many frames the voice would read from a sound made at `start_cents`.
        frame, pitch_fixed = began, True
        cents = highest = lowest = start_cents
        read = held_peak = brief_peak = life_s = 0.0
        need.softest = need.loudest = p.dynamic + voice.dynamic
        cutoff, resonance_db = _fixed_cutoff(p), p.resonance_db
        held_fall, deepest_fall = _envelope_falls(p, state.routes)
        filter_fixed = not (state.routes or voice.glide_cents or voice.slur_cents)
        while True:
            time = (frame - began) / rate
            life_s = min(predict_end_s(voice, state, time, rate), (latest - began) / rate)
            need.end = max(min(began + 1 + int(min(life_s, natural_s, 1e7) * rate), end), frame + 1)
            next_frame = min(max(next_change, frame), need.end)
            read += (next_frame - frame) * 2 ** (_clamp_cents(cents - start_cents) / 1200)
            highest, lowest = max(highest, cents), min(lowest, cents)
            pitch_fixed = pitch_fixed and cents == start_cents
            peaks = _pitch_modulation_peaks(p, state.routes)
            held_peak, brief_peak = max(held_peak, peaks[0]), max(brief_peak, peaks[1])
            filter_fixed = filter_fixed and _fixed_cutoff(p) == cutoff and p.resonance_db == resonance_db
            need.softest = min(need.softest, p.dynamic + voice.dynamic)
            need.loudest = max(need.loudest, p.dynamic + voice.dynamic)
            if next_frame == need.end:
                break
            advance_volume(voice, state, time, (next_frame - began) / rate, rate)
            frame = next_frame
            next_change = evaluate_modulators(tables, voice, frame, p.flat, region.end_live)
            cents, state.sustain_db = transposition_cents(p, voice), sustain_level_db(p)

        # A voice whose pitch moves is interpolated anyway, so it can share the sound of the nearest semitone.
        sound_cents = start_cents if pitch_fixed else unbent + 100 * np.rint((start_cents - unbent) / 100)
        highest += max(voice.glide_cents, voice.slur_cents, 0.0)
        # The sound's pitch is lowered where the voice would otherwise lose its treble. Under TSM that pitch
        # also sets the timing, so it follows only a fall that lasts for the whole note.
        lowest = start_cents - held_fall if timing.time_scaled else lowest - deepest_fall
        lost_cents = sound_cents - max(lowest, timing.full_band_cents)
        if lost_cents > _MAX_LOST_TREBLE_CENTS:
            sound_cents -= 100 * np.rint(lost_cents / 100)
        else:
            held_fall = 0.0
        # The sound's pitch is raised where the voice would otherwise have to read it too fast.
        sound_cents = _clamp_cents(
            max(
                sound_cents,
                highest + held_peak - held_fall - MAX_CENTS_UP,
                highest + brief_peak - MAX_BRIEF_CENTS_UP,
            )
        )
        voice.sound_cents = np.rint(sound_cents * 100) / 100
        voice.exceeds_max_speed = highest + brief_peak - sound_cents > MAX_CENTS_UP + 1
        frames = need.end - began
        need.playback_rate = min(
            max(read * _cents_to_speed(start_cents - held_fall - sound_cents) / frames, 1 / 16), 16.0
        )
        glide_extra_s = min(voice.glide_s, life_s) * (_cents_to_speed(max(voice.glide_cents, 0.0)) - 1)
        slur_extra_s = SLUR_S * (_cents_to_speed(max(voice.slur_cents, 0.0)) - 1)
        read *= _cents_to_speed(start_cents + brief_peak - sound_cents) * (
            1 + (glide_extra_s + slur_extra_s) * rate / frames
        )
        read *= _CURVE_SPEED if voice.curve >= 0 else 1.0
        need.frames = math.inf if natural_s <= life_s else read
        if cutoff and filter_fixed and pitch_fixed and sound_cents == start_cents:
            need.cutoff_cents, need.resonance_db = min(cutoff, OPEN_CENTS), max(resonance_db, 0.0)


@kernel
def _fixed_cutoff(p: Params) -> float:
    """Return the cutoff in cents of a voice's filter if it can be applied to the sound in advance, or 0.

    The filter must be a low-pass that rings only briefly, and no LFO or envelope may move its cutoff or the
    pitch. A shallow filter envelope that rises at once, and barely falls while the voice lasts, counts as a
    fixed offset.
    """
    cutoff, depth = p.cutoff_cents, 0.0
    for n in range(len(p.lfo)):
        depth += abs(p.lfo[n].pitch_cents) + abs(p.lfo[n].cutoff_cents)
    for n in range(len(p.env)):
        env = p.env[n]
        flat = (
            env.delay_s + env.attack_s < _AT_ONCE_S
            and env.sustain >= 1
            and abs(env.cutoff_cents) <= _MAX_OFFSET_CENTS
        )
        is_offset = flat and abs(env.cutoff_cents) * p.amp.release_s < _DRIFT_CENTS * env.release_s
        depth += abs(env.pitch_cents) + (0.0 if is_offset else abs(env.cutoff_cents))
        cutoff += env.cutoff_cents
    rings_briefly = cutoff >= _MIN_FIXED_CUTOFF_CENTS and p.resonance_db <= _MAX_FIXED_RESONANCE_DB
    eligible = int(p.filter) == Filter.LOW_PASS and p.stages == 1 and rings_briefly and depth == 0
    return cutoff if eligible and not is_open(p.filter, cutoff, max(p.resonance_db, 0.0)) else 0.0


@kernel
def _cents_to_speed(cents: float) -> float:
    """Convert a transposition in cents to a playback rate, limited to the highest that a voice can reach."""
    return float(2 ** (min(_clamp_cents(cents), MAX_BRIEF_CENTS_UP) / 1200))


@kernel
def _clamp_cents(cents: float) -> float:
    return min(max(cents, -_MAX_CENTS), _MAX_CENTS)


@kernel
def _pitch_modulation_peaks(p: Params, routes: int) -> tuple[float, float]:
    """Return the most cents by which LFOs and envelopes can raise a voice's pitch.

    The first value applies while a note is held. The second also includes the brief peaks of envelopes.
    """
    held_peak = 0.0
    for n in range(len(p.lfo)):
        held_peak += abs(p.lfo[n].pitch_cents)
    for n in range(routes):
        held_peak += _route_pitch_range(p, n)[1]
    brief_peak = held_peak
    for n in range(len(p.env)):
        env = p.env[n]
        brief = env.attack_s + env.hold_s + env.decay_s < _BRIEF_S
        held_peak += max(env.pitch_cents, 0.0) * (min(max(env.sustain, 0.0), 1.0) if brief else 1.0)
        brief_peak += max(env.pitch_cents, 0.0)
    return held_peak, brief_peak


@kernel
def _envelope_falls(p: Params, routes: int) -> tuple[float, float]:
    """Return the cents by which envelopes and routes lower a voice's pitch.

    The first value applies from soon after note-on until note-off. The second is the most that lasts for more
    than a moment.
    """
    held = deepest = 0.0
    for n in range(len(p.env)):
        env = p.env[n]
        depth, sustain = max(-env.pitch_cents, 0.0), min(max(env.sustain, 0.0), 1.0)
        held += depth * sustain * (env.delay_s + env.attack_s < _BRIEF_S)
        deepest += depth * (sustain if env.attack_s + env.hold_s + env.decay_s < _BRIEF_S else 1.0)
    for n in range(routes):
        deepest -= _route_pitch_range(p, n)[0]
    return held, deepest


@kernel
def _route_pitch_range(p: Params, n: int) -> tuple[float, float]:
    """Return the lowest and the highest cents that a voice's route `n` can add to its pitch."""
    route = p.route[n]
    depth = route.depth * (route.target == _TUNING)
    if route.source < LFO_COUNT:
        return -abs(depth), abs(depth)
    flex, low, high = p.flex[int(route.source) - LFO_COUNT], 0.0, 0.0
    for point in range(int(flex.points)):
        cents = depth * flex.point[point].level
        low, high = min(low, cents), max(high, cents)
    return low, high
