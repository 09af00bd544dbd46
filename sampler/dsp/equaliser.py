"""FIR filters that give each harmonic of a note its own gain."""

import numpy as np

from sampler.dsp import Audio, Floats
from sampler.dsp.arrays import excerpt

_FILTER_PERIODS = 8


def interpolate_gains_db(gains_db: Floats, numbers: Floats) -> Floats:
    """Each harmonic's gain, read at frequencies that are `numbers` times the fundamental.

    It is level around each harmonic, for a vibrato. Nothing is lifted below the first or above the last.
    """
    padded = np.concatenate([np.minimum(gains_db[:1], 0), gains_db, np.minimum(gains_db[-1:], 0)])
    stepped: Floats = numbers - np.sin(2 * np.pi * numbers) / (2 * np.pi)
    result: Floats = np.interp(stepped, np.arange(len(padded)), padded)
    return result


class Equaliser:
    """Filters that each give the harmonics of `hz` a row of `gains_db`.

    All have the minimum phase of `model_db`. So they delay no attack, and their outputs can be blended.
    """

    def __init__(self, hz: float, rate: int, gains_db: Floats, model_db: Floats) -> None:
        self._taps = taps = 2 ** int(np.clip(np.ceil(np.log2(_FILTER_PERIODS * rate / hz)), 8, 13))
        numbers = np.arange(taps + 1) * rate / (2 * taps * hz)

        def log_gains(row: Floats) -> Floats:
            result: Floats = interpolate_gains_db(row, numbers) * np.log(10) / 20
            return result

        cepstrum = np.fft.irfft(log_gains(model_db))[:taps]
        phase = 2 * np.fft.rfft(cepstrum, 2 * taps).imag
        responses = np.fft.irfft(np.exp([log_gains(row) + 1j * phase for row in gains_db]))
        responses = np.roll(responses, taps // 4, axis=1)[:, :taps]
        self._spectra = np.fft.rfft(responses, 4 * taps).astype(np.complex64)

    def __call__(self, planar: Audio) -> Audio:
        """Every filter's output, (filters * channels, frames), by overlap-save."""
        taps, frames = self._taps, planar.shape[1]
        hop, lead = 3 * taps, taps - taps // 4
        blocks = -(-frames // hop)
        padded = excerpt(planar, -lead, max(blocks, 1) * hop + taps - lead)
        windows = np.lib.stride_tricks.sliding_window_view(padded, 4 * taps, axis=1)[:, ::hop]
        spectra = np.fft.rfft(windows, norm="ortho")
        out = np.empty((len(self._spectra), len(planar), spectra.shape[1], hop), np.float32)
        for filtered, response in zip(out, self._spectra, strict=True):
            filtered[:] = np.fft.irfft(spectra * response, norm="ortho")[:, :, taps:]
        return out.reshape(len(out) * len(planar), -1)[:, :frames]
