"""`auto`: the method and the frame size that suit the material."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sampler.analysis.features import FRAME_SIZES_MS, Features
from sampler.dsp import Audio
from sampler.dsp.arrays import mono
from sampler.dsp.buffer import AudioBuffer
from sampler.tsm.ola import FRAME_MS
from sampler.tsm.settings import RANGES, Tsm

# The usual frames. A long one makes noise ring, and a short one cannot part a chord.
_NOISE_MS, NOTE_MS, _CHORD_MS = 34.8, 50.0, 69.7
_VOICE_PERIODS, _VOICE_MS = 5, 34.8
_MILD = 1.42  # up to this stretch, WSOLA repeats too little of a single note to be heard
_NOISY, _PERIODIC, _ONE_NOTE = 0.35, 0.9, 0.98  # degrees of likeness from one period to the next
_MOSTLY_HITS, _ALL_HITS = 0.4, 0.99
_EXCERPTS, _EXCERPT_S = 12, 2


class Choice(NamedTuple):
    tsm: Tsm
    reason: str


def choose_for_note(
    features: Features, tsm: Tsm, *, speed: float = 1.0, note_factor: float = np.inf
) -> Choice:
    """Fill in what `tsm` leaves open for a single note, which is resampled by `speed` and then stretched."""
    method, why = tsm.method, ""
    if method == "auto" and note_factor <= _MILD and features.period[0] >= _PERIODIC:
        method, why = "wsola", "a note with one clear pitch, and a mild stretch"
    elif method == "auto":
        method, why = _method(features)
    return _choice(replace(tsm, method=method), why, *_frame(features, method, speed, NOTE_MS))


def choose_for_recording(buffer: AudioBuffer, rate: int, tsm: Tsm) -> Choice:
    """Fill in what `tsm` leaves open for a recording of any kind."""
    features = Features(_digest(buffer, rate), rate)
    method, why = _method(features) if tsm.method == "auto" else (tsm.method, "")
    alike = features.period[0]
    usual_ms = _NOISE_MS if alike < _NOISY else NOTE_MS if alike > _ONE_NOTE else _CHORD_MS
    frame_ms, why_frame = _frame(features, method, 1.0, usual_ms)
    if method in ("pv", "hpss"):
        iterations = 1 if tsm.iterations is None else tsm.iterations
        tsm = replace(tsm, voice=tsm.voice is not False, iterations=iterations)
        if tsm.voice and features.voice_ms:
            # Locked harmonics bear twice the frame, and a longer one averages their roughness away.
            frame_ms = min(max(_VOICE_PERIODS * features.voice_ms, min(2 * frame_ms, _VOICE_MS)), _CHORD_MS)
            why_frame = f"the frame holds a few periods of a voice at {1000 / features.voice_ms:.0f} Hz"
        elif frame_ms > _CHORD_MS and len(features.onsets) > 2 * features.seconds:
            frame_ms, why_frame = _CHORD_MS, "longer frames would not fit between its attacks"
    if frame_ms > (most := 1000 * features.seconds / 4):
        frame_ms, why_frame = most, "the audio is too short for longer frames"
    return _choice(replace(tsm, method=method), why, frame_ms, why_frame)


def _digest(buffer: AudioBuffer, rate: int) -> Audio:
    """All of a short buffer, or excerpts from all along a long one."""
    size = _EXCERPT_S * rate
    if buffer.frames <= _EXCERPTS * size:
        return buffer.read(0, buffer.frames)
    starts = np.linspace(0, buffer.frames - size, _EXCERPTS).astype(np.int64).tolist()
    return np.concatenate([mono(buffer.read(start, start + size)) for start in starts])[None]


def _choice(tsm: Tsm, why_method: str, frame_ms: float, why_frame: str) -> Choice:
    if tsm.frame_ms:
        return Choice(tsm, why_method)
    chosen = replace(tsm, frame_ms=float(np.clip(frame_ms, *RANGES["frame_ms"])))
    return Choice(chosen, "; ".join(filter(None, (why_method, why_frame))))


def _method(features: Features) -> tuple[str, str]:
    if features.hit_share > _ALL_HITS:
        return "ola", "short hits with silence between"
    if features.hit_share > _MOSTLY_HITS and len(features.onsets) > 2:
        return "hpss", "sharp hits over quieter sound"
    return "pv", "sound that lasts"


def _frame(features: Features, method: str, speed: float, usual_ms: float) -> tuple[float, str]:
    if method == "ola":
        return FRAME_MS, "short frames keep attacks single"
    alike, period_ms = features.period
    if method == "wsola":
        if alike < 0.7:
            return NOTE_MS, "there is no clear period to size the frame by"
        period_ms /= speed
        return max(3 * period_ms, 17.4), f"the frame holds a few periods of {period_ms:.1f} ms"
    ms = features.steadiest_near(usual_ms)
    if alike >= _PERIODIC:  # in a shorter frame a weak harmonic is lost in its neighbour, and turns with it
        ms = min(max(ms, 6 * period_ms), FRAME_SIZES_MS[-1])
    if ms < 30:
        return max(ms / speed, FRAME_SIZES_MS[0]), "short frames follow its moving partials"
    why = "long frames part its close partials" if ms > 60 else "its spectrum is steadiest at this size"
    return ms / speed, why
