import os
import subprocess
import sys

import pytest

import sampler
from tests.helpers import bend, bowed, cc, note, song


def python(code, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_an_applications_own_numba_code_compiles():
    code = """import numba, sampler
sampler.render
@numba.experimental.jitclass([("a", numba.int64)])
class Box:
    def __init__(self, a):
        self.a = a
@numba.njit
def half(x):
    with numba.objmode(y="float64"):
        y = x / 2
    return y
print(Box(3).a, half(3))"""
    assert python("import numba.experimental\n" + code) == "3 1.5"


SMOOTHED = """import numpy
from sampler.analysis.amplitude import smooth_power
print(smooth_power(numpy.ones((1, 100), "f4"), 10, 3).mean().round(3))"""


def test_a_compile_cache_that_is_damaged_or_full_costs_only_time(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    assert python(full + SMOOTHED, NUMBA_CACHE_DIR=str(tmp_path)) == "1.0"
    assert python(SMOOTHED, NUMBA_CACHE_DIR=str(tmp_path)) == "1.0"
    (file,) = tmp_path.rglob("*.kernel")
    whole = file.read_bytes()
    for damaged in (b"", whole[:-100] + bytes(100)):
        file.write_bytes(damaged)
        assert python(SMOOTHED, NUMBA_CACHE_DIR=str(tmp_path)) == "1.0"
        assert file.read_bytes() == whole


def test_without_numbas_private_parts_it_still_runs(tmp_path):
    code = """import numba.core.codegen
library = numba.core.codegen.CPUCodeLibrary
del library._optimize_functions
library.add_llvm_module = lambda self, module: self._final_module.link_in(module)
"""
    assert python(code + SMOOTHED, NUMBA_CACHE_DIR=str(tmp_path)) == "1.0"


def test_later_runs_do_not_import_numba():
    code = "import sampler, sys; sampler.render([(0, 1, 30, 90)], lufs=-20); print('numba' in sys.modules)"
    python(code)
    assert python(code) == "False"


def test_the_first_render_compiles_all_that_any_other_needs(studio, monkeypatch):
    monkeypatch.chdir(studio.folder)
    tune = studio.write(
        "a.mid",
        song(note(50, 0, 3), note(62, 2.9), note(40, channel=10), cc(1, 90, 1), bend(1, 2), cc(93, 90)),
    )
    bank = studio.bank(bowed(), "formants: 1, dynamics: velocity, legato: true, cutoff_hz: 900")
    cache = studio.folder / "cache"

    def compiled_after(*words):
        python(
            f"import sys, sampler.cli; sys.argv[1:] = {[*map(str, words)]}; sys.exit(sampler.cli.main())",
            NUMBA_CACHE_DIR=cache.name,
        )
        return {file.name for file in cache.rglob("*.kernel")}

    first = compiled_after("render", studio.write("b.mid", song(note())), "--dry")
    for method in ("auto", "ola", "wsola", "pv", "hpss"):
        assert compiled_after("render", tune, "--bank", bank, "--tsm", method, "--lufs", -20) == first, method


def test_code_for_the_plainest_processor_sounds_the_same(tmp_path):
    notes = [(0, 1, 30, 90), (0.5, 2, 77, 40)]
    code = f"import sampler; print(*sampler.render({notes}, tsm='none')[::999, 0])"
    plain = python(code, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    assert [*map(float, plain.split())] == pytest.approx(
        sampler.render(notes, tsm="none")[::999, 0], abs=1e-4
    )
