"""Finding what a MIDI file has lost of a song, by comparing the song with the file as it reads back."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sampler.dsp import Floats
from sampler.errors import counted
from sampler.midi import MODE_CONTROLLERS, control_for_cc
from sampler.song.effects import EffectSettings
from sampler.song.messages import Cc
from sampler.song.model import Song
from sampler.song.saving.channel import PARAMETER_CONTROLLERS

# The tolerances are judgements of what cannot be heard, and are no finer than MIDI's steps.
_TIME_S = 1e-3
_CONTROL_TOLERANCE = 0.02
_NOTE_TOLERANCES = {
    **dict.fromkeys(("start_s", "end_s", "cut_s", "glide_s"), _TIME_S),
    **dict.fromkeys(("key", "velocity", "channel"), 0.0),
    **dict.fromkeys(("tune_cents", "glide_cents"), 0.6),
    **dict.fromkeys(("pan", "reverb", "chorus"), 0.01),
    "gain_db": 0.3,
}
_UNHEARD = {*PARAMETER_CONTROLLERS, Cc.BANK_SELECT_MSB, Cc.BANK_SELECT_LSB}
_UNHEARD |= set(map(control_for_cc, MODE_CONTROLLERS))


def find_losses(song: Song, saved: Song) -> Iterator[str]:
    """Yield a phrase for each way in which `saved` would sound different from `song`."""
    if len(saved.notes) != len(song.notes):
        yield f"exactly its {counted(len(song.notes), 'note')}; the file has {len(saved.notes):,}"
    else:
        ours, theirs = _sorted_notes(song), _sorted_notes(saved)
        for field, tolerance in (*_NOTE_TOLERANCES.items(), ("patch", 0.0)):
            same = np.isclose(ours[field], theirs[field], rtol=0, atol=tolerance, equal_nan=True)
            if not same.all():
                yield f"the {field} of {counted(int((~same).sum()), 'note')}"
    channels, lost = set(song.notes.channel.tolist()), set[int]()
    for channel, control in sorted({*song.curves, *saved.curves}):
        if channel in channels and control not in _UNHEARD:
            times_s = _between(song.steps(channel, control).times_s, saved.steps(channel, control).times_s)
            difference = song.control(channel, control, times_s) - saved.control(channel, control, times_s)
            if np.abs(difference).max() > _CONTROL_TOLERANCE:
                lost.add(channel)
    if lost:
        yield f"every control change of channel {', '.join(map(str, sorted(lost)))}"
    times_s = _between(*(np.array([time_s for time_s, _ in each.effects]) for each in (song, saved)))
    if any(_effects_at(song, time_s) != _effects_at(saved, time_s) for time_s in times_s):
        yield "its reverb and chorus settings"
    if abs(song.length_s - saved.length_s) > _TIME_S:
        yield "its length"
    if song.mpe_channels != saved.mpe_channels:
        yield "its MPE zones"
    if song.soundfont != saved.soundfont:
        yield "its embedded bank, which a file that ends in .rmi keeps"


def _sorted_notes(song: Song) -> dict[str, Any]:
    """Return the fields of a song's notes, in an order that rounding their times does not change.

    A patch is given as one number, and a glide's time only if there is a glide.
    """
    notes = song.notes[np.lexsort([song.notes[f] for f in ("start_s", "key", "track", "channel")])]
    patches = np.array([p.program + 128 * p.drums + 256 * p.variation for p in song.patches], int)
    changed = {"patch": patches[notes["patch"]], "glide_s": notes["glide_s"] * (notes["glide_cents"] != 0)}
    return {field: notes[field] for field in _NOTE_TOLERANCES} | changed


def _between(*changes_s: Floats) -> Floats:
    """Return a time within each span between two changes, unless it is so short that rounding may move it."""
    edges_s = np.unique(np.concatenate([[0.0], *changes_s]).clip(0))
    times_s: Floats = edges_s[np.diff(edges_s, append=np.inf) > 2 * _TIME_S] + _TIME_S
    return times_s


def _effects_at(song: Song, time_s: float) -> EffectSettings:
    return next((each for start_s, each in reversed(song.effects) if start_s <= time_s), EffectSettings())
