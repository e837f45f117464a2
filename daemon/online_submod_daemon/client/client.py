"""One method for each event, over HTTP or Kafka."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, Literal, Self, cast, overload

import msgspec
import numpy as np

from online_submod.request import Name
from online_submod_daemon.client.http import DEFAULT_URL, open_http
from online_submod_daemon.client.transport import (
    ClientError,
    NotListening,
    Oversized,
    Refused,
    TimedOut,
    Transport,
)
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.protocol.decoding import read_heading
from online_submod_daemon.protocol.outputs import (
    Answer,
    Decision,
    Error,
    Experiment,
    History,
    Items,
)

DEFAULT_TIMEOUT_S = 30.0
# A daemon that was started a moment ago does not listen yet.
LISTEN_WITHIN_S = 5.0
MAX_BATCH_EVENTS = 5000
MAX_BATCH_BYTES = 2 << 20

Connection = AbstractAsyncContextManager[Transport]


class Client:
    """Use `Client.http` or `Client.kafka`, in `async with`. Tasks may share one client.

    Keywords are the fields of the events. Each call returns once its event is durable, and
    raises `Refused`, `TimedOut` or another `ClientError`. `timeout` is in seconds.
    A client that has been closed can be opened again.
    """

    def __init__(
        self,
        connection: Connection | Callable[[], Connection],
        feed: str | None = None,
        timeout: float = DEFAULT_TIMEOUT_S,
    ) -> None:
        self._connection = connection
        self._feed = feed
        self._timeout = timeout
        self._exits = AsyncExitStack()
        self._in_use = False
        self._open: Transport | None = None

    @classmethod
    def http(
        cls,
        url: str = DEFAULT_URL,
        *,
        token: str | None = None,
        feed: str | None = None,
        timeout: float = DEFAULT_TIMEOUT_S,
    ) -> Self:
        """A client of the daemon at `url`. `feed` is for events that name none."""
        return cls(partial(open_http, url, token), feed, timeout)

    @classmethod
    def kafka(
        cls,
        bootstrap: str | KafkaSettings,
        *,
        feed: str | None = None,
        timeout: float = DEFAULT_TIMEOUT_S,
        **settings: Any,
    ) -> Self:
        """A client of the daemons on a Kafka cluster.

        `settings` are `prefix`, `tls` and so on. They override those of a `KafkaSettings`.
        """
        from online_submod_daemon.client.kafka import open_kafka  # HTTP needs no aiokafka.

        base = KafkaSettings(bootstrap) if isinstance(bootstrap, str) else bootstrap
        return cls(partial(open_kafka, replace(base, **settings)), feed, timeout)

    async def __aenter__(self) -> Self:
        if self._in_use:
            raise ClientError("the client is open already; tasks can share it in one `async with`")
        given = self._connection
        connection = given if isinstance(given, AbstractAsyncContextManager) else given()
        self._in_use = True
        async with AsyncExitStack() as opening:
            opening.callback(setattr, self, "_in_use", False)
            self._open = await opening.enter_async_context(connection)
            self._exits = opening.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._open = None
        await self._exits.aclose()

    async def until_ready(self, say: Callable[[str], object] = lambda _: None) -> None:
        """Wait up to the client's `timeout` for a daemon that is starting.

        `say` is called with a line of text whenever the reason for waiting changes.
        """
        clock, said = asyncio.get_running_loop().time, ""
        listening_by = clock() + min(LISTEN_WITHIN_S, self._timeout / 2)
        try:
            async with asyncio.timeout(self._timeout):
                while True:
                    try:
                        if await self._transport.is_ready():
                            return
                        news = "The daemon is starting, or is not ready. Waiting for it"
                    except NotListening:
                        if clock() > listening_by:
                            raise
                        news = "No daemon answers yet. Waiting a moment"
                    if news != said:
                        say(said := news)
                    await asyncio.sleep(0.1)
        except TimeoutError:
            raise TimedOut(
                f"the daemon was not ready within {self._timeout:g} s; its log says why"
            ) from None

    async def upsert(self, id: Name, *, timeout: float | None = None, **fields: Any) -> None:
        """Add or change an item. Omitted fields keep their values."""
        await self._send_one({"type": "upsert", "id": id, **fields}, timeout)

    async def update(self, id: Name, *, timeout: float | None = None, **fields: Any) -> None:
        """Change an item if it is live."""
        await self._send_one({"type": "update", "id": id, **fields}, timeout)

    @overload
    async def get(
        self, ids: Iterable[Name], *, timeout: float | None = None, **fields: Any
    ) -> Items: ...

    @overload
    async def get(self, *, user: Name, timeout: float | None = None, **fields: Any) -> History: ...

    @overload
    async def get(
        self, *, experiment: Literal[True], timeout: float | None = None, **fields: Any
    ) -> Experiment: ...

    async def get(
        self, ids: Iterable[Name] | None = None, *, timeout: float | None = None, **fields: Any
    ) -> Items | History | Experiment:
        """Return the live items among `ids`, a `user`'s history, or the `experiment`'s report."""
        if ids is not None:
            fields["ids"] = [ids] if isinstance(ids, str | int) else list(ids)
        return cast(Items | History | Experiment, await self._ask("get", fields, timeout))

    async def delete(self, id: Name, *, timeout: float | None = None, **fields: Any) -> None:
        """Remove an item, if it is there."""
        await self._send_one({"type": "delete", "id": id, **fields}, timeout)

    async def forget(self, user: Name, *, timeout: float | None = None, **fields: Any) -> None:
        """Erase a user's history, and remove what the feed learned from it."""
        await self._send_one({"type": "forget", "user": user, **fields}, timeout)

    async def merge(
        self, user: Name, from_: Name, *, timeout: float | None = None, **fields: Any
    ) -> None:
        """Join the history of `from_`, such as a guest who has logged in, to that of `user`."""
        await self._send_one({"type": "merge", "user": user, "from": from_, **fields}, timeout)

    async def drop(self, *, timeout: float | None = None, **fields: Any) -> None:
        """Remove a feed and all its state."""
        await self._send_one({"type": "drop", **fields}, timeout)

    async def configure(self, *, timeout: float | None = None, **fields: Any) -> None:
        """Change a feed's settings. None resets one."""
        await self._send_one({"type": "configure", **fields}, timeout)

    async def feedback(self, *, timeout: float | None = None, **fields: Any) -> None:
        """Report one visit: what was `seen`, `clicked` or `liked`, `actions`, or an `undo`."""
        await self._send_one({"type": "feedback", **fields}, timeout)

    async def select(self, *, timeout: float | None = None, **fields: Any) -> Decision:
        """Return a curated list.

        To repeat a session's page after a time-out, give a `request_id`.
        """
        return cast(Decision, await self._ask("select", fields, timeout))

    async def schedule(self, *, timeout: float | None = None, **fields: Any) -> Decision:
        """Return the online greedy learner's list. Pass its `request_id` on to `feedback`."""
        return cast(Decision, await self._ask("schedule", fields, timeout))

    async def send(
        self,
        events: Iterable[Mapping[str, Any] | bytes],
        *,
        wait: bool = True,
        timeout: float | None = None,
    ) -> list[Answer]:
        """Send many events in order, and return the decisions and errors without raising.

        An error's `line` is its event's number, counted from 1. Bytes are one line of JSON each,
        and are sent as they are. `timeout` applies to each batch. Without `wait`, a Kafka client
        returns as soon as the broker has the events, and gives no answers.
        """
        answers: list[Answer] = []
        sent = 0
        limit = self._timeout if timeout is None else timeout
        for batch in _batches(map(self._encode, events)):
            try:
                async with asyncio.timeout(limit):
                    answers += await self._submit(batch, sent, wait)
            except TimeoutError:
                raise TimedOut(
                    f"no daemon answered within {limit:g} s; what was sent may still take effect"
                ) from None
            sent += len(batch)
        return answers

    def watch(
        self, *, from_start: bool = False
    ) -> AbstractAsyncContextManager[AsyncIterator[Decision]]:
        """Stream all clients' decisions: only those of this client's feed, if it has one.

        The stream starts now, or with `from_start` at the oldest decision that Kafka still has.
        """
        return self._transport.watch(self._feed, from_start)

    @property
    def _transport(self) -> Transport:
        if self._open is None:
            raise ClientError("the client is not open; use it inside `async with`")
        return self._open

    async def _submit(self, batch: list[bytes], before: int, wait: bool) -> list[Answer]:
        """Submit a batch that follows `before` events. Halve it for as long as it is too large."""
        try:
            answers = await self._transport.submit(batch, wait)
        except Oversized as error:
            if half := len(batch) // 2:
                first = await self._submit(batch[:half], before, wait)
                return first + await self._submit(batch[half:], before + half, wait)
            _, feed, request_id = read_heading(batch[0], None)
            code, message = "limit_exceeded", str(error)
            answers = [Error(feed=feed, request_id=request_id, code=code, message=message, line=1)]
        for answer in answers:
            if isinstance(answer, Error) and answer.line:
                answer.line += before
        return answers

    async def _ask(self, kind: str, fields: dict[str, Any], timeout: float | None) -> Answer:
        if fields.get("request_id") is None:
            fields["request_id"] = uuid.uuid4().hex
        [decision] = await self._send_one({"type": kind, **fields}, timeout)
        return decision

    async def _send_one(self, event: dict[str, Any], timeout: float | None) -> list[Answer]:
        decisions: list[Answer] = []
        for answer in await self.send([event], timeout=timeout):
            if isinstance(answer, Error):
                raise Refused(answer)
            decisions.append(answer)
        return decisions

    def _encode(self, event: Mapping[str, Any] | bytes) -> bytes:
        if isinstance(event, bytes):
            if not event.strip() or b"\n" in event.strip():
                raise ValueError("an event that is given as bytes must be one line of JSON")
            return event
        fields = {name: _for_wire(name, value) for name, value in event.items()}
        if self._feed is not None and fields.get("feed") is None:
            fields["feed"] = self._feed
        return msgspec.json.encode(fields, enc_hook=_from_numpy)


def _for_wire(name: str, value: Any) -> Any:
    if name in ("vector", "query") and not isinstance(value, str | bytes | None):
        # Base64 is quicker to decode, and keeps a NaN for the daemon to refuse.
        vector = np.asarray(value, "<f4")
        if vector.ndim != 1:
            raise ValueError(f"{name} must have one dimension, not shape {vector.shape}")
        return vector.tobytes()
    if isinstance(value, float | np.floating) and not np.isfinite(value):
        # JSON would carry it as null, which means that the field was left out.
        raise ValueError(f"{name} must be finite, not {value}")
    return value.isoformat() if isinstance(value, date) else value


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be written as JSON")


def _batches(events: Iterable[bytes]) -> Iterator[list[bytes]]:
    batch: list[bytes] = []
    size = 0
    for event in events:
        if batch and (len(batch) == MAX_BATCH_EVENTS or size + len(event) > MAX_BATCH_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(event)
        size += len(event)
    if batch:
        yield batch
