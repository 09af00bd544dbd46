"""Helpers that write DLS banks, and the RMID and XMF files that hold them, without sampler's own code."""

import struct
import zlib

from tests.helpers import RATE, quantity, sine

# Sources and destinations of connections.
LFO, VELOCITY, KEY, EG2, WHEEL, PRESSURE, VIBRATO, CC = 1, 2, 3, 5, 6, 8, 9, 0x80
GAIN, PITCH, PAN, CUTOFF, RESONANCE = 1, 3, 4, 0x500, 0x501
ATTACK, DECAY, RELEASE, SUSTAIN = 0x206, 0x207, 0x209, 0x20A
DRUMS = 2**31


def riff(name, *parts):
    """Return a RIFF chunk, padded to an even size."""
    body = b"".join(parts)
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def group(kind, *parts):
    """Return a LIST chunk."""
    return riff(b"LIST", kind, *parts)


def wsmp(root=69, cents=0, gain_db=0, loop=(0, 2205), loop_type=0):
    """Return a wave sample chunk. `loop` is a start and a length, or None."""
    head = struct.pack("<IHhiII", 20, root, cents, round(gain_db * 655360), 0, bool(loop))
    return riff(b"wsmp", head, struct.pack("<4I", 16, loop_type, *loop) if loop else b"")


def wave(*extra, hz=440, audio=None):
    """Return a 16-bit wave, by default a sine of 2205 frames. The `extra` chunks replace a plain `wsmp`."""
    audio = sine(hz, 0.05) if audio is None else audio
    channels = audio.ndim
    layout = riff(b"fmt ", struct.pack("<HHIIHH", 1, channels, RATE, 2 * channels * RATE, 2 * channels, 16))
    return group(
        b"wave", layout, *(extra or [wsmp()]), riff(b"data", (audio * 32767).astype("<i2").tobytes())
    )


def connect(destination, scale, source=0, control=0, transform=0):
    """Return a connection block."""
    return struct.pack("<4Hi", source, control, destination, transform, round(scale * 65536))


def art(*connections, level=2, condition=b""):
    """Return an articulation list."""
    table = riff(b"art%d" % level, struct.pack("<II", 8, len(connections)), *connections)
    return group(b"lart" if level == 1 else b"lar2", condition, table)


def region(*extra, keys=(0, 127), velocities=(0, 127), key_group=0, link=0, channel=None):
    """Return a region that plays wave number `link`, steered to `channel` if that is given."""
    header = riff(b"rgnh", struct.pack("<6H", *keys, *velocities, 1, key_group))
    steering = (0, 0, 1) if channel is None else (2, 0, channel)
    return group(b"rgn ", header, riff(b"wlnk", struct.pack("<HHII", *steering, link)), *extra)


def instrument(*extra, regions=None, bank=0, program=0, name="probe"):
    """Return an instrument, by default with one region. `bank` is CC0 times 256 plus CC32."""
    regions = [region()] if regions is None else regions
    header = riff(b"insh", struct.pack("<3I", len(regions), bank, program))
    title = group(b"INFO", riff(b"INAM", name.encode() + b"\0"))
    return group(b"ins ", header, group(b"lrgn", *regions), *extra, title)


def dls(*instruments, waves=None, extra=b""):
    """Return a bank, by default with one instrument. Its default waves are sines of 440 Hz and 880 Hz."""
    instruments, waves = instruments or [instrument()], waves or [wave(), wave(hz=880)]
    offsets = [sum(map(len, waves[:index])) for index in range(len(waves))]
    return riff(
        b"RIFF",
        b"DLS " + extra + riff(b"colh", struct.pack("<I", len(instruments))),
        group(b"lins", *instruments),
        riff(b"ptbl", struct.pack(f"<II{len(waves)}I", 8, len(waves), *offsets)),
        group(b"wvpl", *waves),
    )


def rmid(midi, *chunks):
    """Return an RMID file."""
    return riff(b"RIFF", b"RMID", riff(b"data", midi), *chunks)


def wide(value):
    """Encode a variable-length quantity in five bytes, so that its size does not depend on its value."""
    return bytes(value >> shift & 127 | 128 * bool(shift) for shift in (28, 21, 14, 7, 0))


def node(body, children=0, reference=1, unpackers=b""):
    """Return an XMF node, with a name as its metadata."""
    metadata = b"\0\1\0\2\0a"
    rest = quantity(len(metadata)) + metadata + quantity(len(unpackers)) + unpackers
    size = 15 + len(rest)
    return wide(size + 1 + len(body)) + wide(children) + wide(size) + rest + bytes([reference]) + body


def packed(body, children=0):
    """Return an XMF node that is packed by zlib."""
    return node(zlib.compress(body), children, unpackers=b"\0\1" + quantity(len(body)))


def xmf(*nodes, version=2, before=b""):
    """Return an XMF file with `nodes` in its root folder. In version 2, `before` lies at offset 32."""
    tree = node(b"".join(nodes), len(nodes))
    magic = b"XMF_2.00" + struct.pack(">II", 2, 1) if version == 2 else b"XMF_1.00"
    start = len(magic) + 16 + len(before)
    return magic + wide(start + len(tree)) + b"\0" + wide(start) + wide(start + len(tree) - 1) + before + tree
