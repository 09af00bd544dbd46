"""From notes to voices: which zones each note sets off, and which voices cut each other off."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sampler.bank import Instrument, Zone
from sampler.dsp import Integers
from sampler.engine.players import Player
from sampler.midi import Control
from sampler.song import Song

NEVER = 2**52
VOICE = np.dtype(
    [
        ("start", "i8"),  # these three are frames of the output
        ("off", "i8"),
        ("cut", "i8"),
        ("sound_cents", "f8"),  # the transposition that its sound already has
        ("player", "i4"),
        ("sound", "i4"),
        ("context", "i4"),  # its row in the table of controls
        ("channel", "i4"),
        ("key", "f4"),
        ("velocity", "f4"),
        ("random", "f4"),
        ("gain_db", "f4"),
        ("cents", "f4"),
        ("glide_cents", "f4"),
        ("glide_s", "f4"),
        ("pan", "f4"),
    ]
)
Voices = NDArray[Any]

_SHORTEST_NOTE_S = 0.01
_SOFT_PEDAL_DB = -4.0


def match_zones(song: Song, instrument: Instrument, which: Integers) -> Iterator[tuple[Zone, Integers]]:
    """Each zone that any of these notes sets off, with those notes."""
    notes = song.notes[which]
    keys, velocities, channels, starts, legato = (
        np.ascontiguousarray(notes[name]) for name in ("key", "velocity", "channel", "start_s", "legato")
    )
    is_switch = np.isin(keys, list(instrument.switches))
    switches = np.full(len(which), instrument.first_switch)
    for channel in np.unique(channels[is_switch]):
        own = channels == channel
        pressed = np.searchsorted(starts[own & is_switch], starts[own], "right")
        switches[own] = np.append(instrument.first_switch, keys[own & is_switch])[pressed]
    chance, played = _random(which), set(np.unique(keys).tolist())

    @cache
    def control(number: int) -> Any:
        return _control(song, number, channels, starts, instrument.controls.get(number))

    for zone in instrument.zones:
        if played.isdisjoint(zone.keys):
            continue
        fits = _among(keys, zone.keys) & _among(velocities, zone.velocities)
        if zone.turn[1] > 1:
            fits &= (np.cumsum(fits) - 1) % zone.turn[1] == zone.turn[0]
        if zone.chance != (0, 1):
            fits &= (zone.chance[0] <= chance) & (chance < zone.chance[1])
        if zone.switch is not None:
            fits &= _among(switches, zone.switch)
        if zone.trigger in ("first", "legato"):
            fits &= legato == (zone.trigger == "legato")
        for number, low, high in zone.conditions:
            fits &= (low <= control(number)) & (control(number) < high + 1)
        if fits.any() and zone["end"] > 0:
            yield zone, which[fits]


def _among(values: NDArray[Any], span: range) -> NDArray[np.bool_]:
    return (span.start <= values) & (values < span.stop)


def _random(notes: Integers, seed: int = 1) -> NDArray[np.float64]:
    """A number from 0 to 1 for each note, the same in every run."""
    mixed = (notes.astype(np.uint64) + np.uint64(seed << 32)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed >> np.uint64(11)) / 2.0**53, np.float64)


def _control(song: Song, number: int, channels: NDArray[Any], times_s: Any, default: float | None) -> Any:
    values = np.zeros(len(channels))
    for channel in np.unique(channels):
        values[channels == channel] = song.control(
            int(channel), number, times_s[channels == channel], default
        )
    return values


def make_voices(song: Song, players: list[Player], matches: list[Integers], rate: int) -> Voices:
    """The voices, in order of their start. `matches` holds each player's notes."""
    copies = [
        (index, cents, delay_s, -10 * np.log10(chorus.voices) if chorus else 0)
        for index, chorus in enumerate(player.instrument.chorus for player in players)
        for cents, delay_s in (chorus.copies() if chorus else [(0, 0)])
    ]
    counts = [len(matches[copy[0]]) for copy in copies]
    voices = np.zeros(sum(counts), VOICE)
    if not copies:
        return voices
    which = np.concatenate([matches[copy[0]] for copy in copies])
    voices["player"], cents, delay_s, gain_db = np.repeat(np.array(copies), counts, axis=0).T

    def of_note(name: str) -> Any:
        return song.notes[name][which]

    def of_player(values: list[Any]) -> Any:
        return np.array(values)[voices["player"]]

    for name in ("channel", "key", "velocity", "glide_cents", "glide_s"):
        voices[name] = of_note(name)
    voices["random"], voices["cents"], voices["pan"] = (
        127 * _random(which, 2),
        of_note("tune_cents") + cents,
        cents / 40,
    )
    start_s = of_note("start_s")
    soft = _control(song, Control.SOFT, voices["channel"], start_s, None) >= 64
    pedals = of_player([p.zone.pedals and p.zone.trigger != "release_key" for p in players])
    end_s = np.where(pedals, of_note("end_s"), of_note("key_up_s"))
    held_s = end_s - start_s
    voices["gain_db"] = (
        gain_db + soft * _SOFT_PEDAL_DB - held_s * of_player([p.zone.fade_db_s for p in players])
    )

    # A drum hit with no length is a whole hit. But only a sound that ends by itself can ignore its note-off.
    whole = of_player([p.oneshot for p in players])
    whole |= of_player([p.instrument.drums for p in players]) & (held_s < _SHORTEST_NOTE_S)
    whole &= of_player(
        [p.source == "plain" or (p.source == "looped" and p.zone["amp_sustain"] < 1e-4) for p in players]
    )
    start_s = np.where(of_player([p.zone.trigger.startswith("release") for p in players]), end_s, start_s)
    voices["start"] = np.rint((start_s + delay_s) * rate)
    voices["off"] = np.where(
        whole, NEVER, np.rint(np.maximum(end_s, start_s + delay_s + _SHORTEST_NOTE_S) * rate)
    )
    voices["cut"] = np.rint(np.minimum(of_note("cut_s") * rate, NEVER))
    groups, off_by = of_player([p.zone.group for p in players]), of_player([p.zone.off_by for p in players])
    _choke(voices, np.rint(start_s * rate).astype(np.int64), groups, off_by)
    return voices[np.argsort(voices["start"], kind="stable")]


def _choke(voices: Voices, struck: Integers, groups: Integers, off_by: Integers) -> None:
    """A voice is cut off by the next note of its `off_by` group on its channel."""
    for group in np.unique(off_by[off_by != 0]):
        for channel in np.unique(voices["channel"][off_by == group]):
            here = voices["channel"] == channel
            times, victims = (
                np.append(np.sort(struck[here & (groups == group)]), NEVER),
                here & (off_by == group),
            )
            following = times[np.searchsorted(times, struck[victims], "right")]
            voices["cut"][victims] = np.minimum(voices["cut"][victims], following)
