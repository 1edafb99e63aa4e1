import shutil

import pytest

from elastica_cli.report.page import write_report

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        pytest.skip("no Chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=OFFLINE)


@pytest.fixture
def open_report(browser, tmp_path):
    """Write a report and open it. Any error in the page, or any request, fails the test."""
    faults, path = [], tmp_path / "report.html"

    def open_report(entries, command="elastica denoise in -o out", left_out=(), **device):
        write_report(path, entries, command, left_out)
        page = browser.new_page(offline=True, **device)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda sent: sent.url == path.as_uri() or faults.append(sent.url))
        page.goto(path.as_uri())
        return page

    yield open_report
    for context in browser.contexts:
        context.close()
    assert not faults
