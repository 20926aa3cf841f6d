"""Run the service under uvicorn."""

from __future__ import annotations

import asyncio
import logging
import logging.config
import os
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Literal, NamedTuple

import uvicorn
from fastapi import FastAPI

from calkb.errors import CalkbError, Unavailable
from calkb.files.outputs import PathLike, translating_write_errors
from calkb.resolver.loading import EditionLike

from .app import app_for, serve_instead
from .metrics import ACCESS_LOG, SHARED_FOLDER_VARIABLE
from .reloading import Editions, Reloader
from .workers import Workers

_LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"timed": {"format": "%(asctime)s %(levelname)s %(message)s", "datefmt": "%Y-%m-%dT%H:%M:%S%z"}},
    "handlers": {
        stream: {"class": "logging.StreamHandler", "formatter": "timed", "stream": f"ext://sys.{stream}"}
        for stream in ("stdout", "stderr")
    },
    "loggers": {
        name: {"handlers": [stream], "level": "INFO", "propagate": False}
        for name, stream in (("uvicorn", "stderr"), ("calkb", "stderr"), (ACCESS_LOG, "stdout"))
    },
}
_GRACE_SECONDS = 10
_log = logging.getLogger("calkb")


class _Settings(NamedTuple):
    audit: PathLike | None
    cors: Sequence[str]
    root_path: str
    access_log: bool


def serve(
    editions: Sequence[EditionLike],
    *,
    host: str,
    port: int,
    workers: int,
    audit: PathLike | None,
    cors: Sequence[str],
    root_path: str,
    access_log: bool,
) -> None:
    """Start the workers, after checking the editions, the database and the address."""
    logging.config.dictConfig(_LOGGING)
    reloader = Reloader(editions, audit)
    settings = _Settings(audit, cors, root_path, access_log)
    with ExitStack() as stack:
        listener = stack.enter_context(_listening(host, port))
        if audit:
            from .audit_file import prepare

            prepare(audit, reloader.editions.service().served)
            stack.callback(_leave_as_one_file, audit)
        _log.info("Listening on http://%s:%d", f"[{host}]" if ":" in host else host, listener.getsockname()[1])
        if workers == 1:
            app = _app(settings, reloader.editions)
            reloader.start(lambda new: serve_instead(app, new.service()))
            _run(app, listener)
            return
        with translating_write_errors("The workers' temporary folder"):
            os.environ[SHARED_FOLDER_VARIABLE] = stack.enter_context(_lasting_folder())
        pool = Workers(workers, partial(_work, settings, listener), reloader.editions)
        reloader.start(pool.serve)
        pool.run()


def _app(settings: _Settings, editions: Editions) -> FastAPI:
    return app_for(editions.service(), *settings, is_audit_prepared=True)


def _run(app: FastAPI, listener: socket.socket) -> None:
    # Most work runs in threads. Short turns keep them from holding up the event loop.
    sys.setswitchinterval(0.001)
    config = uvicorn.Config(
        app,
        access_log=False,
        log_config=None,
        http=http_protocol(),
        ws="none",
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    server = uvicorn.Server(config)
    # uvicorn raises a signal again once it has shut down, which must not end the process before it has tidied up.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, server.handle_exit)
    server.run([listener])


def _work(settings: _Settings, listener: socket.socket, pipe: Connection) -> None:
    """One of several workers. It stops when the main process has gone."""
    logging.config.dictConfig(_LOGGING)
    app = _app(settings, pipe.recv())

    def follow() -> None:
        with suppress(EOFError, OSError):
            while True:
                pipe.send("taken")
                serve_instead(app, pipe.recv().service())
        signal.raise_signal(signal.SIGTERM)

    threading.Thread(target=follow, name="calkb-editions", daemon=True).start()
    _run(app, listener)


@contextmanager
def _lasting_folder() -> Iterator[str]:
    """A temporary folder for the workers' metrics. It is locked, or systemd would clear it after some quiet days."""
    with tempfile.TemporaryDirectory(prefix="calkb-") as folder, ExitStack() as stack:
        with suppress(ImportError, OSError):  # Windows, and some network disks, have no such lock
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield folder


def _leave_as_one_file(audit: PathLike) -> None:
    """The last connection to close folds the log into the database."""
    from calkb.catalog.database import open_database

    if os.path.exists(audit):
        with suppress(CalkbError), open_database(audit, write=True):
            pass


def http_protocol() -> type[asyncio.Protocol] | Literal["h11"]:
    """Ours, unless this release of uvicorn has changed what it builds on."""
    with suppress(ImportError):
        from .connections import WatchedProtocol, fits_uvicorn

        if fits_uvicorn():
            return WatchedProtocol
    _log.warning(
        "This release of uvicorn is unknown to calkb, so h11 is used. That is slower, and keeps stalled connections."
    )
    return "h11"


def _listening(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, dualstack_ipv6=host == "::")
    except (OSError, TypeError, ValueError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise Unavailable(f"Cannot listen on {host} port {port}: {reason}. Choose another --host or --port.") from None
