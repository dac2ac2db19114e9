"""Headless Chromium. Import both fixtures: `from support.browser import browser, tab  # noqa: F401`."""

import shutil
from types import SimpleNamespace

import pytest


@pytest.fixture(scope="module")
def browser():
    """Lasts for one module, as Playwright keeps an event loop running in the thread while it lives."""
    executable = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if executable is None:
        pytest.skip("Chromium is not installed")
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    with api.sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable)
        yield chromium
        chromium.close()


@pytest.fixture
def tab(browser):
    """A `page`, with the `requests` it has made and its `problems`. Any script error or dialog fails the test."""
    # Far from UTC, so that a time shown in the browser's own zone is noticed.
    context = browser.new_context(viewport={"width": 1280, "height": 900}, timezone_id="Asia/Tokyo")
    page, requests, problems = context.new_page(), [], []
    page.set_default_timeout(90_000)
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("dialog", lambda dialog: (problems.append(f"a dialog: {dialog.message}"), dialog.dismiss()))
    yield SimpleNamespace(page=page, requests=requests, problems=problems)
    context.close()
    assert not problems
