"""MIDI Polyphonic Expression (MPE), in which each note has a channel, and so a bend, a pressure and a timbre.

The rules are those of the MIDI Association's RP-053.
"""

from sampler.midi import CONTROL_DEFAULTS, Control
from sampler.song.messages import DATA_CONTROLLERS, SELECTING_CONTROLLERS, Cc, Status
from sampler.song.synth.channel import Channel

_MEMBER_BEND_RANGE = 48.0  # semitones, until RPN 0 on any member changes it for all of them
# The manager passes on neither its parameter messages, since each member selects its own, nor the mode.
_NOT_PASSED_ON = {*DATA_CONTROLLERS, *SELECTING_CONTROLLERS, Cc.MONO_MODE_ON, Cc.POLY_MODE_ON}


class MpeZone:
    """A manager channel, whose messages act on the whole zone, and the member channels that play its notes.

    The manager's pitch bend becomes each member's ordinary bend. A member's own bend retunes only the notes
    whose keys are down, so a note that still rings is not bent by the next note of its channel, unless
    that has the same key.
    """

    def __init__(self, time: float, manager: Channel, members: list[Channel]) -> None:
        self.manager, self.members = manager, members
        self._bend_range = _MEMBER_BEND_RANGE
        self._bends: dict[Channel, float] = {}  # each member's own bend, from -1 to 1
        self._expression: dict[tuple[Channel, int], int] = {}  # each channel's own pressure and brightness
        manager.set_control(time, Control.BEND_RANGE, CONTROL_DEFAULTS[Control.BEND_RANGE])
        manager.set_control(time, Control.BEND, CONTROL_DEFAULTS[Control.BEND])
        for member in members:
            member.copy_sound(time, manager)

    def receive(self, channel: Channel, time: float, track: int, kind: int, first: int, second: int) -> None:
        """Handle a message to one of the zone's channels. The other arguments are as in `Channel.receive`."""
        controller = first if kind == Status.CONTROL_CHANGE else None
        affected = [channel, *self.members] if channel is self.manager else [channel]
        if kind == Status.CHANNEL_PRESSURE:
            self._expression[channel, Control.PRESSURE] = first
            self._combine(time, affected, Control.PRESSURE)
        elif controller == Control.BRIGHTNESS:
            self._expression[channel, Control.BRIGHTNESS] = second
            self._combine(time, affected, Control.BRIGHTNESS)
        elif channel is self.manager and controller in DATA_CONTROLLERS:
            self._share_parameter(time, first, second)
        elif channel is self.manager:
            is_own = kind <= Status.KEY_PRESSURE or controller in _NOT_PASSED_ON
            for each in affected[:1] if is_own else affected:
                each.receive(time, track, kind, first, second)
        elif kind == Status.PITCH_BEND:
            self._bends[channel] = (second << 7 | first) / 8192 - 1
            channel.bend_held_notes(time, 100 * self._bend_range * self._bends[channel])
        elif controller in DATA_CONTROLLERS and channel.parameters.selects_bend_range:
            self._set_bend_range(time, first, second)
        else:
            channel.receive(time, track, kind, first, second)
        if controller == Cc.RESET_ALL_CONTROLLERS:
            for each in affected:
                self._bends.pop(each, None)
                self._expression.pop((each, Control.PRESSURE), None)

    def _combine(self, time: float, channels: list[Channel], control: int) -> None:
        """Set a control of each channel to its own value, plus the manager's distance from the default."""
        default = CONTROL_DEFAULTS.get(control, 0)
        offset = self._expression.get((self.manager, control), default) - default
        for channel in channels:
            own = default if channel is self.manager else self._expression.get((channel, control), default)
            channel.set_control(time, control, min(max(own + offset, 0), 127))

    def _share_parameter(self, time: float, controller: int, value: int) -> None:
        """Send a data entry message to the manager, and give the members the controls that it changes."""
        before = dict(self.manager.controls)
        self.manager.control_change(time, controller, value)
        for control, new in self.manager.controls.items():
            for member in self.members if before.get(control) != new else ():
                member.set_control(time, control, new)

    def _set_bend_range(self, time: float, controller: int, value: int) -> None:
        if controller == Cc.DATA_ENTRY_MSB:
            self._bend_range = value
        elif controller == Cc.DATA_ENTRY_LSB:
            self._bend_range = int(self._bend_range) + min(value, 99) / 100
        for member, bend in self._bends.items():
            member.bend_held_notes(time, 100 * self._bend_range * bend)
