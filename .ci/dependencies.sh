#!/usr/bin/env bash
# Check that installing needs no compiler on Windows or a Mac: the version that pip would choose of each
# dependency, direct or not, must have a wheel. uv is used because pip evaluates markers only for its own system.
source "$(dirname "$0")/common.sh"
export MACOSX_DEPLOYMENT_TARGET=14.0  # PyAV's wheels for Apple silicon need this version.

# usage: has_wheels PLATFORM PYTHON REQUIREMENTS...
has_wheels() {
  local system=(--python-platform "$1" --python-version "$2")
  uv pip compile "${system[@]}" "${@:3}" >"$scratch/chosen.txt" &&
    uv pip install "${system[@]}" --dry-run --only-binary :all: --target "$scratch/none" -r "$scratch/chosen.txt"
}

# The check must be able to fail. This numba and its llvmlite have no wheels for Intel Macs.
if has_wheels x86_64-apple-darwin 3.12 - <<<"numba==0.63.1" 2>"$scratch/refusal" ||
  ! grep -q wheel "$scratch/refusal"; then
  cat "$scratch/refusal"
  echo "the check did not notice a missing wheel"
  exit 1
fi

# numba's last wheels for Intel Macs are for Python 3.13.
for system in {x86_64-pc-windows-msvc,aarch64-apple-darwin}\ 3.{11..15} x86_64-apple-darwin\ 3.{11..13}; do
  echo "wheels for $system"
  has_wheels $system pyproject.toml --extra aac --extra dask
done
