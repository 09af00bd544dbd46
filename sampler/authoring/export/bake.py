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

import numpy as np

from sampler.authoring.export.keymap import RATE, Keymap, Note, Shape
from sampler.authoring.export.loop import GUARD_FRAMES, find_loop, looped
from sampler.bank import Bank, BankFile, Instrument, Zone, default_bank_file
from sampler.bank.model import Contents
from sampler.bank.params import SILENT_DB
from sampler.dsp import Audio
from sampler.dsp.arrays import excerpt
from sampler.engine.render import render
from sampler.errors import Warn, log
from sampler.midi import CONTROL_DEFAULTS, Control, Patch
from sampler.song import Song

NEPERS = SILENT_DB / 20 * math.log(10)
"""What a note falls by in its release time."""

_GAIN_DB = -40.0  # keeps the limiter out
_BATCH_S = 120.0  # of notes in one render
_TAIL_S, _GAP_S, _STROKE_S = 3.0, 0.5, 0.01
_MIN_HANDOVER_S = 0.3
_LEVEL_S, _FADE_S = 0.2, 0.05
_LEAD_FRAMES = 64  # of silence, since players fade a note in over so many and would blunt a drum
_RELEASES_S = np.geomspace(0.01, 100, 100)
_GONE_DB = -72.0


class Clip(NamedTuple):
    audio: Audio  # (channels, frames), with its peak just under full scale
    gain_db: float  # at full velocity and volume; each channel of a stereo clip goes whole to its side
    pan: float  # of a mono one
    loop: range | None = None


class Baked(NamedTuple):
    instrument: Instrument
    note: Note
    body: Clip
    tail: Clip | None  # the recorded release, which fades in as the body fades out
    release_s: float | None  # by `SILENT_DB`, where there is no tail to play; None if it ignores note-off

    @property
    def body_release_s(self) -> float | None:
        """Where the tail is played."""
        return _handover_s(self.release_s) if self.tail and self.release_s else self.release_s


def _handover_s(release_s: float) -> float:
    """Body and tail meet in any phase, and a quick fade between them would thump."""
    return max(0.6 * release_s, _MIN_HANDOVER_S)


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
        others = tuple(replace(zone, random_range=(0, 0)) for zone in keymap.instrument.zones)
        for _, notes in groupby(keymap.notes, lambda note: note.zone):
            for baked in _bake_zone(keymap, sorted(notes, key=lambda n: (n.key, -n.velocity)), others, warn):
                progress((done := done + 1) / total)
                yield baked


def _bake_zone(keymap: Keymap, notes: list[Note], others: tuple[Zone, ...], warn: Warn) -> Iterator[Baked]:
    zone = notes[0].zone
    shape = keymap.shapes[zone]
    alone = replace(
        zone, round_robin=(0, 1), random_range=(0, 1), limits=(), needs_sounding_note=False, rt_decay_db_s=0.0
    )
    alone = replace(alone, params={**zone.params, "choke_s": _STROKE_S})
    soloist = replace(
        shape.region.instrument,
        load=partial(Contents, (alone, *others)),
        legato=False,
        vary=0.0,
        switches=frozenset(),
        first_switch=min(zone.switch or [-1]),
    )
    release_s = _release_s(soloist, shape, notes[len(notes) // 2], warn)
    size, loops = max(int(_BATCH_S / shape.length_s), 1), dict[int, tuple[int, int]]()
    for at in range(0, len(notes), size):
        for note, held, after in _played(soloist, shape, notes[at : at + size], warn):
            floor = float(np.abs(held).max()) * 10 ** (_GONE_DB / 20)
            last = held[:, -round(_LEVEL_S * RATE) :]
            if not floor:
                continue
            if not shape.settled_s or np.abs(last).max() < floor:
                yield Baked(keymap.instrument, note, _clip(_trimmed(held, floor)), None, release_s)
                continue
            if note.key not in loops:  # its velocities are one take under different filters
                loops[note.key] = find_loop(held, RATE, round(shape.settled_s * RATE))
            body = _clip(*looped(held, RATE, *loops[note.key]))
            released = np.abs(after).max(initial=0) >= floor
            yield Baked(
                keymap.instrument, note, body, *(_tail(last, after, floor) if released else (None, release_s))
            )


def _played(
    soloist: Instrument, shape: Shape, notes: list[Note], warn: Warn
) -> Iterator[tuple[Note, Audio, Audio]]:
    """Each note's sound, and what follows its note-off, brought to full velocity and volume."""
    held_s = round(shape.length_s, 2)
    tail_s, lead_s = _TAIL_S * shape.tail, _STROKE_S * notes[0].zone.is_release
    starts_s = np.arange(len(notes)) * (lead_s + held_s + tail_s + _GAP_S)
    song = Song.from_notes(
        [(s, s + (lead_s or held_s), n.key, n.velocity) for s, n in zip(starts_s, notes, strict=True)]
    )
    records = song.notes.copy()
    records["cut_s"] = starts_s + lead_s + held_s + tail_s
    bank = Bank((default_bank_file(), BankFile(None, (), {Patch(): soloist})))
    audio = render(song.with_notes(records), bank, RATE, dry=True, gain_db=_GAIN_DB, trim=True, warn=warn).T
    for note, start_s in zip(notes, starts_s + lead_s, strict=True):
        start, off, end = (round((start_s + s) * RATE) for s in (0, held_s, held_s + tail_s))
        share = note.velocity / 127 * CONTROL_DEFAULTS[Control.VOLUME] / 127
        gain = np.float32(10 ** (-_GAIN_DB / 20) / share**2)
        yield note, gain * excerpt(audio, start - _LEAD_FRAMES, off), gain * excerpt(audio, off, end)


def _release_s(soloist: Instrument, shape: Shape, note: Note, warn: Warn) -> float | None:
    """A font's release may have any shape and modulators. So a note that is let go is held against one that
    is not, and the plain release is taken that would leave as much energy."""
    if shape.region.oneshot and not shape.settled_s:
        return None
    if shape.tail or not (soloist.from_font or shape.region.tail):
        return shape.region.params["amp_release_s"]
    off_s = round(min(shape.length_s / 8, 0.5), 2)
    ((_, before, after),) = _played(soloist, shape._replace(length_s=off_s, tail=True), [note], warn)
    ((_, held, _),) = _played(soloist, shape._replace(length_s=off_s + _TAIL_S, tail=False), [note], warn)
    first, rest = np.split(np.square(held, dtype=np.float64).sum(axis=0), [before.shape[1]])
    if not (before.any() and rest.any()):
        return shape.region.params["amp_release_s"]
    steps = np.arange(0, len(rest), RATE // 1000)
    left = np.exp(-2 * NEPERS * steps / (RATE * _RELEASES_S[:, None])) @ np.add.reduceat(rest, steps)
    return float(np.interp(np.square(after).sum() * first.sum() / np.square(before).sum(), left, _RELEASES_S))


def _tail(before: Audio, after: Audio, floor: float) -> tuple[Clip, float]:
    """The recorded release, and the time of an exponential one that holds as much energy."""
    tail = _trimmed(after, floor)
    release_s = 2 * NEPERS * float(np.square(after).sum() / np.square(before).sum()) * before.shape[1] / RATE
    falling = np.exp(-NEPERS * np.arange(tail.shape[1]) / (_handover_s(release_s) * RATE))
    return _clip(tail * (1 - falling).astype(np.float32)), release_s


def _trimmed(audio: Audio, floor: float) -> Audio:
    heard = int(np.flatnonzero(np.abs(audio).max(axis=0) >= floor)[-1]) + 1
    # One that is cut off while it still sounds needs a longer fade.
    fade = heard // 4 if heard > audio.shape[1] - GUARD_FRAMES else min(round(_FADE_S * RATE), heard // 64)
    trimmed = excerpt(audio, 0, heard + GUARD_FRAMES)
    trimmed[:, heard - fade : heard] *= np.cos(np.linspace(0, np.pi / 2, fade, dtype=np.float32)) ** 2
    trimmed[:, heard:] = 0
    return trimmed


def _clip(audio: Audio, loop: range | None = None) -> Clip:
    """In mono, if its channels differ only in level."""
    left, right = np.sqrt(np.square(audio, dtype=np.float64).sum(axis=1))
    angle, pan = math.atan2(right, left), 0.0
    if np.abs(audio[0] * math.sin(angle) - audio[1] * math.cos(angle)).max() < 1e-4 * np.abs(audio).max():
        audio, pan = audio[:1] * math.cos(angle) + audio[1:] * math.sin(angle), 4 * angle / math.pi - 1
    peak = float(np.abs(audio).max()) / 0.98
    return Clip(audio / peak, 20 * math.log10(peak), pan, loop)
