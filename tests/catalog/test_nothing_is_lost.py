import errno
import gzip
import os
import random
import shutil
import signal
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import calkb
from tests.support.cases import STRIDE, WORKED_EXAMPLE, message, refused, thorough
from tests.support.catalogs import product_rows, sql
from tests.support.products import envisat_bytes, write_ceos
from tests.support.server import CALKB, serving

PIXELS = np.full((4, 40), 300)
posix = pytest.mark.skipif(os.name == "nt", reason="needs signals and permissions")


def flat(folder, number, names=("SARLEADER{}", "VDF{}", "IMAGERY{}")):
    write_ceos(folder, PIXELS, replica=200000 + number)
    for old, new in zip(("LEA_01.001", "VDF_DAT.001", "DAT_01.001"), names, strict=True):
        (folder / old).rename(folder / new.format(f"19951109f{number}"))
    return folder


@pytest.fixture
def root(tmp_path):
    for name in ("disk/a", "disk/b", "c"):
        write_ceos(tmp_path / "root" / name)
    calkb.scan(tmp_path / "root", tmp_path / "c.db")
    return tmp_path / "root"


@posix
@thorough
def test_every_answer_that_was_sent_survives_kills_scans_and_replays(tmp_path, root):
    draw, database, sent = random.Random(5), tmp_path / "c.db", 0
    (root / "link.db").symlink_to(database)
    for _ in range(3 if STRIDE == 1 else 2):
        with serving("--audit", database) as client:
            for step in [*draw.sample(["scan", "replay", "killed scan"], 3), None]:
                for _ in range(draw.randrange(1, 12)):
                    sent += client.get("/v1/resolve", params=WORKED_EXAMPLE).is_success
                write_ceos(root / str(sent))
                if step:
                    arguments = ["replay", database] if step == "replay" else ["scan", root, "--db", database]
                    process = subprocess.Popen([*CALKB, *arguments], stdout=subprocess.DEVNULL)
                    if step == "killed scan":
                        with pytest.raises(subprocess.TimeoutExpired):
                            process.wait(draw.uniform(0.01, 0.1))
                        process.kill()
                    assert process.wait() == (-signal.SIGKILL if step == "killed scan" else 0)
            client.process.kill()
    assert len(sql(database, "SELECT 1 FROM answers WHERE origin = '/v1/resolve'")) == sent > 12
    assert sql(database, "PRAGMA integrity_check") == [{"integrity_check": "ok"}]


@pytest.mark.parametrize(("mount", "count"), [("", 3), ("disk", 2)])
def test_an_empty_mount_point_is_forgotten_only_on_request(tmp_path, root, run, mount, count):
    shutil.rmtree(root / mount)
    (root / mount).mkdir()
    result = run("scan", root, "--db", tmp_path / "c.db")
    assert (result.exit_code, "--forget-missing" in result.stderr, len(product_rows(tmp_path / "c.db"))) == (1, True, 3)
    summary = calkb.scan(root, tmp_path / "c.db", forget_missing=True)
    assert (summary.vanished, summary.products, summary.warnings) == (count, 3 - count, ())


def test_one_product_that_vanishes_is_counted(tmp_path, root):
    shutil.rmtree(root / "c")
    summary = calkb.scan(root, tmp_path / "c.db")
    assert (summary.vanished, summary.products, summary.kept_unseen) == (1, 2, 0)


@pytest.mark.parametrize(
    ("function", "name", "kept"),
    [("os.listdir", "disk", 2), ("os.stat", "c/LEA_01.001", 1), ("builtins.open", "c/LEA_01.001", 1)],
)
def test_what_cannot_be_looked_at_keeps_its_rows_and_is_tried_again(tmp_path, root, monkeypatch, function, name, kept):
    real = {"os.listdir": os.listdir, "os.stat": os.stat, "builtins.open": open}[function]

    def failing(path, *arguments, **options):
        if str(path) == str(root / name):
            raise OSError(errno.EIO, "Input/output error")
        return real(path, *arguments, **options)

    before = product_rows(tmp_path / "c.db")
    write_ceos(root / "c", replica=200000)
    with monkeypatch.context() as patch:
        patch.setattr(function, failing)
        summary = calkb.scan(root, tmp_path / "c.db", forget_missing=True)
    assert (summary.kept_unseen, summary.vanished, summary.failed) == (kept, 0, 0)
    assert "Input/output error" in message(summary, "advisory")
    assert product_rows(tmp_path / "c.db")[1:] == before[1:]
    assert calkb.scan(root, tmp_path / "c.db").kept_unseen == 0
    assert "200000" in product_rows(tmp_path / "c.db")[0]["facts"]


def test_subfolders_are_scanned_where_every_inode_is_zero(tmp_path, root, monkeypatch):
    class Numberless:
        def __init__(self, status):
            self.status, self.st_ino = status, 0

        def __getattr__(self, name):
            return getattr(self.status, name)

    real = os.stat
    monkeypatch.setattr(os, "stat", lambda *arguments, **options: Numberless(real(*arguments, **options)))
    assert calkb.scan(root, tmp_path / "new.db").products == 3


@pytest.mark.parametrize("packed", [False, True])
def test_one_bad_file_costs_one_row(tmp_path, packed):
    folder = tmp_path / "in"
    for number in range(3):
        flat(folder, number, ("{}.ldr", "{}.vdf", "{}.dat"))
    leader = folder / "19951109f1.ldr"
    Path(f"{leader}.gz").write_bytes(gzip.compress(leader.read_bytes())[:30])
    leader.unlink()
    others = {
        "cut.E1.gz": gzip.compress(envisat_bytes(PIXELS))[:99],
        "a.E1.Z": b"\x1f\x9d\x90",
        "b.7z": b"7z\xbc\xaf\x27\x1c",
    }
    for name, data in (
        others | {"good.E1": envisat_bytes(PIXELS), "._good.E1": b"\0\5\x16\7", "._x.ldr": b"\0\5\x16\7"}
    ).items():
        (folder / name).write_bytes(data)
    os.link(folder / "good.E1", folder / "linked.E1")
    if packed:
        with tarfile.open(tmp_path / "in.tar", "w") as archive:
            archive.add(folder, "in")
    summary = calkb.scan(tmp_path / "in.tar" if packed else folder, tmp_path / "c.db")
    assert (summary.by_k, summary.by_error) == ({"666110": 4}, {"unreadable-product": 4})


def test_a_flat_folder_is_read_product_by_product(tmp_path):
    for number in range(2):
        folder = flat(tmp_path / "in", number)
    for number in range(2, 9):
        calkb.scan(folder, tmp_path / "c.db")
        summary = calkb.scan(flat(folder, number), tmp_path / "c.db")
        assert (summary.read, summary.unchanged, summary.failed, summary.vanished) == (1, number, 0, 0)
    for number in range(10_001):
        os.link(folder / "VDF19951109f0", folder / f"other{number}.vdf")
    image = calkb.calibrate(folder / "SARLEADER19951109f7")
    assert image.calibration.resolution.product.replica_power == 200007


def test_no_output_replaces_a_catalog_or_the_editions_own_file(tmp_path, root, own_edition):
    for target in (tmp_path / "c.db", own_edition / "k.toml"):
        before = target.read_bytes()
        with refused("output-exists"):
            calkb.export(target, own_edition, overwrite=True)
        assert target.read_bytes() == before


@contextmanager
def read_only(folder):
    os.chmod(folder, 0o555)
    is_root = os.geteuid() == 0
    if is_root:
        os.seteuid(65534)
    try:
        yield
    finally:
        if is_root:
            os.seteuid(0)
        os.chmod(folder, 0o755)


@posix
def test_an_interrupted_catalog_is_read_from_a_read_only_folder(root):
    def interrupt(count):
        raise KeyboardInterrupt

    with tempfile.TemporaryDirectory() as folder:
        with pytest.raises(KeyboardInterrupt):
            calkb.scan(root, f"{folder}/c.db", progress=interrupt)
        assert sql(f"{folder}/c.db", "PRAGMA journal_mode") == [{"journal_mode": "delete"}]
        assert calkb.replay(f"{folder}/c.db").checked == 1
        sql(f"{folder}/c.db", "PRAGMA journal_mode = WAL")  # as a kill leaves it
        with read_only(folder):
            assert calkb.replay(f"{folder}/c.db").checked == 1
