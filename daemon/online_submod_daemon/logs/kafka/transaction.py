"""One Kafka transaction, in the order that makes it quick and safe."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence

from aiokafka import AIOKafkaProducer, TopicPartition

from online_submod_daemon.logs.kafka.connection import STEP_TIMEOUT_S, started
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.logs.kafka.tasks import all_of

BATCH_BYTES = 900_000
# aiokafka's sequence numbers turn negative at 2**31, which the broker refuses.
MAX_RECORDS_PER_PRODUCER = 1 << 30

# Key, value, timestamp in milliseconds (None for now) and headers.
Message = tuple[bytes | None, bytes | None, int | None, Sequence[tuple[str, bytes]]]
Writes = dict[TopicPartition, list[Message]]


class Transactor:
    """The only writer for one input partition. After any failure it must be replaced."""

    def __init__(self, producer: AIOKafkaProducer, group: str, source: TopicPartition) -> None:
        self._producer = producer
        self._group = group
        self._source = source
        self._records_sent = 0

    @property
    def worn_out(self) -> bool:
        """Whether it has sent so many records that it is time for a new producer."""
        return self._records_sent >= MAX_RECORDS_PER_PRODUCER

    async def begin(self, next_offset: int) -> None:
        """Open a transaction that moves the group's offset.

        A transaction cannot open until the last one's markers are written. Opened by an offset,
        it asks again after `retry_backoff_ms`; opened by a record, only after a fixed 20 ms.
        """
        async with asyncio.timeout(STEP_TIMEOUT_S):
            await self._producer.begin_transaction()
            offsets = {self._source: next_offset}
            await self._producer.send_offsets_to_transaction(offsets, self._group)

    async def abort(self) -> None:
        """Close the transaction without effect."""
        async with asyncio.timeout(STEP_TIMEOUT_S):
            await self._producer.abort_transaction()

    async def commit(self, writes: Writes) -> dict[TopicPartition, int]:
        """Write and commit. Return the offset of the last record in each partition."""
        last_offsets: dict[TopicPartition, int] = {}

        async def write(target: TopicPartition) -> None:
            last_offsets[target] = await self._send(target, writes[target])

        # aiokafka would commit in spite of a failed send, so each one is awaited first.
        if targets := [target for target in writes if writes[target]]:
            await all_of(*map(write, targets))
        async with asyncio.timeout(STEP_TIMEOUT_S):
            await self._producer.commit_transaction()
        return last_offsets

    async def _send(self, target: TopicPartition, messages: list[Message]) -> int:
        # Whole batches, because `send` would cost a coroutine and a future for each record.
        sent = last_offset = 0
        while sent < len(messages):
            batch = self._producer.create_batch()
            append = batch.append
            for position in range(sent, len(messages)):
                key, value, timestamp, headers = messages[position]
                if append(key=key, value=value, timestamp=timestamp, headers=headers) is None:
                    break
            count = batch.record_count()
            async with asyncio.timeout(STEP_TIMEOUT_S):
                ack = await self._producer.send_batch(
                    batch, target.topic, partition=target.partition
                )
                last_offset = (await ack).offset + count - 1
            sent += count
        self._records_sent += sent
        return last_offset


@contextlib.asynccontextmanager
async def fence(
    settings: KafkaSettings, group: str, source: TopicPartition
) -> AsyncIterator[Transactor]:
    """Become the writer for `source`. Any earlier one is shut out, and its transaction ended.

    aiokafka sends no group generation with offsets, so the group cannot do the fencing. The
    transactional id does: it names the partition, not the process.
    """
    producer = AIOKafkaProducer(
        **settings.client_options(),
        transactional_id=f"{source.topic}-{source.partition}",
        max_batch_size=BATCH_BYTES,
        retry_backoff_ms=2,
    )
    async with started(producer):
        yield Transactor(producer, group, source)
