"""A port: sixteen channels, and the system-exclusive messages that act on them."""

import math
import re

from sampler.midi import Control
from sampler.song.channel import Channel, Standard, Tunings
from sampler.song.score import Score

_GS, _XG = rb"\x41.\x42\x12", rb"\x43[\x10-\x1f]\x4c"
_TUNING = rb"[\x7e\x7f].\x08"
_RESETS = {
    rb"\x7e.\x09\x01": Standard.GM,
    rb"\x7e.\x09\x02": Standard.ANY,
    rb"\x7e.\x09\x03": Standard.GM2,
    _GS + rb"[\x00\x40]\x00\x7f": Standard.GS,
    _XG + rb"\x00\x00[\x7e\x7f]\x00": Standard.XG,
}

# What lies at each address of a part or a drum: a control, a step of the scale, or a setting by its name.
Address = dict[int, Control | int | str]
_VIBRATO = (Control.VIBRATO_RATE, Control.VIBRATO_DEPTH)
_TONE = (Control.BRIGHTNESS, Control.RESONANCE, Control.ATTACK, Control.DECAY, Control.RELEASE)
_GS_PART: Address = {
    0x00: "bank",
    0x01: "program",
    0x13: "poly",
    0x15: "kit",
    0x16: "key shift",
    0x19: Control.VOLUME,
    0x1C: Control.PAN,
    0x21: Control.CHORUS,
    0x22: Control.REVERB,
    **dict(enumerate((*_VIBRATO, *_TONE, Control.VIBRATO_DELAY), 0x30)),
    **dict(enumerate(range(12), 0x40)),
}
_GS_CONTROLLERS: Address = {0x10: "bend range"}
_XG_PART: Address = {
    **dict(enumerate(("bank", "bank low", "program"), 0x01)),
    0x05: "poly",
    0x07: "XG mode",
    0x08: "key shift",
    0x0B: Control.VOLUME,
    0x0E: Control.PAN,
    0x12: Control.CHORUS,
    0x13: Control.REVERB,
    **dict(enumerate((*_VIBRATO, Control.VIBRATO_DELAY, *_TONE), 0x15)),
    0x23: "bend range",
    **dict(enumerate(range(12), 0x41)),
}
_GS_DRUM = {2: "level", 4: "pan", 5: "reverb", 6: "chorus"}
_XG_DRUM = {0: "semitones", 1: "cents", **_GS_DRUM}


class Port:
    def __init__(self, number: int, score: Score) -> None:
        self._tunings: Tunings = {}
        self.channels = [Channel(16 * number + index, score, self._tunings) for index in range(1, 17)]
        self._fine_cents = self._coarse_cents = 0.0

    def system_exclusive(self, time: float, message: bytes) -> None:
        """`message` is what follows F0, up to and with its F7. Those not listed here are ignored."""

        def data(pattern: bytes) -> bytes:
            match = re.match(pattern, message, re.DOTALL)
            return bytes(min(byte, 127) for byte in match[match.lastindex or 0]) if match else b""

        for pattern, standard in _RESETS.items():
            if data(pattern):
                self._fine_cents = self._coarse_cents = 0.0
                for channel in self.channels:
                    channel.reset(time, standard)
        if got := data(rb"\x7f.\x04\x01(..)"):
            self._set_volume(time, (got[1] << 7 | got[0]) / 16383)
        elif got := data(_GS + rb"\x40\x00\x04(.)") or data(_XG + rb"\x00\x00\x04(.)"):
            self._set_volume(time, got[0] / 127)
        elif got := data(rb"\x7f.\x04\x03(..)"):
            self._tune(time, _fine_cents(got[1], got[0]), self._coarse_cents)
        elif got := data(_GS + rb"\x40\x00\x00(....)") or data(_XG + rb"\x00\x00\x00(....)"):
            tenths = sum((nibble & 15) << shift for nibble, shift in zip(got, (12, 8, 4, 0), strict=True))
            self._tune(time, min(tenths, 2048) / 10 - 102.4, self._coarse_cents)
        elif got := data(rb"(?:\x7f.\x04\x04.|" + _GS + rb"\x40\x00\x05|" + _XG + rb"\x00\x00\x06)(.)"):
            self._tune(time, self._fine_cents, 100 * (got[0] - 64))
        elif got := data(_TUNING + rb"(.+)\xf7"):
            self._tuning_standard(time, got[0], got[1:], at_once=message[0] == 0x7F)
        elif got := data(_GS + rb"\x40([\x10-\x2f]..+).\xf7"):
            part = self.channels[(9, *range(9), *range(10, 16))[got[0] & 15]]  # GS counts the drum part first
            _write(time, part, _GS_PART if got[0] < 0x20 else _GS_CONTROLLERS, got[1], got[2:])
        elif got := data(_XG + rb"\x08([\x00-\x0f]..+)\xf7"):
            _write(time, self.channels[got[0]], _XG_PART, got[1], got[2:])
        elif got := data(_GS + rb"\x41(...+).\xf7"):
            for key, value in enumerate(got[2:], got[1]):
                self._edit_drum(got[0] >> 4, key, _GS_DRUM.get(got[0] & 15), value)
        elif got := data(_XG + rb"([\x30-\x33]...+)\xf7"):
            for address, value in enumerate(got[3:], got[2]):
                self._edit_drum(got[0] & 15, got[1], _XG_DRUM.get(address), value)

    def _edit_drum(self, setup: int, key: int, what: str | None, value: int) -> None:
        for channel in self.channels:
            if what and channel.kit == setup + 1:
                channel.edit_drum(key, what, value)

    def _set_volume(self, time: float, volume: float) -> None:
        for channel in self.channels:
            channel.set(time, Control.MASTER_GAIN, 40 * math.log10(max(volume, 1e-5)))

    def _tune(self, time: float, fine_cents: float, coarse_cents: float) -> None:
        self._fine_cents, self._coarse_cents = fine_cents, coarse_cents
        for channel in self.channels:
            channel.set_master_tuning(time, fine_cents + coarse_cents)

    def _tuning_standard(self, time: float, kind: int, data: bytes, at_once: bool) -> None:
        """The MIDI Tuning Standard. A dump has a name of 16 bytes after its bank and program."""
        data = b"\0" * (kind in (1, 2)) + data  # the oldest two name no bank
        if kind in (8, 9) and len(scale := _scale_cents(data[3:], kind == 9)) == 12:
            for index, channel in enumerate(self.channels):
                if (data[0] << 14 | data[1] << 7 | data[2]) >> index & 1:
                    channel.scale_cents = list(scale)
            return
        if kind in (5, 6) and len(scale := _scale_cents(data[18:], kind == 6)) == 12:
            changes = {key: scale[key % 12] for key in range(128)}
        elif kind in (1, 4):
            changes = _key_cents([bytes([key]) + data[18 + 3 * key :][:3] for key in range(128)])
        elif kind in (2, 7):
            changes = _key_cents([data[at : at + 4] for at in range(3, len(data), 4)])
        else:
            return
        if changes:
            self._tunings.setdefault((data[0], data[1]), {}).update(changes)
        for channel in self.channels if at_once else ():
            channel.retune_keys(time)


def _fine_cents(high: int, low: int) -> float:
    return 100 * ((high << 7 | low) / 8192 - 1)


def _scale_cents(data: bytes, fine: bool) -> list[float]:
    if fine:
        return [_fine_cents(*pair) for pair in zip(data[:24:2], data[1:24:2], strict=False)]
    return [value - 64.0 for value in data[:12]]


def _key_cents(entries: list[bytes]) -> dict[int, float]:
    """Each is a key, the semitone that it is to sound, and a fraction. All ones mean no change."""
    whole = (entry for entry in entries if len(entry) == 4 and entry[1:] != b"\x7f\x7f\x7f")
    return {key: 100 * (semitone - key + (high << 7 | low) / 16384) for key, semitone, high, low in whole}


def _write(time: float, part: Channel, addresses: Address, first: int, values: bytes) -> None:
    for address, value in enumerate(values, first):
        match what := addresses.get(address):
            case Control.PAN:
                part.set(time, what, value or 64)  # 0 is random
            case Control():
                part.set(time, what, value)
            case int():
                part.scale_cents[what] = value - 64
            case "bank":
                part.bank = value, part.bank[1]
            case "bank low":
                part.bank = part.bank[0], value
            case "program":
                part.program(value)
            case "poly":
                part.set(time, Control.MONO, 0 if value else 127)
            case "kit":
                part.set_kit(value)
            case "XG mode":  # 1 is drums without a setup, and the setups follow
                part.set_kit(max(value - 1, 1) if value else 0)
            case "key shift":
                part.key_shift = min(max(value - 64, -24), 24)
            case "bend range":
                part.set(time, Control.BEND_RANGE, min(max(value - 64, -24), 24))
