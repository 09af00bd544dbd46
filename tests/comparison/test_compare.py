"""`sampler compare` scores the methods, writes a page that works in a browser, and writes a bank."""

import json

import numpy as np
import pyloudnorm
import pytest
import soundfile

import sampler
from sampler.comparison.rewrite import rewrite_bank, settings_for
from sampler.midi import Patch
from tests.browser import NASTY, opened
from tests.helpers import (
    RATE,
    Studio,
    bowed,
    cents,
    hz,
    note,
    peak_hz,
    plucked,
    program,
    sine,
    song,
    span,
    voiced,
)
from tests.soundfonts import soundfont

BANK = f"""\
# My instruments
instruments:
  "{NASTY}":
    program: 0   # the piano's place
    tsm: ola     # to be improved
    samples:
      - {{file: sounds/bowed.wav, root: 69}}
  harp:
    program: harp
    samples: [{{file: 'sounds\\plucked.wav', root: 69}}]
"""


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    """Compare the methods on a bank of two instruments, and return the folder and the results."""
    studio = Studio(tmp_path_factory.mktemp("compare"))
    studio.record("in/sounds/bowed.wav", bowed())
    studio.record("in/sounds/plucked.wav", plucked())
    tune = song(note(64), note(72, 1), program(46, channel=2), note(60, 0.5, channel=2))
    folder = studio.folder
    return folder, sampler.compare(
        tune, studio.write("in/bank.yaml", BANK), folder / "out", write=folder / "new.yaml"
    )


def test_the_results_have_every_method_and_measure(compared):
    folder, results = compared
    assert json.loads((folder / "out/results.json").read_text()) == results
    assert (results["format"], list(results["instruments"])) == (1, [NASTY, "harp"])
    for result in results["instruments"].values():
        assert list(result["methods"]) == ["ola", "wsola", "pv-plain", "pv", "hpss", "wavelet", "none"]
        assert result["methods"][result["best"]]["score"] < result["methods"]["ola"]["score"] / 4


def test_the_clips_of_all_methods_have_the_same_loudness_and_length(compared):
    clips = [soundfile.read(path) for path in (compared[0] / "out/media").glob("01-*.flac")]
    levels = [pyloudnorm.Meter(rate).integrated_loudness(audio) for audio, rate in clips]
    assert (len(clips), len({len(audio) for audio, _ in clips})) == (7, 1)
    assert max(levels) - min(levels) < 0.3


def test_the_written_bank_keeps_its_comments_and_finds_its_samples(compared):
    folder, results = compared
    best = [result["best"] for result in results["instruments"].values()]
    wanted = BANK.replace("tsm: ola", f"tsm: {best[0]}").replace(
        "program: harp", f"tsm: {best[1]}\n    program: harp"
    )
    wanted = wanted.replace("sounds/b", "in/sounds/b").replace(
        "'sounds\\plucked.wav'", "in/sounds/plucked.wav"
    )
    assert (folder / "new.yaml").read_text() == wanted
    assert [i.tsm.method for i in sampler.load_bank(folder / "new.yaml").instruments] == best


def test_a_new_method_does_not_reach_other_instruments_through_yaml_aliases(studio):
    studio.record("a.wav", bowed())
    first = "  a: &a\n    tsm: &m\n      method: ola\n      frame_ms: 9\n"
    first += "    samples: [{file: &f a.wav, root: 60}]\n"
    others = "  b: *a\n  c: {<<: *a, shift: wavelet}\n  d: {tsm: *m, samples: [{file: *f, root: 1}]}\n"
    bank = sampler.load_bank(studio.write("in.yaml", f"instruments:\n{first}{others}"))
    a, _, c, _ = bank.instruments
    text = rewrite_bank(
        bank,
        {a: settings_for("pv:frame_ms=30") | {"formants": 0.6}, c: settings_for("hpss")},
        studio.folder / "sub",
    )
    written = sampler.load_bank(studio.write("sub/out.yaml", text)).instruments
    assert [instrument.formants for instrument in written] == [0.6, 0, 0, 0]
    found = [(str(i.tsm), i.shift) for i in written]
    assert found == [
        (tsm, "resample") for tsm in ("pv:frame_ms=30", "ola:frame_ms=9", "hpss", "ola:frame_ms=9")
    ]


def test_a_soundfont_gets_a_yaml_bank_around_it(studio, cli):
    font = studio.write("f.sf2", soundfont({(0, n): [{"mode": 1, "sample": 0}] for n in (0, 1)}))
    narrowed = ("--instrument", "P0.1", "--tsm", "pv", "--tsm", "ola:frame_ms=20")
    status, table, _ = cli(
        "compare", "--bank", font, "-o", studio.folder / "out", *narrowed, "--write", studio.folder / "b.yaml"
    )
    assert (status, table.startswith("P0.1: use pv;"), "ola:frame_ms=20" in table, "wsola" in table) == (
        0,
        True,
        True,
        False,
    )
    written = sampler.load_bank(studio.folder / "b.yaml")
    assert [(i.preset, i.tsm.method) for i in (written.find(Patch(n))[0] for n in (0, 1))] == [
        ("P0.0", "none"),
        ("P0.1", "pv"),
    ]


@pytest.mark.parametrize("name", ["violin-section", "cello", "flute", "drums"])
def test_real_recordings_rank_as_the_papers_found(corpus, cli, tmp_path, name):
    assert cli("bank", "new", corpus / "notes" / name, "-o", tmp_path / "b.yaml").status == 0
    result = sampler.compare(bank=tmp_path / "b.yaml")["instruments"][name]
    ranked = sorted(result["methods"], key=lambda method: result["methods"][method]["score"])
    assert "pv-plain" not in (result["best"], ranked[0])
    assert name == "drums" or ranked[-1] == "ola"


def test_the_recording_is_heard_at_its_own_pitch(compared):
    audio, rate = soundfile.read(next((compared[0] / "out/media").glob("recording-01-*.flac")))
    assert (rate, abs(cents(peak_hz(span(audio, 0.2, 1.1)), 440)) < 20) == (RATE, True)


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
        page.locator(".trial").last.get_by_role("button", name=f"formants {amount} chosen").click()
        page.keyboard.press("p")
        assert page.locator("#picks").inner_text() == f"instruments:\n  it:\n    formants: {amount}"


PLAYING = "[...document.querySelectorAll('audio')].filter((audio) => !audio.paused)"


def test_the_page_ranks_the_methods_and_fits_a_phone(compared):
    folder, results = compared
    result = results["instruments"][NASTY]
    with opened(folder / "out/index.html") as page:
        first = page.locator("section").first
        assert first.locator("h2").inner_text() == page.locator("#verdicts span").first.inner_text() == NASTY
        recording, best, *rest = first.locator(".option .name").all_inner_texts()
        assert (recording, best) == ("The recording", result["best"])
        scores = [result["methods"][method]["score"] for method in rest]
        assert (len(scores), scores) == (6, sorted(scores))
        score = first.locator(".score").last.bounding_box()
        assert score["x"] + score["width"] < 375

        picture = first.locator(".spectrogram").last
        picture.scroll_into_view_if_needed()
        page.wait_for_function("document.images[1].naturalWidth > 600")
        assert picture.locator("img").bounding_box()["width"] > 250
        assert {"1 kHz", "0 s"} <= set(picture.locator(".axis span").all_inner_texts())


def test_number_keys_switch_the_sound_and_keep_the_playing_position(compared):
    def playing():
        ((source, left_s),) = page.evaluate(f"{PLAYING}.map((a) => [a.src, a.duration - a.currentTime])")
        return source, left_s

    with opened(compared[0] / "out/index.html") as page:
        names = page.locator("section").first.locator(".option .name").all_inner_texts()
        page.keyboard.press("Space")
        page.wait_for_function("[...document.querySelectorAll('audio')].every((audio) => audio.duration)")
        for key, file in (("4", f"-{names[4]}.flac"), ("0", "/recording-01-")):
            # Slow the audio down, so that it barely advances even if the machine is busy.
            page.evaluate(
                "document.querySelectorAll('audio').forEach((audio) => audio.playbackRate = 0.0625)"
            )
            page.evaluate(f"{PLAYING}.forEach((audio) => audio.currentTime = audio.duration - 4)")
            page.keyboard.press(key)
            source, left_s = playing()
            assert (file in source, 3.5 < left_s < 4.01) == (True, True)
        page.keyboard.press("Space")
        assert page.evaluate(f"{PLAYING}.length") == 0


def test_blind_mode_hides_the_names_and_keeps_the_picks(compared):
    with opened(compared[0] / "out/index.html") as page:
        first, last = page.locator("section").first, page.locator("section").last
        last.get_by_role("button", name="hpss").click()
        last.get_by_role("button", name="Pick this one").click()
        first.locator(".verdict").click()
        page.get_by_label("Blind mode").check()
        assert page.locator("#picks").inner_text() == "instruments:\n  harp:\n    tsm: hpss"
        assert "wsola" not in page.locator("body").inner_text()

        page.keyboard.press("Space")
        assert page.get_by_label("Blind mode").is_checked()
        assert "/01-" in page.evaluate(f"{PLAYING}[0].src")
        page.keyboard.press("3")
        page.keyboard.press("p")
        picked = first.locator("[aria-pressed=true] .name").inner_text()
        key = "shift" if picked == "wavelet" else "tsm"
        assert (
            page.locator("#picks")
            .inner_text()
            .startswith(f'instruments:\n  "{NASTY}":\n    {key}: {picked}\n')
        )
        assert "wsola" not in last.inner_text()


def test_a_single_looped_cycle_needs_no_tsm_and_scores_well_without_it(studio):
    bank = studio.bank(sine(441, 100 / RATE), sample="root: 69, loop_end_s: 0.0022676")
    (result,) = sampler.compare(bank=bank, folder=studio.folder / "out")["instruments"].values()
    scores = {method: figures["score"] for method, figures in result["methods"].items()}
    assert scores["wsola"] == scores["pv"] == scores["none"] < 3
