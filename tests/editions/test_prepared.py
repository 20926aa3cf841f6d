"""What is prepared at release, for a quick start, says what the files say."""

import pickle
import subprocess
import sys

import pytest

import calkb
from calkb.authoring.releasing import to_prepare
from calkb.editions import rule_tables
from calkb.editions.assembly import assemble_edition, assemble_prepared
from calkb.editions.source_files import released_names
from calkb.files import prepared
from tests.support.cases import WORKED_EXAMPLE


def test_what_is_prepared_is_up_to_date():
    for texts, entry in to_prepare().items():
        assert repr(prepared.prepared_from(*texts)) == repr(entry), "Run `python3 run.py release`."


def test_the_prepared_edition_equals_the_one_from_its_files(monkeypatch):
    quick = calkb.load()
    monkeypatch.setattr("calkb.editions.assembly.contents_of", rule_tables.parse_contents)
    monkeypatch.setattr("calkb.editions.digest.contents_of", rule_tables.parse_contents)
    parsed, problems = assemble_edition(quick.bundle, calkb.KnowledgeBase)
    assert (problems, parsed.digest) == ([], quick.digest)
    assert repr(parsed.rules) == repr(quick.rules)
    assert parsed.tables == quick.tables == pickle.loads(pickle.dumps(quick.tables))


def test_a_lookup_parses_no_toml_and_no_csv():
    program = f"import calkb, sys; calkb.resolve({WORKED_EXAMPLE}); print({{'tomllib', 'csv'}} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.parametrize("files", ["rule_files", "table_files"])
def test_nothing_prepared_is_used_for_an_edited_edition(files):
    first, *rest = calkb.load().bundle
    (name, text), *others = getattr(first, files)
    edited = first._replace(**{files: ((name, f"{text} "), *others)})
    assert assemble_prepared((first, *rest), calkb.KnowledgeBase) == calkb.load()
    assert assemble_prepared((edited, *rest), calkb.KnowledgeBase) is None


@pytest.mark.parametrize("name", released_names().values())
def test_no_release_has_a_slip_that_loading_would_skip(name):
    searched, _ = assemble_edition(calkb.load(name).bundle, calkb.KnowledgeBase)
    assert [len(rule.warnings) for rule in searched.rules] == [len(rule.warnings) for rule in calkb.load(name).rules]
