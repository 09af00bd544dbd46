"""`bank page`: what the page shows and plays in a browser."""

import pytest

from sampler.cli import main
from tests.browser import NASTY, opened
from tests.helpers import Studio, bowed, hz, sine

FILE = "<b onclick=x>#1 100%.wav"
BANK = f"""\
instruments:
  "{NASTY}":
    tsm: wsola
    samples:
      - {{file: "{FILE}", root: 69, keys: 60-72, velocities: 64-127, tune_cents: 3}}
      - {{file: wrong.wav, root: 69, keys: 60-72, velocities: 1-63}}
  kit:
    drums: true
    samples:
      - {{file: 500.wav, key: 36, choke: a}}
      - {{file: 900.wav, key: 38, choke: a}}
      - {{file: 1300.wav, key: 38, choke: a}}
"""
MIDI = """
window.port = {state: "connected", name: "<i>keys</i>"};
navigator.requestMIDIAccess = async () => ({inputs: new Map([[1, port]])});
"""
# The frequencies of the peaks in what the page is putting out.
PEAKS = """() => {
  window.tap ??= output.connect(new AnalyserNode(context, {fftSize: 8192, smoothingTimeConstant: 0}));
  const db = new Float32Array(4096);
  tap.getFloatFrequencyData(db);
  const floor = Math.max(...db, -64) - 6;
  const isPeak = (n) => db[n] > floor && db[n] >= Math.max(...db.slice(Math.max(n - 6, 0), n + 7));
  return [...db.keys()].filter(isPeak).map((n) => n * context.sampleRate / 8192);
}"""


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    studio = Studio(tmp_path_factory.mktemp("page"))
    studio.record(FILE, bowed(vibrato_cents=0))
    studio.record("wrong.wav", bowed(hz(74), vibrato_cents=0))
    for frequency in (500, 900, 1300):
        studio.record(f"{frequency}.wav", sine(frequency, 7))
    assert main(["bank", "page", str(studio.write("bank.yaml", BANK)), "-o", str(studio.folder / "out")]) == 0
    return studio.folder / "out/index.html"


def expect_peaks(page, *wanted_hz):
    """Wait until the peaks of the page's output spectrum are at exactly the frequencies `wanted_hz`."""
    page.wait_for_function(
        f"(wanted) => {{ const got = ({PEAKS})(); "
        "return got.length === wanted.length && got.every((hz, n) => Math.abs(hz - wanted[n]) < 6); }",
        arg=wanted_hz,
        polling=50,
    )


def wait(page, seconds):
    page.wait_for_function(
        "(end) => context.currentTime > end", arg=page.evaluate("context.currentTime") + seconds
    )


def test_the_page_shows_zones_segments_and_warnings_on_a_phone(index):
    with opened(index) as page:
        assert page.locator("#heading h2").inner_text() == NASTY
        loud, soft = (page.locator(f'.zone[title*="velocities {v}"]').bounding_box() for v in ("64", "1–"))
        middle_c = page.get_by_label("C4", exact=True).bounding_box()
        assert (loud["y"] < soft["y"], loud["x"]) == (True, pytest.approx(middle_c["x"], abs=1))
        good, bad = (page.locator("article", has_text=name) for name in (FILE, "wrong.wav"))
        assert good.locator(".root").inner_text() == "A4\n+3 cents"
        assert [text.split()[0] for text in good.locator(".parts span").all_inner_texts()] == [
            "start",
            "body",
            "release",
        ]
        assert (good.locator(".warning").count(), "D5" in bad.locator(".warning").inner_text()) == (0, True)
        good.get_by_label("Play").press("Enter")
        page.wait_for_function("document.querySelector('audio').played.length")


def test_the_computers_keys_and_the_mouse_play_notes_that_hold(index):
    with opened(index, 1200) as page:
        page.keyboard.down("a")
        page.keyboard.down("g")
        expect_peaks(page, hz(60), hz(67))
        page.keyboard.up("a")
        wait(page, page.evaluate("Math.max(...[...synth.voices].map((voice) => voice.source.loopEnd))") + 0.5)
        expect_peaks(page, hz(67))
        page.keyboard.down("Space")
        page.keyboard.up("g")
        page.get_by_label("D4", exact=True).hover(position={"x": 15, "y": 110})
        page.mouse.down()
        expect_peaks(page, hz(62), hz(67))
        page.keyboard.up("Space")
        page.mouse.up()
        expect_peaks(page)


def test_a_midi_keyboard_plays_the_layers_and_the_kit(index):
    def send(*message):
        page.evaluate("(data) => port.onmidimessage({data})", message)

    with opened(index, 1200, MIDI) as page:
        page.get_by_role("button", name="Connect MIDI").click()
        page.get_by_role("button", name="MIDI: <i>keys</i>").wait_for()
        send(0x90, 69, 60)
        expect_peaks(page, hz(74))
        send(0xE0, 0, 0)
        expect_peaks(page, hz(72))
        send(0x90, 69, 0)
        expect_peaks(page)
        page.get_by_role("button", name="kit").press("Enter")
        # Each hit chokes the one before, and key 38 is a round robin of two samples.
        for key, frequency in ((36, 500), (38, 900), (38, 1300)):
            send(0x99, key, 100)
            send(0x89, key, 0)
            expect_peaks(page, frequency)


def test_a_release_sample_sounds_at_note_off(studio):
    studio.record("note.wav", sine(500, 7))
    studio.record("release.wav", sine(900, 7))
    samples = "{file: note.wav, key: 60}, {file: release.wav, key: 60, trigger: release}"
    bank = studio.write("bank.yaml", f"instruments: {{it: {{fit: decay, samples: [{samples}]}}}}")
    assert main(["bank", "page", str(bank), "-o", str(studio.folder / "out")]) == 0
    with opened(studio.folder / "out/index.html", 1200) as page:
        page.keyboard.down("a")
        expect_peaks(page, 500)
        page.keyboard.up("a")
        expect_peaks(page, 900)
