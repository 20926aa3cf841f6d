import asyncio
import mimetypes
import socket
import subprocess

import calkb.api
import pytest
import uvicorn
from calkb.api import connections, server
from fastapi.testclient import TestClient

from tests.support.cases import WORKED_EXAMPLE, thorough
from tests.support.server import serving

HALF_A_BODY = b"POST /v1/resolve HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n\r\n{"


@pytest.mark.parametrize("path", ["/", "/healthz", "/v1/tables/F1", "/v1/resolve"])
def test_head_is_get_without_the_body(client, path):
    query = WORKED_EXAMPLE if path == "/v1/resolve" else None
    head, whole = client.head(path, params=query), client.get(path, params=query)
    assert (head.status_code, head.content, head.headers["content-length"]) == (200, b"", str(len(whole.content)))


@pytest.mark.parametrize(
    ("accept", "kind"),
    [
        ("text/csv;q=0", "json"),
        ("text/csv;q=0.2, */*", "json"),
        ("application/json;q=0.5, text/csv", "csv"),
        ("*/*", "json"),
    ],
)
def test_accept_is_weighed(client, accept, kind):
    assert kind in client.get("/v1/tables/F1", headers={"accept": accept}).headers["content-type"]


def test_scripts_keep_their_type_whatever_the_system_says():
    mimetypes.add_type("text/plain", ".js")
    assert "javascript" in TestClient(calkb.api.create_app()).get("/static/app.js").headers["content-type"]


def test_stalled_clients_are_dropped(monkeypatch):
    monkeypatch.setattr(connections, "STALL_SECONDS", 1)

    async def stall(port, start):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(start)
        return await asyncio.wait_for(reader.read(), 20)

    async def main():
        listener = socket.create_server(("127.0.0.1", 0))
        server = uvicorn.Server(
            uvicorn.Config(calkb.api.create_app(), http=connections.WatchedProtocol, log_config=None)
        )
        running = asyncio.create_task(server.serve([listener]))
        replies = await asyncio.gather(
            *(stall(listener.getsockname()[1], start) for start in (b"", b"GET /", HALF_A_BODY))
        )
        server.should_exit = True
        await running
        return replies

    assert asyncio.run(main()) == [b""] * 3


@thorough
def test_a_stalled_client_leaves_no_traceback_at_shutdown():
    with (
        serving(stderr=subprocess.PIPE) as client,
        socket.create_connection(("127.0.0.1", client.base_url.port)) as stalled,
    ):
        stalled.sendall(HALF_A_BODY)
        client.get("/healthz")
        client.process.terminate()
        assert b"Traceback" not in client.process.stderr.read()


def test_h11_takes_over_if_uvicorn_changes(monkeypatch, caplog):
    assert server.http_protocol() is connections.WatchedProtocol
    monkeypatch.setattr(connections, "FlowControl", type("Renamed", (), {}))
    assert server.http_protocol() == "h11"
    assert "h11 is used" in caplog.text
