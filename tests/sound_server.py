"""A PulseAudio server of our own, on a private socket, and a recording of what is played to its null sink."""

import os
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from tests.helpers import RATE

_PATIENCE_S = 120


def private_audio(folder):
    """An environment with the server in `folder`, if there is one, and no other device."""
    Path(folder, "alsa.conf").touch()
    return os.environ | {
        "PULSE_SERVER": f"unix:{folder}/socket",
        "PULSE_COOKIE": f"{folder}/cookie",
        "PULSE_RUNTIME_PATH": str(folder),
        "PULSE_STATE_PATH": str(folder),
        "DBUS_SESSION_BUS_ADDRESS": f"unix:path={folder}/no-bus",
        "ALSA_CONFIG_PATH": f"{folder}/alsa.conf",
        "JACK_DEFAULT_SERVER": Path(folder).name,
        "JACK_NO_START_SERVER": "1",
    }


def until(condition):
    deadline = time.monotonic() + _PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


class Recorder:
    def __init__(self, server, pipe, env):
        self.server, self.env, self.heard_at = server, env, None
        self._chunks = []
        self.reader = threading.Thread(target=self._read, args=(pipe,), daemon=True)
        self.reader.start()
        until(lambda: self._chunks)

    def _read(self, pipe):
        while chunk := pipe.read(8 * RATE // 100):
            self._chunks.append(chunk)
            if self.heard_at is None and chunk.strip(b"\0"):
                self.heard_at = time.perf_counter()

    def audio(self):
        """All that has been played, once the rest has come through."""
        count = len(self._chunks)
        until(lambda: len(self._chunks) > count + 50)
        return np.frombuffer(b"".join(self._chunks), "<f4").reshape(-1, 2)


@contextmanager
def recording(latency_ms=200):
    """The greater the latency, the busier the machine may be."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())  # a socket's path must be short
        env = private_audio(folder)

        def start(*command, **options):
            process = stack.enter_context(
                subprocess.Popen(command, env=env, stderr=subprocess.DEVNULL, **options)
            )
            stack.callback(process.kill)
            return process

        server = start(
            *(
                "pulseaudio",
                "-n",
                "--daemonize=no",
                "--exit-idle-time=-1",
                "--use-pid-file=no",
                "--disable-shm",
            ),
            f"--load=module-null-sink sink_name=null format=float32le rate={RATE} norewinds=1",
            f"--load=module-native-protocol-unix socket={folder}/socket auth-anonymous=1",
        )
        until(Path(folder, "socket").exists)
        options = (
            "--device=null.monitor",
            "--format=float32le",
            f"--rate={RATE}",
            f"--latency-msec={latency_ms}",
        )
        parec = start("parec", *options, stdout=subprocess.PIPE)
        recorder = Recorder(server, parec.stdout, env)
        stack.callback(recorder.reader.join)
        stack.callback(parec.kill)
        yield recorder
