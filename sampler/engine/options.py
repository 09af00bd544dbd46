"""The one table of render options, from which the flags, the docstrings and the range checks are made.

`sampler render --help` imports this module, so importing it must not import numpy.
"""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

from sampler import limits
from sampler.errors import SamplerError, check_flag, check_range, check_whole, unknown_message

if TYPE_CHECKING:
    from sampler.tsm.settings import TsmLike

REVERBS = ("room", "chamber", "hall", "church", "plate")


def seconds(text: str) -> float:
    """Parse a time that is typed as seconds, as M:SS or as H:MM:SS. Bad text raises ValueError."""
    if ":" not in text:
        return float(text)
    if not (match := re.fullmatch(r"\s*(?:(\d+):(?=[0-5]\d:))?(\d+):([0-5]\d(?:\.\d*)?)\s*", text)):
        raise ValueError(text)
    return 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3])


class OptionFlag(NamedTuple):
    """The way in which a render option is written on the command line."""

    name: str
    group: str  # the heading under which `--help` lists the flag
    type: Callable[[str], object] = bool  # `bool` makes a switch, and `list` a flag that may be repeated
    metavar: str | None = None
    hint: str = ""  # `--help` shows this after the option's summary


def _describe(
    flag: OptionFlag, summary: str, details: str = "", *, bounds: tuple[str, float, float] | None = None
) -> dict[str, object]:
    """Return the metadata for one field of `Options`.

    `summary` is one sentence, which both `--help` and the docstrings show. Only the docstrings show
    `details`. `bounds` is the option's name in error messages, its lowest value and its highest value.
    """
    allowed = f"The range is from {bounds[1]:g} to {bounds[2]:g}." if bounds else ""
    text = " ".join(filter(None, [summary, details, allowed]))
    return {"flag": flag, "summary": summary, "help": text, "bounds": bounds}


@dataclass(frozen=True)
class Options:
    """The validated options of a render, whether they came from flags or from keywords.

    A batch's fingerprint hashes the `repr` of this class. If the class or a field is renamed, or the fields
    are reordered, stored batches are rendered again instead of resumed. So a newer field is left out of the
    `repr`, and the batch adds it to the fingerprint only if it is set.
    """

    # The bounds are judgements. They are far outside normal use, and are there to catch mistakes.
    rate: int = field(
        default=44_100,
        metadata=_describe(
            OptionFlag("--rate", "output", int, "HZ", "(%(default)s)"),
            "Render at this sample rate.",
            bounds=("the sample rate", *limits.RATE_HZ),
        ),
    )
    tsm: "TsmLike | Mapping[str, TsmLike] | None" = field(
        default=None,
        metadata=_describe(
            OptionFlag("--tsm", "sound", list, "[INSTRUMENT=]METHOD"),
            "Use this TSM method: auto, ola, wsola, pv, pv-plain, hpss, wavelet or none.",
        ),
    )
    assign: Mapping[str | int, str] = field(
        default_factory=dict,
        metadata=_describe(
            OptionFlag("--assign", "sound", list, "SELECTOR=INSTRUMENT", "(channel:2=cello)"),
            "Send parts of the song to other instruments.",
            "Each key is a selector, as for `mute`, and each value is the name of an instrument.",
        ),
    )
    dry: bool = field(
        default=False,
        metadata=_describe(OptionFlag("--dry", "sound"), "Turn off the reverb and the chorus."),
    )
    gain_db: float | None = field(
        default=None,
        metadata=_describe(
            OptionFlag("--gain", "output", float, "DB"),
            "Apply this fixed gain in dB and a limiter, instead of bringing the peak to -1 dBFS.",
            "It cannot be combined with `lufs`.",
            bounds=("the gain in dB", -120, 120),
        ),
    )
    lufs: float | None = field(
        default=None,
        metadata=_describe(
            OptionFlag("--lufs", "output", float, "LUFS"),
            "Reach this loudness in LUFS with a limiter, instead of bringing the peak to -1 dBFS.",
            "It is the integrated loudness of ITU-R BS.1770.",
            bounds=("the loudness in LUFS", -70, 0),
        ),
    )
    exact_length: bool = field(
        default=False,
        metadata=_describe(
            OptionFlag("--exact-length", "output"),
            "End where the MIDI file ends.",
            "Otherwise the last notes and the reverb may ring on for up to 10 s.",
        ),
    )
    mute: Sequence[str | int] = field(
        default=(),
        metadata=_describe(
            OptionFlag("--mute", "song", list, "SELECTOR"),
            "Leave these parts out.",
            'Give one selector or several: "channel:N", "track:N", "track:NAME", "program:P" or "drums". '
            "A bare number is a channel.",
        ),
    )
    solo: Sequence[str | int] = field(
        default=(),
        metadata=_describe(
            OptionFlag("--solo", "song", list, "SELECTOR"),
            "Play only these parts.",
            "Give selectors, as for `mute`.",
        ),
    )
    transpose: int = field(
        default=0,
        metadata=_describe(
            OptionFlag("--transpose", "song", int, "SEMITONES"),
            "Transpose all but the drums and key switches by this many semitones.",
            bounds=("transpose", -127, 127),
        ),
    )
    # `song.edit` checks the ranges of the next three.
    tempo: float = field(
        default=1.0,
        metadata=_describe(
            OptionFlag("--tempo", "song", float, "FACTOR"),
            "Multiply the tempo by this factor; above 1 is faster.",
            "The range is from 0.01 to 100.",
        ),
    )
    start_s: float = field(
        default=0.0,
        metadata=_describe(
            OptionFlag("--start", "song", seconds, "TIME", "(90 or 1:30)"),
            "Begin at this time, with the controllers as they are then.",
            "The time is in seconds of the song as written, before `tempo` is applied.",
        ),
    )
    end_s: float | None = field(
        default=None,
        metadata=_describe(
            OptionFlag("--end", "song", seconds, "TIME"),
            "Release all notes at this time.",
            "The time is in seconds of the song as written, and must come after `start_s`.",
        ),
    )
    max_hours: float = field(
        default=limits.SONG_HOURS,
        metadata=_describe(
            OptionFlag("--max-hours", "song", float, "H", "(%(default)g)"),
            "Refuse a song that lasts more than this many hours.",
            bounds=("max hours", 0, 10_000),
        ),
    )
    jobs: int | None = field(
        default=None,
        metadata=_describe(
            OptionFlag("--jobs", "output", int, "N"),
            "Use this many threads for a song, or processes for a batch; the default is one for each core.",
            "The number never changes the samples.",
            bounds=("jobs", 1, 1024),
        ),
    )
    controls: Mapping[int | str, float] = field(
        default_factory=dict,
        metadata=_describe(
            OptionFlag("--control", "sound", list, "N=VALUE", "(N is a number, or an SFZ file's label)"),
            "Set controllers to these values until the song changes them.",
            "Each key is a controller's number or its label in an SFZ file. Each value is from 0 to 127.",
        ),
    )
    trim: bool = field(
        default=False,
        metadata=_describe(
            OptionFlag("--trim", "output"), "End where the sound ends, even if the MIDI file goes on."
        ),
    )
    loop: bool = field(
        default=False,
        metadata=_describe(
            OptionFlag("--loop", "output"),
            "Make audio that repeats seamlessly, between the song's loop marks if it has any.",
            "Without an end mark, it is a whole number of bars. "
            "Whatever rings on past the end of the loop is added to its start.",
        ),
    )
    mono: bool = field(
        default=False,
        metadata=_describe(OptionFlag("--mono", "output"), "Mix down to one channel."),
    )
    phrasing: float | None = field(
        default=None,
        repr=False,
        metadata=_describe(
            OptionFlag("--phrasing", "sound", float, "AMOUNT"),
            "Slur and shape the winds, brass, bowed strings and voices as players would, from 0 to 1.",
            "It replaces the bank's own `phrasing`.",
            bounds=("phrasing", 0, 1),
        ),
    )
    levels: Mapping[str | int, float] = field(
        default_factory=dict,
        repr=False,
        metadata=_describe(
            OptionFlag("--level", "sound", list, "SELECTOR=DB", "(drums=-6)"),
            "Turn parts up or down, on top of the song's own volume.",
            "Each key is a selector, as for `mute`, and each value is a gain from -120 to 60 dB.",
        ),
    )
    pans: Mapping[str | int, float] = field(
        default_factory=dict,
        repr=False,
        metadata=_describe(
            OptionFlag("--pan", "sound", list, "SELECTOR=POSITION", "(channel:2=-0.5)"),
            "Move parts to the left, down to -1, or to the right, up to 1, on top of the song's own pan.",
            "Each key is a selector, as for `mute`.",
        ),
    )
    reverb: str | os.PathLike[str] | None = field(
        default=None,
        repr=False,
        metadata=_describe(
            OptionFlag("--reverb", "sound", str, "ROOM|FILE"),
            "Use this reverb: room, chamber, hall, church, plate, or an audio file of an impulse response.",
            "By default it is the one that the song asks for, or else room.",
        ),
    )
    reverb_db: float | None = field(
        default=None,
        repr=False,
        metadata=_describe(
            OptionFlag("--reverb-level", "sound", float, "DB"),
            "Make the reverb this many dB louder than usual.",
            "It replaces the reverb level that the song asks for.",
            bounds=("the reverb level in dB", -120, 40),
        ),
    )
    mpe: bool = field(
        default=False,
        repr=False,
        metadata=_describe(
            OptionFlag("--mpe", "song"),
            "Read the song as MIDI Polyphonic Expression, with channel 1 managing channels 2 to 16.",
            "A song that has an MPE Configuration Message does not need this.",
        ),
    )

    def __post_init__(self) -> None:
        """Raise `SamplerError` for a bad value, and convert the values to their standard types."""
        # These are imported late so that `--help` stays quick.
        from sampler.midi import control_number
        from sampler.tsm.settings import WAVELETS, as_tsm

        for option in fields(self):
            value, bounds = getattr(self, option.name), option.metadata["bounds"]
            kind = option.metadata["flag"].type
            if kind is bool:
                value = check_flag(option.name, value)
            elif kind in (int, float, seconds) and (value is not None or option.default is not None):
                what, low, high = bounds or (option.name, -math.inf, math.inf)
                value = (check_whole if kind is int else check_range)(what, value, low, high)
            object.__setattr__(self, option.name, value)
        if self.gain_db is not None and self.lufs is not None:
            raise SamplerError("give a gain or a loudness, not both")
        if self.dry and (self.reverb is not None or self.reverb_db is not None):
            raise SamplerError("dry turns the reverb off, so give it no reverb or reverb level")
        converted = {
            "levels": _checked_offsets("level", self.levels, -120, 60),
            "pans": _checked_offsets("pan", self.pans, -1, 1),
            "reverb": None if self.reverb is None else _find_reverb(self.reverb),
            "mute": as_tuple(self.mute),
            "solo": as_tuple(self.solo),
            "assign": {selector: str(name) for selector, name in _mapping_items("assign", self.assign)},
            "controls": {
                control: check_range(f"controller {control}", initial, 0, 127)
                for control, initial in _mapping_items("controls", self.controls)
            },
        }
        for name, value in converted.items():
            object.__setattr__(self, name, value)
        for control in self.controls:
            control_number(control)
        for method in self.methods.values():
            if str(method).lower() not in WAVELETS:
                as_tsm(method)

    @property
    def reverb_file(self) -> Path | None:
        """The path of the impulse response, if `reverb` names a file."""
        return None if self.reverb is None or self.reverb in REVERBS else Path(self.reverb)

    @property
    def methods(self) -> "Mapping[str, TsmLike]":
        """The requested TSM methods by instrument name. The key "" stands for all other instruments."""
        if isinstance(self.tsm, Mapping) and "method" not in self.tsm:
            return {str(name): cast("TsmLike", method) for name, method in self.tsm.items()}
        return {} if self.tsm is None else {"": self.tsm}


def _checked_offsets(what: str, offsets: object, low: float, high: float) -> dict[object, float]:
    """Return a mapping from selectors to numbers as a dict, after checking that the numbers are in range."""
    return {
        selector: float(check_range(f'the {what} of "{selector}"', value, low, high))
        for selector, value in _mapping_items(f"{what}s", offsets)
    }


def _find_reverb(reverb: object) -> str:
    """Return the name of a reverb preset in lower case, or else the absolute path of an existing file."""
    if not isinstance(reverb, str | os.PathLike):
        raise SamplerError(f"reverb must be a preset's name or a path, not {type(reverb).__name__}")
    if isinstance(reverb, str) and reverb.strip().lower() in REVERBS:
        return reverb.strip().lower()
    if os.path.exists(reverb):  # noqa: PTH110  Path.exists raises for a name that is too long
        return str(Path(reverb).absolute())
    if Path(reverb).suffix:
        raise SamplerError(f"{reverb}: no such file")
    raise SamplerError(unknown_message("reverb", reverb, REVERBS))


def as_tuple(values: object) -> tuple[object, ...]:
    """Return None, one value or a collection of values as a tuple. Text is one value."""
    # A numpy array with no dimensions counts as `Iterable`, but it is a single value.
    if isinstance(values, Iterable) and not isinstance(values, str) and getattr(values, "ndim", True):
        return tuple(values)
    return () if values is None else (values,)


def _mapping_items(what: str, mapping: object) -> Iterable[tuple[object, object]]:
    """Return the items of a mapping, or no items for None. Refuse any other value, calling it `what`."""
    if not isinstance(mapping, Mapping | None):
        raise SamplerError(f"{what} must be a mapping, not {type(mapping).__name__}")
    return mapping.items() if mapping else ()
