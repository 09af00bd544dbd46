"""Bake instruments: render their notes on every core, then loop or trim the audio into samples for export."""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import TypeVar

import numpy as np

from sampler.authoring.export.bands import power_spectrum
from sampler.authoring.export.choice import choose_keys, choose_layers, divide_keys
from sampler.authoring.export.clips import (
    RELEASE_NEPERS,
    BakedClip,
    BakedNote,
    Fade,
    audible_frames,
    make_clip,
    make_tail,
    silence_floor,
    trim,
)
from sampler.authoring.export.keymap import RATE, Keymap, KeymapNote
from sampler.authoring.export.loop import apply_loop, find_loop, make_short_loop
from sampler.authoring.export.player import RenderedNote, ZonePlayer
from sampler.dsp import Planar
from sampler.engine.sound.fits import FitName
from sampler.errors import Warn, WarnOnce, log
from sampler.threads import cores, thread_pool

Result = TypeVar("Result")
_Ending = tuple[BakedClip | None, float | None]  # a note's `tail` and `release_s`

# These values are judgements.
_TAIL_REACH_KEYS = 2  # a measured export shares a release sample among the keys this near to it
_BEFORE_TAIL_S = 0.5  # and holds the note for this long after it has become steady
_SLOWEST_DECAY_S = 96.0  # a fade is no slower than 1 dB a second, the slowest that a SoundFont holds
_RECORDED_DECAY_S = 32.0  # a recording without a loop must fall by 3 dB a second to be continued by one


def bake(keymaps: Sequence[Keymap], progress: Callable[[float], None]) -> Generator[BakedNote, None, None]:
    """Render the notes of `keymaps` into samples for export, and yield them zone by zone.

    A note that makes no sound is left out. `progress` receives the fraction done, from 0 to 1. Close the
    generator to stop its threads.
    """
    warn, stop = WarnOnce(log.warning), threading.Event()
    tasks = [task for keymap in keymaps for task in _tasks(keymap, warn, stop)]
    with closing(run_in_order(tasks)) as results:
        try:
            for done, notes in enumerate(results, 1):
                progress(done / len(tasks))
                yield from notes
        finally:
            stop.set()


def run_in_order(tasks: Iterable[Callable[[], Result]]) -> Generator[Result, None, None]:
    """Run tasks on every core, and yield their results in order. Only a few results wait in memory."""
    pool, waiting = thread_pool(cores()), deque[Future[Result]]()
    try:
        for task in tasks:
            waiting.append(pool.submit(task))
            if len(waiting) > 2 * cores():
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _tasks(keymap: Keymap, warn: Warn, stop: threading.Event) -> Iterator[Callable[[], list[BakedNote]]]:
    """Yield the tasks that bake an instrument: one for several keys if it is measured, or else for each."""
    # `formants` and `dynamics` need the other zones' recordings, so those zones stay but can never sound.
    muted_zones = tuple(replace(zone, random_range=(0, 0)) for zone in keymap.instrument.zones)
    for zone, of_zone in groupby(keymap.notes, lambda note: note.zone):
        notes = sorted(of_zone, key=lambda note: (note.key, -note.velocity))
        player = ZonePlayer(keymap.plans[zone], notes[len(notes) // 2], muted_zones, warn, stop)
        if keymap.measured:
            for part in divide_keys(player, notes):
                yield partial(_bake_measured, keymap, player, notes, part)
        else:
            for _, of_key in groupby(notes, lambda note: note.key):
                yield partial(_bake_key, keymap, player, list(of_key))


def _bake_key(keymap: Keymap, player: ZonePlayer, notes: list[KeymapNote]) -> list[BakedNote]:
    """Bake all of `notes`, which share a key. A note that sustains gets a long loop and its own release."""
    plan, key, baked, loop = player.plan, notes[0].key, [], None
    rendered = player.play_whole(key, [note.velocity for note in notes], plan.tail)
    for note, audio in zip(notes, rendered, strict=True):
        if plan.steady_from_s and audio.lasts:
            # A key's velocities are one recording under different filters, so they share a loop.
            loop = loop or find_loop(audio.held, round(plan.steady_from_s * RATE))
            body = make_clip(key, *apply_loop(audio.held, *loop))
            baked.append(BakedNote(keymap.instrument, note, body, *_ending(player, key, audio)))
        elif floor := silence_floor(audio.held):
            body = make_clip(key, trim(audio.held, floor))
            baked.append(BakedNote(keymap.instrument, note, body, None, player.release_s))
    return baked


def _bake_measured(
    keymap: Keymap, player: ZonePlayer, notes: list[KeymapNote], part: range
) -> list[BakedNote]:
    """Bake the keys `part` of a zone in as few layers, keys and seconds as sound the same.

    `notes` are all the zone's notes in the keymap. They set the most samples that may be made.
    """
    plan, zone, baked = player.plan, player.zone, []
    layers = choose_layers(player, notes)
    most = math.ceil(sum(note.key in part for note in notes) / len(layers))
    velocities, tail_key, endings = [layer.velocity for layer in layers], -128, list[_Ending]()
    chosen, thinned = choose_keys(player, velocities, part, keymap.recorded_keys, most)
    for key, keys, rendered in chosen:
        bodies = _measured_bodies(player, key, rendered)
        if not (plan.tail and any(body.loop for body in bodies.values())):
            tail_key, endings = -128, [(None, player.release_s)] * len(layers)
        elif abs(key - tail_key) > _TAIL_REACH_KEYS:
            tail_key = min(key + _TAIL_REACH_KEYS * (len(keys) <= _TAIL_REACH_KEYS), zone.keys[-1])
            released = player.play(tail_key, velocities, (plan.steady_from_s or 0) + _BEFORE_TAIL_S, True)
            endings = [_ending(player, tail_key, audio) for audio in released]
        for n, body in bodies.items():
            note = KeymapNote(zone, key, velocities[n], keys, layers[n].velocities)
            baked.append(BakedNote(keymap.instrument, note, body, *endings[n], layers[n].weights, thinned))
    return baked


def _measured_bodies(player: ZonePlayer, key: int, rendered: list[RenderedNote]) -> dict[int, BakedClip]:
    """Return the clip of each layer of one key, by the layer's index. A silent layer is left out."""
    stop, first = round(player.plan.longest_s * RATE), rendered[0]
    layers = [replace(note, held=note.held[:, :stop]) for note in rendered]
    if all(note.lasts for note in layers):
        frames = min(note.held.shape[1] for note in layers)
        audios = [note.held[:, :frames] for note in layers]
        if first.steady_from:
            audios, loop = make_short_loop(audios, first.steady_from, first.spectrum)
            return {n: make_clip(key, audio, loop) for n, audio in enumerate(audios)}
        if fade := _measure_fade(player, first.held, frames // 2):
            # The decay is taken out of the loop, and the envelope puts it back.
            times_s = np.maximum(np.arange(frames, dtype=np.float32) / RATE - fade.hold_s, 0)
            audios = [audio * np.exp(RELEASE_NEPERS / fade.decay_s * times_s) for audio in audios]
            spectrum = power_spectrum(audios[0][:, frames // 2 :], steady=True)
            audios, loop = make_short_loop(audios, frames // 2, spectrum)
            return {n: make_clip(key, audio, loop, fade) for n, audio in enumerate(audios)}
    floors = {n: silence_floor(note.held) for n, note in enumerate(layers)}
    return {n: make_clip(key, trim(layers[n].held, floor)) for n, floor in floors.items() if floor}


def _measure_fade(player: ZonePlayer, audio: Planar, start: int) -> Fade | None:
    """Return the envelope that follows a note's decay from frame `start`, or None if no loop should."""
    region, end = player.plan.region, audible_frames(audio, silence_floor(audio))
    early, late = np.array_split(np.square(audio[:, start:end], dtype=float).sum(axis=0), 2)
    if region.oneshot or region.zone.is_release or len(late) < RATE // 10:
        return None
    nepers_per_s = math.log((early.sum() + 1e-30) / (late.sum() + 1e-30)) / 2 * RATE / len(early)
    decay_s = RELEASE_NEPERS / max(nepers_per_s, RELEASE_NEPERS / _SLOWEST_DECAY_S)
    return Fade(start / RATE, decay_s) if region.fit == FitName.LOOP or decay_s < _RECORDED_DECAY_S else None


def _ending(player: ZonePlayer, key: int, note: RenderedNote) -> _Ending:
    """Return a held note's release sample, if it sounds after note-off, and its release time."""
    floor = silence_floor(note.held)
    if note.lasts and np.abs(note.after).max(initial=0) >= floor:
        return make_tail(key, note.before_off, note.after, floor)
    return None, player.release_s
