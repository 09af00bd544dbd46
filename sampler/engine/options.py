"""The options of a render. The command's flags and the functions' keywords both end up here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self, cast

from sampler import limits
from sampler.errors import SamplerError, check_range, match_choice
from sampler.keywords import show_keywords
from sampler.midi import control_number
from sampler.song.edit import Edits
from sampler.tsm.settings import WAVELETS, TsmLike, as_tsm

Methods = TsmLike | Mapping[str, TsmLike] | None
"""One method, or one for each instrument's name."""

Assignments = Mapping[str, str] | Mapping[int, str] | Mapping[str | int, str]
Controls = Mapping[str, float] | Mapping[int, float] | Mapping[str | int, float]


class Keywords(Edits, total=False):
    """The options as the rendering functions take them."""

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


_HELP = """
    mute, solo      selectors of parts: channel:N, track:N, track:NAME, program:P or drums
    transpose       semitones, for all but the drums
    tempo           a factor; above 1 is faster
    start_s, end_s  the span to render, in the song's own time
    assign          selectors, each with the name of the instrument that is to play it
    controls        controller values to start from, by number or by an SFZ file's label
    dry             no reverb and no chorus
    gain_db, lufs   a fixed gain or a loudness, with a limiter; with neither, the peak is -1 dBFS
    mono            one channel
    exact_length    end where the song does
    trim            end where the sound does
    loop            wrap the tails round, so that it repeats seamlessly
    max_hours       the longest song that is not refused
    jobs            threads, or a batch's processes; one a core by default
"""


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
    controls: Mapping[int | str, float] = field(default_factory=dict)  # by number or label
    trim: bool = False
    loop: bool = False
    mono: bool = False

    def __post_init__(self) -> None:
        check_range("the sample rate", self.rate, *limits.RATE_HZ)
        check_range("transpose", self.transpose, -127, 127)
        check_range("the gain in dB", 0 if self.gain_db is None else self.gain_db, -120, 120)
        check_range("the loudness in LUFS", -14 if self.lufs is None else self.lufs, -70, 0)
        check_range("jobs", 1 if self.jobs is None else self.jobs, 1, 1024)
        check_range("max hours", self.max_hours, 0, 10_000)
        if self.gain_db is not None and self.lufs is not None:
            raise SamplerError("give a gain or a loudness, not both")
        if self.rate % 1 or self.transpose % 1 or (self.jobs or 0) % 1:
            raise SamplerError("the sample rate, transpose and jobs must be whole numbers")
        tidied = {
            "rate": int(self.rate),
            "jobs": self.jobs and int(self.jobs),
            "mute": _listed(self.mute),
            "solo": _listed(self.solo),
            "assign": {selector: str(name) for selector, name in _items("assign", self.assign)},
            "controls": dict(_items("controls", self.controls)),
        }
        for name, value in tidied.items():
            object.__setattr__(self, name, value)
        for control, start in self.controls.items():
            control_number(control)
            check_range(f"controller {control}", start, 0, 127)
        for method in self.methods.values():
            if str(method).lower() not in WAVELETS:
                as_tsm(method)

    @classmethod
    def of(cls, rate: int, tsm: Methods, keywords: Mapping[str, Any]) -> Self:
        names = [field.name for field in fields(cls)]
        return cls(
            rate, tsm, **{match_choice("option", name, names): value for name, value in keywords.items()}
        )

    @property
    def edits(self) -> Edits:
        return cast(Edits, {name: getattr(self, name) for name in Edits.__annotations__})

    @property
    def methods(self) -> Mapping[str, TsmLike]:
        """By instrument; under "" is the one for all the rest."""
        if isinstance(self.tsm, Mapping) and "method" not in self.tsm:
            return {str(name): cast(TsmLike, method) for name, method in self.tsm.items()}
        return {} if self.tsm is None else {"": self.tsm}


def _listed(selectors: object) -> tuple[object, ...]:
    if (
        isinstance(selectors, Iterable)
        and not isinstance(selectors, str)
        and getattr(selectors, "ndim", True)
    ):
        return tuple(selectors)
    return () if selectors is None else (selectors,)


def _items(what: str, mapping: object) -> Iterable[tuple[object, object]]:
    if not isinstance(mapping, Mapping | None):
        raise SamplerError(f"{what} must be a mapping, not {type(mapping).__name__}")
    return mapping.items() if mapping else ()


takes_options = show_keywords(Keywords, Options)
