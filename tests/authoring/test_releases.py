import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import calkb
from tests.support.cases import EXAMPLES, ROOT, WORKED_EXAMPLE, edit, refused, thorough


@pytest.fixture
def checkout(tmp_path):
    for folder in ("calkb", "rules", "tables"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return lambda *arguments: subprocess.run(
        [sys.executable, "-m", *arguments], cwd=tmp_path, capture_output=True, encoding="utf-8"
    )


@thorough
def test_a_change_fails_the_check_until_it_is_released(checkout, tmp_path):
    before = calkb.load().digest
    edit(tmp_path / "rules/esa-2016/k.csv", "297166.6", "297000")
    edit(tmp_path / "rules/esa-2016/examples.toml", "297166.6", "297000")
    assert (failed := checkout("calkb", "check")).returncode == 1
    assert "run.py release" in " ".join(failed.stderr.split())
    assert "Raise its version" in checkout("calkb", "release").stderr
    edit(tmp_path / "rules/esa-2016/edition.toml", '"1.4.0"', '"1.4.1"')
    for name in ("header-k", "snap", "asar-xarray"):  # they extend it
        edit(tmp_path / f"rules/{name}/edition.toml", '"1.1.0"', '"1.1.1"')
    assert "Released esa-2016@1.4.1" in checkout("calkb", "release").stdout
    assert checkout("calkb", "check").returncode == 0
    assert "297166.6 → 297000" in checkout("calkb", "diff", "esa-2016@1.4.0", "esa-2016").stdout
    assert before in checkout("calkb", "check", "esa-2016@1.4.0", "--json").stdout


def test_a_version_is_named_wherever_an_edition_is(run):
    assert calkb.resolve(WORKED_EXAMPLE, "esa-2005@1.0.0").knowledge_base.version == "1.0.0"
    assert "esa-1993 1.0.0" in run("check", env={"CALKB_KB": "esa-1993@1.0.0"}).stdout
    with refused("invalid-knowledge-base", r"1\.0\.0"):
        calkb.load("esa-2005@0.9.0")


def test_a_team_releases_revises_and_still_checks_its_old_results(own_edition, tmp_path, run):
    product = EXAMPLES / "uk-paf-1993.toml"
    first = calkb.release(own_edition)
    (saved := tmp_path / "saved.json").write_text(json.dumps(calkb.resolve(product, own_edition).to_dict()))
    assert (first.is_new, calkb.release(own_edition).is_new) == (True, False)
    for old, new in (("value = 1100000\nprinted_db = 60.41", "db = 61"), ("k = 1100000", "k = 1258925.4")):
        edit(own_edition / "k.toml", old, new)
    assert "differ from the release my-edition@1.0.0" in str(calkb.check(own_edition).problems[0])
    with refused("invalid-knowledge-base", "Raise its version"):
        calkb.release(own_edition)
    edit(own_edition / "edition.toml", '"1.0.0"', '"1.1.0"')
    assert "+0.59 dB" in run("release", own_edition).stdout
    assert calkb.check(own_edition).sound
    assert calkb.load(f"{own_edition}@1.0.0") == first.knowledge_base
    assert (calkb.explain(saved, own_edition).resolution.k, calkb.replay(saved, kb=own_edition).differences) == (
        1.1e6,
        (),
    )
    assert calkb.explain(saved, f"{own_edition}@1.1.0").warnings[0].code == "recorded-differs"
    assert calkb.affected(saved, own_edition).affected[0].sigma0_db == pytest.approx((-0.586, -0.586), abs=1e-3)
    with refused("invalid-knowledge-base", "It has: 1.0.0, 1.1.0"):
        calkb.load(f"{own_edition}@2.0.0")


def test_a_release_pins_what_it_extends_and_cannot_be_edited(own_edition, tmp_path):
    (child := tmp_path / "child").mkdir()
    (child / "edition.toml").write_text('format = 1\nname = "child"\nversion = "1"\nextends = "../my-edition"\n')
    made = calkb.release(child)
    edit(own_edition / "k.toml", "rank = 1", "rank = 2")
    assert "that it extends has changed" in str(calkb.check(child).problems[0])
    shutil.rmtree(own_edition)
    assert calkb.load(f"{child}@1") == made.knowledge_base
    edit(Path(made.output), "rank = 1", "rank = 3")
    with refused("invalid-knowledge-base", "was edited"):
        calkb.load(f"{child}@1")
