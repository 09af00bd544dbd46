import json
import shutil

import pyloudnorm
import pytest
import soundfile

import sampler
from sampler.comparison.rewrite import rewritten
from sampler.midi import Patch
from tests.helpers import Studio, bowed, note, plucked, program, song
from tests.soundfonts import soundfont

NASTY = "</script><img src=x onerror=alert(1)> ../#1"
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


def test_every_method_is_as_loud_and_as_long(compared):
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


def test_a_method_does_not_leak_through_aliases(studio):
    studio.record("a.wav", bowed())
    first = "  a: &a\n    tsm: &m\n      method: ola\n      frame_ms: 9\n"
    first += "    samples: [{file: &f a.wav, root: 60}]\n"
    others = "  b: *a\n  c: {<<: *a, shift: wavelet}\n  d: {tsm: *m, samples: [{file: *f, root: 1}]}\n"
    bank = sampler.load_bank(studio.write("in.yaml", f"instruments:\n{first}{others}"))
    a, _, c, _ = bank.instruments
    text = rewritten(bank, {a: "pv:frame_ms=30", c: "hpss"}, studio.folder / "sub")
    found = [(str(i.tsm), i.shift) for i in sampler.load_bank(studio.write("sub/out.yaml", text)).instruments]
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


def test_the_page_in_a_browser(compared):
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("there is no Chromium to drive")
    from playwright.sync_api import expect, sync_playwright

    playing = "[...document.querySelectorAll('audio')].filter((audio) => !audio.paused)"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        page, trouble = browser.new_page(viewport={"width": 375, "height": 800}), []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.on(
            "request", lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request)
        )
        page.goto((compared[0] / "out/index.html").as_uri())
        first = page.locator("section").first
        expect(first.locator("h2")).to_have_text(NASTY)
        assert page.evaluate("[...document.images].map((image) => image.naturalWidth)") == [320] * 14
        assert page.evaluate("document.documentElement.scrollWidth") == 375

        first.get_by_role("button", name="1 · ola").click()
        page.wait_for_function(f"{playing}[0]?.currentTime > 0")
        page.evaluate(f"{playing}[0].currentTime = 4")
        page.keyboard.press("4")
        ((source, position),) = page.evaluate(f"{playing}.map((audio) => [audio.src, audio.currentTime])")
        assert (source.endswith("-pv.flac"), 4 <= position < 8) == (True, True)
        page.wait_for_function(f"{playing}[0].currentTime > {position}")

        page.get_by_label("Blind mode").check()
        assert "wsola" not in first.inner_text()
        first.get_by_role("button", name="Sound 3").click()
        first.get_by_role("button", name="Pick this one").click()
        picked = first.locator("[aria-pressed=true]").inner_text().removeprefix("3 · ")
        key = "shift" if picked == "wavelet" else "tsm"
        assert page.locator("#picks").inner_text() == f'instruments:\n  "{NASTY}":\n    {key}: {picked}'
        assert "wsola" not in page.locator("section").last.inner_text()
        assert trouble == []
