"""Turning notes into voices, and deciding when each voice starts, is released and is choked."""

from collections.abc import Callable

import numpy as np

from sampler.dsp import Floats32, Integers
from sampler.engine.plan.endings import apply_choke_groups, damper_times_s, limit_overlaps
from sampler.engine.plan.expression import apply_variation, dynamic_offsets
from sampler.engine.plan.legato import find_lines, link_slurs
from sampler.engine.plan.phrasing import make_curves
from sampler.engine.plan.regions import Region, per_voice
from sampler.engine.plan.triggers import control_at, note_controls
from sampler.engine.sound.fits import FitName
from sampler.engine.sound.timbre import AS_RECORDED
from sampler.engine.voice.records import CURVE_COLUMNS, CURVE_POINTS, NEVER, VOICE, Records
from sampler.midi import Control
from sampler.song import Song
from sampler.song.messages import Cc

# These constants are judgements.
_MIN_NOTE_S = 0.01  # a shorter note is lengthened to this
_SOFT_PEDAL_DB = -4.0  # the gain of a note that starts under the soft pedal
_FULL_PAN_CENTS = 40  # a chorus copy is panned by its detuning, and this much puts it fully to one side
_SILENT_SUSTAIN = 1e-4  # a looped sound with a lower sustain level dies away by itself
NO_CURVES = np.zeros((0, CURVE_POINTS, len(CURVE_COLUMNS)), np.float32)


def make_voices(
    song: Song, regions: list[Region], matches: list[Integers], rate: int
) -> tuple[Records, Floats32]:
    """Return the `VOICE` records of a song, in order of their start, and their performance curves.

    `matches` holds the indices of each region's notes. There is one voice for each of those, or one for each
    copy if the instrument has a chorus.
    """
    copies = [
        (index, cents, delay_s, -10 * np.log10(chorus.voices) if chorus else 0)
        for index, chorus in enumerate(region.instrument.chorus for region in regions)
        for cents, delay_s in (chorus.copies() if chorus else [(0, 0)])
    ]
    if not copies:
        return np.zeros(0, VOICE), NO_CURVES
    matched = [matches[index] for index, *_ in copies]
    which = np.concatenate(matched)
    notes, voices = song.notes[which], np.zeros(len(which), VOICE)
    voices["region"], cents, delay_s, gain_db = np.repeat(np.array(copies), [*map(len, matched)], axis=0).T

    def of_region(value: Callable[[Region], float]) -> np.ndarray:
        return per_voice(regions, voices["region"], value)

    def follows_general_midi(*controls: int) -> np.ndarray:
        """Return, for each voice, whether these controllers have their General MIDI meanings.

        They do not if the instrument uses any of them as a library controller.
        """
        return of_region(lambda r: r.instrument.library_controllers.keys().isdisjoint(controls))

    for name in ("channel", "key", "velocity", "glide_s", "reverb", "chorus"):
        voices[name] = notes[name]
    for name, values in note_controls(song.notes, np.arange(len(song.notes))).items():
        voices[name] = values[which]
    voices["note"] = which
    voices["glide_cents"] = (
        notes["glide_cents"]
        * follows_general_midi(Cc.PORTAMENTO, Cc.PORTAMENTO_CONTROL)
        * (notes["glide_s"] > 0)
    )
    voices["cents"] = notes["tune_cents"] + cents
    voices["pan"] = cents / _FULL_PAN_CENTS + np.nan_to_num(notes["pan"] - of_region(lambda r: r.zone["pan"]))
    start_s = notes["start_s"]
    soft = (control_at(song, Control.SOFT, voices["channel"], start_s) >= 64) & follows_general_midi(
        Control.SOFT
    )
    end_s = np.concatenate([damper_times_s(song, regions[i], song.notes[matches[i]]) for i, *_ in copies])
    held_s = end_s - start_s
    gain_db = gain_db + notes["gain_db"] + soft * _SOFT_PEDAL_DB
    voices["gain_db"] = gain_db - held_s * of_region(lambda r: r.zone.rt_decay_db_s)

    # A drum hit with no length plays to its end. But only a sound that ends by itself can ignore its
    # note-off.
    ignores_off = of_region(lambda r: r.oneshot) | (
        of_region(lambda r: r.instrument.drums) & (held_s < _MIN_NOTE_S)
    )
    ignores_off &= of_region(
        lambda r: (
            r.fit == FitName.DECAY or (r.fit == FitName.LOOP and r.zone["amp_sustain"] < _SILENT_SUSTAIN)
        )
    )
    start_s = np.where(of_region(lambda r: r.zone.is_release), end_s, start_s)
    off_s = np.maximum(end_s, start_s + delay_s + _MIN_NOTE_S)
    voices["start"] = np.rint((start_s + delay_s) * rate)
    voices["off"] = np.where(ignores_off, NEVER, np.rint(off_s * rate))
    voices["silenced"] = np.rint(np.minimum(notes["cut_s"] * rate, NEVER))
    voices["choked"] = NEVER
    apply_choke_groups(voices, regions, np.rint(start_s * rate).astype(np.int64))
    voices["sustains"] = of_region(lambda r: r.held)
    voices = voices[np.argsort(voices["start"], kind="stable")]
    limit_overlaps(voices)
    return _add_expression(song, regions, voices, rate)


def _add_expression(
    song: Song, regions: list[Region], voices: Records, rate: int
) -> tuple[Records, Floats32]:
    """Return the voices numbered, with their slurs, dynamics and variation set, and their performance curves.

    The release samples of notes that are slurred into the next are dropped.
    """
    voices["number"] = np.arange(len(voices))
    voices["previous"] = voices["curve"] = -1
    voices["slur"] = NEVER
    voices["dynamic"] = AS_RECORDED
    notes, kept, curves = voices["note"], np.ones(len(voices), bool), [NO_CURVES]
    forced_channels = {
        channel for channel, control in song.curves if control in (Control.MONO, Control.LEGATO)
    }
    slurs, shaped, releases = (
        per_voice(regions, voices["region"], value)
        for value in (lambda r: r.slurs, lambda r: r.shaped, lambda r: r.zone.is_release)
    )
    for instrument in dict.fromkeys(region.instrument for region in regions):
        own = np.flatnonzero(np.take([r.instrument is instrument for r in regions], voices["region"]))
        if instrument.dynamics is not None:
            voices["dynamic"][own] = dynamic_offsets(song, instrument, voices[own])
        eligible = own[slurs[own]]
        for channel in np.unique(voices["channel"][eligible]).tolist():
            on_channel = eligible[voices["channel"][eligible] == channel]
            curved = on_channel[shaped[on_channel]]
            phrased = bool(instrument.phrasing and len(curved))
            legato = instrument.legato or (phrased and not instrument.legato_given)
            if legato or channel in forced_channels or len(curved):
                which, firsts = np.unique(notes[on_channel], return_index=True)
                lines = find_lines(song, which, instrument, legato)
                slurred_from = link_slurs(voices, on_channel, lines, rate)
                kept[own[releases[own] & np.isin(notes[own], slurred_from)]] = False
            if len(curved):
                voices["curve"][curved] = sum(map(len, curves)) + np.searchsorted(which, notes[curved])
                curves.append(make_curves(song, lines, regions, voices["region"][on_channel[firsts]]))
    amounts = np.take([region.instrument.vary for region in regions], voices["region"])
    if amounts.any():
        apply_variation(voices, _repeat_counts(song)[notes], amounts)
    return voices[kept], np.concatenate(curves)


def _repeat_counts(song: Song) -> Integers:
    """Return, for each note, how many earlier notes have the same channel and key."""
    keys = song.notes["channel"].astype(np.int64) << 8 | song.notes["key"]
    order = np.argsort(keys, kind="stable")
    counts = np.empty(len(keys), np.int64)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts
