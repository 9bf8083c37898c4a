import os
import shutil
from dataclasses import dataclass

import pytest

QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@dataclass
class Visit:
    page: object
    requests: list
    complaints: list


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if found is None:
        reason = "there is no chromium on PATH to open the report in"
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(reason)
        pytest.skip(reason)

    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=found, args=QUIET_BROWSER)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Open a file offline, noting every request that the page makes and all that it logs."""
    context = browser.new_context(offline=True, viewport={"width": 1280, "height": 900})

    def open_page(path):
        seen = Visit(context.new_page(), [], [])
        seen.page.on("request", lambda request: seen.requests.append(request.url))
        for event in ("console", "pageerror"):
            seen.page.on(event, lambda complaint: seen.complaints.append(str(complaint)))
        seen.page.goto(path.as_uri())
        return seen

    yield open_page
    context.close()
