"""From notes to voices: when each starts, is released and is cut off."""

from collections.abc import Callable

import numpy as np

from sampler.dsp import Integers
from sampler.engine.plan.endings import choke, damper_times_s, limit_overlaps
from sampler.engine.plan.expression import own_dynamic, vary
from sampler.engine.plan.legato import find_slurs, link
from sampler.engine.plan.regions import Region, per_voice
from sampler.engine.plan.triggers import control_at, note_controls
from sampler.engine.sound.timbre import AS_RECORDED
from sampler.engine.voice.records import NEVER, VOICE, Records
from sampler.midi import Control
from sampler.song import Song
from sampler.song.messages import Cc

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
        return per_voice(regions, voices["region"], value)

    def heeds(*controls: int) -> np.ndarray:
        """General MIDI's meaning of a controller gives way to an instrument's own."""
        return of_region(lambda r: r.instrument.library_controllers.keys().isdisjoint(controls))

    for name in ("channel", "key", "velocity", "glide_s", "reverb", "chorus"):
        voices[name] = notes[name]
    for name, values in note_controls(song.notes, np.arange(len(song.notes))).items():
        voices[name] = values[which]
    voices["note"] = which
    voices["glide_cents"] = (
        notes["glide_cents"] * heeds(Cc.PORTAMENTO, Cc.PORTAMENTO_FROM) * (notes["glide_s"] > 0)
    )
    voices["cents"] = notes["tune_cents"] + cents
    voices["pan"] = cents / 40 + np.nan_to_num(notes["pan"] - of_region(lambda r: r.zone["pan"]))
    start_s = notes["start_s"]
    soft = (control_at(song, Control.SOFT, voices["channel"], start_s) >= 64) & heeds(Control.SOFT)
    end_s = np.concatenate([damper_times_s(song, regions[i], song.notes[matches[i]]) for i, *_ in copies])
    held_s = end_s - start_s
    gain_db = gain_db + notes["gain_db"] + soft * _SOFT_PEDAL_DB
    voices["gain_db"] = gain_db - held_s * of_region(lambda r: r.zone.rt_decay_db_s)

    # A drum hit with no length is a whole hit. But only a sound that ends by itself can ignore its note-off.
    whole = of_region(lambda r: r.oneshot) | (
        of_region(lambda r: r.instrument.drums) & (held_s < _MIN_NOTE_S)
    )
    whole &= of_region(lambda r: r.fit == "decay" or (r.fit == "loop" and r.zone["amp_sustain"] < 1e-4))
    start_s = np.where(of_region(lambda r: r.zone.is_release), end_s, start_s)
    off_s = np.maximum(end_s, start_s + delay_s + _MIN_NOTE_S)
    voices["start"] = np.rint((start_s + delay_s) * rate)
    voices["off"] = np.where(whole, NEVER, np.rint(off_s * rate))
    voices["silenced"] = np.rint(np.minimum(notes["cut_s"] * rate, NEVER))
    voices["cut"] = NEVER
    choke(voices, regions, np.rint(start_s * rate).astype(np.int64))
    voices["sustains"] = of_region(lambda r: r.fit != "decay" and r.zone["amp_sustain"] > 0.1)
    order = np.argsort(voices["start"], kind="stable")
    voices = voices[order]
    limit_overlaps(voices)
    return _phrased(song, regions, voices, which[order], rate)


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
                old, new = find_slurs(song, np.unique(notes[here]), instrument)
                link(voices, here, notes, old, new, rate)
                releases = np.take([r.zone.is_release for r in regions], voices["region"][own])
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
