"""The audio of a trial, which plays the same notes with several options so that they can be compared.

The options are TSM methods, fits, or amounts of `formants`.
"""

from typing import NamedTuple

from sampler.comparison.measures import Figures
from sampler.dsp import Planar


class Track(NamedTuple):
    """The audio that one option made, with the figures measured on it."""

    clips: list[Planar]  # one for each note; the page plays them one after another
    figures: Figures  # empty if the trial is only for listening


class Trial(NamedTuple):
    """The same clips as each option plays them, with the recordings to compare them with."""

    options: dict[str, Track]
    references: dict[str, list[Planar]]  # by name; each clip is as long as the options' clip
    labels: list[str]  # for each clip
    ideal: list[Planar]  # drawn beside each option, with every clip stretched to the width of the option's

    @property
    def table(self) -> dict[str, Figures]:
        """The figures of each option, by its name."""
        return {name: track.figures for name, track in self.options.items()}
