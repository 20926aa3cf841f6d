"""Exports of ESA's catalogues and GDAL's tags, and the names that people have for products. All rows are synthetic."""

import io
import json
import zipfile

import pandas as pd
import polars as pl
import pytest
import rasterio

import calkb
from tests.support.cases import WORKED_EXAMPLE, codes, refused
from tests.support.workbooks import write_xlsb, write_xlsx

pytestmark = pytest.mark.filterwarnings("ignore::calkb.CalkbWarning")
ERS = "SAR_IMP_1PNESA19960808_205906_00000017G158_00458_26498_0000"
ASAR = "ASA_WSM_1PNPDE20050331_075939_000000552036_00035_16121_2977"
PACKAGE = "ER01_SAR_IMP_1P_19920419T110159_19920419T110216_IPA_03975_0000"
CATALOGUE = """\
productId,beginAcquisition,platformShortName,platformSerialIdentifier,swathIdentifier,polarisationChannels
ASA_IMS_1PNESA20080116_204713_000000152065_00129_30744_0000,2008-01-16T20:47:13.000Z,Envisat,1,IS2,VV
SAR_IMS_1PNESA19960227_211738_00000015G154_00129_24165_0000,1996-02-27T21:17:38.000Z,ERS,1,IS2,VV
SAR_IMS_1PNESA19960228_211738_00000015A009_00129_04492_0000,1996-02-28T21:17:38.000Z,ERS,2,IS2,VV
"""


def batch(table):
    source = io.StringIO(table) if isinstance(table, str) else table
    summary = calkb.batch(source, written := io.StringIO(), format="json")
    rows = json.loads(written.getvalue())["results"]
    return [row["error"]["code"] if row.get("error") else row["parameters"]["k"]["value"] for row in rows], summary


def test_esas_catalogue_is_answered_as_csv_tsv_and_frame():
    expected = [32284.941, 65026, 93325.3]
    assert batch(CATALOGUE)[0] == batch(CATALOGUE.replace(",", "\t"))[0] == expected
    for frame in (pd.read_csv(io.StringIO(CATALOGUE)), pl.read_csv(io.StringIO(CATALOGUE))):
        assert list(calkb.resolve_frame(frame)["k"]) == expected


@pytest.mark.parametrize(("number", "expected"), [("2.0", 93325.3), ("", "missing-fact"), ("3", "missing-fact")])
def test_the_satellites_number_is_never_guessed(number, expected):
    with_no_telling_orbit = CATALOGUE.replace("_04492_", "_14492_")
    assert batch(with_no_telling_orbit.replace("ERS,2", f"ERS,{number}"))[0][2] == expected


@pytest.mark.parametrize("first_type", ["", "WSM"])
def test_an_empty_cell_never_wins_over_a_filled_one(first_type):
    table = f"""Mission,Product,Start,Swath,PRODUCT_TYPE,pol,processed
ENVISAT-1,ASA_WSM_1P,2011-06-01 09:00:00.00,WS,{first_type},VV,2012-08-01
ENVISAT-1,ASA_WS__0P,2011-06-02 09:00:00.00,WS,,VV,2012-08-01
ENVISAT-1,ASA_GM1_1P,2011-06-02 09:00:00.00,GM,,HH,2012-08-01
ENVISAT-1,ASA_WSM_1P,2011-06-01 09:00:00.00,WS,,,2012-08-01
"""
    assert batch(table)[0] == [7413102.5, "unsupported-product", "unsupported-product", "missing-fact"]


def test_a_column_that_starts_empty_still_wins_where_it_is_filled():
    table = "mission,satellite,product_type,processor,acquired\n" + ",ERS-1,SLC,PGS,1996-02-27\n" * 1001
    assert batch(table + "ERS-2,ERS-1,SLC,PGS,1996-02-27\n")[0][-2:] == [65026, 93325.3]


@pytest.mark.parametrize("sample", ["ASA_IMS", "SAR_IMP"])
def test_gdals_tags_of_a_real_product_give_its_k(samples, sample):
    with rasterio.open(samples(sample)) as dataset:
        tags = dict(sorted(dataset.tags().items()))  # which puts the names of auxiliary files first
    found, summary = batch(pd.DataFrame([tags]).to_csv(index=False))
    assert found == [calkb.resolve(samples(sample)).k]
    assert summary.columns["MPH_PRODUCT"] == "product_name"


def test_a_hint_needs_values_that_fit():
    table = "mission,product_type,browse,endAcquisition,facilty\nERS-2,PRI,http://a/b.png,1996-04-01T10:00:15,D-PAF\n"
    assert [note.rpartition("Did you mean ")[2] for note in batch(table)[1].notes] == ["facility?"]


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        (f"subset_1_of_ENVISAT-{ASAR}.dim", f"{ASAR}.N1"),
        (f"{ASAR}_Orb_Cal_TC.tif", f"{ASAR}.N1"),
        (f"/data/{ERS}/prepro_{ERS}.E1_cropped.tif", f"{ERS}.E1"),
        (f"prepro_{ERS}_cropped.tif", ERS),
        (f"cal_{PACKAGE}.ESA.tif", f"{PACKAGE}.ESA.tar.gz"),
    ],
)
def test_text_with_one_whole_name_stands_for_it(written, plain):
    assert calkb.Product(product_name=written) == calkb.Product(product_name=plain)


@pytest.mark.parametrize("text", [f"{ASAR}_{ASAR.replace('0331', '0505')}", f"ifg_{ERS}_{ERS.replace('0808', '0809')}"])
def test_two_names_are_refused(text):
    with refused("invalid-fact", "several products"):
        calkb.Product(product_name=text)


def test_only_an_esa_package_tells_the_processor():
    assert calkb.Product(product_name=f"{PACKAGE}.ESA.tar.gz").processor == "PGS"
    assert calkb.Product(product_name=f"{PACKAGE}.CEOS.tar.gz").processor is None


@pytest.mark.parametrize("spelling", ["ERS-2.SAR.SLC", "PRODUCT:ERS-2.SAR.SLC"])
def test_a_type_that_names_the_satellite(spelling):
    for mission in (None, "ERS", "ERS-2"):
        product = calkb.Product(mission=mission, product_type=spelling)
        assert (product.mission, product.product_type) == ("ERS-2", "SLC")
    with refused("invalid-fact", "mission is ERS-1"):
        calkb.Product(mission="ERS-1", product_type=spelling)
    assert calkb.Product(product_type="WSM_1P").product_type == "WSM"


@pytest.mark.parametrize("kind", ["ASA_WS__0P", "SAR_IM__0P", "ERS-1.SAR.RAW", "ASA_WSS_1P", "ASA_IM__BP"])
def test_a_type_that_is_not_calibrated_is_unsupported(kind):
    with refused("unsupported-product"):
        calkb.resolve({"product_type": kind})


@pytest.mark.parametrize("start", ["<!DOCTYPE html>", "\ufeff\r\n<!-- sign in -->\n<HTML lang=en>"])
def test_a_sign_in_page_is_called_a_web_page(tmp_path, start):
    (path := tmp_path / f"{ASAR}.N1").write_text(f"{start}<title>Sign in</title>", encoding="utf-8")
    with refused("unreadable-product", "is a web page"):
        calkb.resolve(path)


def test_workbooks_with_a_chart_sheet_or_backslashes(tmp_path):
    grid = [list(WORKED_EXAMPLE), [str(value) for value in WORKED_EXAMPLE.values()]]
    write_xlsx(tmp_path / "a.xlsx", grid)
    with zipfile.ZipFile(tmp_path / "a.xlsx") as sound, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as odd:
        for name in sound.namelist():
            odd.writestr(name.replace("/", "\\"), sound.read(name))
    write_xlsb(tmp_path / "c.xlsb", grid, with_chart=True)
    assert batch(tmp_path / "b.xlsx")[0] == batch(tmp_path / "c.xlsb")[0] == [1000000]


@pytest.mark.parametrize(
    ("acquired", "revised"),
    [
        ("2005-09-16", "2007-01-30"),
        ("2005-09-17", "2006-07-17"),
        ("2007-02-05", "2008-07-10"),
        ("2008-08-01", "2009-03-11"),
        ("2009-05-01", "2010-03-15"),
        ("2010-03-11", "2010-06-08"),
        ("2010-06-01", "2010-11-11"),
        ("2010-11-03", "2011-05-26"),
        ("2011-06-07", "2012-01-26"),
        ("2012-01-27", "2012-06-07"),
    ],
)
def test_a_detected_asar_product_from_before_its_last_pattern_gets_an_advisory(acquired, revised):
    def is_advised(kind, processed):
        facts = {"product_type": kind, "swath": "IS2", "polarisation": "VV", "header_k": 3e5}
        return "advisory" in codes(calkb.resolve(facts | {"acquisition_time": acquired, "processing_date": processed}))

    day_before = str((pd.Timestamp(revised) - pd.Timedelta(days=1)).date())
    assert is_advised("ASA_IMP_1P", day_before)
    assert not (is_advised("ASA_IMP_1P", revised) or is_advised("ASA_IMP_1P", None))
    assert not is_advised("ASA_IMS_1P", day_before)


def test_a_pgs_pri_has_four_looks():
    assert calkb.resolve({"product_name": f"{ERS}.E1"}).get("speckle_model")["looks"] == 4
    assert calkb.resolve(WORKED_EXAMPLE).get("speckle_model")["looks"] == 3
