"""Describe the public surface of whichever calkb is installed."""

import dataclasses
import inspect
import io
import json
import random
import zlib
from datetime import datetime, timedelta
from pathlib import Path

import calkb.api
import click
import numpy as np

import calkb
from calkb.cli.main import cli

EXAMPLES = Path(__file__).parents[2] / "examples"


def arguments(name, function):
    for index, one in enumerate(inspect.signature(function).parameters.values()):
        place = f" at {index}" * (one.kind <= one.POSITIONAL_OR_KEYWORD)
        default = "" if one.default is one.empty else f" = {one.default!r}"
        yield f"{name}({one.name}{place}{default})"
        if place:  # an argument that was required may get a default
            yield f"{name}({one.name}{place})"


def python_names():
    yield from arguments("api.create_app", calkb.api.create_app)
    for module in (calkb, calkb.verify):
        for name in module.__all__:
            found, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if inspect.isfunction(found):
                yield from arguments(path, found)
            else:
                fields = [field.name for field in dataclasses.fields(found)] if dataclasses.is_dataclass(found) else []
                members = {*dir(found), *fields} - {*dir(np.ndarray), *dir(Exception)}
                yield from (f"{path}.{member}" for member in members if not member.startswith("_"))


def flags(command, path="calkb"):
    yield path
    yield from (f"{path} {flag}" for one in command.params if isinstance(one, click.Option) for flag in one.opts)
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{path} {name}")


def routes():
    for path, methods in calkb.api.create_app().openapi()["paths"].items():
        for method, operation in methods.items():
            yield f"{method} {path} as {operation['operationId']}"
            yield from (f"{method} {path} ?{one['name']}" for one in operation.get("parameters", ()))


def keys(path, value):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            if key != "when":
                yield from keys(f"{path}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from keys(f"{path}[]", item)


def json_keys(folder):
    facts, own = EXAMPLES / "uk-paf-1993.toml", EXAMPLES / "my-edition"
    scene = calkb.synthesize(folder / "scene", columns=1000, rows=300, target_rcs=57)
    table = io.StringIO()
    results = {
        "resolve": calkb.resolve(facts),
        "explain": calkb.explain(facts),
        "refused": calkb.explain({"mission": "ERS-2"}),
        "sigma0": calkb.sigma0(facts, mean_intensity=1e5, column=9, pixels=99),
        "gains": calkb.gains(facts, step=1000),
        "calibrate": calkb.calibrate(scene, folder / "scene.tif"),
        "many": calkb.calibrate_many([scene], folder / "many")[0],
        "locate": calkb.locate(scene, lat=52.5, lon=5.5),
        "series": calkb.series([scene, facts], lat=52.5, lon=5.5, output=folder / "series.csv"),
        "batch": calkb.batch(EXAMPLES / "products.csv", table),
        "scan": calkb.scan(facts, folder / "catalog.db"),
        "affected": calkb.affected(folder / "catalog.db", own),
        "replay": calkb.replay(folder / "catalog.db"),
        "check": calkb.check(own),
        "diff": calkb.diff("esa-2005", own),
        "rule": calkb.load().rule("k.header"),
        "table": calkb.load().table("H1"),
        "point_target": calkb.verify.point_target(scene, at=(500, 150)),
        "rain_forest": calkb.verify.rain_forest(table=EXAMPLES / "rain-forest-2005.csv"),
        "stability": calkb.verify.stability(EXAMPLES / "bear-lakes-track-207.csv"),
        "qcp": calkb.verify.qcp(EXAMPLES / "synthetic.qcp"),
    }
    for name, result in results.items():
        yield from keys(name, result.to_dict())
    yield from (f"batch column {place}" for place in enumerate(table.getvalue().splitlines()[0].split(",")))
    headings = (folder / "series.csv").read_text(encoding="utf-8").splitlines()[0]
    yield from (f"series column {place}" for place in enumerate(headings.split(",")))


def surface(folder):
    return {*python_names(), *flags(cli), *routes(), *json_keys(folder)}


BOUNDARIES = (
    "1991-07-17 1991-08-01 1991-09-05 1992-04-02 1992-04-14 1992-09-01 1992-11-15 1993-04-08 1993-06-28 1993-10-01 "
    "1994-12-07 1995-03-17 1995-04-21 1995-07-13 1995-07-16 1995-10-16 1997-01-20 1997-01-21 1998-02-24 2000-03-11 "
    "2001-01-01 2003-02-26 2004-09-04T10:04:14 2004-10-14T14:37:11 2004-12-27T20:29:48 2005-07-01 2011-09-06"
)
CHOICES = {
    "product_type": ["PRI", "SLC"] * 12 + [None],
    "facility": ["UK-PAF", "UK-PAF", "ESRIN", "D-PAF", "I-PAF", None],
    "processor": [None, None, "VMP", "PGS", "EODC"],
    "processor_version": [None, None, "6.7", "6.8", "6.10"],
    "nominal_replica": [None, False, True],
    "header_k": [None, None, 666110.0],
    "replica_power": [None, 150000.0, 704.0],
    "chirp_density": [None, None, 250.0, 5.0],
}


def boundary_products(count=20_000):
    """Synthetic facts on and beside the rules' dates, with some left out."""
    draw = random.Random(1)
    moments = [datetime.fromisoformat(text) for text in BOUNDARIES.split()]
    nudges = [timedelta(seconds=seconds) for seconds in (-86400, -1, 0, 0, 1, 86400, 40 * 86400)]
    for _ in range(count):
        acquired, processed = sorted(draw.choice(moments) + draw.choice(nudges) for _ in range(2))
        likely = "ERS-1" if acquired.year < draw.choice((1995, 2000)) else "ERS-2"
        yield {name: draw.choice(values) for name, values in CHOICES.items()} | {
            "mission": draw.choice([likely] * 20 + ["ERS-1", "ERS-2", None]),
            "acquisition_time": draw.choice([acquired] * 5 + [acquired.date()] * 2 + [None]),
            "processing_date": draw.choice([processed.date()] * 7 + [None]),
        }


def outcome(facts, edition):
    """The refusal, or a checksum of every parameter with its rule, and the warnings' codes."""
    try:
        answer = calkb.resolve(facts, edition).to_dict()
    except calkb.CalkbError as error:
        return f"{error.code} {error.field}"
    parameters = [(name, one["value"], one["rule"], one["source"]) for name, one in answer["parameters"].items()]
    codes = sorted({warning["code"] for warning in answer["warnings"]})
    return " ".join([f"{zlib.crc32(json.dumps(parameters).encode()):08x}", *codes])


def with_each_fact_left_out(count=1500):
    for facts in boundary_products(count):
        yield from (facts | {name: None} for name, value in facts.items() if value is not None)


def constant(facts):
    """K by the default edition, or None for a refusal."""
    try:
        return calkb.resolve(facts).k
    except calkb.CalkbError:
        return None
