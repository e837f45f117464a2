"""One long transaction that adds records to several partitions of the state topic.

An owner does not read its partition once it has restored it, so none may miss these records.
Three things see to that:

1. They must follow without a gap on where the partition was read up to. So no owner wrote since.
2. Owners are fenced before the checkpoints, which come last. So none writes afterwards.
3. An owner that starts later restores, and that waits for this transaction to end.
"""

from __future__ import annotations

import contextlib
from collections.abc import AsyncIterator, Iterable, Mapping

import msgspec
from aiokafka import AIOKafkaProducer, TopicPartition

from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.cluster.layout import Layout
from online_submod_daemon.logs.kafka.driver.connection import started
from online_submod_daemon.logs.kafka.failures import FAILURES
from online_submod_daemon.logs.kafka.records.transaction import BATCH_BYTES, Transactor, fence
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.logs.kafka.state.committed import CHECKPOINT_KEY, Checkpoint
from online_submod_daemon.logs.kafka.tasks import all_of

Pairs = list[tuple[bytes, bytes]]


class BulkWriter(Transactor):
    """It has the transactional id of partition 0, so a daemon's start aborts what it leaves."""

    def __init__(self, producer: AIOKafkaProducer, settings: KafkaSettings, layout: Layout) -> None:
        events = TopicPartition(settings.topic("events"), 0)
        super().__init__(producer, layout, settings.topic("daemons"), events)
        self._settings = settings
        self._ends: dict[int, int] = {}

    async def fence_owners(self, partitions: Iterable[int]) -> None:
        """Shut out their owners, and end any transaction that a dead one has left open."""
        for partition in set(partitions) - {self._source.partition}:
            source = self._source._replace(partition=partition)
            async with fence(self._settings, self._layout, self._group, source):
                pass

    @contextlib.asynccontextmanager
    async def transaction(
        self, ends: Mapping[int, int], checkpoints: Mapping[int, Checkpoint]
    ) -> AsyncIterator[None]:
        """Commit all that the block appends, or nothing. `ends` is how far each was read."""
        self._ends = dict(ends)
        async with self._step("a transaction to open"):
            await self._producer.begin_transaction()
        try:
            yield
            await self.fence_owners(ends)
            encoded = {home: msgspec.json.encode(each) for home, each in checkpoints.items()}
            await self.append({home: [(CHECKPOINT_KEY, value)] for home, value in encoded.items()})
        except BaseException:
            with contextlib.suppress(*FAILURES, AssertionError):  # Or readers would wait for it.
                await self.abort()
            raise
        await self.commit({})

    async def append(self, records: Mapping[int, Pairs]) -> None:
        if records:
            await all_of(*(self._append(*each) for each in records.items()))

    async def _append(self, partition: int, pairs: Pairs) -> None:
        target = TopicPartition(self._settings.topic("state"), partition)
        last = await self._send(target, [(key, value, None, []) for key, value in pairs])
        self._ends[partition] += len(pairs)
        if last + 1 != self._ends[partition]:
            raise LogError(
                f"something else wrote to {target.topic} partition {partition}, so nothing was "
                "imported; stop the daemons, and import again"
            )


@contextlib.asynccontextmanager
async def open_bulk_writer(
    settings: KafkaSettings, layout: Layout, timeout_s: int
) -> AsyncIterator[BulkWriter]:
    """Shut out any earlier one, and abort its transaction."""
    producer = AIOKafkaProducer(
        **settings.client_options(),
        transactional_id=f"{settings.topic('events')}-0",
        transaction_timeout_ms=1000 * timeout_s,
        max_batch_size=BATCH_BYTES,
    )
    async with started(producer, "the transaction coordinator"):
        yield BulkWriter(producer, settings, layout)
