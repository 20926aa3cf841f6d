"""What every route needs: the loaded editions, the audit log, and the headers of an answer."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from starlette.requests import Request
from starlette.responses import Response

from calkb.editions.edition import KnowledgeBase
from calkb.editions.source_files import builtin_names
from calkb.errors import InvalidKnowledgeBase, NotFound, shown
from calkb.resolver.loading import EditionLike, load

from .problems import DigestMismatch

if TYPE_CHECKING:
    from .audit import AuditLog

DIGEST_HEADER = "X-Calkb-Digest"
JSON_TYPE = "application/json"


@dataclass
class Service:
    editions: dict[str, KnowledgeBase]
    default: KnowledgeBase
    audit: AuditLog | None = None

    @classmethod
    def of(cls, wanted: Sequence[EditionLike]) -> Service:
        """The first one wanted is the default. The built-in editions are always there too."""
        chosen = [load(edition) for edition in wanted] or [load()]
        editions: dict[str, KnowledgeBase] = {}
        for edition in chosen:
            if editions.setdefault(edition.name, edition) != edition:
                raise InvalidKnowledgeBase(f"Two different editions are named {edition.name}. Rename one.", "kb")
        editions |= {name: load(name) for name in builtin_names() if name not in editions}
        return cls(editions, chosen[0])

    def edition(self, request: Request, query: dict[str, str]) -> KnowledgeBase:
        """Takes `kb` and `digest` out of the query. A name is only ever looked up, never opened."""
        name, pinned = query.pop("kb", None), query.pop("digest", None)
        edition = self.editions.get(name) if name else self.default
        if edition is None:
            raise NotFound(f"kb: {shown(name)} is not loaded here. The editions are {', '.join(self.editions)}.", "kb")
        for pin in (pinned, _header(request, b"x-calkb-digest")):
            if pin and pin != edition.digest:
                raise DigestMismatch(
                    f"You pinned {shown(pin, 80)}, but {edition.name} here is {edition.digest}.", "digest"
                )
        return edition


def _header(request: Request, name: bytes) -> str:
    """All the lines of that name, joined. Quicker than `request.headers` when there are none."""
    return ", ".join([value.decode("latin-1") for key, value in request.scope["headers"] if key == name])


def service_of(request: Request) -> Service:
    service: Service = request.scope["app"].state.service
    return service


def answer(
    request: Request,
    edition: KnowledgeBase,
    body: bytes,
    media_type: str = JSON_TYPE,
    more: Mapping[str, str] | None = None,
) -> Response:
    etag = f'"{hashlib.sha256(body).hexdigest()[:32]}"'
    headers = {"etag": etag, DIGEST_HEADER: edition.digest, "cache-control": "no-cache", **(more or {})}
    known = _header(request, b"if-none-match")
    if known and request.method != "POST" and (etag in known or known.strip() == "*"):
        return Response(None, 304, headers)
    return Response(body, 200, headers, media_type)
