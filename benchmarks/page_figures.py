"""Draw docs/bank-page.png and docs/compare.png, from the example bank."""

import shutil
import tempfile
from io import BytesIO
from pathlib import Path

from common import SAMPLER, run
from PIL import Image
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[1]
BANK = ROOT / "instruments/example/bank.yaml"


def save(picture, name):
    Image.open(BytesIO(picture)).quantize(256, Image.Quantize.FASTOCTREE).save(
        ROOT / "docs" / name, optimize=True
    )


with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    run([*SAMPLER, "bank", "page", BANK, "-o", f"{folder}/bank"])
    run([*SAMPLER, "compare", "--bank", BANK, "--instrument", "reed", "-o", f"{folder}/compare"])
    browser = playwright.chromium.launch(
        executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
    )
    page = browser.new_page(viewport={"width": 1000, "height": 600})
    page.goto(Path(folder, "bank/index.html").as_uri())
    for letter in "dhk":
        page.keyboard.down(letter)
    save(page.screenshot(full_page=True), "bank-page.png")
    page.goto(Path(folder, "compare/index.html").as_uri())
    save(page.locator("section").screenshot(), "compare.png")
