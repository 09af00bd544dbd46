"""Which timing TSM is to give a font's zones, where that is not their samples' own."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from sampler.bank.model import Zone
from sampler.errors import SamplerError

_MAX_SINE_S = 0.04


def reference_cents(zone: Zone) -> float:
    """Small fonts store samples sped up, to save room, and tune them back down.

    That shows in a zone that never plays near its sample's own speed, or not in the two middle octaves.
    The timing to keep is then the nearest that the zone does play there.
    """
    first, last = zone.keys[0], zone.keys[-1]
    middle = (min(max(key, first), last) for key in (48, 72))
    lowest, low, high, highest = map(zone.cents, (first, *middle, last))
    nearest = min(max(low, 0), high)
    return nearest if abs(min(max(lowest, 0), highest)) > 300 or abs(nearest) > 900 else 0.0


def with_top_homes(zones: list[Zone]) -> list[Zone]:
    """The top zone of such a font reaches on up to its sample's own speed. Its neighbour gives it away."""
    sped_up = {zone.keys.stop for zone in zones if zone.reference_cents < -300}
    return [
        replace(zone, reference_cents=zone.cents(zone.keys[:5][-1]))
        if zone.keys.start in sped_up and not zone.reference_cents and zone.cents(zone.keys.start) < -700
        else zone
        for zone in zones
    ]


def with_phase_locks(zones: list[Zone]) -> list[Zone]:
    """A sine under a recording strengthens its fundamental only in the phase that plain resampling gives."""
    sines = [zone for zone in zones[:1000] if _is_sine(zone)]
    return [replace(zone, phase_locked=True) if any(map(zone.overlaps, sines)) else zone for zone in zones]


def _is_sine(zone: Zone) -> bool:
    if zone.loop != "none" and zone.sample.frames < _MAX_SINE_S * zone.sample.rate:
        with suppress(SamplerError):  # it is told when the zone is played
            wave = zone.sample.read(lambda _: None)[0, int(zone["loop_start"]) : int(zone["loop_end"])]
            powers = np.abs(np.fft.rfft(wave)) ** 2
            return bool(powers.max() > 0.99 * powers.sum())
    return False
