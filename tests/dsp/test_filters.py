import numpy as np
import pytest
from scipy import signal

from sampler.dsp import Filter
from sampler.dsp.filters import LAGS, biquad, correlate, design_biquad
from sampler.jit.simd import WIDTH
from tests.helpers import RATE, level_db

pytestmark = pytest.mark.kernels
NOISE = np.random.default_rng(0).standard_normal(30_000).astype(np.float32)


@pytest.mark.parametrize("kind", [Filter.LOW_PASS, Filter.HIGH_PASS, Filter.PEAK, Filter.ONE_POLE_LOW_PASS])
@pytest.mark.parametrize(("hz", "q"), [(20, 0.7), (60, 10), (1000, 0.7), (3000, 30), (19_000, 0.7)])
def test_a_biquad_in_blocks_of_any_size_agrees_with_scipy(kind, hz, q):
    coefficients, memory, blocks, at = np.zeros(5), np.zeros(4), [], 0
    design_biquad(kind, hz / RATE, float(q), 9.0, coefficients)
    for size in [1, 2, 7, 8, 9, 15, 16, 17, 64, 255, 1024] * 20:
        block = NOISE[at : at + size + -size % WIDTH].copy()
        biquad(block, size, block, coefficients, memory)
        blocks.append(block[:size])
        at += size
    wanted = signal.lfilter(coefficients[:3], [1, *coefficients[3:]], NOISE[:at].astype(float))
    assert level_db(np.concatenate(blocks) - wanted) - level_db(NOISE) < -80


@pytest.mark.parametrize("count", [WIDTH, 5 * WIDTH])
def test_correlation_agrees_with_numpy(count):
    audio, taps, out = NOISE[: 3 + count + LAGS], NOISE[-count:], np.ones(LAGS, np.float32)
    correlate(audio, 3, taps, count, out, 0)
    assert out == pytest.approx(1 + np.correlate(audio[3:], taps)[:LAGS], abs=1e-4)
