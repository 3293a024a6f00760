"""A page in the installed Chromium."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.processes import program


@contextmanager
def open_page(*flags):
    chromium = program("chromium")
    with sync_playwright() as playwright:
        options = ["--disable-quic", "--no-proxy-server", *flags]
        browser = playwright.chromium.launch(executable_path=chromium, args=options)
        yield browser.new_page(viewport={"width": 1180, "height": 740})
        browser.close()
