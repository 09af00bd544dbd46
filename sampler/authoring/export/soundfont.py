"""Writing baked instruments as a SoundFont (specification 2.04)."""

import math
import struct
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from itertools import count
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from sampler.authoring.export.bake import Baked
from sampler.authoring.export.keymap import RATE, VIBRATO_HZ, Keymap, size_bytes
from sampler.bank import Bank, Instrument, Zone
from sampler.errors import SamplerError, log
from sampler.io.writing import MARK, replacing
from sampler.midi import Patch, key_to_hz, note_name
from sampler.version import __version__

_DRUM_BANK = 128
_PADDING_FRAMES = 46  # of silence after each sample, as section 7.10 asks
_MONO, _RIGHT, _LEFT = 1, 2, 4
_MAX_RECORDS, _MAX_BYTES = 2**16 - 1, 2**31
_LONGEST_TIMECENTS = 8000
_STEPS_A_DB = 25  # of attenuation: players follow the Sound Blaster, which takes a centibel for 0.04 dB
# Versions 2.01 and 2.04 each have a default modulator by which soft notes are darker. That is baked already.
_CANCELLED = [struct.pack("<HHhHH", 0x0102, 8, 0, amount_source, 0) for amount_source in (0, 0x0D02)]


class Generator(IntEnum):
    """In the order in which a zone has to list them."""

    KEYS = 43
    VELOCITIES = 44
    PAN = 17
    VIBRATO_HZ = 24
    RELEASE = 38
    ATTENUATION = 48
    SAMPLE_MODE = 54
    KEY_CENTS = 56
    EXCLUSIVE_CLASS = 57
    INSTRUMENT = 41
    SAMPLE = 53


Bag = dict[Generator, int]


class _Part(NamedTuple):
    """One channel of a baked note."""

    zone: Zone
    gain_db: float
    bag: Bag


def carries(zone: Zone) -> bool:
    """A SoundFont has no round robins, and nothing sounds at note-off."""
    return zone.round_robin[0] == 0 and zone.random_range[0] <= 0 and not zone.is_release


def lost(keymap: Keymap) -> Iterator[str]:
    zones = keymap.instrument.zones
    if any(zone.round_robin[0] or zone.random_range[0] > 0 for zone in zones):
        yield "round robins (the first take plays)"
    if any(zone.is_release for zone in zones):
        yield "release samples"
    if any(shape.tail for shape in keymap.shapes.values()):
        yield "recorded releases (a fade of their length stands in)"
    if len({zone.switch for zone in keymap.shapes} - {None}) > 1:
        yield "key switches (each articulation is a preset)"


def write(
    path: Path, bank: Bank, keymaps: Sequence[Keymap], notes: Iterable[Baked], force: bool
) -> list[str]:
    too_much = SamplerError(
        f"{path}: this is more than a SoundFont holds; use --instrument or a larger --step"
    )
    if sum(map(size_bytes, keymaps)) > _MAX_BYTES or 6 * sum(len(k.notes) for k in keymaps) > _MAX_RECORDS:
        raise too_much
    info = {b"ifil": struct.pack("<HH", 2, 1), b"isng": b"EMU8000\0", b"INAM": _name(path.stem, 256)}
    head = b"sfbk" + _list(b"INFO", info | {b"ISFT": _name(f"{MARK} {__version__}", 32)})
    with replacing(path) as temporary, temporary.open("r+b") as file:
        start = file.seek(len(head) + 28)  # the sizes that come before the samples are known only after
        headers, parts = _write_samples(file, notes)
        size = file.tell() - start
        presets = _presets(bank, parts)
        if not presets:
            raise SamplerError(f"{bank.layers[-1].path}: makes no sound")
        if sum(len(bag) for preset in presets for bag in preset.bags) > _MAX_RECORDS:
            raise too_much
        file.write(
            _list(b"pdta", _tables(presets) | {b"shdr": b"".join([*headers, _name("EOS") + bytes(26)])})
        )
        total = file.tell() - 8
        file.seek(0)
        file.write(struct.pack("<4sI", b"RIFF", total) + head)
        file.write(struct.pack("<4sI4s4sI", b"LIST", size + 12, b"sdta", b"smpl", size))
    places = {k.instrument: [str(p) for p in presets if p.instrument is k.instrument] for k in keymaps}
    return [f"{keymap}, as {'; '.join(places[keymap.instrument]) or 'no preset'}" for keymap in keymaps]


def _write_samples(
    file: BinaryIO, notes: Iterable[Baked]
) -> tuple[list[bytes], dict[Instrument, list[_Part]]]:
    headers: list[bytes] = []
    parts: dict[Instrument, list[_Part]] = defaultdict(list)
    end = 0
    for baked in notes:
        clip, note, first = baked.body, baked.note, len(headers)
        loop = clip.loop or range(0)
        sides = [("L", _LEFT, first + 1, -1.0), ("R", _RIGHT, first, 1.0)]
        for audio, (side, kind, link, pan) in zip(
            clip.audio, sides if len(clip.audio) == 2 else [("", _MONO, 0, clip.pan)], strict=True
        ):
            file.write(np.rint(audio * 2**15).astype("<i2").tobytes() + bytes(2 * _PADDING_FRAMES))
            places = (end + frame for frame in (0, len(audio), loop.start, loop.stop))
            name = _name(f"{first} {note_name(note.key)} v{note.velocity} {side}".strip())
            bag = _bag(baked) | {Generator.PAN: round(500 * pan), Generator.SAMPLE: len(headers)}
            parts[baked.instrument].append(_Part(note.zone, clip.gain_db, bag))
            headers.append(name + struct.pack("<5IBbHH", *places, RATE, note.key, 0, link, kind))
            end += len(audio) + _PADDING_FRAMES
    return headers, parts


def _bag(baked: Baked) -> Bag:
    note, zone = baked.note, baked.note.zone
    release = _LONGEST_TIMECENTS if baked.release_s is None else 1200 * math.log2(max(baked.release_s, 0.001))
    bag = {
        Generator.KEYS: note.keys[-1] << 8 | note.keys[0],
        Generator.VELOCITIES: note.velocities[-1] << 8 | note.velocities[0],
        Generator.RELEASE: min(round(release), _LONGEST_TIMECENTS),
    }
    if baked.body.loop:
        bag[Generator.SAMPLE_MODE] = 1
    if zone["key_cents"] != 100:
        bag[Generator.KEY_CENTS] = round(zone["key_cents"])
    return bag


class _Preset(NamedTuple):
    instrument: Instrument
    name: str
    places: list[tuple[int, int]]  # each a bank and a program
    bags: list[Bag]

    def __str__(self) -> str:
        bank, program = self.places[0]
        return f"bank {bank} program {program}" + f" and {len(self.places) - 1} more" * bool(self.places[1:])


def _presets(bank: Bank, parts: dict[Instrument, list[_Part]]) -> list[_Preset]:
    """An instrument keeps its programs. One without any, or a further articulation, takes a free one."""
    patches = bank.layers[-1].patches
    own = {i: [_place(patch) for patch, other in patches.items() if other is i] for i in parts}
    taken = {place for places in own.values() for place in places}
    top_db = max([0.0, *(part.gain_db for each in parts.values() for part in each)])
    if top_db > 6:
        log.warning(
            f"{bank.layers[-1].path}: a SoundFont cannot boost, so all of it is {top_db:.0f} dB quieter"
        )
    presets = []
    for instrument, each in parts.items():
        classes = sorted({part.zone.off_by for part in each} - {0})
        switches = {key for part in each for key in part.zone.switch or ()}
        for switch in sorted(switches, key=lambda key: (key != instrument.first_switch, key)) or [-1]:
            free = (_place(Patch(n % 128, n // 128, instrument.drums)) for n in count())
            places = own.pop(instrument, []) or [next(place for place in free if place not in taken)]
            taken.update(places)
            bags = [{Generator.VIBRATO_HZ: round(1200 * math.log2(VIBRATO_HZ / key_to_hz(0)))}]
            for zone, gain_db, bag in each:
                if zone.switch is None or switch in zone.switch:
                    bags.append(
                        bag | {Generator.ATTENUATION: min(round(_STEPS_A_DB * (top_db - gain_db)), 1440)}
                    )
                    if (group := zone.off_by or zone.group) in classes:
                        bags[-1][Generator.EXCLUSIVE_CLASS] = classes.index(group) + 1
            name = instrument.title if switch < 0 else f"{instrument.title[:15]} {note_name(switch)}"
            presets.append(_Preset(instrument, name, places, bags))
    return presets


def _place(patch: Patch) -> tuple[int, int]:
    return patch.variation + _DRUM_BANK * patch.drums, patch.program


def _tables(presets: list[_Preset]) -> dict[bytes, bytes]:
    """A preset has one instrument, whose first zone is global. A table's last record only closes it."""
    rows = sorted((place, number) for number, preset in enumerate(presets) for place in preset.places)
    phdr = [
        _name(presets[number].name) + struct.pack("<HHH12x", program, bank, row)
        for row, ((bank, program), number) in enumerate(rows)
    ]
    inst, ibag, imod, igen = (list[bytes]() for _ in range(4))
    for preset in presets:
        inst.append(_name(preset.name) + struct.pack("<H", len(ibag)))
        for bag in preset.bags:
            ibag.append(struct.pack("<HH", len(igen), len(imod)))
            igen += [struct.pack("<HH", name, bag[name] & 0xFFFF) for name in Generator if name in bag]
            imod += _CANCELLED * (Generator.SAMPLE not in bag)
    tables = {
        b"phdr": [*phdr, _name("EOP") + struct.pack("<4xH12x", len(rows))],
        b"pbag": [struct.pack("<HH", row, 0) for row in range(len(rows) + 1)],
        b"pmod": [bytes(10)],
        b"pgen": [*(struct.pack("<HH", Generator.INSTRUMENT, number) for _, number in rows), bytes(4)],
        b"inst": [*inst, _name("EOI") + struct.pack("<H", len(ibag))],
        b"ibag": [*ibag, struct.pack("<HH", len(igen), len(imod))],
        b"imod": [*imod, bytes(10)],
        b"igen": [*igen, bytes(4)],
    }
    return {name: b"".join(records) for name, records in tables.items()}


def _name(text: str, size: int = 20) -> bytes:
    """In ASCII, with a zero at its end."""
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", text) if c.isprintable() and not unicodedata.combining(c)
    )
    return plain.encode("ascii", "replace")[: size - 1].ljust(size, b"\0")


def _list(kind: bytes, chunks: dict[bytes, bytes]) -> bytes:
    body = kind + b"".join(name + struct.pack("<I", len(data)) + data for name, data in chunks.items())
    return b"LIST" + struct.pack("<I", len(body)) + body
