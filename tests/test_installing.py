"""Each way of installing must carry the rules, the tables and the service."""

import doctest
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from importlib.metadata import distributions
from pathlib import Path

import numpy as np
import pytest
import rasterio

import calkb
from tests.support.asar import write_asar, write_xca
from tests.support.cases import EXAMPLES, ROOT, WORKED_EXAMPLE, thorough
from tests.support.manual import blocks, follow
from tests.support.orbiting import write_raster
from tests.support.server import serving

USE_EVERYTHING = "import calkb, calkb.api; calkb.api.create_app(); print(calkb.__file__, calkb.load('esa-1993').name)"
pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="needs git")
SCRIPTS = "Scripts" if os.name == "nt" else "bin"
WITH_EXAMPLES = [
    path
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if re.search("```(console|pycon)", path.read_text(encoding="utf-8"))
]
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


@pytest.fixture(scope="module")
def wheel(checkout, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", checkout, cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def core(wheel, tmp_path_factory):
    """The scripts of a fresh environment: the wheel with no extras, and the versions that these tests run with."""
    folder, uv = tmp_path_factory.mktemp("core"), [sys.executable, "-m", "uv"]
    unpinned = ("calkb", "pip")  # the pip that comes with a Python need not be on the index
    versions = (f"{one.name}=={one.version}\n" for one in distributions() if one.name not in unpinned)
    (folder / "versions.txt").write_text("".join(versions))
    call(*uv, "venv", "--python", sys.executable, "env", cwd=folder)
    call(*uv, "pip", "install", "--python", "env", "--constraint", "versions.txt", wheel, cwd=folder)
    return folder / "env" / SCRIPTS


@pytest.fixture(scope="module")
def core_service(core):
    with serving(program=[core / "calkb"], cwd=core) as client:
        yield client


def test_the_wheel_claims_one_name(wheel):
    with zipfile.ZipFile(wheel) as archive:
        assert {name.split("/")[0].split("-")[0] for name in archive.namelist()} == {"calkb"}
        assert {"calkb/py.typed", "calkb/synthetic/defaults.toml"} <= set(archive.namelist())


@thorough
def test_a_core_install_explains_computes_and_serves(core, core_service, checkout):
    assert "1072611.2" in call(core / "calkb", "explain", EXAMPLES / "uk-paf-1993.toml", cwd=core)
    target = ["--mean-intensity", 475000, "--incidence-angle", 21.29, "--pixels", 132]
    assert "0.4414" in call(core / "calkb", "sigma0", EXAMPLES / "worked-example.json", *target, cwd=core)
    assert core_service.get("/v1/resolve", params=WORKED_EXAMPLE).json()["parameters"]["k"]["value"] == 1e6
    assert core_service.get("/openapi.json").is_success
    assert call(core / "python", "-c", USE_EVERYTHING, cwd=checkout).startswith(str(checkout))


@pytest.mark.skipif(not shutil.which("javac"), reason="needs a JDK")
@thorough
def test_a_core_install_answers_java(core, core_service):
    address = f"{core_service.base_url}/v1/resolve"
    printed = call("java", ROOT / "tests/api/Post.java", address, json.dumps(WORKED_EXAMPLE), cwd=core)
    assert printed.count('"k":{"value":1000000.0') == 2


@thorough
def test_a_core_install_inspects_a_real_header(core_service, samples):
    reply = core_service.post("/v1/inspect", files={"files": samples("SAR_IMP").read_bytes()})
    assert reply.json()["parameters"]["k"]["value"] == 666110


def install(folder, *what):
    """The scripts of a new environment."""
    call(sys.executable, "-m", "venv", "--without-pip", "env", cwd=folder)
    python = folder / "env" / SCRIPTS / "python"
    uv = [sys.executable, "-m", "uv"]
    call(*uv, "pip", "install", "--python", python, "--compile-bytecode", "--no-deps", *what, cwd=folder)
    # Borrow the dependencies, to save the download. A path in a .pth file does not bring that folder's own calkb.
    site = call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))", cwd=folder).strip()
    Path(site, "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return python.parent


@thorough
@pytest.mark.parametrize("way", ["wheel", "git", "editable"])
def test_install(checkout, wheel, tmp_path, way):
    what = {"wheel": [wheel], "git": [f"calkb @ git+{checkout.as_uri()}"], "editable": ["--editable", checkout]}[way]
    scripts = install(tmp_path, *what)
    assert "1072611.2" in call(scripts / "calkb", "explain", EXAMPLES / "uk-paf-1993.toml", cwd=tmp_path)
    used = call(scripts / "python", "-c", USE_EVERYTHING, cwd=tmp_path)
    assert used.startswith(str(checkout if way == "editable" else tmp_path))
    assert call(scripts / "python", "-c", USE_EVERYTHING, cwd=checkout).startswith(str(checkout))


@pytest.fixture(scope="module")
def from_the_wheel(wheel, tmp_path_factory):
    return install(tmp_path_factory.mktemp("manual"), wheel)


@pytest.mark.parametrize(
    "path",
    [pytest.param(path, marks=() if path.name == "README.md" else thorough) for path in WITH_EXAMPLES],
    ids=lambda path: path.name,
)
def test_the_manuals_examples_run_outside_the_checkout(from_the_wheel, tmp_path, monkeypatch, path):
    text = path.read_text(encoding="utf-8")
    if lacking := [tool for tool in ("curl", "sqlite3") if f"$ {tool}" in text and not shutil.which(tool)]:
        pytest.skip(f"needs {lacking[0]}")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    if path.parent.name != "guides":  # which need nothing but calkb
        shutil.copytree(EXAMPLES, tmp_path / "examples")
    follow(text, from_the_wheel, tmp_path)
    for picture in re.findall(r"\(\.\./pictures/(.*)\)", text):
        assert (tmp_path / picture).exists()


def with_the_readers_files(guide):
    """The commands of a guide that need files of the reader's own. The tests below supply synthetic ones."""
    (block,) = blocks((ROOT / "docs/guides" / guide).read_text(encoding="utf-8"), "sh")
    return [shlex.split(line)[1:] for line in block.splitlines()]


def test_the_guides_dem_example_runs(from_the_wheel, tmp_path):
    calkb.synthesize(tmp_path / "download.E1", format="envisat", rows=300, columns=400, sigma0_db=-9)
    (tmp_path / "tiles").mkdir()
    for name, metres in (("tiles/Copernicus_DSM_10_DEM.tif", 20), ("us_nga_egm08_25.tif", 44)):
        write_raster(tmp_path / name, np.full((400, 400), metres, np.float32), "EPSG:4326", 3, 54.5, 0.01)
    (arguments,) = with_the_readers_files("scenes.md")
    call(from_the_wheel / "calkb", *arguments, cwd=tmp_path)
    with rasterio.open(tmp_path / "hills.tif") as written:
        assert 10 * np.log10(np.nanmean(written.read(1))) == pytest.approx(-9, abs=0.1)


def test_the_guides_xca_example_runs(from_the_wheel, tmp_path):
    (tmp_path / "downloads").mkdir()
    write_xca(tmp_path / "downloads/xca/ASA_XCA")
    write_asar(tmp_path / "ASA_APS_1P.N1", "APS", {"HH": 4e4, "VV": 4e4}, sigma0=(0.5, 0.2))
    for arguments in with_the_readers_files("own-rules.md"):
        call(from_the_wheel / "calkb", *arguments, cwd=tmp_path)
    with rasterio.open(tmp_path / "aps.tif") as written:
        assert written.read(1).mean() == pytest.approx(0.5, rel=0.01)


@thorough
def test_the_guides_deployment_runs(from_the_wheel, tmp_path):
    call(from_the_wheel / "calkb", "new", "our-edition", cwd=tmp_path)
    ((_, *arguments),) = with_the_readers_files("service.md")
    arguments = [argument.removeprefix("/srv/") for argument in arguments]
    with serving(*arguments, program=[from_the_wheel / "calkb"], cwd=tmp_path) as client:
        reply = client.get("/calkb/v1/resolve", params=WORKED_EXAMPLE)
    assert (reply.json()["knowledge_base"]["name"], reply.headers["x-calkb-answer"]) == ("our-edition", "1")


def rejected_lines(checker, core, path):
    """The numbers of the lines that the checker rejects, with calkb as the wheel installs it."""
    arguments = {"mypy": ["--strict", "--python-executable"], "pyright": ["--pythonpath"]}[checker]
    command = [sys.executable, "-m", checker, *arguments, core / "python", path.name]
    printed = subprocess.run(command, cwd=path.parent, capture_output=True, encoding="utf-8").stdout
    assert "error" in printed or "Success" in printed, printed
    return {int(line) for line in re.findall(r"\.py:(\d+):(?:\d+ -)? error", printed)}, printed


@thorough
@pytest.mark.parametrize("checker", ["mypy", "pyright"])
def test_a_type_checker_rejects_the_wrong_calls_alone(core, tmp_path, checker):
    path = Path(shutil.copy(ROOT / "tests/typing/calls.py", tmp_path))
    lines = path.read_text(encoding="utf-8").splitlines()
    rejected, printed = rejected_lines(checker, core, path)
    assert rejected == {number for number, line in enumerate(lines, 1) if line.endswith("# wrong")}, printed


@thorough
def test_the_manuals_examples_pass_mypy(core, tmp_path):
    statements = [
        '# mypy: disable-error-code="import-not-found, import-untyped", allow-redefinition'
    ]  # the core has no pandas
    for page in WITH_EXAMPLES:
        text = page.read_text(encoding="utf-8").replace("\n```", "\n\n```")
        statements += [example.source for example in doctest.DocTestParser().get_examples(text)]
    (path := tmp_path / "manual.py").write_text("\n".join(statements), encoding="utf-8")
    rejected, printed = rejected_lines("mypy", core, path)
    assert (len(statements) > 30, rejected) == (True, set()), printed
