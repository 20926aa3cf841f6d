import os
import signal
import sys
import threading

import numpy as np
import pytest
import rasterio

import calkb
from calkb.parallel import executor_for
from tests.support.cases import refused, thorough
from tests.support.catalogs import product_rows
from tests.support.forward import speckled
from tests.support.products import write_ceos
from tests.support.server import free_port, wait_until


@pytest.fixture
def scenes(tmp_path):
    """Five that calibrate, then one with no image. They are all named `scene`."""
    good = [
        write_ceos(
            tmp_path / f"in/{n}/scene",
            speckled(np.full(500, 1e5), 99, False, n),
            facility="UK-PAF",
            processed="1993-02-01",
            acquired="1992-12-01",
        )
        for n in range(5)
    ]
    return [*good, write_ceos(tmp_path / "in/headers/scene")]


def images(outcomes):
    def read(path):
        with rasterio.open(path) as dataset:
            return dataset.read(1).tobytes(), dataset.tags()

    return [read(outcome.output) if outcome.error is None else outcome.error.code for outcome in outcomes]


def test_one_failure_stops_nothing_and_a_rerun_skips(scenes, tmp_path, run):
    first = calkb.calibrate_many(scenes, tmp_path / "out", jobs=2)
    assert [outcome.status for outcome in first] == ["written"] * 5 + ["failed"]
    assert images(first) == images(calkb.calibrate_many(scenes, tmp_path / "serial"))
    os.remove(first[0].output)
    again = run("calibrate", *scenes, "-o", tmp_path / "out")
    assert (again.exit_code, again.stdout.splitlines()[-1]) == (1, "1 written, 4 skipped, 1 failed.")


def test_an_output_made_otherwise_is_neither_skipped_nor_replaced(scenes, tmp_path, own_edition):
    made = images(outcomes := calkb.calibrate_many(scenes[:1], tmp_path / "out"))
    for change in ({"db": True}, {"kb": own_edition}):
        assert images(calkb.calibrate_many(scenes[:1], tmp_path / "out", **change)) == ["output-exists"]
    assert images(outcomes) == made


def test_a_task_that_kills_its_process_fails_alone():
    with executor_for(jobs=2) as executor:
        results = dict(executor.map(eval, ["1", "__import__('os')._exit(9)", "3", "1 / 0", "5"]))
    assert sorted(str(getattr(result, "code", result)) for result in results.values()) == [
        "1",
        "3",
        "5",
        "unavailable",
        "unavailable",
    ]


@pytest.mark.skipif(os.name == "nt", reason="needs signals")
@thorough
def test_a_dask_cluster_gives_the_same_results_even_when_a_worker_is_killed(scenes, tmp_path, own_edition):
    from distributed import Client, LocalCluster

    edition = calkb.load(own_edition)
    (own_edition / "k.toml").unlink()  # the workers must get the caller's edition, not the folder's
    expected = images(calkb.calibrate_many(scenes, tmp_path / "local", kb=edition))
    calkb.scan(tmp_path / "in", tmp_path / "local.db", edition)
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    with LocalCluster(**settings) as cluster, Client(cluster, set_as_default=False) as client:
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            def is_busy():
                killed[:] = [address for address, tasks in client.processing().items() if tasks][:1]
                return killed

            wait_until(is_busy)
            os.kill(pids[killed[0]], signal.SIGKILL)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        outcomes = calkb.calibrate_many(scenes, tmp_path / "dask", kb=edition, scheduler=cluster.scheduler_address)
        killer.join()
        wait_until(lambda: killed[0] not in client.nthreads())
        calkb.scan(tmp_path / "in", tmp_path / "dask.db", edition, scheduler=cluster.scheduler_address)
    assert images(outcomes) == expected
    assert product_rows(tmp_path / "dask.db") == product_rows(tmp_path / "local.db")
    assert product_rows(tmp_path / "dask.db")[0]["k"] == 1100000


def test_a_scheduler_that_is_not_there(monkeypatch, tmp_path):
    monkeypatch.setattr("calkb.parallel._CONNECT_SECONDS", 0.3)
    for address in ("nonsense://x", f"tcp://127.0.0.1:{free_port()}"):
        with refused("unavailable", "No Dask scheduler"):
            calkb.scan(tmp_path, tmp_path / "c.db", scheduler=address)


@pytest.mark.skipif(sys.platform != "linux", reason="needs file names that are not text")
def test_names_that_are_not_utf8(tmp_path):
    scene = write_ceos(tmp_path / os.fsdecode(b"caf\xe9"), speckled(np.full(50, 1e5), 20, False))
    assert calkb.calibrate_many([scene], tmp_path / "out")[0].output.endswith("caf_.tif")
    assert calkb.scan(scene, tmp_path / "c.db").by_k == {"666110": 1}
    with refused("write-failed", "UTF-8"):
        calkb.calibrate(scene, scene / "o.tif")


@pytest.fixture
def small_cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=0, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster


def test_a_cluster_with_no_workers_says_that_it_waits(small_cluster, caplog):
    threading.Timer(1, small_cluster.scale, [1]).start()
    with executor_for(scheduler=small_cluster.scheduler_address) as executor:
        assert dict(executor.map(abs, [-1])) == {-1: 1}
    assert "no workers" in caplog.text


def test_a_worker_with_another_calkb_is_refused(small_cluster, monkeypatch):
    small_cluster.scale(1)
    small_cluster.wait_for_workers(1)
    monkeypatch.setattr("calkb.parallel.__version__", "0.9")
    with refused("unavailable", "Install calkb 0.9"), executor_for(scheduler=small_cluster.scheduler_address):
        pass
