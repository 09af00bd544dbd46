#!/usr/bin/env bash
# Run tests on the newest Python, with the newest dependencies that pyproject.toml allows, and with every
# array access in the compiled loops checked. Any words go to pytest in place of the choice below.
source "$(dirname "$0")/common.sh"

conda_forge "$scratch/python" python
uv pip install --python "$scratch/python" --only-binary :all: --no-binary tsm-sampler --editable '.[test]'
"$scratch/python/bin/python" --version

unset SAMPLER_CORPUS
export NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$scratch/kernels
pytest=("$scratch/python/bin/python" -m pytest -q)
if [ $# != 0 ]; then
  "${pytest[@]}" "$@"
else
  "${pytest[@]}" -m kernels
  # These use the most of other libraries and of the standard library.
  "${pytest[@]}" -m 'not kernels and not slow' tests/{bank,batch,cli,io,jit,song} tests/test_*.py
fi
