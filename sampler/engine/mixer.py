"""Mixing a plan's voices, block by block, on a pool of threads.

A block's voices are dealt into lanes by their number alone, and the lanes are summed in order.
So the result does not depend on how many threads there are.
"""

from collections.abc import Iterator
from concurrent.futures import Future

import numpy as np

from sampler.dsp import Audio
from sampler.engine.cache import SoundCache
from sampler.engine.effects import Effects
from sampler.engine.interpolation import filters
from sampler.engine.plan import Plan
from sampler.engine.sounds import Sound
from sampler.engine.threads import thread_pool
from sampler.engine.triggers import Voices
from sampler.engine.voice import BUSES, DONE, LONG_TICK, STATE, play

BLOCK = 2**17
_VOICES_A_LANE, _MOST_LANES = 96, 16


def mix(plan: Plan, voices: Voices, *, dry: bool, jobs: int) -> Iterator[Audio]:
    """Stereo blocks, (2, frames), until the song and its last sound are over."""
    effects = Effects(plan.rate, BLOCK)
    starts, states = np.ascontiguousarray(voices["start"]), np.zeros(0, STATE)
    active, started, finished, overhang = voices[:0], 0, None, np.zeros((BUSES, LONG_TICK), np.float32)
    pool = thread_pool(jobs)
    try:
        cache = SoundCache(plan.make, voices["sound"], pool)
        for origin in range(0, plan.limit, BLOCK):
            new = voices[started : np.searchsorted(starts, origin + BLOCK)]
            started, alive = started + len(new), states["stage"] != DONE
            active, states = _grown(active[alive], new), _grown(states[alive], np.zeros(len(new), STATE))
            order = np.argsort(active["sound"], kind="stable")
            active, states = active[order], states[order]
            sounds, firsts = np.unique(active["sound"], return_index=True)
            made = cache.fetch(sounds.tolist(), started)
            runs = list(zip(made, firsts.tolist(), [*firsts[1:].tolist(), len(active)], strict=False))
            count = min(1 + round(len(active) / _VOICES_A_LANE + 0.2), _MOST_LANES, len(runs))
            lanes = [pool.submit(_lane, plan, runs[n::count], active, states, origin) for n in range(count)]

            if finished is not None:  # the last block gets its effects while this one's voices are played
                yield _with_effects(finished, effects, dry)
            finished = lanes[0].result() if lanes else np.zeros((BUSES, BLOCK + LONG_TICK), np.float32)
            for lane in lanes[1:]:
                finished += lane.result()
            finished[:, :LONG_TICK] += overhang
            overhang = finished[:, BLOCK:].copy()
            silent = started == len(voices) and not lanes and not effects.ringing
            if origin + BLOCK >= plan.frames and silent:
                break
        if finished is not None:
            yield _with_effects(finished, effects, dry)
    finally:
        pool.shutdown(cancel_futures=True)


def _grown(records: Voices, more: Voices) -> Voices:
    """np.concatenate is slow with records, since it compares their types field by field."""
    return np.concatenate([records.view(np.uint8), more.view(np.uint8)]).view(records.dtype)


def _lane(
    plan: Plan, runs: list[tuple[Future[Sound], int, int]], voices: Voices, states: Voices, origin: int
) -> Audio:
    buses, scratch = np.zeros((BUSES, BLOCK + LONG_TICK), np.float32), np.zeros((3, LONG_TICK), np.float32)
    for made, first, end in runs:
        audio, marks, _ = made.result()
        play(
            audio,
            marks,
            voices[first:end],
            states[first:end],
            plan.tables,
            filters(),
            float(plan.rate),
            origin,
            buses,
            scratch,
        )
    return buses


def _with_effects(buses: Audio, effects: Effects, dry: bool) -> Audio:
    if not dry:
        effects.add_to(buses[:, :BLOCK])
    return buses[:2, :BLOCK]
