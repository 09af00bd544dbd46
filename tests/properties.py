"""The settings and the generators of inputs that the property-based tests share."""

import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

from tests.helpers import Studio, bend, cc, note


def examples(count):
    """Return a decorator that runs a test on `count` seeded examples, or on SAMPLER_EXAMPLES of them."""
    return settings(
        max_examples=int(os.environ.get("SAMPLER_EXAMPLES", count)),
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.explicit, Phase.generate, Phase.shrink],
        suppress_health_check=[HealthCheck.too_slow],
    )


@contextmanager
def new_studio():
    """Give one example an empty folder. The `studio` fixture would be shared by all examples of a test."""
    with tempfile.TemporaryDirectory() as folder:
        yield Studio(Path(folder))


def seconds(low, high):
    """Return a strategy for times in whole milliseconds, which are the ticks of `helpers.song`."""
    return st.integers(round(1000 * low), round(1000 * high)).map(lambda ms: ms / 1000)


# Any Unicode text, and often one that YAML, CSV or JSON gives a meaning.
texts = st.text(max_size=12) | st.text(
    " \t\n\r\"'\\#:,;-=@&*!|>?%[]{}<~.01aeé\x85\u2028\ufeff\uffff𝄞", max_size=6
)

_channels = st.sampled_from([1, 2, 3, 10])
# A note is (key, start in seconds, length in seconds, velocity, channel), as `helpers.note` takes it.
notes = st.lists(
    st.tuples(st.integers(52, 86), seconds(0, 0.6), seconds(0, 0.5), st.integers(1, 127), _channels),
    min_size=1,
    max_size=8,
)
# These are the wheel, portamento, volume, pan, expression, the pedals, the sends and mono mode.
_controllers = st.sampled_from([1, 5, 65, 7, 10, 11, 64, 66, 68, 91, 93, 126])
controls = st.lists(
    st.builds(cc, _controllers, st.integers(0, 127), seconds(0, 1), _channels)
    | st.builds(bend, st.floats(-1, 1), seconds(0, 1), _channels),
    max_size=8,
)


def note_events(rows, semitones=0):
    """Return the events of notes from `notes`, written `semitones` higher on every channel but the drums'."""
    return [event for key, *rest in rows for event in note(key + semitones * (rest[-1] != 10), *rest)]
