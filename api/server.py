"""Run the service under uvicorn."""

from __future__ import annotations

import asyncio
import logging
import logging.config
import os
import pickle
import signal
import socket
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Literal

import uvicorn
from fastapi import FastAPI

from calkb.errors import CalkbError, Unavailable
from calkb.files.outputs import PathLike
from calkb.parallel import follow_parent
from calkb.resolver.loading import EditionLike

from .app import app_for
from .metrics import ACCESS_LOG, SHARED_FOLDER_VARIABLE
from .reloading import Published, publish, reload_on_hangup

_FOLDER_VARIABLE = "CALKB_WORKER_FOLDER"
_SETTINGS = "settings"
_EDITIONS = "editions"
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
    with ExitStack() as stack:
        folder = Path(stack.enter_context(_lasting_folder()))
        _try_address(host, port)
        publish(editions, folder / _EDITIONS)
        reload_on_hangup(editions, folder / _EDITIONS, audit)
        if audit:
            _settle(audit)
            stack.callback(_settle_if_there, audit)
        settings = {"audit": audit, "cors": cors, "root_path": root_path, "access_log": access_log}
        (folder / _SETTINGS).write_bytes(pickle.dumps(settings))
        os.environ[_FOLDER_VARIABLE] = str(folder)
        if workers > 1:
            os.environ[SHARED_FOLDER_VARIABLE] = str(folder)
        # uvicorn raises the signal again once it has shut down, and by then there is nothing left to stop.
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, lambda number, frame: None)
        uvicorn.run(
            f"{__name__}:worker_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            access_log=False,
            log_config=_LOGGING,
            http=http_protocol(),
            ws="none",
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )


@contextmanager
def _lasting_folder() -> Iterator[str]:
    """A temporary folder for the workers. It is locked, or systemd would clear it after some days without a change."""
    with tempfile.TemporaryDirectory(prefix="calkb-") as folder, ExitStack() as stack:
        with suppress(ImportError, OSError):  # Windows, and some network disks, have no such lock
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield folder


def _settle(audit: PathLike) -> None:
    """Make or migrate the database. Once the workers have gone, this also leaves it as one file."""
    from calkb.catalog.database import open_database

    with open_database(audit, write=True):
        pass


def _settle_if_there(audit: PathLike) -> None:
    if os.path.exists(audit):
        with suppress(CalkbError):
            _settle(audit)


def http_protocol() -> type[asyncio.Protocol] | Literal["h11"]:
    """Ours, unless this release of uvicorn has changed what it builds on."""
    with suppress(ImportError):
        from .connections import WatchedProtocol, fits_uvicorn

        if fits_uvicorn():
            return WatchedProtocol
    logging.getLogger("calkb").warning(
        "This release of uvicorn is unknown to calkb, so h11 is used. That is slower, and keeps stalled connections."
    )
    return "h11"


def _try_address(host: str, port: int) -> None:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise Unavailable(f"Cannot listen on {host} port {port}: {reason}. Choose another --host or --port.") from None


def worker_app() -> FastAPI:
    follow_parent(lambda: signal.raise_signal(signal.SIGTERM))
    # Uploads and explanations run in threads. Short turns keep them from holding up the event loop.
    sys.setswitchinterval(0.001)
    folder = Path(os.environ[_FOLDER_VARIABLE])
    published = Published(folder / _EDITIONS)
    service = published.if_new()
    assert service
    app = app_for(service, **pickle.loads((folder / _SETTINGS).read_bytes()))
    published.follow(app)
    return app
