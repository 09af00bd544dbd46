"""Writing small SoundFonts."""

import io
import struct

import numpy as np
import soundfile

from tests.helpers import RATE, sine

GENERATORS = {
    "start": 0,
    "vibrato": 6,
    "env_pitch": 7,
    "cutoff": 8,
    "q": 9,
    "pan": 17,
    "attack": 34,
    "decay": 36,
}
GENERATORS |= {"sustain": 37, "release": 38, "keys": 43, "velocities": 44, "attenuation": 48, "coarse": 51}
GENERATORS |= {
    "fine": 52,
    "mode": 54,
    "scale": 56,
    "exclusive": 57,
    "root": 58,
    "loop_start": 2,
    "loop_end": 3,
}
GENERATORS |= {"end": 1, "env_decay": 28, "env_sustain": 29, "delay": 33, "hold": 35}
GENERATORS |= {"env_cutoff": 11, "env_release": 30}
TONE = (sine(441, 0.5), (1000, 21_000))  # a loop of 200 whole periods; 441 Hz is key 69 and 3.9 cents


def _riff(name, body, pad=True):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2 * pad)


def _tables(owners, last):
    """Headers' bag indices, and the bag, modulator and generator tables. Each owner is a list of zones."""
    firsts, bags, modulators, generators = [], b"", b"", b""
    for zones in [*owners, [{}]]:
        firsts.append(len(bags) // 4)
        for zone in zones:
            bags += struct.pack("<HH", len(generators) // 4, len(modulators) // 10)
            modulators += b"".join(struct.pack("<HHhHH", *m) for m in zone.get("modulators", ()))
            for name, value in zone.items():
                if name != "modulators":
                    value = value[0] | value[1] << 8 if isinstance(value, tuple) else value
                    generators += struct.pack("<Hh", GENERATORS.get(name, last), value)
    return firsts, bags, modulators + bytes(10), generators + bytes(4)


def soundfont(presets, samples=(TONE,), *, outer=None, bits=16, pad=True, packing="OGG", info=b""):
    """`presets` maps (bank, program) to zones, in which `sample` comes last. 0 bits makes an SF3."""
    data, low, headers = b"", b"", b""
    for number, (audio, loop) in enumerate(samples):
        start, origin, kind = len(data) // 2, len(data) // 2, 1
        if bits:
            words = np.rint(np.append(audio, np.zeros(46)) * 2**23).astype("<i4")
            data, low = data + (words >> 8).astype("<i2").tobytes(), low + words.astype("u1").tobytes()
            end = start + len(audio)
        else:
            soundfile.write(file := io.BytesIO(), audio, RATE, format=packing)
            start, origin, kind, data = len(data), 0, 0x11, data + file.getvalue()
            end = len(data)
        loops = (origin + loop[0], origin + loop[1])
        headers += struct.pack("<20sIIIIIBbHH", b"s%d" % number, start, end, *loops, RATE, 69, 0, 0, kind)
    first_presets, *preset_tables = _tables(
        [[{**(outer or {}), "instrument": n}] for n in range(len(presets))], 41
    )
    firsts, *tables = _tables(presets.values(), 53)
    names = [*presets, (0, 0)]
    phdr = (
        struct.pack("<20sHHH12x", b"P%d.%d" % n, n[1], n[0], f)
        for n, f in zip(names, first_presets, strict=True)
    )
    inst = (struct.pack("<20sH", b"i", first) for first in firsts)
    bodies = (b"".join(phdr), *preset_tables, b"".join(inst), *tables, headers + bytes(46))
    chunks = (b"phdr", b"pbag", b"pmod", b"pgen", b"inst", b"ibag", b"imod", b"igen", b"shdr")
    lists = (
        b"INFO" + _riff(b"ifil", struct.pack("<HH", 2, 4)) + _riff(b"INAM", b"odd", pad) + info,
        b"sdta" + _riff(b"smpl", data, pad) + (_riff(b"sm24", low, pad) if bits == 24 else b""),
        b"pdta" + b"".join(map(_riff, chunks, bodies)),
    )
    return _riff(b"RIFF", b"sfbk" + b"".join(_riff(b"LIST", body, pad) for body in lists))
