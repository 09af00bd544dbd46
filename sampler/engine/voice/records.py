"""The records that the compiled loops work on. Each class gives a numpy type its fields, and mypy theirs."""

from enum import IntEnum
from typing import Annotated, Any, NamedTuple, cast, get_args

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sampler.bank.params import INDEX, LFOS, PARAMS, Group, Params
from sampler.dsp import Audio, Floats

Records = NDArray[np.void]
Int32 = Annotated[int, "i4"]
Float32 = Annotated[float, "f4"]

NEVER = 2**52  # as a frame
SHORT_CONTROL_BLOCK, CONTROL_BLOCK, LONG_CONTROL_BLOCK = 64, 256, 1024
BUSES = LEFT, RIGHT, REVERB, CHORUS = range(4)
ALL_PARAMS, LIVE_PARAMS, GLIDING_PARAMS = len(PARAMS), INDEX["flex1_points"], INDEX["amp_delay_s"]
MAX_STAGES = 3
_FILTERS = 1 + len(Params().band)


def record_type(fields: type) -> np.dtype[np.void]:
    return np.dtype([(name, (kind, *get_args(kind))[-1]) for name, kind in fields.__annotations__.items()])


def _nested_type(value: object) -> DTypeLike:
    if isinstance(value, Group):
        return np.dtype([(name, _nested_type(member)) for name, member in value._asdict().items()])
    return (_nested_type(value[0]), len(value)) if isinstance(value, tuple) else float


def _with_flat_view(named: DTypeLike) -> np.dtype[np.void]:
    fields: Any = dict(np.dtype(named).fields or ())
    fields["flat"] = (float, ALL_PARAMS), 0
    return cast(np.dtype[np.void], np.dtype(fields))


class VoiceParams(Params):
    flat: Floats  # the same memory in the order of `INDEX`, by which modulators aim


VOICE_PARAMS = _with_flat_view(_nested_type(Params()))


class Voice:
    """One region sounding for one note."""

    start: int  # these five are frames of the output
    off: int
    cut: int  # by another note
    silenced: int  # by the song, whose controls it then no longer follows
    slur: int  # where it begins to give way to the next note
    sound_cents: float  # the transposition that its sound already has
    number: Int32
    note: Int32
    previous: Int32  # the number of the voice that it is slurred from, or -1
    sustains: Int32
    soars: Int32  # it may read its sound faster than `MAX_SPEED`
    filtered: Int32  # its sound has been through its filter already
    region: Int32
    sound: Int32
    context: Int32  # its row in the table of controls
    channel: Int32
    key: Float32
    velocity: Float32
    random: Float32
    step: Float32
    leap: Float32
    alternate: Float32
    gate: Float32
    gain_db: Float32
    cents: Float32
    glide_cents: Float32
    glide_s: Float32
    slur_cents: Float32  # the glide with which it gives way
    slur_s: Float32
    pan: Float32
    reverb: Float32  # this and the next scale its sends
    chorus: Float32
    dynamic: Float32  # adds to the parameter


class Stage(IntEnum):
    NEW = 0
    BODY = 1
    SEAM = 2  # fading from the body into the tail
    TAIL = 3
    DONE = 4


class State:
    """Where a voice has got to."""

    params: Annotated[VoiceParams, VOICE_PARAMS]
    targets: Annotated[Floats, (float, LIVE_PARAMS)]
    frame: int
    began: int
    origin: int  # the frame from which its envelopes count; earlier if a slur skipped their attack
    change: int  # the frame of the next change in its controls
    settled: int  # the frame by which `params` have reached their targets
    stage: int
    tick: int  # how long the next may be, by how little the last one changed
    position: float
    speed: float
    level: float
    sustain_db: float
    audible_db: float
    decayed: float  # this and the next are the shares of those stages' times that have passed
    released: float
    lfos: int  # this and the next two count the slots in use
    routes: int
    bands: int
    lfo_cycles: Annotated[Floats, (float, LFOS)]
    waves: Annotated[Floats, (float, LFOS + len(Params().flex))]  # the values of the routes' sources
    unrouted: Annotated[Floats, (float, len(Params().route))]  # those of their targets without them
    pans: Annotated[Floats, (float, (2, len(BUSES)))]
    gains: Annotated[Floats, (float, (2, len(BUSES)))]
    cutoff: float  # of the first filter's `coefficients`; infinity when it is open
    coefficients: Annotated[Floats, (float, (_FILTERS, 5))]
    memory: Annotated[Floats, (float, (_FILTERS, MAX_STAGES, 2, 4))]
    tail_offset: float  # from the body's position to the tail's
    tail_gain: float
    trim: float
    correlation: float
    seam: float  # the share of the fade into the tail that has passed
    version: float  # its place among its sound's versions, between two of which it blends
    slurred: int
    slur_correlation: float  # with the voice that it came in from
    slur_gain: float  # what brings it to that voice's level
    handover_position: float  # these three are as they were when it began to give way
    handover_speed: float
    handover_level: float


VOICE, STATE = record_type(Voice), record_type(State)


class Markers(NamedTuple):
    """Places in a sound's audio. Its tail, if it has one, takes over from its body at note-off."""

    start: float
    entry: float  # where a slurred note comes in
    end: float
    loop: float  # how far to step back at `end`; 0 to stop there
    tail_start: float = 0.0
    tail_end: float = 0.0
    # The tail is entered where the body has got to, folded into this span from its start.
    fold_start: float = 0.0
    fold_end: float = 0.0


class VoiceSlot:
    """A voice in a lane."""

    voice: int
    state: int
    sound: int  # among the lane's
    previous: int  # the seat of the voice that it is slurred from, or -1


class Sounds(NamedTuple):
    audio: list[Audio]  # (versions, channels, frames)
    dynamics: list[Floats]  # at which each version is heard alone
    markers: Records


MARKERS, VOICE_SLOT = record_type(Markers), record_type(VoiceSlot)
