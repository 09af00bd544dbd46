"""`bank export`: exported SFZ, SF2 and SF3 files sound like our own render, here and in other players."""

import re
import shutil

import numpy as np
import pytest
import scipy.signal

import sampler
from sampler.authoring import export as exporting
from sampler.authoring.export.bands import power_spectrum
from sampler.authoring.export.loop import make_short_loop
from sampler.midi import Patch
from tests import players
from tests.browser import NASTY
from tests.helpers import (
    RATE,
    Studio,
    bowed,
    cents,
    clicks_db,
    hit,
    hz,
    level_db,
    levels_db,
    note,
    peak_hz,
    pitch_curve,
    plucked,
    program,
    sine,
    span,
)
from tests.soundfonts import soundfont

SUFFIXES = (".sfz", ".sf2", ".sf3")
FORMATS = pytest.mark.parametrize("suffix", [".sfz", ".sf2"])
PLAYERS = pytest.mark.parametrize(
    ("player", "suffix"),
    [("fluidsynth", ".sf2"), ("fluidsynth", ".sf3"), ("sfizz", ".sfz"), *(("sampler", s) for s in SUFFIXES)],
)


def play_in(player, path, notes, held_s, channel=1):
    if player == "sfizz":
        pytest.importorskip("pysfizz")
    if player == "fluidsynth" and not shutil.which("fluidsynth"):
        pytest.skip("FluidSynth is not installed")
    return getattr(players, f"in_{player}")(path, notes, held_s, 1 if path.suffix == ".sfz" else channel)


def assert_alike(theirs, ours, within_db=1.5):
    gain_db = np.median([level_db(a) - level_db(b) for a, b in zip(theirs, ours, strict=True)])
    for got, wanted in zip(theirs, ours, strict=True):
        assert abs(players.cents_off(got, wanted)) < 3
        assert np.abs(players.band_errors_db(got, wanted) - gain_db).max() < within_db


@pytest.fixture
def export(cli):
    def run(bank, suffix, *options):
        outcome = cli("bank", "export", bank, "-o", bank.with_name("out" + suffix), *options)
        assert outcome.status == 0, outcome.err
        return bank.with_name("out" + suffix), outcome.err

    return run


@pytest.fixture(scope="module")
def strings(tmp_path_factory):
    """Export a bank of one stereo note with vibrato, spread over an octave, in every format."""
    studio = Studio(tmp_path_factory.mktemp("export"))
    stereo = np.stack([bowed(), 0.5 * np.roll(bowed(), 20)], axis=1)
    bank = studio.bank(stereo, "tsm: wsola, formants: 0.8, dynamics: velocity", "root: 69, keys: 63-75")
    for suffix in SUFFIXES:
        assert sampler.cli.main(["bank", "export", str(bank), "-o", str(bank.with_suffix(suffix))]) == 0
    return bank


@PLAYERS
def test_long_notes_match_our_render_in_every_player(strings, player, suffix):
    notes = [(63, 100), (70, 64), (75, 127)]
    theirs = play_in(player, strings.with_suffix(suffix), notes, 20)
    assert_alike(theirs, players.in_sampler(strings, notes, 20))
    for (key, _), clip in zip(notes, theirs, strict=True):
        body = span(clip, 1, 20)
        assert players.level_range_db(body) < 0.5
        assert clicks_db(body * scipy.signal.get_window(("tukey", 0.01), len(body))[:, None]) < -60
        assert level_db(body[:, 0]) - level_db(body[:, 1]) == pytest.approx(6, abs=0.3)
        # The vibrato runs on through every repeat of the loop.
        swing = scipy.signal.fftconvolve(pitch_curve(body, hz(key)), np.hanning(RATE // 16))[RATE:-RATE]
        periods = np.diff(np.flatnonzero((swing[:-1] < 0) & (swing[1:] >= 0))) / RATE
        assert periods == pytest.approx(1 / 5.5, rel=0.12)


@PLAYERS
def test_two_crossfaded_layers_give_every_velocity(strings, player, suffix):
    notes = [(69, velocity) for velocity in (20, 35, 57, 77, 95, 120)]
    assert_alike(
        play_in(player, strings.with_suffix(suffix), notes, 2), players.in_sampler(strings, notes, 2)
    )
    zones = sampler.load_bank(strings.with_suffix(suffix)).instruments[0].zones
    assert len({zone.sample for zone in zones if 69 in zone.keys and not zone.is_release}) == 2


def test_an_sf3_is_far_smaller_than_an_sf2(strings):
    assert strings.with_suffix(".sf3").stat().st_size < strings.with_suffix(".sf2").stat().st_size / 4


def roots_of(path):
    return sorted({int(zone["root"]) for zone in sampler.load_bank(path).instruments[0].zones})


@pytest.mark.parametrize(("settings", "fewest", "most"), [("", 1, 1), (", cutoff_hz: 900", 5, 5)])
def test_keys_get_their_own_samples_only_if_their_spectra_differ(studio, export, settings, fewest, most):
    """A fixed filter stays put, so resampling a neighbour would move it."""
    bank = studio.bank(plucked(), f"tsm: none{settings}", "root: 69, keys: 67-71")
    path, _ = export(bank, ".sf2")
    assert fewest <= len(roots_of(path)) <= most
    notes = [(key, 100) for key in range(67, 72)]
    assert_alike(players.in_sampler(path, notes, 1), players.in_sampler(bank, notes, 1))


def test_one_recording_covers_every_key_once_and_keeps_its_timing(studio, export, play):
    path, said = export(studio.bank(plucked(seconds=0.6), "tsm: wsola", "root: 69"), ".sf2")
    zones = sampler.load_bank(path).instruments[0].zones
    assert (sorted(key for zone in zones for key in zone.keys), "warning" in said) == ([*range(128)], False)
    for key in (58, 65, 80):
        audio = play(path, note(key, 0, 1))
        assert abs(cents(peak_hz(span(audio, 0, 0.4)), hz(key))) < 2
        assert np.diff(levels_db(span(audio, 0.05, 0.45), 0.2)) == pytest.approx(-8, abs=0.8)


def test_keys_that_the_size_limit_drops_are_reported(studio, export, monkeypatch):
    monkeypatch.setattr(exporting, "_LIMITS", exporting._LIMITS._replace(budget_bytes=600_000))
    path, said = export(studio.bank(plucked(), "tsm: none, cutoff_hz: 900", "root: 69, keys: 67-71"), ".sf2")
    assert (path.stat().st_size < 600_000, "fewer or shorter samples" in said) == (True, True)


def test_a_short_loop_has_the_notes_mean_pitch():
    """The note is 10 cents sharp for its first 1.3 s, where the earliest loops lie."""
    sharp_cents = np.interp(np.arange(11 * RATE) / RATE, (1.3, 1.6), (10, 0))
    audio = np.tile(np.sin(2 * np.pi * np.cumsum(420 * 2 ** (sharp_cents / 1200)) / RATE), (2, 1))
    audio = audio.astype(np.float32)
    (looped,), loop = make_short_loop([audio], RATE // 4, power_spectrum(audio, steady=True))
    assert abs(cents(peak_hz(np.tile(looped[0, loop.start : loop.stop], 4)), 420)) < 3


def test_a_note_that_rings_out_is_exported_whole(studio, export, play):
    bank = studio.bank(plucked(seconds=1)[: RATE // 2], "fit: decay", "key: 69, ring_out_s: 1")
    path, _ = export(bank, ".sf2")
    ours, theirs = (levels_db(span(play(each, note(69, 0, 2)), 0, 1.2), 0.2) for each in (bank, path))
    assert theirs == pytest.approx(ours, abs=0.5)


def test_step_keeps_every_key_and_layer_and_long_loops(studio, export):
    bank = studio.bank(bowed(), "tsm: wsola, dynamics: velocity", "root: 69, keys: 68-70")
    path, said = export(bank, ".sf2", "--step", 1)
    loops_s = [(z["loop_end"] - z["loop_start"]) / RATE for z in sampler.load_bank(path).instruments[0].zones]
    assert (roots_of(path), "15 notes" in said, min(loops_s) > 1) == ([68, 69, 70], True, True)
    large = path.stat().st_size
    assert export(bank, ".sf2", "--force")[0].stat().st_size < large / 4


@PLAYERS
def test_a_decay_that_passes_the_size_limit_goes_on_in_a_loop(studio, export, monkeypatch, player, suffix):
    monkeypatch.setattr(exporting, "_LIMITS", exporting._LIMITS._replace(budget_bytes=300_000))
    studio.record("a.wav", sine())
    looped = "loop_mode=loop_continuous loop_start=0 loop_end=44099 ampeg_decay=20 ampeg_sustain=0"
    bank = studio.write("in.sfz", f"<region> sample=a.wav key=69 {looped}")
    path, said = export(bank, suffix)
    written = [path, *studio.folder.glob("out-samples/*")]
    assert (sum(file.stat().st_size for file in written) < 300_000, "keeping to 0.3 MB" in said) == (
        True,
        True,
    )
    ours, theirs = (
        levels_db(span(play_in(*each, [(69, 100)], 8)[0], 0, 8), 1)
        for each in (("sampler", bank), (player, path))
    )
    assert theirs - theirs[0] == pytest.approx(ours - ours[0], abs=1.5)


@pytest.mark.parametrize("step", [(), ("--step", 1)])
def test_a_note_that_outlasts_its_plan_is_kept_whole(studio, export, play, monkeypatch, step):
    def too_short(*arguments, plan_zone=exporting.keymap._plan_zone):
        return plan_zone(*arguments)._replace(length_s=0.2)

    monkeypatch.setattr(exporting.keymap, "_plan_zone", too_short)
    bank = studio.bank(plucked(), "fit: decay", "key: 69")
    path, _ = export(bank, ".sf2", *step)
    ours, theirs = (levels_db(span(play(each, note(69, 0, 2)), 0, 1.2), 0.2) for each in (bank, path))
    assert theirs == pytest.approx(ours, abs=0.5)


def test_the_click_measure_detects_a_bad_loop():
    noisy = bowed(seconds=9) + np.random.default_rng(0).normal(0, 1e-3, 9 * RATE)
    assert (
        players.click_db(span(noisy, 1, 8))
        < 3
        < 12
        < players.click_db(np.delete(span(noisy, 1, 8), np.s_[99_000:99_030]))
    )


@FORMATS
def test_an_exported_release_matches_our_render(strings, suffix):
    ours, theirs = (
        players.in_sampler(bank, [(66, 100)], 3)[0] for bank in (strings, strings.with_suffix(suffix))
    )
    assert level_db(span(theirs, 3, 4)) == pytest.approx(level_db(span(ours, 3, 4)), abs=2.5)
    assert level_db(span(theirs, 4, 5)) < level_db(span(theirs, 2, 3)) - 60


@FORMATS
def test_a_decay_keeps_its_timing_on_every_key(studio, export, play, suffix):
    path, _ = export(studio.bank(plucked(), "tsm: wsola", "root: 69, keys: 57-81"), suffix, "--step", 3)
    for key in (57, 67, 81):
        audio = play(path, note(key, 0, 1))
        assert abs(cents(peak_hz(span(audio, 0, 0.5)), hz(key))) < 1
        assert np.diff(levels_db(span(audio, 0.1, 0.9), 0.4)) == pytest.approx(-16, abs=1.5)


@pytest.fixture
def kit(studio):
    for name, audio in {
        "open": sine(3000, 2),
        "shut": hit(0.05),
        "a": sine(200, 0.3),
        "b": sine(300, 0.3),
    }.items():
        studio.record(f"{name}.wav", audio)
    samples = "{file: open.wav, key: 46, choke: hat, pan: 0.5}, {file: shut.wav, key: 42, choke: hat}, "
    samples += "{file: a.wav, key: [38, 40]}, {file: b.wav, key: [38, 40]}"
    return studio.write("kit.yaml", f"instruments:\n  kit: {{drums: true, samples: [{samples}]}}")


@FORMATS
def test_a_kit_keeps_its_one_shots_choke_groups_and_round_robins(kit, export, play, suffix):
    path, said = export(kit, suffix)
    channel = 10 if suffix == ".sf2" else 1
    whole, ours = play(path, note(46, 0, 0.05, channel=channel)), play(kit, note(46, 0, 0.05, channel=10))
    for side in (0, 1):
        assert level_db(span(whole, 0.2, 0.5)[:, side]) == pytest.approx(
            level_db(span(ours, 0.2, 0.5)[:, side]), abs=0.5
        )
    assert level_db(span(whole, 1.5, 1.9)) > level_db(span(whole, 0, 0.4)) - 2
    choked = play(path, note(46, 0, 0.05, channel=channel), note(42, 0.5, 0.05, channel=channel), end=2)
    assert level_db(span(choked, 1, 1.9)) < -90
    round_robin = play(path, *(note(40, at, 0.1, channel=channel) for at in (0, 1)))
    heard = [round(peak_hz(span(round_robin, at, at + 0.3))) for at in (0, 1)]
    assert (heard, "round robins" in said) == (
        ([200, 200], True) if suffix == ".sf2" else ([200, 300], False)
    )


@pytest.fixture
def articulated(studio):
    for frequency in (200, 300, 500, 700):
        studio.record(f"{frequency}.wav", sine(frequency, 0.4))
    samples = [
        "{file: 200.wav, key: 60, switch: 24, velocities: 1-63}",
        "{file: 300.wav, key: 60, switch: 24, velocities: 64-127}",
        "{file: 500.wav, key: 60, switch: 26}",
        "{file: 700.wav, key: 60, trigger: release}",
    ]
    return studio.write(
        "in.yaml", f'instruments:\n  "{NASTY}\\n<region>é": {{fit: decay, samples: [{", ".join(samples)}]}}'
    )


def test_an_sfz_has_layers_switches_and_releases(articulated, export, play):
    path, _ = export(articulated, ".sfz")
    audio = play(path, note(60, 0, 0.5, 30), note(60, 1, 0.5), note(26, 1.95, 0.01), note(60, 2, 0.5))
    assert [round(peak_hz(span(audio, at, at + 0.4))) for at in (0, 0.5, 1, 2)] == [200, 700, 300, 500]
    assert (sampler.load_bank(path).warnings, "<" in path.read_text("utf-8").splitlines()[0]) == ((), False)


def test_a_soundfont_has_a_preset_for_each_articulation_and_says_what_it_lacks(articulated, export, play):
    path, said = export(articulated, ".sf2")
    audio = play(path, note(60, 0, 0.5, 30), note(60, 1, 0.5), program(1, 1.9), note(60, 2, 0.5))
    assert [round(peak_hz(span(audio, at, at + 0.4))) for at in (0, 1, 2)] == [200, 300, 500]
    assert "leaves out release samples and key switches" in said


def test_a_soundfont_keeps_the_programs_and_an_sfz_needs_one_instrument(studio, cli, export):
    studio.record("a.wav", plucked(seconds=0.2))
    entry = "samples: [{file: a.wav, key: 60}]"
    lines = [f"harp: {{program: [0, 46], {entry}}}", f"rest: {{{entry}}}", f"kit: {{drums: true, {entry}}}"]
    bank = studio.write("in.yaml", "instruments:\n  " + "\n  ".join(lines))
    patches = sampler.load_bank(export(bank, ".sf2")[0]).layers[-1].patches
    names = {Patch(0): "harp", Patch(1): "rest", Patch(46): "harp", Patch(drums=True): "kit"}
    assert {patch: instrument.name for patch, instrument in patches.items()} == names
    refused = cli("bank", "export", bank, "-o", studio.folder / "out.sfz")
    assert (refused.status, "--instrument from harp, rest, kit" in refused.err) == (2, True)
    assert "kit: 1 note" in export(bank, ".sfz", "--instrument", "KIT")[1]


def test_a_fonts_loop_and_filter_are_baked(studio, export):
    font = studio.write("in.sf2", soundfont({(0, 0): [{"mode": 1, "cutoff": 6000, "sample": 0}]}))
    notes = [(69, 100), (81, 100)]
    assert_alike(
        players.in_sampler(export(font, ".sfz", "--step", 12)[0], notes, 8),
        players.in_sampler(font, notes, 8),
    )


def test_a_release_that_a_controller_sets_is_kept(studio, export, play):
    studio.record("a.wav", sine(seconds=3))
    sfz = studio.write("in.sfz", "<control> set_cc20=127 <region> sample=a.wav key=69 ampeg_release_oncc20=2")
    path, said = export(sfz, ".sf2")
    ours, theirs = (
        levels_db(span(play(bank, note(69, 0, 0.5), end=2), 0, 1.5), 0.25) for bank in (sfz, path)
    )
    assert (theirs, "its own controllers" in said) == (pytest.approx(ours, abs=1), True)


@pytest.mark.parametrize(("tracking", "notes"), [(100, "1 note"), (50, "5 notes")])
def test_an_unusual_velocity_curve_becomes_layers(studio, export, play, tracking, notes):
    studio.record("a.wav", 0.1 * sine())
    sfz = studio.write("in.sfz", f"<region> sample=a.wav key=69 amp_veltrack={tracking}")
    path, said = export(sfz, ".sfz")
    assert notes in said
    for velocity in (50, 80, 115):
        ours, theirs = (level_db(span(play(bank, note(69, 0, 1, velocity)), 0, 1)) for bank in (sfz, path))
        assert theirs == pytest.approx(ours, abs=1)


def test_no_file_is_replaced_without_force(kit, cli, export):
    path, _ = export(kit, ".sfz")
    again = ("bank", "export", kit, "-o", path)
    assert "exists already" in cli(*again).err
    path.unlink()
    assert re.search(r"out-samples.*exists already", cli(*again).err)
    assert cli(*again, "--force").status == 0
    assert "also an input" in cli("bank", "export", path, "-o", path, "--force").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("-o", "out.wav"), "export format"),
        (("-o", "out.sf2", "--step", "0"), "the step must be"),
        (("-o", "out.sf2", "--instrument", "cello"), 'unknown instrument "cello"'),
    ],
)
def test_bad_options_are_refused_and_nothing_is_written(kit, cli, monkeypatch, options, message):
    monkeypatch.chdir(kit.parent)
    outcome = cli("bank", "export", kit, *options)
    assert (outcome.status, message in outcome.err, list(kit.parent.glob("out*"))) == (2, True, [])


@pytest.mark.parametrize("name", ["cello", "flute", "piano", "drums"])
def test_real_banks_match_our_render_in_fluidsynth(corpus, cli, export, tmp_path, name):
    bank = tmp_path / "bank.yaml"
    assert cli("bank", "new", corpus / "notes" / name, "-o", bank).status == 0
    bank.write_text(re.sub(r" +(vary|phrasing):.*\n", "", bank.read_text("utf-8")), "utf-8")
    held_s, channel = (20 if name in ("cello", "flute") else 3), (10 if name == "drums" else 1)
    notes = [(key, 100) for key in ((36, 38, 46) if name == "drums" else (62, 67, 76))]
    theirs = play_in("fluidsynth", export(bank, ".sf2")[0], notes, held_s, channel)
    assert_alike(theirs, players.in_sampler(bank, notes, held_s, channel), within_db=2)
    assert held_s < 20 or bank.with_name("out.sf2").stat().st_size < 30e6
    for clip in theirs if held_s == 20 else ():
        assert (players.level_range_db(span(clip, 1, 20)) < 3, players.click_db(span(clip, 1, 20)) < 6) == (
            True,
            True,
        )
