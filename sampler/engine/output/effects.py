"""The reverb and the chorus that CC91 and CC93 feed, with the settings that the song or the user chose.

Both are linear, so stems add up to their mix. When a song changes the type of an effect, the send moves over
to a new effect, and the old one rings out.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np

from sampler.dsp import Planar, Signal
from sampler.engine.options import Options
from sampler.engine.output.chorus import ChorusEffect
from sampler.engine.output.reverb import ConvolutionReverb, RoomReverb
from sampler.engine.output.rooms import ROOMS, echo_response, room_response
from sampler.engine.voice.records import CHORUS, LEFT, REVERB, RIGHT
from sampler.song.effects import EffectSettings

# All of these are judgements.
_RAMP_S = 0.02  # a send takes this long to reach a new level
_MIN_TYPE_S = 0.5  # a type of effect that lasts less than this is skipped, so that a sweep makes few effects
_DECAY_LIMITS_S = (0.2, 10.0)  # on the decay time that a song asks for
_MAX_ECHO_S = 0.5
Kind = TypeVar("Kind", bound=Hashable)


class _Effect(Protocol):
    """One reverb or chorus."""

    @property
    def ringing(self) -> bool: ...

    def add(self, send: Signal, out: Planar, frame: int) -> None: ...


class _SendBus(Generic[Kind]):
    """A send bus that feeds one kind of effect at a time.

    Each of `changes` is a time in seconds, a kind of effect, and the gain of the send from then on. `make`
    makes the effect of a kind.
    """

    def __init__(
        self, changes: Sequence[tuple[float, Kind, float]], rate: int, make: Callable[[Kind], _Effect]
    ) -> None:
        self._make, self._sounding = make, dict[Kind, _Effect]()
        self.was_used = False
        times_s, kinds, gains = (list(column) for column in zip(*changes, strict=True))
        settled_s = np.inf
        for n in reversed(range(len(kinds))):
            if settled_s - times_s[n] < _MIN_TYPE_S:
                kinds[n] = kinds[n + 1]
            elif n == 0 or kinds[n - 1] != kinds[n]:
                settled_s = times_s[n]
        # Each change is a ramp that ends at its time, so a note that begins then has the new effect.
        starts_s = np.maximum(np.subtract(times_s, _RAMP_S), [-np.inf, *times_s[:-1]])
        self._frames = np.column_stack([starts_s, times_s]).ravel()[1:] * rate
        self._gains = {
            kind: np.repeat([gain * (own == kind) for own, gain in zip(kinds, gains, strict=True)], 2)[:-1]
            for kind in dict.fromkeys(kinds)
        }

    @property
    def ringing(self) -> bool:
        return bool(self._sounding)

    def add(self, send: Signal, out: Planar, frame: int) -> None:
        """Add to `out` one block of each effect that the send feeds, or that still rings."""
        first, last = np.searchsorted(self._frames, [frame, frame + len(send)], "right")
        for kind, gains in self._gains.items():
            near = gains[max(first - 1, 0) : last + 1]
            if kind not in self._sounding and not (near.any() and send.any()):
                continue
            is_steady = near.min() == near.max()
            gain = near[0] if is_steady else np.interp(frame + np.arange(len(send)), self._frames, gains)
            effect = self._sounding.pop(kind, None) or self._make(kind)
            effect.add(send * np.float32(gain), out, frame)
            self.was_used = True
            if effect.ringing:
                self._sounding[kind] = effect


class Effects:
    """The reverb and the chorus of one mix, with the state that they carry from one block to the next.

    `changes` are the song's `effects`. `response` is the impulse response of the options' `reverb_file`.
    """

    def __init__(
        self,
        changes: Iterable[tuple[float, EffectSettings]],
        options: Options,
        response: Planar | None,
        block: int,
    ) -> None:
        self._rate, self._block, self._response, self._frame = options.rate, block, response, 0
        timeline = {0.0: EffectSettings()} | {max(time_s, 0.0): settings for time_s, settings in changes}
        reverbs, choruses = [], []
        for time_s, s in timeline.items():
            kind = (s.reverb, s.reverb_s) if options.reverb is None else (str(options.reverb), None)
            gain = s.reverb_gain if options.reverb_db is None else 10 ** (options.reverb_db / 20)
            reverbs.append((time_s, kind, gain * (kind[0] != "off" or options.reverb_db is not None)))
            choruses.append((time_s, (s.chorus_delay, s.chorus_speed, s.chorus_depth), s.chorus_gain))
        self.reverb = _SendBus(reverbs, options.rate, self._make_reverb)
        self._chorus = _SendBus(choruses, options.rate, lambda kind: ChorusEffect(options.rate, block, *kind))

    def _make_reverb(self, kind: tuple[str, float | None]) -> _Effect:
        """Return the reverb of a preset's name and a decay time, or that of the user's impulse response."""
        name, seconds = kind
        decay_s = None if seconds is None else float(np.clip(seconds, *_DECAY_LIMITS_S))
        if self._response is not None:
            response = self._response
        elif name in ROOMS:
            response = room_response(name, decay_s, self._rate)
        elif name.endswith("delay"):
            response = echo_response(min(seconds or 0, _MAX_ECHO_S), self._rate, panning=name != "delay")
        else:
            return RoomReverb(self._rate, decay_s)
        return ConvolutionReverb(response, self._block)

    @property
    def ringing(self) -> bool:
        """Whether the reverb or the chorus still holds sound from earlier blocks."""
        return self.reverb.ringing or self._chorus.ringing

    def add_to(self, buses: Planar) -> None:
        """Run one block of the two send buses through the effects, and add the result to the stereo buses."""
        self.reverb.add(buses[REVERB], buses[LEFT : RIGHT + 1], self._frame)
        self._chorus.add(buses[CHORUS], buses[LEFT : RIGHT + 1], self._frame)
        self._frame += buses.shape[1]

    def skip(self, frames: int) -> None:
        """Move past a block in which nothing is sent and nothing rings."""
        self._frame += frames
