"""The user's own mix: a level and a pan for chosen parts, and a check of the controllers that were given."""

from collections.abc import Iterable, Mapping

import numpy as np

from sampler.bank import Instrument
from sampler.dsp import Integers
from sampler.engine.options import Options
from sampler.engine.voice.records import Records
from sampler.errors import Warn
from sampler.song import Song
from sampler.song.edit import select


def apply_mix(voices: Records, song: Song, options: Options, warn: Warn) -> None:
    """Add the `levels` and `pans` of the options to the voices whose notes their selectors match."""
    for field, offsets in (("gain_db", options.levels), ("pan", options.pans)):
        for selector, offset in offsets.items():
            if not (chosen := select(song, selector)).any():
                warn(f'{song.name}: "{selector}" matches no note that is played')
            voices[field] += offset * chosen[voices["note"]]


def warn_of_overridden_controls(
    song: Song, parts: Iterable[tuple[Instrument, Integers]], controls: Mapping[int | str, float], warn: Warn
) -> None:
    """Warn of each of the user's starting `controls` that the song sets itself before a channel's first note.

    `parts` holds each instrument with the indices of its notes.
    """
    parts = list(parts)
    for name, value in controls.items():
        heard: dict[int, bool] = {}  # for each channel, whether the given value ever applies
        for instrument, notes in parts:
            for control in instrument.resolve_controls({name: value}):
                channels, firsts = np.unique(song.notes.channel[notes], return_index=True)
                for channel, start_s in zip(
                    channels.tolist(), song.notes.start_s[notes][firsts], strict=True
                ):
                    times_s, values = song.steps(channel, control, -1.0)
                    later = values[np.searchsorted(times_s, start_s, "right") - 1 :]
                    heard[channel] = heard.get(channel, False) or bool((later == -1).any())
        if lost := [str(channel) for channel in sorted(heard) if not heard[channel]]:
            where = f" on channel{'s' * (len(lost) > 1)} {', '.join(lost)}" * any(heard.values())
            warn(f"{song.name}: --control {name} has no effect{where}, since the song sets it first")
