"""The rulings on a processor that is named."""

import pytest

import calkb
from tests.support.cases import codes, edit, facts, message, refused
from tests.support.products import write_ceos

# By the note, D-PAF has 65026 for this product. The ruling for PGS gives 78000.
LATE_SLC = facts("ERS-1 SLC D-PAF", "2010-01-01", "1999-01-01", replica_power=205229)
OWN_SCALE = ["GAMMA", "MSP", "ISCE", "ISCE2", "isce3", "roi-pac", "GMTSAR", "SARscape", "asar-focus"]


@pytest.mark.parametrize("name", ["PF-ERS", "pf_asar", "ASAR/5.00P01", "ASAR/4.05     ", "PF-ASAR 6.03", "PGS v4.01"])
def test_other_names_of_pgs(name):
    given = LATE_SLC | {"processor": name, "facility": "PDHS-K"}
    for product in (given, calkb.Product(**given)):
        answer = calkb.resolve(product)
        assert (answer.product.processor, answer.k, codes(answer)) == ("PGS", 78000, {"outside-sources"})


@pytest.mark.parametrize("name", [*OWN_SCALE, "GMTSAR 6.1", "ISCE2/2.6.3", "Gamma MSP", "asar-focus v0.2"])
def test_a_program_with_its_own_scale_needs_its_own_k(name):
    product = LATE_SLC | {"processor": name, "nominal_replica": True, "facility": "Our lab"}
    with refused("no-rule", "scale of its own"):
        calkb.resolve(product)
    assert calkb.resolve(product, k=50000).k == 50000
    found = calkb.sigma0(product | {"header_k": 50000}, mean_intensity=5000, incidence_angle=23, pixels=100)
    assert (found.resolution.k, found.resolution.value("nominal_replica_factor")) == (50000, 1)
    assert "processor-unknown" in codes(found)
    assert found.uncertainty.calibration_accuracy_db is None


def test_it_gets_the_values_of_a_file_from_another_processor():
    for acquired in ("2004-10-01", "2008-01-01"):
        product = facts("ERS-2 PRI ESRIN", "2010-01-01", acquired, header_k=5e5, nominal_replica=True)
        typed = calkb.resolve(product | {"processor": "GMTSAR"})
        read = calkb.resolve(product | {"processor": "unknown", "foreign_processor": True})
        assert typed.parameters.by_name == read.parameters.by_name


def test_a_ceos_header_that_names_such_a_program(tmp_path):
    answer = calkb.resolve(write_ceos(tmp_path, processor="GAMMA", k=123456))
    assert (answer.k, "processor-unknown" in codes(answer)) == (123456, True)


@pytest.mark.parametrize("name", ["SNAP", "SNAP 9.0", "NEST", "BEST", "doris", "pyroSAR", "EODC", "EMSP", "ASARx"])
def test_any_other_name_keeps_the_facilitys_k_and_warns(name):
    answer = calkb.resolve(LATE_SLC | {"processor": name})
    said = message(answer, "processor-unknown")
    assert answer.k == 65026
    assert "PGS" in said
    assert ("the one that made the product" in said) == (name not in ("EODC", "EMSP", "ASARx"))


@pytest.mark.parametrize("name", ["GMTSAR", "SNAP", "EODC"])
def test_the_processor_decides_nothing_for_envisat(name):
    product = facts("Envisat PRI", "2010-01-01", "2009-01-01", swath="IS2", polarisation="VV", processor=name)
    assert (calkb.resolve(product).k, calkb.resolve(product).warnings) == (297166.6, ())


@pytest.mark.parametrize("name", ["PF-ERS", "ASAR/5.00P01", "GMTSAR"])
def test_the_released_edition_answers_as_it_did(name):
    answer = calkb.resolve(LATE_SLC | {"processor": name}, "esa-2016@1.2.0")
    assert (answer.k, answer.product.processor) == (65026, name)


def test_an_edition_may_still_give_its_own_k_for_such_a_program(own_edition):
    edit(own_edition / "edition.toml", "\n[documents", 'processors = ["GAMMA"]\n\n[documents')
    rule = 'id = "k.gamma"\nrank = 20\nwhen = { processor = "GAMMA", foreign_processor = false }\nvalue = 1e6'
    source = 'source = { document = "our-campaign", at = "1" }'
    edit(own_edition / "k.toml", "[[rule]]", f"[[rule]]\n{rule}\n{source}\n\n[[rule]]")
    assert calkb.resolve(LATE_SLC | {"processor": "GAMMA"}, own_edition).k == 1e6


@pytest.mark.parametrize("kind", ["ERS-2 PRI D-PAF", "Envisat PRI"])
@pytest.mark.parametrize(("processed", "warns"), [("2039-12-31", False), ("2040-01-01", True), ("2093-03-01", True)])
def test_a_processing_date_in_the_far_future_is_a_mistyped_year(kind, processed, warns):
    answer = calkb.resolve(facts(kind, processed, "2004-01-01", swath="IS2", polarisation="VV"))
    assert ("mistyped" in message(answer, "implausible")) == warns
