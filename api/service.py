"""What every route needs: the loaded editions, the audit log, and the headers of an answer."""

from __future__ import annotations

import asyncio
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response

from calkb.editions.edition import name_with_version
from calkb.editions.source_files import builtin_names, matches_digest, released_names
from calkb.errors import InvalidFact, InvalidKnowledgeBase, NotFound, shown
from calkb.facts.kinds import Fact
from calkb.facts.vocabulary import PRODUCT_NAME
from calkb.products.reading import Reading
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, is_released, load, own_releases

from .inputs import EDITION_NAMES, OPTION_NAMES
from .problems import DigestMismatch, PreconditionFailed

if TYPE_CHECKING:
    from .audit import AuditLog, Entry

DIGEST_HEADER = "X-Calkb-Digest"
ANSWER_HEADER = "X-Calkb-Answer"
_PINNED = "calkb.pinned"
_CHOSEN = "calkb.chosen"
_FOR_GOOD = "public, max-age=31536000, immutable"
_MOST_THREADS = 8
JSON_TYPE = "application/json"


@dataclass
class Service:
    editions: dict[str, KnowledgeBase]
    default: KnowledgeBase
    own_releases: Sequence[KnowledgeBase] = ()
    audit: AuditLog | None = None
    # Uploads are read one at a time, so that many at once take no more memory than one.
    reading_an_upload: asyncio.Lock = field(default_factory=asyncio.Lock)
    # Threads take turns with the event loop, so many at once would leave it too few.
    threads: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(_MOST_THREADS))

    @classmethod
    def of(cls, wanted: Sequence[EditionLike], releases: Sequence[KnowledgeBase] | None = None) -> Service:
        """Load the wanted editions and the built-in ones. The first wanted one is the default.

        The `releases` of the wanted ones are read from their folders, unless they are given.
        """
        chosen = [load(edition) for edition in wanted] or [load()]
        if releases is None:
            releases = [one for edition in chosen for one in own_releases(edition)]
        editions: dict[str, KnowledgeBase] = {}
        for edition in chosen:
            is_earlier = is_released(edition) and edition != load(edition.name)
            is_earlier |= edition in releases and editions.get(edition.name, edition) != edition
            name = name_with_version(edition) if is_earlier else edition.name
            if editions.setdefault(name, edition) != edition:
                raise InvalidKnowledgeBase(f"Two different editions are named {edition.name}. Rename one.", "kb")
        editions |= {name: load(name) for name in builtin_names() if name not in editions}
        return cls(editions, chosen[0], releases)

    @property
    def served(self) -> list[KnowledgeBase]:
        """The editions that are loaded. Earlier releases of the built-in ones are loaded on demand, and not listed."""
        return list(dict.fromkeys((*self.editions.values(), *self.own_releases)))

    async def edition(self, request: Request, query: dict[str, str]) -> KnowledgeBase:
        """Takes `kb` and `digest` out of the query. A name is only ever looked up, never opened."""
        name = query.pop("kb", None)
        pins = {value.decode("latin-1") for key, value in request.scope["headers"] if key == b"x-calkb-digest"}
        if "digest" in query:
            pins.add(query.pop("digest"))
        if not all(map(str.strip, pins)):
            raise InvalidFact("digest is empty, so it pins no edition. Give a digest, or leave it out.", "digest")
        edition = self.editions.get(name) if name else self.default
        if edition is None or not all(matches_digest(pin, edition.digest) for pin in pins):
            edition = await run_in_threadpool(self.chosen, name, pins)  # it may have to load an earlier release
        # An audit must see every answer, so no proxy may give one in our place.
        request.scope[_PINNED] = bool(pins) and not self.audit
        request.scope[_CHOSEN] = bool(name or pins)
        return edition

    def chosen(self, name: str | None, pins: set[str]) -> KnowledgeBase:
        edition = self.named(name) if name else self.default
        for pin in pins:
            may_choose = len(pins) == 1 and not matches_digest(pin, edition.digest)
            if may_choose and (pinned := self._with_digest(pin)) and name in (None, "", pinned.name):
                edition = pinned
            if not matches_digest(pin, edition.digest):
                raise DigestMismatch(
                    f"You pinned {shown(pin, 80)}, but {edition.name} here is {edition.digest}.", "digest"
                )
        return edition

    async def edition_for(self, request: Request, edition: KnowledgeBase, upload: Reading) -> KnowledgeBase:
        """An uploaded record picks its own edition if that is served, and the request names none."""
        if upload.saved and not request.scope[_CHOSEN]:
            return await run_in_threadpool(self._with_digest, upload.saved.run.knowledge_base["digest"]) or edition
        return edition

    def named(self, name: str, field: str = "kb") -> KnowledgeBase:
        """It may have to load an earlier release, so do not call it on the event loop."""
        if name.startswith("sha256:") and (found := self._with_digest(name)):
            return found
        name = name.replace(" ", "@")
        if name not in self.editions and name not in self.versions:
            raise NotFound(
                f"{field}: {shown(name)} is not loaded here. The editions are {', '.join(self.versions)}.", field
            )
        return self.editions.get(name) or load(self.versions[name])

    def _with_digest(self, digest: str) -> KnowledgeBase | None:
        served: dict[str, EditionLike] = {**self.released, **{one.digest: one for one in self.served}}
        return next((load(one) for whole, one in served.items() if matches_digest(digest, whole)), None)

    @cached_property
    def released(self) -> dict[str, str]:
        return released_names()

    @cached_property
    def versions(self) -> dict[str, EditionLike]:
        """By NAME@VERSION. Earlier releases are loaded when first asked for."""
        earlier: dict[str, EditionLike] = {name: name for name in self.released.values()}
        # A release keeps its version, even while the folder's files differ from it.
        named = (*self.own_releases, *self.editions.values(), *self.own_releases)
        return earlier | {name_with_version(edition): edition for edition in named}

    @cached_property
    def facts(self) -> dict[str, Fact]:
        """The facts of all the served editions."""
        return {name: fact for edition in reversed(self.served) for name, fact in edition.facts.items()}

    @cached_property
    def query_names(self) -> frozenset[str]:
        aliases = (alias for fact in self.facts.values() for alias in fact.aliases)
        return frozenset((*EDITION_NAMES, *OPTION_NAMES, *self.facts, *aliases, PRODUCT_NAME))

    @cached_property
    def lookup_names(self) -> frozenset[str]:
        return self.query_names | {"parameters"}


def _header(request: Request, name: bytes) -> str:
    """All the lines of that name, joined. Quicker than `request.headers` when there are none."""
    return ", ".join([value.decode("latin-1") for key, value in request.scope["headers"] if key == name])


def service_of(request: Request) -> Service:
    service: Service = request.scope["app"].state.service
    return service


async def audited(
    request: Request,
    response: Response,
    route: str,
    entries: Sequence[Entry],
    is_upload: bool = False,
    is_batch: bool = False,
) -> Response:
    """Store the answers, if there is an audit, and return the response with their ids."""
    if (audit := service_of(request).audit) and entries:
        ids = await audit.record(route, entries, is_upload, is_batch)
        response.headers[ANSWER_HEADER] = f"{ids[0]}-{ids[-1]}" if is_batch else str(ids[0])
    return response


def answer(
    request: Request,
    edition: KnowledgeBase,
    body: bytes,
    media_type: str = JSON_TYPE,
    more: Mapping[str, str] | None = None,
) -> Response:
    etag = f'"{hashlib.sha256(body).hexdigest()[:32]}"'
    headers = {"etag": etag, DIGEST_HEADER: edition.digest, "cache-control": "no-cache", **(more or {})}
    if request.scope.get(_PINNED) and request.method == "GET" and "cache-control" not in (more or ()):
        headers |= {"cache-control": _FOR_GOOD, "vary": f"Accept, {DIGEST_HEADER}"}
    if request.method == "POST":  # it selects no representation, so its conditions are ignored (RFC 9110, 13.2.1)
        return Response(body, 200, headers, media_type)
    required = _header(request, b"if-match")
    if required and not {etag, "*"} & _entity_tags(required):
        raise PreconditionFailed(f"If-Match does not name the answer's ETag, which is now {etag}.", "If-Match")
    known = _header(request, b"if-none-match")
    if known and {etag, f"W/{etag}", "*"} & _entity_tags(known):
        return Response(None, 304, headers)
    return Response(body, 200, headers, media_type)


def _entity_tags(header: str) -> set[str]:
    return {tag.strip() for tag in header.split(",")}
