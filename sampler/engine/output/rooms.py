"""The impulse responses of the convolution reverbs: the presets, the echoes of GS, and users' files.

A preset is a few early reflections followed by noise that decays at its own rate at each frequency, as
Moorer (1979) describes a concert hall. Noise has no loop in it, so it cannot ring or flutter.
"""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sampler.dsp import Planar
from sampler.dsp.resample import resample
from sampler.dsp.stft import Synthesis, analyse
from sampler.dsp.windows import fast_size, make_window
from sampler.errors import SamplerError, Warn
from sampler.io.audio import open_audio, silence_nans


class Room(NamedTuple):
    """The acoustics of one reverb preset."""

    decay_s: float  # the time to fall by 60 dB, at 500 Hz and 1 kHz
    bass: float  # the decay time at 125 Hz, as a share of that
    treble: float  # the same at 8 kHz
    early_ms: tuple[float, float]  # the first reflection, and the time by which the reflections have merged
    early_share: float  # of the energy, in the separate reflections


# All of the numbers in this module are judgements, within the usual range for each kind of room.
ROOMS = {
    "chamber": Room(0.9, 1.1, 0.55, (4, 28), 0.35),
    "hall": Room(2.4, 1.25, 0.45, (19, 85), 0.25),
    "church": Room(4.5, 1.2, 0.25, (38, 150), 0.12),
    "plate": Room(1.3, 0.6, 0.95, (0, 2), 0.0),
}
_DECAY_HZ = (125, 350, 1400, 8000, 20_000)  # the corners of the curve of decay time against frequency
_TOP_SHARE = 0.4  # the decay time at the last corner, as a share of that at 8 kHz
_LENGTH_DB = 75  # a response ends when its slowest band has fallen this far
_REFLECTIONS = 16  # on each side
_REFLECTION_S = 0.0002  # A wall softens a reflection to a pulse this wide.
_FRAME_S = 0.02  # of the STFT that shapes the noise
_ECHOES, _ECHO_FEEDBACK = 8, 0.35
_MAX_FILE_S = 30.0
# Every response gets the mean power gain that the default room has in this band, so all are equally loud.
_LEVEL_BAND_HZ, _POWER_GAIN = (250, 2000), 0.6


@lru_cache(maxsize=4)
def room_response(name: str, decay_s: float | None, rate: int) -> Planar:
    """Return the stereo impulse response of a preset, with its own decay time unless `decay_s` is given."""
    room = ROOMS[name]
    decay_s, (first_s, merged_s) = decay_s or room.decay_s, np.divide(room.early_ms, 1000)
    frames = round((merged_s + decay_s * max(room.bass, 1) * _LENGTH_DB / 60) * rate)
    random = np.random.default_rng(list(ROOMS).index(name))
    reflection_s = first_s + (merged_s - first_s) * np.sqrt(random.random((2, _REFLECTIONS)))
    reflection_s[:, 0] = first_s, 1.1 * first_s
    signs = np.sign(random.random((2, _REFLECTIONS)) - 0.5)

    window = make_window("hann", fast_size(_FRAME_S * rate))
    centres = np.arange(0, frames + len(window), len(window) // 4)
    log_hz = np.log(np.maximum(np.fft.rfftfreq(len(window), 1 / rate), 1))
    shares = np.interp(log_hz, np.log(_DECAY_HZ), (room.bass, 1, 1, room.treble, _TOP_SHARE * room.treble))
    # The treble is already weaker when the reflections merge, since the walls have absorbed some of it.
    gains = 10 ** (-3 * (centres[:, None, None] / rate + merged_s) / (decay_s * shares))
    noise = np.ascontiguousarray(random.standard_normal((frames, 2), np.float32).T)
    synthesis = Synthesis(2, frames, window)
    synthesis.add(analyse(noise, centres, window) * gains.astype(np.float32), centres)
    late = synthesis.result() * np.interp(np.arange(frames) / rate, (first_s, merged_s), (0, 1)) ** 2

    early, pulse = np.zeros((2, frames)), np.hanning(round(_REFLECTION_S * rate) + 2)[1:-1]
    for channel, times_s, own_signs in zip(early, reflection_s, signs, strict=True):
        for time_s, sign in zip(times_s, own_signs, strict=True):
            # A reflection weakens with the distance that it has travelled.
            channel[round(time_s * rate) :][: len(pulse)] += sign * pulse / (time_s + merged_s / 2)
    parts = (_at_standard_level(early, rate), _at_standard_level(late, rate))
    return _at_standard_level(
        room.early_share**0.5 * parts[0] + (1 - room.early_share) ** 0.5 * parts[1], rate
    )


def echo_response(delay_s: float, rate: int, *, panning: bool) -> Planar:
    """Return the impulse response of a delay with feedback. With `panning`, its echoes alternate sides."""
    step = max(round(delay_s * rate), 1)
    response = np.zeros((2, _ECHOES * step + 1), np.float32)
    for echo in range(_ECHOES):
        response[echo % 2 if panning else slice(None), (echo + 1) * step] = _ECHO_FEEDBACK**echo
    return _at_standard_level(response, rate)


def read_response(path: Path, rate: int, warn: Warn) -> Planar:
    """Read an impulse response from a file, and return it in stereo, at `rate` and the standard level."""
    with open_audio(path) as file:
        if file.frames > _MAX_FILE_S * file.samplerate:
            raise SamplerError(f"{path}: an impulse response may last at most {_MAX_FILE_S:g} s")
        if file.channels > 2:
            warn(f"{path}: only the first two of its {file.channels} channels are used")
        (audio,) = silence_nans(path, [file.read()], warn)
    response = resample(np.ascontiguousarray(audio.T[:2]), file.samplerate / rate)
    if not response.any():
        raise SamplerError(f"{path}: this impulse response is silent")
    return _at_standard_level(np.broadcast_to(response, (2, response.shape[1])), rate)


def _at_standard_level(response: np.ndarray, rate: int) -> Planar:
    """Scale an impulse response to the standard power gain in the middle of the spectrum.

    One that has almost nothing there is scaled by its whole spectrum, so that its boost has a limit.
    """
    size = fast_size(max(response.shape[1], rate / 10))
    powers, hz = np.abs(np.fft.rfft(response.astype(np.float64), size)) ** 2, np.fft.rfftfreq(size, 1 / rate)
    middle = powers[:, (_LEVEL_BAND_HZ[0] <= hz) & (hz <= _LEVEL_BAND_HZ[1])].mean()
    return np.asarray(response * np.sqrt(_POWER_GAIN / max(middle, powers.mean() / 4, 1e-300)), np.float32)
