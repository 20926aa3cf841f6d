"""What calkb adds to uvicorn's handling of a connection: it declines upgrades, and drops stalled or endless input."""

from __future__ import annotations

import asyncio
import inspect
from http import HTTPStatus

from httptools import HttpParserUpgrade, HttpRequestParser
from uvicorn.protocols.http.flow_control import FlowControl
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle

from .inputs import headers_too_large, query_too_long
from .problems import refusal

STALL_SECONDS = 20
_STALL_SECONDS_AT_SHUTDOWN = 2
# httptools cannot split a URL of 64 KiB. What is left of one is still past our own limit.
_LONGEST_URL = 60_000
# The application holds headers to their exact limit. This one only stops the parser from collecting them without end.
_MOST_UNPARSED = 1 << 20


class _Parser(HttpRequestParser):
    """Keeps what follows the headers of a request for an upgrade, which uvicorn would drop."""

    unread: bytes | None = None

    def offers_upgrade(self) -> bool:
        return self.should_upgrade() and self.get_method() != b"CONNECT"

    def feed_data(self, data: bytes) -> None:  # type: ignore[override]
        try:
            super().feed_data(data)
        except HttpParserUpgrade as upgrade:
            if not self.offers_upgrade():
                raise
            self.unread = data[upgrade.args[0] :]


class Http1Protocol(HttpToolsProtocol):
    """Answers in HTTP/1.1 whatever upgrade is offered, as RFC 9110 allows. Java offers h2c by default.

    httptools skips the body of such a request, so the request is parsed again without its Upgrade header.
    """

    parser: _Parser

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_parser()

    def _start_parser(self) -> None:
        self.parser = _Parser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn does

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        while self.parser.unread is not None:
            request = self._head_without_upgrade() + self.parser.unread
            self._start_parser()
            super().data_received(request)

    def _head_without_upgrade(self) -> bytes:
        version = self.parser.get_http_version().encode()
        lines = [b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)]
        lines += [name + b": " + value for name, value in self.headers if name != b"upgrade"]
        return b"\r\n".join(lines) + b"\r\n\r\n"

    def on_headers_complete(self) -> None:
        self.url = self.url[:_LONGEST_URL]
        if not self.parser.offers_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self.parser.offers_upgrade():
            super().on_message_complete()


class BoundedProtocol(Http1Protocol):
    """Refuses a request whose headers or trailers do not end, without keeping them."""

    _unparsed = 0

    def data_received(self, data: bytes) -> None:
        if self._unparsed > _MOST_UNPARSED:
            return  # closing with this unread would destroy our answer on its way
        self._unparsed += len(data)
        super().data_received(data)
        if self._unparsed > _MOST_UNPARSED:
            self._refuse()

    def on_headers_complete(self) -> None:
        self._unparsed = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._unparsed = 0
        super().on_body(body)

    def _refuse(self) -> None:
        if self.cycle is not None and not self.cycle.response_complete:
            self.transport.abort()
            return
        response = refusal(query_too_long() if len(self.url) > _LONGEST_URL else headers_too_large())
        status = HTTPStatus(response.status_code)
        lines = [f"HTTP/1.1 {status.value} {status.phrase}".encode(), b"connection: close"]
        lines += [name + b": " + value for name, value in response.raw_headers]
        self.transport.write(b"\r\n".join(lines) + b"\r\n\r\n" + response.body)


class WatchedProtocol(BoundedProtocol):
    """A request's headers must come within the limit. So must each piece of its body, and each read of the answer.

    uvicorn times a connection out only between two requests.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._patience = STALL_SECONDS
        self._waited = self._received = self._resumed = 0
        self._progress: tuple[object, ...] = ()
        self._timer = self.loop.call_later(1, self._watch)

    def data_received(self, data: bytes) -> None:
        self._received += len(data)
        super().data_received(data)

    def shutdown(self) -> None:
        self._patience = _STALL_SECONDS_AT_SHUTDOWN
        super().shutdown()

    def connection_lost(self, error: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(error)

    def _watch(self) -> None:
        cycle = self.cycle
        unsent = self.transport.get_write_buffer_size()
        is_open = cycle is not None and not cycle.response_complete
        is_our_turn = is_open and not unsent and (not cycle.more_body or self.flow.read_paused)
        progress = cycle, unsent, is_open and self._received, self._resumed
        self._waited = 0 if is_our_turn or progress != self._progress else self._waited + 1
        self._progress = progress
        if self._waited >= self._patience:
            self.transport.abort()
        else:
            self._timer = self.loop.call_later(1, self._watch)

    def resume_writing(self) -> None:
        self._resumed += 1
        super().resume_writing()


def fits_uvicorn() -> bool:
    """Whether uvicorn still has the undocumented names that these protocols use."""
    needs = {
        HttpToolsProtocol: {"parser", "url", "headers", "cycle", "flow", "loop", "transport", "on_headers_complete"},
        RequestResponseCycle: {"response_complete", "more_body"},
        FlowControl: {"read_paused"},
    }
    return all(names <= _names_in(kind) for kind, names in needs.items())


def _names_in(kind: type) -> set[str]:
    """Its methods, and the attributes that they use."""
    methods = [one for one in vars(kind).values() if inspect.isfunction(one)]
    return {name for method in methods for name in (method.__name__, *method.__code__.co_names)}
