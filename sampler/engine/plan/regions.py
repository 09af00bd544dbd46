"""A region: a zone as its instrument plays it, with `fit: auto` decided."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sampler.bank import Instrument, Zone
from sampler.bank.params import Modulator
from sampler.dsp import Integers
from sampler.engine.plan.expression import with_dynamics
from sampler.engine.sound.recordings import Recordings

_DAMPER_S = 0.45  # from note-off to silence, where a bank of recordings gives no release
_NEVER_S = 1e9


@dataclass(frozen=True, eq=False)
class Region:
    instrument: Instrument
    zone: Zone
    fit: str  # one of `FITS`
    params: Mapping[str, float]
    modulators: tuple[Modulator, ...]
    oneshot: bool
    tail: bool  # whether something else follows note-off, in place of the loop or body
    attack_s: float  # a note that can spare less has its attack compressed

    @property
    def time_scaled(self) -> bool:
        """Whether a transposed note gets its recorded timing back."""
        return self.instrument.tsm.method != "none" or self.instrument.shift != "resample"

    @property
    def tuned_by_author(self) -> bool:
        """In a font's drum kit, a key's transposition is part of that drum, and so is the timing it gives."""
        return (self.instrument.drums and self.instrument.from_font) or self.zone.phase_locked

    @property
    def slurs(self) -> bool:
        """An SFZ region with a trigger of its own is part of its author's legato."""
        return (
            self.zone.trigger == "attack"
            and self.fit != "stretch"
            and not (self.oneshot or self.instrument.drums)
        )

    @property
    def fit_name(self) -> str:
        """As a bank would ask for it."""
        return "oneshot" if self.oneshot and self.fit == "decay" else self.fit


def per_voice(regions: list[Region], which: Integers, value: Callable[[Region], float]) -> np.ndarray:
    """The value for each of the regions that `which` numbers."""
    return np.take([value(region) for region in regions] or [False], which)


def make_region(instrument: Instrument, zone: Zone, recordings: Recordings) -> Region:
    asked = "oneshot" if zone.trigger == "release" and not instrument.from_font else instrument.fit
    params, attack_s = dict(zone.params), 0.0
    fit, tail = "decay" if zone.loop == "none" else "loop", zone.loop == "sustain"
    has_tsm = instrument.tsm.method != "none"
    if has_tsm and asked == "stretch":
        fit, tail = "stretch", False
    elif (
        has_tsm and fit == "decay" and (asked == "sustain" or (asked == "auto" and not instrument.from_font))
    ):
        recording = recordings.get(instrument, zone, int(zone["start"]), int(zone["end"]))
        segments = recording.segments
        if asked == "sustain" or segments.sustained:
            fit, tail = "sustain", segments.released and segments.end > segments.release_start
            attack_s = recording.attack.length_s
            params.setdefault("amp_release_s", _NEVER_S if tail else _DAMPER_S)
    params.setdefault("amp_release_s", _DAMPER_S)
    oneshot = (zone.oneshot or asked == "oneshot") and fit != "sustain"
    return Region(instrument, zone, fit, params, with_dynamics(instrument, zone), oneshot, tail, attack_s)
