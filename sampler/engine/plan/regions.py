"""Regions: zones as their instruments play them, with the fit decided."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sampler.analysis.release import SLOWEST_FALL_DB_S
from sampler.bank import Instrument, Zone
from sampler.bank.params import SILENT_DB, Modulator
from sampler.dsp import Integers
from sampler.engine.plan.expression import with_dynamics, with_vibrato
from sampler.engine.sound.fits import FitName
from sampler.engine.sound.recording import SamplePoints
from sampler.engine.sound.recording_cache import RecordingCache

_DAMPER_S = 0.45  # the release time where a bank of recordings gives none; a judgement
_HELD_SUSTAIN = 0.1  # a sound needs a higher sustain level than this to count as held; a judgement
_SLOW_DECAY_S = 30.0  # so does one whose envelope would take this long to fall to silence; a judgement
_NEVER_S = 1e9  # a release time so long that the envelope leaves a recorded release as it is


@dataclass(frozen=True, eq=False)
class Region:
    """A zone together with its instrument, and the fit, parameters and modulators with which it is played."""

    instrument: Instrument
    zone: Zone
    fit: FitName
    params: Mapping[str, float]  # the zone's, with a default release time
    modulators: tuple[Modulator, ...]  # the zone's, with those for `dynamics` and `vibrato`
    oneshot: bool  # whether it is to play to its end, whatever the note's length
    tail: bool  # whether a tail takes over from the loop or the body at note-off
    attack_s: float  # a note with a smaller attack budget than this has its attack compressed
    overshoot_db: float  # how far an accent at the start of a held recording rises above its body
    held: bool  # whether it holds its level until note-off, as a blown or bowed note does

    @property
    def shaped(self) -> bool:
        """Whether its notes get a performance curve.

        Without `legato` or `phrasing`, only a bank of recordings does, and only if it sets no release time.
        """
        instrument = self.instrument
        has_own_ending = instrument.from_font or "amp_release_s" in self.zone.params
        return self.held and bool(instrument.legato or instrument.phrasing or not has_own_ending)

    @property
    def release_db_s(self) -> float:
        """The least speed at which its sound falls after note-off, in dB a second."""
        recorded = SLOWEST_FALL_DB_S * (self.tail and self.fit == FitName.SUSTAIN)
        return recorded + SILENT_DB / max(self.params["amp_release_s"], 1e-3)

    @property
    def time_scaled(self) -> bool:
        """Whether a transposed note keeps its recorded duration, by TSM or a wavelet pitch shift."""
        return self.instrument.tsm.method != "none" or self.instrument.shift != "resample"

    @property
    def timing_follows_key(self) -> bool:
        """Whether each key keeps the timing that plain resampling gives it.

        In a font's drum kit, a key's transposition is part of that drum, and so is the timing that results. A
        zone that is phase-locked to another layer must keep that timing too.
        """
        return (self.instrument.drums and self.instrument.from_font) or self.zone.phase_locked

    @property
    def slurs(self) -> bool:
        """Whether the region's voices can be slurred.

        An SFZ region with a trigger of its own cannot, since it is part of the library's own legato.
        """
        return (
            self.zone.trigger == "attack"
            and self.fit != FitName.STRETCH
            and not (self.oneshot or self.instrument.drums)
        )

    @property
    def fit_name(self) -> str:
        """The name, for reports, of the way in which a sample is fitted to a note's length, such as `loop`.

        As in a bank, a decay that ignores its note-off is `oneshot`.
        """
        return "oneshot" if self.oneshot and self.fit == FitName.DECAY else self.fit.value


def per_voice(regions: list[Region], which: Integers, value: Callable[[Region], float]) -> np.ndarray:
    """Return an array of `value(region)` for each region index in `which`, usually one for each voice."""
    return np.take([value(region) for region in regions] or [False], which)


def make_region(instrument: Instrument, zone: Zone, recordings: RecordingCache) -> Region:
    """Decide how a zone's sample is fitted to a note's length and released, and return that as a `Region`.

    This may decode the recording, to find out whether the note is sustained.
    """
    asked = "oneshot" if zone.trigger == "release" and not instrument.from_font else instrument.fit
    params, attack_s, overshoot_db = dict(zone.params), 0.0, 0.0
    fit, tail = FitName.DECAY if zone.loop == "none" else FitName.LOOP, zone.loop == "sustain"
    has_tsm = instrument.tsm.method != "none"
    may_sustain = asked == FitName.SUSTAIN or (
        asked == "auto" and not (instrument.from_font or zone.ring_out_s)
    )
    if has_tsm and asked == FitName.STRETCH:
        fit, tail = FitName.STRETCH, False
    elif has_tsm and fit == FitName.DECAY and may_sustain:
        recording = recordings.get(instrument, zone, int(zone["start"]), int(zone["end"]))
        segments = recording.segments
        if asked == FitName.SUSTAIN or segments.sustained:
            fit, tail = FitName.SUSTAIN, segments.released and segments.end > segments.release_start
            attack_s, overshoot_db = recording.attack.length_s, recording.attack.overshoot_db
            params.setdefault("amp_release_s", _NEVER_S if tail else _DAMPER_S)
    params.setdefault("amp_release_s", _DAMPER_S)
    oneshot = (zone.oneshot or asked == "oneshot") and fit != FitName.SUSTAIN
    held = fit != FitName.DECAY and zone["amp_sustain"] > _HELD_SUSTAIN
    if instrument.phrasing and instrument.from_font and not (held or oneshot or zone.is_release):
        # A font's winds and strings may be long recordings with no loop, or loops that fade very slowly.
        points = SamplePoints.of(zone).within(zone.sample.frames)
        fades_slowly = zone["amp_decay_s"] > _SLOW_DECAY_S
        held = (
            fades_slowly
            if fit == FitName.LOOP
            else recordings.get(instrument, zone, *points[:2]).segments.sustained
        )
    if instrument.sets_vibrato:
        params["vibrato"] = instrument.vibrato or 0.0  # A controller adds its share to this.
    modulators = with_vibrato(instrument, with_dynamics(instrument, zone))
    return Region(instrument, zone, fit, params, modulators, oneshot, tail, attack_s, overshoot_db, held)
