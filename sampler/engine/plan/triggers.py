"""Which zones each note sets off."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from sampler.bank import Instrument, Zone
from sampler.dsp import Floats, Integers, Mask
from sampler.engine.plan.expression import loudest_dynamic
from sampler.song import Song


def match_zones(song: Song, instrument: Instrument, which: Integers) -> Iterator[tuple[Zone, Integers]]:
    """Each zone that any of these notes sets off, with those notes."""
    keys, channels, starts, legato = (
        song.notes[name][which] for name in ("key", "channel", "start_s", "legato")
    )
    velocities = loudest_dynamic(song, instrument, which)
    is_switch = np.isin(keys, list(instrument.switches))
    switches = np.full(len(which), instrument.first_switch)
    for channel in np.unique(channels[is_switch]):
        own = channels == channel
        pressed = np.searchsorted(starts[own & is_switch], starts[own], "right")
        switches[own] = np.append(instrument.first_switch, keys[own & is_switch])[pressed]
    chance, played = random_for(which), set(np.unique(keys).tolist())

    @cache
    def control(number: int) -> Floats:
        return control_at(song, number, channels, starts, instrument.controls.get(number))

    for zone in instrument.zones:
        if played.isdisjoint(zone.keys):
            continue
        fits = _among(keys, zone.keys) & _among(velocities, zone.velocities)
        turn, turns = zone.turn
        if turns > 1:
            fits &= (np.cumsum(fits) - 1) % turns == turn
        if zone.chance != (0, 1):
            low, high = zone.chance
            fits &= (low <= chance) & (chance < high)
        if zone.switch is not None:
            fits &= np.isin(switches, list(zone.switch))
        if zone.trigger in ("first", "legato"):
            fits &= legato == (zone.trigger == "legato")
        for number, low, high in zone.conditions:
            fits &= (low <= control(number)) & (control(number) < high + 1)
        if fits.any() and zone["end"] > 0:
            yield zone, which[fits]


def _among(values: Integers, span: range) -> Mask:
    return (span.start <= values) & (values < span.stop)


def random_for(notes: Integers, seed: int = 1) -> Floats:
    """A number from 0 to 1 for each note, the same in every run."""
    mixed = (notes.astype(np.uint64) + np.uint64(seed << 32)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed >> np.uint64(11)) / 2.0**53, np.float64)


def control_at(
    song: Song, number: int, channels: Integers, times_s: Floats, default: float | None = None
) -> Floats:
    """A control's value on each of these channels, each at its own time."""
    values = np.zeros(len(channels))
    for channel in np.unique(channels):
        own = channels == channel
        values[own] = song.control(int(channel), number, times_s[own], default)
    return values
