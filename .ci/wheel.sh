#!/usr/bin/env bash
# Check that the wheel renders with the default bank, in a new environment outside the checkout.
# That environment has the versions that an Intel Mac gets, so the kernel compiler is tried on its older numba.
source "$(dirname "$0")/common.sh"

uv build --wheel --out-dir "$scratch"
uv pip compile --python-platform x86_64-apple-darwin pyproject.toml >"$scratch/intel.txt"
uv venv "$scratch/venv"
uv pip install --python "$scratch/venv" --constraint "$scratch/intel.txt" "$scratch"/*.whl

cp songs/lantern.mid "$scratch"
cd "$scratch"
venv/bin/sampler render lantern.mid 2>&1 | tee messages
venv/bin/sampler compare --instrument pipes --tsm wsola -o page 2>&1 >/dev/null | tee -a messages
venv/bin/python - <<'PYTHON'
from importlib.resources import files
from pathlib import Path

import soundfile

audio, rate = soundfile.read("lantern.wav")
assert len(audio) > 60 * rate and audio.std() > 0.03, "the wheel rendered no music"
assert "njit" not in Path("messages").read_text(), "the kernel compiler failed"
assert files("sampler").joinpath("py.typed").is_file(), "the wheel lacks py.typed"
PYTHON
