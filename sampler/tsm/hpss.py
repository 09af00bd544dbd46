"""Harmonic-percussive TSM: separate the two parts, then stretch one with `pv` and the other with `ola`.

Choose it for mixtures, such as a band or a drum loop under chords. The separation is FitzGerald's:
partials are level along time, attacks along frequency, and a median in each direction finds them.
From "Aplicación de técnicas de modificación de escala temporal", section 2.4.
"""

from dataclasses import replace

import numpy as np

from sampler.dsp import Audio
from sampler.dsp.jit import kernel
from sampler.dsp.stft import Synthesis, analyse, power
from sampler.dsp.windows import make_window
from sampler.tsm.ola import FRAME_MS, ola
from sampler.tsm.pv import pv
from sampler.tsm.settings import Tsm
from sampler.tsm.warp import Warp

FILTERS = ("median", "mean")
MASKS = ("soft", "binary")
_REACH = 8  # frames or bins on each side
_BATCH_FRAMES = 256


def hpss(planar: Audio, rate: int, warp: Warp, tsm: Tsm) -> Audio:
    size = tsm.frame(rate)
    drums = planar - harmonic_part(planar, size)
    # Where the audio is cut off it looks percussive, but that is no attack.
    ending = np.clip(np.arange(min(3 * size // 2, planar.shape[1]))[::-1] / size - 0.5, 0, 1)
    drums[:, -len(ending) :] *= ending
    tones = pv(planar - drums, rate, warp, replace(tsm, method="pv", transients=False))
    return tones + ola(drums, rate, warp, Tsm("ola", FRAME_MS, transients=tsm.transients))


def harmonic_part(planar: Audio, size: int, filter: str = "median", mask: str = "soft") -> Audio:
    """What is left of the input is its percussive part."""
    window, hop = make_window("hann", size), size // 4
    out = Synthesis(len(planar), planar.shape[1], window)
    centres = np.arange(0, planar.shape[1] + hop, hop)
    smooth = _running_median if filter == "median" else _running_mean
    for first in range(0, len(centres), _BATCH_FRAMES):
        start = max(first - _REACH, 0)
        spectra = analyse(planar, centres[start : first + _BATCH_FRAMES + _REACH], window)
        own = slice(first - start, first - start + _BATCH_FRAMES)
        magnitude = np.sqrt(power(spectra))
        steady = smooth(np.pad(magnitude, ((_REACH, _REACH), (0, 0)), "reflect"))[own]
        sudden = smooth(
            np.ascontiguousarray(np.pad(magnitude[own].T, ((_REACH, _REACH), (0, 0)), "reflect"))
        ).T
        share = steady > sudden if mask == "binary" else steady**2 / (steady**2 + sudden**2 + 1e-30)
        out.add(spectra[own] * share[:, None, :], centres[first : first + _BATCH_FRAMES])
    return out.result()


def _running_mean(rows: Audio) -> Audio:
    result: Audio = np.lib.stride_tricks.sliding_window_view(rows, 2 * _REACH + 1, axis=0).mean(axis=2)
    return result


@kernel
def _running_median(rows: Audio) -> Audio:
    """Down the columns, all at once. Each new row sinks through the sorted smallest half of its window."""
    out = np.empty((len(rows) - 2 * _REACH, rows.shape[1]), np.float32)
    smallest, sinking = np.empty((_REACH + 1, rows.shape[1]), np.float32), np.empty(rows.shape[1], np.float32)
    for first in range(len(out)):
        smallest[:] = np.inf
        for offset in range(2 * _REACH + 1):
            for k in range(len(sinking)):
                sinking[k] = rows[first + offset, k]
            for rank in range(min(offset, _REACH) + 1):
                held = smallest[rank]
                for k in range(len(sinking)):
                    held[k], sinking[k] = min(held[k], sinking[k]), max(held[k], sinking[k])
        for k in range(len(sinking)):
            out[first, k] = smallest[_REACH, k]
    return out
