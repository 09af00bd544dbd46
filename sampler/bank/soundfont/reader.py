"""SoundFont presets as instruments. A preset's zones are worked out when it is first played."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sampler import limits
from sampler.bank.model import BankFile, Contents, Instrument, Loop, Sample, Zone
from sampler.bank.soundfont import generators as spec
from sampler.bank.soundfont.file import FontFile, text
from sampler.bank.soundfont.stereo import Stereo
from sampler.bank.soundfont.timing import reference_cents, with_phase_locks, with_top_homes
from sampler.dsp import Audio
from sampler.errors import DebugMessage, SamplerError, Warn, with_location
from sampler.midi import Patch

_DRUM_BANK = 128
_CHOKE_S = 0.3
_AT_NOTE_OFF = 2  # Polyphone's use of the sample mode that the specification leaves free


class _Bag(NamedTuple):
    generators: dict[int, int]
    modulators: dict[spec.Identity, int]


def read_soundfont(source: Path | bytes, name: str = "") -> BankFile:
    font = _Font(FontFile(source, name or str(source)))
    patches: dict[Patch, Instrument] = {}
    for index, (title, program, bank, _) in enumerate(font.file.presets[:-1]):
        drums, preset = bank >= _DRUM_BANK, text(title) or f"preset {bank}:{program}"
        instrument = Instrument(preset, partial(font.contents, index, preset), preset, drums)
        patches.setdefault(Patch(program % 128, bank - _DRUM_BANK * drums, drums), instrument)
    if not patches:
        raise SamplerError(f"{font.file.name}: the SoundFont has no presets")
    patches = dict(sorted(patches.items(), key=lambda item: (item[0].drums, item[0])))
    path = source if isinstance(source, Path) else None
    return BankFile(path, tuple(patches.values()), patches, files=(path,) if path else ())


class _Font:
    def __init__(self, file: FontFile) -> None:
        self.file, self.tables = file, file.tables
        self._samples: dict[int, Sample] = {}
        self._stereo = Stereo()
        own = file.default_modulators
        self._defaults = spec.DEFAULT_AMOUNTS if own is None else _by_identity(own)

    def contents(self, index: int, preset: str) -> Contents:
        warnings: dict[str, None] = {}

        def warn(message: str) -> None:
            warnings[with_location(f"{self.file.name}: {preset}", message)] = None

        zones: list[Zone] = []
        for outer in self._bags("p", index, warn):
            found = []
            for inner in self._bags("i", outer.generators[spec.INSTRUMENT] & 0xFFFF, warn):
                try:
                    if zone := self._zone(outer, inner, warn):
                        found.append(zone)
                except SamplerError as error:
                    warn(f"skipped a zone: {error}")
            zones += with_top_homes(self._stereo.paired(found))
            if len(zones) > limits.ZONES // 10:
                raise SamplerError(
                    f"{self.file.name}: {preset}: passes the limit of {limits.ZONES // 10:,} zones"
                )
        return Contents(tuple(with_phase_locks(zones)), tuple(warnings))

    def _bags(self, level: str, index: int, warn: Warn) -> Iterator[_Bag]:
        """The zones of a preset ("p") or an instrument ("i"), each filled in from the global zone."""
        owners = self.file.presets if level == "p" else self.file.instruments
        last = spec.INSTRUMENT if level == "p" else spec.SAMPLE
        bags, generators, modulators = (self.tables[level + table] for table in ("bag", "gen", "mod"))
        if index + 1 >= len(owners) or not owners[index].first_bag <= owners[index + 1].first_bag < len(bags):
            warn("skipped zones that the font's tables do not hold")
            return
        shared = _Bag({}, {})
        for at in range(owners[index].first_bag, owners[index + 1].first_bag):
            (gen, mod), (gen_end, mod_end) = bags[at : at + 2]
            own = _by_identity(modulators[mod:mod_end])
            bag = _Bag(
                shared.generators | dict(generators[gen : min(gen_end, gen + 256)]), shared.modulators | own
            )
            if last in bag.generators:
                yield bag
            elif at == owners[index].first_bag:
                shared = bag

    def _zone(self, outer: _Bag, inner: _Bag, warn: Warn) -> Zone | None:
        keys, velocities = _overlap(outer, inner, spec.KEYS), _overlap(outer, inner, spec.VELOCITIES)
        if not keys or not velocities:
            return None
        generators, amounts = dict(inner.generators), self._defaults | inner.modulators
        for number, amount in outer.generators.items():  # a preset's values add to the instrument's
            if number not in spec.NOT_IN_PRESETS:
                generators[number] = generators.get(number, spec.DEFAULTS.get(number, 0)) + amount
        for identity, amount in outer.modulators.items():
            amounts[identity] = amounts.get(identity, 0) + amount
        by_key = tuple(generators.get(number, 0) for number in spec.BY_KEY)
        modulators, problems = spec.all_modulators(tuple(amounts.items()), by_key)
        for problem in problems:
            warn(f"skipped a modulator: {problem}")

        index = inner.generators[spec.SAMPLE] & 0xFFFF
        header, params = (
            self.file.header(index),
            spec.to_params(generators, {destination for _, destination, *_ in amounts}),
        )
        root = generators.get(spec.ROOT, -1)
        params["root"] = root if 0 <= root < 128 else header.root if header.root < 128 else 60
        params["tune_cents"] += header.correction_cents
        params["choke_s"] = _CHOKE_S
        params["start"] = max(params["start"], 0)
        params["end"] = min(params["end"], 0) + header.frames
        params["loop_start"] += header.loop_start
        params["loop_end"] += header.loop_end
        if params["start"] >= params["end"]:
            raise SamplerError(f'its offsets leave nothing of "{header.name}"')
        mode = generators.get(spec.SAMPLE_MODE, 0) & 3
        if mode & 1:
            written = params["loop_start"], params["loop_end"]
            params["loop_start"], params["loop_end"] = start, end = _mended_loop(*written, header.frames)
            params["end"] = max(params["end"], end)  # an end offset does not move a loop
            if written[0] == written[1] or end - start < 2:
                warn(f'skipped the loop of "{header.name}", which is empty')
                mode = 0
            elif (start, end) != written:
                warn(
                    DebugMessage(
                        f'mended the loop of "{header.name}", which is reversed or leaves the sample'
                    )
                )
        group = generators.get(spec.EXCLUSIVE_CLASS, 0)
        loop: Loop = "continuous" if mode == 1 else "sustain" if mode == 3 else "none"
        zone = Zone(
            self._sample(index), params, modulators, keys, velocities, loop, group=group, off_by=group
        )
        if mode == _AT_NOTE_OFF:
            zone = replace(zone, trigger="release")
        return replace(zone, reference_cents=home) if (home := reference_cents(zone)) else zone

    def _sample(self, index: int) -> Sample:
        if index not in self._samples:
            header = self.file.header(index)
            read = partial(_read, self.file, index, header.frames)
            self._samples[index] = Sample(header.name, header.rate, header.frames, 1, read)
        return self._samples[index]


def _by_identity(records: Sequence[tuple[int, ...]]) -> dict[spec.Identity, int]:
    return {(s, d, a, t): amount for s, d, amount, a, t in records[:256]}


def _read(file: FontFile, index: int, frames: int, _warn: Warn) -> Audio:
    return file.audio(index, frames)[None]


def _mended_loop(start: float, end: float, frames: int) -> tuple[float, float]:
    """As FluidSynth mends it: the ends in order, and one that is outside the sample at the sample's own."""
    start, end = sorted((start, end))
    return start if 0 <= start < frames else 0, end if 0 < end <= frames else frames


def _overlap(outer: _Bag, inner: _Bag, number: int) -> range:
    a, b = outer.generators.get(number, 0x7F00), inner.generators.get(number, 0x7F00)
    return range(max(a & 0xFF, b & 0xFF), min(127, a >> 8 & 0xFF, b >> 8 & 0xFF) + 1)
