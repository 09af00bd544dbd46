"""Routing the messages of a port's sixteen MIDI channels to the parts or the MPE zones that receive them."""

from collections.abc import Callable
from functools import partial

from sampler.song.messages import Status
from sampler.song.synth.builder import SongBuilder
from sampler.song.synth.channel import Channel, TuningTables
from sampler.song.synth.mpe import MpeZone
from sampler.song.synth.settings import MidiStandard

Receiver = Callable[[float, int, int, int, int], None]
"""A function that takes a channel message, as `Channel.receive` does."""

_LOWER_MANAGER, _UPPER_MANAGER = 0, 15  # The manager channels of MPE's two zones, counted from 0.


class Router:
    """The sixteen parts of one port, and for each MIDI channel the `receivers` of its messages.

    Each part receives the channel of its own number, until a GS or XG message gives it another. `port` and
    the indices of parts and channels count from 0.
    """

    def __init__(self, port: int, builder: SongBuilder, tunings: TuningTables) -> None:
        self._builder = builder
        self.parts = [
            Channel(16 * port + index + 1, builder, tunings, partial(self._configure_zone, index))
            for index in range(16)
        ]
        self._sources = list(range(16))  # the channel that each part receives
        self._zones: dict[int, MpeZone] = {}  # by the index of the manager
        self.receivers: list[list[Receiver]] = []
        self._connect()
        if builder.reading.mpe:
            self._configure_zone(_LOWER_MANAGER, 0.0, 15)

    def reset(self, time: float, standard: MidiStandard) -> None:
        """Reset the parts, as a GM, GS or XG reset message does. The MPE zones stay."""
        for part in self.parts:
            part.reset(time, standard)
        self._sources = list(range(16))
        self._zones = {index: MpeZone(time, z.manager, z.members) for index, z in self._zones.items()}
        self._connect()

    def set_receive_channel(self, time: float, part: int, channel: int) -> None:
        """Make a part receive another channel, or none if `channel` is over 15."""
        if self._sources[part] != channel:
            self.parts[part].keyboard.end_all(time)  # Their note-offs would never arrive.
            self._sources[part] = channel
            self._connect()

    def _configure_zone(self, manager: int, time: float, member_count: int) -> None:
        """Handle an MPE Configuration Message. The other zone gives up any channels that this one takes."""
        if manager not in (_LOWER_MANAGER, _UPPER_MANAGER):
            return
        parts = self.parts if manager == _LOWER_MANAGER else self.parts[::-1]
        old_members = [member for zone in self._zones.values() for member in zone.members]
        self._zones.pop(manager, None)
        if member_count:
            for index, other in list(self._zones.items()):
                other.members = other.members[: max(14 - member_count, 0)]
                if not other.members:
                    del self._zones[index]
            self._zones[manager] = MpeZone(time, parts[0], parts[1 : member_count + 1])
        in_zones = [part for zone in self._zones.values() for part in (zone.manager, *zone.members)]
        for part in old_members:
            if part not in in_zones:
                part.reset(time, part.standard)
        self._connect()

    def _connect(self) -> None:
        zone_of = {part: zone for zone in self._zones.values() for part in (zone.manager, *zone.members)}
        receivers: list[list[Receiver]] = [[] for _ in self.parts]
        for part, channel in zip(self.parts, self._sources, strict=True):
            part.in_mpe_zone = part in zone_of
            if channel < len(receivers):
                receivers[channel].append(
                    partial(zone_of[part].receive, part) if part in zone_of else part.receive
                )
        self.receivers = [found or [self._count_unreceived] for found in receivers]

    def _count_unreceived(self, _time: float, _track: int, kind: int, _key: int, velocity: int) -> None:
        self._builder.unreceived_count += kind == Status.NOTE_ON and velocity > 0
