"""A TSM method with its settings, and the ways of writing one."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypedDict, Unpack

from sampler.dsp.windows import WINDOWS, fast_size
from sampler.errors import SamplerError, check_range, match_choice

METHOD_NAMES = ("auto", "ola", "wsola", "pv", "pv-plain", "hpss", "none")
WAVELETS = ("wavelet", "wavelet-plain")
SEPARATION_MS = 70.0
FILTERS = ("median", "mean")
MASKS = ("soft", "binary")
RANGES = {
    "frame_ms": (1.0, 1000.0),
    "overlap": (0.0, 0.95),
    "tolerance_ms": (0.0, 200.0),
    "iterations": (0, 32),
    "filter_length": (3, 101),
}
_WORDS = {"window": WINDOWS, "filter": FILTERS, "mask": MASKS}
_FLAGS = ("transients", "voice")
_COUNTS = ("iterations", "filter_length")
CHORUS_RANGES = {"voices": (1, 16), "detune_cents": (0.0, 100.0), "delay_ms": (0.0, 200.0)}


@dataclass(frozen=True)
class Tsm:
    """A setting left as None is chosen for the method and the material."""

    method: str = "auto"
    frame_ms: float | None = None
    window: str = "hann"
    overlap: float | None = None
    tolerance_ms: float | None = None
    transients: bool | None = None
    voice: bool | None = None
    iterations: int | None = None
    filter: str = "median"
    mask: str = "soft"
    filter_length: int = 17

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", match_choice("tsm", self.method, METHOD_NAMES))
        for name, words in _WORDS.items():
            object.__setattr__(self, name, match_choice(name, getattr(self, name), words))
        for name, (low, high) in RANGES.items():
            if (value := getattr(self, name)) is None:
                continue
            check_range(name, value, low, high)
            if name in _COUNTS:
                if value % 1:
                    raise SamplerError(f"{name} must be a whole number, not {value:g}")
                object.__setattr__(self, name, int(value))
        if self.filter_length % 2 == 0:
            raise SamplerError(f"filter_length must be odd, not {self.filter_length}")

    def __str__(self) -> str:
        """The form that `as_tsm` reads: `pv`, or `pv:frame_ms=60,window=blackman`."""
        words = [
            f"{k}={f'{v:.4g}' if isinstance(v, float) else str(v).lower()}" for k, v in self.settings.items()
        ]
        return f"{self.method}:{','.join(words)}" if words else self.method

    @property
    def settings(self) -> dict[str, object]:
        """Those that are not at their defaults."""
        return {f.name: getattr(self, f.name) for f in fields(self)[1:] if getattr(self, f.name) != f.default}

    def frame(self, rate: int) -> int:
        assert self.frame_ms is not None, "choose() sets the frame"
        return fast_size(self.frame_ms * rate / 1000)

    def hop(self, rate: int, usual_overlap: float) -> int:
        overlap = usual_overlap if self.overlap is None else self.overlap
        return max(round(self.frame(rate) * (1 - overlap)), 1)


TsmLike = str | Mapping[str, object] | Tsm


class Settings(TypedDict, total=False):
    """A method's settings as keywords. None leaves one open."""

    frame_ms: float | None
    window: str | None
    overlap: float | None
    tolerance_ms: float | None
    transients: bool | None
    voice: bool | None
    iterations: int | None
    filter: str | None
    mask: str | None
    filter_length: int | None


def as_tsm(tsm: TsmLike, **settings: Unpack[Settings]) -> Tsm:
    """Read `pv`, `pv:frame_ms=60` or {"method": "pv", "frame_ms": 60}. Keywords that are not None win."""
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    if isinstance(tsm, Tsm):
        return replace(tsm, **given)
    if not isinstance(tsm, Mapping):
        method, _, rest = str(tsm).partition(":")
        tsm = {"method": method} | dict(word.partition("=")[::2] for word in rest.split(",") if word)
    values = {}
    for key, value in {**tsm, **given}.items():
        name = match_choice("tsm setting", key, (field.name for field in fields(Tsm)))
        if name in _FLAGS and value is not None:
            value = match_choice(name, value, ("true", "false")) == "true"
        elif name in RANGES and value is not None:
            try:
                value = float(value)
            except (TypeError, ValueError):
                raise SamplerError(f'{name} must be a number, not "{value}"') from None
        values[name] = value
    return Tsm(**values)


@dataclass(frozen=True)
class Chorus:
    """Several players at once: the sound itself and copies up to `detune_cents` off and `delay_ms` late."""

    voices: int = 3
    detune_cents: float = 12.0
    delay_ms: float = 25.0

    def __post_init__(self) -> None:
        for name, (low, high) in CHORUS_RANGES.items():
            check_range(name, getattr(self, name), low, high)

    def copies(self) -> list[tuple[float, float]]:
        """Each voice's cents and delay in seconds. The steps are uneven, so that they never beat in time."""
        pairs = max(self.voices // 2, 1)
        shares = [(-1) ** n * ((n + 1) // 2 - 0.17 * (n % 2)) / pairs for n in range(self.voices)]
        last = max(self.voices - 1, 1)
        return [
            (share * self.detune_cents, self.delay_ms / 1000 * n / last) for n, share in enumerate(shares)
        ]
