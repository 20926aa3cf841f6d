"""One step after another on the page: nothing of the first product may reach the second."""

import itertools
import json
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

import calkb
from tests.support.cases import thorough
from tests.support.products import write_ceos

pytestmark = thorough

NAME = "SAR_IMP_1PNESA19990501_205906_00000017G158_00458_26498_0000.E2"
LINK = "/?mission=ERS-1&product_type=PRI&facility=ESRIN&processing_date=1996-05-01&acquisition_time=1996-04-01&k=700000"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    scene = calkb.synthesize(folder / "scene", columns=1500, rows=300)
    (folder / "map").mkdir()
    calkb.calibrate(scene, folder / "map" / "map.tif", kb="esa-2005@1.0.0", k=5e5, stac=True)
    shutil.make_archive(str(folder / "map"), "zip", folder / "map")
    write_ceos(folder / "ceos")
    return folder


def explain(page):
    page.click("button >> text=Explain")


def give_example(page, files):
    page.select_option("#example", "1")
    return "1072611.2", False


def give_name(page, files):
    page.fill("[name=product_name]", NAME)
    explain(page)
    return "944061", False


def give_headers(page, files):
    page.set_input_files("#files", list((files / "ceos").iterdir()))
    return "666110", False


def give_record(page, files):
    page.set_input_files("#files", files / "map" / "map.tif")
    return "500000", True


def give_link(page, files):
    page.goto(LINK)
    return "700000", True


def expect_answer(page, k, is_overridden=False):
    expect(page.locator("#answer dd").first).to_contain_text(k)
    expect(page.locator("#answer dt >> text=Given on top")).to_have_count(int(is_overridden))
    expect(page.locator("#stale")).to_be_hidden()


WAYS = (give_example, give_name, give_headers, give_record)


@pytest.mark.parametrize("first", [*WAYS, give_link])
def test_a_second_product_replaces_all_of_the_first(page, files, first):
    later = WAYS.index(first) + 1 if first in WAYS else 0
    for second in [way for way in WAYS[later:] + WAYS[:later] if way is not first]:
        for give in (first, second):
            expected = give(page, files)
            expect_answer(page, *expected)
            explain(page)
            expect_answer(page, *expected)
        if second is not give_record:
            expect(page.locator("#answer")).to_contain_text("esa-2016")


def test_a_new_product_clears_a_typed_k_and_keeps_the_calculators_values(page, files):
    page.click("#options summary")
    page.fill("#facts [name=k]", "123456")
    page.fill("[name=mean_intensity]", "94406")
    expect_answer(page, *give_example(page, files))
    expect(page.locator("#facts [name=k]")).to_have_value("")
    expect(page.locator("[name=mean_intensity]")).to_have_value("94406")


def test_a_name_is_used_up_and_adds_nothing_to_the_next_product(page, files):
    expect_answer(page, *give_name(page, files))
    expect(page.locator("#name")).to_have_value("")
    expect(page.locator("[name=processor]")).to_have_value("PGS")
    for name, text in {"processor": "", "facility": "UK-PAF", "processing_date": "1999-06-01"}.items():
        page.fill(f"[name={name}]", text)
    page.select_option("[name=mission]", "ERS-1")
    explain(page)
    expect_answer(page, "799000")


def test_picking_a_candidate_fills_in_its_facts(page):
    page.goto("/?mission=ERS-1&product_type=PRI&processing_date=1996-05-01&acquisition_time=1996-04-01")
    expect(page.locator("#timeline")).to_contain_text("K at UK-PAF")
    expect(page.locator("[name=facility]")).to_have_attribute("aria-invalid", "true")
    page.click("#answer p.bold:has-text('1072611.2') + p + p button")
    expect_answer(page, "1072611.2")
    expect(page.locator("[name=facility]")).to_have_value("UK-PAF")


def test_a_message_names_a_field_by_its_label(page):
    page.select_option("#kind", "old")
    expect(page.locator("[name=mean_intensity]")).to_be_hidden()
    page.click("text=Compute σ0")
    expect(page.locator("#sigma0")).to_contain_text("Give Old σ0 (dB).")
    expect(page.locator("[name=old_sigma0_db]")).to_have_attribute("aria-invalid", "true")
    assert "(header-k)" in page.locator("[name=was] option").all_inner_texts()[1]


def test_the_search_takes_a_month_and_an_override_is_explained(page):
    page.goto("/#view=rules&parameter=k&q=i-paf+ers1.pri+1995-01")
    expect(page.locator(".rule:visible")).to_have_count(1)
    expect(page.locator(".rule:visible")).to_contain_text("370016")
    page.goto(LINK)
    page.click("#trail a:visible >> text=option.k")
    expect(page.locator("#knowledge-view")).to_contain_text("outranks every rule")


def test_a_resize_closes_nothing(page):
    page.goto("/#view=tables&table=G1")
    page.click("text=The values")
    page.set_viewport_size({"width": 500, "height": 700})
    expect(page.locator("#knowledge-view svg[role=img]")).to_have_attribute("width", re.compile(r"^4\d\d$"))
    expect(page.locator("#knowledge-view table")).to_be_visible()


def test_a_zip_in_a_zip_and_a_large_json_with_a_mark_are_read(page, files, tmp_path):
    scene = write_ceos(tmp_path / "scene", np.random.default_rng(1).integers(1, 60000, (200, 8000)))
    (tmp_path / "outer").mkdir()
    shutil.make_archive(str(tmp_path / "outer" / "inner"), "zip", scene)
    page.set_input_files("#files", shutil.make_archive(str(tmp_path / "outer"), "zip", tmp_path / "outer"))
    expect_answer(page, "666110")
    text = json.dumps(calkb.gains(files / "scene", k=654321).to_dict(), indent=40)
    assert len(text) > 1 << 20
    (saved := tmp_path / "gains.json").write_text(text, encoding="utf-8-sig")
    page.set_input_files("#files", saved)
    expect_answer(page, "654321", True)


def test_too_many_files_get_advice_and_change_nothing(page):
    page.set_input_files("#files", [{"name": f"{at}", "mimeType": "text/plain", "buffer": b"x"} for at in range(101)])
    expect(page.locator("#problem")).to_contain_text("Drop one product's folder")
    expect_answer(page, "1000000")


def test_an_edit_marks_the_answer_stale_and_sigma0_uses_it(page):
    expect(page.locator("#sigma0")).to_contain_text("σ0 = 0.4414")
    page.click("#options summary")
    page.fill("#facts [name=k]", "2000000")
    expect(page.locator("#stale")).to_be_visible()
    page.click("text=Compute σ0")
    expect(page.locator("#sigma0")).to_contain_text("σ0 = 0.2207")
    expect_answer(page, "2000000", True)


def test_a_fact_on_top_of_a_file_is_named_and_a_blank_is_filled_again(page, files):
    expect_answer(page, *give_headers(page, files))
    page.fill("[name=replica_power]", "150000")
    explain(page)
    expect(page.locator("#answer")).to_contain_text("Replica power = 150000")
    expect_answer(page, *give_record(page, files))
    page.fill("#facts [name=k]", "")
    explain(page)
    expect(page.locator("#facts [name=k]")).to_have_value("500000")
    page.fill("#facts [name=k]", "600000")
    explain(page)
    expect_answer(page, "600000", True)
    expect(page.locator("#answer")).to_contain_text("would change nothing")
    page.click("#forget")
    page.fill("#facts [name=k]", "")
    explain(page)
    expect(page.locator("#answer dt >> text=Given on top")).to_have_count(0)


def test_sigma0_follows_the_latitude_clamp(page):
    page.select_option("#example", "1")
    page.click("text=Geometry and more facts")
    page.fill("[name=latitude]", "20")
    explain(page)
    page.click("#options summary")
    page.check("[name=clamp_latitude]")
    page.click("text=Compute σ0")
    expect(page.locator("#sigma0")).to_contain_text("σ0 = ")
    page.uncheck("[name=clamp_latitude]")
    page.click("text=Compute σ0")
    expect(page.locator("#sigma0")).to_contain_text("out-of-range")
    assert not re.search("--|clamp_latitude", page.inner_text("#output"))


@pytest.mark.parametrize("packed", [False, True])
def test_a_map_is_known_beside_its_json_and_on_a_phone_its_answer_is_in_view(page, files, packed):
    page.set_viewport_size({"width": 340, "height": 600})
    page.set_input_files("#files", files / "map.zip" if packed else list((files / "map").iterdir()))
    expect_answer(page, "500000", True)
    expect(page.locator("#answer dd").first).to_be_in_viewport()


def test_a_failed_load_of_the_editions_is_shown(page):
    page.route("**/v1/editions*", lambda route: route.abort())
    page.reload()
    expect(page.locator("#problem")).to_contain_text("The editions could not be loaded")


def test_the_real_headers_get_their_k_in_any_order(page, samples):
    expected = {samples("ASA_IMS"): "32284.941", samples("SAR_IMP"): "666110"}
    for path in itertools.chain(expected, reversed(expected)):
        page.set_input_files("#files", path)
        expect_answer(page, expected[path])
        explain(page)
        expect_answer(page, expected[path])
        expect(page.locator("#swath svg[role=img]")).to_be_visible()


def test_an_old_value_is_corrected(page):
    page.select_option("#example", "1")
    page.select_option("#kind", "old")
    page.fill("[name=old_sigma0_db]", "-10")
    page.select_option("[name=was]", "snap")
    page.click("text=Compute σ0")
    expect(page.locator("#sigma0")).to_contain_text("Correction from snap 1.1.0: -0.81 dB")


def test_a_records_view_shows_its_overrides_and_asks_for_the_file_after_a_reload(page, files, tmp_path):
    result = calkb.sigma0(calkb.read(files / "scene", facility="I-PAF"), mean_intensity=4e5, column=3)
    (saved := tmp_path / "saved.json").write_text(json.dumps(result.to_dict()))
    page.set_input_files("#files", saved)
    expect(page.locator("#answer")).to_contain_text("facility = I-PAF")
    expect(page.locator("#answer")).to_contain_text(f"{result.sigma0_db:.2f} dB")
    page.reload()
    expect(page.locator("#lost-file")).to_contain_text("drop it again: saved.json")
