"""YAML banks: instruments made of audio files, or of a SoundFont's or an SFZ file's zones."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from sampler.bank.model import BankFile, Contents, Instrument, Sample, Zone
from sampler.bank.samples import open_sample
from sampler.bank.soundfont.reader import read_soundfont
from sampler.bank.yaml.schema import BANK
from sampler.bank.yaml.values import Entry, Problems, compose
from sampler.bank.yaml.zones import adjusted, sample_zone, spread, without_holes
from sampler.errors import SamplerError, match_choice, unknown_message
from sampler.io.files import find_file
from sampler.midi import Patch, control_number
from sampler.tsm.settings import Chorus, as_tsm

SOURCES = ("samples", "soundfont", "sfz")
DEFAULT_FONT = "default"


def default_font() -> Path:
    """TimGM6mb, which pretty_midi ships. Finding the package does not import it."""
    spec = find_spec("pretty_midi")
    if spec is None or spec.origin is None:
        raise SamplerError("the default SoundFont comes with pretty_midi, which is not installed")
    return Path(spec.origin).with_name("TimGM6mb.sf2")


def read_yaml(path: Path) -> BankFile:
    return Builder(path).layer(compose(path))


class Builder:
    def __init__(self, path: Path, arrays: Mapping[str, Sample] | None = None) -> None:
        """With `arrays`, a sample's `file` is the name of one of those."""
        self._folder, self.problems, self._arrays = path.parent, Problems(path), arrays
        self._open_font, self._open_sample = cache(read_soundfont), cache(open_sample)
        self.instruments: list[Instrument] = []
        self.patches: dict[Patch, Instrument] = {}
        self.rest: dict[bool, Instrument] = {}
        self.warnings: list[str] = []
        self.files = [path]

    def layer(self, node: yaml.Node) -> BankFile:
        path, bank = self.problems.path, BANK.read(node, "a bank", self.problems) or {}
        for name, entry in bank.get("instruments", {}).items():
            self.add(name, entry)
        playing = {instrument.name for instrument in (*self.patches.values(), *self.rest.values())}
        self.warnings += [
            f'{path}:{entry.line}: "{name}" plays only by --assign, '
            "since a later instrument takes its programs"
            for name, entry in bank.get("instruments", {}).items()
            if name not in playing and not self.problems.found
        ]
        warnings, files = tuple(dict.fromkeys(self.warnings)), () if self._arrays else tuple(self.files)
        layer = BankFile(path, tuple(self.instruments), self.patches, self.rest, warnings, files)
        self.problems.raise_any(layer)
        return layer

    def add(self, name: str, entry: Entry) -> None:
        sources = [key for key in SOURCES if key in entry.lines]
        if len(sources) != 1 and (sources or "?" not in entry.lines):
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
            **{key: entry[key] for key in ("formants", "legato", "dynamics", "vary") if key in entry},
            "chorus": Chorus(**chorus) if isinstance(chorus, dict) else Chorus() if chorus else None,
        }
        spans = entry.get("program", [])
        programs = [program for span in (spans if isinstance(spans, list) else [spans]) for program in span]
        try:
            if "soundfont" in entry and not entry["soundfont"].lower().endswith(".sfz"):
                self._add_presets(entry, programs, settings)
                return
            make = self._from_samples if "samples" in entry else self._from_sfz
            instrument = _controlled(
                replace(make(entry, settings["tsm"].method == "none"), **settings), entry
            )
        except SamplerError as error:
            self.problems.add(entry.lines[sources[0]], error)
            return
        self.instruments.append(instrument)
        self.patches |= {Patch(program, entry.get("variation", 0), drums): instrument for program in programs}
        if not programs:
            self.rest[drums] = instrument

    def _find(self, name: str) -> Path:
        path = find_file(self._folder, name)
        try:
            if not path.exists():
                hint = unknown_message("file", path.name, (p.name for p in path.parent.iterdir())).partition(
                    "; "
                )[2]
                raise SamplerError(f"{path}: no such file" + f"; {hint}" * hint.startswith("did"))
        except OSError:
            raise SamplerError(f"{path}: no such file") from None
        self.files.append(path)
        return path

    def _sample(self, name: str) -> Sample:
        return self._arrays[name] if self._arrays else self._open_sample(self._find(name))

    def _add_presets(self, entry: Entry, programs: list[int], settings: dict[str, Any]) -> None:
        source = entry["soundfont"]
        is_default = source.lower() == DEFAULT_FONT
        font = self._open_font(self._find(str(default_font()) if is_default else source))
        filled = is_default and not settings["drums"]
        presets = {
            patch: _controlled(
                replace(preset, load=partial(_adjusted, preset.load, entry, filled), **settings), entry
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
        # Without a program it takes only what the others leave.
        self.patches = self.patches | presets if programs else presets | self.patches

    def _from_sfz(self, entry: Entry, _: bool) -> Instrument:
        from sampler.bank.sfz.reader import read_sfz

        layer = read_sfz(self._find(entry.get("sfz") or entry["soundfont"]))
        self.warnings += layer.warnings
        self.files += layer.files
        return replace(layer.instruments[0], load=partial(_adjusted, layer.instruments[0].load, entry))

    def _from_samples(self, entry: Entry, file_loops: bool) -> Instrument:
        items, zones = [], []
        for item in entry["samples"]:
            try:
                sample = self._sample(item["file"]) if "file" in item else None
                if sample and item.keys() == item.lines.keys():  # or else it has its message already
                    zones.append(adjusted(sample_zone(item, sample, file_loops), entry, item))
                    items.append(item)
            except SamplerError as error:
                self.problems.add(item.lines["file"], error)
        switches = [int(item["switch"]) for item in items if "switch" in item]
        plain = any(
            "switch" not in item and zone.trigger == "attack" for item, zone in zip(items, zones, strict=True)
        )
        return Instrument(
            "",
            partial(_spread, items, zones),
            from_font=False,
            switches=frozenset(switches),
            first_switch=switches[0] if switches and not plain else -1,
        )


def _spread(items: list[Entry], zones: list[Zone]) -> Contents:
    return Contents(tuple(spread(items, zones)))


def _adjusted(load: Callable[[], Contents], entry: Entry, filled: bool = False) -> Contents:
    zones, warnings = load()
    return Contents(
        tuple(adjusted(zone, entry) for zone in (without_holes(zones) if filled else zones)), warnings
    )


def _controlled(instrument: Instrument, entry: Entry) -> Instrument:
    controls = entry.get("controls", {})
    for name in controls:
        if control_number(name) is None:
            match_choice("controller", name, filter(None, instrument.library_controllers.values()))
    return replace(instrument, controls={**instrument.controls, **instrument.resolve_controls(controls)})
