"""An SFZ file as one instrument. What cannot be played is skipped with a warning, as SFZ players do."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from sampler import limits
from sampler.bank.model import Contents, Instrument, Layer, Sample, Zone
from sampler.bank.samples import SamplerChunk, open_sample, read_sampler_chunk
from sampler.bank.sfz.opcodes import OPCODES, Name, resolve
from sampler.bank.sfz.region import CONTROLS, CURVES, Opcodes, Region, curve_through
from sampler.bank.sfz.text import SfzText, Token
from sampler.errors import SamplerError, choice, count
from sampler.io.files import find
from sampler.midi import key_hz, parse_note

_LEVELS = ("<global>", "<master>", "<group>", "<region>")
_MAX_WARNINGS = 30


def read_sfz(path: Path) -> Layer:
    reader = _Reader(path)
    text = SfzText(path, reader.warn)
    for token in text:
        reader.take(token)
    regions = [(where, Region(opcodes, reader.curves)) for where, opcodes in reader.finish()]
    zones = tuple(zone for where, region in regions if (zone := reader.zone(where, region)))
    warnings = list(reader.warnings)
    if not zones:
        skipped = [warning for warning in warnings if "skipped a region" in warning]
        raise SamplerError(
            f"{skipped[0]}; no region is left to play" if skipped else f"{path}: has no regions"
        )
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"{path}: and {count(len(warnings) - _MAX_WARNINGS, 'more problem')}"]
    if reader.unsupported:
        warnings.append(
            f"{path}: ignored opcodes that are not supported: {', '.join(sorted(reader.unsupported))}"
        )
    ranges = [r.span("sw_lokey", "sw_hikey") for _, r in regions if r.get("sw_lokey") and r.get("sw_hikey")]
    instrument = Instrument(
        path.stem,
        lambda: Contents(zones),
        controls=reader.controls,
        switches=frozenset(key for keys in {*ranges, *(zone.switch or () for zone in zones)} for key in keys),
        first_switch=int(max(region.get("sw_default", -1) for _, region in regions)),
    )
    files = (*text.files, *(sample.path for sample, _ in reader.samples.values() if sample.path))
    return Layer(path, (instrument,), {}, {False: instrument}, tuple(warnings), files)


class _Reader:
    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self._header, self._where = "", str(path)
        self._scopes: dict[str, Opcodes] = {header: {} for header in (*_LEVELS, "<control>", "<curve>")}
        self._regions: list[tuple[str, Opcodes]] = []
        self._said: set[str] = set()
        self.curves = dict(CURVES)
        self.controls: dict[int, float] = {}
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
            if name is None or ("cc" in name.base + name.suffix and name.number not in (*CONTROLS, None)):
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
        if self._header == "<region>":
            self._regions.append(
                (self._where, {k: v for level in _LEVELS for k, v in self._scopes[level].items()})
            )
            if len(self._regions) > limits.ZONES:
                raise SamplerError(f"{self._where}: more regions than the limit of {limits.ZONES:,}")
        elif self._header == "<curve>":
            opcodes = Region(self._scopes["<curve>"], {})
            points = tuple(opcodes.numbered("vN").items())
            self.curves[int(opcodes.get("curve_index", len(self.curves)))] = curve_through(points)
        self._header = ""
        return self._regions

    def _value(self, name: Name, text: str) -> float | str:
        kind, control = OPCODES[name.base].kind, self._scopes["<control>"]
        if isinstance(kind, tuple):
            return choice("value", text, kind)
        if kind == "text":
            text = text.strip('"')
            return (
                text
                if name.base != "sample" or text[:1] == "*"
                else control.get(Name("default_path"), "") + text
            )
        if (name.base, text.lower()) == ("pitch_keycenter", "sample"):
            return "sample"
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
        if name.base in ("set_ccN", "set_hdccN") and name.number is not None and name.number < 128:
            self.controls[name.number] = value * (127 if name.base == "set_hdccN" else 1)
        elif name.base == "key":
            scope |= dict.fromkeys((Name("lokey"), Name("hikey"), Name("pitch_keycenter")), value)
        elif name.base == "default_path":
            self._scopes["<control>"][name] = value + "/" * bool(value and find(self._folder, value).is_dir())
        else:
            scope[name] = value

    def zone(self, where: str, region: Region) -> Zone | None:
        try:
            if region.numbered("on_loccN") or region.numbered("on_hiccN"):
                raise SamplerError("regions that a controller triggers are not supported")
            if not (name := region.get("sample")):
                raise SamplerError("it names no sample")
            if name not in self.samples:
                path = find(self._folder, name)
                self.samples[name] = (
                    _generated(name) if name[0] == "*" else (open_sample(path), read_sampler_chunk(path))
                )
            return region.zone(*self.samples[name], lambda message: self.warn(f"{where}: {message}"))
        except SamplerError as error:
            if str(error) not in self._said:
                self._said.add(str(error))
                self.warn(f"{where}: skipped a region: {error}")
            return None


def _generated(name: str) -> tuple[Sample, SamplerChunk]:
    """The built-in sounds, as looped samples whose pitch is middle C."""
    period = 168
    waves = {
        "*silence": np.zeros(period),
        "*sine": np.sin(2 * math.pi * np.arange(period) / period),
        "*noise": np.random.default_rng(0).uniform(-0.5, 0.5, 400 * period),
    }
    wave = waves[choice("built-in sample", name, waves)].astype(np.float32)[None]
    sample = Sample(name, round(period * key_hz(60)), wave.shape[1], 1, lambda _: wave)
    return sample, SamplerChunk(60, (0, wave.shape[1]))
