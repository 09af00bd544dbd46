"""The excerpt of an instrument's part in a song, which the comparison page plays before the probe notes."""

from dataclasses import replace

import numpy as np

from sampler.bank import Bank, BankFile, Instrument
from sampler.comparison.probes import RATE, InstrumentUnderTest
from sampler.dsp import Integers, Planar
from sampler.engine.render import render
from sampler.midi import Patch
from sampler.song import Song
from sampler.song.edit import edit

# All four are judgements. The excerpt is only for listening, so none of them changes a score.
_EXCERPT_S = 6.0
_TAIL_S = 0.6  # extra time after the excerpt, for the last notes to die away
_MAX_NOTE_S = 1.5  # when the excerpt is chosen, a longer note counts as this long
_STARTS_TRIED = 200  # a long part is searched at about this many starting points


def render_excerpt(tested: InstrumentUnderTest, song: Song, bank: Bank, method: str) -> Planar:
    """Render a short excerpt of one instrument's part with `method`, alone and without effects."""
    part = _choose_excerpt(song, np.sort(np.concatenate(list(tested.parts.values()))))
    part = replace(part, length_s=part.length_s + _TAIL_S, soundfont=None)
    patches: dict[Patch, Instrument] = {}
    for instrument, notes in tested.parts.items():
        patches |= {song.patches[index]: instrument for index in np.unique(song.notes.patch[notes])}
    solo_bank = Bank((bank.layers[0], BankFile(None, (), patches)))
    return np.ascontiguousarray(
        render(part, solo_bank, RATE, method, dry=True, exact_length=True, jobs=1, warn=lambda _: None).T
    )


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
    return edit(
        replace(song, notes=part[part.start_s >= start_s].view(np.recarray), warnings=()),
        start_s=start_s,
        end_s=start_s + _EXCERPT_S,
    )
