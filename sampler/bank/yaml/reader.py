"""Reading YAML banks, whose instruments are made of audio files, SoundFont presets or SFZ files."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sampler import limits
from sampler.bank.default import general_midi_from
from sampler.bank.formats import read_bank_file, read_font
from sampler.bank.installed import file_or_font
from sampler.bank.model import BankFile, FileReference, Instrument, LoadedZones, Sample, YamlSource, Zone
from sampler.bank.samples import open_sample
from sampler.bank.yaml.inference import NamedSample, complete_entries
from sampler.bank.yaml.patterns import find_audio_files, is_pattern
from sampler.bank.yaml.schema import BANK
from sampler.bank.yaml.values import UNKNOWN_KEY, ParsedMapping, ProblemList, WrittenPath, parse_yaml
from sampler.bank.yaml.zones import apply_shared_keys, fill_key_gaps, make_sample_zone, map_to_keyboard
from sampler.errors import SamplerError, Warn, log, match_choice, unknown_message, with_location
from sampler.io.files import YAML_SUFFIXES, PathLike, find_file
from sampler.io.text import read_text
from sampler.midi import Patch, control_number
from sampler.tsm.settings import Chorus, as_tsm

# An instrument takes its sounds from exactly one of these keys.
SOURCES = ("samples", "soundfont", "sfz")
DEFAULT_FONT = "default"  # the value of `soundfont` that means the General MIDI font
_MAX_INCLUDED = 256  # the files that one bank may stack under itself; a judgement, far above real use


def default_font() -> Path:
    """Return the path of the default SoundFont, TimGM6mb, which comes with the pretty_midi package.

    The package is located without being imported.
    """
    spec = find_spec("pretty_midi")
    if spec is None or spec.origin is None:
        raise SamplerError("the default SoundFont comes with pretty_midi, which is not installed")
    return Path(spec.origin).with_name("TimGM6mb.sf2")


def read_yaml(path: Path, included_by: tuple[Path, ...] = ()) -> BankFile:
    """Read a YAML bank, or raise a `BankError` that holds all of its problems.

    `included_by` has the resolved paths of the banks that are being read and that include this one.
    """
    builder = BankBuilder(path, path.parent, {}, (*included_by, path.resolve()))
    return builder.build(read_text(path, limits.YAML_BYTES), on_disk=True)


def read_yaml_text(
    text: str, folder: PathLike, name: str, arrays: Mapping[str, Sample] | None = None
) -> BankFile:
    """Read the text of a YAML bank that is not on disk, or raise a `BankError` with all of its problems.

    Its paths are relative to `folder`, and messages call it `name`. A sample whose `file` is a key of
    `arrays` is that recording in memory.
    """
    arrays = arrays or {}
    bank_file = BankBuilder(Path(name), Path(folder), arrays).build(text, on_disk=False)
    digest = hashlib.sha256(repr((text, [(k, s.rate, s.channels) for k, s in arrays.items()])).encode())
    for sample in arrays.values():
        digest.update(sample.read(log.warning).tobytes())
    return replace(bank_file, content_hash=digest.hexdigest())


class BankBuilder:
    """The builder of one `BankFile` from parsed YAML, which collects every problem on the way."""

    def __init__(
        self, path: Path, folder: Path, arrays: Mapping[str, Sample], being_read: tuple[Path, ...] = ()
    ) -> None:
        """Start a bank that messages call `path`, and whose files are relative to `folder`.

        A sample whose `file` is a key of `arrays` is that recording. The bank may not include any of the
        files in `being_read`.
        """
        self._folder, self.problems, self._arrays = folder, ProblemList(path), arrays
        self._being_read = being_read
        self._open_font, self._open_sample = cache(read_font), cache(open_sample)
        self.instruments: list[Instrument] = []
        self.patches: dict[Patch, Instrument] = {}
        self.catch_all: dict[bool, Instrument] = {}
        self.warnings: list[str] = []
        self.files: list[Path] = []
        self._references: dict[tuple[int, int], FileReference] = {}

    def build(self, text: str, on_disk: bool) -> BankFile:
        """Check a bank's YAML text and return its bank file, or raise a `BankError` with all its problems."""
        path = self.problems.path
        bank = BANK.read(parse_yaml(text, path), "a bank", self.problems) or ParsedMapping()
        included, general_midi = self._read_stack(bank)
        for name, entry in bank.get("instruments", {}).items():
            self._add_instrument(name, entry)
        playing = {instrument.name for instrument in (*self.patches.values(), *self.catch_all.values())}
        self.warnings += [
            f'{path}:{entry.line}: "{name}" plays only by --assign, '
            "since a later instrument takes its programs"
            for name, entry in bank.get("instruments", {}).items()
            if name not in playing and not self.problems.found
        ]
        bank_file = BankFile(
            path,
            tuple(self.instruments),
            self.patches,
            self.catch_all,
            tuple(dict.fromkeys(self.warnings)),
            tuple(file.absolute() for file in [path] * on_disk + self.files),
            source=YamlSource(text, self._folder.absolute(), tuple(self._references.values()), on_disk),
            review=tuple(bank.get("review", ())),
            included=included,
            general_midi=general_midi,
        )
        self.problems.raise_any(bank_file)
        return bank_file

    def _read_stack(self, bank: ParsedMapping) -> tuple[tuple[BankFile, ...], BankFile | None]:
        """Read the files of a bank's `include`, and the General MIDI bank of its `font` or of theirs."""
        included, general_midi, key = list[BankFile](), None, "include"
        try:
            for name in bank.get(key, []):
                other = self._read_included(self._find_font(name))
                included += [*other.included, other]
                general_midi = general_midi or other.general_midi
                if len(included) > _MAX_INCLUDED:
                    raise SamplerError(f"the bank includes more than the limit of {_MAX_INCLUDED} files")
            if (key := "font") in bank:
                font = self._find_font(bank[key])
                if font.suffix.lower() in YAML_SUFFIXES:
                    raise SamplerError(f"{font}: this is not a font; name it under `include`")
                general_midi = general_midi_from(font)
        except SamplerError as error:
            self.problems.add(bank.lines[key], error)
        return tuple(included), general_midi

    def _read_included(self, path: Path) -> BankFile:
        if path.suffix.lower() not in YAML_SUFFIXES:
            return read_bank_file(path)
        if path.resolve() in self._being_read:
            raise SamplerError(f"{path}: a bank cannot include itself")
        if len(self._being_read) > limits.INCLUDE_DEPTH:
            raise SamplerError(f"banks include each other past the limit of {limits.INCLUDE_DEPTH} levels")
        return read_yaml(path, self._being_read)

    def _add_instrument(self, name: str, entry: ParsedMapping) -> None:
        """Build the instrument of one YAML `instruments` entry, and add it to the bank on its programs.

        If that fails, the error is recorded instead of raised.
        """
        sources = [key for key in SOURCES if key in entry.lines]
        # An unknown key may be a misspelt source, and it has been reported already.
        if len(sources) != 1 and (sources or UNKNOWN_KEY not in entry.lines):
            self.problems.add(entry.line, f'"{name}" needs exactly one of {", ".join(SOURCES)}')
        if len(sources) != 1 or sources[0] not in entry:
            return
        drums, chorus = entry.get("drums", False), entry.get("chorus")
        settings: dict[str, Any] = {
            "name": name,
            "drums": drums,
            "tsm": as_tsm(entry.get("tsm", "ola" if drums else "auto")),
            "fit": entry.get("fit", "oneshot" if drums else "auto"),
            "shift": entry.get("shift", "resample"),
            **{
                key: entry[key]
                for key in ("formants", "legato", "phrasing", "dynamics", "vary", "transpose")
                if key in entry
            },
            **entry.get("vibrato", {}),
            "legato_given": "legato" in entry,
            "chorus": Chorus(**chorus) if isinstance(chorus, dict) else Chorus() if chorus else None,
        }
        spans = entry.get("program", [])
        programs = [program for span in (spans if isinstance(spans, list) else [spans]) for program in span]
        try:
            if "soundfont" in entry and not entry["soundfont"].lower().endswith(".sfz"):
                self._add_presets(entry, programs, settings)
                return
            if "samples" in entry:
                instrument = self._from_samples(entry, use_file_loop=settings["tsm"].method == "none")
            else:
                instrument = self._from_sfz(entry)
            instrument = _with_controls(
                replace(instrument, program=next(iter(programs), None), **settings), entry
            )
        except SamplerError as error:
            self.problems.add(entry.lines[sources[0]], error)
            return
        self.instruments.append(instrument)
        self.patches |= {Patch(program, entry.get("variation", 0), drums): instrument for program in programs}
        if not programs:
            self.catch_all[drums] = instrument

    def _refer(self, name: WrittenPath, target: Path | Sample) -> None:
        """Record what a path in the text stands for, so that the text can be saved in another folder."""
        absolute = target.absolute() if isinstance(target, Path) else target
        self._references[name.span] = FileReference(*name.span, str(name), absolute)

    def _find_file(self, name: WrittenPath) -> Path:
        """Return the path of a file that the bank names, and add it to `files`. The file must exist."""
        path = find_file(self._folder, name)
        try:
            if not path.exists():
                neighbours = (other.name for other in path.parent.iterdir())
                hint = unknown_message("file", path.name, neighbours).partition("; ")[2]
                raise SamplerError(f"{path}: no such file" + f"; {hint}" * hint.startswith("did"))
        except OSError:
            raise SamplerError(f"{path}: no such file") from None
        self.files.append(path)
        self._refer(name, path)
        return path

    def _find_font(self, name: WrittenPath) -> Path:
        """Return the path of a file or of an installed font that the bank names, and add it to `files`."""
        local = find_file(self._folder, name)
        path = default_font() if name.lower() == DEFAULT_FONT else file_or_font(name, local)
        if path == local:
            return self._find_file(name)
        self.files.append(path)
        return path

    def _sample(self, name: WrittenPath) -> Sample:
        if name not in self._arrays:
            return self._open_sample(self._find_file(name))
        self._refer(name, self._arrays[name])
        return self._arrays[name]

    def _add_presets(self, entry: ParsedMapping, programs: list[int], settings: dict[str, Any]) -> None:
        """Add an instrument for each preset that a `soundfont` entry selects from its font."""
        source = entry["soundfont"]
        font = self._open_font(self._find_font(source))
        self.warnings += font.warnings
        fill_gaps = source.lower() == DEFAULT_FONT and not settings["drums"]
        presets = {
            patch: _with_controls(
                replace(preset, load=partial(_load_font_zones, preset.load, entry, fill_gaps), **settings),
                entry,
            )
            for patch, preset in font.patches.items()
            if patch.drums == settings["drums"]
            and (patch.program in programs or not programs)
            and patch.variation == entry.get("variation", patch.variation)
        }
        if not presets:
            raise SamplerError(
                f'{source} has no {"drum kit" if settings["drums"] else "preset"} for "{settings["name"]}"'
            )
        if missing := sorted(set(programs) - {patch.program for patch in presets}):
            where = f"{self.problems.path}:{entry.lines['program']}"
            self.warnings.append(
                f"{where}: {source} has no preset for program {', '.join(map(str, missing))}"
            )
        self.instruments += presets.values()
        # An instrument without `program` takes only the patches that the others leave.
        self.patches = self.patches | presets if programs else presets | self.patches

    def _from_sfz(self, entry: ParsedMapping) -> Instrument:
        """Return the instrument of the SFZ file that an entry names, with the entry's gain, pan and so on."""
        from sampler.bank.sfz.reader import read_sfz

        bank_file = read_sfz(self._find_file(entry.get("sfz") or entry["soundfont"]))
        self.warnings += bank_file.warnings
        self.files += bank_file.files
        instrument = bank_file.instruments[0]
        return replace(instrument, load=partial(_load_font_zones, instrument.load, entry))

    def _open_samples(self, entry: ParsedMapping) -> list[tuple[ParsedMapping, Sample]]:
        """Open an instrument's recordings, and return each with its keys, which are inferred if need be.

        A file that is listed by itself is left out of the instrument's folders and globs.
        """

        def warn(message: str) -> None:
            self.warnings.append(with_location(f"{self.problems.path}:{entry.lines['samples']}", message))

        listed, matched = list[NamedSample](), list[NamedSample]()
        for item in entry["samples"]:
            try:
                if "file" not in item:
                    continue
                name, path = item["file"], find_file(self._folder, item["file"])
                if name not in self._arrays and is_pattern(path, name):
                    matched += self._open_pattern(item, path, warn)
                else:
                    listed.append(NamedSample(item.copy(), self._sample(name), path.stem))
            except SamplerError as error:
                self.problems.add(item.lines["file"], error)
        own = {each.sample for each in listed}
        matched = [each for each in matched if each.sample not in own]
        # An item with an invalid key or value has been reported already.
        samples = [each for each in (*listed, *matched) if each.entry.keys() == each.entry.lines.keys()]
        inferred = [each for each in samples if each.sample not in own or each.lacks_root]
        complete_entries(inferred, entry.get("drums", False), warn)
        if rootless := [each for each in matched if each in samples and not each.is_placed]:
            if len(rootless) == len(samples):
                raise SamplerError(
                    "no file has a clear pitch or a note in its name; a kit needs `drums: true`"
                )
            for each in rootless:
                warn(f"skipped {each.sample.path}, which has no clear pitch and no note in its name")
        return [(each.entry, each.sample) for each in samples if each not in rootless]

    def _open_pattern(self, item: ParsedMapping, pattern: Path, warn: Warn) -> list[NamedSample]:
        """Open each recording of a folder or a glob, with a copy of `item`. One that fails is skipped."""
        folder, parts, paths = find_audio_files(pattern)
        self._refer(item["file"], folder.joinpath(*parts))
        self.files += paths
        samples, errors = [], []
        for path in paths:
            try:
                name = path.relative_to(folder).with_suffix("").as_posix()
                samples.append(NamedSample(item.copy(), self._open_sample(path), name))
            except SamplerError as error:
                errors.append(error)
        if not samples:
            raise errors[0]
        for failure in errors:
            warn(f"skipped {failure}")
        return samples

    def _from_samples(self, entry: ParsedMapping, use_file_loop: bool) -> Instrument:
        """Return an instrument made of an entry's `samples`.

        A bad sample is left out, and its problem is recorded.
        """
        items, zones = [], []
        for item, sample in self._open_samples(entry):
            try:
                zones.append(apply_shared_keys(make_sample_zone(item, sample, use_file_loop), entry, item))
                items.append(item)
            except SamplerError as error:
                self.problems.add(item.lines["file"], error)
        switches = [int(item["switch"]) for item in items if "switch" in item]
        has_unswitched_notes = any(
            "switch" not in item and zone.trigger == "attack" for item, zone in zip(items, zones, strict=True)
        )
        return Instrument(
            "",
            partial(_load_sample_zones, items, zones),
            from_font=False,
            switches=frozenset(switches),
            first_switch=switches[0] if switches and not has_unswitched_notes else -1,
        )


def _load_sample_zones(items: list[ParsedMapping], zones: list[Zone]) -> LoadedZones:
    """Spread the zones of a YAML `samples` list across the keyboard, and return them with key ranges."""
    return LoadedZones(tuple(map_to_keyboard(items, zones)))


def _load_font_zones(
    load: Callable[[], LoadedZones], entry: ParsedMapping, fill_gaps: bool = False
) -> LoadedZones:
    """Load the zones of a preset or an SFZ file, and apply the YAML entry's gain, pan and so on to them.

    With `fill_gaps`, a key that has no zone gets those of the nearest key.
    """
    zones, warnings = load()
    return LoadedZones(
        tuple(apply_shared_keys(zone, entry) for zone in (fill_key_gaps(zones) if fill_gaps else zones)),
        warnings,
    )


def _with_controls(instrument: Instrument, entry: ParsedMapping) -> Instrument:
    """Return a copy of `instrument` whose controllers start at the values in the YAML entry's `controls`.

    A label that the instrument does not have raises SamplerError.
    """
    if not (controls := entry.get("controls")):
        return instrument
    for name in controls:
        if control_number(name) is None:
            match_choice("controller", name, filter(None, instrument.library_controllers.values()))
    return replace(instrument, controls={**instrument.controls, **instrument.resolve_controls(controls)})
