"""Every declared option is accepted by each interface where it applies, and gives the same answer there."""

import inspect
import io
import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from calkb.api import create_app
from fastapi.testclient import TestClient
from shapely import box

import calkb
from calkb.options import OPTIONS, Use
from tests.support.asar import write_asar
from tests.support.cases import WORKED_EXAMPLE, refused
from tests.support.orbiting import write_raster

pytestmark = pytest.mark.filterwarnings("ignore::calkb.CalkbWarning")
PLACE = {"lat": 52.5, "lon": 5.5}
TARGET = {"mean_intensity": 4e5, "incidence_angle": 22}
FEATURE = {"type": "Feature", "properties": {"name": "A"}, "geometry": {"type": "Point", "coordinates": [5.5, 52.5]}}
# A value for each option, with any others that it needs or excludes.
SAMPLES = {
    "mean_intensity": {"mean_intensity": 3e5},
    "dn": {"dn": [500, 600], "mean_intensity": None},
    "window": {"window": (0, 0, 128, 128), "mean_intensity": None, "incidence_angle": None},
    "column": {"column": 7, "incidence_angle": None},
    "row": {"row": 3, "column": 7, "incidence_angle": None},
    "incidence_angle": {"incidence_angle": 21},
    "look_angle": {"look_angle": 19.5},
    "slant_range_km": {"slant_range_km": 840},
    "pixels": {"pixels": 50},
    "surrounding_intensity": {"surrounding_intensity": 5e5},
    "old_sigma0_db": {"old_sigma0_db": -8, "was": "header-k", "mean_intensity": None},
    "old_sigma0": {"old_sigma0": 0.2, "was": "header-k", "mean_intensity": None},
    "old_k": {"old_k": 700000, "old_sigma0_db": -8, "was": "header-k", "mean_intensity": None},
    "old_surrounding_db": {"old_surrounding_db": -1, "was": "header-k"},
    "was": {"was": "header-k", "old_sigma0_db": -8, "mean_intensity": None},
    "adc": {"adc": "on", "surrounding_intensity": 5e5},
    "step": {"step": 50},
    "incidence_angles": {"incidence_angles": [20, 21]},
    "crs": {"crs": "auto"},
    "resolution": {"resolution": 50, "crs": "auto"},
    "k": {"k": 7e5},
    "nominal_replica_factor": {"nominal_replica_factor": 100},
    "polarisation": {"polarisation": "VV"},
    "tolerance_db": {"tolerance_db": 2},
    "lat": {"lat": 52.501},
    "lon": {"lon": 5.501},
    "radius": {"radius": 200},
    "area": {"area": json.dumps(box(5.5, 52.5, 5.503, 52.503).__geo_interface__), "lat": None, "lon": None},
    "height": {"height": 100},
    "dem": {"dem": "dem.tif"},
    "geoid": {"geoid": 40, "dem": "dem.tif"},
    "no_slope": {"no_slope": True, "dem": "dem.tif"},
    "sea_level": {"sea_level": True, "dem": "dem.tif"},
    "by": {"by": "name", "area": json.dumps(FEATURE), "lat": None, "lon": None},
    "bounds": {"bounds": (669000, 5819000, 670000, 5820000)},
    "like": {"like": "dem.tif"},
    "surroundings": {"surroundings": "land"},
}
CASES = [(use.name.lower(), option) for option in OPTIONS.values() for use in Use if use in option.about.uses]


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return calkb.synthesize(tmp_path_factory.mktemp("scene") / "s", columns=300, rows=200, target_rcs=57)


@pytest.fixture(scope="module")
def client():
    return TestClient(create_app())


def flags(given):
    for name, value in given.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, tuple):
            yield from (flag, *value)
        elif value is not None:
            yield from [flag] if value is True else [flag, ",".join(map(str, np.ravel(value)))]


@pytest.mark.parametrize(("use", "option"), CASES, ids=[f"{use}-{option.name}" for use, option in CASES])
def test_each_option_reaches_each_interface(use, option, scene, client, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raster("dem.tif", np.full((200, 200), 90.0), 4326, 5.4, 52.6, 0.001)
    given = SAMPLES.get(option.name) or {option.name: option.choices[1] if option.choices else True}
    given = {name: value for name, value in given.items() if any(one.name == name for to, one in CASES if to == use)}
    given = {"sigma0": TARGET, "series": PLACE}.get(use, {}) | given
    if (use, option.name) == ("sigma0", "height"):
        given |= SAMPLES["window"]
    facts = calkb.read(scene).to_dict()

    def command(*words):
        result = run(*words, *flags(given), "--json")
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    def python(function, *arguments, **more):
        assert option.name in inspect.signature(function).parameters
        return function(*arguments, **given, **more)

    if use == "resolve":
        for name in ("resolve", "explain"):
            answers = [python(getattr(calkb, name), facts).to_dict(), command(name, scene)]
            answers += [client.post(f"/v1/{name}", json=facts | given).json()]
            answers += [client.get(f"/v1/{name}", params=facts | given).json()]
            assert [(one["parameters"], one["product"]) for one in answers[1:]] == [
                (answers[0]["parameters"], answers[0]["product"])
            ] * 3
    elif use == "candidates":
        expected = python(calkb.candidates, facts).to_dict()["answers"]
        found = [command(use, scene), client.post("/v1/candidates", json=facts | given).json()]
        found.append(client.get("/v1/candidates", params=facts | given).json())
        assert [one["answers"] for one in found] == [expected] * 3
    elif use == "batch":
        pd.DataFrame([WORKED_EXAMPLE]).to_csv(table := tmp_path / "table.csv", index=False)
        python(calkb.batch, table, written := io.StringIO(), format="json")
        served = client.post("/v1/resolve/batch", json={"products": [WORKED_EXAMPLE], **given}).json()
        found = [
            one["results"][0]["parameters"] for one in (json.loads(written.getvalue()), command("batch", table), served)
        ]
        assert found[0] == found[1] == found[2]
        assert python(calkb.resolve_frame, pd.read_csv(table))["k"][0] == found[0]["k"]["value"]
    elif use == "values":
        inputs = {"old_sigma0_db": -8, "incidence_angle": 22} if "was" in given else TARGET
        inputs = inputs | {"surrounding_intensity": 5e5}
        pd.DataFrame([facts | inputs]).to_csv(table := tmp_path / "table.csv", index=False)
        served = client.post("/v1/sigma0/batch", json={"items": [{"product": facts, **inputs}], **given}).json()
        found = [one["results"][0]["sigma0"] for one in (command("batch", table, "--sigma0"), served)]
        found += [python(calkb.sigma0_frame, pd.read_csv(table))["sigma0"][0]]
        found += [python(calkb.sigma0_array, facts, **inputs).sigma0]
        assert found == pytest.approx([calkb.sigma0(facts, **inputs, **given).sigma0] * 4, rel=1e-12)
    elif use in ("sigma0", "gains"):
        expected = python(getattr(calkb, use), scene).to_dict()["sigma0"]
        assert command(use, scene)["sigma0"] == expected
        assert (
            option.about.needs_image
            or client.post(f"/v1/{use}", json={"product": facts, **given}).json()["sigma0"] == expected
        )
    elif use == "calibrate":
        python(calkb.calibrate, scene, tmp_path / "python.tif")
        command(use, scene, "-o", tmp_path / "command.tif")
        (many,) = python(calkb.calibrate_many, [scene], tmp_path / "many")
        images = [
            rasterio.open(path).read() for path in (tmp_path / "python.tif", tmp_path / "command.tif", many.output)
        ]
        np.testing.assert_array_equal(images[1:], [images[0]] * 2)
    elif use == "dataset":
        values = next(iter(xr.open_dataset(scene, engine="calkb", **given).data_vars.values()))
        if option.about.needs_file:
            np.testing.assert_allclose(values, calkb.calibrate(scene), rtol=0.01)
        else:
            np.testing.assert_array_equal(values, calkb.calibrate(scene, **given))
    elif use == "series":
        assert command(use, scene) == python(calkb.series, scene).to_dict()
    elif use == "adc_correction":
        assert python(calkb.adc_correction, scene, np.full((16, 300), 900)).applied
    else:
        at = {"at": (150, 100)} if use == "point_target" else {}
        expected = python(getattr(calkb.verify, use), scene, **at).to_dict()
        assert command("verify", use.replace("_", "-"), scene, *flags(at)) == expected


def numbers(result):
    if isinstance(result, np.ndarray):
        return result.tobytes()
    return {key: value for key, value in result.to_dict().items() if key not in ("record", "warnings", "resolution")}


# What an option needs in order to matter, beside its sample.
MATTERS_FOR = {
    "clamp_latitude": {"mission": "ERS-1", "facility": "UK-PAF", "processing_date": "1993-01-15", "latitude": 30},
    "nominal_replica_factor": {"nominal_replica": True},
    "polarisation": {"polarisation": "HV"},
}


@pytest.mark.parametrize("option", [one for one in OPTIONS.values() if one.about.changes_result], ids=lambda x: x.name)
def test_each_option_changes_a_result(option, scene, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raster("dem.tif", np.linspace(-300, 300, 200) * np.ones((200, 1)) - 100, 4326, 5.4, 52.6, 0.001)
    given = dict(SAMPLES.get(option.name) or {option.name: option.choices[1] if option.choices else True})
    use = next(one for one in (Use.SIGMA0, Use.GAINS, Use.CALIBRATE, Use.SERIES) if one in option.about.uses)
    product = scene
    if option.name in ("polarisation", "all_polarisations", "row", "along_track"):
        product = write_asar(tmp_path / "app.N1", "APP", {"HH": 4e5, "HV": 5e5})
        given |= MATTERS_FOR.get(option.name, {})
    elif option.name == "tolerance_db":
        product = WORKED_EXAMPLE | {"facility": None}
    elif option.name in MATTERS_FOR:
        product = calkb.read(scene, **MATTERS_FOR[option.name], acquisition_time="1992-12-01")
    given = {Use.SIGMA0: TARGET, Use.SERIES: PLACE}.get(use, {}) | given
    if option.name == "height":
        given |= SAMPLES["window"]
    if option.name == "adc":
        given["adc"] = "off"

    def outcome(options, name):
        try:
            if use is not Use.CALIBRATE:
                return numbers(getattr(calkb, use.name.lower())(product, **options))
            calkb.calibrate(product, name, **options)
        except calkb.CalkbError as error:
            return error.code
        with rasterio.open(name) as image:
            return image.read().tobytes(), image.profile["tiled"], image.transform

    with_it = outcome(given, "with.tif")
    default = (TARGET | PLACE).get(option.name)
    assert not isinstance(with_it, str)
    assert with_it != outcome(given | {option.name: default}, "without.tif")


def test_calibrate_logs_its_stages(scene, tmp_path, caplog):
    with caplog.at_level("DEBUG", "calkb"):
        calkb.calibrate(scene, tmp_path / "map.tif", height=100)
    stages = [record.message.partition(":")[0] for record in caplog.records if record.name == "calkb"]
    assert stages == ["read", "ADC", "gains", "terrain", "write"]


def test_polarisation_picks_the_image_in_python(tmp_path):
    path = write_asar(tmp_path / "app.N1", "APP", {"HV": 4e5, "HH": 4e5}, sigma0=(0.05, 0.5))
    assert calkb.calibrate(path, polarisation="HH").mean() == pytest.approx(0.5, rel=2e-3)
    assert calkb.sigma0(calkb.read(path), window=(0, 0, 400, 9), polarisation="hh").sigma0 == pytest.approx(
        0.5, rel=2e-3
    )


def test_a_misspelt_option_or_a_flag_as_text_is_refused(scene):
    with pytest.raises(TypeError, match="Did you mean quantity"):
        calkb.calibrate(scene, quantiy="beta0")
    with refused("invalid-fact", "db must be true or false"):
        calkb.calibrate(scene, db="false")
