"""The numpy records that the compiled voice loop works on.

`Voice`, `VoiceState` and `VoiceSlot` are never instantiated. The annotations of each class define the fields
of a numpy record type, and tell mypy the types of those fields.
"""

from enum import IntEnum
from typing import Annotated, Any, NamedTuple, cast, get_args

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sampler.bank.params import LFO_COUNT, PARAM_INDEX, PARAMS, ParamGroup, Params
from sampler.dsp import Floats, Floats32

Records = NDArray[np.void]
Int32 = Annotated[int, "i4"]
Float32 = Annotated[float, "f4"]

NEVER = 2**52  # the frame of an event that does not happen
# The usual lengths of a control block, in frames. They are a judgement between smoothness and speed.
SHORT_CONTROL_BLOCK, CONTROL_BLOCK, LONG_CONTROL_BLOCK = 64, 256, 1024
BUSES = LEFT, RIGHT, REVERB, CHORUS = range(4)
# These count parameters from the start of `PARAM_INDEX`.
ALL_PARAMS = len(PARAMS)
LIVE_PARAMS = PARAM_INDEX["flex1_points"]  # the later ones are fixed when a note begins
SMOOTHED_PARAMS = PARAM_INDEX["amp_delay_s"]  # the later ones jump to a new value, without smoothing
# A performance curve gives a note's gain, tuning, treble, share of vibrato and depth of random amplitude
# modulation, at some times after note-on.
CURVE_COLUMNS = TIME_S, GAIN_DB, TUNE_CENTS, BRIGHTNESS_DB, VIBRATO, ROUGHNESS = range(6)
CURVE_POINTS = 16
MAX_STAGES = 3  # the most times that one filter is applied in series
_FILTERS = 1 + len(Params().band)  # the main filter and the extra bands


def record_type(fields: type) -> np.dtype[np.void]:
    """Return a numpy record type with one field for each annotation of the class `fields`.

    A field written as `Annotated[hint, dtype]` gets that dtype.
    """
    return np.dtype([(name, (kind, *get_args(kind))[-1]) for name, kind in fields.__annotations__.items()])


def _nested_type(value: object) -> DTypeLike:
    """Return the numpy type that mirrors a parameter, a group of parameters or a tuple of groups."""
    if isinstance(value, ParamGroup):
        return np.dtype([(name, _nested_type(member)) for name, member in value._asdict().items()])
    return (_nested_type(value[0]), len(value)) if isinstance(value, tuple) else float


def _with_flat_view(named: DTypeLike) -> np.dtype[np.void]:
    """Return the record type `named` with an extra field, `flat`, that views all its numbers as one array."""
    fields: Any = dict(np.dtype(named).fields or ())
    fields["flat"] = (float, ALL_PARAMS), 0
    return cast(np.dtype[np.void], np.dtype(fields))


class VoiceParams(Params):
    """A voice's parameters, which can be read by name or by index."""

    flat: Floats  # the same memory in the order of `PARAM_INDEX`, which is how modulators name their targets


VOICE_PARAMS = _with_flat_view(_nested_type(Params()))


class Voice:
    """The plan for one region sounding for one note. It does not change while the voice plays."""

    # These five are frames of the output, or `NEVER`.
    start: int  # the note-on, or the note-off for a release sample
    off: int  # when the release begins
    choked: int  # when another note chokes the voice
    silenced: int  # when the song silences the voice, which then stops following the song's controls
    slur: int  # when the voice begins to crossfade into the next note of a slur
    sound_cents: float  # the transposition that its sound already has
    number: Int32  # its identifier; the numbers rise in order of `start`
    note: Int32  # an index into the song's notes; controller triggers are numbered after those
    previous: Int32  # the number of the voice that it is slurred from, or -1
    sustains: Int32  # 1 if it holds its level until note-off, 0 if it dies away
    exceeds_max_speed: Int32  # 1 if it may read its sound faster than `MAX_SPEED`, the anti-alias limit
    prefiltered: Int32  # 1 if its low-pass filter has already been applied to its sound
    region: Int32  # an index into the plan's regions
    sound: Int32  # an index into the plan's recipes
    curve: Int32  # its row in `Tables.performance`, or -1 if it has no performance curve
    context: Int32  # its row in `Tables.controls`
    channel: Int32  # the MIDI channel, from 1; each port adds 16
    key: Float32  # the MIDI key
    velocity: Float32  # the MIDI velocity
    # These five are the note's own modulation sources, in the order of `midi.Control`.
    random: Float32  # a repeatable random number from 0 to 127
    step: Float32  # semitones from the channel's previous note
    leap: Float32  # the absolute value of `step`
    alternate: Float32  # 0 and 127 in turn, for successive notes of the channel
    gate: Float32  # 127 if another key of the channel was down at note-on, otherwise 0
    gain_db: Float32  # added to the parameter `gain_db`
    cents: Float32  # added to the parameter `tune_cents`
    glide_cents: Float32  # the pitch offset at the start, which falls linearly to 0
    glide_s: Float32  # how long that fall takes
    slur_cents: Float32  # the pitch offset to which it glides, beginning at frame `slur`
    slur_s: Float32  # how long that glide takes
    pan: Float32  # added to the parameter `pan`
    reverb: Float32  # multiplies the reverb send
    chorus: Float32  # multiplies the chorus send
    dynamic: Float32  # added to the parameter `dynamic`


class Stage(IntEnum):
    """The part of its sound that a voice is playing."""

    NEW = 0  # not started yet
    BODY = 1
    CROSSFADE = 2  # fading from the body into the tail
    TAIL = 3
    DONE = 4


class VoiceState:
    """Everything about a voice that changes as it plays, as of the end of its last control block."""

    params: Annotated[VoiceParams, VOICE_PARAMS]  # the region's parameters with its modulators applied
    targets: Annotated[Floats, (float, LIVE_PARAMS)]  # the values toward which `params` are being smoothed
    # These five are frames of the output.
    frame: int  # the next frame to render
    began: int  # the voice's `start` plus the parameter `delay_s`
    origin: int  # time zero of the envelopes and LFOs; before `began` if a slur skipped the attack
    next_change: int  # the next step of any control that the voice follows
    settled: int  # when `params` will have reached `targets`
    stage: int  # a `Stage`
    block_size: int  # the most frames for the next control block, judged by how much the last one changed
    position: float  # the read position, in frames of the sound
    speed: float  # the playback rate: frames of the sound for each frame of the output
    level: float  # the linear gain before panning, without `makeup_gain`
    sustain_db: float  # the volume envelope's sustain level; 0 or less
    audible_db: float  # how far the volume envelope falls before the voice ends
    decayed: float  # the fraction of the decay time that has passed
    released: float  # the fraction of the release time that has passed
    lfos: int  # how many of `params.lfo` are in use
    routes: int  # how many of `params.route` are in use
    bands: int  # how many of `params.band` are in use
    lfo_cycles: Annotated[Floats, (float, LFO_COUNT)]  # the phase of each LFO, in cycles since it started
    # The outputs of the LFOs and then of the flexible envelopes. They are the sources of the routes.
    source_values: Annotated[Floats, (float, LFO_COUNT + len(Params().flex))]
    unrouted: Annotated[Floats, (float, len(Params().route))]  # each route's target before the route acted
    pans: Annotated[Floats, (float, (2, len(BUSES)))]  # the gain from each channel of the sound to each bus
    gains: Annotated[Floats, (float, (2, len(BUSES)))]  # `pans` times the level; the next ramps start here
    cutoff: float  # the cents for which the main filter was last designed; infinity when it is open
    coefficients: Annotated[Floats, (float, (_FILTERS, 5))]  # b0, b1, b2, a1 and a2 of each filter
    # The x1, x2, y1 and y2 of each filter, stage and channel.
    filter_memory: Annotated[Floats, (float, (_FILTERS, MAX_STAGES, 2, 4))]
    tail_offset: float  # frames from the read position in the body to that in the tail, during the crossfade
    tail_gain: float  # the gain that brings the tail to the body's level
    makeup_gain: float  # 1 until the crossfade into the tail is over, and then `tail_gain`
    tail_correlation: float  # between the body and the tail at the splice, from 0 to 1
    tail_fade: float  # the fraction of the crossfade into the tail that has passed
    version: float  # an index into the sound's timbre versions; a fraction blends two neighbours
    slurred: int  # 1 if the voice came in by a slur, 0 if it played its attack
    slur_correlation: float  # with the voice that it is slurred from, from 0 to 1
    slur_gain: float  # the gain that brings it to that voice's level
    curve: Annotated[Floats, (float, len(CURVE_COLUMNS))]  # the present values of its performance curve
    shelf: int  # the filter band that carries out the curve's brightness, or -1
    vibrato_cents: float  # what is added to the pitch to scale the recorded vibrato
    vibrato_db: float  # and what is added to the gain
    vibrato_wave: float  # a cosine that is in phase with the recorded vibrato
    # These are saved at the frame `Voice.slur`, so that the next voice can match this one.
    handover_position: float  # `position` at that frame
    handover_speed: float  # `speed` at that frame
    handover_lfo_cycles: Annotated[Floats, (float, LFO_COUNT)]  # `lfo_cycles` at that frame
    handover_level: float  # `level` times `makeup_gain` at that frame; 0 if the voice ended before it


VOICE, STATE = record_type(Voice), record_type(VoiceState)


class Markers(NamedTuple):
    """The positions of a sound's parts, in frames of its audio.

    The body plays until note-off. The tail, if the sound has one, then takes over.
    """

    start: float  # the start of the body
    entry: float  # where a slurred note comes in, past the attack
    end: float  # the end of the body
    loop: float  # how far to step back at `end`; 0 to stop there
    tail_start: float = 0.0  # the start of the tail
    tail_end: float = 0.0  # the end of the tail; 0 if there is no tail
    # The tail is entered as far from its start as the voice is from the body's start. A distance past
    # `fold_end` is wrapped back into this span. If the span is empty, the tail is entered at `fold_start`.
    fold_start: float = 0.0
    fold_end: float = 0.0


class VoiceSlot:
    """One member of a voice group: the indices at which the voice loop finds its data."""

    voice: int  # an index into the voices
    state: int  # an index into the states
    sound: int  # an index into the group's sounds
    previous: int  # the slot, in the same group, of the voice that it is slurred from, or -1


class GroupSounds(NamedTuple):
    """The sounds that one voice group plays. Each field has one item for each sound."""

    audio: list[Floats32]  # (versions, channels, frames)
    dynamics: list[Floats]  # for each timbre version, the dynamic at which it is heard alone
    vibratos: list[Floats32]  # the vibrato track of the body; it has no columns if there is no vibrato
    markers: Records  # of type `MARKERS`


MARKERS, VOICE_SLOT = record_type(Markers), record_type(VoiceSlot)
