"""The reverb and the chorus that CC91 and CC93 feed. Both are linear, so stems add up to their mix."""

import math

import numpy as np

from sampler.dsp import Audio, Integers
from sampler.dsp.jit import kernel
from sampler.engine.voice.records import CHORUS, LEFT, REVERB, RIGHT

# A feedback delay network (Jot and Chaigne, 1991) behind four all-pass diffusers.
_DIFFUSERS_MS = np.array([4.77, 6.13, 9.29, 12.71])
_LINES_MS = np.array([23.9, 29.3, 36.7, 43.1, 53.9, 61.3, 71.9, 83.3])
_DECAY_S, _TREBLE_DECAY_S = 1.7, 0.25  # to fall by 60 dB, at the bottom and the top of the spectrum
_REVERB_GAIN = 0.2
_LINES, _FIRST_LINE = len(_LINES_MS), len(_DIFFUSERS_MS)

_CHORUS_MS, _CHORUS_SWING_MS, _CHORUS_GAIN = (11.0, 16.0, 13.5, 19.0), 2.2, 1.3
_CHORUS_HZ = (0.37, 0.53, 0.43, 0.61)
_CHORUS_TICK = 64
_SILENT = 1e-9


class Effects:
    def __init__(self, rate: int, block: int) -> None:
        self._rate, self._frame = rate, 0
        self._delays = np.rint(np.concatenate([_DIFFUSERS_MS, _LINES_MS]) * rate / 1000).astype(np.int64) | 1
        whole, treble = (10 ** (-3 * _LINES_MS / 1000 / seconds) for seconds in (_DECAY_S, _TREBLE_DECAY_S))
        self._losses = (np.array([whole + treble, whole - treble]) / math.sqrt(4 * _LINES)).astype(np.float32)
        self._past = int(self._delays.max()) + 1
        self._lines = np.zeros((len(self._delays), 4 * self._past), np.float32)
        self._write = self._past
        self._scratch = np.zeros((_LINES + 1, self._delays.min()), np.float32)
        self._chorus = np.zeros(self._past + block, np.float32)

    @property
    def ringing(self) -> bool:
        return bool(self._lines.any() or self._chorus.any())

    def add_to(self, buses: Audio) -> None:
        """Add what the sends make to the left and right buses."""
        left, right = buses[LEFT], buses[RIGHT]
        if self._lines.any() or buses[REVERB].any():
            self._write = _reverb(
                buses[REVERB],
                left,
                right,
                self._lines,
                self._write,
                self._delays,
                self._losses,
                self._scratch,
            )
            if np.abs(self._lines[:, self._write - self._past : self._write]).max() < _SILENT:
                self._lines[:] = 0
        if buses[CHORUS].any() or self._chorus.any():
            self._chorus[: self._past] = self._chorus[-self._past :]
            self._chorus[self._past :] = buses[CHORUS]
            _chorus(self._chorus, left, right, self._frame, float(self._rate))
        self._frame += buses.shape[1]


@kernel
def _reverb(
    send: Audio,
    left: Audio,
    right: Audio,
    lines: Audio,
    write: int,
    delays: Integers,
    losses: Audio,
    scratch: Audio,
) -> int:
    """Works in runs shorter than any delay, within which no sample depends on another."""
    past = delays[len(delays) - 1] + 1
    for start in range(0, len(send), scratch.shape[1]):
        size = min(scratch.shape[1], len(send) - start)
        if write + size > lines.shape[1]:
            for n in range(len(lines)):
                front, back = lines[n], lines[n, write - past :]
                for i in range(past):
                    front[i] = back[i]
            write = past
        signal, source = scratch[_LINES], send[start:]
        for i in range(size):
            signal[i] = source[i] + np.float32(1e-15)  # keeps the tail clear of slow denormal numbers
        for n in range(_FIRST_LINE):
            old, new = lines[n, write - delays[n] :], lines[n, write:]
            for i in range(size):
                new[i] = signal[i] + np.float32(0.62) * old[i]
                signal[i] = old[i] - np.float32(0.62) * new[i]
        for n in range(_LINES):
            old, row = lines[_FIRST_LINE + n, write - delays[_FIRST_LINE + n] - 1 :], scratch[n]
            now, before = losses[0, n], losses[1, n]
            for i in range(size):
                row[i] = now * old[i + 1] + before * old[i]
        for span in (1, 2, 4):  # a Hadamard matrix mixes every line into every other
            for n in range(_LINES):
                if not n & span:
                    a, b = scratch[n], scratch[n + span]
                    for i in range(size):
                        a[i], b[i] = a[i] + b[i], a[i] - b[i]
        for n in range(_LINES):
            new, row = lines[_FIRST_LINE + n, write:], scratch[n]
            sign = np.float32(-1 if n in (3, 5, 6) else 1)
            for i in range(size):
                new[i] = row[i] + sign * signal[i]
        for out, row in ((left[start:], scratch[1]), (right[start:], scratch[6])):
            for i in range(size):
                out[i] += np.float32(_REVERB_GAIN * 2.83) * row[i]
        write += size
    return write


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
            source, target = send[past + start - whole - 1 :], out[start : start + _CHORUS_TICK]
            first, slope = np.float32(whole - before), np.float32((before - after) / _CHORUS_TICK)
            for i in range(len(target)):
                x = first + slope * np.float32(np.int32(i))
                a, b, c = source[i], source[i + 1], source[i + 2]
                target[i] += np.float32(_CHORUS_GAIN / 2) * (b + b + x * (c - a + x * (a + c - b - b)))
