"""Making a mix repeat seamlessly, by adding whatever rings on past the end of the loop to its start."""

from collections.abc import Iterable, Iterator

import numpy as np

from sampler.dsp import Planar
from sampler.engine.output.mix_buffer import MixBuffer
from sampler.engine.output.mixer import BLOCK
from sampler.engine.plan.planner import Plan
from sampler.engine.voice.records import NEVER, Records

_CROSSFADE_S = 0.05  # from the intro into the loop; a judgement


def split_voices(voices: Records, loop: range, rate: int) -> tuple[Records, Records]:
    """Return the voices of the intro, and the voices that sound on every repeat of `loop`, a range of frames.

    A voice from the intro is in both sets if it starts during the crossfade into the loop, or if it is held
    for longer after the loop's start than before it.
    """
    mostly_in_loop = (voices["off"] - loop.start > loop.start - voices["start"]) & (voices["off"] != NEVER)
    repeats = mostly_in_loop | (voices["start"] > loop.start - _CROSSFADE_S * rate)
    return voices[voices["start"] < loop.start], voices[repeats]


def wrap_loop(intro: Iterator[Planar], body: Iterable[Planar], loop: range, plan: Plan) -> Iterator[Planar]:
    """Join an intro and a loop body into a mix that repeats seamlessly, and yield it in (2, BLOCK) blocks.

    `intro` and `body` are the raw mixes of the two sets from `split_voices`, and both begin at frame 0. The
    end of the intro is crossfaded with the end of the loop, so the loop is entered in the same way every
    time. The result is silent after `loop.stop`.
    """
    with MixBuffer(plan.rate, metered=False) as buffer:
        for block in body:
            buffer.write(block)
        crossfade = min(round(_CROSSFADE_S * plan.rate), loop.start, len(loop))
        fade_in = np.sin(np.linspace(0, np.pi / 2, crossfade, dtype=np.float32)) ** 2

        # An overlay is audio to add to the mix, with the frame at which it begins. The first ones are the
        # tail, which is faded out over its last second, and wraps more than once if the loop is short.
        tail = _read_span(buffer, loop.stop, plan.limit)
        tail[:, -plan.rate :] *= np.linspace(1, 0, plan.rate, dtype=np.float32)
        overlays = [(loop.start, tail[:, at : at + len(loop)]) for at in range(0, tail.shape[1], len(loop))]
        # Whatever the body plays just before the loop's start must also lead back into it from its end.
        overlays.append(
            (loop.stop - crossfade, fade_in * _read_span(buffer, loop.start - crossfade, loop.start))
        )
        # The finished end of the loop fades in while the intro fades out.
        loop_end = _read_span(buffer, loop.stop - crossfade, loop.stop)
        for start, audio in overlays:
            _add_overlap(loop_end, loop.stop - crossfade, audio, start)
        overlays.append((loop.start - crossfade, fade_in * loop_end))

        body_blocks = buffer.blocks()
        for origin in range(0, loop.stop, BLOCK):
            block = next(body_blocks).T.copy()
            if origin < loop.start:
                fade_out = np.interp(
                    np.arange(origin, origin + BLOCK), range(loop.start - crossfade, loop.start), 1 - fade_in
                )
                block[:, : loop.start - origin] = (next(intro) * fade_out)[:, : loop.start - origin]
            for start, audio in overlays:
                _add_overlap(block, origin, audio, start)
            block[:, loop.stop - origin :] = 0
            yield block


def _read_span(buffer: MixBuffer, start: int, stop: int) -> Planar:
    """Return frames `start` to `stop` of a buffered mix, with silence past the end of the mix."""
    audio = np.zeros((2, stop - start), np.float32)
    for index, block in enumerate(buffer.blocks()):
        _add_overlap(audio, start, block.T, index * BLOCK)
    return audio


def _add_overlap(target: Planar, target_start: int, source: Planar, source_start: int) -> None:
    """Add `source` to `target` where they overlap in time, given the frame at which each one begins."""
    start = max(target_start, source_start)
    stop = min(target_start + target.shape[1], source_start + source.shape[1])
    if start < stop:
        overlap = source[:, start - source_start : stop - source_start]
        target[:, start - target_start : stop - target_start] += overlap
