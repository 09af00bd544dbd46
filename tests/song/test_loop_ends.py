"""Where a loop ends: on a bar line, or else with a warning that says why not."""

import numpy as np
import pytest

from sampler.errors import DebugMessage
from tests.helpers import RATE, cc, note


def metre(count, unit=4, at=0.0):
    return [(at, f"ff5804{count:02x}{unit.bit_length() - 1:02x}1808")]


def beats(count, at=0.0, length=0.25):
    return [event for beat in range(count) for event in note(69, at + beat / 2, length)]


@pytest.fixture
def looped(organ, play):
    """Return a function that gives the length in seconds of a looped render, and its warnings."""

    def render(*events, **options):
        said = []
        audio = play(organ, *events, loop=True, warn=said.append, **options)
        return round(len(audio) / RATE, 4), " ".join(w for w in said if not isinstance(w, DebugMessage))

    return render


ON_A_BAR_LINE = {
    "a final rest": (metre(4) + beats(8), {}, 4),
    "three-four": (metre(3) + beats(5), {}, 3),
    "six-eight": (metre(6, 8) + beats(5), {}, 3),
    "a change of metre": (metre(4) + metre(3, at=2) + beats(6), {}, 3.5),
    "a change of tempo": ([*metre(4), (2, "ff51030f4240"), *beats(8)], {}, 6),
    "an end of track just after the bar line": (metre(4) + beats(8), {"end": 4.1}, 4),
    "a note that hangs over a little": (metre(4) + beats(8, length=0.6), {}, 4),
    "a note that is held into the next bar": (metre(4) + beats(8, length=1.5), {}, 6),
    "a start on an upbeat": (metre(4) + beats(10) + cc(111, 0, 1.5), {}, 5.5),
    "a short first bar and a short last one": (metre(1) + metre(4, at=0.5) + beats(8), {"end": 4}, 4),
    "a faster tempo": (metre(4) + beats(8), {"tempo": 2}, 2),
    "a later start": (metre(4) + beats(8), {"start_s": 2}, 2),
    "trimming": (metre(4) + beats(8), {"end": 60, "trim": True}, 4),
    "a muted part": (metre(4) + beats(4) + note(60, 2, 0.5, channel=2), {"mute": 2}, 4),
    "the user's end": (beats(8), {"end_s": 4}, 4),
    "an end that is only a limit": (metre(4) + beats(8), {"end_s": 600}, 4),
    "a mark just after the next turn's notes": (beats(9) + cc(2, 0) + cc(4, 0, 4.002), {}, 4),
}


@pytest.mark.parametrize(("events", "options", "length_s"), ON_A_BAR_LINE.values(), ids=ON_A_BAR_LINE)
def test_a_loop_is_a_whole_number_of_bars(looped, events, options, length_s):
    assert looped(events, **options) == (length_s, "")


FREE = [e for at in np.random.default_rng(0).uniform(0, 3, 200).round(3) for e in note(69, at, 0.01)]


@pytest.mark.parametrize(
    ("events", "options", "cause"),
    [
        (beats(8), {}, "no time signature"),
        (metre(255, 1) + beats(8), {}, "would need a rest of 506 s"),
        (metre(4) + FREE, {"end": 3.75}, "do not follow the song's tempo"),
        (metre(4) + beats(8), {"end_s": 3.75}, "ends where you"),
        (metre(4) + beats(8) + cc(116, 0) + cc(117, 127, 3.75), {}, "marks say"),
    ],
)
def test_a_loop_that_stays_off_the_beat_says_why(looped, events, options, cause):
    length_s, warnings = looped(events, **options)
    assert length_s == 3.75
    assert "7.50 quarter notes" in warnings
    assert cause in warnings
