"""Harmonic-percussive TSM: separate the two parts, then stretch one with `pv` and the other with `ola`.

Choose it for drums, and for sharp hits over held tones. The method is by Driedger, Müller and Ewert (2014),
and the separation by FitzGerald (2010). In a spectrogram, partials are steady along time and attacks are
flat along frequency, so a median filter in each direction finds them.
This follows "Aplicación de técnicas de modificación de escala temporal", section 2.4.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sampler.dsp import Floats32, Integers, Planar
from sampler.dsp.buffer import AudioBuffer, spans
from sampler.dsp.stft import Spectra, batch_frames, power, synthesise
from sampler.dsp.windows import make_window
from sampler.jit import kernel
from sampler.tsm.frame_map import FrameMap, onsets_to_keep
from sampler.tsm.ola import OLA_FRAME_MS, ola
from sampler.tsm.pv import pv
from sampler.tsm.settings import Tsm

# OLA breaks a pitch and comb-filters noise, so it gets only what is clearly percussive, and only at an onset.
# The values are judgements.
_SEPARATION_FACTOR = 3.0  # as Driedger, Müller and Disch (2014) define it
_GATE_TIMES_S = (-0.003, -0.001, 0.015, 0.025)  # from the onset
_GATE_GAINS = (0, 1, 1, 0)


def hpss(buffer: AudioBuffer, rate: int, frame_map: FrameMap, tsm: Tsm) -> AudioBuffer:
    """Time-scale the audio along `frame_map`: its percussive hits by OLA, the rest by the phase vocoder."""
    frame_map = frame_map._replace(onsets=onsets_to_keep(buffer, rate, frame_map))
    percussive = extract_percussive(buffer, rate, tsm, _SEPARATION_FACTOR, frame_map)
    hits = buffer.write_new(_gate_at_onsets(percussive, rate, frame_map))
    tones = pv(buffer.plus(hits, -1), rate, frame_map, replace(tsm, method="pv"))
    return tones.plus(ola(hits, rate, frame_map, Tsm("ola", OLA_FRAME_MS, transients=tsm.transients)))


def _gate_at_onsets(buffer: AudioBuffer, rate: int, frame_map: FrameMap) -> Iterator[Planar]:
    """Yield the audio in blocks, silenced except for a few milliseconds at each onset of `frame_map`."""
    before, after = round(-_GATE_TIMES_S[0] * rate), round(_GATE_TIMES_S[-1] * rate)
    for start, end in spans(0, buffer.frames):
        positions = np.arange(start, end)
        onsets = frame_map.next_onset(positions - after, before + after)
        gate = np.interp((positions - onsets) / rate, _GATE_TIMES_S, _GATE_GAINS) * (onsets >= 0)
        yield buffer.read(start, end) * gate.astype(np.float32)


def extract_percussive(
    buffer: AudioBuffer, rate: int, tsm: Tsm, separation_factor: float = 1.0, near: FrameMap | None = None
) -> AudioBuffer:
    """Return the percussive part of the audio. Subtracting it from the audio leaves the harmonic part.

    The harmonic estimate is multiplied by `separation_factor` before the two are compared, so a factor above
    1 keeps only what is clearly percussive. With `near`, the result is only right around the onsets of that
    map, which saves most of the work on a single note.
    """
    window, reach = make_window("hann", tsm.frame_size(rate)), tsm.filter_length // 2
    hop = len(window) // 4
    count = -(-buffer.frames // hop) + 1
    running_filter = _running_median if tsm.filter == "median" else _running_mean

    def smooth_columns(rows: Floats32) -> Floats32:
        return running_filter(np.ascontiguousarray(np.pad(rows, ((reach, reach), (0, 0)), "reflect")), reach)

    def mask_batch(first: int, end: int) -> tuple[Spectra, Integers]:
        centres, margin = hop * np.arange(first, end), len(window) // 2 + round(_GATE_TIMES_S[-1] * rate) + 1
        if near is None:
            return mask_frames(first, end), centres
        spectra = np.zeros((end - first, buffer.channels, len(window) // 2 + 1), np.complex64)
        if len(needed := np.flatnonzero(near.next_onset(centres - margin, 2 * margin) >= 0)):
            spectra[needed[0] : needed[-1] + 1] = mask_frames(first + needed[0], first + needed[-1] + 1)
        return spectra, centres

    def mask_frames(first: int, end: int) -> Spectra:
        start = max(first - reach, 0)
        spectra = buffer.spectra(hop * np.arange(start, min(end + reach, count)), window)
        batch, magnitude = slice(first - start, end - start), np.sqrt(power(spectra))
        harmonic = separation_factor * smooth_columns(magnitude)[batch]
        percussive = smooth_columns(magnitude[batch].T).T
        mask = (
            percussive >= harmonic
            if tsm.mask == "binary"
            else percussive**2 / (harmonic**2 + percussive**2 + 1e-30)
        )
        masked: Spectra = spectra[batch] * mask[:, None, :]
        return masked

    batches = spans(0, count, 8 * batch_frames(len(window), buffer.channels))
    return buffer.write_new(synthesise((mask_batch(*span) for span in batches), buffer.frames, window))


def _running_mean(rows: Floats32, reach: int) -> Floats32:
    """Return the mean of every `2 * reach + 1` consecutive rows, column by column."""
    result: Floats32 = np.lib.stride_tricks.sliding_window_view(rows, 2 * reach + 1, axis=0).mean(axis=2)
    return result


def _running_median(rows: Floats32, reach: int) -> Floats32:
    """Return the median of every `2 * reach + 1` consecutive rows, column by column."""
    columns = rows.shape[1]
    out = np.empty((len(rows) - 2 * reach, columns), np.float32)
    _fill_medians(rows, np.empty((reach + 1, columns), np.float32), np.empty(columns, np.float32), out)
    return out


@kernel
def _fill_medians(rows: Floats32, smallest: Floats32, incoming: Floats32, out: Floats32) -> None:
    """Fill `out` with the running median down each column of `rows`, working on all columns at once.

    Each row of a window is inserted into `smallest`, which keeps the lower half of the window in sorted
    order, so that its last row ends as the median. `smallest` and `incoming` are scratch buffers.
    """
    reach = len(smallest) - 1
    for first in range(len(out)):
        smallest[:] = np.inf
        for offset in range(2 * reach + 1):
            for k in range(len(incoming)):
                incoming[k] = rows[first + offset, k]
            for rank in range(min(offset, reach) + 1):
                kept = smallest[rank]
                for k in range(len(incoming)):
                    kept[k], incoming[k] = min(kept[k], incoming[k]), max(kept[k], incoming[k])
        for k in range(len(incoming)):
            out[first, k] = smallest[reach, k]
