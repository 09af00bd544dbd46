"""Transposing without moving the formants, so that a voice keeps its size.

Before the transposition, each harmonic is given the level that the envelope has where it is going to land.
"""

import numpy as np

from sampler.analysis.spectral_envelope import harmonics_in
from sampler.analysis.vocal import track_vocal
from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.buffer import AudioBuffer, spans
from sampler.dsp.equaliser import interpolate_gains_db
from sampler.dsp.stft import Spectra, batch_frames, power, synthesise
from sampler.dsp.windows import fast_size, make_window

_FRAME_S = 0.046
_BAND_HZ = 300.0  # stands in for the pitch of what has none
_MAX_BOOST_DB, _MAX_CUT_DB = 20.0, 40.0


def compensate_formants(buffer: AudioBuffer, rate: int, curve: Floats) -> AudioBuffer:
    """`curve` is rows of seconds and semitones."""
    voice, window = track_vocal(buffer, rate), make_window("hann", fast_size(_FRAME_S * rate))
    hop, times_s, ratios = len(window) // 4, curve[:, 0].copy(), 2 ** (curve[:, 1] / 12)

    def filtered(first: int, end: int) -> tuple[Spectra, Integers]:
        centres = hop * np.arange(first, end)
        spectra = buffer.spectra(centres, window)
        frames = power(spectra), voice.hz_at(centres, rate), np.interp(centres / rate, times_s, ratios)
        gains = [
            _gains(levels, rate, hz or _BAND_HZ, ratio) for levels, hz, ratio in zip(*frames, strict=True)
        ]
        return spectra * np.array(gains, np.float32)[:, None], centres

    batches = spans(0, buffer.frames // hop + 2, batch_frames(len(window), buffer.channels))
    return buffer.write_new(synthesise((filtered(*span) for span in batches), buffer.frames, window))


def _gains(levels: Audio, rate: int, hz: float, ratio: float) -> Floats:
    """For each bin of one power spectrum. They keep its power."""
    own = harmonics_in(levels[None], rate, hz)
    here_db, there_db = own.envelope_at(np.outer([1, ratio], own.frequencies))
    gains_db = np.clip(there_db - here_db, -_MAX_CUT_DB, _MAX_BOOST_DB)
    powers = 10 ** (interpolate_gains_db(gains_db, np.linspace(0, rate / 2 / hz, len(levels))) / 10)
    gains: Floats = np.sqrt(powers * (levels.sum() + 1e-30) / (levels @ powers + 1e-30))
    return gains
