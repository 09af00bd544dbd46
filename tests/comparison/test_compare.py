"""`sampler compare` scores the methods at three tasks, and reaches an honest verdict."""

import json

import numpy as np
import pytest

import sampler
from sampler.comparison.keyboard import KeyboardCheck
from sampler.engine.sound.recording_cache import RecordingCache
from tests.browser import NASTY, opened
from tests.dls_banks import dls, rmid
from tests.helpers import RATE, bowed, cc, hz, note, program, sine, song, voiced

USUAL = ["ola", "wsola", "pv-plain", "pv", "hpss", "wavelet"]


def scores(table):
    return {method: figures["score"] for method, figures in table.items()}


def only(results):
    (result,) = results["instruments"].values()
    return result


def test_the_results_have_every_task_and_method_and_the_banks_own(compared):
    folder, results = compared
    assert json.loads((folder / "out/results.json").read_text()) == results
    assert (results["format"], list(results["instruments"])) == (1, [NASTY, "harp"])
    for result, own in zip(results["instruments"].values(), ([], ["auto"]), strict=True):
        assert list(result["tasks"]) == ["transpose", "lengthen", "shorten"]
        assert result["methods"] == result["tasks"]["transpose"]
        assert scores(result["methods"])[result["best"]] <= min(scores(result["methods"]).values()) + 1
        for table in result["tasks"].values():
            assert list(table) == [*USUAL, *own, "none"]
            assert table[result["best"]]["score"] < min(table["ola"]["score"] / 3, table["none"]["score"])


def test_progress_rises_to_one(studio):
    shares = []
    sampler.compare(bank=studio.bank(bowed()), tsm=["wsola"], progress=shares.append)
    assert (shares, len(shares) > 3, shares[-1]) == (sorted(shares), True, 1)


@pytest.mark.parametrize("name", ["cello", "flute", "piano", "drums"])
def test_real_recordings_lengthen_as_the_papers_found(corpus, cli, tmp_path, name):
    assert cli("bank", "new", corpus / "notes" / name, "-o", tmp_path / "b.yaml").status == 0
    table = only(sampler.compare(bank=tmp_path / "b.yaml", tsm=USUAL[:4]))["tasks"]["lengthen"]
    score = scores(table)
    assert score["pv"] + 1 < score["pv-plain"] < score["ola"]
    assert name in ("cello", "flute") or score["pv"] + 1 < score["wsola"]
    assert name != "drums" or table["ola"]["attack_ms"] < min(table[m]["attack_ms"] for m in USUAL[1:3])


def test_the_notes_that_pass_through_tsm_are_counted_and_the_rest_explained(studio):
    bank = studio.bank(bowed(), sample="root: 69, keys: 60-72")
    tune = song(note(69, 0, 8), note(69, 9), note(64, 11), note(90, 13))
    result = only(sampler.compare(tune, bank, tsm=["wsola"]))
    counts = {kind: count for kind, count in result["notes"].items() if count}
    assert counts == {"total": 4, "through_tsm": 1, "recorded_pitch": 2, "no_sample": 1}
    assert "held by splicing the recording, not by TSM" in result["usage"]
    assert only(sampler.compare(bank=bank, tsm=["wsola"]))["usage"].startswith(
        "TSM is used on 12 of 13 keys."
    )


def test_the_counts_agree_with_the_notes_that_a_method_really_changes():
    keys = range(30, 100, 6)
    for number in (33, 42, 43):
        tune = song(program(number), *(note(key, n) for n, key in enumerate(keys)))
        changed = 0
        for key in keys:
            one = sampler.Song.from_notes([(0, 0.5, key, 100)], number)
            changed += not np.array_equal(*(sampler.render(one, tsm=m, dry=True) for m in ("ola", "pv")))
        assert only(sampler.compare(tune, tsm=["pv"]))["notes"]["through_tsm"] == changed


def test_a_kit_at_its_recorded_pitches_keeps_ola_and_is_told_what_retuning_would_need(studio):
    tom = sine(110, 0.8) * np.exp(-np.arange(round(0.8 * RATE)) / 8000)
    result = only(sampler.compare(bank=studio.bank(tom, "drums: true", sample="key: 45")))
    assert (result["best"], result["notes"]["through_tsm"]) == ("ola", 0)
    assert "a retuned kit would do better with" in result["reason"]


def test_a_stretching_instrument_is_judged_on_all_three_tasks(studio):
    result = only(sampler.compare(bank=studio.bank(bowed(), "fit: stretch"), tsm=["pv-plain"]))
    mean = np.mean([table["pv-plain"]["score"] for table in result["tasks"].values()])
    assert result["methods"]["pv-plain"]["score"] == pytest.approx(mean, abs=0.01)
    assert result["notes"]["through_tsm"] == result["notes"]["total"] == 88


def test_a_method_worse_than_the_banks_is_never_recommended(studio):
    assert only(sampler.compare(bank=studio.bank(bowed(), "tsm: pv"), tsm=["ola"]))["best"] == "pv"


def test_the_keyboard_check_finds_worse_scores_and_detuned_keys(studio):
    (instrument,) = sampler.load_bank(studio.bank(bowed(), "tsm: pv")).instruments
    check = KeyboardCheck(instrument, (), RecordingCache(print))
    assert ("points worse over the whole keyboard" in check.find_harm("ola"), check.find_harm("hpss")) == (
        True,
        None,
    )
    (sharp,) = sampler.load_bank(studio.bank(bowed(), "tsm: pv, tune_cents: 20")).instruments
    assert "cents further out of tune" in check.find_detuning(sharp)


def test_the_terminal_prints_the_table_first_and_the_details_on_request(studio, cli):
    command = (
        "compare",
        "--bank",
        studio.bank(bowed(), "tsm: ola"),
        "--tsm",
        "pv",
        "-o",
        studio.folder / "o",
    )
    brief, detailed = cli(*command).out, cli(*command, "--details").out
    header, row = (line.split() for line in brief.splitlines()[:2])
    assert (header, row[1:4]) == (
        ["instrument", "verdict", "TSM", "pv", "ola", "none"],
        ["use", "pv", "87/88"],
    )
    assert ("lengthen" in brief, "lengthen" in detailed, "flutter dB" in detailed) == (False, True, True)


@pytest.mark.parametrize("amount", [0, 1])
def test_formants_are_found_and_written(studio, cli, amount):
    """The recordings have a resonance that moves with the pitch (amount 0) or stays fixed (amount 1)."""
    samples = []
    for key in (48, 53, 58):
        centre = 1400 * (hz(key) / hz(53)) ** (1 - amount)
        wave = voiced(hz(key), lambda f, at=centre: 20 * np.exp(-((3 * np.log2(f / at)) ** 2)) - f / at)
        samples.append(f"{{file: {studio.record(f'{key}.wav', wave).name}, root: {key}}}")
    bank = studio.write("in.yaml", f"instruments:\n  it: {{formants: 0.5, samples: [{', '.join(samples)}]}}")
    out, best = studio.folder / "out", studio.folder / "best.yaml"
    assert (
        f"it: use formants {amount};"
        in cli("compare", "--bank", bank, "--tsm", "wsola", "-o", out, "--write", best).out
    )
    errors = json.loads((out / "results.json").read_text())["instruments"]["it"]["formants"]["errors_db"]
    assert errors[str(amount)] < errors["0.5"] < errors[str(1 - amount)]
    assert sampler.load_bank(best).instruments[0].formants == amount

    with opened(out / "index.html", 1200) as page:
        page.get_by_role("button", name="Formants").click()
        page.get_by_role("button", name=f"formants {amount} recommended").click()
        page.keyboard.press("p")
        assert page.locator("#picks").inner_text() == f"instruments:\n  it:\n    formants: {amount}"


def test_a_single_looped_cycle_needs_no_tsm_and_scores_well_without_it(studio):
    bank = studio.bank(sine(441, 100 / RATE), sample="root: 69, loop_end_s: 0.0022676")
    (result,) = sampler.compare(bank=bank, folder=studio.folder / "out")["instruments"].values()
    score = scores(result["methods"])
    assert score["wsola"] == score["pv"] == score["none"] < 3
    assert (result["notes"]["short_waveform"], result["best"]) == (87, "auto")


@pytest.mark.parametrize("fit", ["auto", "stretch"])
def test_a_few_cents_on_one_key_do_not_keep_a_broken_method(corpus, studio, fit):
    sample = {"file": str(corpus / "chromatic/cello/48.flac"), "root": 48}
    bank = studio.write(
        "a.yaml", json.dumps({"instruments": {"it": {"tsm": "ola", "fit": fit, "samples": [sample]}}})
    )
    assert only(sampler.compare(bank=bank, tsm=["wsola"]))["best"] == "wsola"


def test_an_instrument_without_zones_is_left_out_with_a_warning(caplog):
    # In a song with a DLS bank, this patch drives a phone's vibration motor.
    ringtone = rmid(song(note(), cc(0, 6, channel=2), program(124, channel=2), note(channel=2)), dls())
    assert list(sampler.compare(ringtone, tsm=["pv"])["instruments"]) == ["probe"]
    assert "is not compared" in caplog.text
