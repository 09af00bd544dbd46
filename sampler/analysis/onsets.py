"""Finding where sharp attacks begin."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sampler.dsp import Audio, Integers
from sampler.dsp.arrays import excerpt
from sampler.dsp.buffer import AudioBuffer, spans
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window
from sampler.jit import kernel

_BLOCK_S = 0.0015
_PAST_BLOCKS = 24  # longer than the period of the lowest notes, whose every cycle would look like an attack
_NEXT_BLOCKS = 48
_RISE = 5.0  # over the loudest moment of the past, in energy
_SHARE = 0.25  # of the loudest moment just after, so that the foot of a slow swell does not count
_FLOOR = 1e-5  # of the loudest moment of all
_BAND_FRAME_S, _BANDS, _PAST_HOPS = 0.006, 16, 10
_BAND_RISE_DB = 3.0  # the mean over the bands
_SECTION_BLOCKS, _MARGIN_BLOCKS = 8000, 200


def onsets_along(buffer: AudioBuffer, rate: int, *, masked: bool) -> Integers:
    """`find_onsets` a section at a time, so that a quiet passage is judged by its own level.

    `masked` adds those that louder sound hides.
    """
    block, found = _block(rate), [np.zeros(0, np.int64)]
    for start, end in spans(0, buffer.frames, _SECTION_BLOCKS * block):
        first = max(start - _MARGIN_BLOCKS * block, 0)
        section = buffer.read(first, min(end + _MARGIN_BLOCKS * block, buffer.frames))
        onsets = find_onsets(section, rate)
        if masked:
            more = _masked_onsets(section, rate)
            apart = (np.abs(np.subtract.outer(more, onsets)) > _PAST_BLOCKS * block).all(axis=1)
            onsets = np.union1d(onsets, more[apart])
        found.append(first + onsets[(start <= first + onsets) & (first + onsets < end)])
    return np.concatenate(found)


def find_onsets(planar: Audio, rate: int) -> Integers:
    """The first frame of each attack: where the energy of the signal or of its treble leaps."""
    block = _block(rate)
    energy = np.zeros((2, -(-planar.shape[1] // block)), np.float32)
    if not energy.size:
        return np.zeros(0, np.int64)
    _block_energies(np.ascontiguousarray(planar), block, energy)
    leaps = np.zeros(energy.shape, np.bool_)
    loudest = energy.max(axis=1)
    _mark_leaps(energy, np.maximum(_FLOOR * loudest, 1e-7 * loudest[0]), leaps)
    blocks = np.flatnonzero(leaps.any(axis=0))
    blocks = blocks[np.diff(blocks, prepend=-2 * _PAST_BLOCKS) > _PAST_BLOCKS]
    return np.array([_change_point(planar, b * block, block, leaps[1, b]) for b in blocks.tolist()], np.int64)


def _masked_onsets(planar: Audio, rate: int) -> Integers:
    """Where many mel bands rise though the whole does not, as when a hi-hat sounds over a chord.

    Each band is compared with its loudest recent moment, as in Böck and Widmer's SuperFlux.
    """
    window = make_window("hann", fast_size(_BAND_FRAME_S * rate))
    hop, past = len(window) // 2, _PAST_HOPS
    centres = np.arange(0, planar.shape[1] - hop, hop)
    if len(centres) < 2 * past:
        return centres[:0]
    edges_hz = 700 * np.expm1(np.linspace(0, np.log1p(min(rate / 2, 16_000) / 700), _BANDS, endpoint=False))
    edges = np.unique((edges_hz * len(window) / rate).astype(np.int64))
    bands = np.add.reduceat(power(analyse(planar, centres, window)), edges, axis=1)
    bands = bands[:-1] + bands[1:]
    bands += np.maximum(1e-3 * bands.max(axis=0), 1e-7 * bands.max() + 1e-30)
    recent = sliding_window_view(bands[:-3], past, axis=0).max(axis=2)
    rise_db = 10 * np.log10(np.maximum(bands[past + 2 :] / recent, 1)).mean(axis=1)
    highest = sliding_window_view(np.pad(rise_db, past), 2 * past + 1).argmax(axis=1) == past
    found: Integers = centres[past + 1 + np.flatnonzero(highest & (rise_db > _BAND_RISE_DB))]
    return found


def _block(rate: int) -> int:
    return max(round(_BLOCK_S * rate), 2)


def _change_point(planar: Audio, near: int, block: int, treble: bool) -> int:
    """The likeliest frame, around `near`, for one steady level to give way to another."""
    start = max(near - 3 * block, 0)
    stretch = excerpt(planar, start - 2, near + 2 * block).astype(np.float64)
    energy = ((np.diff(stretch, 2) if treble else stretch[:, 2:]) ** 2).sum(axis=0)
    if start == 0:  # before the audio is silence
        return int(np.argmax(energy > 0.01 * energy.max()))
    before = np.cumsum(energy + 1e-6 * energy.max() + 1e-30)
    count = np.arange(1, len(energy))
    first, second = before[:-1] / count, (before[-1] - before[:-1]) / count[::-1]
    cost = count * np.log(first) + count[::-1] * np.log(second)
    return start + 1 + int(np.argmin(np.where(second > first, cost, np.inf)))


@kernel
def _block_energies(planar: Audio, block: int, energy: Audio) -> None:
    """Row 0 gets the signal's energy, row 1 that of its second difference."""
    for channel in range(len(planar)):
        for b in range(energy.shape[1]):
            x = planar[channel, max(b * block - 2, 0) : (b + 1) * block]
            whole = treble = np.float32(0)
            for i in range(len(x) - 2):
                whole += x[i + 2] * x[i + 2]
                curve = x[i + 2] - x[i + 1] - x[i + 1] + x[i]
                treble += curve * curve
            energy[0, b] += whole
            energy[1, b] += treble


@kernel
def _mark_leaps(energy: Audio, floors: Audio, leaps: np.ndarray) -> None:
    for band in range(len(energy)):
        row = energy[band]
        for b in range(len(row)):
            leap = row[b] > floors[band]
            for other in range(max(b - _PAST_BLOCKS, 0), b - 2):
                leap = leap and row[b] > _RISE * row[other]
            if leap:
                for other in range(b, min(b + _NEXT_BLOCKS, len(row))):
                    leap = leap and row[b] > _SHARE * row[other]
            leaps[band, b] = leap


TRANSIENT_S = 0.015
