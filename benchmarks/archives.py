"""`calkb batch` against a plain CSV copy, and `calkb scan` against reading the same headers."""

import csv
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from timeit import timeit
from typing import IO
from unittest.mock import patch

import calkb
from benchmarks.common import CALKB, measure, products, report
from calkb.catalog.answer_rows import insert_rows
from calkb.catalog.database import open_database, transaction
from calkb.files.members import Member

_COPY_CSV = "import csv, sys; csv.writer(open(sys.argv[2], 'w')).writerows(csv.reader(open(sys.argv[1])))"
_READ_HEADERS = "import glob, sys\nfor path in glob.glob(sys.argv[1] + '/*/*'): open(path, 'rb').read(32768)"
_PRODUCTS = 5000


def run_batch(folder: Path) -> None:
    peaks = []
    for count in (100_000, 1_000_000):
        table = folder / f"{count}.csv"
        with table.open("w", newline="") as stream:
            writer = csv.DictWriter(stream, ["scene", *{name: None for facts in products(99) for name in facts}])
            writer.writeheader()
            writer.writerows({"scene": f"scene-{number}", **facts} for number, facts in enumerate(products(count)))
        copy, _ = measure(sys.executable, "-c", _COPY_CSV, table, folder / "copy.csv")
        seconds, peak = measure(*CALKB, "batch", table, "-o", folder / f"{count}.out")
        peaks.append(peak)
        report(
            f"{count} rows (target 30,000/s)",
            f"{count / seconds:.0f} rows/s, {seconds / copy:.1f} × a copy",
            count / seconds >= 30_000,
        )
    report(
        "peak memory at the two sizes (target: the same)",
        f"{peaks[0]:.0f} and {peaks[1]:.0f} MB",
        peaks[1] < 1.1 * peaks[0],
    )


def run_scan(folder: Path) -> None:
    scenes = [
        calkb.synthesize(folder / f"model-{index}", rows=200, **facts)
        for index, facts in enumerate(
            one for one in products(40) if "processor" in one and "nominal_replica" not in one
        )
    ]
    for number in range(_PRODUCTS):
        shutil.copytree(scenes[number % len(scenes)], folder / "archive" / str(number), copy_function=os.link)
    floor, _ = measure(sys.executable, "-c", _READ_HEADERS, folder / "archive")
    seconds, _ = measure(*CALKB, "scan", folder / "archive", "--db", folder / "catalog.db")
    rate = _PRODUCTS / seconds
    report(
        f"{_PRODUCTS} unpacked products (target 500/s)",
        f"{rate:.0f}/s, {seconds / floor:.1f} × a bare read",
        rate >= 500,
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
