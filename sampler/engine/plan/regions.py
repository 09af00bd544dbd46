"""A region: a zone as its instrument plays it, with `fit: auto` decided."""

from collections.abc import Mapping
from dataclasses import dataclass

from sampler.bank import Instrument, Zone
from sampler.engine.sound.recordings import Recordings

_DAMPER_S = 0.45  # from note-off to silence, where a bank of recordings gives no release
_NEVER_S = 1e9


@dataclass(frozen=True, eq=False)
class Region:
    instrument: Instrument
    zone: Zone
    fit: str  # one of `FITS`
    params: Mapping[str, float]
    oneshot: bool
    tail: bool  # whether something else follows note-off, in place of the loop or body

    @property
    def timed(self) -> bool:
        """Whether a transposed note gets its recorded timing back."""
        return self.instrument.tsm.method != "none" or self.instrument.shift != "resample"

    @property
    def tuned_by_author(self) -> bool:
        """In a font's drum kit, a key's transposition is part of that drum, and so is the timing it gives."""
        return self.instrument.drums and self.instrument.authored

    @property
    def fit_name(self) -> str:
        """As a bank would ask for it."""
        return "oneshot" if self.oneshot and self.fit == "decay" else self.fit


def make_region(instrument: Instrument, zone: Zone, recordings: Recordings) -> Region:
    asked, params = instrument.fit, dict(zone.params)
    fit, tail = "decay" if zone.loop == "none" else "loop", zone.loop == "sustain"
    has_tsm = instrument.tsm.method != "none"
    if has_tsm and asked == "stretch":
        fit, tail = "stretch", False
    elif has_tsm and fit == "decay" and (asked == "sustain" or (asked == "auto" and not instrument.authored)):
        contour = recordings.get(zone.sample, int(zone["start"]), int(zone["end"]), zone.body_s).contour
        if asked == "sustain" or contour.sustained:
            fit, tail = "sustain", contour.released and contour.end > contour.release_start
            params.setdefault("amp_release_s", _NEVER_S if tail else _DAMPER_S)
    params.setdefault("amp_release_s", _DAMPER_S)
    oneshot = (zone.oneshot or asked == "oneshot") and fit != "sustain"
    return Region(instrument, zone, fit, params, oneshot, tail)
