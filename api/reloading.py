"""Load the editions, and load them again on SIGHUP. A released version that is being served never changes."""

from __future__ import annotations

import logging
import os
import queue
import signal
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from calkb.editions.edition import name_with_version
from calkb.errors import CalkbError, InvalidKnowledgeBase
from calkb.files.outputs import PathLike
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load

from .service import Service

_log = logging.getLogger("calkb")


class Editions(NamedTuple):
    """The editions that the operator chose, and the releases in their folders, as they were when they were proved."""

    chosen: Sequence[KnowledgeBase]
    releases: Sequence[KnowledgeBase]

    @classmethod
    def read(cls, wanted: Sequence[EditionLike]) -> Editions:
        chosen = [load(edition) for edition in wanted]
        return cls(chosen, Service.of(chosen).own_releases)

    def service(self) -> Service:
        return Service.of(self.chosen, self.releases)

    def also_knowing(self, others: Editions) -> Editions:
        """These editions, which also answer a client that asks for one of the others by its digest or version."""
        return Editions(self.chosen, list(dict.fromkeys((*others.chosen, *others.releases, *self.releases))))

    def log(self) -> None:
        service = self.service()
        for edition in service.served:
            role = " as the default" if edition == service.default else ""
            _log.info("Serving %s %s%s, %s", edition.name, edition.version, role, edition.digest)
        for edition in self.chosen:
            if service.named(name_with_version(edition)) != edition:
                advice = "Raise its version, and release it."
                _log.warning("%s differs from its release %s. %s", edition.name, edition.version, advice)


def _refuse_changed_releases(old: Editions, new: Editions) -> None:
    for release in old.releases:
        label = name_with_version(release)
        if release not in new.releases:
            raise InvalidKnowledgeBase(
                f"The release {label} is being served, and is missing from its folder or has changed. If the folder is "
                "still being copied, send SIGHUP again afterwards. Removing a release takes a restart."
            )
    for edition in set(new.chosen) - set(old.chosen):
        if any(one != edition and (one.name, one.version) == (edition.name, edition.version) for one in new.releases):
            raise InvalidKnowledgeBase(
                f"The rules of {edition.name} differ from its release {edition.version}, and still have that version. "
                "Finish copying the folder, or raise the version."
            )


class Reloader:
    """Notes each SIGHUP from the moment that it is made, which must be in the main thread."""

    def __init__(self, wanted: Sequence[EditionLike], audit: PathLike | None) -> None:
        self._wanted = wanted
        self._audit = audit
        self._hangups = queue.SimpleQueue[int]()
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda number, frame: self._hangups.put(number))
        self.editions = Editions.read(wanted)
        self.editions.log()

    def start(self, serve: Callable[[Editions], None]) -> None:
        """From now on, `serve` is given the new editions after each SIGHUP."""
        threading.Thread(target=self._keep_reloading, args=[serve], name="calkb-reload", daemon=True).start()

    def _keep_reloading(self, serve: Callable[[Editions], None]) -> None:
        while self._hangups.get():
            try:
                if self._audit and not os.path.exists(self._audit):
                    Path(self._audit).touch()
                    _log.warning("The audit database was gone, so a new one was created.")
                editions = Editions.read(self._wanted)
                _refuse_changed_releases(self.editions, editions)
                serve(editions)
                self.editions = editions
                editions.log()
            except Exception as error:  # whatever it was, the next signal must find this thread waiting
                is_foreseen = isinstance(error, CalkbError | OSError)
                message = "The editions were not loaded again, and the old ones stay. %s"
                _log.error(message, error, exc_info=not is_foreseen)
