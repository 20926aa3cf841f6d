"""Fixtures that drive the page in Chromium."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

CHROMIUM = os.environ.get("CALKB_CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("no Chromium on PATH or in CALKB_CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])


@pytest.fixture
def page(browser, client):
    """Fails the test on a script error, or on any request that leaves the server."""
    context = browser.new_context(base_url=str(client.base_url))
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on(
        "request", lambda sent: sent.url.startswith((str(client.base_url), "data:", "blob:")) or faults.append(sent.url)
    )
    expect.set_options(timeout=20000)
    page.goto("/")
    expect(page.locator("#example option")).to_have_count(6)
    yield page
    context.close()
    assert faults == []
