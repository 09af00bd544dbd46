import os
from pathlib import Path
from typing import NamedTuple

import pytest

from sampler.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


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
