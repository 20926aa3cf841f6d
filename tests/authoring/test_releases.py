import shutil
import subprocess
import sys

import pytest

import calkb
from tests.support.cases import ROOT, WORKED_EXAMPLE, edit, refused


@pytest.fixture
def checkout(tmp_path):
    for folder in ("calkb", "rules", "tables"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return lambda *arguments: subprocess.run(
        [sys.executable, "-m", *arguments], cwd=tmp_path, capture_output=True, encoding="utf-8"
    )


def test_a_change_fails_the_check_until_it_is_released(checkout, tmp_path):
    before = calkb.load().digest
    edit(tmp_path / "rules/esa-2016/k.csv", "297166.6", "297000")
    edit(tmp_path / "rules/esa-2016/examples.toml", "297166.6", "297000")
    assert (failed := checkout("calkb", "check")).returncode == 1
    assert "run.py release" in " ".join(failed.stderr.split())
    assert "Raise its version" in checkout("calkb.authoring.releasing").stderr
    edit(tmp_path / "rules/esa-2016/edition.toml", '"1.3.0"', '"1.3.1"')
    assert "Released esa-2016@1.3.1" in checkout("calkb.authoring.releasing").stdout
    assert checkout("calkb", "check").returncode == 0
    assert "297166.6 → 297000" in checkout("calkb", "diff", "esa-2016@1.3.0", "esa-2016").stdout
    assert before in checkout("calkb", "check", "esa-2016@1.3.0", "--json").stdout


def test_a_version_is_named_wherever_an_edition_is(run):
    assert calkb.resolve(WORKED_EXAMPLE, "esa-2005@1.0.0").knowledge_base.version == "1.0.0"
    assert "esa-1993 1.0.0" in run("check", env={"CALKB_KB": "esa-1993@1.0.0"}).stdout
    with refused("invalid-knowledge-base", r"1\.0\.0"):
        calkb.load("esa-2005@0.9.0")
