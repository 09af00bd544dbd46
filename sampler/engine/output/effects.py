"""The reverb and the chorus that CC91 and CC93 feed. Both are linear, so stems add up to their mix."""

import math

import numpy as np

from sampler.dsp import Audio, Integers
from sampler.engine.voice.records import CHORUS, LEFT, REVERB, RIGHT
from sampler.jit import kernel
from sampler.jit.simd import WIDTH, Vector, aligned_zeros, lane_numbers, load, store

# A feedback delay network (Jot and Chaigne, 1991) behind four all-pass diffusers.
_DIFFUSERS_MS = np.array([4.77, 6.13, 9.29, 12.71])
_LINES_MS = np.array([23.9, 29.3, 36.7, 43.1, 53.9, 61.3, 71.9, 83.3])
_DECAY_S, _TREBLE_DECAY_S = 1.7, 0.25  # to fall by 60 dB, at the bottom and the top of the spectrum
_REVERB_GAIN, _DIFFUSION = 0.566, 0.62
_SPARE = 5 * WIDTH  # after each ring, whose length is a power of two; it spreads them over the cache too
_LINES, _FIRST_LINE = len(_LINES_MS), len(_DIFFUSERS_MS)

_CHORUS_MS, _CHORUS_SWING_MS, _CHORUS_GAIN = (11.0, 16.0, 13.5, 19.0), 2.2, 1.3
_CHORUS_HZ = (0.37, 0.53, 0.43, 0.61)
_CHORUS_TICK = 64
_SILENT = 1e-6  # of the loudest that was sent


class Effects:
    def __init__(self, rate: int, block: int) -> None:
        self._rate, self._frame = rate, 0
        self._delays = np.rint(np.concatenate([_DIFFUSERS_MS, _LINES_MS]) * rate / 1000).astype(np.int64) | 1
        whole, treble = (10 ** (-3 * _LINES_MS / 1000 / seconds) for seconds in (_DECAY_S, _TREBLE_DECAY_S))
        self._losses = (np.array([whole + treble, whole - treble]) / math.sqrt(4 * _LINES)).astype(np.float32)
        self._past = int(self._delays.max()) + 1
        self._rings = aligned_zeros(len(self._delays), 2 ** self._past.bit_length() + _SPARE)
        self._chorus = np.zeros(self._past + block, np.float32)
        self._reverberating = self._chorusing = False
        self._loudest = 0.0

    @property
    def ringing(self) -> bool:
        return self._reverberating or self._chorusing

    def add_to(self, buses: Audio) -> None:
        """Add what the sends make to the left and right buses."""
        left, right = buses[LEFT], buses[RIGHT]
        self._loudest = max(self._loudest, sent := _peak(buses[REVERB]))
        if self._reverberating or sent:
            _reverb(buses[REVERB], left, right, self._rings, self._frame, self._delays, self._losses)
            self._reverberating = _peak(self._rings) > _SILENT * self._loudest + 1e-12
            if not self._reverberating:
                self._rings[:] = 0
        if self._chorusing or _peak(buses[CHORUS]):
            self._chorus[: self._past] = self._chorus[-self._past :]
            self._chorus[self._past :] = buses[CHORUS]
            _chorus(self._chorus, left, right, self._frame, float(self._rate))
            self._chorusing = _peak(self._chorus[-self._past :]) > 0
        self._frame += buses.shape[1]


def _peak(audio: Audio) -> float:
    return float(max(audio.max(), -audio.min()))


@kernel
def _reverb(
    send: Audio, left: Audio, right: Audio, rings: Audio, frame: int, delays: Integers, losses: Audio
) -> None:
    """Every delay is longer than the lanes, so none of them waits for another."""
    for i in range(0, len(send), WIDTH):
        now, x = frame + i, load(send, i) + 1e-15  # keeps the tail clear of slow denormal numbers
        for n in range(_FIRST_LINE):
            old = _read(rings, n, now - delays[n])
            new = x + old * _DIFFUSION
            _write(rings, n, now, new)
            x = old - new * _DIFFUSION
        # A Hadamard matrix mixes every line into every other.
        a, b, c, d = _four_lines(rings, 0, now, delays, losses)
        e, f, g, h = _four_lines(rings, 4, now, delays, losses)
        for n, new in enumerate(
            (a + e + x, b + f + x, c + g + x, d + h - x, a - e + x, b - f - x, c - g - x, d - h + x)
        ):
            _write(rings, _FIRST_LINE + n, now, new)
        store(left, i, load(left, i) + (b + f) * _REVERB_GAIN)
        store(right, i, load(right, i) + (c - g) * _REVERB_GAIN)


@kernel
def _four_lines(rings: Audio, first: int, now: int, delays: Integers, losses: Audio) -> tuple[Vector, ...]:
    a, b = _line(rings, first, now, delays, losses), _line(rings, first + 1, now, delays, losses)
    c, d = _line(rings, first + 2, now, delays, losses), _line(rings, first + 3, now, delays, losses)
    return a + b + (c + d), a - b + (c - d), a + b - (c + d), a - b - (c - d)


@kernel
def _line(rings: Audio, line: int, now: int, delays: Integers, losses: Audio) -> Vector:
    n = _FIRST_LINE + line
    late, later = _read(rings, n, now - delays[n]), _read(rings, n, now - delays[n] - 1)
    return late * float(losses[0, line]) + later * float(losses[1, line])


@kernel
def _read(rings: Audio, n: int, frame: int) -> Vector:
    return load(rings, n * rings.shape[1] + (frame & rings.shape[1] - _SPARE - 1))


@kernel
def _write(rings: Audio, n: int, frame: int, lanes: Vector) -> None:
    """A ring's start is repeated after its end, so that a read need not wrap."""
    size = rings.shape[1] - _SPARE
    at = frame & size - 1
    store(rings, n * rings.shape[1] + at, lanes)
    if at == 0:
        store(rings, n * rings.shape[1] + size, lanes)


@kernel
def _chorus(send: Audio, left: Audio, right: Audio, frame: int, rate: float) -> None:
    """Two slowly swinging delays a side. `send` begins with the past that they read."""
    past = len(send) - len(left)
    for tap in range(len(_CHORUS_MS)):
        out, after = left if tap < 2 else right, 0.0
        for start in range(-_CHORUS_TICK, len(left), _CHORUS_TICK):
            angle = 2 * math.pi * (_CHORUS_HZ[tap] * (frame + start + _CHORUS_TICK) / rate + tap / 3)
            before, after = after, (_CHORUS_MS[tap] + _CHORUS_SWING_MS * math.sin(angle)) * rate / 1000
            if start < 0:
                continue
            # Within a tick the delay moves by a fraction of a sample, so one parabola's points serve it all.
            whole = int((before + after) / 2 + 0.5)
            for i in range(start, start + _CHORUS_TICK, WIDTH):
                x = (lane_numbers() + (i - start)) * ((before - after) / _CHORUS_TICK) + (whole - before)
                at = past + i - whole
                a, b, c = load(send, at - 1), load(send, at), load(send, at + 1)
                store(out, i, load(out, i) + (b + b + x * (c - a + x * (a + c - b - b))) * (_CHORUS_GAIN / 2))
