"""Kernels run correctly from the cache, through numba's `njit`, and as plain Python."""

import os
import pkgutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
import pytest
import soundfile

import sampler
from sampler.jit import machine
from sampler.jit.cache import source_patterns
from sampler.jit.dispatch import Kernel
from sampler.jit.symbols import undefined_symbols
from tests.helpers import bend, bowed, cc, note, song

ROOT = Path(__file__).parents[2]
SMOOTHED = """import numpy
from sampler.analysis.amplitude import smooth_power
print(smooth_power(numpy.ones((1, 100), "f4"), 10, 3).mean().round(3))
"""
RENAMED_PASS = "import numba.core.untyped_passes as passes; del passes.GenericRewrites\n"


def run_python(code, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def python(code, **variables):
    """What the code prints in a new process, in which our own compiler must work."""
    done = run_python(code, **variables)
    assert "njit" not in done.stderr
    return done.stdout.strip()


def test_an_applications_own_numba_code_works_before_and_after_we_compile(tmp_path):
    """It uses what our compiler changes in numba: negative indices, array structures and shared helpers."""
    own = """
@numba.experimental.jitclass([("a", numba.int64)])
class Box:
    def __init__(self, a):
        self.a = a
@numba.njit(error_model="numpy")
def work(x, index):
    with numba.objmode(half="float64"):
        half = x[0] / 2
    rows = numpy.zeros((2, 3), numpy.float32)
    rows[:] = numpy.inf
    return x[index], half, rows[index].min(), abs(numpy.conj(3 + 4j)) ** 2, 2.0**index, max(index, 0)
print(Box(3).a, *work(numpy.arange(3.0, 6.0), -1))
"""
    ours = "sampler.stretch(numpy.sin(numpy.arange(4000.0)), 8000, 2, 'hpss')"
    imports = "import numba, numba.experimental, numpy, sampler\n"
    for name, code in {"after": ours + own, "both": own + ours + own}.items():
        lines = python(imports + code, NUMBA_CACHE_DIR=str(tmp_path / name)).splitlines()
        assert set(lines) == {"3 5.0 1.5 inf 25.0 0.5 0"}
        assert len([*(tmp_path / name).rglob("*.kernel")]) > 3


@pytest.mark.posix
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


def test_our_compiler_works_without_its_shortcuts(tmp_path):
    code = """import numba.core.codegen
library = numba.core.codegen.CPUCodeLibrary
del library._optimize_functions
library.add_llvm_module = lambda self, module: self._final_module.link_in(module)
"""
    assert python(code + SMOOTHED, NUMBA_CACHE_DIR=str(tmp_path)) == "1.0"


def test_a_song_sounds_the_same_through_njit_after_one_warning(tmp_path):
    tune, output = ROOT / "songs" / "lantern.mid", tmp_path / "out.wav"
    words = ["render", str(tune), "--bits", "float", "-o", str(output)]
    code = f"{RENAMED_PASS}from sampler.cli import main; raise SystemExit(main({words}))"
    messages = run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).stderr
    assert messages.count("using numba's njit") == 1 and "GenericRewrites" in messages
    assert not [*tmp_path.rglob("*.kernel")]
    assert np.abs(soundfile.read(output)[0] - sampler.render(tune)).max() < 1e-4


@pytest.mark.parametrize(
    "fault",
    [
        "import llvmlite.binding as llvm; del llvm.ObjectFileRef",
        "import sampler.jit.compiler as compiler; del compiler._NDARRAY",
        "import sampler.jit.machine as machine; machine.undefined_symbols = lambda _: ['no_such_function']",
    ],
    ids=["loading", "compiling", "linking"],
)
def test_a_failure_at_any_stage_falls_back_to_njit(fault, tmp_path):
    done = run_python(f"{fault}\n{SMOOTHED}", NUMBA_CACHE_DIR=str(tmp_path))
    assert done.stdout.strip() == "1.0" and done.stderr.count("using numba's njit") == 1


def test_kernels_run_as_plain_python_for_debugging(studio):
    """The song has a slur, a bend, a filter, two layers of timbre, TSM, and both effects."""
    events = note(50, 0, 0.15), note(62, 0.15, 0.15), bend(0.2, 0.2), cc(93, 90)
    bank = studio.bank(bowed(), "dynamics: velocity, legato: true, cutoff_hz: 900")
    paths = str(studio.write("a.mid", song(*events))), str(bank)
    code = f"""import sampler, sys
audio = sampler.render(*{paths}, rate=8000, exact_length=True)
print(*audio[:, 0], 'llvmlite' in sys.modules)"""
    *samples, compiled = python(code, NUMBA_DISABLE_JIT="1").split()
    assert compiled == "False"
    expected = sampler.render(*paths, rate=8000, exact_length=True)[:, 0]
    assert [*map(float, samples)] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("triple", ["x86_64-linux-gnu", "x86_64-apple-macos", "x86_64-pc-windows-elf"])
def test_the_calls_that_llvm_adds_are_found(triple):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    module = llvm.parse_assembly("""
        declare double @llvm.exp2.f64(double)
        declare double @llvm.pow.f64(double, double)
        declare double @no_such_function(double)
        define double @f(double %x) {
            %a = call double @llvm.exp2.f64(double %x)
            %b = call double @llvm.pow.f64(double %a, double %x)
            %c = call double @no_such_function(double %b)
            ret double %c
        }""")
    object_file = llvm.Target.from_triple(triple).create_target_machine().emit_object(module)
    assert undefined_symbols(object_file) == ["exp2", "no_such_function", "pow"]
    with pytest.raises(LookupError, match=r"has no no_such_function$"):
        machine.load(object_file, "f")


def test_the_source_hash_covers_every_kernel_that_a_kernel_calls():
    package = Path(sampler.__file__).parent
    modules = [import_module(found.name) for found in pkgutil.walk_packages([str(package)], "sampler.")]
    kernels = {value for module in modules for value in vars(module).values() if isinstance(value, Kernel)}
    assert len(kernels) > 50
    for kernel in kernels:
        hashed = {file for pattern in source_patterns(kernel.__module__) for file in package.glob(pattern)}
        for callee in map(kernel.function.__globals__.get, kernel.function.__code__.co_names):
            assert not isinstance(callee, Kernel) or Path(callee.function.__code__.co_filename) in hashed


def test_later_runs_do_not_import_the_slow_packages():
    code = "import sampler, sys; sampler.render([(0, 1, 30, 90)], lufs=-20)"
    code += "; print(any(name in sys.modules for name in ('numba', 'scipy.signal', 'matplotlib')))"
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
