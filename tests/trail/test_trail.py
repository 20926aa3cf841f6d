import gc
import hashlib
import json
import pickle
import re
import weakref

import numpy as np
import pytest

import calkb
from tests.support.cases import EXAMPLES, WORKED_EXAMPLE, facts, refused
from tests.support.products import write_ceos, write_envisat

PGS = facts("ERS-1 PRI", acquired="1996-08-08", processor="PGS", replica_power=216708)


def test_the_real_pri_fits_70_lines_and_all_keeps_everything(run, samples):
    short, whole = (run("explain", samples("SAR_IMP"), *more).stdout for more in ((), ("--all",)))
    assert len(short.splitlines()) <= 70
    assert ("speckle_model" in short, "k.ers1.pri.i-paf.1994-12" in short) == (False, False)
    assert ("speckle_model" in whole, "k.ers1.pri.i-paf.1994-12" in whole) == (True, True)


@pytest.mark.parametrize(
    ("product", "parameter", "basis"),
    [
        (WORKED_EXAMPLE, "k", "published"),
        (PGS, "k", "measured"),
        (PGS, "replica_measure", "inferred"),
        (PGS | {"acquisition_time": "1999-01-01"}, "k", "inferred"),
        (facts("ERS-1 PRI D-PAF", "1997-01-01", "1996-01-01", replica_power=2e5), "replica_measure", "published"),
    ],
)
def test_basis(product, parameter, basis):
    assert calkb.resolve(product).to_dict()["parameters"][parameter]["basis"] == basis


def test_it_names_the_software_the_headers_and_the_publications(run, tmp_path):
    explained = json.loads(run("explain", write_ceos(tmp_path), "--json").stdout)
    checksums = {one["file"]: one["sha256"] for one in explained["inputs"]}
    assert checksums["LEA_01.001"] == hashlib.sha256((tmp_path / "LEA_01.001").read_bytes()).hexdigest()
    assert explained["software"] == f"calkb {calkb.__version__}"
    assert any("Laur" in one["authors"] and "revision 5f" in one["publisher"] for one in explained["references"])
    assert any(line.startswith("level = ") for line in explained["formula"])


def test_the_checksum_covers_the_headers_and_no_pixel(tmp_path):
    def checksum(pixel, k):
        return calkb.explain(write_envisat(tmp_path / "x.E1", np.full((4, 40), pixel), k=k)).inputs[0].sha256

    assert checksum(1, 666110) == checksum(2, 666110) != checksum(1, 666111)


def test_the_ellipsoid_shown_is_the_one_used(run, tmp_path):
    scene = write_ceos(tmp_path, summary={(181, 196): 6378.137, (197, 212): 6356.752})
    text = " ".join(run("explain", scene).stdout.split())
    assert ("6378.137" in text, "6378.144" in text) == (True, False)


def test_cite_gives_a_paragraph_and_bibtex(run):
    paragraph, *entries = run("explain", EXAMPLES / "uk-paf-1993.toml", "--cite").stdout.split("\n\n")
    assert all(words in paragraph for words in ("1072611.2", "Appendix D1", calkb.load().digest, "H2"))
    assert all(re.match(r"@\w+\{[\w-]+,", entry) and entry.count("{") == entry.count("}") for entry in entries)
    assert any("Laur and Bally" in entry for entry in entries)
    assert run("explain", "--mission", "ERS-1", "--cite").exit_code == 1


def test_a_refusal_is_whole_however_its_message_is_read():
    with refused("no-rule") as caught:
        calkb.resolve(facts("ERS-1 SLC D-PAF", "1996-05-01", "1996-04-01"))
    copy = pickle.loads(pickle.dumps(caught.value))
    assert "Nearest rules for k: k.ers1.slc" in copy.message
    assert {str(caught.value), caught.value.args[0], caught.value.to_dict()["message"]} == {copy.message}


def test_a_records_history_is_only_what_it_recorded(run, tmp_path):
    facts = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS", "acquisition_time": "1997-05-01"}
    (saved := tmp_path / "answer.json").write_text(json.dumps(calkb.resolve(facts, k=944061 * 2).to_dict()))
    for on_top in ([], ["--k", "700000"], ["--acquisition-time", "2004-09-20"]):
        text = " ".join(run("explain", saved, *on_top).stdout.split())
        assert "That run used a K of its own. The rules give 944061, which would change its σ0 by +3.01 dB" in text
        assert "would change nothing" in text


def test_an_explained_refusal_is_freed_without_a_garbage_collection():
    """A cycle would keep the caller's data too, and the service would stall while it collects all that."""
    gc.disable()
    try:
        explanation = calkb.explain({"mission": "ERS-1", "product_type": "PRI"})
        error = weakref.ref(explanation.error)
        del explanation
        assert error() is None
    finally:
        gc.enable()
