"""Keep several worker processes running, and hand them new editions.

uvicorn's own supervisor would take SIGHUP for itself, and kills a worker that a busy machine keeps waiting.
"""

from __future__ import annotations

import logging
import multiprocessing
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

from .reloading import Editions

_SECONDS_BETWEEN_LOOKS = 0.2
_log = logging.getLogger("calkb")


class _Worker:
    """A process that runs `work`. That is given a pipe, and acknowledges each set of editions that it takes from it."""

    def __init__(self, work: Callable[[Connection], None]) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        self.process = multiprocessing.get_context("spawn").Process(target=work, args=[theirs])
        with _hangups_blocked():
            self.process.start()
        theirs.close()

    def serve(self, editions: Editions) -> None:
        """Returns once the worker has taken them, or has died."""
        with suppress(OSError, EOFError):
            self._pipe.send(editions)
            self._pipe.recv()


@contextmanager
def _hangups_blocked() -> Iterator[None]:
    """A process inherits the block, and so outlives a SIGHUP that is sent to the whole group."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP]) if hasattr(signal, "SIGHUP") else None
    try:
        yield
    finally:
        if before is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Workers:
    def __init__(self, count: int, work: Callable[[Connection], None], editions: Editions) -> None:
        self._count = count
        self._work = work
        self._editions = editions
        self._workers: list[_Worker] = []
        self._handing_over = threading.Lock()
        self._is_stopping = False

    def serve(self, editions: Editions) -> None:
        """All must know the new editions before any answers by them, since a client may pin what it was just given."""
        with self._handing_over:
            for step in (self._editions.also_knowing(editions), editions):
                for worker in self._workers:
                    worker.serve(step)
            self._editions = editions

    def run(self) -> None:
        """Until SIGINT or SIGTERM. As under uvicorn, SIGTTIN adds a worker and SIGTTOU takes one away."""
        for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGTTIN", "SIGTTOU"):
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), self._on_signal)
        # A hand-over waits for a slow worker, and must not keep this thread from stopping them.
        threading.Thread(target=self._keep_up_the_count, name="calkb-workers", daemon=True).start()
        while not self._is_stopping:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        while running := multiprocessing.active_children():
            for process in running:
                process.terminate()
            for process in running:
                process.join()

    def _on_signal(self, number: int, frame: object) -> None:
        change = {"SIGTTIN": 1, "SIGTTOU": -1}.get(signal.Signals(number).name, 0)
        self._count = max(1, self._count + change)
        self._is_stopping |= not change

    def _keep_up_the_count(self) -> None:
        while not self._is_stopping:
            with self._handing_over:
                for ended in [worker for worker in self._workers if not worker.process.is_alive()]:
                    self._workers.remove(ended)
                    if not self._is_stopping:
                        _log.error("The worker %s ended with %s.", ended.process.pid, ended.process.exitcode)
                for spare in self._workers[self._count :]:
                    self._workers.remove(spare)
                    spare.process.terminate()
                self._start_the_missing()
            time.sleep(_SECONDS_BETWEEN_LOOKS)

    def _start_the_missing(self) -> None:
        started = len(self._workers)
        try:
            while len(self._workers) < self._count and not self._is_stopping:
                self._workers.append(_Worker(self._work))
        except OSError as error:
            _log.error("A worker could not be started: %s", error)
        for worker in self._workers[started:]:
            worker.serve(self._editions)
