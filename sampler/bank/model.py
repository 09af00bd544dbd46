"""A bank: instruments made of zones. Every file format becomes this."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

from sampler.bank.params import PARAMS, Modulator
from sampler.dsp import Audio
from sampler.errors import SamplerError, Warn, unknown
from sampler.midi import Patch
from sampler.tsm.settings import Chorus, Tsm

FITS = ("auto", "sustain", "decay", "oneshot", "stretch")
ALL = range(128)
Loop = Literal["none", "continuous", "sustain"]  # "sustain" leaves the loop at note-off


@dataclass(frozen=True, eq=False)
class Sample:
    """A recording, decoded only when a song plays it."""

    name: str
    rate: int
    frames: int
    channels: int  # 1 or 2
    read: Callable[[Warn], Audio]  # gives (channels, frames)
    path: Path | None = None


@dataclass(frozen=True, eq=False)
class Zone:
    """A sample, when it plays, and how."""

    sample: Sample
    params: Mapping[str, float]  # those of `PARAMS` that differ from their default
    modulators: tuple[Modulator, ...]
    keys: range = ALL
    velocities: range = ALL
    loop: Loop = "none"
    oneshot: bool = False
    home_cents: float = 0.0  # the transposition at which the sample has its recorded timing
    body_s: tuple[float | None, float | None] = (None, None)  # where the attack ends and the release begins
    trigger: str = "attack"  # or first, legato, release, release_key
    fade_db_s: float = 0.0  # a release sample is this much quieter for each second that the key was down
    turn: tuple[int, int] = (0, 1)  # it takes turn i of n
    chance: tuple[float, float] = (0.0, 1.0)  # it plays if the note's random number is in this range
    conditions: tuple[tuple[int, float, float], ...] = ()  # a control and the range that it must be in
    switch: Collection[int] | None = None  # the last key switch must be one of these
    group: int = 0
    off_by: int = 0  # a note in this group cuts it off
    pedals: bool = True
    layer: str = ""  # zones of different layers sound together

    def __getitem__(self, name: str) -> float:
        return self.params.get(name, PARAMS[name])

    @property
    def articulation(self) -> object:
        """Equal for zones that are the same kind of sound at other keys and dynamics."""
        return self.layer, self.trigger, self.switch, self.conditions

    def cents(self, key: int) -> float:
        """How far `key` transposes the sample."""
        return (key - self["root"]) * self["key_cents"] + self["tune_cents"]


class Contents(NamedTuple):
    zones: tuple[Zone, ...]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Instrument:
    name: str  # shared by all the presets that one YAML instrument takes from a font
    load: Callable[[], Contents]
    preset: str = ""
    drums: bool = False
    tsm: Tsm = field(default_factory=lambda: Tsm("none"))
    fit: str = "auto"
    shift: str = "resample"
    chorus: Chorus | None = None
    formants: float = 0.0
    legato: bool = False
    dynamics: int | None = None  # the `Control` that moves between the layers
    vary: float = 0.0
    authored: bool = True  # its envelopes say how notes end, so `fit: auto` leaves them to it
    controls: Mapping[int, float] = field(default_factory=dict)  # values until the song sets them
    switches: frozenset[int] = frozenset()  # keys that choose zones, and need not sound
    first_switch: int = -1

    @property
    def title(self) -> str:
        return self.preset or self.name

    def recorded_key(self, zone: Zone) -> float:
        """The pitch of a zone's sample. In YAML, a tuning of over a semitone transposes and does not
        correct."""
        corrects = self.authored or abs(zone["tune_cents"]) <= 100
        return zone["root"] - zone["tune_cents"] / 100 * corrects

    @cached_property
    def contents(self) -> Contents:
        return self.load()

    @property
    def zones(self) -> tuple[Zone, ...]:
        return self.contents.zones


@dataclass(frozen=True, eq=False)
class Layer:
    """One bank file. `rest` holds the instruments that play whatever melody or drums `patches` leaves."""

    path: Path | None
    instruments: tuple[Instrument, ...]
    patches: Mapping[Patch, Instrument]
    rest: Mapping[bool, Instrument] = field(default_factory=dict)  # by whether they are drums
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()  # all that it is made of

    def find(self, patch: Patch) -> tuple[Instrument, Patch] | None:
        """The instrument for `patch`, and the patch that it stands for, which differs after a fallback."""
        for candidate in _fallbacks(patch):
            if candidate in self.patches:
                return self.patches[candidate], candidate
        if patch.drums in self.rest:
            return self.rest[patch.drums], patch
        standard_kit = Patch(drums=True)
        return (
            (self.patches[standard_kit], standard_kit)
            if patch.drums and standard_kit in self.patches
            else None
        )


def _fallbacks(patch: Patch) -> Iterator[Patch]:
    yield patch
    if patch.variation == 64 and not patch.drums:  # XG's sound effects are GS's, sixteen to a program
        yield Patch(120 + patch.program // 16, 1 + patch.program % 16)
    yield patch._replace(variation=0)


@dataclass(frozen=True, eq=False)
class Bank:
    """A stack of bank files, in which a later one wins. The first is the default General MIDI bank."""

    layers: tuple[Layer, ...]

    @property
    def instruments(self) -> tuple[Instrument, ...]:
        """Those of the files that were asked for, or the default bank's if there were none."""
        return tuple(i for layer in self.layers[1:] or self.layers for i in layer.instruments)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(warning for layer in self.layers for warning in layer.warnings)

    @property
    def files(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys(path for layer in self.layers for path in layer.files))

    def find(self, patch: Patch) -> tuple[Instrument, Patch]:
        return next(found for layer in reversed(self.layers) if (found := layer.find(patch)))

    def named(self, name: str) -> tuple[Instrument, ...]:
        """The instruments with this name or preset name, in the topmost layer that has any."""
        wanted = name.strip().casefold()
        for layer in reversed(self.layers):
            if found := tuple(
                i for i in layer.instruments if wanted in (i.name.casefold(), i.preset.casefold())
            ):
                return found
        names = (n for layer in self.layers for i in layer.instruments for n in (i.name, i.preset) if n)
        raise SamplerError(unknown("instrument", name, names))
