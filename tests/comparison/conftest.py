"""One comparison that several test modules read."""

import pytest

import sampler
from tests.browser import NASTY
from tests.helpers import Studio, bowed, note, plucked, program, song

BANK = f"""\
# My instruments
instruments:
  "{NASTY}":
    program: 0   # the piano's place
    tsm: ola     # to be improved
    samples:
      - {{file: sounds/bowed.wav, root: 69}}
  harp:
    program: harp
    samples: [{{file: 'sounds\\plucked.wav', root: 69}}]
"""


@pytest.fixture(scope="session")
def compared(tmp_path_factory):
    """Compare the methods on a bank of two instruments, and return the folder and the results."""
    studio = Studio(tmp_path_factory.mktemp("compare"))
    studio.record("in/sounds/bowed.wav", bowed())
    studio.record("in/sounds/plucked.wav", plucked())
    tune = song(note(64), note(72, 1), program(46, channel=2), note(60, 0.5, channel=2))
    folder = studio.folder
    return folder, sampler.compare(
        tune, studio.write("in/bank.yaml", BANK), folder / "out", write=folder / "new.yaml"
    )
