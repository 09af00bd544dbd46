"""Harmonic-percussive TSM: separate the two parts, then stretch one with `pv` and the other with `ola`.

Choose it for drums, and for sharp hits over held tones. The separation is FitzGerald's:
partials are level along time, attacks along frequency, and a median in each direction finds them.
From "Aplicación de técnicas de modificación de escala temporal", section 2.4.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sampler.dsp import Audio, Integers
from sampler.dsp.buffer import AudioBuffer, spans
from sampler.dsp.stft import Spectra, batch_frames, power, synthesise
from sampler.dsp.windows import make_window
from sampler.jit import kernel
from sampler.tsm.frame_map import FrameMap, onsets_for
from sampler.tsm.ola import FRAME_MS, ola
from sampler.tsm.pv import pv
from sampler.tsm.settings import Tsm

# OLA breaks a pitch and combs noise, so it gets only what is clearly percussive, and only at an onset.
_MARGIN = 3.0  # Driedger, Müller and Disch's separation factor
_GATE_S, _GATE = (-0.003, -0.001, 0.015, 0.025), (0, 1, 1, 0)


def hpss(buffer: AudioBuffer, rate: int, frame_map: FrameMap, tsm: Tsm) -> AudioBuffer:
    frame_map = frame_map._replace(onsets=onsets_for(buffer, rate, frame_map))
    hits = buffer.write_new(_at_onsets(percussive_part(buffer, rate, tsm, _MARGIN), rate, frame_map))
    tones = pv(buffer.plus(hits, -1), rate, frame_map, replace(tsm, method="pv"))
    return tones.plus(ola(hits, rate, frame_map, Tsm("ola", FRAME_MS, transients=tsm.transients)))


def _at_onsets(buffer: AudioBuffer, rate: int, frame_map: FrameMap) -> Iterator[Audio]:
    before, after = round(-_GATE_S[0] * rate), round(_GATE_S[-1] * rate)
    for start, end in spans(0, buffer.frames):
        frames = np.arange(start, end)
        onsets = frame_map.next_onset(frames - after, before + after)
        gate = np.interp((frames - onsets) / rate, _GATE_S, _GATE) * (onsets >= 0)
        yield buffer.read(start, end) * gate.astype(np.float32)


def percussive_part(buffer: AudioBuffer, rate: int, tsm: Tsm, margin: float = 1.0) -> AudioBuffer:
    """What is left of the input is its harmonic part."""
    window, reach = make_window("hann", tsm.frame(rate)), tsm.filter_length // 2
    hop = len(window) // 4
    count = -(-buffer.frames // hop) + 1
    smooth = _running_median if tsm.filter == "median" else _running_mean

    def smoothed(rows: Audio) -> Audio:
        return smooth(np.ascontiguousarray(np.pad(rows, ((reach, reach), (0, 0)), "reflect")), reach)

    def masked(first: int, end: int) -> tuple[Spectra, Integers]:
        start = max(first - reach, 0)
        spectra = buffer.spectra(hop * np.arange(start, min(end + reach, count)), window)
        own, magnitude = slice(first - start, end - start), np.sqrt(power(spectra))
        steady, sudden = margin * smoothed(magnitude)[own], smoothed(magnitude[own].T).T
        share = sudden >= steady if tsm.mask == "binary" else sudden**2 / (steady**2 + sudden**2 + 1e-30)
        return spectra[own] * share[:, None, :], hop * np.arange(first, end)

    batches = spans(0, count, 8 * batch_frames(len(window), buffer.channels))
    return buffer.write_new(synthesise((masked(*span) for span in batches), buffer.frames, window))


def _running_mean(rows: Audio, reach: int) -> Audio:
    result: Audio = np.lib.stride_tricks.sliding_window_view(rows, 2 * reach + 1, axis=0).mean(axis=2)
    return result


def _running_median(rows: Audio, reach: int) -> Audio:
    out = np.empty((len(rows) - 2 * reach, rows.shape[1]), np.float32)
    _sink(rows, np.empty((reach + 1, rows.shape[1]), np.float32), np.empty(rows.shape[1], np.float32), out)
    return out


@kernel
def _sink(rows: Audio, smallest: Audio, sinking: Audio, out: Audio) -> None:
    """Down the columns, all at once. Each new row sinks through the sorted smallest half of its window."""
    reach = len(smallest) - 1
    for first in range(len(out)):
        smallest[:] = np.inf
        for offset in range(2 * reach + 1):
            for k in range(len(sinking)):
                sinking[k] = rows[first + offset, k]
            for rank in range(min(offset, reach) + 1):
                held = smallest[rank]
                for k in range(len(sinking)):
                    held[k], sinking[k] = min(held[k], sinking[k]), max(held[k], sinking[k])
        for k in range(len(sinking)):
            out[first, k] = smallest[reach, k]
