"""The features of a recording that decide its time-scale modification (TSM) method and frame size."""

import numpy as np

from sampler.analysis.onsets import TRANSIENT_S, find_onsets
from sampler.analysis.periodicity import autocorrelate_normalised
from sampler.analysis.vocal import track_vocal
from sampler.dsp import Floats, Integers, Planar, Signal
from sampler.dsp.arrays import mono
from sampler.dsp.buffer import AudioBuffer
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window
from sampler.threads import lazy

FRAME_SIZES_MS = np.array([8.7, 11.6, 17.4, 23.2, 34.8, 46.4, 69.7, 92.9, 139.3])
"""The frame sizes to choose from, about half an octave apart: 384 to 6144 samples at 44.1 kHz."""
# These values are judgements.
_PROBE_MS = 92.9  # The frame in which periodicity is measured.
_POWER_EXPONENT = 0.7  # Spectra are compressed by this exponent, so that weak partials count.
_STEADY_DB = -40.0  # A spectrum that changes less than this gains nothing from a longer frame.
_DB_PER_OCTAVE = 2.0  # How much steadier a frame must be for each octave between its size and the usual one.
_NEAR_BEST = 0.97  # The period is the first lag whose autocorrelation reaches this share of the highest.


class Features:
    """The onsets, periodicity and spectral steadiness of a recording, each measured when it is first needed.

    The spectral features are measured at only a few positions, called probes.
    """

    def __init__(self, planar: Planar, rate: int) -> None:
        self._planar, self._rate = planar, rate
        self.seconds = planar.shape[1] / rate

    @lazy
    def _audio(self) -> Planar:
        return mono(self._planar)[None]

    @lazy
    def _probes(self) -> Integers:
        """The positions at which the audio's spectra are measured: about 8 a second, from 7 to 63 in all.

        They are spread by amplitude, so that silence and the far end of a decay get few. Their number is odd,
        so that a median is one of them.
        """
        step = max(self._audio.shape[1] // 4096, 1) | 1
        cumulative = np.cumsum(np.abs(self._audio[0, ::step]), dtype=np.float64)
        count = int(np.clip(8 * self.seconds, 7, 63)) | 1
        shares = np.arange(1, count + 1) / (count + 1)
        positions: Integers = np.searchsorted(cumulative, shares * cumulative[-1]) * step
        return positions

    def _window(self, ms: float) -> Signal:
        return make_window("hann", fast_size(max(ms * self._rate / 1000, 64)))

    @lazy
    def onsets(self) -> Integers:
        """The sample positions at which sharp attacks begin."""
        return find_onsets(self._audio, self._rate)

    @lazy
    def transient_share(self) -> float:
        """The share of the audio's energy, from 0 to 1, that lies in the transients just after onsets.

        An onset at the very end of the audio is not counted, because nothing shows that its sound dies away.
        """
        audio, size = self._audio[0], round(TRANSIENT_S * self._rate)
        onsets = self.onsets[self.onsets + 2 * size < len(audio)]
        hits = sum(float(audio[at : at + size] @ audio[at : at + size]) for at in onsets)
        return hits / (float(audio @ audio) + 1e-30)

    @lazy
    def voice_period_ms(self) -> float:
        """The pitch period in ms of a solo voice, or 0 if most of the pitched sound is not a voice.

        It is one of the voice's longer periods: that of the 30th percentile of its pitch.
        """
        voice = track_vocal(AudioBuffer(self._audio), self._rate)
        hz = voice.hz[voice.periodic & voice.present]
        return 1000 / float(np.percentile(hz, 30)) if 2 * len(hz) > voice.periodic.sum() else 0.0

    @lazy
    def period(self) -> tuple[float, float]:
        """The audio's periodicity, from 0 to 1, and its period in ms.

        The periodicity is the median, over several short windows, of the peak of the normalised
        autocorrelation. The period is the upper quartile of the peak's lag over the same windows.
        """
        spectra = power(analyse(self._audio, self._probes, self._window(_PROBE_MS))) + np.float32(1e-20)
        correlations = autocorrelate_normalised(spectra)
        best = correlations.max(axis=1)
        lags = np.sort(np.argmax(correlations >= _NEAR_BEST * best[:, None], axis=1))
        return float(np.sort(best)[len(best) // 2]), float(1000 * lags[3 * len(lags) // 4] / self._rate)

    @lazy
    def _change_db(self) -> Floats:
        """The change in the spectrum over a hop of a quarter of a frame, in dB, for each of `FRAME_SIZES_MS`.

        In too short a frame the partials beat against each other, and in too long a frame they move.
        """
        change = []
        for ms in FRAME_SIZES_MS:
            window = self._window(ms)
            pairs = np.add.outer(self._probes, np.array([-1, 1]) * (len(window) // 8)).ravel()
            levels = power(analyse(self._audio, pairs, window)) ** _POWER_EXPONENT
            shapes = np.sqrt(levels / (levels.sum(axis=1, keepdims=True) + 1e-20))
            distances = np.sort(((shapes[::2] - shapes[1::2]) ** 2).sum(axis=1))
            change.append(distances[len(distances) // 2] / 2)
        result: Floats = np.maximum(10 * np.log10(np.array(change) + 1e-12), _STEADY_DB)
        return result

    def steadiest_frame_ms(self, usual_ms: float) -> float:
        """Return the STFT frame size in ms at which the audio's spectrum changes least between frames.

        Sizes near `usual_ms` are preferred.
        """
        cost = self._change_db + _DB_PER_OCTAVE * np.abs(np.log2(FRAME_SIZES_MS / usual_ms))
        return float(FRAME_SIZES_MS[np.argmin(cost)])
