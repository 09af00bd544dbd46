"""Looking ahead through every voice's life, to find the distinct sounds that a song needs."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from sampler.bank.params import INDEX, OPEN_CENTS, Params
from sampler.dsp import Filter, Floats, Integers
from sampler.engine.plan.regions import Region
from sampler.engine.sound.attack import budget_s
from sampler.engine.sound.maker import Recipe, kind_of_sound
from sampler.engine.sound.recordings import SamplePoints
from sampler.engine.voice.envelope import advance_volume, lifetime, sustain_level_db
from sampler.engine.voice.filtering import is_open
from sampler.engine.voice.interpolation import MAX_CENTS_UP, SOARING_CENTS_UP
from sampler.engine.voice.modulators import RegionRow, Tables, begin_params, evaluate, pitch
from sampler.engine.voice.records import NEVER, STATE, Records, State, Voice, record_type
from sampler.engine.voice.slur import SLUR_S
from sampler.jit import kernel

_MAX_CENTS = 14400.0
_PACE_STEP = 0.02
_NO_LIMIT_S = 1e9
_BRIEF_S = 1.0
_BRIEF_CUTOFF_CENTS, _BRIEF_RESONANCE_DB = 7200.0, 20.0  # such a filter forgets within a loop's seam
_AT_ONCE_S, _DRIFT_CENTS = 0.003, 25.0
_PLAYS_FOR_A_SOUND = 30  # filtering a sound this often takes as long as making it
_TUNING = INDEX["tune_cents"]


class _Timing:
    """Of a region."""

    natural_s: float  # when its sample runs out; infinity if never
    timed: bool
    reference_cents: float  # NaN if every key is at home
    ends_at_off: bool


class _Need:
    """What a voice asks of its sound."""

    end: int  # the frame of the output by which it is over
    frames: float
    pace: float
    reference_cents: float
    softest: float
    loudest: float
    places: Annotated[Integers, (int, len(SamplePoints._fields))]
    cutoff_cents: float  # these two are 0 unless its filter could be part of its sound
    resonance_db: float


def look_ahead(tables: Tables, regions: list[Region], voices: Records, end: int) -> Records:
    """Each voice's needs, among them its `end`. Sets the voices' `sound_cents`."""
    timings = np.array([_timing(region) for region in regions], record_type(_Timing))
    needs = np.zeros(len(voices), record_type(_Need))
    _look_ahead(tables, voices, timings, end, np.zeros(1, STATE), needs)
    return needs


def plan_sounds(regions: list[Region], voices: Records, needs: Records, rate: int, end: int) -> list[Recipe]:
    """The recipes, each as long as its longest note needs. Sets the voices' `sound` and `filtered`."""
    firsts: dict[object, int] = {}
    kinds = [
        firsts.setdefault(kind_of_sound(r.instrument, r.zone, r.fit, r.tail), n)
        for n, r in enumerate(regions)
    ]
    kind_of = np.array(kinds, np.int64)[voices["region"]]
    stretched = np.array([r.fit == "stretch" for r in regions], bool)[voices["region"]]
    paced = np.array([r.fit == "decay" and r.time_scaled for r in regions], bool)[voices["region"]]
    # A bend reads a sound faster or slower, so one that ends by itself is made longer or shorter to suit.
    pace = np.rint(np.log(needs["pace"]) / _PACE_STEP) * paced
    length = np.ceil(needs["pace"] * (np.minimum(voices["off"], end) - voices["start"]) / 32) * 32 * stretched
    cents = np.rint(voices["sound_cents"] * 100)
    slurred = voices["previous"] >= 0
    spare_s = budget_s((np.minimum(voices["off"], voices["slur"]) - voices["start"]) / rate)
    attack_s = np.take([region.attack_s for region in regions], voices["region"])
    spare_s[(spare_s >= attack_s) | slurred] = _NO_LIMIT_S
    _, sounds = _distinct(
        [kind_of, cents, needs["reference_cents"], pace, length, spare_s, *needs["places"].T]
    )
    voices["filtered"] = _worth_filtering(sounds, needs)
    filters = [needs[name] * voices["filtered"] for name in ("cutoff_cents", "resonance_db")]
    first, voices["sound"] = _distinct([*filters, sounds])

    def most(values: Floats) -> Floats:
        result = np.full(len(first), -np.inf)
        np.maximum.at(result, voices["sound"], values)
        return result

    frames, entered = _rounded_up(most(needs["frames"]), rate), most(slurred.astype(np.float64))
    softest, loudest = -most(-needs["softest"]), most(needs["loudest"])
    recipes = []
    for sound, v in enumerate(first):
        region = regions[kind_of[v]]
        recipes.append(
            Recipe(
                region.instrument,
                region.zone,
                region.fit,
                region.tail,
                SamplePoints(*needs["places"][v].tolist()),
                cents=float(voices["sound_cents"][v]),
                reference_cents=float(needs["reference_cents"][v]),
                pace=math.exp(pace[v] * _PACE_STEP),
                frames=int(length[v] or min(frames[sound], 2**40)),
                attack_s=float(spare_s[v]),
                slurred=bool(entered[sound]),
                dynamics=(float(softest[sound]), float(loudest[sound])),
                low_pass=tuple(float(column[v]) for column in filters if voices["filtered"][v]),
            )
        )
    return recipes


def _worth_filtering(sounds: Integers, needs: Records) -> NDArray[np.bool_]:
    """A filter that never moves is run once, on the sound, if that takes no further sound or pays for it."""
    _, groups = _distinct([needs["cutoff_cents"], needs["resonance_db"], sounds])
    plays = np.bincount(groups)[groups]
    worth: NDArray[np.bool_] = plays >= np.minimum(np.bincount(sounds)[sounds], _PLAYS_FOR_A_SOUND)
    return worth & (needs["cutoff_cents"] > 0)


def _rounded_up(frames: Floats, rate: int) -> Floats:
    """To steps of a third of an octave from a quarter of a second, so that songs can share sounds."""
    steps = np.ceil(3 * np.log2(np.maximum(4 * frames / rate, 1)))
    result: Floats = np.ceil(rate / 4 * 2 ** (steps / 3))
    return result


def _timing(region: Region) -> tuple[float, bool, float, bool]:
    zone = region.zone
    natural_s = (zone["end"] - zone["start"]) / zone.sample.rate if region.fit == "decay" else math.inf
    reference_cents = math.nan if region.tuned_by_author else zone.reference_cents
    return natural_s, region.time_scaled, reference_cents, region.tail or region.fit == "stretch"


def _distinct(columns: list[Floats | Integers]) -> tuple[Integers, Integers]:
    """The index of one row of each kind, and each row's kind."""
    order = np.lexsort(columns)
    new = np.zeros(len(order), bool)
    new[:1] = True
    for column in columns:
        new[1:] |= np.diff(column[order]) != 0
    kinds = np.empty(len(order), np.int64)
    kinds[order] = np.cumsum(new) - 1
    return order[new], kinds


@kernel
def _look_ahead(
    tables: Tables, voices: Records, timings: Records, end: int, scratch: Records, needs: Records
) -> None:
    state: State = scratch[0]
    p, rate = state.params, tables.rate
    for v in range(len(voices)):
        voice: Voice = voices[v]
        need: _Need = needs[v]
        timing: _Timing = timings[voice.region]
        region: RegionRow = tables.regions[voice.region]
        begin_params(tables, voice, state)
        for i, place in enumerate((p.start, p.end, p.loop_start, p.loop_end)):
            need.places[i] = int(place)
        unbent, first = pitch(region.params, voice), pitch(p, voice)
        need.reference_cents = np.rint(
            _bounded(unbent if math.isnan(timing.reference_cents) else timing.reference_cents)
        )
        natural_s = timing.natural_s * 2 ** (
            -(need.reference_cents if timing.timed else _bounded(first)) / 1200
        )
        began, change = state.began, state.change
        latest = min(voice.slur + int(SLUR_S * rate), voice.off if timing.ends_at_off else NEVER)

        # `read` is how many frames the voice takes from a sound that has its first pitch.
        frame, steady = began, True
        cents = highest = first
        read = lasting = passing = life = 0.0
        need.softest = need.loudest = p.dynamic + voice.dynamic
        cutoff, resonance_db = _fixed_cutoff(p), p.resonance_db
        fixed = not (state.routes or voice.glide_cents or voice.slur_cents)
        while True:
            time = (frame - began) / rate
            life = min(lifetime(voice, state, time, rate), (latest - began) / rate)
            need.end = max(min(began + 1 + int(min(life, natural_s, 1e7) * rate), end), frame + 1)
            following = min(max(change, frame), need.end)
            read += (following - frame) * 2 ** (_bounded(cents - first) / 1200)
            highest, steady = max(highest, cents), steady and cents == first
            swings = _upward_swings(p, state.routes)
            lasting, passing = max(lasting, swings[0]), max(passing, swings[1])
            fixed = fixed and _fixed_cutoff(p) == cutoff and p.resonance_db == resonance_db
            need.softest = min(need.softest, p.dynamic + voice.dynamic)
            need.loudest = max(need.loudest, p.dynamic + voice.dynamic)
            if following == need.end:
                break
            advance_volume(voice, state, time, (following - began) / rate, rate)
            frame = following
            change = evaluate(tables, voice, frame, p.flat, region.end_live)
            cents, state.sustain_db = pitch(p, voice), sustain_level_db(p)

        # A voice whose pitch moves is interpolated anyway, so it can share the sound of the nearest semitone.
        base = first if steady else unbent + 100 * np.rint((first - unbent) / 100)
        highest += max(voice.glide_cents, voice.slur_cents, 0.0)
        base = _bounded(max(base, highest + lasting - MAX_CENTS_UP, highest + passing - SOARING_CENTS_UP))
        voice.sound_cents = np.rint(base * 100) / 100
        voice.soars = highest + passing - base > MAX_CENTS_UP + 1
        frames = need.end - began
        need.pace = min(max(read * _speed(first - base) / frames, 1 / 16), 16.0)
        gliding = min(voice.glide_s, life) * (_speed(max(voice.glide_cents, 0.0)) - 1)
        leaving = SLUR_S * (_speed(max(voice.slur_cents, 0.0)) - 1)
        read *= _speed(first + passing - base) * (1 + (gliding + leaving) * rate / frames)
        need.frames = math.inf if natural_s <= life else read
        if cutoff and fixed and steady and base == first:
            need.cutoff_cents, need.resonance_db = min(cutoff, OPEN_CENTS), max(resonance_db, 0.0)


@kernel
def _fixed_cutoff(p: Params) -> float:
    """That of a low-pass that rings only briefly, with nothing to move it or the pitch; otherwise 0.

    A shallow envelope that is up at once and barely falls while the voice lasts is only an offset.
    """
    cutoff, depth = p.cutoff_cents, 0.0
    for n in range(len(p.lfo)):
        depth += abs(p.lfo[n].pitch_cents) + abs(p.lfo[n].cutoff_cents)
    for n in range(len(p.env)):
        env = p.env[n]
        level = env.delay_s + env.attack_s < _AT_ONCE_S and env.sustain >= 1 and abs(env.cutoff_cents) <= 1200
        still = level and abs(env.cutoff_cents) * p.amp.release_s < _DRIFT_CENTS * env.release_s
        depth += abs(env.pitch_cents) + (0.0 if still else abs(env.cutoff_cents))
        cutoff += env.cutoff_cents
    brief = cutoff >= _BRIEF_CUTOFF_CENTS and p.resonance_db <= _BRIEF_RESONANCE_DB
    plain = int(p.filter) == Filter.LOW_PASS and p.stages == 1 and brief and depth == 0
    return cutoff if plain and not is_open(p.filter, cutoff, max(p.resonance_db, 0.0)) else 0.0


@kernel
def _speed(cents: float) -> float:
    return float(2 ** (min(_bounded(cents), SOARING_CENTS_UP) / 1200))


@kernel
def _bounded(cents: float) -> float:
    return min(max(cents, -_MAX_CENTS), _MAX_CENTS)


@kernel
def _upward_swings(p: Params, routes: int) -> tuple[float, float]:
    """How far LFOs and envelopes may raise the pitch, in cents: while a note is held, and at any moment."""
    lasting = 0.0
    for n in range(len(p.lfo)):
        lasting += abs(p.lfo[n].pitch_cents)
    for n in range(routes):
        lasting += abs(p.route[n].depth) * (p.route[n].target == _TUNING)
    passing = lasting
    for n in range(len(p.env)):
        env = p.env[n]
        brief = env.attack_s + env.hold_s + env.decay_s < _BRIEF_S
        lasting += max(env.pitch_cents, 0.0) * (min(max(env.sustain, 0.0), 1.0) if brief else 1.0)
        passing += max(env.pitch_cents, 0.0)
    return lasting, passing
