"""Reading an SFZ file as one instrument.

What cannot be played is skipped with a warning, as in other SFZ players.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sampler import limits
from sampler.bank.model import BankFile, Instrument, LoadedZones, Pedals, Sample, Zone, constant
from sampler.bank.samples import SamplerChunk, open_sample, read_sampler_chunk
from sampler.bank.sfz.opcodes import OpcodeName, parse_opcode_name
from sampler.bank.sfz.parameters import CURVES, RegionParams, curve_through
from sampler.bank.sfz.pedals import find_pedals
from sampler.bank.sfz.region import (
    Opcodes,
    SfzRegion,
    control_for_sfz_cc,
    is_controller,
    is_library_controller,
)
from sampler.bank.sfz.text import SfzText, SfzToken
from sampler.bank.sfz.values import parse_value
from sampler.bank.sfz.waveforms import built_in_sample
from sampler.bank.sfz.zones import region_to_zone
from sampler.errors import SamplerError, WarnOnce, counted
from sampler.io.files import find_file
from sampler.midi import Control

# A region inherits the opcodes of the headers before it in this list.
_HIERARCHY = ("<global>", "<master>", "<group>", "<region>")
_MAX_WARNINGS = 30  # any more are only counted; a judgement
# These keep their General MIDI defaults. Any other controller that a library uses starts at 0.
_KEPT_DEFAULTS = (Control.VOLUME, Control.PAN, Control.EXPRESSION)


def read_sfz(path: Path) -> BankFile:
    """Read an SFZ file as a bank file whose one instrument plays every melodic program.

    Raises SamplerError if no region can be played.
    """
    parser = _SfzParser(path)
    text = SfzText(path, parser.warn)
    for token in text:
        parser.add_token(token)
    parser.close_header()
    pedals = find_pedals([region for _, region in parser.regions])
    zones = tuple(
        zone
        for (where, region), own_pedals in zip(parser.regions, pedals, strict=True)
        if (zone := parser.make_zone(where, region, own_pedals))
    )
    warnings = list(parser.warn.messages)
    if not zones:
        skipped = [warning for warning in warnings if "skipped a region" in warning]
        raise SamplerError(
            f"{skipped[0]}; no region is left to play" if skipped else f"{path}: has no regions"
        )
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"{path}: and {counted(len(warnings) - _MAX_WARNINGS, 'more problem')}"]
    if parser.unsupported:
        warnings.append(
            f"{path}: ignored opcodes that are not supported: {', '.join(sorted(parser.unsupported))}"
        )
    if all(zone.is_release for zone in zones):
        # The notes that these release samples belong to are in another file.
        zones = tuple(replace(zone, needs_sounding_note=False) for zone in zones)
    switches = frozenset(key for zone in zones for key in zone.switch or ())
    zeroed = {control: 0.0 for control in parser.used_controllers if control not in _KEPT_DEFAULTS}
    instrument = Instrument(
        path.stem,
        partial(constant, LoadedZones(zones)),
        controls=zeroed | parser.controls,
        library_controllers={
            control: parser.labels.get(control, "") for control in sorted(parser.used_controllers)
        },
        switches=switches,
        first_switch=parser.first_switch if parser.first_switch >= 0 else min(switches, default=-1),
    )
    files = (*text.files, *(sample.path for sample, _ in parser.samples.values() if sample.path))
    return BankFile(path, (instrument,), {}, {False: instrument}, tuple(warnings), files)


class _SfzParser:
    """The state of reading one SFZ file: the open headers, and the regions, curves and samples so far."""

    def __init__(self, path: Path) -> None:
        self._path, self._folder = path, path.parent
        self._header, self._where = "", str(path)
        self._scopes: dict[str, Opcodes] = {header: {} for header in (*_HIERARCHY, "<control>", "<curve>")}
        self.regions: list[tuple[str, SfzRegion]] = []  # each with its place in the file
        self.warn = WarnOnce()
        # Many regions may fail for one cause, such as a missing file. Only the first of them is reported.
        self._warn_skipped = WarnOnce(lambda cause: self.warn(f"{self._where}: skipped a region: {cause}"))
        self.curves = dict(CURVES)
        self.controls: dict[int, float] = {}  # the values from `set_ccN`
        self.labels: dict[int, str] = {}
        self.used_controllers: set[int] = set()  # the controllers that some opcode responds to
        self.first_switch = -1
        self._header_count = 0
        self.samples: dict[str, tuple[Sample, SamplerChunk]] = {}
        self.unsupported: set[str] = set()

    def add_token(self, token: SfzToken) -> None:
        """Parse one token of an SFZ file: open a new header, or store an opcode under the open header."""
        if token.name.startswith("<"):
            self.close_header()
            self._header, self._where = token.name, token.where
            # A header clears its own opcodes, and those of the levels below it.
            stale = _HIERARCHY[_HIERARCHY.index(token.name) :] if token.name in _HIERARCHY else ("<curve>",)
            for header in stale:
                self._scopes[header] = {}
            if token.name not in self._scopes:
                self.unsupported.add(token.name)
        elif self._header in self._scopes:
            name = parse_opcode_name(token.name)
            if name is None or not is_controller(name.controller or 0):
                self.unsupported.add(token.name[:40])
            elif name.base:
                try:
                    value, rest = parse_value(name.base, token.value, self._scopes["<control>"])
                    self._store_opcode(name, value)
                    if rest:
                        self.warn(f'{token.where}: skipped "{rest[:40]}" after the value of {token.name}')
                except SamplerError as error:
                    self.warn(f"{token.where}: skipped {token.name}: {error}")
        elif not self._header:
            self.warn(f"{token.where}: skipped {token.name}, which comes before any header")

    def close_header(self) -> None:
        """Close the open header, and store the region or the curve that it defines."""
        self._header_count += 1
        if self._header in _HIERARCHY and OpcodeName("polyphony") in (scope := self._scopes[self._header]):
            # Number the limit by its header, so that a region can inherit several. 0 stands for its `group`.
            grouped = any(self._scopes[level].get(OpcodeName("group")) for level in _HIERARCHY)
            number = 0 if grouped else self._header_count
            scope[OpcodeName("polyphony", (number,))] = scope.pop(OpcodeName("polyphony"))
        if self._header == "<region>":
            inherited = {k: v for level in _HIERARCHY for k, v in self._scopes[level].items()}
            self.regions.append((self._where, SfzRegion(inherited)))
            if len(self.regions) > limits.ZONES:
                raise SamplerError(f"{self._where}: more regions than the limit of {limits.ZONES:,}")
        elif self._header == "<curve>":
            opcodes = SfzRegion(self._scopes["<curve>"])
            points = tuple(opcodes.numbered("vN").items())
            self.curves[int(opcodes.get("curve_index", len(self.curves)))] = curve_through(points)
        self._header = ""

    def _store_opcode(self, name: OpcodeName, value: Any) -> None:
        """Store a parsed SFZ opcode under the open header, or on the instrument if it is not per region."""
        scope = self._scopes[self._header]
        control = (
            control_for_sfz_cc(name.controller)
            if name.controller is not None and is_library_controller(name.controller)
            else None
        )
        if control is not None and not name.base.startswith(("set_", "label_")):
            self.used_controllers.add(control)
        if control is not None and name.base in ("set_ccN", "set_hdccN"):
            self.controls[control] = value * (127 if name.base == "set_hdccN" else 1)
        elif control is not None and name.base == "label_ccN":
            self.labels[control] = value
        elif name.base == "sw_default":
            self.first_switch = int(value)
        elif name.base == "key":
            scope |= {OpcodeName(base): value for base in ("lokey", "hikey", "pitch_keycenter")}
        elif name.base == "default_path":  # it prefixes sample names, so a folder needs a slash at its end
            is_folder = bool(value and self._find(value).is_dir())
            self._scopes["<control>"][name] = value + "/" * is_folder
        else:
            scope[name] = value

    def _find(self, name: str) -> Path:
        """Find a file or a folder, also where a library begins a relative path with a slash."""
        path = find_file(self._folder, name)
        with suppress(OSError):
            if name[:1] in "/\\" and not path.exists():
                relative = find_file(self._folder, name.lstrip("/\\"))
                return relative if relative.exists() else path
        return path

    def make_zone(self, where: str, region: SfzRegion, pedals: Pedals) -> Zone | None:
        """Open a region's sample and return the region's zone, or warn and return None if it cannot play."""
        self._where = where
        try:
            # A region whose `end` is 0 or less makes no sound, but it still chokes others.
            if not (name := "*silence" if region.get("end", 1) <= 0 else region.get("sample")):
                raise SamplerError("it names no sample")
            if name not in self.samples:
                path = self._find(name)
                self.samples[name] = (
                    built_in_sample(name) if name[0] == "*" else (open_sample(path), read_sampler_chunk(path))
                )
            region_params = RegionParams(
                region,
                self.curves,
                self.used_controllers,
                lambda message: self.warn(f"{self._path}: {message}"),
            )
            sample, chunk = self.samples[name]
            return region_to_zone(
                region, region_params, pedals, sample, chunk, lambda message: self.warn(f"{where}: {message}")
            )
        except SamplerError as error:
            self._warn_skipped(str(error))
            return None
