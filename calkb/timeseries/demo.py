"""A synthetic archive of one unchanging field, and its series."""

from __future__ import annotations

import itertools
import tomllib
from datetime import UTC, datetime, time, timedelta
from pathlib import Path

from calkb.backscatter.computing import sigma0
from calkb.files.outputs import PathLike, require_extra, translating_write_errors
from calkb.plotting import check_plot
from calkb.synthetic.generator import synthesize
from calkb.timeseries.results import Series, draw_series
from calkb.timeseries.series import series

ARCHIVE = "archive"
PICTURE = "series.png"
PLAN = tomllib.loads(Path(__file__).with_name("demo.toml").read_text(encoding="utf-8"))


def demo_series(folder: PathLike, overwrite: bool) -> Series:
    """Write the archive, and a picture of calkb's σ0 beside what each header's K alone gives."""
    archive = Path(folder, ARCHIVE)
    options = PLAN["options"]
    shape = PLAN["shape"]
    require_extra("plot", "matplotlib", "The demo")
    with translating_write_errors(archive):
        archive.mkdir(parents=True, exist_ok=True)
    check_plot(picture := Path(folder, PICTURE), overwrite)
    scenes = [(day, era["facts"]) for era in PLAN["era"] for day in era["acquired"]]
    written = []
    for seed, ((day, facts), heading) in enumerate(zip(scenes, itertools.cycle(PLAN["headings"]))):
        dates = {
            "acquisition_time": datetime.combine(day, time(21 if heading < 90 else 10), UTC),
            "processing_date": day + timedelta(PLAN["processed_after_days"]),
        }
        path = archive / f"synthetic-{day}-{facts['mission']}"
        where = {"latitude": options["lat"], "longitude": options["lon"], "heading": heading}
        known = dates | shape | where | facts
        written.append(synthesize(path, sigma0_db=PLAN["sigma0_db"], seed=seed, overwrite=overwrite, **known))
    found = series(written, **options)
    whole = (0, 0, shape["columns"], shape["rows"])
    by_header = (sigma0(point.product, window=whole, method="simplified", k="header") for point in found.points)
    draw_series(found, picture, overwrite, "Synthetic data: ", [one.sigma0_db or 0 for one in by_header])
    return found
