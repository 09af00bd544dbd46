"""Find and make a loop in a sustained note.

A loop joins two moments that sound alike and are changing in the same way, so it holds whole vibrato cycles.
A long loop is the one of many whose spectrum is nearest to that of the whole note. A short loop is the first
that has the note's mean pitch, and that a little equalisation can give that spectrum.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sampler.analysis.loop_points import find_loop_points
from sampler.authoring.export.bands import (
    EDGES_HZ,
    PowerSpectrum,
    band_errors_db,
    worst_error_db,
)
from sampler.authoring.export.keymap import RATE
from sampler.dsp import Floats, Planar
from sampler.dsp.splice import SEARCH_S, splice
from sampler.dsp.stft import Spectra, analyse, power
from sampler.dsp.windows import make_window

GUARD_FRAMES = 64
"""The number of frames added after a loop's or a sample's end, for the players' interpolation to read."""

# These values are judgements. benchmarks/export.py measures the clicks and the spectra of the loops.
_CROSSFADE_S = 0.06  # the crossfade from a loop's end into its start
_ENDS_S = (3.0, 4.2, 5.4, 6.6, 7.8, 9.0, 11.0, 14.0)  # each is the latest loop end in one search
_COST_DB_PER_S = 0.04  # the spectral error that each extra second must save to be worth its size
_FRAME, _HOP = 16384, 4096  # the STFT that the spectra are compared by
_SHORT_ENDS_S = (1.0, 1.5, 2.2, 3.0, 4.4, 6.0)  # the latest ends of a short loop; a vibrato may start late
_SHORTEST_FRAMES = RATE // 2  # a loop should hold three vibrato cycles
_SHORT_TRIES = 2  # the loops that are tried for each of those ends
_SHORT_DB = 1.0  # the largest error of a short loop's bands, once it is equalised
_SHORT_CENTS = 2.5  # and the largest error of its strongest partial's pitch
_SHORT_COST_PER_S = 0.1  # if no loop is within both, the share of them that each extra second must save
# Equalising may change the strongest band by this many dB, and others by more for each dB under it.
_CORRECTION_DB, _CORRECTION_SLOPE = 2.0, 0.18
_BLEND_FRAMES = RATE // 20  # the equaliser fades in over this time before the loop


def find_loop(planar: Planar, steady_from: int) -> tuple[int, int]:
    """Return the best long loop of a sustained note, as its end frame and its approximate start frame.

    The loop starts no earlier than frame `steady_from`.
    """
    ends = _latest_ends(planar, steady_from, _ENDS_S)
    candidates = [pair for end in ends for pair in find_loop_points(planar, RATE, steady_from, end)]
    edges = np.unique(np.rint(EDGES_HZ * _FRAME / RATE).astype(np.int64))
    centres = np.arange(0, planar.shape[1] - _FRAME // 2, _HOP)  # no window reaches the cut-off end
    spectra = power(analyse(planar, centres, make_window("hann", _FRAME)))
    bands = np.add.reduceat(spectra, edges, axis=1)[:, :-1]
    bands = bands[:, :-1] + bands[:, 1:]  # thirds of an octave, overlapping by half
    whole = bands.mean(axis=0)

    def cost(pair: tuple[int, int]) -> float:
        """Return the worst band's error in dB if the note plays with this loop, plus a cost for length."""
        leave, enter = pair
        start, end = round(enter / _HOP), round(leave / _HOP) + 1
        intro, loop_mean = bands[:start].sum(axis=0), bands[start:end].mean(axis=0)
        played = (intro + (len(bands) - start) * loop_mean) / len(bands)
        return worst_error_db(played, whole) + _COST_DB_PER_S * leave / RATE

    return min(candidates, key=cost)


def _latest_ends(planar: Planar, steady_from: int, ends_s: Sequence[float]) -> list[int]:
    """Convert times after `steady_from` to frames that leave room for a loop's crossfade, without repeats."""
    last = planar.shape[1] - round(_CROSSFADE_S * RATE) - 1
    return sorted({min(steady_from + round(end_s * RATE), last) for end_s in ends_s})


def apply_loop(planar: Planar, leave: int, enter: int) -> tuple[Planar, range]:
    """Return the note cut off after its loop, and the loop's range of frames.

    At frame `leave` the audio is crossfaded, in phase, into the audio near frame `enter`. A copy of the
    loop's first `GUARD_FRAMES` frames follows the loop's end.
    """
    size = round(_CROSSFADE_S * RATE)
    faded, resume = splice(planar, leave, enter, size, round(SEARCH_S * RATE))
    parts = [planar[:, :leave], faded, planar[:, resume : resume + GUARD_FRAMES]]
    return np.concatenate(parts, axis=1), range(resume, leave + size)


def make_short_loop(
    layers: Sequence[Planar], steady_from: int, spectrum: PowerSpectrum
) -> tuple[list[Planar], range]:
    """Loop the stereo velocity layers of one note as early as they allow, and return them and the loop.

    The loop starts after frame `steady_from`, and is the first that has the pitch of `spectrum` and can be
    equalised to it, or else the nearest. The first layer decides. All are cut and equalised alike, so that
    they stay in phase.
    """
    wanted, stacked, tried = spectrum.steps(), np.vstack(layers), []
    partial_hz = spectrum.hz[np.diff(spectrum.below).argmax() + 1]
    for pair in _short_loop_points(layers[0], steady_from):
        audio, loop = apply_loop(stacked, *pair)
        bins = _transform_pairs(audio[:2, loop.start : loop.stop])
        gains, error_db = _fit_equaliser(bins[0], wanted)
        powers = np.abs(bins[0]) ** 2  # A pair of channels has its power at both signs of each frequency.
        looped = PowerSpectrum.of_bins(powers + np.roll(powers[::-1], 1), len(loop))
        cents = 1200 * np.log2(looped.centre_hz(partial_hz) / spectrum.centre_hz(partial_hz))
        error = max(error_db / _SHORT_DB, abs(cents) / _SHORT_CENTS)
        tried.append((error + _SHORT_COST_PER_S * loop.stop / RATE, audio, loop, bins, gains))
        if error <= 1:
            break
    _, audio, loop, bins, gains = min(tried, key=lambda each: each[0])
    # A loop is periodic, so filtering it in one FFT leaves its ends joined.
    bins = np.vstack([bins, _transform_pairs(audio[2:, loop.start : loop.stop])])
    frames = np.arange(-min(_BLEND_FRAMES, loop.start), len(loop) + GUARD_FRAMES)
    change = np.fft.ifft(bins * (gains - 1).astype(np.float32), norm="ortho")[:, frames % len(loop)]
    change *= np.interp(frames, (frames[0], 0), (0, 1)).astype(np.float32)
    audio[0::2, -len(frames) :] += change.real
    audio[1::2, -len(frames) :] += change.imag
    return np.split(audio, len(layers)), loop


def _transform_pairs(planar: Planar) -> Spectra:
    """Return the FFT of each pair of channels as one complex signal. At a loop's odd size that is quicker."""
    return np.asarray(np.fft.fft(planar[0::2] + 1j * planar[1::2], norm="ortho"), np.complex64)


def _short_loop_points(planar: Planar, steady_from: int) -> Iterator[tuple[int, int]]:
    """Yield a few loops for each of `_SHORT_ENDS_S` in turn, some of which start late.

    Very short ones are only a last resort.
    """
    ends, found = _latest_ends(planar, steady_from, _SHORT_ENDS_S), False
    searches = [*zip(ends, ends[2:], strict=False), *((steady_from, end) for end in ends)]
    for start, end in sorted(searches, key=lambda search: search[1]):
        pairs = find_loop_points(planar, RATE, start, end)
        long_enough = [(leave, enter) for leave, enter in pairs if leave - enter >= _SHORTEST_FRAMES]
        found |= bool(long_enough)
        yield from (long_enough if found or end != ends[-1] else pairs)[:_SHORT_TRIES]


def _fit_equaliser(bins: Spectra, wanted: Floats) -> tuple[Floats, float]:
    """Return gains for the FFT bins of a loop that bring it near `wanted`, the powers between `EDGES_HZ`.

    The second result is the error in dB that remains in the worst band.
    """
    # Step 0 and the last hold what lies outside the edges, which is left as it is.
    steps = np.searchsorted(EDGES_HZ, np.abs(np.fft.fftfreq(len(bins), 1 / RATE)))
    got = np.bincount(steps, np.abs(bins) ** 2)[1:-1] / (2 * len(bins))
    under_db = -band_errors_db(got, np.full_like(got, got.max()))
    limit_db = _CORRECTION_DB + _CORRECTION_SLOPE * under_db
    gains = 10 ** (np.clip(-band_errors_db(got, wanted), -limit_db, limit_db) / 20)
    got *= gains**2
    return np.r_[1, gains, 1][steps], worst_error_db(got[:-1] + got[1:], wanted[:-1] + wanted[1:])
