import numpy as np
import pytest

from sampler.dsp.polyphase import approximate_speed
from sampler.dsp.resample import resample
from tests.helpers import level_db

pytestmark = pytest.mark.kernels
FRAMES = np.arange(20_000)
SPEEDS = [0.03, 0.5, 32_000 / 44_100, 2 ** (-1 / 12), 1.0004, 2 ** (7 / 12), 1.99]


def tones(frequencies, positions=FRAMES):
    """Return one channel for each frequency (a fraction of Nyquist): a sine that fades in and out."""
    return (
        np.sin(np.pi * np.outer(frequencies, positions)) * np.sin(np.pi * positions / len(FRAMES)) ** 2
    ).astype("f4")


@pytest.mark.parametrize("speed", SPEEDS)
def test_tones_in_the_pass_band_keep_their_waveform_and_are_in_tune(speed):
    frequencies, exact = np.array([0.01, 0.5, 0.91]) / max(speed, 1), float(approximate_speed(speed))
    got = resample(tones(frequencies), speed)
    assert abs(1200 * np.log2(exact / speed)) < 0.0101
    assert got.shape[1] == pytest.approx(len(FRAMES) / speed, abs=0.501)
    assert np.abs(got - tones(frequencies, np.arange(got.shape[1]) * exact)).max() < 2e-5


@pytest.mark.parametrize("speed", [1.06, 1.5, 1.99, 3])
def test_frequencies_that_would_alias_are_removed(speed):
    audio = tones(np.linspace(1.003 / speed, 0.999, 4))
    assert max(map(level_db, resample(audio, speed))) - level_db(audio[0]) < -120


@pytest.mark.parametrize("frames", [1, 2, 15, 17, 129, 1000])
@pytest.mark.parametrize("speed", SPEEDS)
def test_no_channel_spills_into_the_next(speed, frames):
    audio = np.random.default_rng(0).standard_normal((2, frames)).astype(np.float32)
    assert np.array_equal(resample(audio, speed), np.vstack([resample(row[None], speed) for row in audio]))
