"""Writing baked instruments as a SoundFont. Section numbers refer to the SoundFont 2.04 specification."""

import math
import struct
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from sampler.authoring.export.bake import BakedNote
from sampler.authoring.export.keymap import RATE, VIBRATO_HZ, Keymap, estimate_size_bytes
from sampler.bank import Bank, Instrument, Zone
from sampler.bank.soundfont.spec import DRUM_BANK, Generator
from sampler.errors import SamplerError, log
from sampler.io.writing import MARK, replacing
from sampler.midi import Patch, key_to_hz, note_name
from sampler.version import __version__

_PADDING_FRAMES = 46  # the silence after each sample, which section 7.10 asks for
_MONO, _RIGHT, _LEFT = 1, 2, 4  # the sample types of section 7.10
_MAX_RECORDS = 2**16 - 1  # the tables index each other with 16 bits
_MAX_BYTES = 2**31  # of samples: half of what a RIFF size can count, which is a judgement
_MIN_GENERATORS = 6  # every zone has its keys, velocities, pan, release, attenuation and sample
# The longest release and the greatest attenuation that section 8.1.3 allows.
_LONGEST_TIMECENTS = 8000
_MAX_ATTENUATION = 1440
# Players follow the Sound Blaster, which attenuates by 0.04 dB for each centibel in the file.
_ATTENUATION_STEPS_PER_DB = 25
_NOTICEABLE_LOSS_DB = 6  # a font that is quieter than its bank by more than this gets a warning; a judgement
# Versions 2.01 and 2.04 each have a default modulator from velocity to cutoff, which darkens soft notes.
# The samples have their timbre baked in already, so these records set both amounts to 0.
_CANCEL_VELOCITY_TO_CUTOFF = [
    struct.pack("<HHhHH", 0x0102, Generator.INITIAL_FILTER_FC, 0, amount_source, 0)
    for amount_source in (0, 0x0D02)
]
# A zone must list its key range first, its velocity range next, and its sample last (section 7.9).
_GENERATOR_ORDER = (
    Generator.KEY_RANGE,
    Generator.VEL_RANGE,
    Generator.PAN,
    Generator.FREQ_VIB_LFO,
    Generator.RELEASE_VOL_ENV,
    Generator.INITIAL_ATTENUATION,
    Generator.SAMPLE_MODES,
    Generator.SCALE_TUNING,
    Generator.EXCLUSIVE_CLASS,
    Generator.SAMPLE_ID,
)

Bag = dict[Generator, int]
"""The generators of one SoundFont zone, with their amounts."""


class _WrittenChannel(NamedTuple):
    """One channel of a baked note whose audio is in the file, with its gain and its generators."""

    zone: Zone
    gain_db: float
    bag: Bag


def supports_zone(zone: Zone) -> bool:
    """Return whether a SoundFont can hold `zone`. It has no round robins and no release samples."""
    return zone.round_robin[0] == 0 and zone.random_range[0] <= 0 and not zone.is_release


def lost_features(keymap: Keymap) -> Iterator[str]:
    """Yield a phrase for each feature of an instrument that is lost because a SoundFont cannot hold it."""
    zones = keymap.instrument.zones
    if any(zone.round_robin[0] or zone.random_range[0] > 0 for zone in zones):
        yield "round robins (the first take plays)"
    if any(zone.is_release for zone in zones):
        yield "release samples"
    if any(plan.tail for plan in keymap.plans.values()):
        yield "recorded releases (a fade of their length stands in)"
    if len({zone.switch for zone in keymap.plans} - {None}) > 1:
        yield "key switches (each articulation is a preset)"


def write(
    path: Path, bank: Bank, keymaps: Sequence[Keymap], notes: Iterable[BakedNote], force: bool
) -> list[str]:
    """Write the rendered `notes` to `path` as a 16-bit SF2 file, and return a line about each instrument.

    `force` is unused. The SFZ writer, which has the same signature, needs it for its sample files.
    """
    too_large = SamplerError(
        f"{path}: this is more than a SoundFont holds; use --instrument or a larger --step"
    )
    fewest_records = _MIN_GENERATORS * sum(len(keymap.notes) for keymap in keymaps)
    if sum(map(estimate_size_bytes, keymaps)) > _MAX_BYTES or fewest_records > _MAX_RECORDS:
        raise too_large
    info = {b"ifil": struct.pack("<HH", 2, 1), b"isng": b"EMU8000\0", b"INAM": _pack_name(path.stem, 256)}
    head = b"sfbk" + _pack_list(b"INFO", info | {b"ISFT": _pack_name(f"{MARK} {__version__}", 32)})
    with replacing(path) as temporary, temporary.open("r+b") as file:
        # Leave room for `head` and for the RIFF, LIST and smpl headers, whose sizes are not yet known.
        start = file.seek(len(head) + 28)
        headers, channels = _write_samples(file, notes)
        size = file.tell() - start
        presets = _make_presets(bank, channels)
        if not presets:
            raise SamplerError(f"{bank.layers[-1].path}: makes no sound")
        if sum(len(bag) for preset in presets for bag in preset.bags) > _MAX_RECORDS:
            raise too_large
        sample_headers = b"".join([*headers, _pack_name("EOS") + bytes(26)])
        file.write(_pack_list(b"pdta", _pack_tables(presets) | {b"shdr": sample_headers}))
        total = file.tell() - 8
        file.seek(0)
        file.write(struct.pack("<4sI", b"RIFF", total) + head)
        file.write(struct.pack("<4sI4s4sI", b"LIST", size + 12, b"sdta", b"smpl", size))
    slots = {k.instrument: [str(p) for p in presets if p.instrument is k.instrument] for k in keymaps}
    return [f"{keymap}, as {'; '.join(slots[keymap.instrument]) or 'no preset'}" for keymap in keymaps]


def _write_samples(
    file: BinaryIO, notes: Iterable[BakedNote]
) -> tuple[list[bytes], dict[Instrument, list[_WrittenChannel]]]:
    """Write each channel of each note to `file` as a 16-bit sample.

    Returns the packed sample headers, and the channels that were written for each instrument.
    """
    headers: list[bytes] = []
    channels: dict[Instrument, list[_WrittenChannel]] = defaultdict(list)
    end = 0
    for baked in notes:
        clip, note, first = baked.body, baked.note, len(headers)
        loop = clip.loop or range(0)
        sides = [("L", _LEFT, first + 1, -1.0), ("R", _RIGHT, first, 1.0)]
        for audio, (side, sample_type, link, pan) in zip(
            clip.audio, sides if len(clip.audio) == 2 else [("", _MONO, 0, clip.pan)], strict=True
        ):
            file.write(np.rint(audio * 2**15).astype("<i2").tobytes() + bytes(2 * _PADDING_FRAMES))
            offsets = (end + frame for frame in (0, len(audio), loop.start, loop.stop))
            name = _pack_name(f"{first} {note_name(note.key)} v{note.velocity} {side}".strip())
            bag = _note_generators(baked) | {
                Generator.PAN: round(500 * pan),
                Generator.SAMPLE_ID: len(headers),
            }
            channels[baked.instrument].append(_WrittenChannel(note.zone, clip.gain_db, bag))
            headers.append(name + struct.pack("<5IBbHH", *offsets, RATE, note.key, 0, link, sample_type))
            end += len(audio) + _PADDING_FRAMES
    return headers, channels


def _note_generators(baked: BakedNote) -> Bag:
    """Return the SF2 generators that an exported note's channels share: ranges, release, loop, tuning."""
    note, zone = baked.note, baked.note.zone
    release = _LONGEST_TIMECENTS if baked.release_s is None else 1200 * math.log2(max(baked.release_s, 0.001))
    bag = {
        Generator.KEY_RANGE: note.keys[-1] << 8 | note.keys[0],
        Generator.VEL_RANGE: note.velocities[-1] << 8 | note.velocities[0],
        Generator.RELEASE_VOL_ENV: min(round(release), _LONGEST_TIMECENTS),
    }
    if baked.body.loop:
        bag[Generator.SAMPLE_MODES] = 1  # loop continuously
    if zone["key_cents"] != 100:
        bag[Generator.SCALE_TUNING] = round(zone["key_cents"])
    return bag


class _Preset(NamedTuple):
    """One preset to write: an instrument, or one articulation of it, with its zones."""

    instrument: Instrument
    name: str
    slots: list[tuple[int, int]]  # the bank and program numbers at which the preset is listed
    bags: list[Bag]

    def __str__(self) -> str:
        bank, program = self.slots[0]
        return f"bank {bank} program {program}" + f" and {len(self.slots) - 1} more" * bool(self.slots[1:])


def _make_presets(bank: Bank, channels: dict[Instrument, list[_WrittenChannel]]) -> list[_Preset]:
    """Make a preset for each articulation of each instrument, and give it bank and program numbers.

    An instrument keeps its own programs. One that has none, or a further articulation, takes a free
    program.
    """
    patches = bank.layers[-1].patches
    own_slots = {
        i: [_bank_and_program(patch) for patch, other in patches.items() if other is i] for i in channels
    }
    taken = {slot for slots in own_slots.values() for slot in slots}
    top_db = max([0.0, *(channel.gain_db for written in channels.values() for channel in written)])
    if top_db > _NOTICEABLE_LOSS_DB:
        log.warning(
            f"{bank.layers[-1].path}: a SoundFont cannot boost, so all of it is {top_db:.0f} dB quieter"
        )
    presets = []
    for instrument, instrument_channels in channels.items():
        choke_groups = sorted({channel.zone.off_by for channel in instrument_channels} - {0})
        switches = {key for channel in instrument_channels for key in channel.zone.switch or ()}
        for switch in sorted(switches, key=lambda key: (key != instrument.first_switch, key)) or [-1]:
            free = (_bank_and_program(Patch(n % 128, n // 128, instrument.drums)) for n in count())
            slots = own_slots.pop(instrument, []) or [next(slot for slot in free if slot not in taken)]
            taken.update(slots)
            # The first bag is the global zone.
            bags = [{Generator.FREQ_VIB_LFO: round(1200 * math.log2(VIBRATO_HZ / key_to_hz(0)))}]
            for zone, gain_db, bag in instrument_channels:
                if zone.switch is None or switch in zone.switch:
                    attenuation = round(_ATTENUATION_STEPS_PER_DB * (top_db - gain_db))
                    bags.append(bag | {Generator.INITIAL_ATTENUATION: min(attenuation, _MAX_ATTENUATION)})
                    if (group := zone.off_by or zone.group) in choke_groups:
                        bags[-1][Generator.EXCLUSIVE_CLASS] = choke_groups.index(group) + 1
            name = instrument.title if switch < 0 else f"{instrument.title[:15]} {note_name(switch)}"
            presets.append(_Preset(instrument, name, slots, bags))
    return presets


def _bank_and_program(patch: Patch) -> tuple[int, int]:
    return patch.variation + DRUM_BANK * patch.drums, patch.program


def _pack_tables(presets: list[_Preset]) -> dict[bytes, bytes]:
    """Pack the preset and instrument tables of the `pdta` list, and return them by chunk name.

    Each preset has one instrument, whose first zone is global. The last record of each table only marks its
    end.
    """
    rows = sorted((slot, number) for number, preset in enumerate(presets) for slot in preset.slots)
    phdr = [
        _pack_name(presets[number].name) + struct.pack("<HHH12x", program, bank, row)
        for row, ((bank, program), number) in enumerate(rows)
    ]
    inst, ibag, imod, igen = (list[bytes]() for _ in range(4))
    for preset in presets:
        inst.append(_pack_name(preset.name) + struct.pack("<H", len(ibag)))
        for bag in preset.bags:
            ibag.append(struct.pack("<HH", len(igen), len(imod)))
            igen += [struct.pack("<HH", name, bag[name] & 0xFFFF) for name in _GENERATOR_ORDER if name in bag]
            imod += _CANCEL_VELOCITY_TO_CUTOFF * (Generator.SAMPLE_ID not in bag)
    tables = {
        b"phdr": [*phdr, _pack_name("EOP") + struct.pack("<4xH12x", len(rows))],
        b"pbag": [struct.pack("<HH", row, 0) for row in range(len(rows) + 1)],
        b"pmod": [bytes(10)],
        b"pgen": [*(struct.pack("<HH", Generator.INSTRUMENT, number) for _, number in rows), bytes(4)],
        b"inst": [*inst, _pack_name("EOI") + struct.pack("<H", len(ibag))],
        b"ibag": [*ibag, struct.pack("<HH", len(igen), len(imod))],
        b"imod": [*imod, bytes(10)],
        b"igen": [*igen, bytes(4)],
    }
    return {name: b"".join(records) for name, records in tables.items()}


def _pack_name(text: str, size: int = 20) -> bytes:
    """Encode `text` as exactly `size` bytes of ASCII, cut short if necessary so that it ends with a zero."""
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", text) if c.isprintable() and not unicodedata.combining(c)
    )
    return plain.encode("ascii", "replace")[: size - 1].ljust(size, b"\0")


def _pack_list(kind: bytes, chunks: dict[bytes, bytes]) -> bytes:
    """Pack `chunks` into a RIFF LIST chunk of the type `kind`."""
    body = kind + b"".join(name + struct.pack("<I", len(data)) + data for name, data in chunks.items())
    return b"LIST" + struct.pack("<I", len(body)) + body
