"""HTTP events go through the events topic like any others, and wait for their receipts."""

from __future__ import annotations

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass, field

from aiokafka import AIOKafkaProducer, TopicPartition

from online_submod_daemon.engine.records import Record
from online_submod_daemon.logs.base import Answers, LogError, TooLarge, Unavailable
from online_submod_daemon.logs.kafka.connection import (
    STEP_TIMEOUT_S,
    TRANSIENT,
    new_reader,
    started,
)
from online_submod_daemon.logs.kafka.messages import record_bytes
from online_submod_daemon.logs.kafka.receipts import TICKET_BYTES, read_receipt, ticket_headers
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.logs.kafka.tasks import all_of, keep_trying
from online_submod_daemon.logs.kafka.topics import (
    MAX_MESSAGE_BYTES,
    RECORD_OVERHEAD_BYTES,
    ensure_topics,
    home_partition,
)
from online_submod_daemon.logs.kafka.transaction import BATCH_BYTES, MAX_RECORDS_PER_PRODUCER
from online_submod_daemon.protocol.decoding import home_feed

# Long enough for another daemon to take over from a dead one.
ANSWER_TIMEOUT_S = 60.0


class Unanswered(Unavailable):
    """Kafka has the events, so they must not be sent again, but no daemon has finished them."""


@dataclass(slots=True)
class _Request:
    events_left: int
    finished: asyncio.Event = field(default_factory=asyncio.Event)
    outputs: dict[int, bytes] = field(default_factory=dict)


class Submitter:
    """Writes events to their home partitions, and follows the replies topic."""

    def __init__(
        self, settings: KafkaSettings, partitions: Mapping[str, int], max_event_bytes: int
    ) -> None:
        self._settings = settings
        self._partitions = partitions
        self._max_event_bytes = max_event_bytes
        self._requests: dict[bytes, _Request] = {}
        self._producer: AIOKafkaProducer | None = None
        self._replace_producer = asyncio.Event()
        self._records_sent = 0
        self._listening = False
        self._closed = False

    @classmethod
    @contextlib.asynccontextmanager
    async def open(cls, settings: KafkaSettings) -> AsyncIterator[Submitter]:
        """Give a connected submitter to a program that is not a daemon. Raises `LogError`."""
        partitions = await ensure_topics(settings, ("events", "replies"))
        submitter = cls(settings, partitions, MAX_MESSAGE_BYTES - RECORD_OVERHEAD_BYTES)
        running = asyncio.create_task(submitter.run())
        try:
            for _ in range(int(STEP_TIMEOUT_S / 0.01)):
                if submitter.ready:
                    break
                if (await asyncio.wait([running], timeout=0.01))[0]:
                    running.result()
            else:
                raise LogError(f"Kafka at {settings.bootstrap} does not answer")
            yield submitter
        finally:
            running.cancel()
            await asyncio.gather(running, return_exceptions=True)

    @property
    def ready(self) -> bool:
        """Whether events can be sent, and their receipts would be seen."""
        return self._producer is not None and self._listening and not self._closed

    async def run(self) -> None:
        """Keep the clients connected until cancelled, and then release every caller."""
        try:
            await all_of(
                keep_trying(self._hold_producer, "the producer of HTTP events"),
                keep_trying(self._follow_replies, self._settings.topic("replies")),
            )
        finally:
            for request in self._requests.values():
                request.finished.set()

    async def drain(self, seconds: float) -> None:
        """Refuse new requests, and give those that wait a little longer."""
        self._closed = True
        deadline = asyncio.get_running_loop().time() + seconds
        while self._requests and asyncio.get_running_loop().time() < deadline:
            await asyncio.sleep(0.02)

    async def submit(
        self, records: Sequence[Record], timeout_s: float = ANSWER_TIMEOUT_S
    ) -> Answers:
        """Once every record is committed, return the outputs, each with its record's place."""
        if not records:
            return []
        self._check(records)
        ticket, request = os.urandom(TICKET_BYTES), _Request(len(records))
        self._requests[ticket] = request
        try:
            await self._send(ticket, records)
            async with asyncio.timeout(timeout_s):
                await request.finished.wait()
        except TimeoutError:
            pass
        finally:
            del self._requests[ticket]
        if request.events_left > 0:
            raise Unanswered("the events are in Kafka and will take effect; no answer came yet")
        return sorted(request.outputs.items())

    def _check(self, records: Sequence[Record]) -> None:
        if not self.ready:
            raise Unavailable("Kafka is not connected; nothing was accepted")
        if (size := max(map(record_bytes, records))) > self._max_event_bytes:
            raise TooLarge(
                f"an event has {size} bytes; the events topic takes {self._max_event_bytes}"
            )

    async def _send(self, ticket: bytes, records: Sequence[Record]) -> None:
        producer, topic = self._producer, self._settings.topic("events")
        assert producer is not None
        acks = []
        try:
            async with asyncio.timeout(STEP_TIMEOUT_S):
                for place, record in enumerate(records):
                    feed = home_feed(record.value, record.key)
                    home = home_partition(feed, self._partitions["events"])
                    headers = ticket_headers(ticket, place)
                    ack = await producer.send(topic, record.value, record.key, home, None, headers)
                    acks.append(ack)
                    if place % 500 == 499:
                        await asyncio.sleep(0)  # `send` itself yields only when a batch is full.
                await asyncio.gather(*acks)
        except TRANSIENT as error:
            if producer is self._producer:
                self._replace_producer.set()  # Its next send would be out of sequence.
            raise Unavailable(
                f"Kafka did not confirm the events ({type(error).__name__}); "
                "some may still take effect"
            ) from None
        self._records_sent += len(records)
        if self._records_sent >= MAX_RECORDS_PER_PRODUCER:
            self._replace_producer.set()

    async def _hold_producer(self) -> None:
        producer = AIOKafkaProducer(
            **self._settings.client_options(),
            enable_idempotence=True,
            max_batch_size=min(BATCH_BYTES, self._max_event_bytes),
            max_request_size=self._max_event_bytes + RECORD_OVERHEAD_BYTES,
        )
        async with started(producer):
            self._replace_producer.clear()
            self._producer, self._records_sent = producer, 0
            try:
                await self._replace_producer.wait()
            finally:
                self._producer = None

    async def _follow_replies(self) -> None:
        topic, count = self._settings.topic("replies"), self._partitions["replies"]
        partitions = [TopicPartition(topic, partition) for partition in range(count)]
        async with started(new_reader(self._settings)) as reader:
            reader.assign(partitions)
            async with asyncio.timeout(STEP_TIMEOUT_S):
                await reader.seek_to_end()
            self._listening = True
            try:
                while True:
                    for messages in (await reader.getmany(timeout_ms=1000)).values():
                        for message in messages:
                            if message.key in self._requests:
                                self._credit(self._requests[message.key], message.value)
            finally:
                self._listening = False

    def _credit(self, request: _Request, value: bytes) -> None:
        receipt = read_receipt(value)
        if receipt.output:
            request.outputs[receipt.place] = receipt.output
        request.events_left -= receipt.events
        if request.events_left <= 0:
            request.finished.set()
