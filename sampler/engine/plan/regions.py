"""Regions: zones as their instruments play them, with the fit decided."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sampler.bank import Instrument, Zone
from sampler.bank.params import Modulator
from sampler.dsp import Integers
from sampler.engine.plan.expression import with_dynamics
from sampler.engine.sound.fits import FitName
from sampler.engine.sound.recording_cache import RecordingCache

_DAMPER_S = 0.45  # the release time where a bank of recordings gives none; a judgement
_NEVER_S = 1e9  # a release time so long that the envelope leaves a recorded release as it is


@dataclass(frozen=True, eq=False)
class Region:
    """A zone together with its instrument, and the fit, parameters and modulators with which it is played."""

    instrument: Instrument
    zone: Zone
    fit: FitName
    params: Mapping[str, float]  # the zone's, with a default release time
    modulators: tuple[Modulator, ...]  # the zone's, with those for `dynamics`
    oneshot: bool  # whether it is to play to its end, whatever the note's length
    tail: bool  # whether a tail takes over from the loop or the body at note-off
    attack_s: float  # a note with a smaller attack budget than this has its attack compressed

    @property
    def time_scaled(self) -> bool:
        """Whether a transposed note gets its recorded timing back."""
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
        """The fit's name for reports. As in a bank, a decay that ignores its note-off is `oneshot`."""
        return "oneshot" if self.oneshot and self.fit == FitName.DECAY else self.fit.value


def per_voice(regions: list[Region], which: Integers, value: Callable[[Region], float]) -> np.ndarray:
    """Return an array of `value(region)` for each region index in `which`, usually one for each voice."""
    return np.take([value(region) for region in regions] or [False], which)


def make_region(instrument: Instrument, zone: Zone, recordings: RecordingCache) -> Region:
    """Decide the fit and the release with which an instrument plays one of its zones.

    This may decode the recording, to find out whether the note is sustained.
    """
    asked = "oneshot" if zone.trigger == "release" and not instrument.from_font else instrument.fit
    params, attack_s = dict(zone.params), 0.0
    fit, tail = FitName.DECAY if zone.loop == "none" else FitName.LOOP, zone.loop == "sustain"
    has_tsm = instrument.tsm.method != "none"
    may_sustain = asked == FitName.SUSTAIN or (asked == "auto" and not instrument.from_font)
    if has_tsm and asked == FitName.STRETCH:
        fit, tail = FitName.STRETCH, False
    elif has_tsm and fit == FitName.DECAY and may_sustain:
        recording = recordings.get(instrument, zone, int(zone["start"]), int(zone["end"]))
        segments = recording.segments
        if asked == FitName.SUSTAIN or segments.sustained:
            fit, tail = FitName.SUSTAIN, segments.released and segments.end > segments.release_start
            attack_s = recording.attack.length_s
            params.setdefault("amp_release_s", _NEVER_S if tail else _DAMPER_S)
    params.setdefault("amp_release_s", _DAMPER_S)
    oneshot = (zone.oneshot or asked == "oneshot") and fit != FitName.SUSTAIN
    return Region(instrument, zone, fit, params, with_dynamics(instrument, zone), oneshot, tail, attack_s)
