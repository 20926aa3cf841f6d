"""Each way of installing must carry the rules, the tables and the service."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from tests.support.cases import EXAMPLES, ROOT

USE_EVERYTHING = "import calkb, calkb.api; calkb.api.create_app(); print(calkb.__file__, calkb.load('esa-1993').name)"
GIT = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]


def call(*command, cwd):
    finished = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, encoding="utf-8")
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("calkb", "api", "rules", "tables"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Test"]):
        call(*GIT, *step, cwd=folder)
    return folder


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@pytest.mark.parametrize("way", ["wheel", "git", "editable"])
def test_install(checkout, tmp_path, way):
    call(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    python, pip = scripts / "python", [sys.executable, "-m", "pip"]
    what = {"git": [f"git+{checkout.as_uri()}"], "editable": ["--editable", checkout]}.get(way)
    if way == "wheel":
        call(*pip, "wheel", "--no-deps", checkout, cwd=tmp_path)
        what = list(tmp_path.glob("*.whl"))
        with zipfile.ZipFile(what[0]) as wheel:
            assert {name.split("/")[0].split("-")[0] for name in wheel.namelist()} == {"calkb"}
            assert {"calkb/py.typed", "calkb/synthetic/defaults.toml"} <= set(wheel.namelist())
    call(*pip, "--python", python, "install", "--no-deps", *what, cwd=tmp_path)
    # Borrow the dependencies, to save the download. A path in a .pth file does not bring that folder's own calkb.
    site = call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))", cwd=tmp_path).strip()
    with open(os.path.join(site, "borrowed.pth"), "w") as paths:
        paths.write(sysconfig.get_path("purelib"))
    assert "1072611.2" in call(scripts / "calkb", "explain", EXAMPLES / "uk-paf-1993.toml", cwd=tmp_path)
    assert call(python, "-c", USE_EVERYTHING, cwd=tmp_path).startswith(str(checkout if way == "editable" else tmp_path))
    assert call(python, "-c", USE_EVERYTHING, cwd=checkout).startswith(str(checkout))
