"""`--level` and `--pan` act on top of the song, and an overridden `--control` is reported."""

import numpy as np
import pytest
import soundfile

import sampler
from tests.helpers import cc, level_db, note, song, span

DUET = cc(7, 80) + note(60) + cc(7, 50, 0.5) + note(72, 2, channel=2)


def test_a_level_scales_only_its_part_and_keeps_the_songs_volume_changes(organ, play):
    plain, mixed = (play(organ, DUET, dry=False, levels=levels) for levels in ({}, {1: -4, "track:1": -2}))
    changes = [
        level_db(span(mixed, s, s + 0.2)) - level_db(span(plain, s, s + 0.2)) for s in (0.2, 0.7, 1.4, 2.5)
    ]
    assert changes == pytest.approx([-6, -6, -6, -2], abs=0.05)


@pytest.mark.parametrize(
    ("song_pan", "offset", "position"), [(64, 1, 1), (64, -0.5, -0.5), (32, 0.5, 0), (0, -1, -1)]
)
def test_a_pan_is_added_to_the_songs(organ, play, song_pan, offset, position):
    left, right = play(organ, cc(10, song_pan), note(), pans={"channel:1": offset}).std(axis=0)
    assert np.arctan2(right, left) * 4 / np.pi - 1 == pytest.approx(position, abs=0.02)


def test_the_flags_reach_the_render(cli, studio, organ):
    path = studio.write("a.mid", song(DUET))
    flags = "--level", "channel:2=-6dB", "--pan", "program:0=.5", "--reverb", "Hall", "--reverb-level=-3"
    assert cli("render", path, "--bank", organ, "--bits", "float", "--end", "0:02.5", *flags).status == 0
    keywords = {
        "levels": {2: -6},
        "pans": {"program:0": 0.5},
        "reverb": "hall",
        "reverb_db": -3,
        "end_s": 2.5,
    }
    written, _ = soundfile.read(path.with_suffix(".wav"), dtype="float32")
    assert np.array_equal(written, sampler.render(path, organ, **keywords))


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--level=drums", "write SELECTOR=DB"),
        ("--level=1=nan", "write SELECTOR=DB"),
        ("--pan=1=3", 'the pan of "1" must be from -1 to 1'),
        ("--pan=cello=1", "selects nothing"),
        ("--start=1:75", "invalid seconds value"),
    ],
)
def test_a_bad_value_is_refused(cli, studio, flag, cause):
    outcome = cli("render", studio.write("a.mid", song(note())), flag)
    assert (outcome.status, cause in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("events", "options", "warning"),
    [
        (note(), {"levels": {"drums": -3}}, '"drums" matches no note'),
        (cc(91, 40) + note(), {"controls": {91: 127}}, "--control 91 has no effect, since"),
        (DUET, {"controls": {"cc7": 127}}, "has no effect on channel 1, since"),
        (note() + cc(7, 40, 0.5), {"controls": {7: 127}}, None),
        (cc(11, 40) + cc(121, 0, 0.5) + note(), {"controls": {11: 90}}, None),
    ],
)
def test_a_setting_that_does_nothing_gets_a_warning(organ, play, events, options, warning):
    warnings = []
    play(organ, events, warn=warnings.append, **options)
    assert [warning in text for text in warnings] == [True] * bool(warning)
