import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

import calkb
from calkb.facts.vocabulary import FACTS
from tests.support.asar import write_asar
from tests.support.cases import thorough
from tests.support.products import write_ceos, write_envisat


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


@thorough
def test_the_worked_example_by_keyboard_alone(page):
    def tab_to(selector):
        for _ in range(30):
            page.keyboard.press("Tab")
            if page.locator(f"{selector}:focus").count():
                return
        pytest.fail(f"{selector} cannot be reached")

    expect(page.locator("#sigma0")).to_contain_text("σ0 = ")
    page.click("button >> text=Clear")
    page.focus("#name")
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
    page.click("button >> text=Explain")
    expect(page.locator("#answer")).to_contain_text("missing-fact")
    expect(page.locator("[name=acquisition_time]")).to_have_attribute("aria-invalid", "true")
    expect(page.locator("#calculator")).to_be_hidden()
    page.go_back()
    expect(page.locator("#answer")).to_contain_text("1000000")


@pytest.mark.parametrize("packaging", ["files", "zip", "envisat"])
@thorough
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
    expect(page.locator("#answer h3 >> nth=0")).to_contain_text("<img src=x>")
    expect(page.locator("#trail")).to_contain_text("<b>x")
    expect(page.locator("main img, main b")).to_have_count(0)


@thorough
def test_it_fits_a_phone(page):
    page.set_viewport_size({"width": 340, "height": 700})
    page.select_option("#example", "1")
    page.click("text=Compute σ0")
    expect(page.locator("#sigma0 table")).to_be_visible()
    expect(page.locator("#swath svg[role=img]")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


@pytest.mark.parametrize("width", [1280, 340])
@thorough
def test_it_opens_on_a_worked_answer_whose_facts_are_in_view(page, width):
    page.set_viewport_size({"width": width, "height": 700})
    expect(page.locator("#sigma0")).to_contain_text("σ0 = 0.4414")
    expect(page.locator("#answer dd").first).to_have_text("1000000 (60.00 dB)")
    expect(page.locator("#answer dd").first).to_be_in_viewport()
    expect(page.locator("[name=facility]")).to_have_value("UK-PAF")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.fill("[name=product_name]", "SAR_IMP_1PXESA19960808_205906_00000017G158_00458_26498_2615.E1")
    page.click("button >> text=Explain")
    expect(page.locator("#answer dd").first).to_contain_text("666110")
    expect(page.locator("#introduction:visible, #sigma0 h3")).to_have_count(0)
    expect(page.locator("[name=mean_intensity]")).to_have_value("")


@thorough
def test_the_rules_go_by_their_titles_and_a_filtered_view_can_be_shared(page):
    page.click("nav >> text=Rules")
    expect(page.locator("#knowledge summary")).to_contain_text(
        ["Calibration constant K", "Nominal replica n", "Antenna correction Ci", "ADC table", "Offset of the ADC level"]
    )
    page.select_option("#filters [name=parameter]", "k")
    page.locator("#filters [name=q]").press_sequentially("i-paf 370016")
    expect(page.locator(".rule:visible")).to_have_count(1)
    link = page.locator("#knowledge-title a").get_attribute("href")
    page.goto("about:blank")
    page.goto(link)
    expect(page.locator(".rule:visible")).to_contain_text("k.ers1.pri.i-paf.1994-12 published")
    expect(page.locator(".rule:visible")).to_contain_text("Appendix D1")
    page.select_option("#filters [name=basis]", "inferred")
    expect(page.locator(".rule")).to_have_count(0)


@thorough
def test_a_rule_in_an_answer_links_to_the_knowledge_base_and_back(page):
    page.select_option("#example", "1")
    page.click("#trail a:visible >> text=k.ers1.pri.uk-paf.1992-09")
    expect(page.locator(".rule")).to_have_count(1)
    expect(page.locator(".rule")).to_contain_text("1072611.2")
    page.click("#to-answer")
    expect(page.locator("#answer")).to_be_visible()
    expect(page.locator("#swath svg[role=img]")).to_be_visible()


@pytest.mark.parametrize(
    ("address", "text", "curves"),
    [
        ("view=tables&table=G1", "initial antenna pattern", 1),
        ("view=tables&table=H2", "one curve for each latitude", 16),
        ("view=tables&table=QCP", "replica factor", 1),
        ("view=tables&table=<b>", "not-found", 0),
        ("view=diff&from=esa-1993&kb=esa-2005&parameter=k", "+0.81", 0),
        ("view=diff&from=esa-2005@1.0.0&kb=esa-2005&q=chirp failed", "chirp failed", 0),
    ],
)
@thorough
def test_tables_and_differences_have_addresses_and_fit_a_phone(page, address, text, curves):
    page.set_viewport_size({"width": 340, "height": 700})
    page.goto(f"/#{address}")
    expect(page.locator("#knowledge-view")).to_contain_text(text)
    expect(page.locator("#knowledge-view polyline")).to_have_count(curves)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340


@thorough
def test_an_asar_answer_has_no_ers_terms(page):
    page.select_option("#example", "4")
    page.click("text=Compute σ0")
    expect(page.locator("#sigma0")).to_contain_text("-9.27 dB")  # 90000 / 297166.6 · sin 23°
    expect(page.locator("#swath svg[role=img]")).to_be_visible()
    assert not re.search("replica|ADC|adc_|ERS|23°|null|undefined", page.inner_text("#output"))


@thorough
def test_a_dropped_product_gives_its_other_polarisation(page, tmp_path):
    page.set_input_files("#files", write_asar(tmp_path / "x.N1", "APP", {"HH": 4e5, "HV": 5e5}))
    expect(page.locator("#answer")).to_contain_text("400000")
    page.fill("[name=facility]", "I-PAF")
    page.select_option("[name=polarisation]", "HV")
    expect(page.locator("[name=header_k]")).to_have_value("500000")
    expect(page.locator("[name=facility]")).to_have_value("I-PAF")
    expect(page.locator("#answer dd").first).to_contain_text("500000")


@thorough
def test_the_api_docs_need_no_internet(page):
    page.goto("/docs")
    expect(page.locator("body")).to_contain_text("/v1/resolve/batch")


@thorough
def test_an_uploaded_asar_header_gives_sigma0(page, samples):
    path = samples("ASA_IMS")
    page.set_input_files("#files", path)
    expect(page.locator("#answer h3 >> nth=0")).to_contain_text("Envisat")
    expect(page.locator("#swath svg[role=img]")).to_be_visible()
    page.fill("#calculator [name=mean_intensity]", "2500")
    page.fill("#calculator [name=column]", "100")
    page.click("text=Compute σ0")
    expected = calkb.sigma0(path, mean_intensity=2500, column=100).sigma0_db
    expect(page.locator("#sigma0")).to_contain_text(f"{abs(expected):.2f} dB")


@thorough
def test_a_large_geotiff_is_explained_from_its_tags(page, tmp_path):
    product = calkb.synthesize(tmp_path / "north-sea", columns=2000, rows=200)
    calkb.calibrate(product, tmp_path / "map.tif", kb="esa-2005@1.0.0", k=7e5)
    page.set_input_files("#files", tmp_path / "map.tif")
    for words in (
        "esa-2005 1.0.0",
        "north-sea",
        "would change nothing",
        "That run used a K of its own. The rules give",
    ):
        expect(page.locator("#answer")).to_contain_text(words)
    page.goto(page.locator("#share").get_attribute("href"))
    expect(page.locator("#answer")).to_contain_text("700000")
