import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

# Only a failing test waits this long.
TIMEOUT_MS = 60_000
expect.set_options(timeout=TIMEOUT_MS)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def open_report(browser):
    """Opens a file, and afterwards checks that it logged no error and asked for nothing else."""
    # Not UTC, since the page must show the same times wherever it is opened.
    context = browser.new_context(offline=True, timezone_id="America/Denver")
    context.set_default_timeout(TIMEOUT_MS)
    trouble = []

    def open_file(path):
        page = context.new_page()
        page.on(
            "console", lambda log: log.type in ("error", "warning") and trouble.append(log.text)
        )
        page.on("pageerror", trouble.append)
        page.on("dialog", trouble.append)
        page.on(
            "request", lambda r: r.url.startswith((path.as_uri(), "data:")) or trouble.append(r)
        )
        page.goto(path.as_uri())
        return page

    yield open_file
    context.close()
    assert not trouble
