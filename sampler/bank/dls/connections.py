"""Reading DLS connection blocks, each of which ties a source and a control to a destination."""

import math
from collections.abc import Iterable
from enum import IntEnum
from functools import cache
from typing import NamedTuple

from sampler.bank.dls.chunks import RiffChunk
from sampler.bank.dls.conditions import applies
from sampler.bank.params import BIPOLAR, ModulatorSource, concave, make_curve
from sampler.errors import SamplerError
from sampler.midi import Control

_MAX_CONNECTIONS = 256  # in one articulation; level 2 defines about 60, and the limit is a judgement


class DlsSource(IntEnum):
    """The sources and controls of connections. A MIDI controller is `CC` plus its number."""

    NONE = 0
    LFO = 1
    VELOCITY = 2
    KEY = 3
    EG1 = 4  # the volume envelope
    EG2 = 5  # the modulation envelope
    PITCH_WHEEL = 6
    KEY_PRESSURE = 7
    CHANNEL_PRESSURE = 8
    VIBRATO = 9
    CC = 0x80
    MODULATION = 0x81
    VOLUME = 0x87
    PAN = 0x8A
    EXPRESSION = 0x8B
    REVERB = 0xDB
    CHORUS = 0xDD
    BEND_RANGE = 0x100
    FINE_TUNING = 0x101
    COARSE_TUNING = 0x102


class DlsDestination(IntEnum):
    """The destinations that more than one source can reach. `articulation` lists the rest by number."""

    GAIN = 1
    PITCH = 3
    PAN = 4
    KEY = 5
    CHORUS = 0x80
    REVERB = 0x81
    CUTOFF = 0x500


GENERATORS = (DlsSource.LFO, DlsSource.VIBRATO, DlsSource.EG1, DlsSource.EG2)
"""The sources that a voice makes itself. The others come from the song."""

# An input's transform has six bits: a curve type in the low four, and then these two flags.
_CURVE_MASK, _IS_BIPOLAR, IS_INVERTED = 0x0F, 0x10, 0x20
_CONCAVE = 1
# The curve types are linear, concave, convex and switch.
_CURVE_TYPES = (lambda x: x, concave, lambda x: 1 - concave(1 - x), lambda x: float(x >= 0.5))
_LEVEL_SOURCES = (DlsSource.VELOCITY, DlsSource.VOLUME, DlsSource.EXPRESSION)
_CONTROLS: dict[int, int] = {
    DlsSource.VELOCITY: Control.VELOCITY,
    DlsSource.KEY: Control.KEY,
    DlsSource.PITCH_WHEEL: Control.BEND,
    DlsSource.KEY_PRESSURE: Control.KEY_PRESSURE,
    DlsSource.CHANNEL_PRESSURE: Control.PRESSURE,
    DlsSource.BEND_RANGE: Control.BEND_RANGE,
    **{DlsSource.CC + number: number for number in range(128)},
}


class Connection(NamedTuple):
    """A connection, which adds `scale` times its transformed source and control to its destination."""

    source: int
    control: int
    destination: int
    source_transform: int
    control_transform: int
    scale: float  # in cents, timecents, tenths of a dB or tenths of a percent

    @property
    def route(self) -> tuple[int, int, int]:
        """The source, control and destination. A later connection with the same three replaces this one."""
        return self.source, self.control, self.destination

    @property
    def has_curved_source(self) -> bool:
        """Whether the source passes through a curve other than a straight line."""
        return bool(self.source_transform & _CURVE_MASK)


def read_connections(chunks: Iterable[RiffChunk]) -> tuple[Connection, ...] | None:
    """Return the connections among an instrument's or a region's `chunks`, or None without an articulation.

    If there are chunks of both levels, those of level 2 are laid over those of level 1.
    """
    lists = (chunk for chunk in chunks if chunk.name in ("lart", "lar2") and applies(chunk.parts()))
    tables = [table for chunk in lists for table in chunk.children() if table.name in ("art1", "art2")]
    connections: list[Connection] = []
    for table in sorted(tables, key=lambda table: table.name):
        blocks = table.records("<4Hi", _MAX_CONNECTIONS - len(connections))
        # Within one chunk, connections that differ in their transforms add up.
        new = {(c := _decode_block(table.name == "art1", *block))[:-1]: c for block in blocks}.values()
        routes = {connection.route for connection in new}
        connections = [*(old for old in connections if old.route not in routes), *new]
    return tuple(connections) if tables else None


def _decode_block(
    level_1: bool, source: int, control: int, destination: int, transform: int, scale: int
) -> Connection:
    """Convert the fields of a connection block into a connection of level 2, with any generator first."""
    inputs = [(source, transform >> 10), (control, transform >> 4 & 0x3F)]
    if source == DlsSource.NONE or (control in GENERATORS and source not in GENERATORS):
        inputs.reverse()
    (source, source_transform), (control, control_transform) = inputs
    # Level 1 has only a curve, in the low bits, and its sources imply the flags. Some banks of level 2 are
    # written in the same way, or leave out the flag that makes a higher velocity louder.
    if not source_transform & _CURVE_MASK:
        source_transform |= transform & _CURVE_MASK
    if source_transform == _CONCAVE and source in _LEVEL_SOURCES and destination == DlsDestination.GAIN:
        source_transform, scale = _CONCAVE | IS_INVERTED, -abs(scale)
    if level_1 and source in (DlsSource.PITCH_WHEEL, DlsSource.PAN):
        source_transform |= _IS_BIPOLAR
    return Connection(source, control, destination, source_transform, control_transform, scale / 2**16)


@cache
def modulator_source(source: int, transform: int) -> ModulatorSource:
    """Convert a DLS connection's MIDI source and transform to a control and a curve, or raise an error."""
    curve_type, inverted = transform & _CURVE_MASK, transform & IS_INVERTED
    if source not in _CONTROLS or curve_type >= len(_CURVE_TYPES):
        raise SamplerError("its source or transform is not supported")
    shape = _CURVE_TYPES[curve_type]
    if transform & _IS_BIPOLAR:
        positions = [-x if inverted else x for x in BIPOLAR]
        curve = tuple(math.copysign(1 if shape is _CURVE_TYPES[3] else shape(abs(x)), x) for x in positions)
    else:
        top = 1 if curve_type else 127 / 128  # A linear source is divided by 128, so it never reaches 1.
        curve = make_curve(lambda x: top * shape(1 - x if inverted else x))
    return ModulatorSource(_CONTROLS[source], curve)
