"""The comparison page plays and draws every trial, and works in a browser."""

import numpy as np
import pyloudnorm
import pytest
import soundfile
import yaml

import sampler
from tests.browser import NASTY, opened
from tests.helpers import RATE, bowed, cents, hz, note, peak_hz, program, song, span

PLAYING = "[...document.querySelectorAll('audio')].filter((audio) => !audio.paused)"


def read(folder, pattern):
    (path,) = (folder / "out/media").glob(f"{pattern}.flac")
    return soundfile.read(path)[0]


@pytest.mark.parametrize("kind", ["transpose", "lengthen", "shorten", "song", "fits"])
def test_the_sounds_of_a_trial_have_the_same_loudness_and_length(compared, kind):
    clips = [soundfile.read(path) for path in (compared[0] / "out/media").glob(f"01-*-{kind}-*.flac")]
    levels = [pyloudnorm.Meter(rate).integrated_loudness(audio) for audio, rate in clips]
    assert (len(clips) > 2, len({len(audio) for audio, _ in clips})) == (True, 1)
    assert max(levels) - min(levels) < 0.6


def test_a_lengthened_note_keeps_its_pitch_only_with_tsm(compared):
    heard = {
        name: peak_hz(span(read(compared[0], f"01-*-lengthen-*-{name}"), 0.2, 1.4))
        for name in ("The-recording", "wsola", "none")
    }
    assert [round(cents(pitch, 440) / 100) for pitch in heard.values()] == [0, 0, -12]


def test_both_fits_hold_the_long_note_to_its_end(compared):
    for fit in ("sustain", "stretch"):
        audio = read(compared[0], f"01-*-fits-*-{fit}")
        assert (len(audio) > 8 * RATE, span(audio, 6, 7).std() > span(audio, 2, 3).std() / 2) == (True, True)


def test_a_probe_is_set_beside_the_real_recording_of_its_key(studio):
    studio.record("low.wav", bowed(hz(60)))
    studio.record("high.wav", bowed(hz(66)))
    bank = "instruments: {it: {samples: [{file: low.wav, root: 60}, {file: high.wav, root: 66}]}}"
    sampler.compare(bank=studio.write("in.yaml", bank), folder=studio.folder / "out", tsm=["pv"])
    real, made = (read(studio.folder, f"*-transpose-*-{name}") for name in ("The-real-notes", "pv"))
    # The first probe goes below the bank's recordings. The third moves from +7 to +6, onto the higher one.
    assert not np.any(span(real, 0, 1.2))
    assert [abs(cents(peak_hz(span(audio, 2.2, 3)), hz(66))) < 20 for audio in (real, made)] == [True, True]


def test_the_page_opens_with_a_table_and_a_guide_and_fits_a_phone(compared):
    folder, results = compared
    result = results["instruments"][NASTY]
    with opened(folder / "out/index.html") as page:
        for tab, table in (("Verdict", result["methods"]), ("Lengthen", result["tasks"]["lengthen"])):
            page.locator("#overview").get_by_role("button", name=tab).click()
            cells = page.locator("#verdicts tbody tr").first.locator("th, td").all_text_contents()
            assert cells[:4] == [NASTY, f"Use {result['best']}", "2 of 2", f"{table['ola']['score']:.1f}"]
        assert (
            page.locator("#methods svg").count() == page.locator("#methods :text('Listen for')").count() == 8
        )

        first = page.locator("section").first
        recording, *ranked = first.locator(".option .name").all_inner_texts()
        scores = [result["methods"][method]["score"] for method in ranked]
        assert (first.locator("h2").inner_text(), recording) == (NASTY, "The recording")
        assert (len(scores), scores) == (7, sorted(scores))
        score = first.locator(".score").last.bounding_box()
        assert score["x"] + score["width"] < 375


def test_the_pictures_follow_the_playing_position_and_can_be_enlarged(compared):
    with opened(compared[0] / "out/index.html", 1200) as page:
        first = page.locator("section").first
        first.get_by_role("button", name="Lengthen").click()
        plots = first.locator(".trial:visible .plot")
        small = plots.last.bounding_box()
        plots.last.click(position={"x": small["width"] * 0.75, "y": 50})
        page.wait_for_function("[...document.querySelectorAll('audio')].some((audio) => audio.currentTime)")
        page.wait_for_function("[...document.querySelectorAll('.position')].some((bar) => bar.value > 0)")
        for plot in plots.all():
            share = (plot.locator(".playhead").bounding_box()["x"] - small["x"]) / small["width"]
            assert share == pytest.approx(0.75, abs=0.01)
            assert plot.locator(".clips span").all_inner_texts() == ["×2", "×4", "×2", "×4"]
            assert plot.locator("img").evaluate("(img) => img.decode().then(() => img.naturalWidth)") > 600
        page.keyboard.press("l")
        large = plots.last.bounding_box()
        assert large["width"] * large["height"] > 3 * small["width"] * small["height"]


def test_number_keys_switch_the_sound_and_keep_the_playing_position(compared):
    def playing():
        ((source, left_s),) = page.evaluate(f"{PLAYING}.map((a) => [a.src, a.duration - a.currentTime])")
        return source, left_s

    with opened(compared[0] / "out/index.html") as page:
        names = page.locator("section").first.locator(".option .name").all_inner_texts()
        page.keyboard.press("Space")
        page.wait_for_function("[...document.querySelectorAll('audio')].every((audio) => audio.duration)")
        for key, file in (("7", f"-{names[7]}.flac"), ("0", "-The-recording.flac")):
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
        last.get_by_role("button", name="pv-plain").click()
        last.get_by_role("button", name="Pick this one").click()
        first.locator(".verdict").click()
        page.get_by_label("Blind mode").check()
        assert page.locator("#picks").inner_text() == "instruments:\n  harp:\n    tsm: pv-plain"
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


def test_a_pick_for_one_preset_gets_an_entry_of_its_own(tmp_path):
    sampler.compare(song(program(32), note(40)), folder=tmp_path, tsm=["pv"])
    with opened(tmp_path / "index.html") as page:
        page.locator("section").get_by_role("button", name="pv").click()
        page.keyboard.press("p")
        picks = yaml.safe_load(page.locator("#picks").inner_text())
    assert picks == {"instruments": {"Acoustic Bass": {"program": 32, "variation": 0, "tsm": "pv"}}}
