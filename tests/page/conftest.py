"""Chromium, on the real service. Every test also checks the tab's console and its requests."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.api.conftest import start  # noqa: F401
from tests.environment import missing
from tests.page.tab import Tab

QUIET = (
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-quic", "--no-first-run"),
)


# Not for the whole run: Playwright keeps an event loop going in the main thread.
@pytest.fixture(scope="package")
def browser():
    path = shutil.which("chromium") or missing("chromium on the PATH")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def tab(browser, start):  # noqa: F811
    """It names `start` so that the tab closes before its servers stop."""
    with browser.new_context() as context:
        tab = Tab(context.new_page())
        yield tab
        tab.require_clean()
