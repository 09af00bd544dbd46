"""An SFZ file as one instrument. What cannot be played is skipped with a warning, as SFZ players do."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sampler import limits
from sampler.bank.model import BankFile, Contents, Instrument, Sample, Zone, constant
from sampler.bank.samples import SamplerChunk, open_sample, read_sampler_chunk
from sampler.bank.sfz.generators import generated
from sampler.bank.sfz.opcodes import LOOP_MODES, OPCODES, Name, resolve
from sampler.bank.sfz.region import Opcodes, SfzRegion, is_controller, is_knob
from sampler.bank.sfz.shaping import CURVES, Shaping, curve_through
from sampler.bank.sfz.text import SfzText, Token
from sampler.errors import SamplerError, Warn, counted, match_choice
from sampler.io.files import find_file
from sampler.midi import Control, control_for_cc, parse_note

_LEVELS = ("<global>", "<master>", "<group>", "<region>")
_MAX_WARNINGS = 30
_KEPT_DEFAULTS = (Control.VOLUME, Control.PAN, Control.EXPRESSION)  # a library's other controllers start at 0


def read_sfz(path: Path) -> BankFile:
    reader = _Reader(path)
    text = SfzText(path, reader.warn)
    for token in text:
        reader.take(token)
    zones = tuple(
        zone for where, opcodes in reader.finish() if (zone := reader.zone(where, SfzRegion(opcodes)))
    )
    warnings = list(reader.warnings)
    if not zones:
        skipped = [warning for warning in warnings if "skipped a region" in warning]
        raise SamplerError(
            f"{skipped[0]}; no region is left to play" if skipped else f"{path}: has no regions"
        )
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"{path}: and {counted(len(warnings) - _MAX_WARNINGS, 'more problem')}"]
    if reader.unsupported:
        warnings.append(
            f"{path}: ignored opcodes that are not supported: {', '.join(sorted(reader.unsupported))}"
        )
    if all(zone.is_release for zone in zones):  # its notes are in another file
        zones = tuple(replace(zone, needs_sounding_note=False) for zone in zones)
    switches = frozenset(key for zone in zones for key in zone.switch or ())
    instrument = Instrument(
        path.stem,
        partial(constant, Contents(zones)),
        controls={control: 0.0 for control in reader.used if control not in _KEPT_DEFAULTS} | reader.controls,
        library_controllers={control: reader.labels.get(control, "") for control in sorted(reader.used)},
        switches=switches,
        first_switch=reader.first_switch if reader.first_switch >= 0 else min(switches, default=-1),
    )
    files = (*text.files, *(sample.path for sample, _ in reader.samples.values() if sample.path))
    return BankFile(path, (instrument,), {}, {False: instrument}, tuple(warnings), files)


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path, self._folder = path, path.parent
        self._header, self._where = "", str(path)
        self._scopes: dict[str, Opcodes] = {header: {} for header in (*_LEVELS, "<control>", "<curve>")}
        self._regions: list[tuple[str, Opcodes]] = []
        self._said: set[str] = set()
        self.curves = dict(CURVES)
        self.controls: dict[int, float] = {}
        self.labels: dict[int, str] = {}
        self.used: set[int] = set()
        self.first_switch, self._headers = -1, 0
        self.samples: dict[str, tuple[Sample, SamplerChunk]] = {}
        self.warnings: dict[str, None] = {}
        self.unsupported: set[str] = set()

    def warn(self, message: str) -> None:
        self.warnings[message] = None

    def take(self, token: Token) -> None:
        if token.name.startswith("<"):
            self.finish()
            self._header, self._where = token.name, token.where
            for header in _LEVELS[_LEVELS.index(token.name) :] if token.name in _LEVELS else ("<curve>",):
                self._scopes[header] = {}
            if token.name not in self._scopes:
                self.unsupported.add(token.name)
        elif self._header in self._scopes:
            name = resolve(token.name)
            if name is None or not is_controller(name.controller or 0):
                self.unsupported.add(token.name[:40])
            elif name.base:
                try:
                    self._set(name, self._value(name, token.value))
                except SamplerError as error:
                    self.warn(f"{token.where}: skipped {token.name}: {error}")
        elif not self._header:
            self.warn(f"{token.where}: skipped {token.name}, which comes before any header")

    def finish(self) -> list[tuple[str, Opcodes]]:
        """Close the open header, and give the regions so far."""
        self._headers += 1
        if self._header in _LEVELS and Name("polyphony") in (scope := self._scopes[self._header]):
            grouped = any(self._scopes[level].get(Name("group")) for level in _LEVELS)
            scope[Name("polyphony", (0 if grouped else self._headers,))] = scope.pop(Name("polyphony"))
        if self._header == "<region>":
            self._regions.append(
                (self._where, {k: v for level in _LEVELS for k, v in self._scopes[level].items()})
            )
            if len(self._regions) > limits.ZONES:
                raise SamplerError(f"{self._where}: more regions than the limit of {limits.ZONES:,}")
        elif self._header == "<curve>":
            opcodes = SfzRegion(self._scopes["<curve>"])
            points = tuple(opcodes.numbered("vN").items())
            self.curves[int(opcodes.get("curve_index", len(self.curves)))] = curve_through(points)
        self._header = ""
        return self._regions

    def _value(self, name: Name, text: str) -> float | str:
        kind, control = OPCODES[name.base].kind, self._scopes["<control>"]
        if isinstance(kind, tuple):
            return match_choice("value", text, kind)
        if kind == "text":
            text = text.strip('"')
            return (
                text
                if name.base != "sample" or text[:1] == "*"
                else control.get(Name("default_path"), "") + text
            )
        if (name.base, text.lower()) == ("pitch_keycenter", "sample"):
            return "sample"
        if name.base == "polyphony" and text.lower().startswith("legato_"):
            return 1
        number: float | None = parse_note(text) if kind == "note" else None
        if number is None:
            if (
                not re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text)
                or abs(float(text)) > 2**32
            ):
                raise SamplerError(f'"{text[:40]}" is not a {kind}')
            number = float(text)
        offset = control.get(Name("note_offset"), 0) + 12 * control.get(Name("octave_offset"), 0)
        return number + offset if kind == "note" and number >= 0 else number

    def _set(self, name: Name, value: Any) -> None:
        scope = self._scopes[self._header]
        control = (
            control_for_cc(name.controller)
            if name.controller is not None and is_knob(name.controller)
            else None
        )
        if control is not None and not name.base.startswith(("set_", "label_")):
            self.used.add(control)
        if control is not None and name.base in ("set_ccN", "set_hdccN"):
            self.controls[control] = value * (127 if name.base == "set_hdccN" else 1)
        elif control is not None and name.base == "label_ccN":
            self.labels[control] = value
        elif name.base == "sw_default":
            self.first_switch = int(value)
        elif name.base == "key":
            scope |= dict.fromkeys((Name("lokey"), Name("hikey"), Name("pitch_keycenter")), value)
        elif name.base == "default_path":
            self._scopes["<control>"][name] = value + "/" * bool(
                value and find_file(self._folder, value).is_dir()
            )
        else:
            scope[name] = value

    def zone(self, where: str, region: SfzRegion) -> Zone | None:
        try:
            if not (name := "*silence" if region.get("end", 1) <= 0 else region.get("sample")):
                raise SamplerError("it names no sample")
            if name not in self.samples:
                path = find_file(self._folder, name)
                self.samples[name] = (
                    generated(name) if name[0] == "*" else (open_sample(path), read_sampler_chunk(path))
                )
            shaping = Shaping(
                region, self.curves, self.used, lambda message: self.warn(f"{self._path}: {message}")
            )
            return _zone(
                region, shaping, *self.samples[name], lambda message: self.warn(f"{where}: {message}")
            )
        except SamplerError as error:
            if str(error) not in self._said:
                self._said.add(str(error))
                self.warn(f"{where}: skipped a region: {error}")
            return None


def _zone(region: SfzRegion, shaping: Shaping, sample: Sample, chunk: SamplerChunk, warn: Warn) -> Zone:
    params, trigger, is_built_in = shaping.params, region.trigger, sample.path is None
    root = region.get("pitch_keycenter", 60)
    params["root"] = (chunk.root or 60) if root == "sample" else root
    if trigger == "control":
        params["fixed_key"] = params["root"]
    loop = chunk.loop or (0, sample.frames)
    if is_built_in:  # it has no places to choose
        params |= {"start": 0, "end": sample.frames, "loop_start": loop[0], "loop_end": loop[1]}
        params |= {"key_cents": 0} if "noise" in sample.name else {}
    else:
        params["end"] = min(region.get("end", sample.frames) + 1, sample.frames)
        params["loop_start"] = region.get("loop_start", loop[0])
        params["loop_end"] = region.get("loop_end", loop[1] - 1) + 1
    if params.get("start", 0) >= params["end"]:
        raise SamplerError(f"its offset is past the end of {sample.name}")

    is_release = trigger.startswith("release")
    usual = "loop_continuous" if chunk.loop or "loop_end" in region.plain else "no_loop"
    mode = region.get("loop_mode", "one_shot" if is_release and not is_built_in else usual)
    looping = "continuous" if is_built_in else LOOP_MODES[mode]
    if looping != "none" and not 0 <= params["loop_start"] < min(params["loop_end"], params["end"]) - 1:
        warn(f"skipped a loop that lies outside {sample.name}")
        looping = "none"
    return Zone(
        sample,
        params,
        shaping.modulators,
        region.span("lokey", "hikey"),
        region.span("lovel", "hivel"),
        looping,
        oneshot=mode == "one_shot" or (looping == "none" and (is_release or trigger == "control")),
        trigger=trigger,
        controller_triggers=region.controller_triggers,
        needs_sounding_note=trigger == "release" and region.get("rt_dead") != "on",
        rt_decay_db_s=region.get("rt_decay", 0.0) * is_release,
        round_robin=(int(region.get("seq_position", 1)) - 1, max(int(region.get("seq_length", 1)), 1)),
        random_range=(region.get("lorand", 0.0), region.get("hirand", 1.0)),
        conditions=region.conditions,
        switch=region.switch,
        group=int(region.get("group", 0)),
        off_by=int(region.get("off_by", 0)),
        off_by_release=region.get("off_mode") == "normal",
        limits=region.limits,
        pedals=region.pedals,
    )
