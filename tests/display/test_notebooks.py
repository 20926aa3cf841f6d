import inspect
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import calkb
from tests.support.cases import EXAMPLES, ROOT, refused

PRODUCT = EXAMPLES / "uk-paf-1993.toml"
FOREST = EXAMPLES / "rain-forest-2005.csv"
TRACK = EXAMPLES / "bear-lakes-track-207.csv"


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return calkb.synthesize(tmp_path_factory.mktemp("scene") / "s", columns=300, rows=200)


def test_each_result_is_short_prints_as_its_command_and_is_a_table(run, scene):
    place = {"lat": 52.5, "lon": 5.5}
    for result, command in (
        (calkb.resolve(PRODUCT), ("resolve", PRODUCT)),
        (calkb.explain(PRODUCT), ("explain", PRODUCT)),
        (calkb.explain({"mission": "ERS-1"}), ("explain", "--mission", "ERS-1")),
        (calkb.candidates({"mission": "ERS-1"}), ("candidates", "--mission", "ERS-1")),
        (calkb.sigma0(PRODUCT, dn=[500], column=9), ("sigma0", PRODUCT, "--dn", 500, "--column", 9)),
        (calkb.gains(PRODUCT, step=100), ("gains", PRODUCT, "--step", 100)),
        (calkb.series(scene, **place), ("series", scene, "--lat", 52.5, "--lon", 5.5)),
        (calkb.diff("snap", "esa-2016"), ("diff", "snap", "esa-2016")),
        (calkb.check("snap"), ("check", "snap")),
        (calkb.verify.stability(TRACK), ("verify", "stability", TRACK)),
        (calkb.verify.rain_forest(table=FOREST), ("verify", "rain-forest", FOREST)),
        (calkb.sigma0_array(PRODUCT, dn=range(1, 9000), column=9), None),
        (calkb.locate(scene, **place), None),
    ):
        assert len(repr(result)) <= 210 and repr(result).startswith(f"{type(result).__name__}(")
        assert ElementTree.fromstring(result._repr_html_()).findall("tr")
        assert command is None or f"{result}\n" == run(*command).stdout


def test_users_text_stays_text():
    name = "<script>$a$&</script>"
    html = calkb.explain(PRODUCT, facts={"processor": name})._repr_html_()
    assert "<script" not in html and name in "".join(ElementTree.fromstring(html).itertext())


def test_a_plot_with_no_path_is_returned(scene):
    series = calkb.series(scene, lat=52.5, lon=5.5)
    for drawn in (calkb.plot_corrections(calkb.resolve(PRODUCT)), series.plot(), calkb.verify.stability(TRACK).plot()):
        assert isinstance(drawn, Figure) and drawn.axes and drawn._repr_png_().startswith(b"\x89PNG")


def test_python_names_the_keyword_and_a_command_the_flag(run, tmp_path):
    (taken := tmp_path / "taken.csv").write_text("mine")
    with refused("output-exists", "overwrite=True"):
        calkb.batch(EXAMPLES / "products.csv", taken)
    assert "Give --overwrite to" in run("batch", EXAMPLES / "products.csv", "-o", taken).stderr
    library = [path for path in ROOT.glob("calkb/**/*.py") if path.parent.name not in ("cli", "display")]
    assert [path for path in library if re.search(r"[ (]--[a-z]", path.read_text(encoding="utf-8"))] == []


def test_a_warning_has_its_code_and_points_at_the_caller(tmp_path):
    bright = calkb.synthesize(tmp_path / "s", columns=64, rows=64, processor="PGS", acquisition_time="1999-05-01")
    with pytest.warns(calkb.CalkbWarning) as caught:
        line = inspect.currentframe().f_lineno
        calkb.resolve_frame(pd.DataFrame({"Satellite": ["ERS-1"]}))
        xr.open_dataset(bright, engine="calkb")
    assert [(one.filename, one.lineno - line) for one in caught[:2]] == [(__file__, 1), (__file__, 2)]
    assert [one.message.code for one in caught[:2]] == ["advisory", "outside-sources"]


def test_calls_on_threads_leave_the_warning_filters_alone(scene, tmp_path):
    calkb.calibrate(scene, tmp_path / "first.tif", crs="auto")
    before = list(warnings.filters)
    seen = []

    def calibrate(number):
        calkb.calibrate(scene, tmp_path / f"{number}.tif", progress=lambda *_: seen.append(list(warnings.filters)))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(calibrate, range(8)))
    assert seen and all(filters == before for filters in (*seen, warnings.filters))
