"""The model that every bank format is read into: bank files hold instruments, which are made of zones."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

from numpy.typing import ArrayLike

from sampler.bank.families import Family
from sampler.bank.params import PARAMS, Modulator
from sampler.dsp import Planar
from sampler.errors import Warn
from sampler.midi import Patch, control_number
from sampler.threads import lazy
from sampler.tsm.settings import Chorus, Tsm

FITS = ("auto", "sustain", "decay", "oneshot", "stretch")
MIDI_RANGE = range(128)  # every key, or every velocity
_XG_EFFECTS_VARIATION = 64
Value = TypeVar("Value")
LoopMode = Literal["none", "continuous", "sustain"]  # "sustain" leaves the loop at note-off


@dataclass(frozen=True, eq=False)
class Sample:
    """A recording's name and size, with a function that decodes it when a song plays it."""

    name: str
    rate: int  # in Hz
    frames: int
    channels: int  # 1 or 2
    read: Callable[[Warn], Planar]  # decodes the audio, and warns of any faults in it
    path: Path | None = None  # None unless the sample is a file of its own


def constant(value: Value, *_: object) -> Value:
    """Return `value`, and ignore any other arguments.

    `partial(constant, value)` is a `read` or `load` function that can be pickled, which a closure cannot.
    """
    return value


class Condition(NamedTuple):
    """An inclusive range of values for one `Control`, within which a zone plays."""

    control: int
    low: float
    high: float


class Pedals(NamedTuple):
    """The controllers that act as a zone's sustain and sostenuto pedals, and their thresholds."""

    sustain: int  # a `Control`, or -1 if the zone ignores the pedal
    sustain_from: float  # the lowest value at which the pedal is down
    sostenuto: int
    sostenuto_from: float


class PolyphonyLimit(NamedTuple):
    """A limit on how many voices sound at once, beyond which the oldest note is stolen.

    Zones with equal limits share the voices.
    """

    scope: tuple[str, int]  # what the limit belongs to: an SFZ "header" or "group", and its number
    voices: int
    per_key: bool = False  # whether each key is counted separately
    louder_stays: bool = False  # whether a note is safe from being stolen by a softer one


@dataclass(frozen=True, eq=False)
class Zone:
    """A sample, with the rules for when it plays and the parameters for how it sounds."""

    sample: Sample
    params: Mapping[str, float]  # by the names in `PARAMS`; a parameter that is left out has its default
    modulators: tuple[Modulator, ...]
    keys: range = MIDI_RANGE
    velocities: range = MIDI_RANGE
    loop: LoopMode = "none"
    oneshot: bool = False  # whether the sample plays to its end, whatever the note's length

    # Timing under TSM.
    reference_cents: float = 0.0  # the transposition at which the sample has its recorded timing
    # A zone that must stay in phase with another layer keeps the timing that resampling gives each key.
    phase_locked: bool = False
    body_s: tuple[float | None, float | None] = (None, None)  # where the attack ends and the release begins
    isolate: bool = False  # whether the notes that were ringing before the zone's start are removed from it
    ring_out_s: float = 0.0  # how long a decaying note that was cut off is continued past the zone's end

    # What starts the zone.
    trigger: str = "attack"  # or "first", "legato", "release", "release_key" or "control"
    # With the trigger "control", the zone sounds when one of these controllers moves within its range.
    controller_triggers: tuple[Condition, ...] = ()
    needs_sounding_note: bool = False  # whether a release sample stays silent once its note has died away
    rt_decay_db_s: float = 0.0  # a release sample is this much quieter for each second that the key was down
    round_robin: tuple[int, int] = (0, 1)  # the zone's position in its round robin, from 0, and the length
    random_range: tuple[float, float] = (0.0, 1.0)  # the note's random number must be in this range
    conditions: tuple[Condition, ...] = ()  # all of them must hold
    switch: Collection[int] | None = None  # the last key switch must be one of these
    # The time since a zone of its `group` last began on the channel must be in this range, if there is one.
    timer_s: tuple[float, float] | None = None

    # What ends the zone.
    group: int = 0
    off_by: int = 0  # a note in this group chokes the zone
    off_by_release: bool = False  # whether a choke acts as a note-off, instead of fading out in `choke_s`
    limits: tuple[PolyphonyLimit, ...] = ()
    pedals: Pedals | None = None  # None means the General MIDI pedals

    layer: str = ""  # zones of different layers sound together

    def __getitem__(self, name: str) -> float:
        """Return the value of the parameter `name`, or its default if the zone does not set it."""
        return self.params.get(name, PARAMS[name])

    @property
    def is_release(self) -> bool:
        """Whether the zone is a release sample, which starts at note-off."""
        return self.trigger.startswith("release")

    @property
    def articulation(self) -> object:
        """A zone's layer, trigger, key switch and conditions, which together identify its articulation."""
        return self.layer, self.trigger, self.switch, self.conditions

    @property
    def natural_s(self) -> float:
        """How long the zone's sample lasts when it is played once at its recorded pitch."""
        return (self["end"] - self["start"]) / self.sample.rate + self.ring_out_s

    def overlaps(self, other: "Zone") -> bool:
        """Return whether some key and velocity lie in the ranges of both zones."""
        spans = (self.keys, other.keys), (self.velocities, other.velocities)
        return all(max(a.start, b.start) < min(a.stop, b.stop) for a, b in spans)

    def cents(self, key: int) -> float:
        """Return the transposition of the sample, in cents, when the zone plays `key`."""
        return (key - self["root"]) * self["key_cents"] + self["tune_cents"]


class LoadedZones(NamedTuple):
    """An instrument's zones, and the warnings that came from building them."""

    zones: tuple[Zone, ...]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Instrument:
    """A named set of zones, with the settings for how they are transposed and fitted to notes.

    The fields from `drums` to `vary` hold the YAML keys of the same names, which docs/bank-reference.md
    explains.
    """

    name: str  # shared by all the presets that one YAML instrument takes from a font
    load: Callable[[], LoadedZones] = field(repr=False)  # builds the zones; `contents` keeps the result
    preset: str = ""  # the name of the SoundFont preset, if the instrument is one
    drums: bool = False
    transpose: int = 0
    tsm: Tsm = field(default_factory=lambda: Tsm("none"))
    fit: str = "auto"
    shift: str = "resample"
    chorus: Chorus | None = None
    formants: float = 0.0
    legato: bool = False
    phrasing: float | None = None
    vibrato: float | None = None
    dynamics: int | None = None  # the `Control` that moves between the velocity layers
    vary: float = 0.0
    legato_given: bool = False  # whether the bank sets `legato`; if not, `phrasing` turns it on
    vibrato_control: int | None = None  # the `Control` that sets the share of vibrato, in place of `vibrato`
    program: int | None = None  # the first General MIDI program that its bank gives it
    family: Family | None = None  # a render decides this for the instruments that it slurs or phrases
    # The envelopes of a SoundFont or an SFZ file say how notes end, so `fit: auto` leaves that to them.
    from_font: bool = True
    controls: Mapping[int, float] = field(default_factory=dict)  # each control's value until the song sets it
    # The controllers to which an SFZ library gives its own meaning, each with its label or "".
    library_controllers: Mapping[int, str] = field(default_factory=dict)
    switches: frozenset[int] = frozenset()  # key switches, which choose zones and need not sound
    first_switch: int = -1  # the key switch that holds until one is pressed, or -1 for none

    @property
    def title(self) -> str:
        """The name to show to a user: the preset's name if there is one, or else the instrument's."""
        return self.preset or self.name

    @property
    def sets_vibrato(self) -> bool:
        """Whether the bank scales the recorded vibrato, by a fixed share or by a controller."""
        return self.vibrato is not None or self.vibrato_control is not None

    def recorded_key(self, zone: Zone) -> float:
        """Return the pitch of a zone's sample, as a fractional MIDI key.

        A zone's tuning is taken to correct a sample that is out of tune. The exception is a tuning of more
        than a semitone in a YAML bank, which is taken to be a transposition.
        """
        is_correction = self.from_font or abs(zone["tune_cents"]) <= 100
        return zone["root"] - zone["tune_cents"] / 100 * is_correction

    def resolve_controls(self, controls: Mapping[int | str, float]) -> dict[int, float]:
        """Convert controller values that are given by number or by label into values by `Control`.

        A label that this instrument does not have is left out.
        """
        labelled = {label.casefold(): control for control, label in self.library_controllers.items()}
        found = (
            (labelled.get(str(name).strip().casefold(), control_number(name)), value)
            for name, value in controls.items()
        )
        return {control: value for control, value in found if control is not None}

    @lazy
    def contents(self) -> LoadedZones:
        """The instrument's zones and warnings, which are built on first use."""
        return self.load()

    @lazy
    def level_compensated(self) -> bool:
        """Whether TSM must keep each zone as loud as it is with plain resampling.

        This holds for a font with several samples across the keyboard. Its author balanced their levels as
        they sound without TSM.
        """
        return (
            self.from_font
            and len({z.keys for z in self.zones}) > 1
            and len({z.sample for z in self.zones}) > 1
        )

    def with_changes(self, **changes: Any) -> "Instrument":
        """Return a copy of the instrument with some fields changed.

        The copy has the very same zone objects, so it shares cached sounds wherever the changes allow.
        """
        return replace(self, load=partial(constant, self.contents), **changes)

    @property
    def zones(self) -> tuple[Zone, ...]:
        """All of the instrument's zones, which are built on first use."""
        return self.contents.zones


class FileReference(NamedTuple):
    """A place in a YAML bank's text that names a file, with what it was found to stand for."""

    start: int  # the position of its first character in the text
    end: int
    name: str  # as it is written
    target: Path | Sample  # an absolute path, or a recording in memory


@dataclass(frozen=True, eq=False)
class YamlSource:
    """The text that a YAML bank was read from, with what is needed to save it in another folder."""

    text: str
    folder: Path  # absolute; the text's relative paths start here
    references: tuple[FileReference, ...]
    on_disk: bool


@dataclass(frozen=True, eq=False)
class BankFile:
    """The instruments of one bank file, and the MIDI patches that they play."""

    path: Path | None
    instruments: tuple[Instrument, ...]
    patches: Mapping[Patch, Instrument]
    # The instruments that play any patch which is not in `patches`: True for drums, and False for the rest.
    catch_all: Mapping[bool, Instrument] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()  # every file that was read or named, samples included
    review: tuple[str, ...] = ()  # what `bank new` was unsure of, which `bank check` reports
    content_hash: str = ""  # identifies the text and the arrays of a bank that is not on disk
    source: YamlSource | None = field(default=None, repr=False)
    included: tuple["BankFile", ...] = ()  # the files that a YAML bank stacks under itself, the lowest first
    general_midi: "BankFile | None" = None  # what its `font` puts in place of the default bank

    def find(self, patch: Patch) -> tuple[Instrument, Patch] | None:
        """Return this file's instrument for `patch` and the patch that was found, or None if it has none.

        The two patches differ after a fallback to the base program or to the standard drum kit.
        """
        for candidate in _fallback_patches(patch):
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


def _fallback_patches(patch: Patch) -> Iterator[Patch]:
    """Yield the patches to try for `patch`, from the patch itself to its base program."""
    yield patch
    if patch.variation == _XG_EFFECTS_VARIATION and not patch.drums:
        # GS has the same sound effects as XG, as sixteen variations of each program from 120 on.
        yield Patch(120 + patch.program // 16, 1 + patch.program % 16)
    yield patch._replace(variation=0)


Root = float | str | None  # a MIDI key, a note name, or None to detect the pitch
ArrayRecording = tuple[ArrayLike, int, Root] | tuple[ArrayLike, int, Root, Mapping[str, object]]
"""A recording for `Bank.from_arrays`: audio, sample rate, root, and perhaps the keys of a YAML sample."""
