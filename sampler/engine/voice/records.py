"""The records that the compiled loops work on. Each class gives a numpy type its fields, and mypy theirs."""

from enum import IntEnum
from typing import Annotated, Any, NamedTuple, cast, get_args

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sampler.bank.params import INDEX, PARAMS, Envelope, Lfo, Params
from sampler.dsp import Floats

Records = NDArray[np.void]
Int32 = Annotated[int, "i4"]
Float32 = Annotated[float, "f4"]

NEVER = 2**52  # as a frame
BUSES = LEFT, RIGHT, REVERB, CHORUS = range(4)
ALL_PARAMS, LIVE_PARAMS = len(PARAMS), INDEX["env1_delay_s"]


def record_type(fields: type) -> np.dtype[np.void]:
    return np.dtype([(name, (kind, *get_args(kind))[-1]) for name, kind in fields.__annotations__.items()])


def _nested_type(value: object) -> DTypeLike:
    if isinstance(value, Params | Envelope | Lfo):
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

    start: int  # these three are frames of the output
    off: int
    cut: int
    sound_cents: float  # the transposition that its sound already has
    region: Int32
    sound: Int32
    context: Int32  # its row in the table of controls
    channel: Int32
    key: Float32
    velocity: Float32
    random: Float32
    gain_db: Float32
    cents: Float32
    glide_cents: Float32
    glide_s: Float32
    pan: Float32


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
    origin: int  # the frame from which its envelopes count
    change: int  # the frame of the next change in its controls
    settled: int  # the frame by which `params` have reached their targets
    stage: int
    steady: int  # its last tick changed little, so the next may be long
    position: float
    speed: float
    level: float
    sustain_db: float
    audible_db: float
    lfo_cycles: Annotated[Floats, (float, len(Params().lfo))]
    pans: Annotated[Floats, (float, (2, len(BUSES)))]
    gains: Annotated[Floats, (float, (2, len(BUSES)))]
    cutoff: float  # of `coefficients`; infinity when the filter is open
    coefficients: Annotated[Floats, (float, 5)]
    memory: Annotated[Floats, (float, (2, 4))]
    tail_offset: float  # from the body's position to the tail's
    tail_gain: float
    trim: float
    correlation: float
    seam: float  # the share of the fade into the tail that has passed


VOICE, STATE = record_type(Voice), record_type(State)


class Markers(NamedTuple):
    """Places in a sound's audio. Its tail, if it has one, takes over from its body at note-off."""

    start: float
    end: float
    loop: float  # how far to step back at `end`; 0 to stop there
    tail_start: float = 0.0
    tail_end: float = 0.0
    # The tail is entered where the body has got to, folded into this span from its start.
    fold_start: float = 0.0
    fold_end: float = 0.0
