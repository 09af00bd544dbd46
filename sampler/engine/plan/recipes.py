"""Grouping the voices of a song by the distinct sounds that they need, with a recipe for each sound."""

import math

import numpy as np

from sampler.dsp import Floats, Integers, Mask
from sampler.engine.plan.regions import Region, per_voice
from sampler.engine.plan.styles import style_of
from sampler.engine.sound.attack import attack_budget_s
from sampler.engine.sound.fits import FitName
from sampler.engine.sound.maker import Recipe, sound_family
from sampler.engine.sound.recording import SamplePoints
from sampler.engine.voice.records import Records

# Voices share a sound if they round to the same values. The steps are judgements.
_RATE_STEP = 0.02  # of the natural logarithm of the mean playback rate, so about 2%
_LENGTH_STEP = 32  # frames, for the length of a stretched note
_NO_LIMIT_S = 1e9  # the attack budget of a note whose attack need not be shortened
_FILTERINGS_PER_SOUND = 30  # filtering a sound this many times takes about as long as making it; a judgement


def make_recipes(regions: list[Region], voices: Records, needs: Records, rate: int, end: int) -> list[Recipe]:
    """Group the voices by the sound that they can share, and return one recipe for each group.

    Each sound is as long as its longest note needs. `needs` comes from `look_ahead`, and `end` is the last
    frame of the render. Also sets each voice's `sound` and `prefiltered`.
    """
    firsts: dict[object, int] = {}
    families = [
        firsts.setdefault(sound_family(r.instrument, r.zone, r.fit, r.tail), n) for n, r in enumerate(regions)
    ]
    family_of = np.array(families, np.int64)[voices["region"]]
    stretched = np.array([r.fit == FitName.STRETCH for r in regions], bool)[voices["region"]]
    decaying = np.array([r.fit == FitName.DECAY and r.time_scaled for r in regions], bool)[voices["region"]]
    # A bend reads a sound faster or slower, so one that ends by itself is made longer or shorter to suit.
    rate_steps = np.rint(np.log(needs["playback_rate"]) / _RATE_STEP) * decaying
    note_frames = np.minimum(voices["off"], end) - voices["start"]
    length = np.ceil(needs["playback_rate"] * note_frames / _LENGTH_STEP) * _LENGTH_STEP * stretched
    cents = np.rint(voices["sound_cents"] * 100)
    slurred = voices["previous"] >= 0
    budget_s = attack_budget_s((np.minimum(voices["off"], voices["slur"]) - voices["start"]) / rate)
    budget_s *= per_voice(regions, voices["region"], lambda r: style_of(r.instrument).attack_share)
    attack_s = np.take([region.attack_s for region in regions], voices["region"])
    budget_s[(budget_s >= attack_s) | slurred] = _NO_LIMIT_S
    _, sounds = _group_rows(
        [family_of, cents, needs["reference_cents"], rate_steps, length, budget_s, *needs["points"].T]
    )
    voices["prefiltered"] = _worth_prefiltering(sounds, needs)
    filters = [needs[name] * voices["prefiltered"] for name in ("cutoff_cents", "resonance_db")]
    first, voices["sound"] = _group_rows([*filters, sounds])

    def max_by_sound(values: Floats) -> Floats:
        result = np.full(len(first), -np.inf)
        np.maximum.at(result, voices["sound"], values)
        return result

    frames = _round_up_length(max_by_sound(needs["frames"]), rate)
    any_slurred = max_by_sound(slurred.astype(np.float64))
    softest, loudest = -max_by_sound(-needs["softest"]), max_by_sound(needs["loudest"])
    recipes = []
    for sound, v in enumerate(first):
        region = regions[family_of[v]]
        recipes.append(
            Recipe(
                region.instrument,
                region.zone,
                region.fit,
                region.tail,
                SamplePoints(*needs["points"][v].tolist()),
                cents=float(voices["sound_cents"][v]),
                reference_cents=float(needs["reference_cents"][v]),
                playback_rate=math.exp(rate_steps[v] * _RATE_STEP),
                frames=int(length[v] or min(frames[sound], 2**40)),
                attack_s=float(budget_s[v]),
                slurred=bool(any_slurred[sound]),
                dynamics=(float(softest[sound]), float(loudest[sound])),
                low_pass=tuple(float(column[v]) for column in filters if voices["prefiltered"][v]),
            )
        )
    return recipes


def _worth_prefiltering(sounds: Integers, needs: Records) -> Mask:
    """Return a mask of the voices whose fixed low-pass filter should be applied once, to their sound.

    That is so if all the sound's voices have the same filter, so that no extra sound is needed, or if enough
    of them do to pay for an extra sound.
    """
    _, groups = _group_rows([needs["cutoff_cents"], needs["resonance_db"], sounds])
    plays = np.bincount(groups)[groups]
    worth: Mask = plays >= np.minimum(np.bincount(sounds)[sounds], _FILTERINGS_PER_SOUND)
    return worth & (needs["cutoff_cents"] > 0)


def _round_up_length(frames: Floats, rate: int) -> Floats:
    """Round lengths in frames up to steps of a third of an octave, starting at a quarter of a second.

    This lets different songs share their sounds.
    """
    steps = np.ceil(3 * np.log2(np.maximum(4 * frames / rate, 1)))
    result: Floats = np.ceil(rate / 4 * 2 ** (steps / 3))
    return result


def _group_rows(columns: list[Floats | Integers]) -> tuple[Integers, Integers]:
    """Group the equal rows of a table that is given as columns.

    Returns the index of one row from each group, and the group of each row.
    """
    order = np.lexsort(columns)
    new = np.zeros(len(order), bool)
    new[:1] = True
    for column in columns:
        new[1:] |= np.diff(column[order]) != 0
    groups = np.empty(len(order), np.int64)
    groups[order] = np.cumsum(new) - 1
    return order[new], groups
