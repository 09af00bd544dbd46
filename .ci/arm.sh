#!/usr/bin/env bash
# Run the tests of the compiled loops in a Python for 64-bit ARM, under qemu. This is slow, so CI leaves it out.
# Any words go to pytest in place of that choice. Tests that start another Python cannot run here.
source "$(dirname "$0")/common.sh"
[ $# != 0 ] || set -- -m kernels

debian qemu-user-static
conda_forge "$scratch/python" --platform linux-aarch64 python=3.12 libstdcxx
conda_forge "$scratch/root" --platform linux-aarch64 sysroot_linux-aarch64=2.28
uv pip install --python-platform aarch64-manylinux_2_28 --python-version 3.12 --only-binary :all: \
  --target "$scratch/python/lib/python3.12/site-packages" -r pyproject.toml --extra test

qemu-aarch64-static -cpu neoverse-n1 -L "$scratch/root/aarch64-conda-linux-gnu/sysroot" \
  -E "LD_LIBRARY_PATH=$scratch/python/lib" "$scratch/python/bin/python3.12" -m pytest "$@"
