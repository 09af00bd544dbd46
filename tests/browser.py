"""Driving a page in Chromium."""

import shutil
from contextlib import contextmanager

import pytest

NASTY = "</script><img src=x onerror=alert(1)> ../#1"


@contextmanager
def opened(path, width=375, script=""):
    """From disk. It must say nothing to the console, open no dialog and ask nothing of the network."""
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("there is no Chromium to drive")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        page, trouble = browser.new_page(viewport={"width": width, "height": 800}), []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.on(
            "request", lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request)
        )
        page.add_init_script(script)
        page.goto(path.as_uri())
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert page.locator("#trouble").is_hidden()
        assert trouble == []
