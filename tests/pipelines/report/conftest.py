import os
import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        missing = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        missing("there is no chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """Fails the test on any console message, error, dialog, or request that leaves the disk."""
    opened, trouble = browser.new_page(offline=True), []
    for event in ("console", "pageerror", "dialog", "requestfailed"):
        opened.on(event, lambda what: trouble.append(what))
    opened.on(
        "request", lambda x: x.url.startswith(("file:", "data:", "blob:")) or trouble.append(x)
    )
    yield opened
    opened.close()
    assert trouble == []
