"""The manual is current, and leaves nothing out. test_installing.py runs its examples."""

import re

import pytest

import calkb
from calkb.cli.main import cli
from docs import generate
from tests.support.cases import EXAMPLES, ROOT
from tests.support.catalogs import sql
from tests.support.manual import blocks

PAGES = {path: path.read_text(encoding="utf-8") for path in (*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/**/*.md")))}


def page(name):
    return PAGES[ROOT / "docs" / name]


def test_the_generated_pages_are_current():
    """The schemas differ with the version of pydantic, so test_writing_rules.py compares those by their keys."""
    stale = [name for name, text in generate.pages().items() if name.endswith(".md") and page(name) != text]
    assert stale == [], "Run `python3 run.py docs`."


def test_a_rule_can_be_looked_up_by_its_anchor():
    row = re.search(r'<a id="k.ers1.pri.i-paf.1994-12">.*', page("default-rules.md"))[0]
    assert all(part in row for part in ("1994-12-07 to 1995-03-16", "370016 (55.68 dB)", "Appendix D1"))


def test_the_rule_table_that_is_shown_is_the_example():
    assert blocks(page("rules.md").partition("## Rule tables")[2], "toml")[0] in (
        EXAMPLES / "alos-palsar/k.toml"
    ).read_text(encoding="utf-8")
    assert (EXAMPLES / "alos-palsar/k.csv").read_text(encoding="utf-8").startswith(*blocks(page("rules.md"), "csv"))


def test_the_schemas_are_documented_and_their_queries_run(tmp_path):
    calkb.scan(EXAMPLES, catalog := tmp_path / "catalog.db")
    calkb.export(export := tmp_path / "export.db")
    for database, query in zip((catalog, export), blocks(page("databases.md"), "sql"), strict=True):
        assert sql(database, query)
        listing = "SELECT t.name AS owner, c.name FROM sqlite_master t, pragma_table_info(t.name) c"
        names = [name for row in sql(database, listing) for name in row.values()]
        assert [name for name in names if f"`{name}`" not in page("databases.md")] == []


@pytest.mark.parametrize(("path", "command"), list(generate.commands_in(cli)))
def test_every_command_has_an_example_with_its_own_flags(path, command, run):
    assert f"  {path}" in run(*path.split()[1:], "--help").stdout
    flags = {flag for parameter in command.params for flag in parameter.opts}
    assert set(re.findall(r"(?<= )--[a-z0-9-]+", command.help)) <= flags


def test_functions_and_parameters_are_documented():
    functions = [name for name in calkb.__all__ if name.islower()]
    assert all(callable(getattr(calkb, name)) for name in calkb.__all__)
    for text, names in ((page("method.md"), calkb.load().definitions), (page("python.md"), functions)):
        assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []


def anchors_in(text):
    headings = (re.sub(r"[^\w -]", "", heading.lower()) for heading in re.findall(r"^#+ (.*)", text, re.MULTILINE))
    return {heading.replace(" ", "-") for heading in headings} | set(re.findall(r'<a id="([^"]*)', text))


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[path]):
        linked = (path.parent / target).resolve() if target else path
        assert linked.exists()
        assert not anchor or anchor in anchors_in(PAGES[linked]), (target, anchor)


def test_each_ruling_that_is_cited_has_its_section():
    cited = {part for rule in calkb.load().rules for part in re.findall(r"calkb rulings, ([^;]+)", rule.source)}
    assert len(cited) > 5
    assert [name for name in cited if f"## {name}\n" not in page("method.md")] == []
