"""One long transaction that adds imported records to several partitions of the state topic.

An owner reads its partition only while it restores, so it would miss records that are added later.
Three rules ensure that no owner misses these:

1. The records must land directly after the offset that the import read up to. That proves that no
   owner has written since.
2. Owners are fenced before the checkpoints are written, which come last. So none writes afterwards.
3. An owner that starts later must restore, and a restore waits for this transaction to end.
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
    """The writer of an import.

    It uses partition 0's transactional id, so a starting daemon aborts any transaction that a
    killed import left open.
    """

    def __init__(self, producer: AIOKafkaProducer, settings: KafkaSettings, layout: Layout) -> None:
        events = TopicPartition(settings.topic("events"), 0)
        super().__init__(producer, layout, settings.topic("daemons"), events)
        self._settings = settings
        self._ends: dict[int, int] = {}

    async def fence_owners(self, partitions: Iterable[int]) -> None:
        """Fence the partitions' owners, and end any transaction that a dead one left open."""
        for partition in set(partitions) - {self._source.partition}:
            source = self._source._replace(partition=partition)
            async with fence(self._settings, self._layout, self._group, source):
                pass

    @contextlib.asynccontextmanager
    async def transaction(
        self, ends: Mapping[int, int], checkpoints: Mapping[int, Checkpoint]
    ) -> AsyncIterator[None]:
        """Commit all that the block appends, or nothing.

        `ends` has the offset up to which each partition was read.
        """
        self._ends = dict(ends)
        async with self._step("a transaction to open"):
            await self._producer.begin_transaction()
        try:
            yield
            await self.fence_owners(ends)
            encoded = {home: msgspec.json.encode(each) for home, each in checkpoints.items()}
            await self.append({home: [(CHECKPOINT_KEY, value)] for home, value in encoded.items()})
        except BaseException:
            # Readers would otherwise wait until the transaction times out.
            with contextlib.suppress(*FAILURES, AssertionError):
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
    """Start a writer. That fences any earlier import, and aborts its transaction."""
    producer = AIOKafkaProducer(
        **settings.client_options(),
        transactional_id=f"{settings.topic('events')}-0",
        transaction_timeout_ms=1000 * timeout_s,
        max_batch_size=BATCH_BYTES,
    )
    async with started(producer, "the transaction coordinator"):
        yield BulkWriter(producer, settings, layout)
