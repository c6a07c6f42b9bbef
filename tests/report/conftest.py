import shutil

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="session")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Open a page offline. The test fails if, at any time, it logs, throws, opens a dialog or asks for another file."""
    pages, trouble = [], []

    def open_page(path, **options):
        page = browser.new_page(offline=True, **options)
        pages.append(page)
        page.set_default_timeout(20_000)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append("dialog"), dialog.dismiss()))
        page.on("request", lambda one: one.url.startswith((path.as_uri(), "data:")) or trouble.append(one.url))
        page.goto(path.as_uri())
        assert min(page.evaluate("[...document.images].map(image => image.naturalWidth)")) > 0
        return page

    yield open_page
    for page in pages:
        page.close()
    assert trouble == []
