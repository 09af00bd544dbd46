"""The trials that are only for listening: part of the song by each method, and a long note by each fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sampler.bank import Instrument
from sampler.comparison.measures import RATE
from sampler.comparison.probes import Probe
from sampler.comparison.trial import Track, Trial
from sampler.comparison.usage import VELOCITY, solo_bank
from sampler.dsp import Integers, Planar
from sampler.dsp.arrays import excerpt
from sampler.engine.plan.instruments import with_method
from sampler.engine.render import render
from sampler.midi import note_name
from sampler.song import Song
from sampler.song.edit import edit

# All of these are judgements. None of them changes a score.
_EXCERPT_S = 4.0
_MAX_KEYS = 8  # the excerpt ends sooner if it would need more different keys, since each takes time to make
_MIN_EXCERPT_S = 2.0
_TAIL_S = 0.6  # extra time after the last note, for it to die away
_MAX_NOTE_S = 1.5  # when the excerpt is chosen, a longer note counts as this long
_STARTS_TRIED = 200  # a long part is searched at about this many starting points
_LONG_NOTE_S = 8.0


def play_excerpt(
    instrument: Instrument, song: Song, notes: Integers, methods: Sequence[str], own: str
) -> Trial:
    """Render a short excerpt of an instrument's part with each method. `own` is drawn beside the others."""
    part = _choose_excerpt(song, notes)
    options = {method: Track([_play(part, with_method(instrument, method))], {}) for method in methods}
    return Trial(options, {}, [""], options[own].clips)


def play_long_note(probe: Probe, method: str) -> Trial:
    """Render one long note of a probe's recording with the fits `sustain` and `stretch`."""
    keys, zone = probe.zone.keys, probe.zone
    key = min(max(round(zone["root"] + zone.reference_cents / 100), keys[0]), keys[-1])
    velocity = min(zone.velocities or [VELOCITY], key=lambda velocity: abs(velocity - VELOCITY))
    note = Song.from_notes([(0, _LONG_NOTE_S, key, max(velocity, 1))])
    instrument = with_method(probe.instrument, method)
    options = {
        fit: Track([_play(note, instrument.with_changes(fit=fit))], {}) for fit in ("sustain", "stretch")
    }
    (held,) = options["sustain"].clips
    return Trial(options, {"The recording": [probe.original(held.shape[1])]}, [note_name(key)], [held])


def _play(song: Song, instrument: Instrument) -> Planar:
    """Render a song on one instrument, without effects, and for a moment past its end."""
    song = replace(song, length_s=song.length_s + _TAIL_S, soundfont=None)
    audio = render(
        song, solo_bank(instrument), RATE, dry=True, exact_length=True, jobs=1, warn=lambda _: None
    )
    channels = 1 if np.array_equal(*audio.T) else 2
    return excerpt(audio.T[:channels], 0, round(song.length_s * RATE))


def _choose_excerpt(song: Song, notes: Integers) -> Song:
    """Cut a song down to the few seconds of one part that have the most different keys and longest notes.

    `notes` holds the indices of that part's notes in the song.
    """
    part = song.notes[notes].view(np.recarray)
    lengths = np.minimum(part.end_s - part.start_s, _MAX_NOTE_S)

    def interest(start_s: float) -> float:
        # Notes that begin in the excerpt's last second are not counted.
        inside = slice(*np.searchsorted(part.start_s, [start_s, start_s + _EXCERPT_S - 1]))
        return float(len(np.unique(part.key[inside])) * (0.1 + lengths[inside].mean()) ** 0.5)

    start_s = float(max(part.start_s[:: max(len(notes) // _STARTS_TRIED, 1)], key=interest))
    part = part[part.start_s >= start_s].view(np.recarray)
    new_keys_s = np.sort(part.start_s[np.unique(part.key, return_index=True)[1]])
    length_s = np.clip(new_keys_s[_MAX_KEYS:].min(initial=np.inf) - start_s, _MIN_EXCERPT_S, _EXCERPT_S)
    return edit(replace(song, notes=part, warnings=()), start_s=start_s, end_s=start_s + float(length_s))
