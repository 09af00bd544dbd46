"""Playing a sample backward, several times, or with a loop that turns back or is crossfaded.

The engine only reads forward and repeats a plain loop. So each function here makes a new sample, in which
the audio is laid out in the order in which it is to be heard.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from weakref import WeakValueDictionary

import numpy as np

from sampler.bank.model import Sample, Zone
from sampler.bank.samples import LoopType
from sampler.dsp import Planar
from sampler.errors import Warn

# Repeats add at most this many frames, about six minutes at 44.1 kHz, which bounds the memory; a judgement.
_MAX_REPEATED_FRAMES = 2**24


@dataclass(frozen=True)
class _EditedReader:
    """The `read` function of a sample that is made from another. It can be compared and pickled."""

    source: Sample
    edit: Callable[..., Planar]
    arguments: tuple[int, ...]

    def __call__(self, warn: Warn) -> Planar:
        return np.ascontiguousarray(self.edit(self.source.read(warn), *self.arguments), np.float32)


# Zones that edit a sample in the same way get the same `Sample`, so that they share their sounds.
_EDITED: WeakValueDictionary[_EditedReader, Sample] = WeakValueDictionary()


def edit_sample(
    sample: Sample, edit: Callable[..., Planar], *arguments: int, frames: int = 0, rate: int = 0
) -> Sample:
    """Return a sample whose audio is `edit(audio, *arguments)`, computed when it is played.

    `frames` and `rate` are those of the result, if the edit changes them.
    """
    read = _EditedReader(sample, edit, arguments)
    edited = replace(sample, read=read, frames=frames or sample.frames, rate=rate or sample.rate)
    return _EDITED.setdefault(read, edited)


def reverse_sample(sample: Sample) -> Sample:
    """Return a sample that plays `sample` from its end to its start."""
    return edit_sample(sample, np.fliplr)


def with_loop_type(zone: Zone, loop_type: LoopType) -> Zone:
    """Return a looped zone with its loop played in the direction `loop_type`.

    The first pass is always forward. "alternate" then turns at both ends of the loop, and "backward" repeats
    the loop from its end to its start.
    """
    if loop_type == "forward":
        return zone
    start, end = loop_points(zone)
    added = 2 * (end - start - 1)
    sample = edit_sample(zone.sample, _turn_back, start, end, frames=zone.sample.frames + added)
    loop = (start, start + added) if loop_type == "alternate" else (end - 1, start + added + 1)
    points = {"end": zone["end"] + added, "loop_start": loop[0], "loop_end": loop[1]}
    return replace(zone, sample=sample, params={**zone.params, **points})


def with_loop_crossfade(zone: Zone, length_s: float) -> Zone:
    """Return a looped zone with the last `length_s` of its loop faded into the audio before the loop.

    The crossfade is no longer than the loop, or than the audio before it.
    """
    start, end = loop_points(zone)
    size = min(round(length_s * zone.sample.rate), start, end - start)
    return replace(zone, sample=edit_sample(zone.sample, _crossfade, start, end, size)) if size > 0 else zone


def with_repeats(zone: Zone, start: int, end: int, repeats: int, warn: Warn) -> Zone:
    """Return a zone without a loop, which plays the frames `start` to `end` `repeats` more times."""
    if repeats > (most := _MAX_REPEATED_FRAMES // (end - start)):
        warn(f"{zone.sample.name} is repeated only {most:,} times, and not {repeats:,}")
        repeats = most
    added = repeats * (end - start)
    sample = edit_sample(zone.sample, _repeat, start, end, repeats, frames=zone.sample.frames + added)
    return replace(zone, sample=sample, params={**zone.params, "end": zone["end"] + added}, loop="none")


def loop_points(zone: Zone) -> tuple[int, int]:
    """Return the first frame of a zone's loop, and its exclusive end, which is no later than the zone's."""
    return int(zone["loop_start"]), int(min(zone["loop_end"], zone["end"]))


def _turn_back(audio: Planar, start: int, end: int) -> Planar:
    """Return the audio with a reversed pass of its loop inserted at `end`, without doubling either end."""
    return np.hstack([audio[:, :end], audio[:, end - 2 : start : -1], audio[:, start:]])


def _repeat(audio: Planar, start: int, end: int, repeats: int) -> Planar:
    return np.hstack([audio[:, :end], np.tile(audio[:, start:end], repeats), audio[:, end:]])


def _crossfade(audio: Planar, start: int, end: int, size: int) -> Planar:
    """Fade the `size` frames before `end` into those before `start`, on a raised cosine as in sfizz.

    The frames after `end` fade back again, for a note that leaves the loop at note-off.
    """
    offsets = np.arange(-size, min(size, audio.shape[1] - end))
    weights = np.cos(np.pi / 2 * offsets / size) ** 2
    result = audio.copy()
    result[:, end + offsets] += weights * (audio[:, start + offsets] - audio[:, end + offsets])
    return result
