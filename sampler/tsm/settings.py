"""The settings of the TSM methods and of the chorus.

The fields of `Tsm` and `Chorus` are the one table of these settings. Their validation, their command-line
flags, their keys in a YAML bank and their text in `help()` are all made from it. The command line reads the
table to print `--help`, so importing this module must not import numpy.
"""

from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, NamedTuple, TypedDict, Unpack, cast, get_args

from sampler.errors import SamplerError, check_range, check_whole, match_choice

METHOD_NAMES = ("auto", "ola", "wsola", "pv", "pv-plain", "hpss", "none")
WAVELETS = ("wavelet", "wavelet-plain")  # These shift the pitch, and cannot change the length.
SEPARATION_FRAME_MS = 70.0  # The default frame length of `separate`; a judgement.


class SettingSpec(NamedTuple):
    """The description of one setting: its type, its default, its help text and the values that it accepts."""

    name: str
    kind: type  # bool, int, float or str
    default: object
    help: str
    limits: tuple[float, float] | None  # the lowest and the highest value of a number
    choices: tuple[str, ...]  # the values of a word
    metavar: str | None  # what stands for the value in `--help`


def _setting(
    default: object,
    meaning: str,
    *,
    if_none: str = "",
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
    metavar: str | None = None,
) -> Any:
    """Return a dataclass field whose metadata describes a setting.

    The help text is `meaning`, followed by the limits or choices and by the default. `if_none` says what a
    default of None stands for.
    """
    text = meaning
    if limits:
        text += f", from {limits[0]:g} to {limits[1]:g}"
    elif choices:
        text += f": {', '.join(choices[:-1])} or {choices[-1]}"
    text += f". The default is {if_none or str(default).removesuffix('.0')}."
    return field(
        default=default, metadata={"help": text, "limits": limits, "choices": choices, "metavar": metavar}
    )


@dataclass(frozen=True)
class Tsm:
    """A TSM method with its settings. A setting left as None is chosen to suit the method and the audio."""

    # The limits and the defaults are judgements.
    method: str = _setting("auto", "The method of time-scale modification", choices=METHOD_NAMES)
    frame_ms: float | None = _setting(
        None,
        "The length of a frame in milliseconds",
        if_none="chosen to suit the audio",
        limits=(1.0, 1000.0),
        metavar="MS",
    )
    window: str = _setting(
        "hann", "The window that shapes each frame", choices=("hann", "hamming", "blackman"), metavar="NAME"
    )
    overlap: float | None = _setting(
        None,
        "The share of each frame that overlaps the next",
        if_none="0.5 for ola and wsola, and 0.75 for the other methods",
        limits=(0.0, 0.95),
        metavar="SHARE",
    )
    tolerance_ms: float | None = _setting(
        None,
        "How far wsola may move a frame to match the waveform of the frame before, in milliseconds",
        if_none="a quarter of a frame",
        limits=(0.0, 200.0),
        metavar="MS",
    )
    transients: bool | None = _setting(
        None,
        "Whether each attack passes through once and unstretched, so that it stays sharp",
        if_none="true for every method except pv-plain",
    )
    voice: bool | None = _setting(
        None,
        "Whether pv and hpss lock the harmonics of solo speech or singing together, to keep its waveform",
        if_none="true for stretch and shift, and false in a bank",
    )
    iterations: int | None = _setting(
        None,
        "The number of Griffin-Lim steps with which pv and hpss restore the level that overlapping frames "
        "cancel",
        if_none="1 for stretch and shift, and 0 in a bank",
        limits=(0, 32),
        metavar="N",
    )
    filter: str = _setting(
        "median",
        "The filter that smooths the spectrogram in harmonic-percussive separation (hpss)",
        choices=("median", "mean"),
    )
    mask: str = _setting(
        "soft",
        "Whether the separation shares each bin between the two parts, or gives all of it to the stronger",
        choices=("soft", "binary"),
    )
    filter_length: int = _setting(
        17,
        "The odd number of frames, and of bins, that the separation's filter spans",
        limits=(3, 101),
        metavar="N",
    )

    def __post_init__(self) -> None:
        _validate(self)
        if self.filter_length % 2 == 0:
            raise SamplerError(f"filter_length must be odd, not {self.filter_length}")

    def __str__(self) -> str:
        """Return the TSM method and settings as text, such as `pv` or `pv:frame_ms=60,window=blackman`."""
        words = [
            f"{k}={f'{v:.4g}' if isinstance(v, float) else str(v).lower()}" for k, v in self.settings.items()
        ]
        return f"{self.method}:{','.join(words)}" if words else self.method

    @property
    def settings(self) -> dict[str, object]:
        """The TSM settings that differ from their defaults, by name.

        The method is not among them.
        """
        return {f.name: getattr(self, f.name) for f in fields(self)[1:] if getattr(self, f.name) != f.default}

    def frame_size(self, rate: int) -> int:
        """Return the length of a frame in samples, rounded to a size at which the FFT is fast."""
        from sampler.dsp.windows import fast_size  # Imported here, because it loads numpy.

        assert self.frame_ms is not None, "the functions of tsm.auto choose the frame length"
        return fast_size(self.frame_ms * rate / 1000)

    def hop_size(self, rate: int, default_overlap: float) -> int:
        """Return the synthesis hop: the number of samples from one output frame to the next."""
        overlap = default_overlap if self.overlap is None else self.overlap
        return max(round(self.frame_size(rate) * (1 - overlap)), 1)


TsmLike = str | Mapping[str, object] | Tsm


class Settings(TypedDict, total=False):
    """The types of `Tsm`'s settings as keyword arguments, for type checkers. None means "not given"."""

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
    """Return the `Tsm` that is written as `pv`, `pv:frame_ms=60` or {"method": "pv", "frame_ms": 60}.

    A keyword that is not None overrides the same setting in `tsm`.
    """
    given: dict[str, Any] = {name: value for name, value in settings.items() if value is not None}
    if isinstance(tsm, Tsm):
        return replace(tsm, **given)
    if not isinstance(tsm, Mapping):
        method, _, rest = str(tsm).partition(":")
        tsm = {"method": method} | dict(word.partition("=")[::2] for word in rest.split(",") if word)
    specs, values = setting_specs(Tsm), {}
    for key, value in {**tsm, **given}.items():
        name = match_choice("tsm setting", key, specs)
        if specs[name].kind is bool and value is not None:
            value = match_choice(name, value, ("true", "false")) == "true"
        elif (limits := specs[name].limits) and value is not None:
            try:
                value = float(value if isinstance(value, str) else check_range(name, value, *limits))
            except ValueError:
                raise SamplerError(f'{name} must be a number, not "{value}"') from None
        values[name] = value
    return Tsm(**values)


@dataclass(frozen=True)
class Chorus:
    """The settings of a chorus, which imitates several players by adding detuned, delayed copies."""

    # The limits and the defaults are judgements.
    voices: int = _setting(3, "The number of voices, counting the original", limits=(1, 16), metavar="N")
    detune_cents: float = _setting(
        12.0, "The largest detuning of a copy in cents", limits=(0.0, 100.0), metavar="CENTS"
    )
    delay_ms: float = _setting(
        25.0, "The longest delay of a copy in milliseconds", limits=(0.0, 200.0), metavar="MS"
    )

    def __post_init__(self) -> None:
        _validate(self)

    def copies(self) -> list[tuple[float, float]]:
        """Return each voice's detuning in cents and its delay in seconds. The first voice is the original.

        The copies are flat and sharp in turn. The flat ones are 0.17 of a step nearer the original (a
        judgement), because evenly spaced voices would all beat at the same rate.
        """
        pairs = max(self.voices // 2, 1)
        shares = [(-1) ** n * ((n + 1) // 2 - 0.17 * (n % 2)) / pairs for n in range(self.voices)]
        last = max(self.voices - 1, 1)
        return [
            (share * self.detune_cents, self.delay_ms / 1000 * n / last) for n, share in enumerate(shares)
        ]


def _read_spec(entry: Field[Any]) -> SettingSpec:
    """Return the description of a setting, from the type, default and metadata of its dataclass field."""
    kind, *_ = get_args(entry.type) or [entry.type]  # `float | None` gives `float`.
    return SettingSpec(entry.name, cast(type, kind), entry.default, **entry.metadata)


_SPECS = {table: {entry.name: _read_spec(entry) for entry in fields(table)} for table in (Tsm, Chorus)}


def setting_specs(table: type[Tsm | Chorus]) -> Mapping[str, SettingSpec]:
    """Return the description of each field of `Tsm` or of `Chorus`, by name and in the fields' order."""
    return _SPECS[table]


def _validate(settings: Tsm | Chorus) -> None:
    """Raise `SamplerError` for a setting outside its limits or choices, and normalise the others in place.

    A word is stored in its standard spelling, and a whole number as an int.
    """
    for name, spec in setting_specs(type(settings)).items():
        value = getattr(settings, name)
        if value is None and spec.default is None:
            continue
        if spec.choices:
            value = match_choice("tsm" if name == "method" else name, value, spec.choices)
        if spec.limits:
            value = (check_whole if spec.kind is int else check_range)(name, value, *spec.limits)
        object.__setattr__(settings, name, value)
