"""Joining a font's left and right zones into stereo ones, so that TSM keeps their image.

The samples' own links would say which belong together, but are wrong in many fonts.
"""

import math
from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sampler.bank.model import Sample, Zone
from sampler.dsp import Audio
from sampler.errors import Warn

_MIN_LOOP_S, _SEAM_S = 4.0, 0.1


class _Side(NamedTuple):
    sample: Sample
    end: int
    loop: range | None  # if it has to be unrolled


class Stereo:
    """It keeps the samples that it makes, since presets share them."""

    def __init__(self) -> None:
        self._samples: dict[object, Sample] = {}

    def paired(self, zones: list[Zone]) -> list[Zone]:
        result: list[Zone] = []
        single: dict[object, list[int]] = defaultdict(list)
        for zone in zones:
            waiting = single[
                zone.keys, zone.velocities, zone.loop, zone.trigger, zone.group, zone.sample.rate
            ]
            at = next((at for at in waiting[-8:] if _are_sides(result[at], zone)), None)
            if at is None:
                waiting.append(len(result))
                result.append(zone)
            else:
                waiting.remove(at)
                result[at] = self._joined(*sorted((result[at], zone), key=lambda side: side["pan"]))
        return result

    def _joined(self, left: Zone, right: Zone) -> Zone:
        params = {**left.params, "pan": (left["pan"] + right["pan"]) / 2}
        params |= {"spread": (right["pan"] - left["pan"]) / 2, "end": max(left["end"], right["end"])}
        loops = _loop(left), _loop(right)
        loop = (
            _common_loop(*loops, left.sample.rate) if left.loop != "none" and loops[0] != loops[1] else None
        )
        if loop:
            params |= {"loop_start": loop.start, "loop_end": loop.stop, "end": loop.stop}
        sides = tuple(_Side(z.sample, int(z["end"]), _loop(z) if loop else None) for z in (left, right))
        if sides not in self._samples:
            frames = int(params["end"])
            read = partial(_read, sides, frames, loop)
            self._samples[sides] = replace(left.sample, frames=frames, channels=2, read=read)
        return replace(left, sample=self._samples[sides], params=params)


def _loop(zone: Zone) -> range:
    return range(int(zone["loop_start"]), int(zone["loop_end"]))


def _are_sides(a: Zone, b: Zone) -> bool:
    """They may differ in their lengths and loops, and a little in their times."""

    def alike(name: str) -> bool:
        close = name.endswith("_s") and math.isclose(a[name], b[name], rel_tol=0.03, abs_tol=0.001)
        return close or a[name] == b[name] or name in ("pan", "end", "loop_start", "loop_end")

    can_loop = a.loop != "sustain" or _loop(a) == _loop(b)
    differing = (name for name, value in a.params.items() if value != b.params.get(name))
    return a["pan"] != b["pan"] and can_loop and all(map(alike, differing)) and a.modulators == b.modulators


def _common_loop(a: range, b: range, rate: int) -> range:
    """Some turns of the longer, which come as near as they can to whole turns of the shorter."""
    short, long = sorted((len(a), len(b)))
    start = max(a.start, b.start)
    if short == long:
        return range(start, start + long)
    fewest = math.ceil(_MIN_LOOP_S * rate / long)
    length = min(range(fewest * long, 2 * fewest * long, long), key=lambda n: min(n % short, -n % short))
    start += round(_SEAM_S * rate)
    return range(start, start + length)


def _read(sides: tuple[_Side, ...], frames: int, loop: range | None, warn: Warn) -> Audio:
    audio = np.zeros((2, frames), np.float32)
    for out, (sample, end, own) in zip(audio, sides, strict=True):
        wave = sample.read(warn)[0, :end]
        if loop and own:
            wave = np.append(wave[: own.start], np.resize(wave[own.start : own.stop], frames - own.start))
            if len(loop) % len(own):
                _lead_back(wave, loop.start, round(_SEAM_S * sample.rate))
        out[: len(wave)] = wave
    return audio


def _lead_back(wave: Audio, start: int, size: int) -> None:
    """Fade its end, at a level power, into what comes before `start`."""
    old, new, rise = wave[len(wave) - size :], wave[start - size : start], np.linspace(0, 1, size)
    alike = max(float(old @ new) / (math.sqrt(float(old @ old) * float(new @ new)) + 1e-20), 0)
    old[:] = (old + rise * (new - old)) / np.sqrt(1 - 2 * (1 - alike) * rise * (1 - rise))
