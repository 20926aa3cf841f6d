import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from calkb.facts.vocabulary import FACTS
from tests.support.products import write_ceos, write_envisat

CHROMIUM = os.environ.get("CALKB_CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH or in CALKB_CHROMIUM")


@pytest.fixture(scope="module")
def browser():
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
    expect(page.locator("#example option")).to_have_count(5)
    yield page
    context.close()
    assert faults == []


def test_an_example_shows_everything_and_can_be_shared(page):
    page.select_option("#example", "1")
    expect(page.locator("#answer")).to_contain_text("1072611.2 (60.30 dB)")
    expect(page.locator("#answer")).to_contain_text("header-differs")
    expect(page.locator("#trail")).to_contain_text("needs processed before 1992-09-01")
    expect(page.locator("#timeline rect.chosen")).to_have_count(4)
    expect(page.locator("#swath")).to_contain_text("antenna pattern")
    page.goto(page.locator("#share").get_attribute("href"))
    expect(page.locator("#answer")).to_contain_text("H2 · G1 / G2c")
    expect(page.locator("[name=facility]")).to_have_value("UK-PAF")
    assert FACTS.keys() <= set(page.eval_on_selector_all("#facts [name]", "fields => fields.map(field => field.name)"))


def test_the_worked_example_by_keyboard_alone(page):
    def tab_to(selector):
        for _ in range(30):
            page.keyboard.press("Tab")
            if page.locator(f"{selector}:focus").count():
                return
        pytest.fail(f"{selector} cannot be reached")

    typed = {
        "mission": "ERS-2",
        "product_type": "P",
        "facility": "ukpaf",
        "processing_date": "25-APR-1996",
        "acquisition_time": "1996-04-01\n",
    }
    for name, text in typed.items():
        tab_to(f"[name={name}]")
        page.keyboard.type(text)
    expect(page.locator("#answer")).to_contain_text("1000000 (60.00 dB)")
    for name, text in (("mean_intensity", "475000"), ("incidence_angle", "21.29\n")):
        tab_to(f"[name={name}]")
        page.keyboard.type(text)
    expect(page.locator("#sigma0")).to_contain_text("σ0 = 0.4414")


def test_a_refusal_marks_the_field_and_clears_the_last_answer(page):
    page.select_option("#example", "0")
    expect(page.locator("#calculator")).to_be_visible()
    page.fill("[name=acquisition_time]", "")
    page.click("text=Explain")
    expect(page.locator("#answer")).to_contain_text("missing-fact")
    expect(page.locator("[name=acquisition_time]")).to_have_attribute("aria-invalid", "true")
    expect(page.locator("#calculator")).to_be_hidden()
    page.go_back()
    expect(page.locator("#answer")).to_contain_text("1000000")


@pytest.mark.parametrize("packaging", ["files", "zip", "envisat"])
def test_only_the_headers_of_a_large_image_are_sent(page, tmp_path, packaging):
    pixels = np.random.default_rng(1).integers(1, 60000, (300, 8000))
    if packaging == "envisat":
        files = [write_envisat(tmp_path / "x.E1", pixels)]
    else:
        files = list(write_ceos(tmp_path / "scene", pixels).iterdir())
        files = [shutil.make_archive(str(tmp_path / "x"), "zip", tmp_path / "scene")] if packaging == "zip" else files
    page.evaluate(
        """() => { const send = fetch; window.fetch = (url, options) => {
            const files = options?.body?.getAll?.("files");
            if (files) window.sent = files.reduce((sum, file) => sum + file.size, 0);
            return send(url, options); }; }"""
    )
    page.set_input_files("#files", files)
    expect(page.locator("#answer")).to_contain_text("666110")
    expect(page.locator("[name=rows]")).to_have_value("300")
    assert 0 < page.evaluate("window.sent") < 400_000


def test_dropped_text_stays_text(page, tmp_path):
    leader = write_ceos(tmp_path, facility="<img src=x>", processor="PGS-ERS") / "LEA_01.001"
    make = (
        "bytes => "
        "{ const drag = new DataTransfer(); drag.items.add(new File([new Uint8Array(bytes)], '<b>x')); return drag; }"
    )
    page.dispatch_event("#drop", "drop", {"dataTransfer": page.evaluate_handle(make, list(leader.read_bytes()))})
    expect(page.locator("#answer h2")).to_contain_text("<img src=x>")
    expect(page.locator("#trail")).to_contain_text("<b>x")
    expect(page.locator("main img, main b")).to_have_count(0)


def test_it_fits_a_phone(page):
    page.set_viewport_size({"width": 340, "height": 700})
    page.select_option("#example", "1")
    page.click("text=Compute σ0")
    expect(page.locator("#sigma0 table")).to_be_visible()
    expect(page.locator("#swath svg")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


def test_the_api_docs_need_no_internet(page):
    page.goto("/docs")
    expect(page.locator("body")).to_contain_text("/v1/resolve/batch")
