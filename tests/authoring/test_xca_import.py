import json
import shutil

import pytest

import calkb
from tests.support.asar import write_asar, write_xca
from tests.support.cases import facts, refused
from tests.support.forward import db


def ims(acquired):
    return facts("Envisat SLC", "2013-01-01", acquired, swath="IS2", polarisation="VV")


def gain_db(edition, acquired):
    """Of the made-up pattern, at its reference angle."""
    found = calkb.sigma0(ims(acquired), edition, mean_intensity=5e3, incidence_angle=22.8, look_angle=20.1)
    return -next(factor.db for factor in found.factors if factor.name == "antenna_pattern") + 0.3


@pytest.fixture
def files(tmp_path):
    """The names say nothing, and sort against the order in which the files were made."""
    write_xca(tmp_path / "in/c", "2005-01-01", "2003-01-01", "2009-01-01", 0.0)
    write_xca(tmp_path / "in/b", "2007-01-01", "2006-01-01", "2006-12-31T23:59:59", 0.4)
    write_xca(tmp_path / "in/a", "2008-01-01", "2007-01-01", "2008-01-01", 0.9)
    write_xca(tmp_path / "in/d", "2010-01-01", "2010-01-01", "2011-01-01", 0.4)
    return tmp_path / "in"


def test_the_newest_file_wins_and_seams_do_not_fall_through(files, tmp_path, run):
    made = calkb.import_xca(files, tmp_path / "mine")
    moments = ["2005-12-31T23:59:59", "2006-01-01T00:00:01", "2006-12-31T23:59:59.5", "2007-06-01", "2008-06-01"]
    assert [gain_db(made.output, moment) for moment in moments] == pytest.approx([0, 0.4, 0.4, 0.9, 0], abs=1e-5)
    assert (made.files, made.patterns) == (4, 3 * 4)
    assert "20080101" in calkb.resolve(ims("2007-06-01"), made.output).parameters["antenna_correction"].source
    with refused("no-rule", "import-xca"):
        gain_db(made.output, "2009-06-01")
    assert run("check", made.output).exit_code == 0
    assert {one.change.parameter for one in calkb.diff("esa-2016", made.output).changes} == {
        "antenna_correction",
        "boresight_angle",
        "k",
    }


def test_affected_finds_the_products_that_get_a_pattern(files, tmp_path, run):
    (tmp_path / "archive").mkdir()
    for kind in ("IMS", "IMP"):
        write_asar(tmp_path / "archive" / kind, kind, {"VV": 4e4})
    calkb.scan(tmp_path / "archive", tmp_path / "c.db")
    assert run("import-xca", files, "-o", tmp_path / "mine").exit_code == 0
    text = run("affected", tmp_path / "c.db", "--kb", tmp_path / "mine").stdout
    assert ("1 of 2" in text, "IMS" in text, "IMP" in text) == (True, True, False)


def test_bad_files_are_named_and_skipped(files, tmp_path, run):
    (files / "cut").write_bytes((files / "a").read_bytes()[:9000])
    (files / "notes.txt").write_text("from the archive")
    write_xca(files / "placeholder", "2012-01-01", k=1)
    write_xca(files / "for-ers", "2005-03-21", "1991-01-01", "2010-01-01", 5)
    packed = shutil.make_archive(str(tmp_path / "all"), "zip", files)
    result = run("import-xca", packed, "-o", tmp_path / "mine", "--json")
    assert (result.exit_code, json.loads(result.stdout)["files"]) == (0, 4)
    assert all(name in result.stdout for name in ("cut", "notes.txt", "placeholder", "for-ers"))
    with refused("unreadable-product", "No usable"):
        calkb.import_xca(files / "cut", tmp_path / "none")
    assert not (tmp_path / "none").exists()


def test_only_an_earlier_import_is_replaced(files, tmp_path):
    calkb.import_xca(files, tmp_path / "mine")
    with pytest.raises(calkb.CalkbError, match="overwrite=True"):
        calkb.import_xca(files / "a", tmp_path / "mine")
    assert calkb.import_xca(files / "a", tmp_path / "mine", overwrite=True).files == 1
    (tmp_path / "mine/k.toml").write_text("# my own work")
    with pytest.raises(calkb.CalkbError, match="is kept"):
        calkb.import_xca(files, tmp_path / "mine", overwrite=True)


def test_esas_files(esa_patterns, samples, tmp_path):
    gaps = [(f"{one.start:%F %T}", f"{one.before:%F %T}") for one in esa_patterns.periods if not one.file]
    assert (esa_patterns.files, gaps) == (16, [("2005-09-14 08:00:40", "2005-09-16 19:57:33")])
    assert "placeholders" in esa_patterns.warnings[0].message
    found = calkb.sigma0(
        ims("2004-07-03"),
        esa_patterns.output,
        mean_intensity=1e4,
        incidence_angle=18.6899,
        look_angle=16.5649,
        slant_range_km=828.3232,
    )
    assert found.sigma0_db - db(1e4) == pytest.approx(-46.9114, abs=0.01)
    with refused("unreadable-product", "No usable"):
        calkb.import_xca([samples("ER1_XCA"), samples("ER2_XCA")], tmp_path / "ers")


def test_k_is_that_of_the_file_in_force_when_the_product_was_made(tmp_path):
    write_xca(tmp_path / "in/a", "2003-01-10", "2002-06-01", "2006-01-01", k=111000)
    write_xca(tmp_path / "in/b", "2004-05-20T12:00:00", "2004-01-01", "2006-01-01", k=222000)
    edition = calkb.import_xca(tmp_path / "in", tmp_path / "mine").knowledge_base

    def k(processed, acquired, **more):
        found = calkb.explain(ims(acquired) | {"processing_date": processed, "header_k": None} | more, edition)
        return found.error.code if found.error else (found.resolution.k, [one.code for one in found.warnings])

    assert k("2004-05-20", "2004-03-01") == k("2005-01-01", "2003-12-31") == (111000, ["estimated"])
    assert k("2004-05-21", "2004-03-01") == k("2007-01-30", "2005-03-01") == (222000, ["estimated"])
    assert k("2003-01-10", "2002-12-01") == k("2006-06-01", "2006-03-01") == "no-rule"
    assert k("2007-01-31", "2005-03-01") == (32284.941, [])
    assert k("2004-05-21", "2004-03-01", header_k=32284.941) == (32284.941, [])


def test_esas_older_files_give_the_k_of_a_real_wsm(samples, tmp_path):
    edition = calkb.import_xca([samples("xca"), samples("xca-older")], tmp_path / "all").knowledge_base
    wsm = {"mission": "Envisat", "product_type": "WSM", "swath": "WS", "polarisation": "HH"}
    found = [
        calkb.resolve(wsm | {"acquisition_time": "2005-03-15", "processing_date": day}, edition).k
        for day in ("2007-01-29", "2007-01-31")
    ]
    assert found == [6729766.5, 6309573.5]
