"""The service as other languages' clients use it, and as RFC 9110 asks."""

import http.client
import json
import shutil
import socket
import subprocess
import time

import pytest
from calkb.api import create_app
from fastapi.testclient import TestClient

from tests.support.cases import EXAMPLES, WORKED_EXAMPLE
from tests.support.server import serving

BODY = json.dumps(WORKED_EXAMPLE).encode()
SIZED = b"Content-Length: %d\r\n\r\n%s" % (len(BODY), BODY)
CHUNKED = b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n" % (len(BODY), BODY)


@pytest.fixture(scope="module")
def server():
    with serving() as client:
        yield client


def post(framed, upgrade=b"h2c", connection=b"Upgrade, HTTP2-Settings"):
    head = b"POST /v1/resolve?parameters=k HTTP/1.1\r\nHost: x\r\nConnection: %s\r\nUpgrade: %s\r\n"
    return head % (connection, upgrade) + framed


@pytest.mark.parametrize("upgrade", [b"h2c", b"websocket"])
@pytest.mark.parametrize("piece", [7, 100_000])
def test_an_upgrade_is_ignored_on_a_reused_connection(server, upgrade, piece):
    requests = post(SIZED, upgrade) + post(CHUNKED, upgrade) + post(SIZED, upgrade, b"close, upgrade")
    with socket.create_connection(("127.0.0.1", server.base_url.port), timeout=30) as connection:
        for start in range(0, len(requests), piece):
            connection.sendall(requests[start : start + piece])
            time.sleep(0.001)
        replies = connection.makefile("rb").read()
    assert replies.count(b"HTTP/1.1 200") == replies.count(b'"k":{"value":1000000.0') == 3


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_curl_uploads_while_offering_http2(server):
    upload = ["-F", f"files=@{EXAMPLES / 'uk-paf-1993.toml'}", f"{server.base_url}/v1/inspect"]
    printed = subprocess.check_output(["curl", "-s", "--noproxy", "*", "--http2", *upload])
    assert json.loads(printed)["parameters"]["k"]["value"] == 1072611.2


@pytest.mark.parametrize("length", [9000, 70_000])
def test_a_long_query_is_414(server, length):
    connection = http.client.HTTPConnection("127.0.0.1", server.base_url.port, timeout=30)
    connection.request("GET", "/v1/resolve?mission=" + "x" * length)
    reply = connection.getresponse()
    assert (reply.status, json.load(reply)["code"]) == (414, "too-large")
    connection.close()


@pytest.mark.parametrize("path", ["/v1/resolve", "/v1/explain", "/v1/tables/F1"])
def test_if_match_compares_strongly_and_comes_first(client, path):
    query = None if "tables" in path else WORKED_EXAMPLE
    etag = client.get(path, params=query).headers["etag"]
    for headers, status in (
        ({"if-match": f'"other", {etag}'}, 200),
        ({"if-match": "*"}, 200),
        ({"if-match": '"other"'}, 412),
        ({"if-match": f"W/{etag}"}, 412),
        ({"if-match": '"other"', "if-none-match": etag}, 412),
        ({"if-match": etag, "if-none-match": f"W/{etag}"}, 304),
    ):
        assert client.get(path, params=query, headers=headers).status_code == status, headers


@pytest.mark.parametrize("method", ["GET", "HEAD", "POST"])
def test_a_preflight_allows_each_method(method):
    headers = {"origin": "https://example.org", "access-control-request-method": method}
    reply = TestClient(create_app(cors=["https://example.org"])).options("/v1/resolve", headers=headers)
    assert reply.status_code == 200
    assert method in reply.headers["access-control-allow-methods"]


def test_single_values_may_come_as_lists_of_one(client):
    boxed = {name: [value] for name, value in WORKED_EXAMPLE.items()} | {"header_k": [None]}
    assert client.post("/v1/resolve", json=boxed).json() == client.post("/v1/resolve", json=WORKED_EXAMPLE).json()
    batch = client.post("/v1/resolve/batch", json={"products": [boxed], "k": [2e6]}).json()
    assert batch["results"][0]["parameters"]["k"]["value"] == 2e6
    target = {"product": boxed, "dn": [475000**0.5], "incidence_angle": [21.29], "adc": ["off"]}
    assert client.post("/v1/sigma0", json=target).json()["sigma0"] == pytest.approx(0.4414, abs=5e-5)
    assert client.post("/v1/resolve", json=boxed | {"mission": ["ERS-1", "ERS-2"]}).json()["field"] == "mission"
