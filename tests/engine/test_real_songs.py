import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import sampler

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
import agreement

OPENMSX = "/usr/share/games/openttd/baseset/openmsx"


@pytest.mark.parametrize("share", range(4))
def test_real_songs_render_with_every_note_played_or_reported(corpus, installed, tmp_path, share):
    songs = sorted([*installed(OPENMSX).glob("*.mid"), *(corpus / "songs").glob("*.[mk][ia][dr]")])
    assert len(songs) == 36
    for song in songs[share::4]:
        report = sampler.render_file(song, tmp_path / "out.wav", rate=11_025, jobs=1)
        assert report["peak_db"] == -1, song
        assert sum(instrument["notes"] for instrument in report["instruments"]) == report["notes"]
        assert report["unplayed_notes"] < 0.03 * report["notes"], song
        assert bool(report["unplayed_notes"]) == any("not played" in text for text in report["warnings"])


@pytest.mark.parametrize("font", agreement.FONTS)
def test_a_dry_render_agrees_with_fluidsynth(installed, font):
    if not shutil.which("fluidsynth"):
        pytest.skip("fluidsynth is not installed")
    song, font = installed(OPENMSX) / "city_blues_redfarn.mid", installed(agreement.FONTS[font])
    ours = sampler.render(song, font, tsm="none", dry=True)
    assert agreement.difference_db(ours, agreement.render_with_fluidsynth(font, song)) < 1


def test_banks_of_real_recordings_play_a_real_song(corpus, installed, cli, tmp_path):
    assert cli("bank", "new", corpus / "notes", "-o", tmp_path / "bank.yaml").status == 0
    assign = {
        "channel:1-2": "cello",
        "channel:3-4": "violin-section",
        "channel:5": "flute",
        "channel:6-9": "piano",
    }
    song = installed(OPENMSX) / "keep_on_rolling.mid"
    report = sampler.render_file(
        song, tmp_path / "out.wav", tmp_path / "bank.yaml", assign=assign, end_s=60, lufs=-20
    )
    assert {"cello", "violin-section", "flute", "piano", "drums"} <= {
        i["name"] for i in report["instruments"]
    }
    assert np.isclose(report["lufs"], -20, atol=0.1)
    assert report["unplayed_notes"] < 0.03 * report["notes"]
