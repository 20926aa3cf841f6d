"""Drop clients that stall. uvicorn times a connection out only between two requests."""

from __future__ import annotations

from typing import Any

from uvicorn.protocols.http.auto import AutoHTTPProtocol

STALL_SECONDS = 20
_STALL_SECONDS_AT_SHUTDOWN = 2
_Protocol: Any = AutoHTTPProtocol


class WatchedProtocol(_Protocol):  # type: ignore[misc]
    """A request's headers must come within the limit. So must each piece of its body, and each read of the answer."""

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._patience, self._waited, self._received, self._resumed = STALL_SECONDS, 0, 0, 0
        self._progress: tuple[Any, ...] = ()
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
        cycle, unsent = self.cycle, self.transport.get_write_buffer_size()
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
