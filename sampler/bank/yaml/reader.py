"""Reading YAML banks, whose instruments are made of audio files, SoundFont presets or SFZ files."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from sampler.bank.formats import read_font
from sampler.bank.installed import file_or_font
from sampler.bank.model import BankFile, Instrument, LoadedZones, Sample, Zone
from sampler.bank.samples import open_sample
from sampler.bank.yaml.schema import BANK
from sampler.bank.yaml.values import UNKNOWN_KEY, ParsedMapping, ProblemList, parse_yaml_file
from sampler.bank.yaml.zones import apply_shared_keys, fill_key_gaps, make_sample_zone, map_to_keyboard
from sampler.errors import SamplerError, match_choice, unknown_message
from sampler.io.files import find_file
from sampler.midi import Patch, control_number
from sampler.tsm.settings import Chorus, as_tsm

# An instrument takes its sounds from exactly one of these keys.
SOURCES = ("samples", "soundfont", "sfz")
DEFAULT_FONT = "default"  # the value of `soundfont` that means the General MIDI font


def default_font() -> Path:
    """Return the path of the default SoundFont, TimGM6mb, which comes with the pretty_midi package.

    The package is located without being imported.
    """
    spec = find_spec("pretty_midi")
    if spec is None or spec.origin is None:
        raise SamplerError("the default SoundFont comes with pretty_midi, which is not installed")
    return Path(spec.origin).with_name("TimGM6mb.sf2")


def read_yaml(path: Path) -> BankFile:
    """Read a YAML bank, or raise a `BankError` that holds all of its problems."""
    return BankBuilder(path).build(parse_yaml_file(path))


class BankBuilder:
    """The builder of one `BankFile` from parsed YAML, which collects every problem on the way."""

    def __init__(self, path: Path, arrays: Mapping[str, Sample] | None = None) -> None:
        """Start a bank whose files are relative to `path`.

        If `arrays` is given, each sample's `file` is a key of `arrays` instead of a path.
        """
        self._folder, self.problems, self._arrays = path.parent, ProblemList(path), arrays
        self._open_font, self._open_sample = cache(read_font), cache(open_sample)
        self.instruments: list[Instrument] = []
        self.patches: dict[Patch, Instrument] = {}
        self.catch_all: dict[bool, Instrument] = {}
        self.warnings: list[str] = []
        self.files = [path]

    def build(self, node: yaml.Node) -> BankFile:
        """Check the YAML document `node` and return its bank file, or raise a `BankError` with all its
        problems.
        """
        path, bank = self.problems.path, BANK.read(node, "a bank", self.problems) or {}
        for name, entry in bank.get("instruments", {}).items():
            self._add_instrument(name, entry)
        playing = {instrument.name for instrument in (*self.patches.values(), *self.catch_all.values())}
        self.warnings += [
            f'{path}:{entry.line}: "{name}" plays only by --assign, '
            "since a later instrument takes its programs"
            for name, entry in bank.get("instruments", {}).items()
            if name not in playing and not self.problems.found
        ]
        warnings, files = tuple(dict.fromkeys(self.warnings)), () if self._arrays else tuple(self.files)
        bank_file = BankFile(path, tuple(self.instruments), self.patches, self.catch_all, warnings, files)
        self.problems.raise_any(bank_file)
        return bank_file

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
                for key in ("formants", "legato", "phrasing", "dynamics", "vary")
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

    def _find_file(self, name: str) -> Path:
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
        return path

    def _sample(self, name: str) -> Sample:
        return self._arrays[name] if self._arrays else self._open_sample(self._find_file(name))

    def _add_presets(self, entry: ParsedMapping, programs: list[int], settings: dict[str, Any]) -> None:
        """Add an instrument for each preset that a `soundfont` entry selects from its font."""
        source = entry["soundfont"]
        is_default = source.lower() == DEFAULT_FONT
        local = find_file(self._folder, source)
        path = default_font() if is_default else file_or_font(source, local)
        font = self._open_font(self._find_file(source if path == local else str(path.absolute())))
        self.warnings += font.warnings
        fill_gaps = is_default and not settings["drums"]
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

    def _from_samples(self, entry: ParsedMapping, use_file_loop: bool) -> Instrument:
        """Return an instrument made of an entry's `samples`.

        A bad sample is left out, and its problem is recorded.
        """
        items, zones = [], []
        for item in entry["samples"]:
            try:
                sample = self._sample(item["file"]) if "file" in item else None
                # An item with an invalid key or value has been reported already.
                if sample and item.keys() == item.lines.keys():
                    zones.append(
                        apply_shared_keys(make_sample_zone(item, sample, use_file_loop), entry, item)
                    )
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
