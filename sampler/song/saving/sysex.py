"""The System Exclusive messages that a saved song needs. `port` and `effects` read them."""

import copy
from collections.abc import Iterator, Sequence
from itertools import product

from mido import Message

from sampler.song.effects import EffectSettings, EffectState

_Parameter = tuple[str, tuple[int, ...]]  # a method of `EffectState`, and its arguments with the value last


def _sysex(*data: int) -> Message:
    return Message("sysex", data=data)


def _gs(*data: int) -> Message:
    return _sysex(0x41, 0x10, 0x42, 0x12, *data, -sum(data) % 128)


def _xg(*data: int) -> Message:
    return _sysex(0x43, 0x10, 0x4C, *data)


def reset(standard: str) -> Message:
    """Return the message that resets a port to "GM", "GM2", "GS" or "XG"."""
    if standard in ("GM", "GM2"):
        return _sysex(0x7E, 0x7F, 0x09, 1 if standard == "GM" else 3)
    return _gs(0x40, 0x00, 0x7F, 0) if standard == "GS" else _xg(0x00, 0x00, 0x7E, 0)


def drum_part(standard: str, channel: int, drums: bool) -> Message:
    """Return the message that makes a channel, counted from 0, a drum part or a melodic part."""
    if standard == "XG":
        return _xg(0x08, channel, 0x07, int(drums))
    part = 0 if channel == 9 else channel + (channel < 9)  # GS counts the drum part first.
    return _gs(0x40, 0x10 | part, 0x15, int(drums))


def master_volume(gain_db: float) -> Message:
    """Return the message that sets a port's master volume, whose gain is the square of its value."""
    return _sysex(0x7F, 0x7F, 0x04, 0x01, *divmod(round(16383 * min(10 ** (gain_db / 40), 1)), 128)[::-1])


def key_tuning(table: int, key: int, cents: float, real_time: bool) -> Message:
    """Return the Single Note Tuning Change that detunes a key. In `real_time` it also moves a held note."""
    # The highest pitch, 7F 7F 7F, would mean no change.
    pitch = min(max(round((key + cents / 100) * 2**14), 0), 2**21 - 2)
    head = (0x7F, 0x7F, 0x08, 0x02) if real_time else (0x7E, 0x7F, 0x08, 0x07, 0)
    return _sysex(*head, table, 1, key, pitch >> 14, pitch >> 7 & 127, pitch & 127)


def _values(method: str, *address: int, count: int = 128) -> list[tuple[_Parameter, ...]]:
    return [((method, (*address, value)),) for value in range(count)]


_REVERB_TYPES = [(), *_values("write_gs", 0x31, count=8), *_values("write_xg", 0x00, count=20)]
_REVERB_TIMES = [(), *_values("write_gs", 0x34), *_values("write_xg", 0x02), *_values("write_gm2", 1, 1)]
_CHORUS_SHAPE = ("chorus_delay", "chorus_speed", "chorus_depth")
# The steps in setting the effects. Each has some fields of `EffectSettings`, and the ways to set them.
_EFFECT_STEPS: list[tuple[tuple[str, ...], Sequence[tuple[_Parameter, ...]]]] = [
    (("reverb", "reverb_s"), [kind + time for time, kind in product(_REVERB_TIMES, _REVERB_TYPES)]),
    (("reverb_gain",), _values("write_gs", 0x33)),
    (_CHORUS_SHAPE, _values("write_gs", 0x38, count=8)),
    (("chorus_delay",), _values("write_gs", 0x3C)),
    (("chorus_speed",), _values("write_gs", 0x3D) + _values("write_xg", 0x22)),
    (("chorus_depth",), _values("write_gs", 0x3E)),
    (("chorus_gain",), _values("write_gs", 0x3A)),
]


def _effect_message(method: str, arguments: tuple[int, ...]) -> Message:
    if method == "write_gm2":
        return _sysex(0x7F, 0x7F, 0x04, 0x05, 1, 1, 1, 1, *arguments)
    return _gs(0x40, 0x01, *arguments) if method == "write_gs" else _xg(0x02, 0x01, *arguments)


def effect_changes(state: EffectState, wanted: EffectSettings) -> Iterator[Message]:
    """Yield the messages that take a port's effects from `state` to `wanted`, and apply them to `state`.

    The settings do not say which messages made them, so each possible message is tried on a copy.
    """

    def apply(parameters: Sequence[_Parameter], to: EffectState) -> EffectSettings:
        for method, arguments in parameters:
            getattr(to, method)(*arguments)
        return to.settings

    def matches(settings: EffectSettings, fields: Sequence[str]) -> int:
        return sum(getattr(settings, field) == getattr(wanted, field) for field in fields)

    for fields, choices in _EFFECT_STEPS:
        if matches(state.settings, fields) < len(fields):
            best = max([(), *choices], key=lambda choice: matches(apply(choice, copy.copy(state)), fields))
            apply(best, state)
            yield from (_effect_message(*parameter) for parameter in best)
