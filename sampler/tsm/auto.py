"""`auto`: the method and the frame size that suit the material."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sampler.dsp import Audio, Floats, Integers
from sampler.dsp.arrays import mono
from sampler.dsp.onsets import find_onsets
from sampler.dsp.stft import analyse, power
from sampler.dsp.tape import Tape
from sampler.dsp.windows import fast_size, make_window
from sampler.threads import lazy
from sampler.tsm.ola import FRAME_MS
from sampler.tsm.settings import RANGES, Tsm
from sampler.tsm.voice import find_voice
from sampler.tsm.warp import TRANSIENT_S

_FRAMES_MS = np.array([8.7, 11.6, 17.4, 23.2, 34.8, 46.4, 69.7, 92.9, 139.3])
# The usual frames. A long one makes noise ring, and a short one cannot part a chord.
_NOISE_MS, _NOTE_MS, _CHORD_MS = 34.8, 50.0, 69.7
_VOICE_PERIODS, _VOICE_MS = 5, 34.8
_PROBE_MS = 92.9
_LOUDNESS = 0.7  # the exponent on power, which lets weak partials count
_STEADY_DB = -40.0  # a spectrum that changes less than this gains nothing from a longer frame
_DB_AN_OCTAVE = 2.0  # what a frame must gain to justify each octave away from the usual size
_MILD = 1.42  # up to this stretch, WSOLA repeats too little of a single note to be heard
_NOISY, _PERIODIC, _ONE_NOTE = 0.35, 0.9, 0.98  # degrees of likeness from one period to the next
_MOSTLY_HITS, _ALL_HITS = 0.4, 0.99
_EXCERPTS, _EXCERPT_S = 12, 2


class Choice(NamedTuple):
    tsm: Tsm
    reason: str


class Material:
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
        voice = find_voice(Tape(self._audio), self._rate)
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
        for ms in _FRAMES_MS:
            window = self._window(ms)
            pairs = np.add.outer(self._probes, np.array([-1, 1]) * (len(window) // 8)).ravel()
            levels = power(analyse(self._audio, pairs, window)) ** _LOUDNESS
            shapes = np.sqrt(levels / (levels.sum(axis=1, keepdims=True) + 1e-20))
            moved = np.sort(((shapes[::2] - shapes[1::2]) ** 2).sum(axis=1))
            change.append(moved[len(moved) // 2] / 2)
        result: Floats = np.maximum(10 * np.log10(np.array(change) + 1e-12), _STEADY_DB)
        return result

    def steadiest_near(self, usual_ms: float) -> float:
        cost = self._change_db + _DB_AN_OCTAVE * np.abs(np.log2(_FRAMES_MS / usual_ms))
        return float(_FRAMES_MS[np.argmin(cost)])

    @property
    def steadiest_ms(self) -> float:
        return self.steadiest_near(_NOTE_MS)


@lru_cache(maxsize=16)
def _taper(size: int) -> Audio:
    """A Hann window's likeness to itself, up to a third of its length."""
    spectrum = np.fft.rfft(make_window("hann", size), norm="ortho")
    return np.fft.irfft(np.abs(spectrum) ** 2)[: size // 3].astype(np.float32)


def choose(material: Material, tsm: Tsm, *, speed: float = 1.0, note_factor: float = np.inf) -> Choice:
    """Fill in what `tsm` leaves open for a single note, which is resampled by `speed` and then stretched."""
    method, why = tsm.method, ""
    if method == "auto" and note_factor <= _MILD and material.period[0] >= _PERIODIC:
        method, why = "wsola", "a note with one clear pitch, and a mild stretch"
    elif method == "auto":
        method, why = _method(material)
    return _choice(replace(tsm, method=method), why, *_frame(material, method, speed, _NOTE_MS))


def choose_for_recording(tape: Tape, rate: int, tsm: Tsm) -> Choice:
    """Fill in what `tsm` leaves open for a recording of any kind."""
    material = Material(_digest(tape, rate), rate)
    method, why = _method(material) if tsm.method == "auto" else (tsm.method, "")
    alike = material.period[0]
    usual_ms = _NOISE_MS if alike < _NOISY else _NOTE_MS if alike > _ONE_NOTE else _CHORD_MS
    frame_ms, why_frame = _frame(material, method, 1.0, usual_ms)
    if method in ("pv", "hpss"):
        iterations = 1 if tsm.iterations is None else tsm.iterations
        tsm = replace(tsm, voice=tsm.voice is not False, iterations=iterations)
        if tsm.voice and material.voice_ms:
            # Locked harmonics bear twice the frame, and a longer one averages their roughness away.
            frame_ms = min(max(_VOICE_PERIODS * material.voice_ms, min(2 * frame_ms, _VOICE_MS)), _CHORD_MS)
            why_frame = f"the frame holds a few periods of a voice at {1000 / material.voice_ms:.0f} Hz"
        elif frame_ms > _CHORD_MS and len(material.onsets) > 2 * material.seconds:
            frame_ms, why_frame = _CHORD_MS, "longer frames would not fit between its attacks"
    if frame_ms > (most := 1000 * material.seconds / 4):
        frame_ms, why_frame = most, "the audio is too short for longer frames"
    return _choice(replace(tsm, method=method), why, frame_ms, why_frame)


def _digest(tape: Tape, rate: int) -> Audio:
    """All of a short tape, or excerpts from all along a long one."""
    size = _EXCERPT_S * rate
    if tape.frames <= _EXCERPTS * size:
        return tape.read(0, tape.frames)
    starts = np.linspace(0, tape.frames - size, _EXCERPTS).astype(np.int64).tolist()
    return np.concatenate([mono(tape.read(start, start + size)) for start in starts])[None]


def _choice(tsm: Tsm, why_method: str, frame_ms: float, why_frame: str) -> Choice:
    if tsm.frame_ms:
        return Choice(tsm, why_method)
    chosen = replace(tsm, frame_ms=float(np.clip(frame_ms, *RANGES["frame_ms"])))
    return Choice(chosen, "; ".join(filter(None, (why_method, why_frame))))


def _method(material: Material) -> tuple[str, str]:
    if material.hit_share > _ALL_HITS:
        return "ola", "short hits with silence between"
    if material.hit_share > _MOSTLY_HITS and len(material.onsets) > 2:
        return "hpss", "sharp hits over quieter sound"
    return "pv", "sound that lasts"


def _frame(material: Material, method: str, speed: float, usual_ms: float) -> tuple[float, str]:
    if method == "ola":
        return FRAME_MS, "short frames keep attacks single"
    alike, period_ms = material.period
    if method == "wsola":
        if alike < 0.7:
            return _NOTE_MS, "there is no clear period to size the frame by"
        period_ms /= speed
        return max(3 * period_ms, 17.4), f"the frame holds a few periods of {period_ms:.1f} ms"
    ms = material.steadiest_near(usual_ms)
    if alike >= _PERIODIC:  # in a shorter frame a weak harmonic is lost in its neighbour, and turns with it
        ms = min(max(ms, 6 * period_ms), _FRAMES_MS[-1])
    if ms < 30:
        return max(ms / speed, _FRAMES_MS[0]), "short frames follow its moving partials"
    why = "long frames part its close partials" if ms > 60 else "its spectrum is steadiest at this size"
    return ms / speed, why
