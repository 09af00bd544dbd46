"""Taking the MIDI data, and any bank of sounds, out of a file that wraps them."""

import re

from sampler.errors import Warn


def unwrap(data: bytes, warn: Warn) -> tuple[bytes, bytes | None, int | None]:
    """Return a file's MIDI data, its embedded bank and that bank's offset. The last two may be None."""
    return _unwrap_rmid(data, warn) if data[:4] == b"RIFF" and data[8:12] == b"RMID" else (data, None, None)


def _unwrap_rmid(data: bytes, warn: Warn) -> tuple[bytes, bytes | None, int | None]:
    """Return an RMID file's MIDI data, embedded SoundFont and bank offset. The last two may be None."""
    song, soundfont, bank, at = data, None, None, 12
    while at + 8 <= len(data):
        name, end = data[at : at + 4], at + 8 + int.from_bytes(data[at + 4 : at + 8], "little")
        if name == b"data":
            song = data[at + 8 : end]
        elif name == b"RIFF" and data[at + 8 : at + 12] == b"sfbk":
            soundfont = data[at:end]
        elif name == b"LIST" and (offset := re.search(rb"DBNK\x02\0\0\0([\0-\x7f])\0", data[at:end])):
            bank = offset[1][0]
        elif name == b"RIFF":
            warn("ignored an embedded bank that is not a SoundFont")
        # RIFF pads a chunk of odd length with a zero byte. A missing pad byte is tolerated.
        at = end + (end % 2 and data[end : end + 1] == b"\0")
    return song, soundfont, bank
