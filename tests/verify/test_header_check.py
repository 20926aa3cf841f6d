import json
import re

import pytest

import calkb
from tests.support.asar import write_asar
from tests.support.cases import EXAMPLES, edit
from tests.support.forward import swath
from tests.support.products import write_ceos


def verdicts(check):
    return {one.name: one.agrees for one in check.comparisons}


@pytest.mark.parametrize(
    ("name", "compared"),
    [
        ("SAR_IMP", {"incidence angle, by B1", "look angle", "applied antenna gain", "K"}),
        ("SAR_IMS", {"incidence angle, by B1", "K"}),
        ("ASA_IMS", {"incidence angle, through the grid", "K", "σ0 vector"}),
    ],
)
def test_esas_headers_agree(samples, esa_patterns, name, compared):
    check = calkb.verify.header(samples(name), esa_patterns.output)
    assert check.agrees
    assert compared <= {name for name, agrees in verdicts(check).items() if agrees}


def test_a_vector_is_not_held_against_itself(samples):
    assert verdicts(calkb.verify.header(samples("ASA_IMS")))["σ0 vector"] is None


def test_a_wrong_boresight_is_found(samples, rules_copy):
    edit(rules_copy / "boresight_angle.toml", "value = 20.348", "value = 20.548")
    assert verdicts(calkb.verify.header(samples("SAR_IMP"), rules_copy))["applied antenna gain"] is False


@pytest.mark.parametrize(("error", "k", "agrees"), [(0, 666110, True), (0.2, 666110, False), (0, 7e5, False)])
def test_ceos(tmp_path, run, error, k, agrees):
    far = float(swath(30, False)[0][-1]) + error
    scene = write_ceos(tmp_path / "s", k=k, general={(615, 630): far})
    result = run("verify", "header", scene, "--json", "--plot", tmp_path / "p.png")
    assert json.loads(result.stdout)["agrees"] == agrees
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_it_prints_each_difference(tmp_path, run):
    text = run("verify", "header", write_asar(tmp_path / "x.N1", "IMP", {"VV": 2 * 297166.6})).stdout
    assert re.search(r"K .*-3\.01", text)
    assert "Only facts were given" in run("verify", "header", EXAMPLES / "worked-example.json").stderr
