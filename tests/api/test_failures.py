"""The service when things go wrong around it: kills, half-copied editions, starved workers and costly requests."""

import asyncio
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import httpx
import psutil
import pytest
from calkb.api import create_app, service
from calkb.api.reloading import Editions
from fastapi.testclient import TestClient

import calkb
from calkb.resolver import soundness
from tests.api.test_operating import ask, revise
from tests.support.cases import edit, thorough
from tests.support.catalogs import sql
from tests.support.server import CALKB, free_port, serving, wait_until

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs signals")
with_one_worker_and_two = pytest.mark.parametrize("workers", [1, pytest.param(2, marks=thorough)])
OF_ERS2 = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS", "acquisition_time": "1999-05-01"}


def rotate(audit):
    os.link(audit, old := audit.with_name("audit-old.db"))
    audit.with_name("empty.db").touch()
    os.replace(audit.with_name("empty.db"), audit)
    return old


def workers_of(client):
    children = psutil.Process(client.process.pid).children()
    return [one for one in children if one.status() != "zombie" and "spawn_main" in " ".join(one.cmdline())]


@with_one_worker_and_two
@pytest.mark.parametrize("during_a_backup", [False, pytest.param(True, marks=thorough)])
def test_a_kill_straight_after_a_rotation_loses_no_answer(tmp_path, workers, during_a_backup):
    audit, log = tmp_path / "audit.db", tmp_path / "log"
    with serving("--audit", audit, "--workers", workers) as client:
        assert ask(client).is_success
        with closing(sqlite3.connect(f"file:{audit}?mode=ro", uri=True, isolation_level=None)) as reader:
            if during_a_backup:
                reader.execute("BEGIN").execute("SELECT * FROM answers").fetchall()
            assert all(ask(client).is_success for _ in range(49))
            os.killpg(client.process.pid, signal.SIGSTOP)
            old = rotate(audit)
            os.killpg(client.process.pid, signal.SIGKILL)
    with log.open("w") as stream, serving("--audit", audit, stderr=stream) as client:
        assert ask(client).headers["x-calkb-answer"] == "1"
    if during_a_backup:
        (kept,) = tmp_path.glob("audit.db-wal-*")
        assert kept.name in log.read_text()
        kept.rename(f"{old}-wal")
    assert (calkb.replay(old).checked, calkb.replay(old).differences) == (50, ())


def serving_processes(client):
    return workers_of(client) or [psutil.Process(client.process.pid)]


@thorough
def test_a_replaced_worker_hides_no_deletion_and_stops_nothing(tmp_path):
    audit = tmp_path / "audit.db"
    with serving("--audit", audit, "--workers", 2) as client:
        audit.unlink()
        first = workers_of(client)
        for worker in first:
            worker.kill()
        wait_until(lambda: len(set(workers_of(client)) - set(first)) == 2)
        assert httpx.get(f"{client.base_url}/readyz", timeout=60, trust_env=False).status_code == 503
        assert not audit.exists() and client.process.poll() is None


@thorough
@pytest.mark.parametrize("workers", [1, 2])
def test_a_starved_worker_lives(workers):
    with serving("--workers", workers) as client:
        starved = serving_processes(client)[0]
        starved.suspend()
        time.sleep(15)
        starved.resume()
        assert starved in serving_processes(client) and ask(client).is_success


@with_one_worker_and_two
def test_an_audited_batch_stores_what_it_sent(tmp_path, workers):
    item = {"product": OF_ERS2, "incidence_angle": 23}
    items = [item | {"mean_intensity": "94406.1", "pixels": ""}, item | {"dn": ["300 400, 500"]}, item]
    with serving("--audit", audit := tmp_path / "audit.db", "--workers", workers) as client:
        reply = client.post("/v1/sigma0/batch", json={"items": items})
        long_text = client.post("/v1/sigma0/batch", json={"items": [item | {"dn": ["1 " * 100_001]}]}).json()
    results = reply.json()["results"]
    assert reply.headers["x-calkb-answer"] == "1-2"
    assert results[0]["sigma0_db"] == pytest.approx(-10) and "error" in results[2]
    assert long_text["results"][0]["error"]["code"] == "too-large"
    stored = sql(audit, "SELECT json_extract(result, '$.sigma0_db') AS db FROM answers")
    assert [row["db"] for row in stored] == [one["sigma0_db"] for one in results[:2]]
    sql(audit, "UPDATE answers SET origin = NULL WHERE id = 1")
    assert (calkb.replay(audit).checked, calkb.replay(audit).differences) == (2, ())
    sql(audit, "UPDATE answers SET k = 2 * k WHERE id = 2")
    (affected,) = calkb.affected(audit, None).affected
    assert affected.sigma0_db == pytest.approx((3.0103, 3.0103), abs=1e-4)


@with_one_worker_and_two
def test_a_reload_never_changes_or_drops_a_release(own_edition, tmp_path, workers):
    released = calkb.release(own_edition).knowledge_base
    shutil.copytree(own_edition, whole := tmp_path / "whole")
    log = tmp_path / "log"
    threaded = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    with (
        log.open("w") as stream,
        serving("--kb", own_edition, "--workers", workers, stderr=stream, env=threaded) as client,
    ):

        def reload(until):
            client.process.send_signal(signal.SIGHUP)
            wait_until(lambda: until in log.read_text())

        shutil.rmtree(own_edition / "releases")
        reload("The release my-edition@1.0.0 is being served")
        shutil.copytree(whole / "releases", own_edition / "releases")
        revise(own_edition)
        edit(own_edition / "edition.toml", '"1.1.0"', '"1.0.0"')
        reload("still have that version")
        assert ask(client).headers["x-calkb-digest"] == released.digest
        edit(own_edition / "edition.toml", '"1.0.0"', '"1.1.0"')
        reload("Serving my-edition 1.1.0")
        assert ask(client).json()["parameters"]["k"]["value"] == 1200000
        assert ask(client, digest=released.digest).json()["parameters"]["k"]["value"] == 1100000


@with_one_worker_and_two
def test_hangups_during_the_start_do_not_kill_it(workers):
    port = free_port()
    command = [*CALKB, "serve", "--port", str(port), "--workers", str(workers)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            process.stderr.readline()
            for _ in range(5):
                os.killpg(process.pid, signal.SIGHUP)
                time.sleep(0.1)
            wait_until(lambda: "startup complete" in (line := process.stderr.readline()) or not line)
            assert httpx.get(f"http://127.0.0.1:{port}/healthz", timeout=60, trust_env=False).is_success
        finally:
            process.terminate()
        assert "ended with" not in process.communicate()[1]
    assert process.returncode == 0


@pytest.fixture
def many_open_facts(tmp_path):
    """An edition with 16 flags of its own, each of which sets a parameter."""
    (folder := tmp_path / "flags").mkdir()
    manifest = 'format = 1\nname = "flags"\nversion = "1.0.0"\ntitle = "Flags"\nextends = "esa-2016"\n'
    manifest += '[documents.ours]\ntitle = "Made up"\n'
    for at in range(16):
        manifest += f'[facts.flag_{at}]\nkind = "flag"\ndescription = "A flag"\n'
        text = f'parameter = "offset_{at}"\n[definition]\nkind = "decibels"\nunit = "dB"\n'
        text += 'description = "An offset"\nsigma0 = "multiply"\n'
        for flag, db in (("true", (at + 1) / 100), ("false", 0)):
            text += f'[[rule]]\nid = "offset.{at}.{flag}"\nwhen = {{ flag_{at} = {flag} }}\nvalue = {db}\n'
            text += 'source = { document = "ours", at = "Table 1" }\n'
        (folder / f"offset_{at}.toml").write_text(text)
    (folder / "edition.toml").write_text(manifest)
    return folder


@with_one_worker_and_two
@thorough
def test_a_costly_request_is_refused_and_stalls_no_other(workers, many_open_facts):
    products = [OF_ERS2 | {f"flag_{at}": flag} for at in range(16) for flag in (True, False)]
    with serving("--workers", workers, "--kb", many_open_facts) as client, ThreadPoolExecutor(1) as pool:

        def with_others_answered(send):
            reply = pool.submit(send)
            answered_meanwhile = 0
            while not reply.done():
                answered_meanwhile += ask(client, kb="esa-2016").is_success
            assert answered_meanwhile > 5
            return reply.result().json()["code"]

        ask(client, kb="esa-2016")
        assert with_others_answered(lambda: client.get("/v1/resolve", params=OF_ERS2)) in ("missing-fact", "too-large")
        batch = {"products": products, "candidates": True}
        assert with_others_answered(lambda: client.post("/v1/resolve/batch", json=batch)) == "too-large"


@with_one_worker_and_two
@thorough
def test_work_stops_when_its_client_leaves(workers, many_open_facts):
    """The batch is allowed 28 s of work, and would use them all."""
    batch = {"products": [OF_ERS2 | {f"flag_{at % 16}": True} for at in range(5000)], "candidates": True}
    with serving("--workers", workers, "--kb", many_open_facts) as client:

        def seconds_used():
            return sum(one.cpu_times().user for one in serving_processes(client))

        def is_idle():
            before = seconds_used()
            time.sleep(1)
            return seconds_used() - before < 0.1

        wait_until(is_idle)
        at_the_start = seconds_used()
        with pytest.raises(httpx.ReadTimeout):
            client.post("/v1/resolve/batch", json=batch, timeout=httpx.Timeout(60, read=1))
        wait_until(is_idle)
        assert 0.1 < seconds_used() - at_the_start < 10


@thorough
def test_a_reload_proves_no_release_again(own_edition, monkeypatch):
    for minor in range(1, 19):
        calkb.release(own_edition)
        edit(own_edition / "edition.toml", f'"1.{minor - 1}.0"', f'"1.{minor}.0"')
    served = Editions.read([own_edition])
    assert len(served.releases) == 18
    monkeypatch.setattr(soundness, "check_bundle", lambda bundle: pytest.fail("An edition was proved again."))
    assert Editions.read([own_edition]) == served


def test_an_earlier_release_is_never_loaded_on_the_event_loop(monkeypatch):
    on_the_loop = []

    def watched(kb=None):
        with suppress(RuntimeError):
            on_the_loop.append((asyncio.get_running_loop(), kb))
        return calkb.load(kb)

    earlier = calkb.load("esa-2005@1.0.0")
    value = {"product": OF_ERS2 | {"header_k": 944061}, "old_sigma0_db": -10, "incidence_angle": 23}
    record = json.dumps(calkb.resolve(OF_ERS2, earlier).to_dict())
    with TestClient(create_app()) as client:
        monkeypatch.setattr(service, "load", watched)
        replies = [
            client.get("/v1/resolve", params=OF_ERS2 | {"kb": "esa-2005@1.0.0"}),
            client.get("/v1/rules", params={"digest": earlier.digest}),
            client.get("/v1/diff", params={"from": "esa-2005@1.0.0"}),
            client.post("/v1/sigma0", json=value | {"was": "header-k@1.0.0"}),
            client.post("/v1/sigma0/batch", json={"items": [value], "was": "header-k@1.0.0"}),
            client.post("/v1/inspect", files={"files": ("answer.json", record)}),
        ]
    assert [reply.status_code for reply in replies] == [200] * 6
    assert on_the_loop == []


@with_one_worker_and_two
@thorough
def test_a_full_disk_fails_readiness_and_the_start_with_a_plain_error(tmp_path, workers):
    resource = pytest.importorskip("resource")
    audit = tmp_path / "audit.db"

    def with_no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192))

    command = [*CALKB, "serve", "--port", "0", "--audit", audit, "--workers", str(workers)]
    start = subprocess.run(command, capture_output=True, text=True, timeout=60, preexec_fn=with_no_room)
    assert (start.returncode, "write-failed" in start.stderr, "Traceback" in start.stderr) == (1, True, False)
    with serving("--audit", audit, "--workers", workers, stderr=subprocess.DEVNULL) as client:
        if not hasattr(psutil.Process, "rlimit"):
            pytest.skip("needs prlimit")
        room = audit.stat().st_size + 20_000
        for process in serving_processes(client):
            process.rlimit(resource.RLIMIT_FSIZE, (room, room))
        wait_until(lambda: ask(client).status_code == 503)
        assert client.get("/readyz").status_code == 503
