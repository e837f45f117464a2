"""Reach the daemons through Kafka. Only committed answers are ever read."""

import asyncio
import math
from collections.abc import AsyncIterator, Coroutine, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from typing import Any, Protocol, TypeVar

import msgspec
from aiokafka.errors import CoordinatorNotAvailableError, OffsetOutOfRangeError

from online_submod_daemon.client.kafka_answers import DecisionWaiter, read_answers
from online_submod_daemon.client.transport import ClientError, Oversized
from online_submod_daemon.engine.records import Record
from online_submod_daemon.logs.base import Answers, LogError, TooLarge, Unavailable
from online_submod_daemon.logs.kafka.cluster.topics import ensure_topics
from online_submod_daemon.logs.kafka.driver.connection import check_connection, open_admin
from online_submod_daemon.logs.kafka.failures import FAILURES, fatal
from online_submod_daemon.logs.kafka.producing.sender import Sender
from online_submod_daemon.logs.kafka.producing.submit import Submitter
from online_submod_daemon.logs.kafka.records.reader import END, FIRST, Reader, open_reader
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.protocol.decoding import home_feed
from online_submod_daemon.protocol.outputs import Answer, Decision, Error

_decode_answer = msgspec.json.Decoder(Answer).decode


class _Part(Protocol):
    """A sender or a waiter: it runs as a background task, and is usable once it is `ready`."""

    @property
    def ready(self) -> bool: ...

    def run(self) -> Coroutine[Any, Any, None]: ...


_AnyPart = TypeVar("_AnyPart", bound=_Part)


class KafkaTransport:
    """Each topic is opened on first use, so that a client needs only the rights that it uses."""

    def __init__(self, settings: KafkaSettings, exits: AsyncExitStack) -> None:
        self._settings = settings
        self._exits = exits
        self._opening = asyncio.Lock()
        self._running: dict[_Part, asyncio.Task[None]] = {}
        self._sender: Sender | None = None
        self._waiter: Submitter | DecisionWaiter | None = None

    async def submit(self, events: Sequence[bytes], wait: bool) -> list[Answer]:
        records = [Record(event, home_feed(event).encode()) for event in events]
        answers = []
        with _explained():
            for index, output in await self._submit(records, wait):
                answer = _decode_answer(output)
                if isinstance(answer, Error):
                    answer.line = index + 1
                answers.append(answer)
        return answers

    async def is_ready(self) -> bool:
        return True  # Kafka keeps the events until a daemon is ready.

    @asynccontextmanager
    async def watch(
        self, feed: str | None, from_start: bool
    ) -> AsyncIterator[AsyncIterator[Decision]]:
        async with AsyncExitStack() as exits:
            with _explained():
                await ensure_topics(self._settings, ["decisions"])
                opening = open_reader(self._settings, self._settings.topic("decisions"))
                reader = await exits.enter_async_context(opening)
                await reader.seek_all(FIRST if from_start else END)
            yield _decisions(reader, feed)

    async def _submit(self, records: list[Record], wait: bool) -> Answers:
        async with self._opening:
            if self._sender is None:
                partitions = await ensure_topics(self._settings, ["events"])
                self._sender = self._run(Sender(self._settings, partitions["events"]))
            if wait and self._waiter is None:
                self._waiter = self._run(await self._new_waiter(self._sender))
        if not wait or self._waiter is None:
            await self._until_ready(self._sender)
            await self._sender.send(records)
            return []
        await self._until_ready(self._sender, self._waiter)
        try:
            return await self._waiter.submit(records, math.inf)
        except Unavailable:
            self._check(self._waiter)
            raise

    async def _new_waiter(self, sender: Sender) -> Submitter | DecisionWaiter:
        if not self._settings.receipts:
            await ensure_topics(self._settings, ["decisions"])
            return DecisionWaiter(self._settings, sender)
        try:
            await ensure_topics(self._settings, ["replies"])
        except LogError as error:
            raise LogError(
                f"{error}; a client that may not read the replies topic needs receipts=False"
            ) from None
        return Submitter(self._settings, sender)

    def _run(self, part: _AnyPart) -> _AnyPart:
        self._running[part] = task = asyncio.create_task(part.run())
        self._exits.push_async_callback(_cancel, task)
        return part

    async def _until_ready(self, *parts: _Part) -> None:
        while not all(part.ready for part in parts):  # The caller sets the deadline.
            for part in parts:
                self._check(part)
            await asyncio.sleep(0.005)

    def _check(self, part: _Part) -> None:
        """If the part's task has ended with an error, raise that error."""
        if (task := self._running[part]).done() and not task.cancelled():
            task.result()


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)


async def _decisions(reader: Reader, feed: str | None) -> AsyncIterator[Decision]:
    with _explained():
        async for answer, _ in read_answers(reader, lambda key: not feed or key == feed.encode()):
            if isinstance(answer, Decision):
                yield answer


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except TooLarge as error:
        raise Oversized(str(error)) from None
    except msgspec.DecodeError as error:
        raise ClientError(f"a record in Kafka is not an answer of the daemon: {error}") from None
    except (LogError, Unavailable) as error:
        raise ClientError(str(error)) from None
    except OffsetOutOfRangeError:
        raise ClientError("Kafka deleted decisions before this reader came to them") from None
    except FAILURES as error:
        raise ClientError(str(fatal(error, "Kafka"))) from None


@asynccontextmanager
async def open_kafka(settings: KafkaSettings) -> AsyncIterator[KafkaTransport]:
    """Open a transport. Raises `ClientError`, with the cause, if no broker lets us in."""
    with _explained():
        await check_connection(settings)
    async with AsyncExitStack() as exits:
        yield KafkaTransport(settings, exits)


async def is_served(settings: KafkaSettings) -> bool:
    """False only if the broker says that the daemons' consumer group has no member."""
    with _explained():
        await check_connection(settings)
    try:
        async with open_admin(settings, "the members of the daemons' group") as admin:
            [response] = await admin.describe_consumer_groups([settings.topic("daemons")])
    except FAILURES as error:
        # A cluster on which no group has ever run has no coordinator yet.
        return not isinstance(error, CoordinatorNotAvailableError)
    error_code, _, _, _, _, members, *_ = response.groups[0]
    return bool(members) or error_code not in (0, CoordinatorNotAvailableError.errno)
