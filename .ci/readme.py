"""Run every command of the README under Wine, for windows.sh, and check that every test module imports.

usage: readme.py PYTHON.EXE CHECKOUT [WORD FOR PYTEST]...

Fonts come from a server on loopback, and `play` must be heard by a private PulseAudio server.
"""

import hashlib
import os
import re
import shlex
import subprocess
import sys
import threading
import time
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

from tests.sound_server import recording

FONT = Path("/usr/share/sounds/sf3/MuseScore_General_Lite.sf3")
TIMEOUT_S = 1800


def readme_commands(checkout):
    """Return the words of each command in the README's shell and console blocks."""
    blocks = re.findall(r"(?ms)^```(?:sh|console)\n(.*?)^```", (checkout / "README.md").read_text("utf-8"))
    return [words for line in "".join(blocks).splitlines() if (words := shlex.split(line, comments=True))]


def serve_font():
    """Serve a font on loopback, and return the words with which `bank get` downloads it."""
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=FONT.parent))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    checksum = hashlib.sha256(FONT.read_bytes()).hexdigest()
    return [f"http://127.0.0.1:{server.server_port}/{FONT.name}", "--sha256", checksum]


def run(words, checkout, env):
    """Run a Windows program and print its output. Return whether it and our kernel compiler worked."""
    began = time.monotonic()
    # Under Wine, Python's standard streams must be pipes.
    pipes = {"input": b"", "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    env = env | {"no_proxy": "127.0.0.1"}
    done = subprocess.run(["wine", *words], cwd=checkout, env=env, timeout=TIMEOUT_S, **pipes)
    output = done.stdout.decode(errors="replace")
    print(f"$ {shlex.join(words)}  # {time.monotonic() - began:.0f} s\n{output}", flush=True)
    return done.returncode == 0 and "using numba's njit" not in output


def main(python, checkout, *for_pytest):
    checkout, failed = Path(checkout), []
    import_all = ["python3", "run.py", "test", "-n", "0", "--collect-only", "-qq"]
    for program, *words in [*readme_commands(checkout), import_all]:
        if "get" in words:
            name = words.index("get") + 1
            words[name : name + 1] = serve_font()
        if words[-1] == "test":
            words += for_pytest
        command = [python if program == "python3" else f".venv/Scripts/{program}.exe", *words]
        if "play" in words:
            with recording() as speakers:
                worked = run(command, checkout, speakers.env) and speakers.heard_at is not None
        else:
            worked = run(command, checkout, os.environ)
        if not worked:
            failed.append(shlex.join(words))
    if failed:
        sys.exit("\n".join(["These failed under Wine:", *failed]))


if __name__ == "__main__":
    main(*sys.argv[1:])
