"""Converting the connections of a DLS articulation into a voice's parameters and modulators."""

import math
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

from sampler.bank.dls.connections import (
    GENERATORS,
    IS_INVERTED,
    Connection,
    DlsDestination,
    DlsSource,
    modulator_source,
)
from sampler.bank.params import (
    GM_MODULATORS,
    OPEN_CENTS,
    SILENT_DB,
    SOUND_CONTROLLERS,
    Modulator,
    ModulatorMode,
    hz_to_cents,
)
from sampler.errors import SamplerError
from sampler.midi import Control, key_to_hz

_NONE = DlsSource.NONE
_ZERO_TIME = -32768  # the timecents that stand for no time at all


class _Target(NamedTuple):
    """How a destination maps to a voice parameter, with its default and its range in the file's units.

    A value v gives the parameter v * scale or, if `unit` is not 0, unit * 2 ** (v * scale).
    """

    param: str
    scale: float
    low: float
    high: float
    default: float = 0.0
    unit: float = 0.0

    def convert(self, value: float) -> float:
        """Return the parameter for a value in the file's units."""
        return self.unit * 2 ** (value * self.scale) if self.unit else value * self.scale


def _time(param: str, default: float = _ZERO_TIME, low: float = _ZERO_TIME) -> _Target:
    return _Target(param, 1 / 1200, low, 8000, default, unit=1.0)


def _frequency(param: str) -> _Target:
    return _Target(param, 1 / 1200, -16000, 4500, hz_to_cents(5), unit=key_to_hz(0))


_LFO_DELAY = 1200 * math.log2(0.01)
_SUSTAIN_SCALE = SILENT_DB / 1000 / (20 * math.log10(2))  # A sustain level is a share of 96 dB.
# The defaults are those of level 2. The ranges are the wider ones of SoundFonts, from which many banks are
# converted.
_TARGETS: dict[int, _Target] = {
    DlsDestination.GAIN: _Target("attenuation_db", -0.1, -1440, 960),
    DlsDestination.PITCH: _Target("tune_cents", 1, -12800, 12800),
    DlsDestination.PAN: _Target("pan", 0.002, -500, 500),
    DlsDestination.CHORUS: _Target("chorus", 0.001, 0, 1000),
    DlsDestination.REVERB: _Target("reverb", 0.001, 0, 1000),
    0x104: _frequency("lfo2_hz"),
    0x105: _time("lfo2_delay_s", _LFO_DELAY),
    0x114: _frequency("lfo1_hz"),
    0x115: _time("lfo1_delay_s", _LFO_DELAY),
    0x206: _time("amp_attack_s"),
    0x207: _time("amp_decay_s"),
    0x209: _time("amp_release_s", low=-7200),  # A release shorter than this, which is 16 ms, would click.
    0x20A: _Target("amp_sustain", _SUSTAIN_SCALE, 0, 1000, 1000, unit=2 ** (-1000 * _SUSTAIN_SCALE)),
    0x20B: _time("amp_delay_s"),
    0x20C: _time("amp_hold_s"),
    0x20D: _time("choke_s", -7271, low=-7271),  # the shutdown time, which is 15 ms by default
    0x30A: _time("env1_attack_s"),
    0x30B: _time("env1_decay_s"),
    0x30D: _time("env1_release_s"),
    0x30E: _Target("env1_sustain", 0.001, 0, 1000, 1000),
    0x30F: _time("env1_delay_s"),
    0x310: _time("env1_hold_s"),
    DlsDestination.CUTOFF: _Target("cutoff_cents", 1, 1500, OPEN_CENTS, OPEN_CENTS),
    0x501: _Target("resonance_db", 0.1, 0, 960),
}
# A connection from a generator sets one of that generator's depths.
_DEPTHS: dict[tuple[int, int], _Target] = {
    (source, destination): _Target(f"{generator}_{depth}", scale, -limit, limit)
    for source, generator in ((DlsSource.VIBRATO, "lfo1"), (DlsSource.LFO, "lfo2"), (DlsSource.EG2, "env1"))
    for destination, depth, scale, limit in (
        (DlsDestination.PITCH, "pitch_cents", 1, 12000),
        (DlsDestination.CUTOFF, "cutoff_cents", 1, 12000),
        (DlsDestination.GAIN, "gain_db", 0.1, 960),
    )
    if (generator, depth) != ("env1", "gain_db")
}
_NO_DESTINATION = (0, 2, 0x208, 0x30C)  # "none", and the reserved ones, which Windows' own bank sets
_KEY_TO_PITCH = (DlsSource.KEY, _NONE, DlsDestination.PITCH)
# Every voice has these default connections, each with this scale, and a bank cannot change them.
_FIXED: dict[tuple[int, int, int], int] = {
    (DlsSource.KEY, _NONE, DlsDestination.KEY): 12800,
    (DlsSource.FINE_TUNING, _NONE, DlsDestination.PITCH): 100,
    (DlsSource.COARSE_TUNING, _NONE, DlsDestination.KEY): 6400,
}
# A connection with one of these routes replaces the modulator of that name in `GM_MODULATORS`.
_REPLACES: dict[tuple[int, int, int], str] = {
    (DlsSource.VELOCITY, _NONE, DlsDestination.GAIN): "velocity",
    (DlsSource.VOLUME, _NONE, DlsDestination.GAIN): "volume",
    (DlsSource.EXPRESSION, _NONE, DlsDestination.GAIN): "expression",
    (DlsSource.PAN, _NONE, DlsDestination.PAN): "pan",
    (DlsSource.PITCH_WHEEL, DlsSource.BEND_RANGE, DlsDestination.PITCH): "bend",
    (DlsSource.PITCH_WHEEL, _NONE, DlsDestination.PITCH): "bend",
    (DlsSource.LFO, DlsSource.MODULATION, DlsDestination.PITCH): "wheel",
    (DlsSource.VIBRATO, DlsSource.MODULATION, DlsDestination.PITCH): "wheel",
    (DlsSource.REVERB, _NONE, DlsDestination.REVERB): "reverb",
    (DlsSource.CHORUS, _NONE, DlsDestination.CHORUS): "chorus",
}
# In DLS, CC91 and CC93 reach a full send, and pressure does nothing by default. Nor does the wheel, but
# FluidSynth and SpessaSynth give it General MIDI's vibrato, and so do we.
_DEFAULT_MODULATORS = {
    name: modulator._replace(amount=1.0) if name in ("reverb", "chorus") else modulator
    for name, modulator in GM_MODULATORS.items()
    if name != "pressure"
}


class Articulation(NamedTuple):
    """The parameters and modulators of a region, and a message for each connection that was skipped."""

    params: dict[str, float]  # shared between regions, so it must not be changed
    modulators: tuple[Modulator, ...]
    problems: tuple[str, ...]


@lru_cache(maxsize=4096)
def articulate(connections: tuple[Connection, ...]) -> Articulation:
    """Convert a region's connections, together with the default ones that they do not replace."""
    values: dict[_Target, float] = defaultdict(float)
    own: list[Modulator] = []
    problems, replaced, key_cents = [], set(), 100.0
    for connection in connections:
        route, scale = connection.route, connection.scale
        if connection.destination in _NO_DESTINATION or _FIXED.get(route) == scale:
            continue
        if route == _KEY_TO_PITCH and not connection.source_transform:
            key_cents = scale / 128
            continue
        try:
            target, modulator = _convert(connection)
        except SamplerError as error:
            problems += [f"skipped the connection {_describe(connection)}: {error}"] * bool(scale)
            continue
        replaced.add(_REPLACES.get(route))
        if not modulator.sources:
            values[target] += modulator.amount / target.scale
        elif modulator.amount:
            own.append(modulator)
    params = {
        target.param: target.convert(min(max(values.get(target, target.default), target.low), target.high))
        for target in (*_TARGETS.values(), *_DEPTHS.values())
    }
    params = {name: 0.0 if name.endswith("_s") and value < 1e-6 else value for name, value in params.items()}
    # As in FluidSynth and SpessaSynth, the level drops by half of the resonance, and the modulation
    # envelope's attack is convex.
    params |= {"key_cents": key_cents, "resonance_loss": 0.5, "env1_convex": 1.0}
    return Articulation(params, _with_defaults(own, replaced), tuple(problems))


def _convert(connection: Connection) -> tuple[_Target, Modulator]:
    """Return a connection's target and its modulator, which has no sources if it is a constant."""
    source, control, destination, source_transform, control_transform, scale = connection
    inputs = [(source, source_transform), (control, control_transform)]
    if source in GENERATORS:
        target, inputs = _DEPTHS.get((source, destination)), inputs[1:]
        inverted = source_transform & IS_INVERTED
        if connection.has_curved_source or (inverted and source == DlsSource.EG2):
            raise SamplerError("its transform is not supported")
        scale = -scale if inverted else scale
    else:
        target = _TARGETS.get(destination)
    if target is None:
        raise SamplerError("this source cannot reach this destination")
    sources = tuple(modulator_source(*pair) for pair in inputs if pair[0] != _NONE)
    if sources and destination == DlsDestination.GAIN:
        scale = min(max(scale, -10 * SILENT_DB), 10 * SILENT_DB)
    mode = ModulatorMode.DOUBLE if target.unit else ModulatorMode.ADD
    return target, Modulator(target.param, scale * target.scale, sources, mode)


def _with_defaults(own: list[Modulator], replaced: set[str | None]) -> tuple[Modulator, ...]:
    """Return a bank's `own` modulators with the default ones, and with limits on the parameters they move.

    As in FluidSynth and SpessaSynth, the cutoff is thus limited before the envelope and the LFOs move it.
    """
    taken = {source.control for modulator in own for source in modulator.sources}
    replaced = replaced | ({"balance"} if Control.BALANCE in taken else set())
    limited = {"amp_release_s", *(modulator.target for modulator in own)} - {"attenuation_db", "tune_cents"}
    return (
        *own,
        *(modulator for name, modulator in _DEFAULT_MODULATORS.items() if name not in replaced),
        *(modulator for modulator in SOUND_CONTROLLERS if modulator.sources[0].control not in taken),
        *(
            Modulator(target.param, target.convert(end), (), mode)
            for target in _TARGETS.values()
            if target.param in limited
            for end, mode in ((target.low, ModulatorMode.AT_LEAST), (target.high, ModulatorMode.AT_MOST))
        ),
    )


def _describe(connection: Connection) -> str:
    source, control, destination = connection.route
    return f"from {source:#06x}{f' and {control:#06x}' if control else ''} to {destination:#06x}"
