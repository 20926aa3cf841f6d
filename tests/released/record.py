"""Record what the installed calkb promises: `python -m tests.released.record FOLDER`. All products are synthetic."""

import gzip
import json
import os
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


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        (folder / "pin.json.gz").write_bytes(gzip.compress(json.dumps(pin(Path(scratch))).encode(), mtime=0))
        write_database("both.db")
        (folder / "both.db.gz").write_bytes(gzip.compress(Path("both.db").read_bytes(), mtime=0))
