"""The `auto` method, which chooses a TSM method and a frame length to suit the audio.

Every threshold here is a judgement. Frame lengths such as 34.8 ms are fast FFT sizes at 44.1 kHz.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sampler.analysis.features import FRAME_SIZES_MS, Features
from sampler.dsp import Planar
from sampler.dsp.arrays import mono
from sampler.dsp.buffer import AudioBuffer
from sampler.tsm.ola import OLA_FRAME_MS
from sampler.tsm.settings import Tsm, setting_specs

# The preferred frame length for each kind of audio. A long frame makes noise ring, and a short one cannot
# resolve the partials of a chord.
_NOISE_FRAME_MS = 34.8
NOTE_FRAME_MS = 50.0
_CHORD_FRAME_MS = 69.7

# The least number of pitch periods in a frame.
_WSOLA_PERIODS = 3
_VOICE_PERIODS = 5  # for the phase vocoder, on speech or singing
_NOTE_PERIODS = 6  # for the phase vocoder, on other periodic sound
_MIN_WSOLA_MS = 17.4
_VOICE_FRAME_MS = 34.8  # The frame of a voice is doubled, up to this length.

# Up to this stretch factor (6 semitones), WSOLA repeats too little of a single note to be heard.
_MAX_WSOLA_FACTOR = 1.42

# Levels of periodicity, which is the normalised autocorrelation at a lag of one period.
_NOISY = 0.35  # Below this the audio is taken for noise.
_HAS_PERIOD = 0.7  # From here the period is reliable enough to set the length of WSOLA's frame.
_PERIODIC = 0.9  # From here the audio has one clear pitch.
_ONE_NOTE = 0.98  # Above this a recording is taken for a single note and not a chord.

# Shares of the energy that come just after onsets.
_MOSTLY_HITS = 0.4  # Above this `hpss` is chosen.
_ALL_HITS = 0.99  # Above this `ola` is chosen.

# A long recording is judged by this many excerpts, of this length.
_EXCERPTS, _EXCERPT_S = 12, 2


class Choice(NamedTuple):
    """A TSM method with its frame length filled in, and the reason for whatever was chosen automatically."""

    tsm: Tsm
    reason: str


def choose_for_note(
    features: Features, tsm: Tsm, *, speed: float = 1.0, note_factor: float = np.inf
) -> Choice:
    """Choose the TSM method and the frame length for a single note, where `tsm` does not give them.

    `features` describes the recording. The note is that recording resampled to play at `speed`, and then
    stretched by `note_factor`.
    """
    method, reason = tsm.method, ""
    if method == "auto" and note_factor <= _MAX_WSOLA_FACTOR and features.period[0] >= _PERIODIC:
        method, reason = "wsola", "a note with one clear pitch, and a mild stretch"
    elif method == "auto":
        method, reason = _choose_method(features)
    return _make_choice(
        replace(tsm, method=method), reason, *_choose_frame(features, method, speed, NOTE_FRAME_MS)
    )


def choose_for_recording(buffer: AudioBuffer, rate: int, tsm: Tsm) -> Choice:
    """Choose the TSM method and its settings for a recording of any kind, where `tsm` does not give them."""
    features = Features(_read_excerpts(buffer, rate), rate)
    method, reason = _choose_method(features) if tsm.method == "auto" else (tsm.method, "")
    periodicity = features.period[0]
    preferred_ms = (
        _NOISE_FRAME_MS
        if periodicity < _NOISY
        else NOTE_FRAME_MS
        if periodicity > _ONE_NOTE
        else _CHORD_FRAME_MS
    )
    frame_ms, frame_reason = _choose_frame(features, method, 1.0, preferred_ms)
    if method in ("pv", "hpss"):
        iterations = 1 if tsm.iterations is None else tsm.iterations
        tsm = replace(tsm, voice=tsm.voice is not False, iterations=iterations)
        if tsm.voice and features.voice_period_ms:
            # Locked harmonics tolerate a frame twice as long, and a longer frame averages out their
            # roughness.
            frame_ms = min(
                max(_VOICE_PERIODS * features.voice_period_ms, min(2 * frame_ms, _VOICE_FRAME_MS)),
                _CHORD_FRAME_MS,
            )
            frame_reason = (
                f"the frame holds a few periods of a voice at {1000 / features.voice_period_ms:.0f} Hz"
            )
        elif frame_ms > _CHORD_FRAME_MS and len(features.onsets) > 2 * features.seconds:
            frame_ms, frame_reason = _CHORD_FRAME_MS, "longer frames would not fit between its attacks"
    if frame_ms > (longest_ms := 1000 * features.seconds / 4):
        frame_ms, frame_reason = longest_ms, "the audio is too short for longer frames"
    return _make_choice(replace(tsm, method=method), reason, frame_ms, frame_reason)


def _read_excerpts(buffer: AudioBuffer, rate: int) -> Planar:
    """Return the whole of a short recording, or evenly spaced mono excerpts of a long one, end to end."""
    size = _EXCERPT_S * rate
    if buffer.frames <= _EXCERPTS * size:
        return buffer.read(0, buffer.frames)
    starts = np.linspace(0, buffer.frames - size, _EXCERPTS).astype(np.int64).tolist()
    return np.concatenate([mono(buffer.read(start, start + size)) for start in starts])[None]


def _make_choice(tsm: Tsm, method_reason: str, frame_ms: float, frame_reason: str) -> Choice:
    """Return the chosen TSM settings and their reasons, using `frame_ms` if `tsm` has no frame length."""
    if tsm.frame_ms:
        return Choice(tsm, method_reason)
    limits = setting_specs(Tsm)["frame_ms"].limits
    assert limits
    chosen = replace(tsm, frame_ms=float(np.clip(frame_ms, *limits)))
    return Choice(chosen, "; ".join(filter(None, (method_reason, frame_reason))))


def _choose_method(features: Features) -> tuple[str, str]:
    """Return the name of the TSM method that suits how percussive the audio is, and the reason."""
    if features.transient_share > _ALL_HITS:
        return "ola", "short hits with silence between"
    if features.transient_share > _MOSTLY_HITS and len(features.onsets) > 2:
        return "hpss", "sharp hits over quieter sound"
    return "pv", "sustained sound"


def _choose_frame(features: Features, method: str, speed: float, preferred_ms: float) -> tuple[float, str]:
    """Return the frame length in ms that suits `method` and the audio played at `speed`, and the reason."""
    if method == "ola":
        return OLA_FRAME_MS, "short frames keep attacks single"
    periodicity, period_ms = features.period
    if method == "wsola":
        if periodicity < _HAS_PERIOD:
            return NOTE_FRAME_MS, "there is no clear period to size the frame by"
        period_ms /= speed
        reason = f"the frame holds a few periods of {period_ms:.1f} ms"
        return max(_WSOLA_PERIODS * period_ms, _MIN_WSOLA_MS), reason
    ms = features.steadiest_frame_ms(preferred_ms)
    if periodicity >= _PERIODIC:
        # In a shorter frame a weak harmonic merges with its neighbour, and gets its phase rotation.
        ms = min(max(ms, _NOTE_PERIODS * period_ms), FRAME_SIZES_MS[-1])
    if ms < 30:
        return max(ms / speed, FRAME_SIZES_MS[0]), "short frames follow its moving partials"
    if ms > 60:
        return ms / speed, "long frames resolve its close partials"
    return ms / speed, "its spectrum is steadiest at this size"
