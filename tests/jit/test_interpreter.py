"""The tools that change a recording work with NUMBA_DISABLE_JIT, which projects set to measure coverage."""

import os
import subprocess
import sys

import numpy as np
import pytest

SCRIPT = """
import sys, numpy as np, sampler
tone = np.sin(np.arange(800) / 5) / 2
results = [sampler.stretch(tone, 8000, 1.5, "wsola", frame_ms=16)]
results += [sampler.shift(tone, 8000, [(0, 0), (0.1, 1)], "ola"), sampler.shift(tone, 8000, 2, "wavelet")]
results += [sampler.detect_pitch(tone, 8000, min_hz=100) / 1000]
np.save(sys.argv[1], np.concatenate(results))
"""


def test_the_tools_give_the_same_audio_as_plain_python(tmp_path):
    plain = {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    for name, variables in (("compiled", {}), ("plain", plain)):
        subprocess.run(
            [sys.executable, "-c", SCRIPT, tmp_path / name], env=os.environ | variables, check=True
        )
    assert np.load(tmp_path / "plain.npy") == pytest.approx(np.load(tmp_path / "compiled.npy"), abs=1e-3)
