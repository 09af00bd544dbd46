"""From the raw mix to the finished level: where it ends, its gain, and a limiter.

The gain depends on the whole song, so the mix has to wait: its start in memory, the rest in a temporary file.
"""

import errno
import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Self

import numpy as np
from numpy.typing import NDArray

from sampler.dsp import Audio, Floats
from sampler.dsp.loudness import KWeighting, gated_lufs
from sampler.engine.options import Options
from sampler.engine.output.mixer import BLOCK
from sampler.engine.plan.planner import Plan
from sampler.errors import OutputError
from sampler.jit import kernel

Bits = NDArray[np.int32]

CEILING_DB, MAX_BOOST_DB = -1.0, 30.0
_IN_MEMORY_BYTES = 48 * 2**20
STEP = 128  # frames for which one peak, one power and one gain are kept
_GONE_DB = -80.0
_ATTACK_DB_S, _RELEASE_DB_S = 1500.0, 60.0
_CUT_FADE_S, _TAIL_FADE_S = 0.01, 1.0


class MixBuffer:
    """A raw mix, and the peak and loudness of each step of it."""

    def __init__(self, rate: int, metered: bool) -> None:
        self._first: list[Audio] = []
        self._rest: IO[bytes] | None = None
        self._weighting = KWeighting(rate, 2) if metered else None
        self._peaks, self._powers = [np.zeros(0, np.float32)], [np.zeros(0, np.float32)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._rest:
            self._rest.close()

    def write(self, block: Audio) -> None:
        frames, peaks = np.empty((BLOCK, 2), np.float32), np.empty(BLOCK // STEP, np.float32)
        bits = block.view(np.int32)
        _interleave(bits[0], bits[1], frames.reshape(-1).view(np.int32), peaks.view(np.int32))
        self._peaks.append(peaks)
        if self._weighting:
            steps = self._weighting(block).reshape(2, -1, STEP)
            self._powers.append(np.einsum("csi,csi->s", steps, steps) / STEP)
        if len(self._first) * frames.nbytes < _IN_MEMORY_BYTES:
            self._first.append(frames)
            return
        try:
            self._rest = self._rest or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            if self._rest.write(frames.data) < frames.nbytes:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError as error:
            raise OutputError(
                f"{tempfile.gettempdir()}: cannot hold the unfinished mix: {error.strerror}"
            ) from None

    def measures(self) -> tuple[Audio, Audio]:
        return np.concatenate(self._peaks), np.concatenate(self._powers)

    def blocks(self) -> Iterator[Audio]:
        yield from self._first
        if self._rest:
            self._rest.seek(0)
        while self._rest and (data := self._rest.read(BLOCK * 8)):
            yield np.frombuffer(data, np.float32).reshape(-1, 2)


class Master:
    """The length and the gain over time. Stems go through their mix's own, so that they add up to it."""

    def __init__(self, spool: MixBuffer, plan: Plan, options: Options, loop: range | None = None) -> None:
        peaks, self._powers = spool.measures()
        self._peaks, self._rate = peaks[: -(-plan.limit // STEP)], plan.rate
        self.channels = 1 if options.mono else 2
        loudest = float(self._peaks.max(initial=0))
        heard = np.flatnonzero(self._peaks > loudest * 10 ** (_GONE_DB / 20))
        sounding = (int(heard[-1]) + 1) * STEP if len(heard) else 0
        self.frames = (
            plan.frames if loop else min(max(plan.frames * (not options.trim), sounding), plan.limit)
        )
        self.silent_s = max(self.frames - sounding, 0) / plan.rate  # at its end
        self._seam = [loop.start // STEP, (loop.stop - 1) // STEP] if loop else []
        fade_s = _CUT_FADE_S if options.exact_length else _TAIL_FADE_S
        self._fade = min(round(fade_s * plan.rate), self.frames) if sounding >= plan.limit and not loop else 0
        self.gain_db, self._limited = 0.0, np.zeros(0)
        to_ceiling_db = CEILING_DB - 20 * math.log10(loudest) if loudest else 0.0
        if options.gain_db is not None:
            self._set_gain(options.gain_db)
        elif options.lufs is not None and loudest:
            self._set_gain(to_ceiling_db)
            for _ in range(12):  # the limiter takes some loudness back
                if math.isfinite(short := options.lufs - self.lufs) and abs(short) > 0.02:
                    self._set_gain(min(self.gain_db + short, to_ceiling_db + MAX_BOOST_DB))
        else:
            self.gain_db = min(to_ceiling_db, MAX_BOOST_DB)

    def _set_gain(self, gain_db: float) -> None:
        """The limiter sees each peak coming: it dips in a straight line of dB, and recovers in one."""
        self.gain_db = gain_db
        over = np.maximum(20 * np.log10(self._peaks + 1e-30) + gain_db - CEILING_DB, 0).astype(np.float64)
        if not over.any():
            self._limited = np.zeros(0)
            return
        padded = np.pad(over, 1)
        over = np.maximum(np.maximum(padded[:-2], padded[2:]), over)
        self._limited = smoothed(over, self._rate)
        if self._seam:  # a loop's two ends meet
            near = np.clip(np.add.outer(self._seam, [-1, 0, 1]), 0, len(over) - 1)
            self._limited[near] = self._limited[near].max()
            self._limited = smoothed(self._limited, self._rate)

    @property
    def limited_db(self) -> float:
        return float(self._limited.max(initial=0))

    def _gains(self) -> Floats:
        limited = self._limited if len(self._limited) else np.zeros(len(self._peaks))
        gains: Floats = 10 ** ((self.gain_db - limited) / 20)
        return gains

    @property
    def peak_db(self) -> float:
        peak = (self._peaks * self._gains()).max(initial=0)
        return 20 * math.log10(peak) if peak else -math.inf

    @property
    def lufs(self) -> float:
        steps = -(-self.frames // STEP)
        return gated_lufs(self._powers[:steps] * self._gains()[:steps] ** 2, STEP / self._rate)

    def finish(self, blocks: Iterable[Audio]) -> Iterator[Audio]:
        """Raw blocks, (frames, 2), as finished ones that add up to `frames`. Mono is on the left."""
        gains, source, silence = self._gains(), iter(blocks), np.zeros((BLOCK, 2), np.float32)
        for origin in range(0, self.frames, BLOCK):
            block = next(source, silence)[: self.frames - origin, : self.channels]
            if len(self._limited) or origin + len(block) > self.frames - self._fade:
                frames = origin + np.arange(len(block))
                near = slice(max(origin // STEP - 1, 0), (origin + BLOCK) // STEP + 1)
                gain = np.interp(frames / STEP - 0.5 - near.start, np.arange(len(gains[near])), gains[near])
                gain *= np.minimum((self.frames - frames) / max(self._fade, 1), 1)
                yield block * gain.astype(np.float32)[:, None]
            else:
                yield block * np.float32(gains[0])


def smoothed(over: Floats, rate: int) -> Floats:
    """The dB that the limiter takes off each step, given those that it must."""
    for slope in (_RELEASE_DB_S, _ATTACK_DB_S):
        ramp = np.arange(len(over)) * slope * STEP / rate
        over = (np.maximum.accumulate(over + ramp) - ramp)[::-1]
    return over


@kernel
def _interleave(left: Bits, right: Bits, out: Bits, peaks: Bits) -> None:
    """On the floats' bits: without their signs they sort as the floats do, and integers vectorise."""
    for i in range(len(left)):
        out[2 * i], out[2 * i + 1] = left[i], right[i]
    for step in range(len(peaks)):
        part, peak = out[2 * STEP * step :], np.int32(0)
        for i in range(2 * STEP):
            peak = max(peak, np.int32(part[i] & np.int32(0x7FFFFFFF)))
        peaks[step] = peak
