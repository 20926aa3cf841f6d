"""One way to run many tasks: in this process, in several, or on a Dask cluster."""

from __future__ import annotations

import itertools
import logging
import multiprocessing
import os
import pickle
import pkgutil
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from importlib import import_module
from typing import Any, Protocol, TypeVar

from calkb.errors import CalkbError, InvalidFact, Unavailable, shown
from calkb.facts.numbers import whole
from calkb.files.outputs import require_extra
from calkb.version import __version__

Item = TypeVar("Item")
Value = TypeVar("Value")

_CONNECT_SECONDS = 10
_LOOK_AGAIN_SECONDS = 5
_MOST_JOBS_ON_WINDOWS = 61  # Windows cannot wait for more processes at once


class Executor(Protocol):
    def map(self, task: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[tuple[Item, Value | CalkbError]]:
        """Each item with its value or its error, in any order. `items` is drawn on only as workers come free."""


@contextmanager
def executor_for(jobs: int = 1, scheduler: str | None = None) -> Iterator[Executor]:
    jobs = whole("jobs", jobs, 1, 1024)
    if scheduler and jobs > 1:
        raise InvalidFact("Give jobs or a scheduler, not both.", "jobs")
    if scheduler or jobs > 1:
        with closing(_Cluster(scheduler) if scheduler else _Processes(jobs)) as executor:
            yield executor
    else:
        yield _InProcess()


def attempt(task: Callable[[Item], Value], item: Item) -> Value | CalkbError:
    try:
        return task(item)
    except CalkbError as error:
        return error
    except Exception as error:  # no failure of one item may stop the rest
        return Unavailable(f"The task failed: {type(error).__name__}: {error}")


class _InProcess:
    def map(self, task: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[tuple[Item, Value | CalkbError]]:
        return ((item, attempt(task, item)) for item in items)


class _Pooled:
    def _submit(self, task: Callable[[Item], Value], item: Item) -> futures.Future[Value | CalkbError]:
        raise NotImplementedError

    def _capacity(self) -> int:
        raise NotImplementedError

    def _recover(self, task: Callable[[Item], Value], item: Item, error: BaseException) -> Value | CalkbError:
        return Unavailable(f"The worker failed: {type(error).__name__}: {error}")

    def map(self, task: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[tuple[Item, Value | CalkbError]]:
        waiting = iter(items)
        running: dict[futures.Future[Value | CalkbError], Item] = {}
        while True:
            for item in itertools.islice(waiting, max(0, 2 * self._capacity() - len(running))):
                running[self._submit(task, item)] = item
            if not running:
                return
            for future in futures.wait(running, _LOOK_AGAIN_SECONDS, futures.FIRST_COMPLETED).done:
                item = running.pop(future)
                error = futures.CancelledError() if future.cancelled() else future.exception()
                yield item, self._recover(task, item, error) if error else future.result()


def follow_parent(stop: Callable[[], object]) -> None:
    """In a worker process, call `stop` once the parent is gone."""
    if parent := multiprocessing.parent_process():

        def watch() -> None:
            parent.join()
            stop()

        threading.Thread(target=watch, daemon=True).start()


def _start_worker() -> None:
    """Ctrl-C is the parent's to handle, and no worker outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    follow_parent(lambda: os._exit(1))


def _process_pool(size: int) -> futures.ProcessPoolExecutor:
    return futures.ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), _start_worker)


class _Processes(_Pooled):
    def __init__(self, jobs: int) -> None:
        self._jobs = min(jobs, _MOST_JOBS_ON_WINDOWS) if sys.platform == "win32" else jobs
        self._pool = _process_pool(self._jobs)

    def _capacity(self) -> int:
        return self._jobs

    def _submit(self, task: Callable[[Item], Value], item: Item) -> futures.Future[Value | CalkbError]:
        try:
            return self._pool.submit(attempt, task, item)
        except BrokenProcessPool:
            self._pool = _process_pool(self._jobs)
            return self._pool.submit(attempt, task, item)

    def _recover(self, task: Callable[[Item], Value], item: Item, error: BaseException) -> Value | CalkbError:
        """One dead worker fails every task in the pool. Run each again alone, so only the culprit fails."""
        with _process_pool(1) as pool:
            future = pool.submit(attempt, task, item)
            again = future.exception()
        return super()._recover(task, item, again) if again else future.result()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class _Cluster(_Pooled):
    """Dask itself runs a killed worker's tasks again elsewhere."""

    def __init__(self, address: str) -> None:
        require_extra("dask", "distributed", "A Dask cluster")
        distributed = import_module("distributed")

        try:
            # A client whose address is malformed hangs as it closes, so that is found out first.
            distributed.comm.get_address_host_port(address)
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError, NotImplementedError) as error:
            raise Unavailable(f"No Dask scheduler answers at {shown(address)}: {error}", "scheduler") from None
        self._pool = self._client.get_executor(pure=False)
        self._has_workers = True
        # Asked through the standard library, which a worker with any calkb, or none, can answer.
        versions = self._client.run(pkgutil.resolve_name, "calkb:__version__", on_error="return")
        for worker, version in versions.items():
            if version != __version__:
                self.close()
                raise _other_version(
                    worker, f"calkb {version}" if isinstance(version, str) else "no calkb", __version__
                )

    def _capacity(self) -> int:
        try:
            threads = int(sum(self._client.nthreads().values()))
        except Exception as error:  # Dask reports a lost connection in many ways
            raise Unavailable(f"The Dask scheduler is gone ({error}). Run again to resume.", "scheduler") from None
        if self._has_workers and not threads:
            logging.getLogger("calkb").warning("The Dask cluster has no workers. Waiting for one to join.")
        self._has_workers = bool(threads)
        return max(2, threads)

    def _submit(self, task: Callable[[Item], Value], item: Item) -> futures.Future[Value | CalkbError]:
        future: futures.Future[Value | CalkbError] = self._pool.submit(_VersionedCall(task, item))
        return future

    def close(self) -> None:
        self._pool.shutdown(wait=False)
        self._client.close()


def _other_version(worker: str, theirs: str, ours: str) -> Unavailable:
    return Unavailable(
        f"The worker {worker} has {theirs}, and could give different answers. Install calkb {ours} there."
    )


class _VersionedCall:
    """Refuses a worker that joins later with another calkb. Also hides the arguments, which Dask would take apart."""

    __name__ = "calkb"

    def __init__(self, task: Callable[[Any], Any], item: Any) -> None:
        self._version = __version__
        self._call = pickle.dumps((task, item))

    def __call__(self) -> Any:
        if self._version != __version__:
            return _other_version(socket.gethostname(), f"calkb {__version__}", self._version)
        return attempt(*pickle.loads(self._call))
