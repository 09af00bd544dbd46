"""Reading a SoundFont's presets as instruments. A preset's zones are built when it is first played."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sampler import limits
from sampler.bank.model import BankFile, Instrument, LoadedZones, LoopMode, Sample, Zone
from sampler.bank.sample_files import font_sample_reader
from sampler.bank.soundfont.file import MAX_ITEMS, FontFile, decode_name
from sampler.bank.soundfont.generators import (
    DEFAULT_AMOUNTS,
    DEFAULTS,
    KEY_SCALING,
    NOT_IN_PRESETS,
    ModulatorId,
    make_modulators,
    to_params,
)
from sampler.bank.soundfont.spec import DRUM_BANK, Generator
from sampler.bank.soundfont.stereo import StereoPairer
from sampler.bank.soundfont.timing import reference_cents, with_phase_locks, with_top_zone_references
from sampler.dsp import Planar
from sampler.errors import DebugMessage, SamplerError, Warn, WarnOnce, with_location
from sampler.midi import Patch

_CHOKE_S = 0.3  # the release of a voice that its exclusive class chokes; a judgement
_MAX_ZONES = limits.ZONES // 10  # in one preset; a judgement
_WHOLE_RANGE = 0x7F00  # 0 to 127: a range of keys or velocities has its top in the high byte
# The sample modes (section 8.1.2). The specification leaves 2 unused, and Polyphone starts it at note-off.
_NO_LOOP, _CONTINUOUS_LOOP, _AT_NOTE_OFF, _SUSTAIN_LOOP = range(4)
# These generators are read for every zone. Looking them up in the enum each time would slow loading.
_KEY_RANGE = Generator.KEY_RANGE.value
_VEL_RANGE = Generator.VEL_RANGE.value
_SAMPLE_ID = Generator.SAMPLE_ID.value
_SAMPLE_MODES = Generator.SAMPLE_MODES.value
_EXCLUSIVE_CLASS = Generator.EXCLUSIVE_CLASS.value
_OVERRIDING_ROOT_KEY = Generator.OVERRIDING_ROOT_KEY.value


class _Bag(NamedTuple):
    """The generators and modulators of one preset zone or instrument zone, each with its amount.

    "Bag" is the specification's word for the record of a zone.
    """

    generators: dict[int, int]
    modulators: dict[ModulatorId, int]


def read_soundfont(source: Path | bytes, name: str = "") -> BankFile:
    """Read an SF2 or SF3 font from a file or from bytes, with one instrument for each preset.

    Messages call the font `name`, or its path if that is empty.
    """
    font = _PresetLoader(FontFile(source, name or str(source)))
    patches: dict[Patch, Instrument] = {}
    for index, (title, program, bank, _) in enumerate(font.file.presets[:-1]):
        drums, preset = bank >= DRUM_BANK, decode_name(title) or f"preset {bank}:{program}"
        instrument = Instrument(
            preset, partial(font.load_preset, index, preset), preset, drums, program=program % 128
        )
        patches.setdefault(Patch(program % 128, bank - DRUM_BANK * drums, drums), instrument)
    if not patches:
        raise SamplerError(f"{font.file.name}: the SoundFont has no presets")
    patches = dict(sorted(patches.items(), key=lambda item: (item[0].drums, item[0])))
    path = source if isinstance(source, Path) else None
    return BankFile(path, tuple(patches.values()), patches, files=(path,) if path else ())


class _PresetLoader:
    """The builder of the zones of one font's presets, which share their `Sample` objects."""

    def __init__(self, file: FontFile) -> None:
        self.file, self.tables = file, file.tables
        self._samples: dict[int, Sample] = {}
        self._stereo = StereoPairer()
        own_defaults = file.default_modulators
        self._default_amounts = DEFAULT_AMOUNTS if own_defaults is None else _amounts_by_id(own_defaults)

    def load_preset(self, index: int, preset: str) -> LoadedZones:
        """Build the zones of preset number `index`, called `preset`. A bad zone is skipped with a warning."""
        warn_once = WarnOnce()

        def warn(message: str) -> None:
            warn_once(with_location(f"{self.file.name}: {preset}", message))

        zones: list[Zone] = []
        for preset_bag in self._read_bags("p", index, warn):
            instrument_zones = []
            instrument_index = preset_bag.generators[Generator.INSTRUMENT] & 0xFFFF  # it is unsigned
            for instrument_bag in self._read_bags("i", instrument_index, warn):
                try:
                    if zone := self._make_zone(preset_bag, instrument_bag, warn):
                        instrument_zones.append(zone)
                except SamplerError as error:
                    warn(f"skipped a zone: {error}")
            zones += with_top_zone_references(self._stereo.pair_zones(instrument_zones))
            if len(zones) > _MAX_ZONES:
                raise SamplerError(f"{self.file.name}: {preset}: passes the limit of {_MAX_ZONES:,} zones")
        return LoadedZones(tuple(with_phase_locks(zones)), tuple(warn_once.messages))

    def _read_bags(self, level: str, index: int, warn: Warn) -> Iterator[_Bag]:
        """Yield the zones of a preset or an instrument, each merged with the global zone.

        `level` is "p" for a preset, or "i" for an instrument.
        """
        headers = self.file.presets if level == "p" else self.file.instruments
        # A zone ends with this generator. A first zone that lacks it is the global zone.
        terminal = Generator.INSTRUMENT if level == "p" else Generator.SAMPLE_ID
        bags, generators, modulators = (self.tables[level + table] for table in ("bag", "gen", "mod"))
        has_header = index + 1 < len(headers)
        if not (has_header and headers[index].first_bag <= headers[index + 1].first_bag < len(bags)):
            warn("skipped zones that the font's tables do not hold")
            return
        global_bag = _Bag({}, {})
        for bag_index in range(headers[index].first_bag, headers[index + 1].first_bag):
            (gen, mod), (gen_end, mod_end) = bags.read(bag_index, bag_index + 2)
            own_modulators = _amounts_by_id(modulators.read(mod, mod_end))
            bag = _Bag(
                global_bag.generators | dict(generators.read(gen, min(gen_end, gen + MAX_ITEMS))),
                global_bag.modulators | own_modulators,
            )
            if terminal in bag.generators:
                yield bag
            elif bag_index == headers[index].first_bag:
                global_bag = bag

    def _make_zone(self, preset_bag: _Bag, instrument_bag: _Bag, warn: Warn) -> Zone | None:
        """Merge a SoundFont preset zone and instrument zone, or return None if they share no note."""
        keys = _intersect_ranges(preset_bag, instrument_bag, _KEY_RANGE)
        velocities = _intersect_ranges(preset_bag, instrument_bag, _VEL_RANGE)
        if not keys or not velocities:
            return None
        generators = dict(instrument_bag.generators)
        amounts = self._default_amounts | instrument_bag.modulators
        for number, amount in preset_bag.generators.items():  # a preset adds to its instrument
            if number not in NOT_IN_PRESETS:
                generators[number] = generators.get(number, DEFAULTS.get(number, 0)) + amount
        for identity, amount in preset_bag.modulators.items():
            amounts[identity] = amounts.get(identity, 0) + amount
        key_scaling = tuple(generators.get(number, 0) for number in KEY_SCALING)
        modulators, problems = make_modulators(tuple(amounts.items()), key_scaling)
        for problem in problems:
            warn(f"skipped a modulator: {problem}")

        index = instrument_bag.generators[_SAMPLE_ID] & 0xFFFF
        header = self.file.sample_header(index)
        params = to_params(generators, {destination for _, destination, *_ in amounts})
        root = generators.get(_OVERRIDING_ROOT_KEY, -1)
        params["root"] = root if 0 <= root < 128 else header.root if header.root < 128 else 60
        params["tune_cents"] += header.correction_cents
        params["choke_s"] = _CHOKE_S
        params["start"] = max(params["start"], 0)
        params["end"] = min(params["end"], 0) + header.frames
        params["loop_start"] += header.loop_start
        params["loop_end"] += header.loop_end
        if params["start"] >= params["end"]:
            raise SamplerError(f'its offsets leave nothing of "{header.name}"')
        mode = generators.get(_SAMPLE_MODES, 0) & 3
        if mode in (_CONTINUOUS_LOOP, _SUSTAIN_LOOP):
            written = params["loop_start"], params["loop_end"]
            params["loop_start"], params["loop_end"] = start, end = _repair_loop(*written, header.frames)
            params["end"] = max(params["end"], end)  # an end offset does not move a loop
            if written[0] == written[1] or end - start < 2:
                warn(f'skipped the loop of "{header.name}", which is empty')
                mode = _NO_LOOP
            elif (start, end) != written:
                warn(
                    DebugMessage(
                        f'mended the loop of "{header.name}", which is reversed or leaves the sample'
                    )
                )
        group = generators.get(_EXCLUSIVE_CLASS, 0)
        loop: LoopMode = (
            "continuous" if mode == _CONTINUOUS_LOOP else "sustain" if mode == _SUSTAIN_LOOP else "none"
        )
        zone = Zone(
            self._sample(index), params, modulators, keys, velocities, loop, group=group, off_by=group
        )
        if mode == _AT_NOTE_OFF:
            zone = replace(zone, trigger="release")
        return replace(zone, reference_cents=reference) if (reference := reference_cents(zone)) else zone

    def _sample(self, index: int) -> Sample:
        if index not in self._samples:
            header = self.file.sample_header(index)
            decode = partial(_read_sample, self.file, index, header.frames)
            read = font_sample_reader(self.file.source, decode, self.file.size)
            self._samples[index] = Sample(header.name, header.rate, header.frames, 1, read)
        return self._samples[index]


def _amounts_by_id(records: Sequence[tuple[int, ...]]) -> dict[ModulatorId, int]:
    """Return the amounts of modulator records, keyed by the four fields that identify a modulator."""
    return {
        (source, destination, amount_source, transform): amount
        for source, destination, amount, amount_source, transform in records[:MAX_ITEMS]
    }


def _read_sample(file: FontFile, index: int, frames: int, _warn: Warn) -> Planar:
    return file.read_audio(index, frames)[None]


def _repair_loop(start: float, end: float, frames: int) -> tuple[float, float]:
    """Return loop points that are in order and inside a sample of `frames` frames.

    As in FluidSynth, a point that lies outside the sample moves to the sample's own start or end.
    """
    start, end = sorted((start, end))
    return start if 0 <= start < frames else 0, end if 0 < end <= frames else frames


def _intersect_ranges(preset_bag: _Bag, instrument_bag: _Bag, number: int) -> range:
    """Return the keys or velocities that both zones cover. `number` is the generator for that range."""
    a = preset_bag.generators.get(number, _WHOLE_RANGE)
    b = instrument_bag.generators.get(number, _WHOLE_RANGE)
    return range(max(a & 0xFF, b & 0xFF), min(127, a >> 8 & 0xFF, b >> 8 & 0xFF) + 1)
