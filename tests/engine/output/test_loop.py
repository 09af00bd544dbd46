"""The `trim` and `loop` options of a render."""

import numpy as np
import pytest
import soundfile

import sampler
from sampler.bank.samples import read_sampler_chunk
from tests.helpers import RATE, cc, clicks_db, level_db, note, song, span


def marker(text, at):
    return [(at, f"ff06{len(text):02x}{text.encode().hex()}")]


def bar(at):
    return note(60, at, 0.9, 90) + note(67, at + 1, 1, 90)


def test_a_long_final_silence_gets_a_warning_unless_it_is_trimmed(organ, play):
    warnings = []
    assert len(play(organ, note(), end=40, warn=warnings.append)) == 40 * RATE
    assert "39 s of silence; --trim" in warnings[0]
    assert 1.05 < len(play(organ, note(), end=100_000, trim=True, warn=pytest.fail)) / RATE < 1.15


@pytest.mark.parametrize("marks", [marker("loopStart", 1.5) + marker("LOOP_END", 3.5), cc(111, 0, 1.5)])
def test_the_loop_matches_a_song_with_its_repeats_written_out(organ, play, marks):
    intro, wet = cc(91, 127) + note(72, 0, 1.5, 90), {"dry": False}
    audio = play(organ, intro, marks, bar(1.5), end=3.5, loop=True, **wet)
    written_out = play(organ, intro, *(bar(1.5 + 2 * n) for n in range(5)), **wet)
    assert len(audio) == 3.5 * RATE
    assert level_db(span(audio, 0, 1.44) - span(written_out, 0, 1.44)) < -120
    assert level_db(span(audio, 1.5, 3.5) - span(written_out, 7.5, 9.5)) < -100
    assert clicks_db(np.concatenate([audio, span(audio, 1.5, 3)]), 3000) < clicks_db(written_out, 3000) + 1


def test_a_note_held_across_the_start_and_the_limiter_leave_no_click(organ, play):
    audio = play(organ, marker("loopStart", 0.7), note(50, 0, 2), note(69, 1.5, 0.5), loop=True, gain_db=14)
    assert (
        clicks_db(
            np.concatenate([audio, span(audio, 0.7, 1.2)])[RATE // 2 :] * np.hanning(2 * RATE)[:, None], 5000
        )
        < -55
    )


def test_stems_of_a_loop_add_up(organ):
    events = marker("loopStart", 1), bar(0), note(72, 0.5, 1.4, channel=2)
    parts = sampler.render_parts(song(*events), organ, loop=True, tempo=2)
    assert (len(parts.mix), sum(parts.stems.values())) == (RATE, pytest.approx(parts.mix, abs=1e-5))


@pytest.mark.parametrize("suffix", ["wav", "ogg", "flac"])
def test_the_file_holds_the_loop_points(cli, studio, organ, suffix):
    path, out = studio.write("a.mid", song(marker("loopStart", 0.5), bar(0))), studio.folder / f"a.{suffix}"
    assert cli("render", path, "-o", out, "--bank", organ, "--loop").status == 0
    assert len(soundfile.read(out)[0]) == 2 * RATE  # an Ogg page with a wrong checksum would not be read
    if suffix == "wav":
        assert read_sampler_chunk(out).loop == (22_050, 88_200)
    else:
        assert b"\x0f\0\0\0LOOPSTART=22050" in out.read_bytes()
        assert b"\x10\0\0\0LOOPLENGTH=66150" in out.read_bytes()
