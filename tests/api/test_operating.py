"""The service through years: editions that are revised, and an audit database that is rotated, locked or lost."""

import os
import re
import signal
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest

import calkb
from tests.support.cases import edit, thorough
from tests.support.server import serving, wait_until

FACTS = {
    "mission": "ERS-1",
    "product_type": "PRI",
    "facility": "UK-PAF",
    "processing_date": "1993-03-01",
    "acquisition_time": "1992-12-05",
}


def ask(client, **more):
    return client.get("/v1/resolve", params=FACTS | more)


def revise(folder):
    for old, new in (("value = 1100000", "value = 1200000"), ("60.41", "60.79"), ("k = 1100000", "k = 1200000")):
        edit(folder / "k.toml", old, new)
    edit(folder / "edition.toml", '"1.0.0"', '"1.1.0"')


@pytest.mark.parametrize("workers", [1, 2])
@thorough
def test_an_edition_is_revised_and_released_under_two_clients(workers, own_edition, tmp_path, run):
    first = calkb.release(own_edition).knowledge_base
    audit, log, is_over = tmp_path / "audit.db", tmp_path / "log", threading.Event()
    flags = ("--kb", own_edition, "--audit", audit, "--workers", workers, "--access-log")
    with (
        log.open("w") as stream,
        serving(*flags, stdout=stream, stderr=stream) as client,
        ThreadPoolExecutor(2) as pool,
    ):

        def keep_asking(**pin):
            answers = []
            with httpx.Client(base_url=client.base_url, headers={"connection": "close"}, trust_env=False) as own:
                while not is_over.wait(0.01) and len(answers) < 5000:
                    answers.append(ask(own, **pin))
            return answers

        pinned, following = pool.submit(keep_asking, digest=first.digest), pool.submit(keep_asking)
        try:
            edit(own_edition / "k.toml", "rank = 1", "rank = [")
            client.process.send_signal(signal.SIGHUP)
            wait_until(lambda: re.search(r"old ones stay.*k\.toml", log.read_text()))
            edit(own_edition / "k.toml", "rank = [", "rank = 1")
            revise(own_edition)
            second = calkb.release(own_edition).knowledge_base
            os.killpg(client.process.pid, signal.SIGHUP)
            wait_until(lambda: second.digest in client.get("/metrics").text)
            time.sleep(0.5)
            assert first.digest in client.get("/metrics").text
            assert ask(client, kb="my-edition@1.0.0").json()["parameters"]["k"]["value"] == 1100000
        finally:
            is_over.set()
        answers = pinned.result() + following.result()
    assert {one.status_code for one in answers} == {200}
    assert len({one.content for one in pinned.result()}) == 1
    assert [following.result()[at].json()["parameters"]["k"]["value"] for at in (0, -1)] == [1100000, 1200000]
    assert len({one.headers["x-calkb-answer"] for one in answers}) == len(answers)
    assert (calkb.replay(audit).checked, calkb.replay(audit).differences) == (len(answers) + 1, ())
    assert "1100000" in run("explain", audit, "--answer", following.result()[0].headers["x-calkb-answer"]).stdout
    assert "has no answer 999999" in run("explain", audit, "--answer", 999999).stderr
    assert re.search(rf"^20\S+ INFO Serving my-edition 1.0.0 as the default, {first.digest}", log.read_text(), re.M)
    assert re.search(r'127.0.0.1 "GET /v1/resolve\?mission=ERS-1\S+" 200 [\d.]+ ms', log.read_text())


@thorough
def test_the_workers_folder_is_locked_against_the_clearing_of_old_temporary_files(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    with serving("--workers", 2, env=os.environ | {"TMPDIR": str(tmp_path)}):
        (folder,) = tmp_path.glob("calkb-*")
        descriptor = os.open(folder, os.O_RDONLY)
        with pytest.raises(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)  # as systemd-tmpfiles asks, before it clears one
        os.close(descriptor)
    assert not folder.exists()


@thorough
def test_an_audit_that_cannot_be_written_stops_the_answers_until_it_can(tmp_path):
    audit, log = tmp_path / "audit.db", tmp_path / "log"
    with log.open("w") as stream, serving("--audit", audit, stderr=stream) as client:
        batch = client.post("/v1/resolve/batch", json={"products": [FACTS, {}, FACTS]})
        assert (batch.headers["x-calkb-answer"], client.get("/readyz").status_code) == ("1-2", 200)

        with closing(sqlite3.connect(audit, isolation_level=None)) as other, ThreadPoolExecutor(2) as pool:
            other.execute("BEGIN IMMEDIATE")
            replies = pool.submit(ask, client), pool.submit(client.get, "/readyz")
            assert [one.result().status_code for one in replies] == [503, 503]
            assert client.get("/healthz").status_code == 200
        assert ask(client).headers["x-calkb-answer"] == "3"

        audit.rename(tmp_path / "away.db")
        assert (ask(client).status_code, client.get("/readyz").status_code) == (503, 503)
        assert calkb.replay(tmp_path / "away.db").checked == 3
        (tmp_path / "away.db").rename(audit)
        assert ask(client).headers["x-calkb-answer"] == "4"

        audit.unlink()
        assert ask(client).status_code == 503
        client.process.send_signal(signal.SIGHUP)
        wait_until(lambda: client.get("/readyz").is_success)
        assert ask(client).headers["x-calkb-answer"] == "1"
        metrics = client.get("/metrics").text
    assert "calkb_audit_failures_total 3.0" in metrics and 'calkb_refusals_total{code="missing-fact"} 1.0' in metrics
    assert all(words in log.read_text() for words in ("locked", "deleted or moved", "can be written again"))
    assert calkb.replay(audit).checked == 1


@thorough
def test_an_audit_is_rotated_under_load_and_loses_nothing(tmp_path):
    audit = tmp_path / "audit.db"
    with serving("--audit", audit, "--workers", 2) as client, ThreadPoolExecutor(4) as pool:
        replies = [pool.submit(client.get, "/v1/resolve", params=FACTS) for _ in range(400)]
        for year in (100, 200, 300):
            replies[year].result()
            wait_until(lambda: client.get("/readyz").is_success)
            os.link(audit, tmp_path / f"audit-{year}.db")
            (tmp_path / "next.db").touch()
            os.replace(tmp_path / "next.db", audit)
        assert {one.result().status_code for one in replies} == {200}
        assert client.get("/readyz").is_success
    replayed = calkb.replay(sorted(tmp_path.glob("audit*.db")))
    assert (replayed.checked, replayed.differences) == (400, ())
