"""Finding the SoundFont zones to which TSM must not give the timing of the sample as it is stored."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from sampler.bank.model import Zone
from sampler.errors import SamplerError

# These thresholds are all judgements.
_MIDDLE_KEYS = (48, 72)  # C3 and C5
_FAR_CENTS = 300  # a zone that stays further than this from its sample's stored speed has another true speed
_FAR_IN_MIDDLE_CENTS = 900  # so has one that stays further than this between the middle keys
_TOP_ZONE_CENTS = 700  # a sped-up top zone begins more than this below the stored speed
_TOP_ZONE_KEYS = 5  # the last of this many keys, from the bottom of that zone, has the true speed
_MAX_SINE_S = 0.04  # a longer sample is taken for a recording, and is not tested
_SINE_POWER_SHARE = 0.99  # a sine has more than this share of its power in one FFT bin
_MAX_ZONES_TESTED = 1000  # bounds the work on a huge preset


def reference_cents(zone: Zone) -> float:
    """Return the transposition, in cents, at which a zone's sample is taken to have its true timing.

    This is usually 0. But small fonts store samples sped up, to save space, and tune them back down. The
    sign is a zone that never plays near its sample's stored speed, or not in the two middle octaves. The
    result is then the transposition nearest to 0 that the zone plays there.
    """
    first, last = zone.keys[0], zone.keys[-1]
    middle = (min(max(key, first), last) for key in _MIDDLE_KEYS)
    lowest, low, high, highest = map(zone.cents, (first, *middle, last))
    nearest_in_middle = min(max(low, 0), high)
    nearest_anywhere = min(max(lowest, 0), highest)
    is_far = abs(nearest_anywhere) > _FAR_CENTS or abs(nearest_in_middle) > _FAR_IN_MIDDLE_CENTS
    return nearest_in_middle if is_far else 0.0


def with_top_zone_references(zones: list[Zone]) -> list[Zone]:
    """Return the zones, with `reference_cents` set on a top zone whose sample is stored sped up.

    The function `reference_cents` misses such a zone, because its keys reach all the way up to the stored
    speed. It is recognised by the sped-up zone just below it.
    """
    keys_above_sped_up = {zone.keys.stop for zone in zones if zone.reference_cents < -_FAR_CENTS}
    return [
        replace(zone, reference_cents=zone.cents(zone.keys[:_TOP_ZONE_KEYS][-1]))
        if zone.keys.start in keys_above_sped_up
        and not zone.reference_cents
        and zone.cents(zone.keys.start) < -_TOP_ZONE_CENTS
        else zone
        for zone in zones
    ]


def with_phase_locks(zones: list[Zone]) -> list[Zone]:
    """Return the zones, with `phase_locked` set on each sine and on each zone that is layered with one.

    A sine under a recording strengthens the fundamental only in the phase that plain resampling gives.
    """
    sines = [zone for zone in zones[:_MAX_ZONES_TESTED] if _is_sine(zone)]
    return [replace(zone, phase_locked=True) if any(map(zone.overlaps, sines)) else zone for zone in zones]


def _is_sine(zone: Zone) -> bool:
    """Return whether a zone is a short sample whose loop is an almost pure sine."""
    if zone.loop != "none" and zone.sample.frames < _MAX_SINE_S * zone.sample.rate:
        with suppress(SamplerError):  # the error is reported when the zone is played
            wave = zone.sample.read(lambda _: None)[0, int(zone["loop_start"]) : int(zone["loop_end"])]
            powers = np.abs(np.fft.rfft(wave)) ** 2
            return bool(powers.max() > _SINE_POWER_SHARE * powers.sum())
    return False
