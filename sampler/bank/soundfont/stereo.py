"""Joining a SoundFont's left and right zones into stereo zones, so that TSM keeps their stereo image.

The links in the sample headers should say which samples belong together, but they are wrong in many fonts.
"""

import math
from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sampler.bank.model import Sample, Zone
from sampler.dsp import Planar, Signal
from sampler.errors import Warn

# These are judgements.
_MIN_LOOP_S = 4.0  # the shortest common loop for two channels whose own loops differ in length
_CROSSFADE_S = 0.1  # the crossfade at the end of that loop
_MAX_CANDIDATES = 8  # how many of the latest unpaired zones are tried as a zone's partner
_TIME_TOLERANCE = 0.03  # the times of a pair may differ by this share,
_TIME_TOLERANCE_S = 0.001  # or by this much


class _StereoSide(NamedTuple):
    """The mono sample that makes one channel of a stereo pair, and the frame at which it ends."""

    sample: Sample
    end: int
    loop: range | None  # the channel's own loop, if it must be unrolled into a common loop


class StereoPairer:
    """The maker of one font's stereo zones. It keeps the samples that it makes, since presets share them."""

    def __init__(self) -> None:
        self._samples: dict[object, Sample] = {}

    def pair_zones(self, zones: list[Zone]) -> list[Zone]:
        """Return the zones, with each left and right pair replaced by one stereo zone."""
        result: list[Zone] = []
        unpaired: dict[object, list[int]] = defaultdict(list)
        for zone in zones:
            candidates = unpaired[
                zone.keys, zone.velocities, zone.loop, zone.trigger, zone.group, zone.sample.rate
            ]
            index = next(
                (index for index in candidates[-_MAX_CANDIDATES:] if _are_stereo_pair(result[index], zone)),
                None,
            )
            if index is None:
                candidates.append(len(result))
                result.append(zone)
            else:
                candidates.remove(index)
                result[index] = self._join(*sorted((result[index], zone), key=lambda side: side["pan"]))
        return result

    def _join(self, left: Zone, right: Zone) -> Zone:
        """Return one stereo zone that plays both mono zones, each at its own pan position."""
        params = {**left.params, "pan": (left["pan"] + right["pan"]) / 2}
        params |= {"spread": (right["pan"] - left["pan"]) / 2, "end": max(left["end"], right["end"])}
        loops = _loop_range(left), _loop_range(right)
        loop = (
            _common_loop(*loops, left.sample.rate) if left.loop != "none" and loops[0] != loops[1] else None
        )
        if loop:
            params |= {"loop_start": loop.start, "loop_end": loop.stop, "end": loop.stop}
        sides = tuple(
            _StereoSide(z.sample, int(z["end"]), _loop_range(z) if loop else None) for z in (left, right)
        )
        if sides not in self._samples:
            frames = int(params["end"])
            read = partial(_read_pair, sides, frames, loop)
            self._samples[sides] = replace(left.sample, frames=frames, channels=2, read=read)
        return replace(left, sample=self._samples[sides], params=params)


def _loop_range(zone: Zone) -> range:
    return range(int(zone["loop_start"]), int(zone["loop_end"]))


def _are_stereo_pair(a: Zone, b: Zone) -> bool:
    """Return whether two zones are the left and right channels of one sound.

    Their pans must differ. Their lengths and loops may differ, and their times may differ a little. All
    else must be equal. Sustain loops must be equal too.
    """

    def matches(name: str) -> bool:
        close = name.endswith("_s") and math.isclose(
            a[name], b[name], rel_tol=_TIME_TOLERANCE, abs_tol=_TIME_TOLERANCE_S
        )
        return close or a[name] == b[name] or name in ("pan", "end", "loop_start", "loop_end")

    can_loop = a.loop != "sustain" or _loop_range(a) == _loop_range(b)
    differing = (name for name, value in a.params.items() if value != b.params.get(name))
    return a["pan"] != b["pan"] and can_loop and all(map(matches, differing)) and a.modulators == b.modulators


def _common_loop(a: range, b: range, rate: int) -> range:
    """Return one loop, in frames, that can stand for the different loops of two channels.

    It is a whole number of repeats of the longer loop, chosen to come as near as possible to a whole number
    of repeats of the shorter.
    """
    short, long = sorted((len(a), len(b)))
    start = max(a.start, b.start)
    if short == long:
        return range(start, start + long)
    min_repeats = math.ceil(_MIN_LOOP_S * rate / long)
    length = min(
        range(min_repeats * long, 2 * min_repeats * long, long), key=lambda n: min(n % short, -n % short)
    )
    start += round(_CROSSFADE_S * rate)
    return range(start, start + length)


def _read_pair(sides: tuple[_StereoSide, ...], frames: int, loop: range | None, warn: Warn) -> Planar:
    """Decode two mono samples into audio of shape (2, frames), repeating their own loops to fill `loop`."""
    audio = np.zeros((2, frames), np.float32)
    for out, (sample, end, own_loop) in zip(audio, sides, strict=True):
        wave = sample.read(warn)[0, :end]
        if loop and own_loop:
            wave = np.append(
                wave[: own_loop.start],
                np.resize(wave[own_loop.start : own_loop.stop], frames - own_loop.start),
            )
            if len(loop) % len(own_loop):
                _crossfade_loop_end(wave, loop.start, round(_CROSSFADE_S * sample.rate))
        out[: len(wave)] = wave
    return audio


def _crossfade_loop_end(wave: Signal, loop_start: int, size: int) -> None:
    """Crossfade the last `size` frames of `wave`, in place, into the frames just before `loop_start`."""
    from sampler.dsp.splice import crossfade  # few fonts need it, and loading a bank needs no other kernel

    old, new = wave[len(wave) - size :], wave[loop_start - size : loop_start]
    correlation = float(old @ new) / (math.sqrt(float(old @ old) * float(new @ new)) + 1e-20)
    crossfade(old, new, 0.0, 1 / max(size - 1, 1), max(correlation, 0.0), 1.0)
