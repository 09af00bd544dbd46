"""A time map in frames, bent so that transients pass through once, unstretched, at their place.

The bending follows Grofit and Lavner, as Driedger and Müller's 2016 review of TSM describes it.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sampler.analysis.onsets import onsets_along
from sampler.dsp import Floats, Integers
from sampler.dsp.buffer import AudioBuffer, spans

_MAX_GAP_SHARE = 0.4  # on each side, which leaves a fifth of the way between two onsets to stretch
_BACK_ON_COURSE = 2  # held spans
_EDGE_S = 0.006
_AT_ONCE_S = 0.001  # an onset this early is the start itself


class FrameMap(NamedTuple):
    """Input frame `source[i]` goes to output frame `target[i]`. The last target is the output's length."""

    source: Floats
    target: Floats
    onsets: Integers | None = None  # the input frames of its transients, if they are known

    @classmethod
    def even(cls, frames: int, length: int, onsets: Integers | None = None) -> "FrameMap":
        return cls(np.array([0.0, frames]), np.array([0.0, length]), onsets)

    @property
    def length(self) -> int:
        return round(float(self.target[-1]))

    def source_at(self, targets: Integers) -> Integers:
        """Past the end, the input goes on at its own speed."""
        return _along(targets, self.target, self.source)

    def target_at(self, sources: Integers) -> Integers:
        return _along(sources, self.source, self.target)

    def next_onset(self, sources: Integers, reach: int) -> Integers:
        """For each input frame, the first onset from there on, or -1 if none comes within `reach`."""
        if self.onsets is None or not len(self.onsets):
            return np.full(len(sources), -1)
        found = self.onsets[np.minimum(np.searchsorted(self.onsets, sources), len(self.onsets) - 1)]
        return np.where((sources <= found) & (found <= sources + reach), found, -1)

    def centres(
        self, synthesis_hop: int, analysis_hop: int, batch: int
    ) -> Iterator[tuple[Integers, Integers]]:
        """Batches of frame centres in the input and the output, no further apart than either hop."""
        steps = np.maximum(np.diff(self.target) / synthesis_hop, np.diff(self.source) / analysis_hop)
        count = np.concatenate([[0], np.cumsum(steps)])
        for first, end in spans(0, math.ceil(count[-1]) + 1, batch):
            at = np.arange(first, end)
            targets = np.rint(np.interp(at, count, self.target)).astype(np.int64)
            sources = np.rint(np.interp(at, count, self.source)).astype(np.int64)
            exact = self.source_at(targets)  # the two roundings may differ, and a held span must not wobble
            yield np.maximum.accumulate(np.where(np.abs(exact - sources) <= 1, exact, sources)), targets


def _along(at: Integers, known: Floats, wanted: Floats) -> Integers:
    result: Integers = np.rint(np.interp(at, known, wanted) + np.maximum(at - known[-1], 0)).astype(np.int64)
    return result


def onsets_for(buffer: AudioBuffer, rate: int, frame_map: FrameMap) -> Integers:
    """Those that `frame_map` knows, or else those found. Shortening does not blur the weak ones."""
    if frame_map.onsets is None:
        return onsets_along(buffer, rate, masked=frame_map.length > buffer.frames)
    known: Integers = frame_map.onsets[frame_map.onsets < buffer.frames]
    return known


def keep_transients(
    buffer: AudioBuffer,
    rate: int,
    frame_map: FrameMap,
    hold: Callable[[int], tuple[int, int]],
    *,
    onsets: bool,
) -> FrameMap:
    """Give `frame_map` a slope of 1 around each onset, for the frames before and after it that `hold` names.

    Audio that starts or stops at full level gets the same at that edge, whatever `onsets` says:
    otherwise the silence beyond the edge would be stretched into a long fade.
    """
    frames, found = buffer.frames, np.zeros(0, np.int64)
    if onsets:
        found = onsets_for(buffer, rate, frame_map)
    found = np.where(found < _AT_ONCE_S * rate, 0, found)
    held = {at: hold(at) for at in found.tolist()}
    for at in (0, frames):
        reach = hold(at)[0]
        edge = round(_EDGE_S * rate) + reach // 8
        near, far = (np.abs(buffer.read(at - size, at + size)).max() for size in (edge, edge + 2 * reach))
        held.setdefault(at, (reach, reach) if near > 0.5 * far else (0, 0))
    source = np.array(sorted(held))
    target = frame_map.target_at(source)
    room = (_MAX_GAP_SHARE * np.minimum(np.diff(source), np.diff(target))).astype(np.int64)
    before = np.minimum([held[at][0] for at in source], [0, *room])
    after = np.minimum([held[at][1] for at in source], [*room, 0])
    sources = np.column_stack([source - before, source + after]).ravel()
    targets = np.column_stack([target - before, target + after]).ravel()
    # Soon after a held span the map is back on its course. Its own points stay too, unless they fall in one.
    ahead = _BACK_ON_COURSE * np.column_stack([-before, after])
    further = np.stack([source[:, None] + ahead, frame_map.source_at(target[:, None] + ahead)])
    kept = np.concatenate([further[:, :, 0].min(axis=0), further[:, :, 1].max(axis=0)])
    kept = np.concatenate(
        [[frame_map.source, frame_map.target], [kept, np.interp(kept, frame_map.source, frame_map.target)]],
        axis=1,
    )
    gap = np.searchsorted(sources, kept[0])
    free = (
        (gap % 2 == 0)
        & (gap == np.searchsorted(targets, kept[1], "right"))
        & (gap > 0)
        & (gap < len(sources))
    )
    sources, targets = np.append(sources, kept[0, free]), np.append(targets, kept[1, free])
    order = np.lexsort((targets, sources))
    return FrameMap(sources[order], np.maximum.accumulate(targets[order]), found)
