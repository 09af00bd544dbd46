"""`auto`: the method and the frame size that suit the material."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sampler.dsp import Audio, Integers
from sampler.dsp.arrays import mono
from sampler.dsp.onsets import find_onsets
from sampler.dsp.stft import analyse, power
from sampler.dsp.windows import fast_size, make_window
from sampler.tsm.ola import FRAME_MS
from sampler.tsm.settings import RANGES, Tsm

_FRAMES_MS = np.array([8.7, 11.6, 17.4, 23.2, 34.8, 46.4, 69.7, 92.9, 139.3])
_USUAL_MS = 50.0
_PROBE_MS = 92.9
_LOUDNESS = 0.7  # the exponent on power, which lets weak partials count
_STEADY_DB = -40.0  # a spectrum that changes less than this gains nothing from a longer frame
_DB_AN_OCTAVE = 2.0  # what a frame must gain to justify each octave away from the usual size
_MILD = 1.42  # up to this stretch, WSOLA repeats too little of a single note to be heard
_PERIODIC = 0.9


class Choice(NamedTuple):
    tsm: Tsm
    reason: str


class Material:
    """What can be measured of some audio, each when first asked for, at a few places along it."""

    def __init__(self, planar: Audio, rate: int) -> None:
        self._planar, self._rate = planar, rate

    @cached_property
    def _audio(self) -> Audio:
        return mono(self._planar)[None]

    @cached_property
    def _probes(self) -> Integers:
        """Spread by amplitude, so that silence and the far end of a decay get few."""
        step = max(self._audio.shape[1] // 4096, 1) | 1
        mass = np.cumsum(np.abs(self._audio[0, ::step]), dtype=np.float64)
        count = int(np.clip(8 * self._audio.shape[1] / self._rate, 7, 63)) | 1
        places: Integers = np.searchsorted(mass, np.arange(1, count + 1) / (count + 1) * mass[-1]) * step
        return places

    def _window(self, ms: float) -> Audio:
        return make_window("hann", fast_size(max(ms * self._rate / 1000, 64)))

    @cached_property
    def _power(self) -> Audio:
        return power(analyse(self._audio, self._probes, self._window(_PROBE_MS))) + np.float32(1e-20)

    @cached_property
    def onsets(self) -> Integers:
        return find_onsets(self._audio, self._rate)

    @cached_property
    def tonal_share(self) -> float:
        """The share of the energy that stands in spectral peaks, well above its surroundings."""
        bands = self._power[:, : self._power.shape[1] // 16 * 16].reshape(len(self._power), -1, 16)
        return float(bands[bands > 20 * np.median(bands, axis=2, keepdims=True)].sum() / bands.sum())

    @cached_property
    def period(self) -> tuple[float, float]:
        """How alike the waveform is to itself one period later, from 0 to 1, and that period in ms."""
        window = self._window(_PROBE_MS)
        taper = np.fft.irfft(np.abs(np.fft.rfft(window, norm="ortho")) ** 2)[: len(window) // 3]
        alike = np.fft.irfft(self._power)[:, : len(taper)] / taper
        alike /= alike[:, :1]
        alike *= np.logical_or.accumulate(alike < 0, axis=1)
        best = alike.max(axis=1)
        lags = np.sort(np.argmax(alike >= 0.97 * best[:, None], axis=1))
        return float(np.sort(best)[len(best) // 2]), float(1000 * lags[3 * len(lags) // 4] / self._rate)

    @cached_property
    def steadiest_ms(self) -> float:
        """The frame whose spectrum changes least in a hop. In a shorter one partials beat against each
        other, and in a longer one they move."""
        change = []
        for ms in _FRAMES_MS:
            window = self._window(ms)
            pairs = np.add.outer(self._probes, np.array([-1, 1]) * (len(window) // 8)).ravel()
            levels = power(analyse(self._audio, pairs, window)) ** _LOUDNESS
            shapes = np.sqrt(levels / (levels.sum(axis=1, keepdims=True) + 1e-20))
            moved = np.sort(((shapes[::2] - shapes[1::2]) ** 2).sum(axis=1))
            change.append(moved[len(moved) // 2] / 2)
        cost = np.maximum(10 * np.log10(np.array(change) + 1e-12), _STEADY_DB)
        return float(_FRAMES_MS[np.argmin(cost + _DB_AN_OCTAVE * np.abs(np.log2(_FRAMES_MS / _USUAL_MS)))])


def choose(material: Material, tsm: Tsm, *, speed: float = 1.0, note_factor: float = np.inf) -> Choice:
    """Fill in the method and frame that `tsm` leaves open.

    `speed` is how the material has been resampled. `note_factor` is the stretch, if it is a single note.
    """
    method, why_method = _method(material, note_factor <= _MILD) if tsm.method == "auto" else (tsm.method, "")
    frame_ms, why_frame = (tsm.frame_ms, "") if tsm.frame_ms else _frame(material, method, speed)
    chosen = replace(tsm, method=method, frame_ms=float(np.clip(frame_ms, *RANGES["frame_ms"])))
    return Choice(chosen, "; ".join(filter(None, (why_method, why_frame))))


def _method(material: Material, mild: bool) -> tuple[str, str]:
    if mild and material.period[0] >= _PERIODIC:
        return "wsola", "a note with one clear pitch, and a mild stretch"
    if len(material.onsets) and material.tonal_share < 0.1 and material.period[0] < 0.5:
        return "ola", "sharp attacks and hardly any tones"
    if len(material.onsets) > 2 and material.tonal_share < 0.9 and material.steadiest_ms > 30:
        return "hpss", "tones mixed with sharp attacks"
    return "pv", "held sound"


def _frame(material: Material, method: str, speed: float) -> tuple[float, str]:
    if method == "ola":
        return FRAME_MS, "short frames keep attacks single"
    if method == "wsola":
        alike, period_ms = material.period
        if alike < 0.7:
            return _USUAL_MS, "there is no clear period to size the frame by"
        return max(
            3 * period_ms / speed, 17.4
        ), f"the frame holds a few periods of {period_ms / speed:.1f} ms"
    ms, (alike, period_ms) = material.steadiest_ms, material.period
    if alike >= _PERIODIC:  # in a shorter frame a weak harmonic is lost in its neighbour, and turns with it
        ms = min(max(ms, 6 * period_ms), _FRAMES_MS[-1])
    if method == "hpss":  # the median across frequency needs empty bins between the partials
        return min(max(1.5 * ms, 23.2), _FRAMES_MS[-1]) / speed, "the frame leaves room between the partials"
    if ms < 30:
        return max(ms / speed, _FRAMES_MS[0]), "short frames follow its moving partials"
    return (
        ms / speed,
        "long frames part its close partials" if ms > 60 else "its spectrum is steadiest at this size",
    )
