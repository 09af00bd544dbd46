"""The picture of a render shows its notes, its waveform and each part's level."""

import numpy as np
import pytest
from PIL import Image

import sampler
from sampler.dsp.outline import Outline
from tests.helpers import note, song

DUET = song(note(60, 0, 1), note(72, 2, 1, velocity=64, channel=2), end=4)


def test_the_picture_shows_each_note_and_level_in_its_parts_colour(organ):
    parts = sampler.render_parts(DUET, organ, dry=True)
    roll, wave, levels = sampler.plot(parts).axes
    (boxes,) = roll.collections
    corners = [path.get_extents().get_points().ravel().tolist() for path in boxes.get_paths()]
    assert corners == [pytest.approx([0, 59.55, 1, 60.45]), pytest.approx([2, 71.55, 3, 72.45])]
    assert wave.collections[0].get_paths()[0].get_extents().y1 == pytest.approx(parts.mix.max())
    assert [label.get_text() for label in levels.get_yticklabels()] == ["1 it", "2 it"]
    for row, (lane, colour, start_s) in enumerate(
        zip(levels.collections, boxes.get_facecolor(), (0, 2), strict=True)
    ):
        times_s, heights = lane.get_paths()[0].vertices.T
        sounding = times_s[heights < row + 0.2]
        assert (sounding.min(), sounding.max()) == pytest.approx((start_s, start_s + 1), abs=0.12)
        assert np.array_equal(lane.get_facecolor()[0, :3], colour[:3])


@pytest.mark.parametrize("events", [DUET, song()], ids=["duet", "empty"])
def test_the_command_draws_what_python_does_whatever_the_name(cli, studio, organ, events):
    path = studio.write("$\\夜$.mid", events)
    assert cli("render", path, "--bank", organ, "--plot", studio.folder / "a.png").status == 0
    with pytest.warns(UserWarning, match="Glyph"):
        sampler.plot(sampler.render_parts(path, organ)).savefig(studio.folder / "b.png", dpi=110)
    drawn, wanted = (np.asarray(Image.open(studio.folder / name), int) for name in ("a.png", "b.png"))
    assert np.abs(drawn - wanted).mean() < 0.01


def test_an_outline_does_not_depend_on_the_blocks():
    audio = np.random.default_rng(0).standard_normal((10_007, 2)).astype(np.float32)
    whole, in_blocks = Outline.of(audio), Outline(len(audio))
    list(in_blocks.measure(np.split(audio, [1, 500, 500, 7001])))
    assert (in_blocks.high.max(), in_blocks.power.mean()) == (audio.max(), pytest.approx(1, abs=0.03))
    assert np.allclose([whole.low, whole.power], [in_blocks.low, in_blocks.power])
