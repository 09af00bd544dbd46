"""A MIDI port: sixteen channels, and the System Exclusive (SysEx) messages that act on them."""

import math
import re

from sampler.midi import Control
from sampler.song.effects import EffectState
from sampler.song.synth.builder import SongBuilder
from sampler.song.synth.channel import TuningTables
from sampler.song.synth.router import Router
from sampler.song.synth.settings import KeyResponse, MidiStandard

# Regular expressions for the headers of SysEx messages. Each accepts any device ID.
_GS = rb"\x41.\x42\x12"  # Roland GS Data Set. The message ends with a checksum, which is ignored.
_XG = rb"\x43[\x10-\x1f]\x4c"  # Yamaha XG Parameter Change
_TUNING = rb"[\x7e\x7f].\x08"  # MIDI Tuning Standard, non-real-time or real-time
_RESETS = {
    rb"\x7e.\x09\x01": MidiStandard.GM,  # GM System On
    rb"\x7e.\x09\x02": MidiStandard.ANY,  # GM System Off
    rb"\x7e.\x09\x03": MidiStandard.GM2,  # GM2 System On
    _GS + rb"[\x00\x40]\x00\x7f": MidiStandard.GS,  # GS Reset, or System Mode Set
    _XG + rb"\x00\x00[\x7e\x7f]\x00": MidiStandard.XG,  # XG System On, or All Parameter Reset
}

# GS and XG call a channel a "part". An address map gives the parameter at each address of a part: a control,
# the pitch class of a scale tuning (0 to 11), or the name of a setting that `_write_part_parameters` knows.
AddressMap = dict[int, Control | int | str]
_VIBRATO = (Control.VIBRATO_RATE, Control.VIBRATO_DEPTH)
_TONE = (Control.BRIGHTNESS, Control.RESONANCE, Control.ATTACK, Control.DECAY, Control.RELEASE)
_GS_PART: AddressMap = {
    0x00: "bank MSB",
    0x01: "program",
    0x02: "receive channel",
    0x13: "poly",
    0x15: "drum setup",
    0x16: "key shift",
    0x19: Control.VOLUME,
    0x1A: "velocity_depth",
    0x1B: "velocity_offset",
    0x1C: Control.PAN,
    0x1D: "lowest_key",
    0x1E: "highest_key",
    0x21: Control.CHORUS,
    0x22: Control.REVERB,
    **dict(enumerate((*_VIBRATO, *_TONE, Control.VIBRATO_DELAY), 0x30)),
    **dict(enumerate(range(12), 0x40)),
}
_GS_PART_CHANNELS = (9, *range(9), *range(10, 16))  # GS counts the drum part first.
_GS_CONTROLLERS: AddressMap = {
    0x00: "wheel pitch",
    0x04: "wheel vibrato",
    0x10: "bend range",
    0x20: "pressure pitch",
}
_XG_PART: AddressMap = {
    **dict(enumerate(("bank MSB", "bank LSB", "program", "receive channel"), 0x01)),
    0x05: "poly",
    0x07: "part mode",
    0x08: "key shift",
    0x0B: Control.VOLUME,
    0x0C: "velocity_depth",
    0x0D: "velocity_offset",
    0x0E: Control.PAN,
    0x0F: "lowest_key",
    0x10: "highest_key",
    0x12: Control.CHORUS,
    0x13: Control.REVERB,
    **dict(enumerate((*_VIBRATO, Control.VIBRATO_DELAY, *_TONE), 0x15)),
    0x1D: "wheel pitch",
    0x20: "wheel vibrato",
    0x23: "bend range",
    **dict(enumerate(range(12), 0x41)),
    0x4D: "pressure pitch",
}
# The field of `DrumSettings` at each address of a drum.
_GS_DRUM = {1: "semitones", 2: "level", 4: "pan", 5: "reverb", 6: "chorus"}
_XG_DRUM = {**_GS_DRUM, 0: "semitones", 1: "cents"}
_GS_DRUM_KEY = 60  # GS gives a drum's pitch as the key that its sample plays. Most drums start at this one.
_MAX_VIBRATO_SEMITONES = 6  # the depth of the modulation wheel's vibrato in GS, when its parameter is 127


class Port:
    """Sixteen MIDI channels, with the master tuning and the tuning tables that they share.

    `number` counts from 0.
    """

    def __init__(self, number: int, builder: SongBuilder) -> None:
        self._tunings: TuningTables = {}
        self.router = Router(number, builder, self._tunings)
        self.channels = self.router.parts
        self._fine_cents = self._coarse_cents = 0.0
        self._builder, self._effects = builder, EffectState()

    def system_exclusive(self, time: float, message: bytes) -> None:
        """Apply a Universal, GS or XG System Exclusive message, and ignore any that is not supported.

        `message` holds the bytes after F0, up to and including the closing F7.
        """

        def payload(pattern: bytes) -> bytes:
            """Return the bytes that `pattern` captures from the message, or b"" if it does not match.

            A pattern without a group captures all that it matches. Bytes over 127 are read as 127.
            """
            match = re.match(pattern, message, re.DOTALL)
            return bytes(min(byte, 127) for byte in match[match.lastindex or 0]) if match else b""

        effects_before = self._effects.settings
        for pattern, standard in _RESETS.items():
            if payload(pattern):
                self._effects = EffectState()
                # Many songs send another reset as they end.
                if not (self._builder.standard and self._builder.rows):
                    self._builder.standard = "" if standard is MidiStandard.ANY else standard.value
                self._fine_cents = self._coarse_cents = 0.0
                self.router.reset(time, standard)
        if data := payload(rb"\x7f.\x04\x01(..)"):  # Master Volume
            self._set_master_volume(time, (data[1] << 7 | data[0]) / 16383)
        elif data := payload(_GS + rb"\x40\x00\x04(.)") or payload(_XG + rb"\x00\x00\x04(.)"):
            # The master volume of GS and XG has only 7 bits.
            self._set_master_volume(time, data[0] / 127)
        elif data := payload(rb"\x7f.\x04\x03(..)"):  # Master Fine Tuning
            self._set_master_tuning(time, _fine_cents(data[1], data[0]), self._coarse_cents)
        elif data := payload(_GS + rb"\x40\x00\x00(....)") or payload(_XG + rb"\x00\x00\x00(....)"):
            # The master tune of GS and XG is four nibbles in tenths of a cent, centred on 1024.
            tenths = sum((nibble & 15) << shift for nibble, shift in zip(data, (12, 8, 4, 0), strict=True))
            self._set_master_tuning(time, min(tenths, 2048) / 10 - 102.4, self._coarse_cents)
        elif data := payload(rb"(?:\x7f.\x04\x04.|" + _GS + rb"\x40\x00\x05|" + _XG + rb"\x00\x00\x06)(.)"):
            # Master Coarse Tuning, GS's master key shift and XG's transpose all count semitones.
            self._set_master_tuning(time, self._fine_cents, 100 * (data[0] - 64))
        elif data := payload(_TUNING + rb"(.+)\xf7"):
            self._apply_tuning_message(time, data[0], data[1:], real_time=message[0] == 0x7F)
        elif data := payload(_GS + rb"\x40([\x10-\x2f]..+).\xf7"):
            part = _GS_PART_CHANNELS[data[0] & 15]
            addresses = _GS_PART if data[0] < 0x20 else _GS_CONTROLLERS
            _write_part_parameters(time, self.router, part, addresses, data[1], data[2:])
        elif data := payload(_XG + rb"\x08([\x00-\x0f]..+)\xf7"):
            _write_part_parameters(time, self.router, data[0], _XG_PART, data[1], data[2:])
        elif data := payload(_GS + rb"\x41(...+).\xf7"):
            setting = _GS_DRUM.get(data[0] & 15)
            for key, value in enumerate(data[2:], data[1]):
                self._edit_drum(
                    data[0] >> 4, key, setting, value + (64 - _GS_DRUM_KEY) * (setting == "semitones")
                )
        elif data := payload(_XG + rb"([\x30-\x33]...+)\xf7"):
            for address, value in enumerate(data[3:], data[2]):
                self._edit_drum(data[0] & 15, data[1], _XG_DRUM.get(address), value)
        elif data := payload(_GS + rb"\x40\x01(..+).\xf7"):
            for address, value in enumerate(data[1:], data[0]):
                self._effects.write_gs(address, value)
        elif data := payload(_XG + rb"\x02\x01(..+)\xf7"):
            for address, value in enumerate(data[1:], data[0]):
                self._effects.write_xg(address, value)
        elif data := payload(rb"\x7f.\x04\x05\x01\x01\x01\x01(...+)\xf7"):  # Global Parameter Control
            for parameter, value in zip(data[1::2], data[2::2], strict=False):
                self._effects.write_gm2(data[0], parameter, value)
        if self._effects.settings != effects_before:
            self._builder.effects[time] = self._effects.settings

    def _edit_drum(self, setup: int, key: int, setting: str | None, value: int) -> None:
        for channel in self.channels:
            if setting and channel.drum_setup == setup + 1:
                channel.edit_drum(key, setting, value)

    def _set_master_volume(self, time: float, volume: float) -> None:
        for channel in self.channels:
            channel.set_control(time, Control.MASTER_GAIN, 40 * math.log10(max(volume, 1e-5)))

    def _set_master_tuning(self, time: float, fine_cents: float, coarse_cents: float) -> None:
        self._fine_cents, self._coarse_cents = fine_cents, coarse_cents
        for channel in self.channels:
            channel.set_master_tuning(time, fine_cents + coarse_cents)

    def _apply_tuning_message(self, time: float, sub_id: int, data: bytes, real_time: bool) -> None:
        """Apply a MIDI Tuning Standard message, whose type is `sub_id`.

        A real-time change to a table also retunes the notes that are held. In a dump, a name of 16 bytes
        follows the bank and program numbers.
        """
        data = b"\0" * (sub_id in (1, 2)) + data  # The two oldest messages have no bank number.
        # Scale/Octave Tuning applies to channels directly. The other messages change a table.
        if sub_id in (8, 9) and len(scale := _scale_cents(data[3:], sub_id == 9)) == 12:
            channel_mask = data[0] << 14 | data[1] << 7 | data[2]
            for index, channel in enumerate(self.channels):
                if channel_mask >> index & 1:
                    channel.scale_cents = list(scale)
            return
        if sub_id in (5, 6) and len(scale := _scale_cents(data[18:], sub_id == 6)) == 12:  # Scale/Octave Dump
            changes = {key: scale[key % 12] for key in range(128)}
        elif sub_id in (1, 4):  # Bulk Tuning Dump
            changes = _key_cents([bytes([key]) + data[18 + 3 * key :][:3] for key in range(128)])
        elif sub_id in (2, 7):  # Single Note Tuning Change
            changes = _key_cents([data[at : at + 4] for at in range(3, len(data), 4)])
        else:
            return
        if changes:
            self._tunings.setdefault((data[0], data[1]), {}).update(changes)
        for channel in self.channels if real_time else ():
            channel.retune_held_notes(time)


def _fine_cents(msb: int, lsb: int) -> float:
    """Convert a 14-bit fine tuning value, centred on 8192, to an offset from -100 to 100 cents."""
    return 100 * ((msb << 7 | lsb) / 8192 - 1)


def _scale_cents(data: bytes, two_bytes: bool) -> list[float]:
    """Decode the offsets in cents of the 12 pitch classes from a MIDI scale tuning message."""
    if two_bytes:
        return [_fine_cents(*pair) for pair in zip(data[:24:2], data[1:24:2], strict=False)]
    return [value - 64.0 for value in data[:12]]


def _key_cents(entries: list[bytes]) -> dict[int, float]:
    """Decode MIDI Tuning Standard entries into the offset in cents of each key.

    An entry has four bytes: the key, the semitone that it should sound, and a 14-bit fraction of a semitone.
    A pitch of 7F 7F 7F means no change.
    """
    valid = (entry for entry in entries if len(entry) == 4 and entry[1:] != b"\x7f\x7f\x7f")
    return {key: 100 * (semitone - key + (msb << 7 | lsb) / 16384) for key, semitone, msb, lsb in valid}


def _write_part_parameters(
    time: float, router: Router, index: int, addresses: AddressMap, first_address: int, values: bytes
) -> None:
    """Apply the data bytes of a GS or XG message to consecutive parameters of the part at `index`."""
    part = router.parts[index]
    for address, value in enumerate(values, first_address):
        semitones = min(max(value - 64, -24), 24)
        match parameter := addresses.get(address):
            case Control.PAN:
                # 0 means a random pan, which is played at the centre.
                part.set_control(time, parameter, value or 64)
            case Control():
                part.set_control(time, parameter, value)
            case int():
                part.scale_cents[parameter] = value - 64
            case "bank MSB":
                part.bank = value, part.bank[1]
            case "bank LSB":
                part.bank = part.bank[0], value
            case "program":
                part.program_change(value)
            case "poly":
                part.set_control(time, Control.MONO, 0 if value else 127)
            case "drum setup":
                part.set_drum_setup(value)
            case "part mode":  # 0 is melodic, 1 is drums without a setup, and 2 and up are the setups.
                part.set_drum_setup(max(value - 1, 1) if value else 0)
            case "key shift":
                part.key_shift = semitones
            case "bend range":
                part.set_control(time, Control.BEND_RANGE, semitones)
            case "wheel pitch":
                part.set_pitch_control(time, Control.MODULATION, semitones)
            case "pressure pitch":
                part.set_pitch_control(time, Control.PRESSURE, semitones)
            case "wheel vibrato":
                part.set_control(time, Control.MODULATION_DEPTH, _MAX_VIBRATO_SEMITONES * value / 127)
            case "receive channel":
                router.set_receive_channel(time, index, value)
            case str() if parameter in KeyResponse._fields:
                part.response = part.response._replace(**{parameter: value})
