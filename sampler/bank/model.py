"""A bank: instruments made of zones. Every file format becomes this."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypedDict, TypeVar, Unpack

from numpy.typing import ArrayLike

from sampler.bank.params import PARAMS, Modulator
from sampler.dsp import Audio
from sampler.errors import SamplerError, Warn, unknown_message
from sampler.midi import Patch, control_number
from sampler.threads import lazy
from sampler.tsm.settings import Chorus, Tsm

FITS = ("auto", "sustain", "decay", "oneshot", "stretch")
MIDI_RANGE = range(128)
Value = TypeVar("Value")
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


def constant(value: Value, *_: object) -> Value:
    """With `partial`, a `read` or `load` that pickles, as a closure does not."""
    return value


class Condition(NamedTuple):
    control: int
    low: float
    high: float


class Pedals(NamedTuple):
    """The controllers that hold a zone's notes, or -1 for none, and the values from which they do."""

    sustain: int
    sustain_from: float
    sostenuto: int
    sostenuto_from: float


class PolyphonyLimit(NamedTuple):
    """Zones with the same limit share its voices. The oldest note gives way."""

    scope: tuple[str, int]
    voices: int
    per_key: bool = False
    louder_stays: bool = False


@dataclass(frozen=True, eq=False)
class Zone:
    """A sample, when it plays, and how."""

    sample: Sample
    params: Mapping[str, float]  # those of `PARAMS` that differ from their default
    modulators: tuple[Modulator, ...]
    keys: range = MIDI_RANGE
    velocities: range = MIDI_RANGE
    loop: Loop = "none"
    oneshot: bool = False
    reference_cents: float = 0.0  # the transposition at which the sample has its recorded timing
    phase_locked: bool = False  # to another layer, so that it keeps the timing that each key gives it
    body_s: tuple[float | None, float | None] = (None, None)  # where the attack ends and the release begins
    trigger: str = "attack"  # or first, legato, release, release_key, control
    controller_triggers: tuple[
        Condition, ...
    ] = ()  # under `control`, it sounds when one of these moves within its range
    needs_sounding_note: bool = False  # as a release sample, it is silent once its note has died away
    rt_decay_db_s: float = 0.0  # a release sample is this much quieter for each second that the key was down
    round_robin: tuple[int, int] = (0, 1)  # it takes turn i of n
    random_range: tuple[float, float] = (0.0, 1.0)  # it plays if the note's random number is in this range
    conditions: tuple[Condition, ...] = ()
    switch: Collection[int] | None = None  # the last key switch must be one of these
    group: int = 0
    off_by: int = 0  # a note in this group cuts it off
    off_by_release: bool = False  # it is then released as by a note-off, and not in `choke_s`
    limits: tuple[PolyphonyLimit, ...] = ()
    pedals: Pedals | None = None  # if not General MIDI's
    layer: str = ""  # zones of different layers sound together

    def __getitem__(self, name: str) -> float:
        return self.params.get(name, PARAMS[name])

    @property
    def is_release(self) -> bool:
        """Whether it sounds at note-off."""
        return self.trigger.startswith("release")

    @property
    def articulation(self) -> object:
        """Equal for zones that are the same kind of sound at other keys and dynamics."""
        return self.layer, self.trigger, self.switch, self.conditions

    def overlaps(self, other: "Zone") -> bool:
        spans = (self.keys, other.keys), (self.velocities, other.velocities)
        return all(max(a.start, b.start) < min(a.stop, b.stop) for a, b in spans)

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
    from_font: bool = True  # its envelopes say how notes end, so `fit: auto` leaves them to it
    controls: Mapping[int, float] = field(default_factory=dict)  # values until the song sets them
    library_controllers: Mapping[int, str] = field(
        default_factory=dict
    )  # labels of the controllers that are its own
    switches: frozenset[int] = frozenset()  # keys that choose zones, and need not sound
    first_switch: int = -1

    @property
    def title(self) -> str:
        return self.preset or self.name

    def recorded_key(self, zone: Zone) -> float:
        """The pitch of a zone's sample. In YAML, a tuning of over a semitone transposes and does not
        correct."""
        corrects = self.from_font or abs(zone["tune_cents"]) <= 100
        return zone["root"] - zone["tune_cents"] / 100 * corrects

    def resolve_controls(self, controls: Mapping[int | str, float]) -> dict[int, float]:
        """Values by control, from those by number or label. Labels that it lacks are left out."""
        labelled = {label.casefold(): control for control, label in self.library_controllers.items()}
        found = (
            (labelled.get(str(name).strip().casefold(), control_number(name)), value)
            for name, value in controls.items()
        )
        return {control: value for control, value in found if control is not None}

    @lazy
    def contents(self) -> Contents:
        return self.load()

    @lazy
    def level_compensated(self) -> bool:
        """Whether an author has set its samples' levels against each other, as they sound only resampled."""
        return self.from_font and len({z.keys for z in self.zones}) > 1 < len({z.sample for z in self.zones})

    def with_changes(self, **changes: Any) -> "Instrument":
        """A copy with the very same zones, and so the same sounds where the changes allow."""
        return replace(self, load=partial(constant, self.contents), **changes)

    @property
    def zones(self) -> tuple[Zone, ...]:
        return self.contents.zones


@dataclass(frozen=True, eq=False)
class BankFile:
    """One bank file. `catch_all` holds the instruments that play whatever `patches` leaves."""

    path: Path | None
    instruments: tuple[Instrument, ...]
    patches: Mapping[Patch, Instrument]
    catch_all: Mapping[bool, Instrument] = field(default_factory=dict)  # by whether they are drums
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()  # all that it is made of
    content_hash: str = ""  # of what it is made of, if that is not files

    def find(self, patch: Patch) -> tuple[Instrument, Patch] | None:
        """The instrument for `patch`, and the patch that it stands for, which differs after a fallback."""
        for candidate in _fallbacks(patch):
            if candidate in self.patches:
                return self.patches[candidate], candidate
        if patch.drums in self.catch_all:
            return self.catch_all[patch.drums], patch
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


Root = float | str | None
ArrayRecording = tuple[ArrayLike, int, Root] | tuple[ArrayLike, int, Root, Mapping[str, object]]


class InstrumentKeys(TypedDict, total=False):
    program: int | str | Sequence[int | str]
    variation: int
    drums: bool
    tsm: str | Mapping[str, object]
    fit: str
    shift: str
    formants: float
    legato: bool
    dynamics: str
    vary: float
    controls: Mapping[int, float]
    chorus: bool | Mapping[str, float]
    gain_db: float
    pan: float
    tune_cents: float
    envelope: Mapping[str, float]
    choke: str
    cutoff_hz: float
    resonance_db: float


@dataclass(frozen=True, eq=False)
class Bank:
    """A stack of bank files, in which a later one wins. The first is the default General MIDI bank."""

    layers: tuple[BankFile, ...]

    @staticmethod
    def from_arrays(
        recordings: Iterable[ArrayRecording], *, name: str = "arrays", **keys: Unpack[InstrumentKeys]
    ) -> "Bank":
        """One instrument of (audio, rate, root) for each recording, over the default bank.

        The root is a key, a note name, or None to find it. A fourth item may hold a YAML sample's other keys.
        `keys` are a YAML instrument's: program, variation, drums, tsm, fit, shift, formants, legato,
        dynamics, vary, controls, chorus, gain_db, pan, tune_cents, envelope, choke, cutoff_hz, resonance_db.
        """
        from sampler.bank import default_bank_file
        from sampler.bank.yaml.arrays import read_arrays

        return Bank((default_bank_file(), read_arrays(recordings, name, keys)))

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
        raise SamplerError(unknown_message("instrument", name, names))
