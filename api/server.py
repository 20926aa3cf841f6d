"""Run the service under uvicorn."""

from __future__ import annotations

import asyncio
import logging
import os
import pickle
import signal
import socket
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Literal

import uvicorn
from fastapi import FastAPI

from calkb.errors import Unavailable
from calkb.files.outputs import PathLike
from calkb.parallel import follow_parent
from calkb.resolver.loading import EditionLike, load

from .app import create_app
from .metrics import SHARED_FOLDER_VARIABLE
from .service import Service

_SETTINGS_VARIABLE = "CALKB_WORKER_SETTINGS"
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
    loaded = [load(edition) for edition in editions]
    Service.of(loaded)
    _try_address(host, port)
    with ExitStack() as stack:
        if audit:
            from calkb.catalog.database import open_database

            stack.enter_context(open_database(audit, write=True))
        # The workers get the editions as they were proved here, whatever happens to the folders.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="calkb-")))
        settings = {"editions": loaded, "audit": audit, "cors": cors, "root_path": root_path}
        (folder / "settings").write_bytes(pickle.dumps(settings))
        os.environ[_SETTINGS_VARIABLE] = str(folder / "settings")
        if workers > 1:
            os.environ[SHARED_FOLDER_VARIABLE] = str(folder)
        # uvicorn raises the signal again once it has shut down, and by then there is nothing left to stop.
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, lambda number, frame: None)
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it
            signal.signal(signal.SIGHUP, lambda number, frame: signal.raise_signal(signal.SIGTERM))
        uvicorn.run(
            f"{__name__}:worker_app",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            access_log=access_log,
            http=http_protocol(),
            ws="none",
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )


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
    return create_app(**pickle.loads(Path(os.environ[_SETTINGS_VARIABLE]).read_bytes()))
