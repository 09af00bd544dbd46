"""A zone as its instrument plays it, with `fit: auto` decided."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from sampler.bank import Instrument, Zone
from sampler.engine.recordings import Recordings

_DAMPER_S = 0.45  # from note-off to silence, where a bank of recordings gives no release
_NEVER_S = 1e9


@dataclass(frozen=True, eq=False)
class Player:
    instrument: Instrument
    zone: Zone
    source: Literal["plain", "looped", "held", "stretched"]
    params: Mapping[str, float]
    oneshot: bool
    tail_s: float  # of what follows note-off in place of the loop or body; 0 if nothing does

    @property
    def timed(self) -> bool:
        """Whether a transposed note gets its recorded timing back."""
        return self.instrument.tsm.method != "none" or self.instrument.shift != "resample"

    @property
    def tuned_by_author(self) -> bool:
        """In a font's drum kit, a key's transposition is part of that drum, and so is the timing it gives."""
        return self.instrument.drums and self.instrument.authored

    @property
    def fit(self) -> str:
        fits = {"looped": "loop", "held": "sustain", "stretched": "stretch"}
        return fits.get(self.source, "oneshot" if self.oneshot else "decay")


def make_player(instrument: Instrument, zone: Zone, recordings: Recordings) -> Player:
    fit, params = instrument.fit, dict(zone.params)
    source: Literal["plain", "looped", "held", "stretched"] = "plain" if zone.loop == "none" else "looped"
    tail_s = (zone["end"] - zone["start"]) / zone.sample.rate if zone.loop == "sustain" else 0.0
    if instrument.tsm.method != "none" and fit == "stretch":
        source, tail_s = "stretched", 0.0
    elif (
        instrument.tsm.method != "none"
        and source == "plain"
        and (fit == "sustain" or (fit == "auto" and not instrument.authored))
    ):
        contour = recordings.get(zone.sample, int(zone["start"]), int(zone["end"]), zone.body_s).contour
        if fit == "sustain" or contour.sustained:
            source = "held"
            if contour.released and contour.end > contour.release_start:
                tail_s = (contour.end - contour.release_start) / zone.sample.rate
                params.setdefault("amp_release_s", _NEVER_S)
    params.setdefault("amp_release_s", _DAMPER_S)
    return Player(
        instrument, zone, source, params, (zone.oneshot or fit == "oneshot") and source != "held", tail_s
    )
