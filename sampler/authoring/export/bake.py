"""Baking: each note of a keymap is rendered as a song would play it, then looped or trimmed.

So TSM, timbre, filters, envelopes and chorus end up in the samples. Only the level, the pan and the release
are left for the sampler that plays them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import mido
import numpy as np

from sampler.authoring.export.keymap import RATE, Keymap, Note, Shape
from sampler.bank import Bank, Instrument, Layer, default_layer
from sampler.bank.model import Contents
from sampler.bank.params import SILENT_DB
from sampler.dsp import Audio
from sampler.dsp.arrays import excerpt
from sampler.dsp.splice import REACH_S, join
from sampler.engine.render import render
from sampler.engine.sound.sustain import similar_places
from sampler.errors import Warn, log
from sampler.midi import CONTROL_DEFAULTS, Control, Patch

HANDOVER_S = 0.3
"""The release time of a note whose recorded release takes over."""

_GAIN_DB = -40.0  # keeps the limiter out
_BATCH_S = 120.0  # of notes in one render
_TAIL_S, _GAP_S, _STROKE_S = 3.0, 0.5, 0.01
_SEAM_S, _FADE_S = 0.06, 0.05
_GUARD_FRAMES = 64  # of its start follow a loop's end, for the players' interpolation
_GONE_DB = -72.0
_ALL_SOUND_OFF = 120
_NEPERS = SILENT_DB / 20 * math.log(10)


class Clip(NamedTuple):
    audio: Audio  # (channels, frames), with its peak just under full scale
    gain_db: float  # at full velocity and volume; each channel of a stereo clip goes whole to its side
    pan: float  # of a mono one
    loop: range | None = None


class Baked(NamedTuple):
    instrument: Instrument
    note: Note
    body: Clip
    tail: Clip | None  # the recorded release, which fades in over `HANDOVER_S`
    release_s: float | None  # by `SILENT_DB`, where there is no tail to play; None if it ignores note-off


def bake(keymaps: Sequence[Keymap], progress: Callable[[float], None]) -> Iterator[Baked]:
    """In the keymaps' order. A note that makes no sound is left out."""
    said: set[str] = set()

    def warn(message: str) -> None:
        if message not in said:
            said.add(message)
            log.warning(message)

    done, total = 0, sum(len(keymap.notes) for keymap in keymaps)
    for keymap in keymaps:
        # The other zones are there for `formants` and `dynamics` to learn from, but never sound.
        others = tuple(replace(zone, chance=(0, 0)) for zone in keymap.instrument.zones)
        for zone, group in groupby(keymap.notes, lambda note: note.zone):
            shape, notes = keymap.shapes[zone], sorted(group, key=lambda note: note.key)
            alone = replace(zone, turn=(0, 1), chance=(0, 1), params={**zone.params, "choke_s": _STROKE_S})
            soloist = replace(
                shape.region.instrument,
                load=partial(Contents, (alone, *others)),
                legato=False,
                vary=0.0,
                switches=frozenset(),
                first_switch=min(zone.switch or [-1]),
            )
            size = max(int(_BATCH_S / shape.length_s), 1)
            for batch in (notes[at : at + size] for at in range(0, len(notes), size)):
                for note, held, after in _played(soloist, shape, batch, warn):
                    if held.any():
                        yield _finished(keymap.instrument, note, shape, held, after)
                progress((done := done + len(batch)) / total)


def _played(
    soloist: Instrument, shape: Shape, notes: list[Note], warn: Warn
) -> Iterator[tuple[Note, Audio, Audio]]:
    """Each note's sound, and what follows its note-off, as loud as full velocity and volume would make them."""
    held_s = round(shape.length_s, 2)
    tail_s = _TAIL_S * (shape.region.tail and shape.settled_s is not None)
    lead_s = _STROKE_S * notes[0].zone.trigger.startswith("release")
    slot_s = lead_s + held_s + tail_s + _GAP_S
    track, key_up_s = mido.MidiTrack(), lead_s or held_s
    for note in notes:  # a tick is a millisecond
        track += [
            mido.Message("note_on", note=note.key, velocity=note.velocity, time=round(1000 * _GAP_S)),
            mido.Message("note_off", note=note.key, time=round(1000 * key_up_s)),
            mido.Message(
                "control_change", control=_ALL_SOUND_OFF, time=round(1000 * (slot_s - _GAP_S - key_up_s))
            ),
        ]
    bank = Bank((default_layer(), Layer(None, (), {Patch(): soloist})))
    song = mido.MidiFile(ticks_per_beat=500, tracks=[track])
    audio = render(song, bank, RATE, dry=True, gain_db=_GAIN_DB, warn=warn).T
    for index, note in enumerate(notes):
        start_s = index * slot_s + _GAP_S + lead_s
        start, off, end = (round((start_s + s) * RATE) for s in (0, held_s, held_s + tail_s))
        share = note.velocity / 127 * CONTROL_DEFAULTS[Control.VOLUME] / 127
        gain = np.float32(10 ** (-_GAIN_DB / 20) / share**2)
        yield note, gain * excerpt(audio, start, off), gain * excerpt(audio, off, end)


def _finished(instrument: Instrument, note: Note, shape: Shape, held: Audio, after: Audio) -> Baked:
    region, floor = shape.region, float(np.abs(held).max()) * 10 ** (_GONE_DB / 20)
    release_s = None if region.oneshot and shape.settled_s is None else region.params["amp_release_s"]
    last = held[:, -round(_SEAM_S * RATE) :]
    if shape.settled_s is None or np.abs(last).max() < floor:
        return Baked(instrument, note, _clip(_trimmed(held, floor)), None, release_s)
    body = _clip(*_looped(held, round(shape.settled_s * RATE)))
    if np.abs(after).max(initial=0) < floor:
        return Baked(instrument, note, body, None, release_s)
    # An exponential release that holds as much energy as the recorded one.
    release_s = 2 * _NEPERS * float(np.square(after).sum() / np.square(last).sum()) * _SEAM_S
    falling = np.exp(-2 * _NEPERS * np.arange(after.shape[1]) / (HANDOVER_S * RATE))
    tail = _trimmed(after, floor)
    tail *= np.sqrt(1 - falling[: tail.shape[1]]).astype(np.float32)
    return Baked(instrument, note, body, _clip(tail), release_s)


def _trimmed(audio: Audio, floor: float) -> Audio:
    heard = int(np.flatnonzero(np.abs(audio).max(axis=0) >= floor)[-1]) + 1
    # One that is cut off while it still sounds needs a longer fade.
    fade = heard // 4 if heard > audio.shape[1] - _GUARD_FRAMES else min(round(_FADE_S * RATE), heard // 64)
    trimmed = excerpt(audio, 0, heard + _GUARD_FRAMES)
    trimmed[:, heard - fade : heard] *= np.cos(np.linspace(0, np.pi / 2, fade, dtype=np.float32)) ** 2
    trimmed[:, heard:] = 0
    return trimmed


def _looped(audio: Audio, settled: int) -> tuple[Audio, range]:
    """Joined, in phase, between two moments that sound alike and move alike: so whole vibrato cycles repeat."""
    size, reach = round(_SEAM_S * RATE), round(REACH_S * RATE)
    leave, enter = similar_places(audio, RATE, settled, audio.shape[1] - size - 1)[0]
    seam, resume = join(audio, leave, enter, size, reach)
    parts = [audio[:, :leave], seam, audio[:, resume : resume + _GUARD_FRAMES]]
    return np.concatenate(parts, axis=1), range(resume, leave + size)


def _clip(audio: Audio, loop: range | None = None) -> Clip:
    """In mono, if its channels differ only in level."""
    left, right = np.sqrt(np.square(audio, dtype=np.float64).sum(axis=1))
    angle, pan = math.atan2(right, left), 0.0
    if np.abs(audio[0] * math.sin(angle) - audio[1] * math.cos(angle)).max() < 1e-4 * np.abs(audio).max():
        audio, pan = audio[:1] * math.cos(angle) + audio[1:] * math.sin(angle), 4 * angle / math.pi - 1
    peak = float(np.abs(audio).max()) / 0.98
    return Clip(audio / peak, 20 * math.log10(peak), pan, loop)
