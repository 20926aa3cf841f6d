"""Run `calkb serve` as a real process on loopback."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx

CALKB = [sys.executable, "-m", "calkb"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


@contextmanager
def serving(*arguments, program=CALKB, **options):
    """Yields a client, with the server as its `process`."""
    port = free_port()
    process = subprocess.Popen(
        [*program, "serve", "--port", str(port), *map(str, arguments)], start_new_session=True, **options
    )
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as client:

        def is_up():
            assert process.poll() is None, "the server did not start"
            try:
                return client.get("/healthz").is_success
            except httpx.TransportError:
                return False

        try:
            wait_until(is_up)
            client.process = process
            yield client
        finally:
            process.terminate()
            process.wait(30)
