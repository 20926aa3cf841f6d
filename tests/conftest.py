import os
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

import calkb
from calkb.cli.main import cli
from tests.support.asar import write_xca
from tests.support.cases import EXAMPLES, NO_WHEEL, ROOT
from tests.support.server import serving

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ.pop("CALKB_KB", None)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of the many processes that tests start compiles calkb again


NO_SAMPLES = "CALKB_SAMPLES is not set"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With CALKB_NO_SKIPS, a test fails if it lacks something that could have been installed."""
    report = yield
    is_excused = any(reason in str(report.longrepr) for reason in (NO_SAMPLES, NO_WHEEL))
    if report.skipped and os.environ.get("CALKB_NO_SKIPS") and not is_excused:
        report.outcome, report.longrepr = "failed", str(report.longrepr)
    return report


@pytest.fixture(scope="session")
def samples():
    """ESA's real files, which are not ours to ship."""
    if not os.environ.get("CALKB_SAMPLES"):
        pytest.skip(NO_SAMPLES)
    folder = Path(os.environ["CALKB_SAMPLES"]).resolve()
    return lambda start: min(folder.glob(f"{start}*"))


@pytest.fixture(scope="session")
def made_up_patterns(tmp_path_factory):
    """An edition with the antenna patterns that the synthetic ASAR products were made with."""
    folder = tmp_path_factory.mktemp("xca")
    return calkb.import_xca(write_xca(folder / "file"), folder / "made-up").output


@pytest.fixture(scope="session")
def esa_patterns(samples, tmp_path_factory):
    return calkb.import_xca(samples("xca"), tmp_path_factory.mktemp("xca") / "esa")


@pytest.fixture
def run():
    """Run a command in this process. A traceback fails the test."""
    return lambda *arguments, **options: CliRunner().invoke(
        cli, list(map(str, arguments)), catch_exceptions=False, **options
    )


@pytest.fixture
def rules_copy(tmp_path):
    """A copy of the ERS edition, with its tables two folders up."""
    for folder in ("rules", "tables"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return tmp_path / "rules" / "esa-2005"


@pytest.fixture
def copy_example(tmp_path):
    return lambda name: Path(shutil.copytree(EXAMPLES / name, tmp_path / name))


@pytest.fixture
def own_edition(copy_example):
    return copy_example("my-edition")


@pytest.fixture(scope="session")
def client():
    with serving() as started:
        yield started
