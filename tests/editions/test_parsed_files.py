"""What is prepared at release, for a quick start, says what the TOML files say."""

import tomllib

import pytest

import calkb
from calkb.authoring.releasing import files_read_at_start
from calkb.editions.assembly import assemble_edition
from calkb.editions.source_files import released_names
from calkb.files import parsed_toml


def test_the_parsed_files_equal_their_toml():
    for text in files_read_at_start():
        assert repr(parsed_toml.parsed(text)) == repr(tomllib.loads(text))


def test_the_default_editions_rules_need_no_parsing(monkeypatch):
    manifest = dict(calkb.load().bundle[-1].rule_files)["edition.toml"]
    monkeypatch.setattr(tomllib, "loads", lambda text: pytest.fail("Run `python3 run.py release`."))
    assert parsed_toml.parsed.__wrapped__(manifest)["name"] == "esa-2016"


def test_an_edited_file_is_parsed_anew():
    manifest = dict(calkb.load().bundle[-1].rule_files)["edition.toml"]
    assert parsed_toml.parsed(manifest.replace('name = "esa-2016"', 'name = "mine"'))["name"] == "mine"


@pytest.mark.parametrize("name", released_names().values())
def test_no_release_has_a_slip_that_loading_would_skip(name):
    searched, _ = assemble_edition(calkb.load(name).bundle, calkb.KnowledgeBase)
    assert [len(rule.warnings) for rule in searched.rules] == [len(rule.warnings) for rule in calkb.load(name).rules]
