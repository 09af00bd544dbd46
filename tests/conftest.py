import os
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import sampler
from sampler.cli import main
from sampler.jit.dispatch import Kernel
from tests.helpers import USER_FOLDERS, Studio, sine, song


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def pytest_configure():
    """Let Ctrl-C reach the processes that tests start, even if a shell started pytest in the background."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_runtest_setup(item):
    for marker, is_here in (("posix", os.name == "posix"), ("linux", sys.platform == "linux")):
        if item.get_closest_marker(marker) and not is_here:
            pytest.skip(f"needs {marker}")


@pytest.fixture(scope="session", autouse=True)
def our_compiler_works():
    """The fallback to numba's `njit` would otherwise hide a broken kernel compiler."""
    yield
    assert not Kernel.compiler_failed


@pytest.fixture(scope="session", autouse=True)
def no_personal_settings(tmp_path_factory):
    """Hide the user's downloaded fonts and default font, and silence the first render's hint."""
    home = tmp_path_factory.mktemp("home")
    (home / "sampler").mkdir()
    (home / "sampler/font-hint-shown").touch()
    with pytest.MonkeyPatch.context() as patch:
        for name in USER_FOLDERS:
            patch.setenv(name, str(home))
        yield


@pytest.fixture
def cli(capsys):
    """Run the command in this process."""

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def corpus():
    """The folder of real recordings, banks and songs."""
    if not os.environ.get("SAMPLER_CORPUS"):
        pytest.skip("SAMPLER_CORPUS is not set")
    return Path(os.environ["SAMPLER_CORPUS"]).resolve()


@pytest.fixture(scope="session")
def installed():
    """A file or folder of one of Debian's packages."""

    def find(path):
        if not Path(path).exists():
            pytest.skip(f"{path} is not installed")
        return Path(path)

    return find


@pytest.fixture
def studio(tmp_path):
    return Studio(tmp_path)


@pytest.fixture
def organ(studio):
    """A bank that holds a plain sine at concert pitch for as long as the key is down."""
    return studio.bank(
        sine(), "tsm: none, envelope: {attack_s: 0.01, release_s: 0.1}", "root: 69, loop_end_s: 1"
    )


@pytest.fixture
def play():
    """Render events dry, at a fixed gain that stays clear of the limiter."""

    def render(bank, *events, end=None, **options):
        return sampler.render(song(*events, end=end), bank, **{"dry": True, "gain_db": -6, **options})

    return render
