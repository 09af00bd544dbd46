"""Run sampler from this checkout, setting up a virtual environment in .venv on first use.

python3 run.py render songs/lantern.mid     any sampler command
python3 run.py test                         the tests; further words go to pytest
"""

import os
import signal
import subprocess
import sys
from pathlib import Path

HOME = Path(__file__).resolve().parent
ENVIRONMENT = HOME / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extras):
    """Install the project into the environment, unless that was done since pyproject.toml last changed."""
    done, wanted = ENVIRONMENT / f"installed{extras}", (HOME / "pyproject.toml").read_bytes()
    if done.exists() and done.read_bytes() == wanted:
        return
    print(f"installing into {ENVIRONMENT.name}", file=sys.stderr)
    if not any(ENVIRONMENT.glob("installed*")) and subprocess.call(
        [sys.executable, "-m", "venv", ENVIRONMENT]
    ):
        sys.exit("the virtual environment could not be made; Python's message is above")
    pip = [
        PYTHON,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--disable-pip-version-check",
        "--editable",
        f".{extras}",
    ]
    if subprocess.call(pip, cwd=HOME, stdout=sys.stderr):
        sys.exit("the installation failed; pip's message is above")
    done.write_bytes(wanted)


def run(*words, cwd=None):
    """Run a Python module in the environment, and return its exit status.

    Ctrl-C reaches that process too. It is left to remove its unfinished files, however long that takes.
    """
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.call([PYTHON, "-m", *words], cwd=cwd)


def main(words):
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("sampler needs Python 3.11 or newer")
    if words[:1] == ["test"]:
        install("[test]")
        return run("pytest", "-n", "auto", *words[1:], cwd=HOME)
    install("")
    return run("sampler", *words)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
