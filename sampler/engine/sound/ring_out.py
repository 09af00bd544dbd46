"""Continuing a decaying note whose recording was cut off, by time-scale modification.

The phase vocoder stretches the last moment of the recording over the missing time, so every partial runs on
at its own frequency and without a break in phase. Each frequency band then dies away at its predicted rate.
"""

import numpy as np

from sampler.analysis.decay import Decay, find_cut, measure_decay
from sampler.dsp import Planar
from sampler.dsp.stft import Synthesis, analyse
from sampler.dsp.windows import make_window
from sampler.tsm.frame_map import FrameMap
from sampler.tsm.methods import time_scale
from sampler.tsm.settings import Tsm

_FADE_SHARE = 0.25  # this share of the added time, at its end, is also faded out; a judgement


def ring_out(note: Planar, rate: int, period_s: float, added_s: float) -> Planar:
    """Return a decaying note continued for `added_s` past its end, or unchanged if it was not cut off.

    `note` begins at the onset, and `period_s` is the period of its pitch. A short fade or damping at the end
    of the recording is replaced by the continuation.
    """
    if (cut := find_cut(note, rate)) is None:
        return note
    decay, length = measure_decay(note[:, :cut], rate, period_s), note.shape[1] + round(added_s * rate)
    frame_map = FrameMap(np.array([0.0, decay.centre, decay.centre]), np.array([0.0, decay.centre, length]))
    tsm = Tsm("pv", frame_ms=1000 * decay.frame / rate, transients=False)
    return _apply_decay(time_scale(note[:, :cut], rate, frame_map, tsm), rate, decay)


def _apply_decay(held: Planar, rate: int, decay: Decay) -> Planar:
    """Return a note that is held steady from `decay.centre` on, with each band dying away from there."""
    window, hop = make_window("hann", decay.frame), decay.frame // 4
    centres = np.arange(-hop, held.shape[1] + hop, hop)
    after = np.maximum(centres - decay.centre, 0)
    fade = np.sin(np.pi / 2 * np.clip((1 - after / (held.shape[1] - decay.centre)) / _FADE_SHARE, 0, 1)) ** 2
    gains = (fade[:, None] * 10 ** (-decay.falls_db(after / rate) / 20)).astype(np.float32)
    widths = np.diff(decay.first_bins, append=decay.frame // 2 + 1)
    out = Synthesis(len(held), held.shape[1], window)
    out.add(analyse(held, centres, window) * np.repeat(gains, widths, axis=1)[:, None], centres)
    return out.result()
