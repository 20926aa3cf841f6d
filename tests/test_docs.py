"""The manual's examples run, and it leaves nothing out."""

import doctest
import re
import shutil
import subprocess

import click
import pandas as pd
import pytest

import calkb
from calkb.cli.main import cli
from calkb.errors import ERRORS_BY_CODE, WARNING_CODES
from calkb.facts.vocabulary import FACTS
from tests.support.asar import write_xca
from tests.support.cases import EXAMPLES, ROOT
from tests.support.catalogs import sql
from tests.support.manual import blocks, console_examples
from tests.support.server import serving

PAGES = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


@pytest.fixture(autouse=True)
def checkout(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    write_xca(tmp_path / "downloads/xca")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def run_examples(name, text, run):
    for command, expected in console_examples(text):
        program, *arguments = command
        if program == "calkb":
            result = run(*arguments)
            assert result.exit_code == 0, (command, result.output)
            output = result.stdout
        else:
            output = subprocess.check_output([program, *arguments], encoding="utf-8") + "\n"
        assert expected.fullmatch(output), (command, output)
    session = doctest.DocTestParser().get_doctest("\n".join(blocks(text, "pycon")), {}, name, name, 0)
    assert doctest.DocTestRunner().run(session).failed == 0


@pytest.mark.parametrize("name", ["README.md", "commands.md", "python.md", "rules.md"])
def test_examples(name, run):
    run_examples(name, PAGES[name], run)


def test_the_tutorial_runs_in_an_empty_folder_and_draws_its_pictures(run, tmp_path, monkeypatch):
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    run_examples("tutorial.md", PAGES["tutorial.md"], run)
    assert set(re.findall(r"\(pictures/(.*)\)", PAGES["tutorial.md"])) == {path.name for path in empty.glob("*.png")}
    sigma0_db = pd.read_csv("field.csv").sigma0_db
    assert (len(sigma0_db), sigma0_db.min(), sigma0_db.max()) == pytest.approx((31, -9, -9), abs=0.15)


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
@pytest.mark.parametrize("name", ["http.md", "processors.md"])
def test_http_examples(name, run):
    with serving() as client:
        run_examples(name, PAGES[name].replace("http://127.0.0.1:8000", str(client.base_url)), run)


def test_the_editions_shown_are_the_examples():
    names = (
        "my-edition/edition.toml",
        "my-edition/k.toml",
        *(f"alos-palsar/{name}.toml" for name in ("k", "edition", "edition", "k_gives_sigma0")),
    )
    for shown, name in zip(blocks(PAGES["rules.md"], "toml"), names, strict=True):
        assert shown in (EXAMPLES / name).read_text(encoding="utf-8")
    assert (EXAMPLES / "alos-palsar/k.csv").read_text(encoding="utf-8").startswith(*blocks(PAGES["rules.md"], "csv"))


def test_the_schemas_are_documented_and_their_queries_run():
    calkb.scan("examples", "catalog.db")
    calkb.export("export.db")
    for database, query in zip(("catalog.db", "export.db"), blocks(PAGES["databases.md"], "sql"), strict=True):
        assert sql(database, query)
        listing = "SELECT t.name AS owner, c.name FROM sqlite_master t, pragma_table_info(t.name) c"
        assert [
            name for row in sql(database, listing) for name in row.values() if f"`{name}`" not in PAGES["databases.md"]
        ] == []


def commands(group, path="calkb"):
    for name, command in group.commands.items():
        yield from (
            commands(command, f"{path} {name}") if isinstance(command, click.Group) else [(f"{path} {name}", command)]
        )


@pytest.mark.parametrize(("path", "command"), list(commands(cli)))
def test_every_command_is_documented_with_an_example(path, command, run):
    assert path in PAGES["commands.md"]
    assert f"  {path}" in run(*path.split()[1:], "--help").stdout
    flags = {flag for parameter in command.params for flag in parameter.opts}
    assert set(re.findall(r"(?<= )--[a-z0-9-]+", command.help)) <= flags


def test_names_and_codes_are_documented():
    functions = [name for name in calkb.__all__ if name.islower()]
    assert all(callable(getattr(calkb, name)) for name in calkb.__all__)
    for page, names in (
        ("inputs.md", (*FACTS, *WARNING_CODES, *ERRORS_BY_CODE)),
        ("method.md", calkb.load().definitions),
        ("python.md", functions),
    ):
        assert [name for name in names if not re.search(rf"[`.]{name}\b", PAGES[page])] == []


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    folder = ROOT if name == "README.md" else ROOT / "docs"
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[name]):
        assert (folder / target).exists()
        if anchor:
            page = PAGES[target.rpartition("/")[2] or name]
            assert f"#-{anchor}\n" in page.lower().replace(" ", "-")


def test_each_ruling_that_is_cited_has_its_section():
    cited = {part for rule in calkb.load().rules for part in re.findall(r"calkb rulings, ([^;]+)", rule.source)}
    assert len(cited) > 5
    assert [name for name in cited if f"## {name}\n" not in PAGES["method.md"]] == []
