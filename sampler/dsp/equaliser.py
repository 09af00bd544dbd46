"""FIR filters that give each harmonic of a note its own gain."""

import numpy as np

from sampler.dsp import Floats, Planar
from sampler.dsp.arrays import excerpt

# A filter's least length, in periods of the note, so that it can separate the harmonics. A judgement.
_FILTER_PERIODS = 8


def interpolate_gains_db(gains_db: Floats, numbers: Floats) -> Floats:
    """Interpolate a gain for each harmonic into a gain curve in dB, at `numbers` times the fundamental.

    `gains_db[0]` belongs to the fundamental. The curve is flat around each harmonic, so that a vibrato does
    not modulate the level. Away from the harmonics, below the first and above the last, it may cut but does
    not boost.
    """
    padded = np.concatenate([np.minimum(gains_db[:1], 0), gains_db, np.minimum(gains_db[-1:], 0)])
    stepped: Floats = numbers - np.sin(2 * np.pi * numbers) / (2 * np.pi)
    result: Floats = np.interp(stepped, np.arange(len(padded)), padded)
    return result


class Equaliser:
    """A bank of FIR filters, each of which applies one row of `gains_db` to the harmonics of `hz`.

    `gains_db` is (filters, harmonics). Every filter has the same phase response: the minimum phase for the
    gains in `phase_db`. So no filter delays an attack, and their outputs can be blended without cancelling.
    """

    def __init__(self, hz: float, rate: int, gains_db: Floats, phase_db: Floats) -> None:
        # The length is a power of two, from 256 to 8192 taps.
        self._taps = taps = 2 ** int(np.clip(np.ceil(np.log2(_FILTER_PERIODS * rate / hz)), 8, 13))
        numbers = np.arange(taps + 1) * rate / (2 * taps * hz)

        def log_gains(row: Floats) -> Floats:
            result: Floats = interpolate_gains_db(row, numbers) * np.log(10) / 20
            return result

        # The minimum phase comes from the causal half of the real cepstrum.
        cepstrum = np.fft.irfft(log_gains(phase_db))[:taps]
        phase = 2 * np.fft.rfft(cepstrum, 2 * taps).imag
        responses = np.fft.irfft(np.exp([log_gains(row) + 1j * phase for row in gains_db]))
        # A row that differs from `phase_db` starts before time 0. A quarter of the taps hold that part.
        responses = np.roll(responses, taps // 4, axis=1)[:, :taps]
        self._spectra = np.fft.rfft(responses, 4 * taps).astype(np.complex64)

    def __call__(self, planar: Planar) -> Planar:
        """Filter the audio with every filter by overlap-save, and return (filters * channels, frames)."""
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
