"""The features of a recording from which a TSM method and its frame size are chosen."""

from functools import lru_cache

import numpy as np

from sampler.analysis.onsets import TRANSIENT_S, find_onsets
from sampler.analysis.vocal import track_vocal
from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.arrays import mono
from sampler.dsp.buffer import AudioBuffer
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window
from sampler.threads import lazy

FRAME_SIZES_MS = np.array([8.7, 11.6, 17.4, 23.2, 34.8, 46.4, 69.7, 92.9, 139.3])
_PROBE_MS = 92.9
_LOUDNESS = 0.7  # the exponent on power, which lets weak partials count
_STEADY_DB = -40.0  # a spectrum that changes less than this gains nothing from a longer frame
_DB_AN_OCTAVE = 2.0  # what a frame must gain to justify each octave away from the usual size


class Features:
    """What can be measured of some audio, each when first asked for, at a few places along it."""

    def __init__(self, planar: Audio, rate: int) -> None:
        self._planar, self._rate = planar, rate
        self.seconds = planar.shape[1] / rate

    @lazy
    def _audio(self) -> Audio:
        return mono(self._planar)[None]

    @lazy
    def _probes(self) -> Integers:
        """Spread by amplitude, so that silence and the far end of a decay get few."""
        step = max(self._audio.shape[1] // 4096, 1) | 1
        mass = np.cumsum(np.abs(self._audio[0, ::step]), dtype=np.float64)
        count = int(np.clip(8 * self.seconds, 7, 63)) | 1
        places: Integers = np.searchsorted(mass, np.arange(1, count + 1) / (count + 1) * mass[-1]) * step
        return places

    def _window(self, ms: float) -> Audio:
        return make_window("hann", fast_size(max(ms * self._rate / 1000, 64)))

    @lazy
    def _power(self) -> Audio:
        return power(analyse(self._audio, self._probes, self._window(_PROBE_MS))) + np.float32(1e-20)

    @lazy
    def onsets(self) -> Integers:
        return find_onsets(self._audio, self._rate)

    @lazy
    def hit_share(self) -> float:
        """The share of the energy that comes just after onsets. Audio that ends there is no hit."""
        audio, size = self._audio[0], round(TRANSIENT_S * self._rate)
        onsets = self.onsets[self.onsets + 2 * size < len(audio)]
        hits = sum(float(audio[at : at + size] @ audio[at : at + size]) for at in onsets)
        return hits / (float(audio @ audio) + 1e-30)

    @lazy
    def voice_ms(self) -> float:
        """One of the longer periods of a lone voice, or 0 if most of the pitched sound is no voice."""
        voice = track_vocal(AudioBuffer(self._audio), self._rate)
        hz = voice.hz[voice.periodic & voice.present]
        return 1000 / float(np.percentile(hz, 30)) if 2 * len(hz) > voice.periodic.sum() else 0.0

    @lazy
    def period(self) -> tuple[float, float]:
        """How alike the waveform is to itself one period later, from 0 to 1, and that period in ms."""
        window = self._window(_PROBE_MS)
        taper = _taper(len(window))
        alike = np.fft.irfft(self._power.astype(np.complex64), norm="ortho")[:, : len(taper)] / taper
        alike /= alike[:, :1]
        alike *= np.logical_or.accumulate(alike < 0, axis=1)
        best = alike.max(axis=1)
        lags = np.sort(np.argmax(alike >= 0.97 * best[:, None], axis=1))
        return float(np.sort(best)[len(best) // 2]), float(1000 * lags[3 * len(lags) // 4] / self._rate)

    @lazy
    def _change_db(self) -> Floats:
        """How much the spectrum changes in a hop, for each size of frame. In a short one partials beat
        against each other, and in a long one they move."""
        change = []
        for ms in FRAME_SIZES_MS:
            window = self._window(ms)
            pairs = np.add.outer(self._probes, np.array([-1, 1]) * (len(window) // 8)).ravel()
            levels = power(analyse(self._audio, pairs, window)) ** _LOUDNESS
            shapes = np.sqrt(levels / (levels.sum(axis=1, keepdims=True) + 1e-20))
            moved = np.sort(((shapes[::2] - shapes[1::2]) ** 2).sum(axis=1))
            change.append(moved[len(moved) // 2] / 2)
        result: Floats = np.maximum(10 * np.log10(np.array(change) + 1e-12), _STEADY_DB)
        return result

    def steadiest_near(self, usual_ms: float) -> float:
        cost = self._change_db + _DB_AN_OCTAVE * np.abs(np.log2(FRAME_SIZES_MS / usual_ms))
        return float(FRAME_SIZES_MS[np.argmin(cost)])


@lru_cache(maxsize=16)
def _taper(size: int) -> Audio:
    """A Hann window's likeness to itself, up to a third of its length."""
    spectrum = np.fft.rfft(make_window("hann", size), norm="ortho")
    return np.fft.irfft(np.abs(spectrum) ** 2)[: size // 3].astype(np.float32)
