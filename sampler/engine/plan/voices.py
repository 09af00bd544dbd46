"""From notes to voices: when each starts, is released and is cut off."""

from collections.abc import Callable

import numpy as np

from sampler.dsp import Integers
from sampler.engine.plan.expression import own_dynamic, vary
from sampler.engine.plan.legato import find_slurs, link
from sampler.engine.plan.regions import Region
from sampler.engine.plan.triggers import control_at, random_for
from sampler.engine.sound.timbre import AS_RECORDED
from sampler.engine.voice.records import NEVER, VOICE, Records
from sampler.midi import Control
from sampler.song import Song

_MIN_NOTE_S = 0.01
_SOFT_PEDAL_DB = -4.0


def make_voices(song: Song, regions: list[Region], matches: list[Integers], rate: int) -> Records:
    """The voices, in order of their start. `matches` holds each region's notes."""
    copies = [
        (index, cents, delay_s, -10 * np.log10(chorus.voices) if chorus else 0)
        for index, chorus in enumerate(region.instrument.chorus for region in regions)
        for cents, delay_s in (chorus.copies() if chorus else [(0, 0)])
    ]
    if not copies:
        return np.zeros(0, VOICE)
    matched = [matches[index] for index, *_ in copies]
    which = np.concatenate(matched)
    notes, voices = song.notes[which], np.zeros(len(which), VOICE)
    voices["region"], cents, delay_s, gain_db = np.repeat(np.array(copies), [*map(len, matched)], axis=0).T

    def of_region(value: Callable[[Region], float]) -> np.ndarray:
        return np.take([value(region) for region in regions], voices["region"])

    for name in ("channel", "key", "velocity", "glide_cents", "glide_s"):
        voices[name] = notes[name]
    voices["random"] = 127 * random_for(which, 2)
    voices["cents"] = notes["tune_cents"] + cents
    voices["pan"] = cents / 40
    start_s = notes["start_s"]
    soft = control_at(song, Control.SOFT, voices["channel"], start_s) >= 64
    pedals = of_region(lambda r: r.zone.pedals and r.zone.trigger != "release_key")
    end_s = np.where(pedals, notes["end_s"], notes["key_up_s"])
    held_s = end_s - start_s
    voices["gain_db"] = gain_db + soft * _SOFT_PEDAL_DB - held_s * of_region(lambda r: r.zone.fade_db_s)

    # A drum hit with no length is a whole hit. But only a sound that ends by itself can ignore its note-off.
    whole = of_region(lambda r: r.oneshot) | (
        of_region(lambda r: r.instrument.drums) & (held_s < _MIN_NOTE_S)
    )
    whole &= of_region(lambda r: r.fit == "decay" or (r.fit == "loop" and r.zone["amp_sustain"] < 1e-4))
    start_s = np.where(of_region(lambda r: r.zone.trigger.startswith("release")), end_s, start_s)
    off_s = np.maximum(end_s, start_s + delay_s + _MIN_NOTE_S)
    voices["start"] = np.rint((start_s + delay_s) * rate)
    voices["off"] = np.where(whole, NEVER, np.rint(off_s * rate))
    voices["cut"] = np.rint(np.minimum(notes["cut_s"] * rate, NEVER))
    struck = np.rint(start_s * rate).astype(np.int64)
    _choke(voices, struck, of_region(lambda r: r.zone.group), of_region(lambda r: r.zone.off_by))
    voices["sustains"] = of_region(lambda r: r.fit != "decay" and r.zone["amp_sustain"] > 0.1)
    order = np.argsort(voices["start"], kind="stable")
    return _phrased(song, regions, voices[order], which[order], rate)


def _phrased(song: Song, regions: list[Region], voices: Records, notes: Integers, rate: int) -> Records:
    """With their slurs, dynamics and variation. `notes` holds each voice's note."""
    voices["number"] = np.arange(len(voices))
    voices["previous"] = -1
    voices["slur"] = NEVER
    voices["dynamic"] = AS_RECORDED
    kept = np.ones(len(voices), bool)
    forcing = {channel for channel, control in song.curves if control in (Control.MONO, Control.LEGATO)}
    for instrument in dict.fromkeys(region.instrument for region in regions):
        own = np.flatnonzero(np.take([r.instrument is instrument for r in regions], voices["region"]))
        if instrument.dynamics is not None:
            voices["dynamic"][own] = own_dynamic(song, instrument, voices[own])
        able = own[np.take([region.slurs for region in regions], voices["region"][own])]
        for channel in np.unique(voices["channel"][able]).tolist():
            if instrument.legato or channel in forcing:
                here = able[voices["channel"][able] == channel]
                old, new = find_slurs(song, np.unique(notes[here]), instrument.legato)
                link(voices, here, notes, old, new, rate)
                releases = np.take(
                    [r.zone.trigger.startswith("release") for r in regions], voices["region"][own]
                )
                kept[own[releases & np.isin(notes[own], old)]] = False
    amounts = np.take([region.instrument.vary for region in regions], voices["region"])
    if amounts.any():
        vary(voices, _strokes(song)[notes], amounts)
    return voices[kept]


def _strokes(song: Song) -> Integers:
    """Each note's count among those of its channel and key."""
    keys = song.notes["channel"].astype(np.int64) << 8 | song.notes["key"]
    order = np.argsort(keys, kind="stable")
    strokes = np.empty(len(keys), np.int64)
    strokes[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return strokes


def _choke(voices: Records, struck: Integers, groups: Integers, off_by: Integers) -> None:
    """A voice is cut off by the next note of its `off_by` group on its channel."""
    for group in np.unique(off_by[off_by != 0]):
        for channel in np.unique(voices["channel"][off_by == group]):
            here = voices["channel"] == channel
            times = np.append(np.sort(struck[here & (groups == group)]), NEVER)
            victims = here & (off_by == group)
            following = times[np.searchsorted(times, struck[victims], "right")]
            voices["cut"][victims] = np.minimum(voices["cut"][victims], following)
