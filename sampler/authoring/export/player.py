"""Render the notes of one zone as a song would play them.

So TSM, timbre, filters, envelopes and chorus end up in the audio. Only the level, the pan and the release are
left for the sampler that plays the export.
"""

import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sampler.authoring.export.bands import PowerSpectrum, power_spectrum
from sampler.authoring.export.clips import RELEASE_NEPERS, silence_floor
from sampler.authoring.export.keymap import RATE, TAIL_S, BakePlan, KeymapNote
from sampler.bank import Bank, BankFile, Zone, default_bank_file
from sampler.bank.model import LoadedZones
from sampler.dsp import Planar
from sampler.dsp.arrays import excerpt
from sampler.engine.render import render
from sampler.errors import Warn
from sampler.midi import CONTROL_DEFAULTS, Control, Patch
from sampler.song import Song
from sampler.threads import lazy

# These values are judgements. benchmarks/export.py measures how near the exports come to our own render.
_GAIN_DB = -40.0  # notes are rendered this quietly so that the limiter never acts
_GAP_S = 0.2  # the silence between the notes of one render
_INSTANT_S = 0.01  # the length of a note that only triggers a release sample, and of a cut note's fade
_LEVEL_S = 0.2  # the level at note-off is measured over this time
_LONGER = 4  # a note that has not died away is rendered again, this many times as long
# Players fade a note in over this many frames, which would blunt a drum. So each sample begins with that much
# silence.
_LEAD_FRAMES = 64
_RELEASES_S = np.geomspace(0.01, 100, 100)  # the release times that `release_s` interpolates between


@dataclass(frozen=True)
class RenderedNote:
    """The stereo audio of one note, at the level that it would have at full velocity and volume."""

    held: Planar
    after: Planar  # from note-off on
    steady_from: int  # the frame from which it may be looped; 0 if it dies away

    @lazy
    def spectrum(self) -> PowerSpectrum:
        """The spectrum of its steady part, or of all its energy if it dies away."""
        return power_spectrum(self.held[:, self.steady_from :], steady=bool(self.steady_from))

    @property
    def before_off(self) -> Planar:
        """The last moment before note-off."""
        return self.held[:, -round(_LEVEL_S * RATE) :]

    @property
    def lasts(self) -> bool:
        """Whether the note still sounds at note-off."""
        return bool(0 < silence_floor(self.held) <= np.abs(self.before_off).max())


class ZonePlayer:
    """An instrument in which only one zone sounds, and which several threads may play at once.

    `typical` is the note on which the release is measured. `muted_zones` are the instrument's zones, changed
    so that they never sound. Once `stop` is set, a render raises `CancelledError`.
    """

    def __init__(
        self,
        plan: BakePlan,
        typical: KeymapNote,
        muted_zones: tuple[Zone, ...],
        warn: Warn,
        stop: threading.Event,
    ) -> None:
        self.plan, self.zone = plan, typical.zone
        self._typical, self._warn, self._stop = typical, warn, stop
        # The zone must sound on every note, whatever its round robin, key switch or polyphony limits say.
        solo_zone = replace(
            self.zone,
            params={**self.zone.params, "choke_s": _INSTANT_S},
            round_robin=(0, 1),
            random_range=(0, 1),
            limits=(),
            needs_sounding_note=False,
            rt_decay_db_s=0.0,
        )
        solo = replace(
            plan.region.instrument,
            load=partial(LoadedZones, (solo_zone, *muted_zones)),
            legato=False,
            phrasing=None,
            vary=0.0,
            switches=frozenset(),
            first_switch=min(self.zone.switch or [-1]),
        )
        self._bank = Bank((default_bank_file(), BankFile(None, (), {Patch(): solo})))

    def play(
        self, key: int, velocities: Sequence[int], held_s: ArrayLike, released: bool = False
    ) -> list[RenderedNote]:
        """Render `key` at each velocity, and on past note-off if it is `released`.

        `held_s` is the time until note-off, either for all the notes or for each.
        """
        if self._stop.is_set():
            raise CancelledError
        lengths_s = np.broadcast_to(held_s, len(velocities)).round(2)
        tail_s, lead_s = TAIL_S * released, _INSTANT_S * self.zone.is_release
        slots_s = lead_s + lengths_s + tail_s + _GAP_S
        starts_s = np.cumsum(slots_s) - slots_s
        timed = list(zip(velocities, starts_s, lengths_s, strict=True))
        song = Song.from_notes([(s, s + (lead_s or length_s), key, v) for v, s, length_s in timed])
        records = song.notes.copy()
        records["cut_s"] = starts_s + lead_s + lengths_s + tail_s
        song = song.with_notes(records)
        audio = render(
            song, self._bank, RATE, dry=True, gain_db=_GAIN_DB, trim=True, jobs=1, warn=self._warn
        ).T
        notes, steady_from = [], round((self.plan.steady_from_s or 0) * RATE)
        for velocity, start_s, length_s in timed:
            start, off, end = (round((start_s + lead_s + s) * RATE) for s in (0, length_s, length_s + tail_s))
            level = velocity / 127 * CONTROL_DEFAULTS[Control.VOLUME] / 127
            # The level follows the square of both the velocity and the channel volume.
            gain = np.float32(10 ** (-_GAIN_DB / 20) / level**2)
            held, after = excerpt(audio, start - _LEAD_FRAMES, off), excerpt(audio, off, end)
            notes.append(RenderedNote(gain * held, gain * after, steady_from))
        return notes

    def play_whole(self, key: int, velocities: Sequence[int], released: bool = False) -> list[RenderedNote]:
        """Render `key` at each velocity for as long as the plan says, or longer if it has yet to die away.

        A note can outlast the plan, since its key or a controller may lengthen its envelope.
        """
        plan, held_s = self.plan, self.plan.length_s
        if plan.steady_from_s:  # Only the first note's spectrum is needed, so the others can end sooner.
            return self.play(key, velocities, [held_s, *[plan.longest_s] * len(velocities[1:])], released)
        while True:
            notes = self.play(key, velocities, held_s, released)
            if held_s >= plan.longest_s or not any(note.lasts for note in notes):
                return notes
            held_s = min(_LONGER * held_s, plan.longest_s)

    @lazy
    def release_s(self) -> float | None:
        """The release time to export for the zone, or None if the zone ignores note-off.

        A font's release may have any shape and modulators. So a note is rendered twice, once released and
        once held, and the result is the time of the exponential release that would leave the same energy
        after note-off.
        """
        plan, key, velocities = self.plan, self._typical.key, [self._typical.velocity]
        if plan.region.oneshot and not plan.steady_from_s:
            return None
        if plan.tail or not (plan.region.instrument.from_font or plan.region.tail):
            return plan.region.params["amp_release_s"]
        off_s = 0.5 if plan.steady_from_s else round(min(plan.length_s / 8, 0.5), 2)
        (released,) = self.play(key, velocities, off_s, released=True)
        before, after = released.held, released.after
        held = self.play(key, velocities, off_s + TAIL_S)[0].held
        first, rest = np.split(np.square(held, dtype=np.float64).sum(axis=0), [before.shape[1]])
        if not (before.any() and rest.any()):
            return plan.region.params["amp_release_s"]
        steps = np.arange(0, len(rest), RATE // 1000)
        power_envelopes = np.exp(-2 * RELEASE_NEPERS * steps / (RATE * _RELEASES_S[:, None]))
        energies_left = power_envelopes @ np.add.reduceat(rest, steps)
        measured_energy = np.square(after).sum() * first.sum() / np.square(before).sum()
        return float(np.interp(measured_energy, energies_left, _RELEASES_S))
