"""What holds for any stretch, shift or separation, and for any file of a time map or a pitch curve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sampler
from sampler.tsm.methods import METHODS
from sampler.tsm.settings import WAVELETS
from sampler.tsm.timemap import read_curve
from tests.properties import examples, new_studio, seconds

rates = st.sampled_from([8000, 22_050, 44_100])


@st.composite
def recordings(draw, min_frames=0):
    """Draw a tone, noise, a click or silence, often shorter than one frame of any method."""
    frames = draw(st.integers(min_frames, min_frames + 40) | st.integers(min_frames, 8000))
    n, noise = np.arange(frames), np.random.default_rng(0).uniform(-1, 1, frames)
    audio = 0.5 * [np.sin(0.1 * n), noise, n == frames // 2, 0 * n][draw(st.integers(0, 3))]
    channels = draw(st.integers(0, 3))
    return np.outer(audio, [1, -0.5, 0][:channels]) if channels else audio


def assert_is_sound(result, audio, frames):
    assert (result.shape, result.dtype) == ((frames, *audio.shape[1:]), np.float32)
    assert np.isfinite(result).all()
    assert audio.any() or not result.any()


@pytest.mark.parametrize("method", ["auto", *METHODS])
@examples(20)
@given(recordings(), rates, st.floats(-3, 3).map(lambda octaves: 2**octaves), st.booleans())
def test_stretching_gives_the_exact_length(method, audio, rate, factor, loop):
    assert_is_sound(
        sampler.stretch(audio, rate, factor, method, loop=loop), audio, round(len(audio) * factor)
    )


@pytest.mark.parametrize("method", METHODS)
@examples(10)
@given(
    recordings(4000), st.lists(st.tuples(st.integers(1, 1000), st.integers(1, 3000)), min_size=1, max_size=4)
)
def test_a_time_map_gives_the_exact_length(method, audio, steps):
    source, target = np.cumsum(steps, axis=0).T
    result = sampler.stretch(audio, 8000, sampler.TimeMap(source / 8000, target / 8000), method)
    assert_is_sound(result, audio, target[-1] + len(audio) - source[-1])


@pytest.mark.parametrize("method", ["auto", *METHODS, *WAVELETS])
@examples(10)
@given(recordings(), rates, st.floats(-24, 24), st.booleans())
def test_shifting_keeps_the_length(method, audio, rate, semitones, formants):
    assert_is_sound(sampler.shift(audio, rate, semitones, method, formants=formants), audio, len(audio))


@examples(15)
@given(recordings(), rates, st.sampled_from(["median", "mean"]), st.sampled_from(["soft", "binary"]))
def test_separated_parts_add_up(audio, rate, smoothing, mask):
    harmonic, percussive = sampler.separate(audio, rate, filter=smoothing, mask=mask)
    assert np.abs(harmonic + percussive - audio).max(initial=0) < 1e-6


@st.composite
def tables(draw, names, rows):
    """Draw rows of two numbers, and a file that holds them as an editor or a spreadsheet might save it."""
    rows = draw(rows)
    separator, decimal_mark = draw(st.sampled_from([" .", "\t.", ",.", ";.", ";,", "\t,", " ,"]))
    quote, number = draw(st.sampled_from(["", '"'])), draw(st.sampled_from(["{!r}", "{:.17e}"]))
    cells = [[number.format(value).replace(".", decimal_mark) for value in row] for row in rows]
    if draw(st.booleans()):
        order = draw(st.sampled_from([1, -1]))
        cells = [row[::order] for row in (names, *cells)]
    line_end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    text = line_end.join(separator.join(quote + cell + quote for cell in row) for row in cells)
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]))
    return rows, (text + line_end * draw(st.integers(0, 2))).encode(encoding)


def running_totals(steps):
    return np.cumsum(steps, axis=0).tolist()


anchor_points = st.lists(st.tuples(seconds(0.001, 2000), seconds(0.001, 2000)), min_size=1).map(
    running_totals
)
curve_points = st.lists(st.tuples(seconds(0, 2000), st.floats(-60, 60)), min_size=1).map(sorted)


@examples(60)
@given(tables(["input_s", "output_s"], anchor_points))
def test_a_time_map_reads_back(table):
    rows, content = table
    with new_studio() as studio:
        assert sampler.TimeMap.read(studio.write("map.csv", content)) == sampler.TimeMap(*np.transpose(rows))


@examples(60)
@given(tables(["time_s", "semitones"], curve_points))
def test_a_pitch_curve_reads_back(table):
    rows, content = table
    with new_studio() as studio:
        assert np.array_equal(read_curve(studio.write("curve.csv", content)), rows)
