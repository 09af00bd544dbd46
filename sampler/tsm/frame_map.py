"""The time map in samples that every TSM method follows, and its adjustment to preserve transients.

Each transient gets an unstretched segment, so that it passes through once and at its proper time. The idea
is from Grofit and Lavner (2008), as the review of TSM by Driedger and Müller (2016) describes it.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sampler.analysis.onsets import find_onsets_in_buffer
from sampler.dsp import Floats, Integers
from sampler.dsp.buffer import AudioBuffer, spans

# These are judgements.
# An unstretched segment takes at most this share of the gap between two onsets. One at each end leaves a
# fifth of the gap to be stretched.
_MAX_GAP_SHARE = 0.4
# The adjusted map rejoins the original at this many times the segment's extent from the onset.
_REJOIN_EXTENTS = 2
_EDGE_S = 0.006  # The level at the start or the end of the audio is measured over at least this time.
_START_S = 0.001  # An onset earlier than this is taken for the start of the audio.


class FrameMap(NamedTuple):
    """A time map in samples: input position `source[i]` goes to output position `target[i]`.

    Straight lines join these anchor points. The last target is the length of the output.
    """

    source: Floats
    target: Floats
    onsets: Integers | None = None  # the input positions of the transients, if they are known

    @classmethod
    def uniform(cls, frames: int, length: int, onsets: Integers | None = None) -> "FrameMap":
        """Return the time map that stretches `frames` samples to `length` samples by a constant factor."""
        return cls(np.array([0.0, frames]), np.array([0.0, length]), onsets)

    @property
    def length(self) -> int:
        """The length of the output in samples."""
        return round(float(self.target[-1]))

    def source_at(self, targets: Integers) -> Integers:
        """Return the input position that is heard at each output position.

        Past the last anchor point, the input continues at its original speed.
        """
        return _interpolate(targets, self.target, self.source)

    def target_at(self, sources: Integers) -> Integers:
        """Return the output position at which each input position is heard."""
        return _interpolate(sources, self.source, self.target)

    def next_onset(self, sources: Integers, reach: int) -> Integers:
        """Return the first onset at or after each input position, or -1 if none is within `reach` samples."""
        if self.onsets is None or not len(self.onsets):
            return np.full(len(sources), -1)
        found = self.onsets[np.minimum(np.searchsorted(self.onsets, sources), len(self.onsets) - 1)]
        return np.where((sources <= found) & (found <= sources + reach), found, -1)

    def centres(
        self, synthesis_hop: int, analysis_hop: int, batch: int
    ) -> Iterator[tuple[Integers, Integers]]:
        """Yield the centres of the frames along the map, as (input positions, output positions).

        They come `batch` frames at a time. Neighbouring frames are at most `analysis_hop` apart in the input,
        and at most `synthesis_hop` apart in the output.
        """
        steps = np.maximum(np.diff(self.target) / synthesis_hop, np.diff(self.source) / analysis_hop)
        count = np.concatenate([[0], np.cumsum(steps)])
        for first, end in spans(0, math.ceil(count[-1]) + 1, batch):
            at = np.arange(first, end)
            targets = np.rint(np.interp(at, count, self.target)).astype(np.int64)
            sources = np.rint(np.interp(at, count, self.source)).astype(np.int64)
            # The two may be rounded in opposite directions, but within an unstretched segment the offset
            # from input to output must stay constant.
            exact = self.source_at(targets)
            yield np.maximum.accumulate(np.where(np.abs(exact - sources) <= 1, exact, sources)), targets


def _interpolate(at: Integers, xs: Floats, ys: Floats) -> Integers:
    """Interpolate the points (`xs`, `ys`) linearly, and round. Past the last point the slope is 1."""
    result: Integers = np.rint(np.interp(at, xs, ys) + np.maximum(at - xs[-1], 0)).astype(np.int64)
    return result


def onsets_to_keep(buffer: AudioBuffer, rate: int, frame_map: FrameMap) -> Integers:
    """Return the input positions of the onsets: those in `frame_map`, or else those detected in the audio.

    Weak onsets under louder sound are sought only if the audio is lengthened. Shortening does not blur them.
    """
    if frame_map.onsets is None:
        return find_onsets_in_buffer(buffer, rate, masked=frame_map.length > buffer.frames)
    known: Integers = frame_map.onsets[frame_map.onsets < buffer.frames]
    return known


def keep_transients(
    buffer: AudioBuffer,
    rate: int,
    frame_map: FrameMap,
    extent_at: Callable[[int], tuple[int, int]],
    *,
    onsets: bool,
) -> FrameMap:
    """Return `frame_map` with an unstretched segment, of slope 1, around each onset of the audio.

    `extent_at(onset)` gives the number of samples to leave unstretched before and after that onset.

    Audio that starts or stops at full level gets such a segment at that edge, even if `onsets` is false.
    Otherwise the silence beyond the edge would be stretched into a long fade.
    """
    frames, found = buffer.frames, np.zeros(0, np.int64)
    if onsets:
        found = onsets_to_keep(buffer, rate, frame_map)
    found = np.where(found < _START_S * rate, 0, found)
    extents = {at: extent_at(at) for at in found.tolist()}
    for at in (0, frames):
        # An edge is at full level if its peak is within 6 dB of the peak further in (a judgement).
        reach = extent_at(at)[0]
        edge = round(_EDGE_S * rate) + reach // 8
        near, far = (np.abs(buffer.read(at - size, at + size)).max() for size in (edge, edge + 2 * reach))
        extents.setdefault(at, (reach, reach) if near > 0.5 * far else (0, 0))

    # Each segment gives two anchor points: its start and its end.
    source = np.array(sorted(extents))
    target = frame_map.target_at(source)
    room = (_MAX_GAP_SHARE * np.minimum(np.diff(source), np.diff(target))).astype(np.int64)
    before = np.minimum([extents[at][0] for at in source], [0, *room])
    after = np.minimum([extents[at][1] for at in source], [*room, 0])
    sources = np.column_stack([source - before, source + after]).ravel()
    targets = np.column_stack([target - before, target + after]).ravel()

    # More anchor points make the map rejoin the original one near each segment. The original anchor points
    # stay too. A point of either kind is dropped unless it lies between two segments.
    offsets = _REJOIN_EXTENTS * np.column_stack([-before, after])
    candidates = np.stack([source[:, None] + offsets, frame_map.source_at(target[:, None] + offsets)])
    rejoin_sources = np.concatenate([candidates[:, :, 0].min(axis=0), candidates[:, :, 1].max(axis=0)])
    rejoin_targets = np.interp(rejoin_sources, frame_map.source, frame_map.target)
    anchors = np.concatenate([[frame_map.source, frame_map.target], [rejoin_sources, rejoin_targets]], axis=1)
    gap = np.searchsorted(sources, anchors[0])
    between = (
        (gap % 2 == 0)
        & (gap == np.searchsorted(targets, anchors[1], "right"))
        & (gap > 0)
        & (gap < len(sources))
    )
    sources, targets = np.append(sources, anchors[0, between]), np.append(targets, anchors[1, between])
    order = np.lexsort((targets, sources))
    return FrameMap(sources[order], np.maximum.accumulate(targets[order]), found)
