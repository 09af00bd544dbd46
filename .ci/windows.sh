#!/usr/bin/env bash
# Run the README's commands, and the tests that depend most on the system, in a Windows Python under Wine.
# Any words go to pytest in place of the list of those tests.
source "$(dirname "$0")/common.sh"
[ $# != 0 ] || set -- -m 'not slow' tests/cli/test_{system,fonts}.py tests/io/test_{decoders,writing}.py \
  tests/batch/test_batch.py tests/bank/yaml/test_reader.py

debian binutils wine wine64 pulseaudio pulseaudio-utils musescore-general-soundfont-small
conda_forge "$scratch/python" --platform win-64 python=3.12
# Python can do without these two, which need functions that Wine 8 lacks.
rm "$scratch/python/DLLs/_wmi.pyd"
sed -i 's/hasattr(_winapi, "CopyFile2")/False/' "$scratch/python/Lib/shutil.py"

# The checkout is on drive Z and has an awkward name. The temporary folder is on drive C.
checkout="$scratch/Zoë's 音楽"
mkdir "$checkout"
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents --target-directory "$checkout"
# pip is slow under Wine, so run.py finds the dependencies in place.
uv pip install --python-platform x86_64-pc-windows-msvc --python-version 3.12 --only-binary :all: \
  --target "$checkout/.venv/Lib/site-packages" -r pyproject.toml --extra test

export WINEPREFIX=$scratch/wine WINEDEBUG=-all LC_ALL=C.UTF-8 WINEPATH="Z:$scratch/python/Library/bin"
# numpy needs Microsoft's C run time, which came with Python. The rest would open windows or poll for devices.
export WINEDLLOVERRIDES='ucrtbase=n,b;mscoree,mshtml=;winemenubuilder.exe,winedbg.exe,winebus.sys,wineusb.sys=d'
unset PYTHONPATH SAMPLER_CORPUS
mkdir "$WINEPREFIX"
trap 'wineserver -k || true; wineserver -w; rm -rf "$scratch"' EXIT
{ wineserver -p && wine wineboot -i && wine winecfg -v win10; } </dev/null >"$scratch/boot" 2>&1 ||
  { cat "$scratch/boot"; exit 1; }
# Packages that are written in Rust need this function. Wine 8 has it only under another name.
echo 'EXPORTS ProcessPrng = advapi32.SystemFunction036' >"$scratch/random.def"
ld -m i386pep --shared --entry 0 "$scratch/random.def" -o "$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll"

uv run --no-project --with numpy,scipy,soundfile env PYTHONPATH=. \
  python .ci/readme.py "$scratch/python/python.exe" "$checkout" -q -n 0 "$@"
