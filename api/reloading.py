"""Load the editions again on SIGHUP, and drop no request.

The main process proves them and puts them in a file. Each worker takes them from there between two requests.
"""

from __future__ import annotations

import logging
import os
import pickle
import signal
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from fastapi import FastAPI

from calkb.errors import CalkbError
from calkb.files.outputs import PathLike
from calkb.resolver.loading import EditionLike, load

from .app import serve_instead
from .service import Service

_SECONDS_BETWEEN_LOOKS = 0.1
_log = logging.getLogger("calkb")


def publish(wanted: Sequence[EditionLike], path: Path) -> None:
    """The workers get the editions as they were proved here, whatever happens to the folders."""
    chosen = [load(edition) for edition in wanted]
    service = Service.of(chosen)
    draft = path.with_suffix(".new")
    draft.write_bytes(pickle.dumps((chosen, service.own_releases)))
    os.replace(draft, path)
    for edition in service.served:
        role = " as the default" if edition == service.default else ""
        _log.info("Serving %s %s%s, %s", edition.name, edition.version, role, edition.digest)
    for edition in chosen:
        if service.named(f"{edition.name}@{edition.version}") != edition:
            _log.warning(
                "%s differs from its release %s. Raise its version, and release it.", edition.name, edition.version
            )


def reload_on_hangup(wanted: Sequence[EditionLike], path: Path, audit: PathLike | None) -> None:
    """The signal is blocked and waited for, since uvicorn would take it as an order to restart its workers."""
    if not hasattr(signal, "SIGHUP"):
        return
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    signal.signal(signal.SIGHUP, lambda number, frame: None)  # under nohup it would be thrown away

    def wait() -> None:
        while signal.sigwait([signal.SIGHUP]):
            try:
                if audit and not os.path.exists(audit):
                    Path(audit).touch()
                    _log.warning("The audit database was gone, so a new one is begun.")
                publish(wanted, path)
            except Exception as error:  # whatever it was, the next signal must find this thread waiting
                is_foreseen = isinstance(error, CalkbError | OSError)
                message = "The editions were not loaded again, and the old ones stay. %s"
                _log.error(message, error, exc_info=not is_foreseen)

    threading.Thread(target=wait, name="calkb-reload", daemon=True).start()


class Published:
    """Tells a worker when the main process has published other editions."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()
        self._stamp = (0, 0)

    def if_new(self) -> Service | None:
        with self._path.open("rb") as stream:
            status = os.fstat(stream.fileno())
            if (stamp := (status.st_ino, status.st_mtime_ns)) == self._stamp:
                return None
            service = Service.of(*pickle.load(stream))
        self._stamp = stamp
        return service

    def follow(self, app: FastAPI) -> None:
        def latest() -> Service:
            with self._lock, suppress(OSError):  # the file goes when the service stops
                if service := self.if_new():
                    serve_instead(app, service)
            current: Service = app.state.service
            return current

        def watch() -> None:
            while latest():
                time.sleep(_SECONDS_BETWEEN_LOOKS)

        app.state.service.successor = latest
        threading.Thread(target=watch, name="calkb-editions", daemon=True).start()
