"""Bake an instrument: render each note of its keymap as a song would play it, then loop or trim the audio.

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

from sampler.authoring.export.keymap import RATE, BakePlan, Keymap, KeymapNote
from sampler.authoring.export.loop import GUARD_FRAMES, apply_loop, find_loop
from sampler.bank import Bank, BankFile, Instrument, Zone, default_bank_file
from sampler.bank.model import LoadedZones
from sampler.bank.params import SILENT_DB
from sampler.dsp import Planar
from sampler.dsp.arrays import excerpt
from sampler.engine.render import render
from sampler.errors import Warn, WarnOnce, log
from sampler.midi import CONTROL_DEFAULTS, Control, Patch
from sampler.song import Song

RELEASE_NEPERS = SILENT_DB / 20 * math.log(10)
"""The fall in level during a release time, in nepers. It equals `SILENT_DB`."""

# These values are judgements. benchmarks/export.py measures how near the exports come to our own render.
_GAIN_DB = -40.0  # notes are rendered this quietly so that the limiter never acts
_BATCH_S = 120.0  # the total length of the notes in one render
_TAIL_S = 3.0  # the time rendered after note-off, for a recorded release
_GAP_S = 0.5  # the silence between the notes of one render
_INSTANT_S = 0.01  # the length of a note that only triggers a release sample, and of a cut note's fade
_MIN_HANDOVER_S = 0.3  # the shortest crossfade from a body to its tail
_LEVEL_S = 0.2  # the level at note-off is measured over this time
_FADE_S = 0.05  # the longest fade-out of a sample that has died away
# Players fade a note in over this many frames, which would blunt a drum. So each sample begins with that much
# silence.
_LEAD_FRAMES = 64
_RELEASES_S = np.geomspace(0.01, 100, 100)  # the release times that `_measure_release_s` interpolates between
_SILENCE_DB = -72.0  # audio this far under a note's peak counts as silence


class BakedClip(NamedTuple):
    """The normalised audio of one exported sample, with the gain, pan and loop at which to play it."""

    audio: Planar  # (channels, frames), with its peak just under full scale
    gain_db: float  # at full velocity and volume; each channel of a stereo clip goes whole to its side
    pan: float  # from -1 (left) to 1 (right); 0 for a stereo clip
    loop: range | None = None  # in frames


class BakedNote(NamedTuple):
    """One rendered note of an instrument: its audio while the key is held, and how it ends at note-off."""

    instrument: Instrument
    note: KeymapNote
    body: BakedClip
    tail: BakedClip | None  # the recorded release, which fades in as the body fades out
    # The time to fall by `SILENT_DB` after note-off, for a format that plays no tail. None ignores note-off.
    release_s: float | None

    @property
    def body_release_s(self) -> float | None:
        """The release time in seconds of an exported note's held part, or None if note-off is ignored.

        If the note also has a release sample, this is the length of the crossfade into that sample.
        """
        return _handover_s(self.release_s) if self.tail and self.release_s else self.release_s


def _handover_s(release_s: float) -> float:
    """Return the length of the crossfade from a note's body to its recorded release.

    The two meet in any phase, so a quick crossfade would thump.
    """
    return max(0.6 * release_s, _MIN_HANDOVER_S)


def bake(keymaps: Sequence[Keymap], progress: Callable[[float], None]) -> Iterator[BakedNote]:
    """Render the notes listed in `keymaps` into samples for export, and yield them zone by zone.

    A note that makes no sound is left out. `progress` receives the fraction done, from 0 to 1.
    """
    warn = WarnOnce(log.warning)
    done, total = 0, sum(len(keymap.notes) for keymap in keymaps)
    for keymap in keymaps:
        # `formants` and `dynamics` need the other zones' recordings, so those zones stay but can never sound.
        muted_zones = tuple(replace(zone, random_range=(0, 0)) for zone in keymap.instrument.zones)
        for _, notes in groupby(keymap.notes, lambda note: note.zone):
            ordered = sorted(notes, key=lambda n: (n.key, -n.velocity))
            for baked in _bake_zone(keymap, ordered, muted_zones, warn):
                progress((done := done + 1) / total)
                yield baked


def _bake_zone(
    keymap: Keymap, notes: list[KeymapNote], muted_zones: tuple[Zone, ...], warn: Warn
) -> Iterator[BakedNote]:
    """Render one zone's `notes` into samples for export, and yield each with its release time.

    A note that sustains is looped, and gets a release sample if it sounds after note-off. A note that dies
    away is trimmed, and a silent one is skipped. `muted_zones` are the instrument's zones, changed so that
    they never sound.
    """
    zone = notes[0].zone
    plan = keymap.plans[zone]
    # The zone must sound on every note, whatever its round robin, key switch or polyphony limits say.
    solo_zone = replace(
        zone, round_robin=(0, 1), random_range=(0, 1), limits=(), needs_sounding_note=False, rt_decay_db_s=0.0
    )
    solo_zone = replace(solo_zone, params={**zone.params, "choke_s": _INSTANT_S})
    solo = replace(
        plan.region.instrument,
        load=partial(LoadedZones, (solo_zone, *muted_zones)),
        legato=False,
        phrasing=None,
        vary=0.0,
        switches=frozenset(),
        first_switch=min(zone.switch or [-1]),
    )
    release_s = _measure_release_s(solo, plan, notes[len(notes) // 2], warn)
    batch_size, loops = max(int(_BATCH_S / plan.length_s), 1), dict[int, tuple[int, int]]()
    for at in range(0, len(notes), batch_size):
        for note, held, after in _render_notes(solo, plan, notes[at : at + batch_size], warn):
            floor = float(np.abs(held).max()) * 10 ** (_SILENCE_DB / 20)
            before_off = held[:, -round(_LEVEL_S * RATE) :]
            if not floor:
                continue
            if not plan.steady_from_s or np.abs(before_off).max() < floor:
                yield BakedNote(keymap.instrument, note, _make_clip(_trim(held, floor)), None, release_s)
                continue
            if note.key not in loops:  # a key's velocities are one recording under different filters
                loops[note.key] = find_loop(held, RATE, round(plan.steady_from_s * RATE))
            body = _make_clip(*apply_loop(held, RATE, *loops[note.key]))
            released = np.abs(after).max(initial=0) >= floor
            tail, note_release_s = _make_tail(before_off, after, floor) if released else (None, release_s)
            yield BakedNote(keymap.instrument, note, body, tail, note_release_s)


def _render_notes(
    solo: Instrument, plan: BakePlan, notes: list[KeymapNote], warn: Warn
) -> Iterator[tuple[KeymapNote, Planar, Planar]]:
    """Render `notes` one after another, and yield each note with its audio before and after note-off.

    The audio is scaled to the level that it would have at full velocity and volume.
    """
    held_s = round(plan.length_s, 2)
    tail_s, lead_s = _TAIL_S * plan.tail, _INSTANT_S * notes[0].zone.is_release
    starts_s = np.arange(len(notes)) * (lead_s + held_s + tail_s + _GAP_S)
    song = Song.from_notes(
        [(s, s + (lead_s or held_s), n.key, n.velocity) for s, n in zip(starts_s, notes, strict=True)]
    )
    records = song.notes.copy()
    records["cut_s"] = starts_s + lead_s + held_s + tail_s
    bank = Bank((default_bank_file(), BankFile(None, (), {Patch(): solo})))
    audio = render(song.with_notes(records), bank, RATE, dry=True, gain_db=_GAIN_DB, trim=True, warn=warn).T
    for note, start_s in zip(notes, starts_s + lead_s, strict=True):
        start, off, end = (round((start_s + s) * RATE) for s in (0, held_s, held_s + tail_s))
        level = note.velocity / 127 * CONTROL_DEFAULTS[Control.VOLUME] / 127
        # The level follows the square of both the velocity and the channel volume.
        gain = np.float32(10 ** (-_GAIN_DB / 20) / level**2)
        yield note, gain * excerpt(audio, start - _LEAD_FRAMES, off), gain * excerpt(audio, off, end)


def _measure_release_s(solo: Instrument, plan: BakePlan, note: KeymapNote, warn: Warn) -> float | None:
    """Return the release time to export for a zone, or None if the zone ignores note-off.

    A font's release may have any shape and modulators. So `note` is rendered twice, once released and once
    held, and the result is the time of the exponential release that would leave the same energy after
    note-off.
    """
    if plan.region.oneshot and not plan.steady_from_s:
        return None
    if plan.tail or not (solo.from_font or plan.region.tail):
        return plan.region.params["amp_release_s"]
    off_s = round(min(plan.length_s / 8, 0.5), 2)
    ((_, before, after),) = _render_notes(solo, plan._replace(length_s=off_s, tail=True), [note], warn)
    ((_, held, _),) = _render_notes(solo, plan._replace(length_s=off_s + _TAIL_S, tail=False), [note], warn)
    first, rest = np.split(np.square(held, dtype=np.float64).sum(axis=0), [before.shape[1]])
    if not (before.any() and rest.any()):
        return plan.region.params["amp_release_s"]
    steps = np.arange(0, len(rest), RATE // 1000)
    power_envelopes = np.exp(-2 * RELEASE_NEPERS * steps / (RATE * _RELEASES_S[:, None]))
    energies_left = power_envelopes @ np.add.reduceat(rest, steps)
    measured_energy = np.square(after).sum() * first.sum() / np.square(before).sum()
    return float(np.interp(measured_energy, energies_left, _RELEASES_S))


def _make_tail(before: Planar, after: Planar, floor: float) -> tuple[BakedClip, float]:
    """Return the recorded release as a clip that fades in, and the time of an exponential release of equal
    energy.

    `before` is the audio just before note-off, `after` is the audio after it, and `floor` is the amplitude
    that counts as silence.
    """
    tail = _trim(after, floor)
    energy_ratio = float(np.square(after).sum() / np.square(before).sum())
    release_s = 2 * RELEASE_NEPERS * energy_ratio * before.shape[1] / RATE
    falling = np.exp(-RELEASE_NEPERS * np.arange(tail.shape[1]) / (_handover_s(release_s) * RATE))
    return _make_clip(tail * (1 - falling).astype(np.float32)), release_s


def _trim(audio: Planar, floor: float) -> Planar:
    """Return `audio` cut after its last frame that reaches `floor`, faded out, and padded with silence."""
    end = int(np.flatnonzero(np.abs(audio).max(axis=0) >= floor)[-1]) + 1
    # A note that is cut off while it still sounds needs a longer fade.
    fade = end // 4 if end > audio.shape[1] - GUARD_FRAMES else min(round(_FADE_S * RATE), end // 64)
    trimmed = excerpt(audio, 0, end + GUARD_FRAMES)
    trimmed[:, end - fade : end] *= np.cos(np.linspace(0, np.pi / 2, fade, dtype=np.float32)) ** 2
    trimmed[:, end:] = 0
    return trimmed


def _make_clip(audio: Planar, loop: range | None = None) -> BakedClip:
    """Normalise stereo audio into a clip, which is mono with a pan if the channels differ only in level."""
    left, right = np.sqrt(np.square(audio, dtype=np.float64).sum(axis=1))
    angle, pan = math.atan2(right, left), 0.0
    if np.abs(audio[0] * math.sin(angle) - audio[1] * math.cos(angle)).max() < 1e-4 * np.abs(audio).max():
        audio, pan = audio[:1] * math.cos(angle) + audio[1:] * math.sin(angle), 4 * angle / math.pi - 1
    peak = float(np.abs(audio).max()) / 0.98
    return BakedClip(audio / peak, 20 * math.log10(peak), pan, loop)
