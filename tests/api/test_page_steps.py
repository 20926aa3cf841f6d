"""One step after another on the page: nothing of the first product may reach the second."""

import itertools
import json
import shutil

import pytest
from playwright.sync_api import expect

import calkb
from tests.support.cases import STRIDE
from tests.support.products import write_ceos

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
    expect(page.locator("#overrides")).to_have_count(int(is_overridden))
    expect(page.locator("#stale")).to_be_hidden()


WAYS = (give_example, give_name, give_headers, give_record)


@pytest.mark.parametrize("first", [*WAYS, give_link])
def test_a_second_product_replaces_all_of_the_first(page, files, first):
    later = WAYS.index(first) + 1 if first in WAYS else 0
    for second in [way for way in WAYS[later:] + WAYS[:later] if way is not first][::STRIDE]:
        for give in (first, second):
            expected = give(page, files)
            expect_answer(page, *expected)
            explain(page)
            expect_answer(page, *expected)
        if second is not give_record:
            expect(page.locator("#answer small").last).to_contain_text("esa-2016")


def test_an_option_that_was_typed_stays_in_sight_and_is_named(page, files):
    page.click("#options summary")
    page.fill("#facts [name=k]", "123456")
    give_headers(page, files)
    expect_answer(page, "123456", True)
    expect(page.locator("#overrides")).to_have_text("Overridden: K = 123456.")
    expect(page.locator("#facts [name=k]")).to_be_visible()


def test_an_edit_marks_the_answer_stale_and_sigma0_uses_it(page):
    expect(page.locator("#sigma0")).to_contain_text("σ0 = 0.4414")
    page.click("#options summary")
    page.fill("#facts [name=k]", "2000000")
    expect(page.locator("#stale")).to_be_visible()
    page.click("text=Compute σ0")
    expect(page.locator("#sigma0")).to_contain_text("σ0 = 0.2207")
    expect_answer(page, "2000000", True)


def test_a_fact_on_top_of_an_upload_is_named_and_a_blank_lets_go_of_it(page, files):
    expect_answer(page, *give_headers(page, files))
    page.fill("[name=replica_power]", "150000")
    explain(page)
    expect(page.locator("#overrides")).to_have_text("Overridden: replica power = 150000.")
    expect_answer(page, *give_record(page, files))
    page.fill("#facts [name=k]", "")
    explain(page)
    expect(page.locator("#source")).to_be_hidden()
    expect(page.locator("#answer dd").first).not_to_contain_text("500000")


def test_sigma0_follows_the_latitude_clamp(page):
    page.select_option("#example", "1")
    page.click("text=Geometry and more facts")
    page.fill("[name=latitude]", "20")
    explain(page)
    page.check("#clamp")
    page.click("text=Compute σ0")
    expect(page.locator("#sigma0")).to_contain_text("σ0 = ")
    page.uncheck("#clamp")
    expect(page.locator("#sigma0")).to_contain_text("out-of-range")
    assert "--" not in page.inner_text("#output")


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
    page.fill("[name=old_sigma0_db]", "-10")
    page.select_option("[name=was]", "snap")
    page.click("text=Compute σ0")
    expect(page.locator("#correction")).to_have_text("Correction from snap: -0.81 dB")


def test_a_records_view_shows_its_overrides_and_asks_for_the_file_after_a_reload(page, files, tmp_path):
    result = calkb.sigma0(calkb.read(files / "scene", facility="I-PAF"), mean_intensity=4e5, column=3)
    (saved := tmp_path / "saved.json").write_text(json.dumps(result.to_dict()))
    page.set_input_files("#files", saved)
    expect(page.locator("#recorded")).to_contain_text("facility = I-PAF")
    expect(page.locator("#recorded")).to_contain_text(f"{result.sigma0_db:.2f} dB")
    page.reload()
    expect(page.locator("#lost-file")).to_contain_text("drop it again: saved.json")
