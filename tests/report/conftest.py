import shutil
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from streamapt.report import Recording, write_report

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
    # Without motion, since a click may miss while the page scrolls.
    context = browser.new_context(
        offline=True, timezone_id="America/Denver", reduced_motion="reduce"
    )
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


@pytest.fixture
def recorded():
    with closing(Recording(["code"])) as empty:
        yield empty


@pytest.fixture
def show(recorded, open_report, tmp_path):
    def write_and_open(text="export.csv"):
        path = tmp_path / "report.html"
        write_report(
            path,
            recorded,
            title=text,
            facts={"values": text},
            notes=[text],
            window=500,
            timezone="UTC",
        )
        return open_report(path)

    return write_and_open
