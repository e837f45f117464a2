"""Reach the daemons through Kafka. Only committed answers are ever read."""

import asyncio
import math
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import CoordinatorNotAvailableError, KafkaError, OffsetOutOfRangeError

from online_submod_daemon.client.transport import ClientError, Oversized
from online_submod_daemon.engine.records import Record
from online_submod_daemon.logs.base import LogError, TooLarge, Unavailable
from online_submod_daemon.logs.kafka.connection import (
    STEP_TIMEOUT_S,
    check_connection,
    new_reader,
    started,
)
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.logs.kafka.submit import Submitter, Unanswered
from online_submod_daemon.logs.kafka.topics import ensure_topics
from online_submod_daemon.protocol.decoding import home_feed
from online_submod_daemon.protocol.outputs import Answer, Decision, Error

_decode_answer = msgspec.json.Decoder(Answer).decode


class KafkaTransport:
    """Events carry a ticket, by which their receipts are found on the replies topic."""

    def __init__(self, settings: KafkaSettings, exits: AsyncExitStack) -> None:
        self._settings = settings
        self._exits = exits
        self._opening = asyncio.Lock()
        self._submitter: Submitter | None = None

    async def submit(self, events: Sequence[bytes], wait: bool) -> list[Answer]:
        records = [Record(event, home_feed(event).encode()) for event in events]
        answers = []
        with _explained():
            for place, output in await self._submit(records, wait):
                answer = _decode_answer(output)
                if isinstance(answer, Error):
                    answer.line = place + 1
                answers.append(answer)
        return answers

    @asynccontextmanager
    async def watch(
        self, feed: str | None, from_start: bool
    ) -> AsyncIterator[AsyncIterator[Decision]]:
        async with AsyncExitStack() as exits:
            with _explained():
                count = (await ensure_topics(self._settings))["decisions"]
                reader = await exits.enter_async_context(started(new_reader(self._settings)))
                topic = self._settings.topic("decisions")
                reader.assign([TopicPartition(topic, partition) for partition in range(count)])
                await (reader.seek_to_beginning() if from_start else reader.seek_to_end())
            yield _decisions(reader, feed)

    async def _submit(self, records: list[Record], wait: bool) -> list[tuple[int, bytes]]:
        # Opened on first use, so that a client that only watches needs no right to write.
        async with self._opening:
            if self._submitter is None:
                opening = Submitter.open(self._settings)
                self._submitter = await self._exits.enter_async_context(opening)
        while not self._submitter.ready:  # It is reconnecting. The caller has the deadline.
            await asyncio.sleep(0.05)
        try:
            return await self._submitter.submit(records, math.inf if wait else 0)
        except Unanswered:
            if wait:
                raise
            return []


async def _decisions(reader: AIOKafkaConsumer, feed: str | None) -> AsyncIterator[Decision]:
    with _explained():
        async for message in reader:
            if feed is None or message.key == feed.encode():
                answer = _decode_answer(message.value)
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
    except KafkaError as error:
        raise ClientError(f"Kafka failed: {error}") from None


@asynccontextmanager
async def open_kafka(settings: KafkaSettings) -> AsyncIterator[KafkaTransport]:
    """Raises `ClientError`, with the cause, if no broker lets us in."""
    with _explained():
        await check_connection(settings)
    async with AsyncExitStack() as exits:
        yield KafkaTransport(settings, exits)


async def is_served(settings: KafkaSettings) -> bool:
    """False only if the broker says that the daemons' consumer group has no member."""
    with _explained():
        await check_connection(settings)
    try:
        async with (
            started(AIOKafkaAdminClient(**settings.client_options())) as admin,
            asyncio.timeout(STEP_TIMEOUT_S),
        ):
            [response] = await admin.describe_consumer_groups([settings.topic("daemons")])
    except (KafkaError, OSError) as error:
        # A cluster on which no group has ever run has no coordinator yet.
        return not isinstance(error, CoordinatorNotAvailableError)
    error_code, _, _, _, _, members, *_ = response.groups[0]
    return bool(members) or error_code not in (0, CoordinatorNotAvailableError.errno)
