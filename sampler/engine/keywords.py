"""The render options as keyword arguments of the public functions, with their types."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from sampler.engine.options import Options
from sampler.errors import match_choice
from sampler.io.files import PathLike
from sampler.keywords import show_keywords
from sampler.song.edit import Edits
from sampler.tsm.settings import TsmLike

Methods = TsmLike | Mapping[str, TsmLike] | None
"""One TSM method for all instruments, or a mapping from instrument names to methods."""

Assignments = Mapping[str, str] | Mapping[int, str] | Mapping[str | int, str]
Controls = Mapping[str, float] | Mapping[int, float] | Mapping[str | int, float]


class RenderKeywords(Edits, total=False):
    """The types of the `**options` that the rendering functions take.

    Type checkers cannot derive these from `Options`, so a test checks that the two agree.
    """

    assign: Assignments
    controls: Controls
    dry: bool
    gain_db: float | None
    lufs: float | None
    mono: bool
    exact_length: bool
    trim: bool
    loop: bool
    max_hours: float
    jobs: int | None
    phrasing: float | None
    levels: Controls
    pans: Controls
    reverb: PathLike | None
    reverb_db: float | None
    mpe: bool


def make_options(rate: int, tsm: Methods, keywords: Mapping[str, Any]) -> Options:
    """Return a rendering function's arguments as `Options`. An unknown keyword raises `SamplerError`."""
    names = [field.name for field in fields(Options)]
    return Options(
        rate, tsm, **{match_choice("option", name, names): value for name, value in keywords.items()}
    )


takes_options = show_keywords(RenderKeywords, Options)
"""A decorator that adds the render options to a function's signature and docstring."""
