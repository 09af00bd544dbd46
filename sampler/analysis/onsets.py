"""Onset detection: finding where sharp attacks begin."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sampler.dsp import Floats32, Integers, Mask, Planar
from sampler.dsp.arrays import excerpt
from sampler.dsp.buffer import AudioBuffer, spans
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window
from sampler.jit import kernel

# All of these values are judgements.
TRANSIENT_S = 0.015
"""The time after an onset that is treated as its transient."""

_BLOCK_S = 0.0015  # Energy is measured in blocks of this length.
# A block is compared with this many blocks before it. They span more than a period of the lowest notes, whose
# every cycle would otherwise look like an attack.
_PAST_BLOCKS = 24
_NEXT_BLOCKS = 48  # A block is also compared with this many blocks from itself on.
_MIN_RISE = 5.0  # An onset has at least this many times the energy of the loudest past block.
# An onset has at least this share of the energy of the loudest next block, so that the start of a slow swell
# does not count.
_MIN_SHARE_OF_NEXT = 0.25
_FLOOR = 1e-5  # An onset has at least this share of the energy of the loudest block of all.

# Masked onsets are found in mel bands.
_BAND_FRAME_S = 0.006
_BANDS = 16
_PAST_HOPS = 10  # A band is compared with its loudest level in this many earlier hops.
_BAND_RISE_DB = 3.0  # The least rise at an onset, as the mean over the bands.

# A buffer is searched in sections of 12 s, with a margin of 0.3 s on each side.
_SECTION_BLOCKS, _MARGIN_BLOCKS = 8000, 200


def find_onsets_in_buffer(buffer: AudioBuffer, rate: int, *, masked: bool) -> Integers:
    """Return the frames at which sharp attacks begin, in a buffer of any length.

    The buffer is searched one section at a time, so that a quiet passage is judged by its own level. With
    `masked`, the result also includes attacks that louder sound hides.
    """
    block, found = _block_frames(rate), [np.zeros(0, np.int64)]
    for start, end in spans(0, buffer.frames, _SECTION_BLOCKS * block):
        first = max(start - _MARGIN_BLOCKS * block, 0)
        section = buffer.read(first, min(end + _MARGIN_BLOCKS * block, buffer.frames))
        onsets = find_onsets(section, rate)
        if masked:
            more = _find_masked_onsets(section, rate)
            apart = (np.abs(np.subtract.outer(more, onsets)) > _PAST_BLOCKS * block).all(axis=1)
            onsets = np.union1d(onsets, more[apart])
        found.append(first + onsets[(start <= first + onsets) & (first + onsets < end)])
    return np.concatenate(found)


def find_onsets(planar: Planar, rate: int) -> Integers:
    """Return the first frame of each sharp attack, where the energy of the signal or of its treble jumps."""
    block = _block_frames(rate)
    energy = np.zeros((2, -(-planar.shape[1] // block)), np.float32)
    if not energy.size:
        return np.zeros(0, np.int64)
    _block_energies(np.ascontiguousarray(planar), block, energy)
    jumps = np.zeros(energy.shape, np.bool_)
    loudest = energy.max(axis=1)
    _mark_energy_jumps(energy, np.maximum(_FLOOR * loudest, 1e-7 * loudest[0]), jumps)
    blocks = np.flatnonzero(jumps.any(axis=0))
    blocks = blocks[np.diff(blocks, prepend=-2 * _PAST_BLOCKS) > _PAST_BLOCKS]
    return np.array(
        [_find_change_point(planar, b * block, block, jumps[1, b]) for b in blocks.tolist()], np.int64
    )


def _find_masked_onsets(planar: Planar, rate: int) -> Integers:
    """Return the frames at which many mel bands rise together, even if the total energy does not.

    An example is a hi-hat over a chord. Each band is compared with its loudest recent level, as in Böck and
    Widmer's SuperFlux.
    """
    window = make_window("hann", fast_size(_BAND_FRAME_S * rate))
    hop, past = len(window) // 2, _PAST_HOPS
    centres = np.arange(0, planar.shape[1] - hop, hop)
    if len(centres) < 2 * past:
        return centres[:0]
    # The bands are evenly spaced on the mel scale, up to 16 kHz.
    edges_hz = 700 * np.expm1(np.linspace(0, np.log1p(min(rate / 2, 16_000) / 700), _BANDS, endpoint=False))
    edges = np.unique((edges_hz * len(window) / rate).astype(np.int64))
    bands = np.add.reduceat(power(analyse(planar, centres, window)), edges, axis=1)
    bands = bands[:-1] + bands[1:]
    # The floor is 30 dB under each band's peak, so that rises in near silence do not count.
    bands += np.maximum(1e-3 * bands.max(axis=0), 1e-7 * bands.max() + 1e-30)
    recent = sliding_window_view(bands[:-3], past, axis=0).max(axis=2)
    rise_db = 10 * np.log10(np.maximum(bands[past + 2 :] / recent, 1)).mean(axis=1)
    highest = sliding_window_view(np.pad(rise_db, past), 2 * past + 1).argmax(axis=1) == past
    found: Integers = centres[past + 1 + np.flatnonzero(highest & (rise_db > _BAND_RISE_DB))]
    return found


def _block_frames(rate: int) -> int:
    return max(round(_BLOCK_S * rate), 2)


def _find_change_point(planar: Planar, near: int, block: int, treble: bool) -> int:
    """Return the exact frame of an onset that was detected in the block at frame `near`.

    This is the most likely point for a step from one steady power to a higher one. With `treble`, the power
    is that of the signal's second difference.
    """
    start = max(near - 3 * block, 0)
    section = excerpt(planar, start - 2, near + 2 * block).astype(np.float64)
    energy = ((np.diff(section, 2) if treble else section[:, 2:]) ** 2).sum(axis=0)
    if start == 0:  # Silence precedes the audio, so the onset is the first sample that is not faint.
        return int(np.argmax(energy > 0.01 * energy.max()))
    cumulative = np.cumsum(energy + 1e-6 * energy.max() + 1e-30)
    count = np.arange(1, len(energy))
    power_before, power_after = cumulative[:-1] / count, (cumulative[-1] - cumulative[:-1]) / count[::-1]
    cost = count * np.log(power_before) + count[::-1] * np.log(power_after)
    return start + 1 + int(np.argmin(np.where(power_after > power_before, cost, np.inf)))


@kernel
def _block_energies(planar: Planar, block: int, energy: Floats32) -> None:
    """Add the energy of each block of `block` frames to `energy`, (2, blocks).

    Row 0 gets the energy of the signal. Row 1 gets that of its second difference, which stresses the treble.
    """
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
def _mark_energy_jumps(energy: Floats32, floors: Floats32, jumps: Mask) -> None:
    """Set `jumps` to True for each block whose energy is far above the blocks before it, in each band.

    The block must also exceed its band's floor, and must not be far below the blocks after it.
    """
    for band in range(len(energy)):
        row = energy[band]
        for b in range(len(row)):
            jump = row[b] > floors[band]
            for other in range(max(b - _PAST_BLOCKS, 0), b - 2):
                jump = jump and row[b] > _MIN_RISE * row[other]
            if jump:
                for other in range(b, min(b + _NEXT_BLOCKS, len(row))):
                    jump = jump and row[b] > _MIN_SHARE_OF_NEXT * row[other]
            jumps[band, b] = jump
