"""Looking ahead through every voice's life, to find the distinct sounds that a song needs."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sampler.bank.params import INDEX
from sampler.dsp import Floats
from sampler.dsp.jit import lean_kernel
from sampler.engine.modulation import COUNT, LIVE, Tables, evaluate
from sampler.engine.players import Player
from sampler.engine.shapes import ENV_PITCH, ENVELOPES, LFO_PITCH, LFOS, lifetime
from sampler.engine.sounds import Recipe
from sampler.engine.triggers import Voices
from sampler.engine.voice import MOST_CENTS_UP, pitch

_FINDINGS = np.dtype([("frames", "f8"), ("pace", "f8"), ("home_cents", "f8"), ("places", "i8", 4)])
_PLACES = INDEX["start"]
_MOST_CENTS = 14400.0
_PACE_STEP = 0.02


def plan_sounds(tables: Tables, players: list[Player], voices: Voices, rate: int, end: int) -> list[Recipe]:
    """The recipes, each as long as its longest note needs. Sets the voices' `sound` and `sound_cents`."""
    found = np.zeros(len(voices), _FINDINGS)
    traits = [
        (
            (p.zone["end"] - p.zone["start"]) / p.zone.sample.rate if p.source == "plain" else math.inf,
            p.timed,
            math.nan if p.tuned_by_author else p.zone.home_cents,
            p.tail_s > 0 or p.source == "stretched",
        )
        for p in players
    ]
    _survey(
        tables, voices, np.array(traits, np.float64).reshape(-1, 4), float(rate), end, np.zeros(COUNT), found
    )

    # Zones that differ only in what the voice loop does, such as velocity layers, share their sounds.
    kinds: dict[object, Player] = {}
    for p in players:
        kinds.setdefault(_kind(p), p)
    numbers = {kind: number for number, kind in enumerate(kinds)}
    kind_of = np.array([numbers[_kind(p)] for p in players], np.int64)[voices["player"]]
    stretched = np.array([p.source == "stretched" for p in players], bool)[voices["player"]]
    paced = np.array([p.source == "plain" and p.timed for p in players], bool)[voices["player"]]
    # A bend reads a sound faster or slower, so one that ends by itself is made longer or shorter to suit.
    pace = np.rint(np.log(found["pace"]) / _PACE_STEP) * paced
    length = np.ceil(found["pace"] * (np.minimum(voices["off"], end) - voices["start"]) / 32) * 32 * stretched
    columns = [
        kind_of,
        np.rint(voices["sound_cents"] * 100),
        found["home_cents"],
        pace,
        length,
        *found["places"].T,
    ]
    first, voices["sound"] = _distinct(columns)
    frames = np.zeros(len(first))
    np.maximum.at(frames, voices["sound"], found["frames"])
    sources = list(kinds.values())
    return [
        Recipe(
            sources[kind_of[v]],
            float(voices["sound_cents"][v]),
            float(found["home_cents"][v]),
            math.exp(pace[v] * _PACE_STEP),
            int(length[v] or min(needed, 2**40)),
            *found["places"][v].tolist(),
        )
        for v, needed in zip(first, frames, strict=True)
    ]


def _kind(p: Player) -> object:
    i = p.instrument
    return p.zone.sample, p.source, p.tail_s, p.zone.body_s, i.name, i.tsm, i.shift, i.drums


def _distinct(columns: list[NDArray[Any]]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The index of one row of each kind, and each row's kind."""
    order = np.lexsort(columns)
    new = np.zeros(len(order), bool)
    new[:1] = True
    for column in columns:
        new[1:] |= np.diff(column[order]) != 0
    kinds = np.empty(len(order), np.int64)
    kinds[order] = np.cumsum(new) - 1
    return order[new], kinds


@lean_kernel
def _survey(
    tables: Tables, voices: Voices, traits: Floats, rate: float, end: int, p: Floats, found: Voices
) -> None:
    for v in range(len(voices)):
        voice, finding = voices[v], found[v]
        own = traits[voice.player]
        natural_s, timed, home, ends_at_off = own[0], own[1], own[2], own[3]
        change = evaluate(tables, voice, voice.start, p, np.int64(COUNT))
        for i in range(4):
            finding.places[i] = int(p[_PLACES + i])
        unbent, first = pitch(tables.params[voice.player], voice), pitch(p, voice)
        off = (voice.off - voice.start) / rate
        life = min(lifetime(p, off, (voice.cut - voice.start) / rate), off if ends_at_off else math.inf)
        finding.home_cents = np.rint(
            min(max(unbent if math.isnan(home) else home, -_MOST_CENTS), _MOST_CENTS)
        )
        natural_s *= 2 ** (-(finding.home_cents if timed else max(first, -_MOST_CENTS)) / 1200)
        stop = min(voice.start + 1 + int(min(life, natural_s, 1e7) * rate), max(end, voice.start + 1))

        # `read` is how many frames the voice takes from a sound that has its first pitch.
        frame, cents, highest, read, sway, steady = voice.start, first, first, 0.0, 0.0, True
        while frame < stop:
            read += (min(change, stop) - frame) * 2 ** (
                min(max(cents - first, -_MOST_CENTS), _MOST_CENTS) / 1200
            )
            swing = max(voice.glide_cents, 0.0)
            for at in LFOS:
                swing += abs(p[at + LFO_PITCH])
            for at in ENVELOPES:
                swing += max(p[at + ENV_PITCH], 0.0)
            frame, highest, sway, steady = (
                change,
                max(highest, cents),
                max(sway, swing),
                steady and cents == first,
            )
            if frame < stop:
                change = evaluate(tables, voice, frame, p, np.int64(LIVE))
                cents = pitch(p, voice)
        # A voice whose pitch moves is interpolated anyway, so it can share the sound of the nearest semitone.
        base = first if steady else unbent + 100 * np.rint((first - unbent) / 100)
        base = min(max(base, highest + sway - MOST_CENTS_UP, -_MOST_CENTS), _MOST_CENTS)
        voice.sound_cents = np.rint(base * 100) / 100
        read *= 2 ** (min(max(first - base, -_MOST_CENTS), MOST_CENTS_UP) / 1200)
        finding.pace = min(max(read / (stop - voice.start), 1 / 16), 16.0)
        finding.frames = math.inf if natural_s <= life else read * 2 ** (min(sway, MOST_CENTS_UP) / 1200)
