"""Formant preservation for a pitch shift, so that a voice keeps its timbre and its apparent size.

Before the shift, each harmonic is given the level that the spectral envelope has at the frequency to which
that harmonic will move.
"""

import numpy as np

from sampler.analysis.spectral_envelope import harmonics_from_spectra
from sampler.analysis.vocal import track_vocal
from sampler.dsp import Floats, Floats32, Integers
from sampler.dsp.buffer import AudioBuffer, spans
from sampler.dsp.equaliser import interpolate_gains_db
from sampler.dsp.stft import Spectra, batch_frames, power, synthesise
from sampler.dsp.windows import fast_size, make_window

# These are judgements.
_FRAME_S = 0.046
_UNPITCHED_HZ = 300.0  # A frame without a pitch is analysed as if it had this one.
_MAX_BOOST_DB = 20.0  # A boost also raises the noise around the harmonic.
_MAX_CUT_DB = 40.0


def compensate_formants(buffer: AudioBuffer, rate: int, curve: Floats) -> AudioBuffer:
    """Filter the audio so that a later pitch shift by `curve` leaves its formants where they are now.

    `curve` has rows of (seconds, semitones).
    """
    voice, window = track_vocal(buffer, rate), make_window("hann", fast_size(_FRAME_S * rate))
    hop, times_s, ratios = len(window) // 4, curve[:, 0].copy(), 2 ** (curve[:, 1] / 12)

    def filter_batch(first: int, end: int) -> tuple[Spectra, Integers]:
        centres = hop * np.arange(first, end)
        spectra = buffer.spectra(centres, window)
        frames = power(spectra), voice.hz_at(centres, rate), np.interp(centres / rate, times_s, ratios)
        gains = [
            _bin_gains(levels, rate, hz or _UNPITCHED_HZ, ratio)
            for levels, hz, ratio in zip(*frames, strict=True)
        ]
        return spectra * np.array(gains, np.float32)[:, None], centres

    batches = spans(0, buffer.frames // hop + 2, batch_frames(len(window), buffer.channels))
    return buffer.write_new(synthesise((filter_batch(*span) for span in batches), buffer.frames, window))


def _bin_gains(levels: Floats32, rate: int, hz: float, ratio: float) -> Floats:
    """Return the gain for each bin of one frame that keeps its formants through a pitch shift by `ratio`.

    `levels` is the frame's power spectrum, and `hz` its pitch. The gains leave the total power unchanged.
    """
    harmonics = harmonics_from_spectra(levels[None], rate, hz)
    before_db, after_db = harmonics.envelope_at(np.outer([1, ratio], harmonics.frequencies))
    gains_db = np.clip(after_db - before_db, -_MAX_CUT_DB, _MAX_BOOST_DB)
    powers = 10 ** (interpolate_gains_db(gains_db, np.linspace(0, rate / 2 / hz, len(levels))) / 10)
    gains: Floats = np.sqrt(powers * (levels.sum() + 1e-30) / (levels @ powers + 1e-30))
    return gains
