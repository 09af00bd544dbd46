# What every script here begins with: go to the checkout, and make a folder $scratch that is removed at exit.
set -euo pipefail
cd "$(dirname "$0")/.."
unset PYTHONDONTWRITEBYTECODE  # Each process that a test starts would compile its modules again.
export UV_HTTP_TIMEOUT=300 UV_HTTP_RETRIES=5  # A slow download must not fail the run.
export UV_PYTHON_DOWNLOADS=never  # uv would try to download each Python for which it only chooses packages.
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Install Debian's packages, unless they are there already.
debian() {
  dpkg -s "$@" >/dev/null 2>&1 && return
  local as_root=$([ "$(id -u)" = 0 ] || echo sudo)
  $as_root apt-get update -qq
  $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# Run uv, which can choose packages for another system and another Python.
uv() {
  if [ ! -x .venv/bin/uv ]; then
    python3 -m venv .venv
    .venv/bin/pip install --quiet --disable-pip-version-check --constraint .ci/constraints.txt uv
  fi >&2
  .venv/bin/uv --quiet "$@"
}

need_micromamba() {
  command -v micromamba >/dev/null && return
  echo "$0: micromamba is not installed, or not on PATH; it is needed to get other Pythons from conda-forge" >&2
  exit 1
}

# usage: conda_forge FOLDER [OPTION...] PACKAGE...
conda_forge() {
  need_micromamba
  # Two scripts may run at once, so each has its own cache.
  CONDA_PKGS_DIRS=$scratch/packages micromamba create --quiet --yes --root-prefix "$scratch/mamba" \
    --override-channels --channel conda-forge --prefix "$@"
}
