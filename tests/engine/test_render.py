import errno
import json
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pyloudnorm
import pytest
import soundfile

import sampler
from sampler import limits
from sampler.engine.output import mix_buffer, mixer
from sampler.engine.sound import cache
from tests.helpers import RATE, cc, hit, level_db, levels_db, note, peak_hz, program, sine, song, span

SONGS = Path(__file__).parents[2] / "songs"
BUSY = {"song": SONGS / "night-bus.mid", "start_s": 26, "end_s": 34}


def test_the_peak_is_brought_to_minus_one_dbfs_with_a_boost_of_at_most_thirty_db(organ):
    assert np.abs(sampler.render(song(note()), organ)).max() == pytest.approx(10 ** (-1 / 20))
    quiet, raw = (sampler.render(song(note(velocity=5)), organ, gain_db=gain) for gain in (None, 0))
    assert level_db(quiet) - level_db(raw) == pytest.approx(30, abs=0.01)


def test_the_render_ends_when_the_sound_has_died_or_ten_seconds_after_the_song(studio, organ, play):
    assert 1.05 * RATE < len(play(organ, note())) < 1.12 * RATE
    assert len(play(organ, note(), end=4)) == 4 * RATE
    assert len(play(organ, note(), exact_length=True)) == RATE
    endless = play(studio.bank(sine(), "envelope: {release_s: 900}", "root: 69, loop_end_s: 1"), note())
    assert len(endless) == 11 * RATE
    assert np.abs(endless[-20:]).max() < 1e-3


@pytest.mark.kernels
def test_the_output_is_the_same_for_any_number_of_jobs_and_any_cache(monkeypatch):
    one = sampler.render(**BUSY, jobs=1)
    assert np.array_equal(one, sampler.render(**BUSY, jobs=5))
    monkeypatch.setattr(cache, "CAP_BYTES", 1)
    assert np.array_equal(one, sampler.render(**BUSY))


def test_a_note_sounds_the_same_across_a_block_boundary(organ, play):
    early, late = (play(organ, note(64, at), cc(1, 90), cc(11, 60, at + 0.5)) for at in (0, 2.8))
    assert 2.8 * RATE < mixer.BLOCK < 3.3 * RATE
    assert late[round(2.8 * RATE) :][:RATE] == pytest.approx(early[:RATE], abs=1e-6)


def test_a_long_note_takes_no_more_memory_than_a_short_one(studio, tmp_path):
    def peak_bytes(seconds):
        tracemalloc.start()
        sampler.render_file(song(note(71, 0, seconds)), tmp_path / "out.wav", bank, jobs=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    bank = studio.bank(sine())
    sampler.render(song(note(71)), bank)
    assert peak_bytes(1500) < 1.2 * peak_bytes(300)


@pytest.mark.parametrize("loop", [False, True])
def test_a_mix_that_spills_to_disk_has_the_same_samples(organ, play, monkeypatch, loop):
    wanted = play(organ, note(69, 0, 8), loop=loop)
    monkeypatch.setattr(mix_buffer, "_IN_MEMORY_BYTES", 1)
    assert np.array_equal(play(organ, note(69, 0, 8), loop=loop), wanted)


def test_a_mix_that_fills_the_temporary_folder_is_an_output_error(organ, play, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(mix_buffer, "_IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(tempfile.SpooledTemporaryFile, "write", full)
    with pytest.raises(sampler.OutputError, match=r"cannot hold the unfinished mix: No space.*TMPDIR"):
        play(organ, note())


def test_a_high_gain_is_limited_and_leaves_quiet_parts_alone(organ, play):
    events = note(velocity=30) + note(69, 2, 1)
    loud, plain = play(organ, events, gain_db=20), play(organ, events, gain_db=0)
    assert np.abs(loud).max() == pytest.approx(10 ** (-1 / 20), rel=1e-4)
    assert span(loud, 0, 1) == pytest.approx(10 * span(plain, 0, 1), abs=1e-5)
    assert np.ptp(levels_db(span(loud, 2.2, 2.9))) < 0.1


@pytest.mark.parametrize(("lufs", "rate"), [(-23, 48_000), (-11, RATE)])
def test_loudness_agrees_with_pyloudnorm(lufs, rate):
    audio = sampler.render(**BUSY, lufs=lufs, rate=rate)
    assert pyloudnorm.Meter(rate).integrated_loudness(audio) == pytest.approx(lufs, abs=0.2)
    assert np.abs(audio).max() < 0.9


def test_stems_add_up_to_the_mix_even_through_the_limiter(tmp_path):
    report = sampler.render_file(
        **BUSY, path=tmp_path / "mix.wav", stems=tmp_path / "stems", bits="float", gain_db=12
    )
    stems = [soundfile.read(path)[0] for path in sorted((tmp_path / "stems").iterdir())]
    assert (len(stems), report["limited_db"] > 1) == (5, True)
    assert np.abs(sum(stems) - soundfile.read(tmp_path / "mix.wav")[0]).max() < 1e-5


@pytest.mark.kernels
def test_the_reverb_is_on_by_default_wide_and_dies_away(studio, play):
    bank = studio.bank(hit(0.05), "fit: oneshot")
    usual, wet, none = (
        play(bank, events, note(length=0.05), dry=False, end=2) for events in ([], cc(91, 127), cc(91, 0))
    )
    assert not span(none, 0.06, 2).any()
    assert level_db(span(wet, 0.1, 1)) - level_db(span(usual, 0.1, 1)) == pytest.approx(
        20 * np.log10(127 / 40), abs=0.1
    )
    assert abs(np.corrcoef(span(wet, 0.1, 1).T)[0, 1]) < 0.2
    assert (np.diff(levels_db(span(wet, 0.2, 1.2), 0.2)) < -5).all()
    assert -18 < level_db(wet - none) - level_db(none) < -6


@pytest.mark.kernels
def test_the_chorus_modulates_a_steady_tone(organ, play):
    still, moving = (
        span(play(organ, cc(91, 0), cc(93, v), note(81, 0, 4), dry=False), 0.1, 3.9) for v in (0, 127)
    )
    assert np.ptp(levels_db(still[:, 0])) < 0.05 < 2 < np.ptp(levels_db(moving[:, 0]))
    assert level_db(moving[:, 0] - moving[:, 1]) > level_db(still) - 15


def test_assign_survives_program_changes(studio, play):
    studio.record("a.wav", sine(880))
    bank = studio.write("b.yaml", "instruments: {high: {program: 100, samples: [{file: a.wav, root: 69}]}}")
    audio = play(bank, note(), program(40, 1.5), note(at=2), assign={"channel:1": "high"})
    assert [peak_hz(span(audio, at, at + 0.9)) for at in (0, 2)] == pytest.approx([880, 880], abs=1)


def test_the_report_names_instruments_methods_and_unplayed_notes(studio, tmp_path):
    bank = studio.bank(sine(), "program: 0", "root: 69, keys: 60-72")
    events = note(70) + note(90) + cc(0, 5, channel=2) + program(42, channel=2) + note(50, channel=2)
    tsm = {"it": "pv", "cello": "none"}
    returned = sampler.render_file(
        song(events), tmp_path / "a.wav", bank, tsm=tsm, report=tmp_path / "r.json"
    )
    report = json.loads((tmp_path / "r.json").read_text())
    assert report == returned
    assert (report["notes"], report["unplayed_notes"], report["peak_db"]) == (3, 1, -1)
    mine, cello = report["instruments"]
    assert (mine["name"], mine["sounds"], mine["fits"], mine["unplayed_keys"]) == (
        "it",
        {"pv": 1},
        ["sustain"],
        {"90": 1},
    )
    assert (cello["preset"], cello["tsm"]) == ("Cello", "none")
    assert ["variation 5" in text for text in report["warnings"]] == [True, False]
    assert "F#6 (90)" in report["warnings"][1]


def test_every_program_and_kit_of_the_default_bank_sounds():
    tones = [
        event
        for n in range(128)
        for event in program(n, n / 2) + note(57, n / 2, 0.45) + cc(120, 0, n / 2 + 0.45)
    ]
    kits = [
        e
        for n, kit in enumerate((0, 8, 16, 24, 25, 32, 40, 48))
        for e in program(kit, 64 + n / 2, 10) + note(38, 64 + n / 2, 0.1, channel=10)
    ]
    audio = sampler.render(song(tones, kits), dry=True, warn=pytest.fail)
    assert min(level_db(span(audio, n / 2 + 0.01, n / 2 + 0.45)) for n in range(136)) > -70


def test_the_default_bank_uses_ola_for_drums_and_wsola_or_pv_for_the_rest():
    methods = {(i.drums, i.tsm.method) for i in sampler.load_bank().instruments}
    assert methods == {(True, "ola"), (False, "wsola"), (False, "pv")}


def test_a_fonts_drums_keep_the_timing_that_its_author_gave_them():
    toms = song(*(note(key, n / 2, 0.4, channel=10) for n, key in enumerate((36, 41, 50))))
    assert np.array_equal(sampler.render(toms, tsm="ola"), sampler.render(toms, tsm="none"))


@pytest.mark.parametrize("bank", [None, SONGS.parent / "instruments/example/bank.yaml"])
@pytest.mark.parametrize("name", ["lantern.mid", "night-bus.mid"])
def test_the_example_songs_play_without_a_warning(name, bank):
    assert level_db(sampler.render(SONGS / name, bank, warn=pytest.fail)) > -26


def test_a_song_past_the_limit_is_refused_before_any_work():
    with pytest.raises(sampler.SamplerError, match=r"7\.0 hours, past the limit of 6; --max-hours"):
        sampler.render(song(note(), end=7 * 3600))


@pytest.mark.parametrize("limit", ["NOTES", "VOICES", "SONG_BYTES"])
def test_a_song_past_a_size_limit_is_refused_by_name(studio, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(sampler.SamplerError, match=r"big\.mid: .*limit"):
        sampler.render(studio.write("big.mid", song(note(60), note(62), note(64))))
