"""Record what the installed calkb promises: `python -m tests.released.record FOLDER`. All products are synthetic."""

import gzip
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

from calkb.api import create_app
from fastapi.testclient import TestClient

import calkb
from tests.released.surface import EXAMPLES, boundary_products, constant, outcome, surface, with_each_fact_left_out
from tests.support.asar import write_asar
from tests.support.products import write_ceos


def pin(scratch):
    default = calkb.load()
    return {
        "surface": sorted(surface(scratch)),
        "answers": {f"{default.name}@{default.version}": [outcome(facts, default) for facts in boundary_products()]},
        "left_out": list(map(constant, with_each_fact_left_out())),
    }


def write_database(path):
    """One file that is both a catalog and an audit database."""
    Path("archive").mkdir()
    write_asar(Path("archive/app.N1"), "APP", {"HH": 5e5, "HV": 5e5})
    for facility in ("UK-PAF", "D-PAF", "ESRIN", "Kiruna"):
        write_ceos(Path("archive", facility), facility=facility, k=666110)
    calkb.scan("archive", path)
    with TestClient(create_app([EXAMPLES / "my-edition", "esa-2016"], audit=path)) as client:
        for facts in json.loads(json.dumps(list(boundary_products(60)), default=str)):
            client.post("/v1/resolve", json=facts)
            client.post("/v1/sigma0?kb=esa-2016", json={"product": facts, "dn": [600, 700], "incidence_angle": 22})


def write_records(folder):
    """A product, and each kind of record. K is 890107.2 by esa-1993, 1072611.2 by default, and 700000 as an option."""
    folder.mkdir()
    facts = EXAMPLES / "uk-paf-1993.toml"
    results = {
        "resolve": calkb.resolve(facts, "esa-1993"),
        "explain": calkb.explain(facts, "esa-1993"),
        "sigma0": calkb.sigma0(facts, mean_intensity=475000, incidence_angle=22),
        "gains": calkb.gains(facts, step=2000),
    }
    for name, result in results.items():
        (folder / f"{name}.json").write_text(json.dumps(result.to_dict()))
    scene = calkb.synthesize(folder / "scene", columns=100, rows=60)
    calkb.calibrate(scene, folder / "map.tif", k=7e5, quantity="gamma0", height=300, resolution=50, stac=True)


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        (folder / "pin.json.gz").write_bytes(gzip.compress(json.dumps(pin(Path(scratch))).encode(), mtime=0))
        write_database("both.db")
        (folder / "both.db.gz").write_bytes(gzip.compress(Path("both.db").read_bytes(), mtime=0))
        write_records(Path("records"))
        shutil.make_archive(str(folder / "records"), "gztar", "records")
        calkb.export("export.db")
        (folder / "export.db.gz").write_bytes(gzip.compress(Path("export.db").read_bytes(), mtime=0))
