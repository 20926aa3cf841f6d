"""Right and wrong calls, for type checkers. A line that ends in `# wrong` must be rejected, and no other."""

from datetime import date
from pathlib import Path
from typing import assert_type

import numpy as np

import calkb

p = calkb.Product(mission="ers1", product_type="PRI", processing_date=date(1995, 1, 15), header_k="370016")
edition = calkb.load("my-edition")
own = calkb.Product(kb=edition, mission="ERS-1", station="Kiruna")
print(own.station, calkb.read("facts.toml", kb=edition, station="Kiruna").station)
assert_type(p.header_k, float | None)
assert_type(own.columns, int | None)

answer = calkb.resolve(p, k="header")
assert_type(answer.parameters["k"].value, float)
assert_type(answer.get("adc_table"), str | None)
dn = np.ones((8, 8), np.float32)
assert_type(calkb.sigma0(p, mean_intensity=(dn**2).mean(), column=3, adc="off").sigma0_db, float | None)
calkb.sigma0({"mission": "ERS-1"}, dn=dn, incidence_angle=23)
calkb.sigma0("scene", window=(0, 0, 9, 9), height=100)
calkb.gains(p, incidence_angles=[20, 21.5], clamp_latitude=True)
assert_type(calkb.calibrate("scene", db=True), calkb.CalibratedImage)
assert_type(calkb.calibrate(Path("scene"), "map.tif", dem="dem.tif", geoid=45, bounds=(0, 0, 1, 1)), calkb.Calibration)
assert_type(calkb.locate("scene", lat=52.5, lon=5.5).row, float)
print(calkb.locate("scene", lat=[52.5, 52.6], lon=5.5).row.shape)
assert_type(calkb.series(["a", "b"], lat=52.5, lon=5.5).points[0].sigma0_db, float)
calkb.verify.point_target("scene", at=(1, 2), adc="on")
calkb.synthesize("scene", mission="ERS-2", rows=300)

calkb.sigma0(p, mean_intensty=1e5)  # wrong
calkb.sigma0(p, mean_intensity=1e5, adc="maybe")  # wrong
calkb.sigma0(p, mean_intensity="bright")  # wrong
calkb.gains(p, dem="dem.tif")  # wrong
calkb.calibrate("scene", "map.tif", quantiy="beta0")  # wrong
calkb.calibrate("scene", db="yes")  # wrong
calkb.calibrate_many(["scene"], "maps", quantity="sigma")  # wrong
calkb.series("archive", lat=52.5, long=5.5)  # wrong
calkb.explain(p, adc="on")  # wrong
calkb.batch("in.csv", "out.csv", date_order="ymd")  # wrong
calkb.verify.header("scene", k=1e6)  # wrong
calkb.Product(misson="ERS-1")  # wrong
calkb.read("scene", facilty="D-PAF")  # wrong
calkb.synthesize("scene", colums=300)  # wrong
calkb.resolv(p)  # wrong
print(p.facilty)  # wrong
print(p.header_k + "x")  # wrong
print(answer.parameters["k"].value + "x")  # wrong
print(calkb.locate("scene", lat=52.5, lon=5.5).row + "x")  # wrong
p.mission = "ERS-2"  # wrong
