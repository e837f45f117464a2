"""Writing events to their partitions, for HTTP requests and for the client."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence

from aiokafka import AIOKafkaProducer

from online_submod_daemon.engine.exchange.routing import Known, first_hops
from online_submod_daemon.engine.records import Record
from online_submod_daemon.engine.shards.placement import Spread
from online_submod_daemon.logs.base import TooLarge, Unavailable
from online_submod_daemon.logs.kafka.cluster.layout import RECORD_OVERHEAD_BYTES, describe
from online_submod_daemon.logs.kafka.cluster.topics import MAX_MESSAGE_BYTES
from online_submod_daemon.logs.kafka.driver.connection import (
    STEP_TIMEOUT_S,
    deadline,
    open_admin,
    started,
)
from online_submod_daemon.logs.kafka.failures import (
    DENIED,
    FAILURES,
    TOO_LARGE,
    explain,
    root_cause,
)
from online_submod_daemon.logs.kafka.lanes.messages import leg_headers, record_bytes
from online_submod_daemon.logs.kafka.lanes.receipts import ticket_headers
from online_submod_daemon.logs.kafka.records.transaction import (
    BATCH_BYTES,
    MAX_RECORDS_PER_PRODUCER,
)
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.logs.kafka.tasks import keep_trying, wait_for_event

# How often the topic's size limit is looked up again.
RECHECK_S = 10.0
# The batch size of a client that lacks the right to look up that limit. Few topics take less.
FALLBACK_BATCH_BYTES = 64_000


class Sender:
    """Holds an idempotent producer whose batches fit the events topic."""

    def __init__(
        self, settings: KafkaSettings, partitions: int, known: Known | None = None
    ) -> None:
        """`known` gives a feed's shards. Without it, records go to their feed's home partition."""
        self._settings = settings
        self._topic = settings.topic("events")
        self._known = known or (lambda feed: (Spread.of(feed, 1, partitions), 0))
        self._room: int | None = None
        self._fallback_batch_bytes = FALLBACK_BATCH_BYTES
        self._producer: AIOKafkaProducer | None = None
        self._records_sent = 0
        self._replace_producer = asyncio.Event()

    @property
    def ready(self) -> bool:
        """Whether events can be sent."""
        return self._producer is not None and not self._replace_producer.is_set()

    async def run(self) -> None:
        """Stay connected until cancelled."""
        await keep_trying(self._hold_producer, f"the producer of {self._topic}")

    async def send(self, records: Sequence[Record], ticket: bytes | None = None) -> None:
        """Return once Kafka has the records. Those with a `ticket` get receipts."""
        producer, topic = self._producer, self._topic
        if producer is None:
            raise Unavailable("Kafka is not connected; nothing was accepted")
        if (size := max(map(record_bytes, records))) > self._max_event_bytes:
            raise TooLarge(
                f"an event has {size} bytes; the events topic takes {self._max_event_bytes}"
            )
        acks = []
        try:
            async with deadline(STEP_TIMEOUT_S, f"a write to {topic}"):
                for index, (to, leg) in enumerate(first_hops(records, self._known)):
                    headers = leg_headers(leg) + (ticket_headers(ticket, index) if ticket else [])
                    record = records[index]
                    ack = await producer.send(topic, record.value, record.key, to, None, headers)
                    acks.append(ack)
                    if index % 500 == 499:
                        await asyncio.sleep(0)  # `send` itself yields only when a batch is full.
                await asyncio.gather(*acks)
        except FAILURES as error:
            if producer is self._producer:
                self._replace_producer.set()  # The producer's next send would be out of sequence.
                if isinstance(root_cause(error), TOO_LARGE):
                    self._fallback_batch_bytes = max(1, self._fallback_batch_bytes // 4)
            raise Unavailable(
                f"Kafka did not confirm the events ({explain(error)}); some may still take effect"
            ) from None
        self._records_sent += len(records)
        if self._records_sent >= MAX_RECORDS_PER_PRODUCER:
            self._replace_producer.set()

    @property
    def _max_event_bytes(self) -> int:
        return MAX_MESSAGE_BYTES - RECORD_OVERHEAD_BYTES if self._room is None else self._room

    async def _hold_producer(self) -> None:
        self._room = room = await self._look_up_room()
        batch_bytes = self._fallback_batch_bytes if room is None else min(BATCH_BYTES, room + 1)
        producer = AIOKafkaProducer(
            **self._settings.client_options(),
            enable_idempotence=True,
            max_batch_size=batch_bytes,
            max_request_size=self._max_event_bytes + RECORD_OVERHEAD_BYTES,
        )
        async with started(producer):
            self._replace_producer.clear()
            self._producer, self._records_sent = producer, 0
            try:
                while not await wait_for_event(self._replace_producer, RECHECK_S):
                    if room is not None and await self._room_has_changed():
                        return
            finally:
                self._producer = None

    async def _room_has_changed(self) -> bool:
        try:
            return await self._look_up_room() != self._room
        except FAILURES:
            return False  # The producer may still be working, through another broker.

    async def _look_up_room(self) -> int | None:
        """Return the topic's size limit, or None if this client may not describe the topic."""
        try:
            async with open_admin(self._settings, f"the settings of {self._topic}") as admin:
                return (await describe(admin, self._settings, ["events"]))["events"].room
        except DENIED:
            return None
