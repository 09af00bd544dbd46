"""Writing baked instruments as a SoundFont, SF2 or SF3.

Section numbers refer to the SoundFont 2.04 specification. SF3 is the same with each sample as an Ogg stream.
"""

import hashlib
import math
import struct
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import count, groupby
from pathlib import Path
from typing import BinaryIO, NamedTuple

from sampler.authoring.export.bake import run_in_order
from sampler.authoring.export.clips import BakedNote, to_pcm
from sampler.authoring.export.keymap import RATE, VIBRATO_HZ, Keymap, describe_bank, estimate_size_bytes
from sampler.authoring.export.vorbis import compress
from sampler.bank import Bank, Instrument, Zone
from sampler.bank.soundfont.spec import DRUM_BANK, Generator
from sampler.errors import SamplerError, log
from sampler.io.encoders import pack_list
from sampler.io.writing import MARK, replacing
from sampler.midi import Patch, key_to_hz, note_name
from sampler.version import __version__

_PADDING_FRAMES = 46  # the silence after each sample, which section 7.10 asks for
_MONO, _RIGHT, _LEFT = 1, 2, 4  # the sample types of section 7.10
_COMPRESSED = 0x10  # SF3 adds this to the type
_NAME_CHARS = 19  # in the name of a preset, an instrument or a sample
_MAX_RECORDS = 2**16 - 1  # the tables index each other with 16 bits
_MAX_BYTES = 2**31  # of samples: half of what a RIFF size can count, which is a judgement
_MIN_GENERATORS = 6  # every zone has its keys, velocities, pan, release, attenuation and sample
# The longest release and the greatest attenuation that section 8.1.3 allows.
_LONGEST_TIMECENTS = 8000
_MAX_ATTENUATION = 1440
# Players follow the Sound Blaster, which attenuates by 0.04 dB for each centibel in the file.
_ATTENUATION_STEPS_PER_DB = 25
_CROSSFADE_STEP = 10  # a crossfaded layer's attenuation moves in steps of 0.4 dB; a judgement
_NOTICEABLE_LOSS_DB = 6  # a font that is quieter than its bank by more than this gets a warning; a judgement
# Versions 2.01 and 2.04 each have a default modulator from velocity to cutoff, which darkens soft notes.
# The samples have their timbre baked in already, so these records set both amounts to 0.
_CANCEL_VELOCITY_TO_CUTOFF = [
    struct.pack("<HHhHH", 0x0102, Generator.INITIAL_FILTER_FC, 0, amount_source, 0)
    for amount_source in (0, 0x0D02)
]
# A zone must list its key range first, its velocity range next, and its instrument or sample last
# (sections 7.5 and 7.9).
_GENERATOR_ORDER = (
    Generator.KEY_RANGE,
    Generator.VEL_RANGE,
    Generator.PAN,
    Generator.FREQ_VIB_LFO,
    Generator.HOLD_VOL_ENV,
    Generator.DECAY_VOL_ENV,
    Generator.SUSTAIN_VOL_ENV,
    Generator.RELEASE_VOL_ENV,
    Generator.INITIAL_ATTENUATION,
    Generator.SAMPLE_MODES,
    Generator.SCALE_TUNING,
    Generator.EXCLUSIVE_CLASS,
    Generator.INSTRUMENT,
    Generator.SAMPLE_ID,
)

Bag = dict[Generator, int]
"""The generators of one SoundFont zone, with their amounts."""
_Crossfade = tuple[tuple[int, float], ...]  # a layer's velocities with its gains; empty if it plays alone


class _WrittenChannel(NamedTuple):
    """One channel of a baked note whose audio is in the file, with its gain and its generators."""

    zone: Zone
    gain_db: float
    bag: Bag
    crossfade: _Crossfade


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
) -> dict[Instrument, str]:
    """Write the rendered `notes` to `path` as an SF2 or SF3 file, and return each instrument's programs.

    `force` is unused. The SFZ writer, which has the same signature, needs it for its sample files.
    """
    too_large = SamplerError(f"{path}: this is more than a SoundFont holds; {_advice_on_size(keymaps)}")
    fewest_records = _MIN_GENERATORS * sum(len(k.plans if k.measured else k.notes) for k in keymaps)
    if estimate_size_bytes(keymaps) > _MAX_BYTES or fewest_records > _MAX_RECORDS:
        raise too_large
    compressed = path.suffix.lower() == ".sf3"
    version = struct.pack("<HH", 3 if compressed else 2, 1)
    info = {b"ifil": version, b"isng": b"EMU8000\0", b"INAM": _pack_name(path.stem, 256)}
    head = b"sfbk" + pack_list(b"INFO", info | {b"ISFT": _pack_name(f"{MARK} {__version__}", 32)})
    with replacing(path) as temporary, temporary.open("r+b") as file:
        # Leave room for `head` and for the RIFF, LIST and smpl headers, whose sizes are not yet known.
        start = file.seek(len(head) + 28)
        with closing(run_in_order(partial(_encode, baked, compressed) for baked in notes)) as encoded:
            headers, channels = _write_samples(file, encoded, compressed)
        file.write(bytes((file.tell() - start) % 2))
        size = file.tell() - start
        presets = _make_presets(bank, channels)
        try:
            tables = _pack_tables(presets) | {b"shdr": b"".join([*headers, _pack_name("EOS") + bytes(26)])}
        except struct.error:  # An index has passed 16 bits.
            raise too_large from None
        file.write(pack_list(b"pdta", tables))
        total = file.tell() - 8
        file.seek(0)
        file.write(struct.pack("<4sI", b"RIFF", total) + head)
        file.write(struct.pack("<4sI4s4sI", b"LIST", size + 12, b"sdta", b"smpl", size))
    return {i: "; ".join(str(preset) for preset in presets if preset.instrument is i) for i in channels}


def _advice_on_size(keymaps: Sequence[Keymap]) -> str:
    """Return what a user can do about an export that is too large for a SoundFont."""
    if len(keymaps) == 1:
        return "export it to .sfz, which has no limit"
    advice = f'export one instrument at a time, as with --instrument "{keymaps[0].instrument.title}"'
    return advice if keymaps[0].measured else f"{advice}, and leave out --step"


def _encode(baked: BakedNote, compressed: bool) -> tuple[BakedNote, list[bytes]]:
    """Return a note as it will be stored, and the sample data of each of its channels."""
    if not compressed:
        return baked, [to_pcm(channel) + bytes(2 * _PADDING_FRAMES) for channel in baked.body.audio]
    clip, streams = compress(baked.body)
    return baked._replace(body=clip), streams


def _write_samples(
    file: BinaryIO, notes: Iterable[tuple[BakedNote, list[bytes]]], compressed: bool
) -> tuple[list[bytes], dict[Instrument, list[_WrittenChannel]]]:
    """Write each channel of each encoded note to `file` as a sample. Identical notes share their samples.

    Returns the packed sample headers, and the channels that were written for each instrument.
    """
    headers: list[bytes] = []
    channels: dict[Instrument, list[_WrittenChannel]] = defaultdict(list)
    origin, first_samples = file.tell(), dict[object, int]()
    for baked, encoded in notes:
        clip, note = baked.body, baked.note
        identity = (note.key, clip.loop, clip.audio.shape, hashlib.sha256(to_pcm(clip.audio)).digest())
        first = first_samples.setdefault(identity, len(headers))
        loop, crossfade = clip.loop or range(0), tuple(zip(note.velocities, baked.weights, strict=False))
        sides = [("L", _LEFT, first + 1, -1.0), ("R", _RIGHT, first, 1.0)]
        sides = sides if len(encoded) == 2 else [("", _MONO, 0, clip.pan)]
        for number, data, (side, sample_type, link, pan) in zip(count(first), encoded, sides):
            bag = _note_generators(baked) | {Generator.PAN: round(500 * pan), Generator.SAMPLE_ID: number}
            channels[baked.instrument].append(_WrittenChannel(note.zone, clip.gain_db, bag, crossfade))
            if number < len(headers):
                continue
            at = file.tell() - origin
            file.write(data)
            offsets = [at // 2 + frame for frame in (0, clip.audio.shape[1], loop.start, loop.stop)]
            if compressed:  # SF3 counts a sample's place in bytes, and its loop from its own start.
                offsets, sample_type = [at, at + len(data), loop.start, loop.stop], sample_type | _COMPRESSED
            name = _pack_name(f"{first} {note_name(note.key)} v{note.velocity} {side}".strip())
            headers.append(name + struct.pack("<5IBbHH", *offsets, RATE, note.key, 0, link, sample_type))
    return headers, channels


def _note_generators(baked: BakedNote) -> Bag:
    """Return the SF2 generators that an exported note's channels share: ranges, envelope, loop, tuning."""
    note, zone = baked.note, baked.note.zone
    bag = {
        Generator.KEY_RANGE: note.keys[-1] << 8 | note.keys[0],
        Generator.VEL_RANGE: note.velocities[-1] << 8 | note.velocities[0],
        Generator.RELEASE_VOL_ENV: _timecents(math.inf if baked.release_s is None else baked.release_s),
    }
    if baked.body.loop:
        bag[Generator.SAMPLE_MODES] = 1  # loop continuously
    if fade := baked.body.fade:
        bag[Generator.HOLD_VOL_ENV], bag[Generator.DECAY_VOL_ENV] = map(_timecents, fade)
        bag[Generator.SUSTAIN_VOL_ENV] = _MAX_ATTENUATION
    if zone["key_cents"] != 100:
        bag[Generator.SCALE_TUNING] = round(zone["key_cents"])
    return bag


def _timecents(seconds: float) -> int:
    return round(min(1200 * math.log2(max(seconds, 0.001)), _LONGEST_TIMECENTS))


class _Preset(NamedTuple):
    """One preset to write: an instrument, or one articulation of it, with its zones."""

    instrument: Instrument
    name: str
    slots: list[tuple[int, int]]  # the bank and program numbers at which the preset is listed
    # Each crossfade gets a SoundFont instrument, so that a few preset zones set its gain on all the keys.
    bags: dict[_Crossfade, list[Bag]]

    def __str__(self) -> str:
        bank, program = self.slots[0]
        return f"bank {bank} program {program}" + f" and {len(self.slots) - 1} more" * bool(self.slots[1:])


def _make_presets(bank: Bank, channels: dict[Instrument, list[_WrittenChannel]]) -> list[_Preset]:
    """Make a preset for each articulation of each instrument, and give it bank and program numbers.

    An instrument keeps its own programs. One that has none, or a further articulation, takes a free
    program.
    """
    patches = {patch: i for layer in bank.layers[1:] or bank.layers for patch, i in layer.patches.items()}
    own_slots = {
        i: [_bank_and_program(patch) for patch, other in patches.items() if other is i] for i in channels
    }
    taken = {slot for slots in own_slots.values() for slot in slots}
    top_db = max([0.0, *(channel.gain_db for written in channels.values() for channel in written)])
    if top_db > _NOTICEABLE_LOSS_DB:
        log.warning(
            f"{describe_bank(bank)}: a SoundFont cannot boost, so all of it is {top_db:.0f} dB quieter"
        )
    presets = []
    for instrument, instrument_channels in channels.items():
        choke_groups = sorted({channel.zone.off_by for channel in instrument_channels} - {0})
        switches = {key for channel in instrument_channels for key in channel.zone.switch or ()}
        for switch in sorted(switches, key=lambda key: (key != instrument.first_switch, key)) or [-1]:
            free = (_bank_and_program(Patch(n % 128, n // 128, instrument.drums)) for n in count())
            slots = own_slots.pop(instrument, []) or [next(slot for slot in free if slot not in taken)]
            taken.update(slots)
            bags: dict[_Crossfade, list[Bag]] = defaultdict(list)
            for zone, gain_db, shared, crossfade in instrument_channels:
                if zone.switch is None or switch in zone.switch:
                    attenuation = round(_ATTENUATION_STEPS_PER_DB * (top_db - gain_db))
                    bag = shared | {Generator.INITIAL_ATTENUATION: min(attenuation, _MAX_ATTENUATION)}
                    if (group := zone.off_by or zone.group) in choke_groups:
                        bag[Generator.EXCLUSIVE_CLASS] = choke_groups.index(group) + 1
                    bags[crossfade].append(bag)
            name = instrument.title if switch < 0 else f"{instrument.title} {note_name(switch)}"
            presets.append(_Preset(instrument, name, slots, bags))
    return presets


def _bank_and_program(patch: Patch) -> tuple[int, int]:
    return patch.variation + DRUM_BANK * patch.drums, patch.program


def _pack_tables(presets: list[_Preset]) -> dict[bytes, bytes]:
    """Pack the preset and instrument tables of the `pdta` list, and return them by chunk name."""
    vibrato = {Generator.FREQ_VIB_LFO: round(1200 * math.log2(VIBRATO_HZ / key_to_hz(0)))}
    # A name with no Latin letters or digits would be all question marks.
    titles = [
        p.name if any(map(str.isalnum, _to_ascii(p.name))) else f"Program {p.slots[0][1]}" for p in presets
    ]
    instruments: list[tuple[str, list[Bag]]] = []
    rows = []
    for preset, name in zip(presets, _unique_names(titles), strict=True):
        zones = []
        for crossfade, bags in preset.bags.items():
            zones += [bag | {Generator.INSTRUMENT: len(instruments)} for bag in _crossfade_zones(crossfade)]
            instruments.append((name, [vibrato, *bags]))  # The first zone is global.
        rows += [(slot, name, zones) for slot in preset.slots]
    rows.sort(key=lambda row: row[0])
    firsts, pbag, pmod, pgen = _pack_zones([zones for *_, zones in rows])
    phdr = [
        _pack_name(name) + struct.pack("<HHH12x", program, bank, first)
        for ((bank, program), name, _), first in zip([*rows, ((0, 0), "EOP", [])], firsts, strict=True)
    ]
    firsts, ibag, imod, igen = _pack_zones([bags for _, bags in instruments])
    names = [*_unique_names([name for name, _ in instruments]), "EOI"]
    inst = [_pack_name(name) + struct.pack("<H", first) for name, first in zip(names, firsts, strict=True)]
    tables = {b"phdr": phdr, b"pbag": pbag, b"pmod": pmod, b"pgen": pgen}
    tables |= {b"inst": inst, b"ibag": ibag, b"imod": imod, b"igen": igen}
    return {name: b"".join(records) for name, records in tables.items()}


def _crossfade_zones(crossfade: _Crossfade) -> list[Bag]:
    """Return the preset zones that give a layer its gain at each velocity."""

    def attenuation(point: tuple[int, float]) -> int:
        steps = -20 * math.log10(point[1]) * _ATTENUATION_STEPS_PER_DB
        return _CROSSFADE_STEP * round(steps / _CROSSFADE_STEP)

    zones = []
    for amount, points in groupby(crossfade, attenuation):
        velocities = [velocity for velocity, _ in points]
        span = velocities[-1] << 8 | velocities[0]
        zones.append({Generator.VEL_RANGE: span, Generator.INITIAL_ATTENUATION: amount})
    return zones or [{}]


def _pack_zones(owners: Sequence[list[Bag]]) -> tuple[list[int], list[bytes], list[bytes], list[bytes]]:
    """Encode the zones of several presets or instruments as the records of a SoundFont's tables.

    Returns the index of each one's first zone, and the records of the zone, modulator and generator tables.
    The last entry of each of the four only marks its end.
    """
    firsts, zones, modulators, generators = [], list[bytes](), list[bytes](), list[bytes]()
    for bags in owners:
        firsts.append(len(zones))
        for bag in bags:
            zones.append(struct.pack("<HH", len(generators), len(modulators)))
            generators += [struct.pack("<HH", g, bag[g] & 0xFFFF) for g in _GENERATOR_ORDER if g in bag]
            is_global = bag.keys().isdisjoint((Generator.INSTRUMENT, Generator.SAMPLE_ID))
            modulators += _CANCEL_VELOCITY_TO_CUTOFF * is_global
    end = struct.pack("<HH", len(generators), len(modulators))
    return [*firsts, len(zones)], [*zones, end], [*modulators, bytes(10)], [*generators, bytes(4)]


def _unique_names(titles: Sequence[str]) -> list[str]:
    """Cut titles down to ASCII names that fit a SoundFont and all differ, as sections 7.2 and 7.6 ask.

    Long titles that begin alike lose their middles. Names that are still equal are numbered.
    """
    titles = [_to_ascii(title).strip() for title in titles]
    beginnings = Counter(title[:_NAME_CHARS].casefold() for title in titles)
    names, taken, half = [], set[str](), _NAME_CHARS // 2
    for title in titles:
        clashes = len(title) > _NAME_CHARS and beginnings[title[:_NAME_CHARS].casefold()] > 1
        short = f"{title[:half]}~{title[-half:]}" if clashes else title
        endings = (f" {number}" * (number > 1) for number in count(1))
        tries = (short[: _NAME_CHARS - len(ending)].rstrip() + ending for ending in endings)
        names.append(next(name for name in tries if name.casefold() not in taken))
        taken.add(names[-1].casefold())
    return names


def _to_ascii(text: str) -> str:
    """Return text without accents or control characters, and with "?" for anything else beyond ASCII."""
    plain = (
        c for c in unicodedata.normalize("NFKD", text) if c.isprintable() and not unicodedata.combining(c)
    )
    return "".join(plain).encode("ascii", "replace").decode()


def _pack_name(text: str, size: int = _NAME_CHARS + 1) -> bytes:
    """Encode `text` as exactly `size` bytes of ASCII, cut short if necessary so that it ends with a zero."""
    return _to_ascii(text).encode()[: size - 1].ljust(size, b"\0")
