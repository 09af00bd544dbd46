"""The options of a render. The command's flags and the functions' keywords both end up here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self, cast

from sampler import limits
from sampler.errors import SamplerError, choice, within
from sampler.song.edit import Edits
from sampler.tsm.settings import WAVELETS, TsmLike, as_tsm

Methods = TsmLike | Mapping[str, TsmLike] | None
"""One method, or one for each instrument's name."""


class Keywords(Edits, total=False):
    """The options as the rendering functions take them."""

    assign: Mapping[str | int, str]
    dry: bool
    gain_db: float | None
    lufs: float | None
    exact_length: bool
    max_hours: float
    jobs: int | None


@dataclass(frozen=True)
class Options:
    rate: int = 44_100
    tsm: Methods = None
    assign: Mapping[str | int, str] = field(default_factory=dict)  # a selector to an instrument's name
    dry: bool = False
    gain_db: float | None = None  # with neither this nor `lufs`, the peak is brought to -1 dBFS
    lufs: float | None = None
    exact_length: bool = False
    mute: Sequence[str | int] = ()
    solo: Sequence[str | int] = ()
    transpose: int = 0
    tempo: float = 1.0
    start_s: float = 0.0
    end_s: float | None = None
    max_hours: float = limits.SONG_HOURS
    jobs: int | None = None

    def __post_init__(self) -> None:
        within("the sample rate", self.rate, *limits.RATE_HZ)
        within("the gain in dB", self.gain_db or 0, -120, 120)
        within("the loudness in LUFS", -14 if self.lufs is None else self.lufs, -70, 0)
        within("jobs", 1 if self.jobs is None else self.jobs, 1, 1024)
        within("max hours", self.max_hours, 0, 10_000)
        if self.gain_db is not None and self.lufs is not None:
            raise SamplerError("give a gain or a loudness, not both")
        if self.rate % 1 or self.transpose % 1:
            raise SamplerError("the sample rate and transpose must be whole numbers")
        object.__setattr__(self, "rate", int(self.rate))
        for name in ("mute", "solo"):
            if isinstance(getattr(self, name), str | int):
                object.__setattr__(self, name, (getattr(self, name),))
        for method in self.methods.values():
            if str(method).lower() not in WAVELETS:
                as_tsm(method)

    @classmethod
    def of(cls, rate: int, tsm: Methods, keywords: Mapping[str, Any]) -> Self:
        names = [field.name for field in fields(cls)]
        return cls(rate, tsm, **{choice("option", name, names): value for name, value in keywords.items()})

    @property
    def edits(self) -> Edits:
        return cast(Edits, {name: getattr(self, name) for name in Edits.__annotations__})

    @property
    def methods(self) -> Mapping[str, TsmLike]:
        """By instrument; under "" is the one for all the rest."""
        if isinstance(self.tsm, Mapping) and "method" not in self.tsm:
            return cast(Mapping[str, TsmLike], self.tsm)
        return {} if self.tsm is None else {"": self.tsm}
