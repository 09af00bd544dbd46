"""A port: sixteen channels, and the system-exclusive messages that act on them."""

import math
import re

from sampler.midi import Control
from sampler.song.channel import Channel, Score, Standard

_GS, _XG = rb"\x41.\x42\x12", rb"\x43[\x10-\x1f]\x4c"
_RESETS = {
    rb"\x7e.\x09\x01": Standard.GM,
    rb"\x7e.\x09\x02": Standard.ANY,
    rb"\x7e.\x09\x03": Standard.GM2,
    _GS + rb"[\x00\x40]\x00\x7f": Standard.GS,
    _XG + rb"\x00\x00[\x7e\x7f]\x00": Standard.XG,
}


class Port:
    def __init__(self, number: int, score: Score) -> None:
        self.channels = [Channel(16 * number + index, score) for index in range(1, 17)]
        self._fine_cents = self._coarse_cents = 0.0

    def system_exclusive(self, time: float, message: bytes) -> None:
        """`message` is what follows F0. Those not listed here are ignored."""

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
            self._tune(time, 100 * ((got[1] << 7 | got[0]) / 8192 - 1), self._coarse_cents)
        elif got := data(_GS + rb"\x40\x00\x00(....)") or data(_XG + rb"\x00\x00\x00(....)"):
            tenths = sum((nibble & 15) << shift for nibble, shift in zip(got, (12, 8, 4, 0), strict=True))
            self._tune(time, min(tenths, 2048) / 10 - 102.4, self._coarse_cents)
        elif (
            got := data(rb"\x7f.\x04\x04.(.)")
            or data(_GS + rb"\x40\x00\x05(.)")
            or data(_XG + rb"\0\0\x06(.)")
        ):
            self._tune(time, self._fine_cents, 100 * (got[0] - 64))
        elif got := data(rb"[\x7e\x7f].\x08\x08(.{15})"):
            self._tune_scales(got, [value - 64.0 for value in got[3:]])
        elif got := data(rb"[\x7e\x7f].\x08\x09(.{27})"):
            self._tune_scales(got, [100 * ((got[i] << 7 | got[i + 1]) / 8192 - 1) for i in range(3, 27, 2)])
        elif got := data(_GS + rb"\x40([\x10-\x1f][\x40-\x4b].+).\xf7"):
            for step, value in zip(range(got[1] - 0x40, 12), got[2:], strict=False):
                self._gs_part(got[0]).scale_cents[step] = value - 64
        elif got := data(_GS + rb"\x40([\x10-\x1f]\x15.)"):
            self._gs_part(got[0]).set_rhythm(got[2] > 0)
        elif got := data(_XG + rb"\x08([\x00-\x0f]\x07.)"):
            self.channels[got[0]].set_rhythm(got[2] > 0)

    def _gs_part(self, address: int) -> Channel:
        """GS counts the drum part first."""
        return self.channels[(9, *range(9), *range(10, 16))[address & 15]]

    def _set_volume(self, time: float, volume: float) -> None:
        for channel in self.channels:
            channel.set(time, Control.MASTER_GAIN, 40 * math.log10(max(volume, 1e-5)))

    def _tune(self, time: float, fine_cents: float, coarse_cents: float) -> None:
        self._fine_cents, self._coarse_cents = fine_cents, coarse_cents
        for channel in self.channels:
            channel.set_master_tuning(time, fine_cents + coarse_cents)

    def _tune_scales(self, mask: bytes, cents: list[float]) -> None:
        for index, channel in enumerate(self.channels):
            if (mask[0] << 14 | mask[1] << 7 | mask[2]) >> index & 1:
                channel.scale_cents = list(cents)
