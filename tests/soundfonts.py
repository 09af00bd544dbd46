"""Writing small SoundFonts for tests."""

import io
import struct

import numpy as np
import soundfile

from tests.helpers import RATE, sine

# The numbers are written out here, so that the tests do not rely on the reader's own table.
GENERATORS = {
    "start": 0,
    "end": 1,
    "loop_start": 2,
    "loop_end": 3,
    "start_coarse": 4,
    "lfo_pitch": 5,
    "vibrato": 6,
    "env_pitch": 7,
    "cutoff": 8,
    "q": 9,
    "lfo_cutoff": 10,
    "env_cutoff": 11,
    "lfo_volume": 13,
    "chorus": 15,
    "reverb": 16,
    "pan": 17,
    "lfo_delay": 21,
    "lfo_rate": 22,
    "vibrato_delay": 23,
    "vibrato_rate": 24,
    "env_delay": 25,
    "env_attack": 26,
    "env_hold": 27,
    "env_decay": 28,
    "env_sustain": 29,
    "env_release": 30,
    "key_env_hold": 31,
    "key_env_decay": 32,
    "delay": 33,
    "attack": 34,
    "hold": 35,
    "decay": 36,
    "sustain": 37,
    "release": 38,
    "key_hold": 39,
    "key_decay": 40,
    "keys": 43,
    "velocities": 44,
    "fixed_key": 46,
    "fixed_velocity": 47,
    "attenuation": 48,
    "coarse": 51,
    "fine": 52,
    "mode": 54,
    "scale": 56,
    "exclusive": 57,
    "root": 58,
}
TONE = (sine(441, 0.5), (1000, 21_000))  # a loop of 200 whole periods; 441 Hz is key 69 and 3.9 cents


def _riff(name, body, pad=True):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2 * pad)


def _tables(owners, terminal):
    """Return each owner's first bag index, and the packed bag, modulator and generator tables.

    An owner is a preset or an instrument, given as a list of zones. A name that is not in `GENERATORS`,
    which is "sample" or "instrument", stands for the generator number `terminal`.
    """
    first_bags, bags, modulators, generators = [], b"", b"", b""
    for zones in [*owners, [{}]]:
        first_bags.append(len(bags) // 4)
        for zone in zones:
            bags += struct.pack("<HH", len(generators) // 4, len(modulators) // 10)
            modulators += b"".join(struct.pack("<HHhHH", *m) for m in zone.get("modulators", ()))
            for name, value in zone.items():
                if name != "modulators":
                    value = value[0] | value[1] << 8 if isinstance(value, tuple) else value
                    generators += struct.pack("<Hh", GENERATORS.get(name, terminal), value)
    return first_bags, bags, modulators + bytes(10), generators + bytes(4)


def soundfont(presets, samples=(TONE,), *, outer=None, bits=16, pad=True, packing="OGG", info=b""):
    """Return the bytes of a SoundFont in which each preset has one instrument.

    `presets` maps (bank, program) to a list of zones. A zone is a dict of generators, with `sample` last.
    Each of `samples` is audio and its loop points. `outer` holds generators for every preset's own zone.

    `bits` is 16, 24, or 0 for an SF3 that is compressed as `packing`. Without `pad`, chunks of an odd size
    lack their pad byte. `info` is added to the INFO list.
    """
    data, low_bytes, headers = b"", b"", b""
    for number, (audio, loop) in enumerate(samples):
        start, origin, kind = len(data) // 2, len(data) // 2, 1
        if bits:
            words = np.rint(np.append(audio, np.zeros(46)) * 2**23).astype("<i4")
            data, low_bytes = (
                data + (words >> 8).astype("<i2").tobytes(),
                low_bytes + words.astype("u1").tobytes(),
            )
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
    first_bags, *tables = _tables(presets.values(), 53)
    names = [*presets, (0, 0)]
    phdr = (
        struct.pack("<20sHHH12x", b"P%d.%d" % n, n[1], n[0], f)
        for n, f in zip(names, first_presets, strict=True)
    )
    inst = (struct.pack("<20sH", b"i", first) for first in first_bags)
    bodies = (b"".join(phdr), *preset_tables, b"".join(inst), *tables, headers + bytes(46))
    chunks = (b"phdr", b"pbag", b"pmod", b"pgen", b"inst", b"ibag", b"imod", b"igen", b"shdr")
    lists = (
        b"INFO" + _riff(b"ifil", struct.pack("<HH", 2, 4)) + _riff(b"INAM", b"odd", pad) + info,
        b"sdta" + _riff(b"smpl", data, pad) + (_riff(b"sm24", low_bytes, pad) if bits == 24 else b""),
        b"pdta" + b"".join(map(_riff, chunks, bodies)),
    )
    return _riff(b"RIFF", b"sfbk" + b"".join(_riff(b"LIST", body, pad) for body in lists))
