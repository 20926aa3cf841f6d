"""`calkb batch` against pandas' copy, and `calkb scan` against reading the same headers."""

import os
import shutil
import statistics
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from timeit import timeit
from typing import IO
from unittest.mock import patch

import numpy as np
import pandas as pd

import calkb
from benchmarks.common import CALKB, PANDAS_COPY, measure, mixed, products, report
from calkb.catalog.answer_rows import insert_rows
from calkb.catalog.database import open_database, transaction
from calkb.files.members import Member

_ROWS = 500_000
_READ_HEADERS = "import glob, sys\nfor path in glob.glob(sys.argv[1] + '/*/*'): open(path, 'rb').read(32768)"
_PRODUCTS = 5000


def run_batch(folder: Path) -> None:
    frame = pd.DataFrame(mixed(_ROWS))
    frame["replica_power"] = np.random.default_rng(1).uniform(90_000, 230_000, _ROWS).round(3)
    frame.insert(0, "scene", [f"scene-{number}" for number in range(_ROWS)])
    for kind in ("csv", "parquet"):
        source, copy, output = (folder / f"{name}.{kind}" for name in ("in", "copy", "out"))
        getattr(frame, f"to_{kind}")(source, index=False)
        batch = (*CALKB, "batch", source, "-o", output, "--overwrite")
        copying = (sys.executable, "-c", PANDAS_COPY.format(kind=kind), source, copy)
        rounds = [(measure(*copying)[0], *measure(*batch, statuses=(0, 1))) for _ in range(3)]
        theirs, seconds, peak = map(statistics.median, zip(*rounds, strict=True))
        figure = f"{seconds:.1f} s, {seconds / theirs:.1f} × {theirs:.1f} s, {peak:.0f} MB"
        is_met = seconds <= 3 * theirs if kind == "csv" else None
        report(f"{_ROWS} mixed rows as {kind}, against pandas' copy (target 3 × for CSV)", figure, is_met)
        if kind == "csv":
            pd.concat([frame] * 3).to_csv(source, index=False)
            _, long_peak = measure(*batch, statuses=(0, 1))
            is_flat = long_peak < min(1.1 * peak, 300)
            report("three times as many (target flat, under 300 MB)", f"{long_peak:.0f} MB", is_flat)


def write_archive(folder: Path) -> list[Path]:
    """Fill the folder's `archive` with links to a few synthetic products, which are returned."""
    scenes = [
        calkb.synthesize(folder / f"model-{index}", rows=200, **facts)
        for index, facts in enumerate(
            one for one in products(40) if "processor" in one and "nominal_replica" not in one
        )
    ]
    for number in range(_PRODUCTS):
        shutil.copytree(scenes[number % len(scenes)], folder / "archive" / str(number), copy_function=os.link)
    return scenes


def run_scan(folder: Path) -> None:
    scenes = write_archive(folder)
    floor, _ = measure(sys.executable, "-c", _READ_HEADERS, folder / "archive")
    seconds, _ = measure(*CALKB, "scan", folder / "archive", "--db", folder / "catalog.db")
    rate = _PRODUCTS / seconds
    report(
        f"{_PRODUCTS} unpacked products",
        f"{rate:.0f}/s, {seconds / floor:.1f} × a bare read",
    )
    again, _ = measure(*CALKB, "scan", folder / "archive", "--db", folder / "catalog.db")
    report("the same again, with nothing changed", f"{_PRODUCTS / again:.0f}/s")
    _scan_one_folder(scenes[0], folder)
    _compare_inserts(folder / "catalog.db")
    furthest, descriptor = (
        _furthest_image_byte(scenes, folder / "watched.db"),
        (scenes[0] / "DAT_01.001").read_bytes()[8:12],
    )
    first_pixel = int.from_bytes(descriptor) + 12
    report(
        "furthest byte read of an image (target: no pixels)",
        f"{furthest}; pixels start at {first_pixel}",
        furthest <= first_pixel,
    )


def _compare_inserts(catalog: Path) -> None:
    """Why the catalog's one write path uses the raw connection. A scan enters its rows a product at a time."""
    with open_database(catalog, write=True) as db, transaction(db):
        rows = [{name: row[name] for name in row if name != "unit"} for row in db.query("SELECT * FROM products")]
        ours = timeit(lambda: [insert_rows(db, "answers", [row]) for row in rows], number=1)
        theirs = timeit(lambda: [db.table("answers").insert_all([row]) for row in rows], number=1)
    report(
        "a row by sqlite-utils' insert_all, against ours", f"{theirs / len(rows) * 1e6:.0f} µs, {theirs / ours:.0f} ×"
    )


def _scan_one_folder(scene: Path, folder: Path) -> None:
    (flat := folder / "flat").mkdir()

    def add(number: int) -> None:
        for name, ending in (("LEA_01.001", "ldr"), ("VDF_DAT.001", "vdf"), ("DAT_01.001", "dat")):
            os.link(scene / name, flat / f"scene{number}.{ending}")

    for number in range(20_000):
        add(number)
    seconds, peak = measure(*CALKB, "scan", flat, "--db", folder / "flat.db")
    report("20,000 products in one folder (target 200 MB)", f"{peak:.0f} MB, {20_000 / seconds:.0f}/s", peak < 200)
    add(20_000)
    seconds, peak = measure(*CALKB, "scan", flat, "--db", folder / "flat.db")
    report("the same with one more", f"{peak:.0f} MB, {seconds:.1f} s", peak < 200)


def _furthest_image_byte(scenes: list[Path], catalog: Path) -> int:
    """Asks the operating system how far each file was read, so that buffering counts too."""
    positions, really_open = [], Member.open

    @contextmanager
    def watched(member: Member) -> Iterator[IO[bytes]]:
        with really_open(member) as stream:
            yield stream
            if member.base_name == "DAT_01.001":
                positions.append(os.lseek(stream.fileno(), 0, os.SEEK_CUR))

    with patch.object(Member, "open", watched):
        calkb.scan(scenes, catalog)
    return max(positions)
