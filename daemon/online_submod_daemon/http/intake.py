"""Size limits and back-pressure, which bound the memory of requests that wait for the log."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from aiohttp import web

from online_submod_daemon.http.refusal import Refusal
from online_submod_daemon.logs.base import Overloaded, TooLarge

# A fixed charge for each request and each event, so that many tiny ones also reach the limit.
REQUEST_BYTES = 16 << 10
EVENT_BYTES = 256
BODY_TIMEOUT_S = 60


@dataclass(frozen=True, slots=True)
class HttpLimits:
    max_body_bytes: int = 16 << 20
    max_body_events: int = 100_000
    max_pending_bytes: int = 128 << 20


class Intake:
    """Counts the bytes of the requests that have not been answered yet."""

    def __init__(self, limits: HttpLimits) -> None:
        self.limits = limits
        self._pending = 0

    @contextmanager
    def admit(self) -> Iterator[Callable[[int], None]]:
        """Yield a function that charges bytes to this request, or raises `Overloaded`."""
        held = 0

        def charge(size: int) -> None:
            nonlocal held
            # The only pending request is always admitted, because a retry could never succeed.
            if self._pending > held and self._pending + size > self.limits.max_pending_bytes:
                raise Overloaded("too many requests are waiting; nothing in this one was applied")
            held += size
            self._pending += size

        try:
            charge(REQUEST_BYTES)
            yield charge
        finally:
            self._pending -= held

    async def read_body(self, request: web.Request, charge: Callable[[int], None]) -> bytes:
        """Return the decompressed body. Bytes are charged as they arrive, not by Content-Length."""
        self._check_size(request.content_length or 0)
        chunks, size = [], 0
        try:
            async with asyncio.timeout(BODY_TIMEOUT_S):
                async for chunk in request.content.iter_any():
                    size += len(chunk)
                    self._check_size(size)
                    charge(len(chunk))
                    chunks.append(chunk)
        except TimeoutError:
            raise Refusal(408, "timeout", f"the body took over {BODY_TIMEOUT_S} s") from None
        except (web.RequestPayloadError, ConnectionError):
            raise Refusal(400, "bad_request", "the body is cut short or wrongly encoded") from None
        return b"".join(chunks)

    def _check_size(self, size: int) -> None:
        if size > self.limits.max_body_bytes:
            raise TooLarge(
                f"the body is over {self.limits.max_body_bytes} bytes (--max-body-bytes)"
            )
