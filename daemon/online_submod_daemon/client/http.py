"""Reach a daemon over HTTP."""

import asyncio
import os
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from typing import Any

import aiohttp
import msgspec
from yarl import URL

from online_submod_daemon.client.transport import ClientError, NotListening, Oversized
from online_submod_daemon.protocol.limits import MAX_RECORD_BYTES
from online_submod_daemon.protocol.outputs import Answer, Decision

DEFAULT_URL = "http://127.0.0.1:8321"

# The caller bounds each request, and a watch has no end.
_TIMEOUT = aiohttp.ClientTimeout(total=None, sock_connect=10)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.05, 2.0
_decode_decision = msgspec.json.Decoder(Decision).decode
_decode_answers = msgspec.json.Decoder(list[Answer]).decode


class _Refusal(msgspec.Struct):
    code: str
    message: str


class HttpTransport:
    """The transport over HTTP. It retries only a 429, which proves that nothing was applied."""

    def __init__(self, session: aiohttp.ClientSession, url: URL) -> None:
        self._session = session
        self._url = url

    async def submit(self, events: Sequence[bytes], wait: bool) -> list[Answer]:
        body = await self._request("POST", "v1/events", {"lines": "true"}, b"\n".join(events))
        try:
            return _decode_answers(body)
        except msgspec.DecodeError:
            raise ClientError(f"{self._url} does not answer like online-submod") from None

    async def is_ready(self) -> bool:
        """Return False on a 503. Any other status is left for the first real request to report."""
        with self._explained():
            async with self._session.get(self._url / "readyz") as response:
                return response.status != 503

    async def get(self, path: str, **query: str) -> Any:
        """Return the decoded JSON of a read-only route."""
        return msgspec.json.decode(await self._request("GET", path, query))

    @asynccontextmanager
    async def watch(
        self, feed: str | None, from_start: bool
    ) -> AsyncIterator[AsyncIterator[Decision]]:
        if from_start:
            raise ClientError("HTTP keeps no earlier decisions; only Kafka does")
        query = {"feed": feed} if feed else {}
        with self._explained():
            response = await self._session.get(self._url / "v1/decisions", params=query)
        async with response:
            await self._check(response)
            yield self._decisions(response)

    async def _decisions(self, response: aiohttp.ClientResponse) -> AsyncIterator[Decision]:
        with self._explained():
            async for line in response.content:
                if line.strip():
                    yield _decode_decision(line)
        raise ClientError("the daemon ended the stream: it stopped, or this reader fell behind")

    async def _request(
        self, method: str, path: str, query: dict[str, str], body: bytes | None = None
    ) -> bytes:
        pause = _FIRST_PAUSE_S
        while True:
            with self._explained():
                request = self._session.request(method, self._url / path, params=query, data=body)
                async with request as response:
                    if response.status != 429:
                        await self._check(response)
                        return await response.read()
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_S)

    async def _check(self, response: aiohttp.ClientResponse) -> None:
        if response.status == 200:
            return
        try:
            cause = msgspec.json.decode(await response.read(), type=_Refusal).message
        except msgspec.DecodeError:
            cause = response.reason or "no reason given"
        if response.status == 413:
            raise Oversized(cause)
        if response.status == 401:
            cause += " (commands take it from ONLINE_SUBMOD_TOKEN)"
        raise ClientError(f"{self._url} answered {response.status}: {cause}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except aiohttp.ClientConnectorError as error:
            refused = isinstance(error.os_error, ConnectionError) and error.errno
            cause = os.strerror(refused).lower() if refused else error.os_error
            raise NotListening(
                f"cannot connect to {self._url}: {cause}; is `online-submod serve` running there?"
            ) from None
        except aiohttp.ClientError as error:
            raise ClientError(
                f"the connection to {self._url} failed, and what was sent may have been applied: "
                f"{error}"
            ) from None


@asynccontextmanager
async def open_http(url: str, token: str | None) -> AsyncIterator[HttpTransport]:
    """Open a transport. `url` may leave out http://, and may have a path if a proxy adds one."""
    try:
        base = URL(url if "://" in url else f"http://{url}")
    except ValueError:
        base = URL()
    if base.scheme not in ("http", "https") or not base.host or base.user:
        raise ClientError(f"the daemon's URL must be of the form {DEFAULT_URL}")
    if token and not (token.isascii() and token.isprintable()):
        raise ClientError("a token must be printable ASCII")
    headers = {"Content-Type": "application/jsonl"}
    if token:
        headers["Authorization"] = f"Bearer {token}"
    # The buffer's size is also the longest line that a watch can read.
    async with aiohttp.ClientSession(
        headers=headers, timeout=_TIMEOUT, read_bufsize=MAX_RECORD_BYTES
    ) as session:
        yield HttpTransport(session, base)
