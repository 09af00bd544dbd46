"""Draw docs/bank-page.png, docs/compare.png and docs/lantern.png."""

import shutil
import tempfile
from pathlib import Path

from common import SAMPLER, run
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[1]
BANK = ROOT / "instruments/example/bank.yaml"


with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    run([*SAMPLER, "bank", "page", BANK, "-o", f"{folder}/bank"])
    run([*SAMPLER, "compare", "--bank", BANK, "-o", f"{folder}/compare"])
    song, picture = ROOT / "songs/lantern.mid", ROOT / "docs/lantern.png"
    run([*SAMPLER, "render", song, "-o", f"{folder}/a.wav", "--reverb", "hall", "--plot", picture])
    browser = playwright.chromium.launch(
        executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
    )
    page = browser.new_page(viewport={"width": 1000, "height": 600})
    page.goto(Path(folder, "bank/index.html").as_uri())
    for letter in "dhk":
        page.keyboard.down(letter)
    page.screenshot(path=ROOT / "docs/bank-page.png", full_page=True)
    page.set_viewport_size({"width": 1120, "height": 1900})
    page.goto(Path(folder, "compare/index.html").as_uri())
    page.locator("section").first.get_by_role("button", name="Lengthen").click()
    page.keyboard.press("6")
    page.wait_for_function("[...document.querySelectorAll('audio')].some((audio) => audio.currentTime > 2)")
    page.screenshot(path=ROOT / "docs/compare.png")
