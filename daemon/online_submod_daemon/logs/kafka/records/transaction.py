"""The transactional producer of one input partition."""

from __future__ import annotations

import contextlib
from collections.abc import AsyncIterator, Sequence

from aiokafka import AIOKafkaProducer, TopicPartition, errors

from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.cluster.layout import Layout
from online_submod_daemon.logs.kafka.driver.connection import STEP_TIMEOUT_S, deadline, started
from online_submod_daemon.logs.kafka.driver.internals import transaction_failure
from online_submod_daemon.logs.kafka.failures import (
    FAILURES,
    Misconfigured,
    is_transient,
    root_cause,
)
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.logs.kafka.tasks import all_of

BATCH_BYTES = 900_000
TIMEOUT_S = 60.0  # The broker aborts a transaction that stays open for longer.
# aiokafka's sequence numbers turn negative at 2**31, which the broker refuses.
MAX_RECORDS_PER_PRODUCER = 1 << 30
# The most that a record takes in a batch beside its key and value, with the daemon's headers.
_FRAMING_BYTES = 160

# Key, value, timestamp in milliseconds (None for now) and headers.
Message = tuple[bytes | None, bytes | None, int | None, Sequence[tuple[str, bytes]]]
Writes = dict[TopicPartition, list[Message]]


class Transactor:
    """The only writer for one input partition. After any failure it must be replaced."""

    def __init__(
        self, producer: AIOKafkaProducer, layout: Layout, group: str, source: TopicPartition
    ) -> None:
        self._producer = producer
        self._layout = layout
        self._group = group
        self._source = source
        self._records_sent = 0
        self._restored: dict[TopicPartition, int] = {}
        self._floors: dict[TopicPartition, int] = {}

    @property
    def is_exhausted(self) -> bool:
        """Whether the producer must be replaced before its sequence numbers overflow."""
        return self._records_sent >= MAX_RECORDS_PER_PRODUCER

    def expect_end(self, target: TopicPartition, end: int) -> None:
        """Commit only if `target` still ends at `end`, the offset that it was restored up to."""
        self._restored[target] = self._floors[target] = end

    async def begin(self, next_offset: int) -> None:
        """Open a transaction that moves the group's offset to `next_offset`.

        A broker refuses a new transaction until the last one's markers are written. aiokafka
        retries an offset commit after `retry_backoff_ms`, but a record only after a fixed 20 ms. So
        the offset is sent first.
        """
        async with self._step("a transaction to open"):
            await self._producer.begin_transaction()
            offsets = {self._source: next_offset}
            await self._producer.send_offsets_to_transaction(offsets, self._group)

    async def abort(self) -> None:
        """Close the transaction without effect."""
        async with self._step("a transaction to abort"):
            await self._producer.abort_transaction()

    async def commit(self, writes: Writes) -> dict[TopicPartition, int]:
        """Write and commit. Return the offset of the last record in each partition."""
        last_offsets: dict[TopicPartition, int] = {}

        async def write(target: TopicPartition) -> None:
            last_offsets[target] = await self._send(target, writes[target])

        # aiokafka would commit in spite of a failed send, so each one is awaited first.
        if targets := [target for target in writes if writes[target]]:
            await all_of(*map(write, targets))
        async with self._step("a transaction to commit"):
            await self._producer.commit_transaction()
        return last_offsets

    async def _send(self, target: TopicPartition, messages: list[Message]) -> int:
        """Write to one partition, a batch at a time, and return the last record's offset."""
        # Whole batches, because `send` would cost a coroutine and a future for each record.
        topic = self._layout.topics[target.topic.rpartition(".")[2]]
        room, sent, last_offset = topic.room, 0, 0
        while sent < len(messages):
            batch = self._producer.create_batch()
            append = batch.append
            end = len(messages) if room >= BATCH_BYTES else _end_of_batch(messages, sent, room)
            for index in range(sent, end):
                key, value, timestamp, headers = messages[index]
                if append(key=key, value=value, timestamp=timestamp, headers=headers) is None:
                    break
            count = batch.record_count()
            try:
                async with self._step(f"a write to {target.topic} partition {target.partition}"):
                    ack = await self._producer.send_batch(
                        batch, target.topic, partition=target.partition
                    )
                    first_offset = (await ack).offset
            except TimeoutError:  # aiokafka retries NotEnoughReplicas without raising it.
                if topic.min_isr_problem:
                    raise Misconfigured(topic.min_isr_problem) from None
                raise
            if target in self._floors and first_offset >= 0:
                self._check_continuity(target, first_offset)
                self._floors[target] = first_offset + count
            last_offset = first_offset + count - 1
            sent += count
        self._records_sent += sent
        return last_offset

    def _check_continuity(self, target: TopicPartition, offset: int) -> None:
        """Raise if a write landed at an `offset` that shows the restored state to be wrong."""
        where = f"{target.topic} partition {target.partition}"
        if offset < self._floors[target]:
            raise LogError(
                f"{where} was recreated or truncated while in use; a restart goes on from what it "
                "still holds, or says what to do if it is empty"
            )
        # The restore may have got its end from a former leader, and missed the latest records.
        if offset > self._restored.pop(target, offset):
            raise errors.StaleMetadata(f"{where} has grown since it was restored")

    @contextlib.asynccontextmanager
    async def _step(self, what: str) -> AsyncIterator[None]:
        """Bound a step in time, and raise the first cause of its failure.

        Once its background task has failed, aiokafka answers calls with `IllegalOperation` or a
        failed assertion, whether the producer was fenced or denied.
        """
        try:
            async with deadline(STEP_TIMEOUT_S, what):
                yield
        except (*FAILURES, AssertionError) as error:
            cause = root_cause(transaction_failure(self._producer) or error)
            if not (is_transient(cause) or hasattr(cause, "__notes__")):
                cause.add_note(f"at {what}")
            raise cause from None


def _end_of_batch(messages: list[Message], start: int, room: int) -> int:
    """Return the index at which a batch of `room` bytes ends. It has at least one message."""
    for index in range(start, len(messages)):
        key, value, _, _ = messages[index]
        room -= len(key or b"") + len(value or b"") + _FRAMING_BYTES
        if room < 0:
            return max(index, start + 1)
    return len(messages)


@contextlib.asynccontextmanager
async def fence(
    settings: KafkaSettings,
    layout: Layout,
    group: str,
    source: TopicPartition,
    name: str | None = None,
    timeout_s: float | None = None,
) -> AsyncIterator[Transactor]:
    """Become the writer for `source`. Kafka fences any earlier one, and ends its transaction.

    aiokafka sends no group generation with offsets, so the group cannot do the fencing. The
    transactional id does, because it names the partition and not the process. `name` replaces the
    topic's name in that id.
    """
    producer = AIOKafkaProducer(
        **settings.client_options(),
        transactional_id=f"{name or source.topic}-{source.partition}",
        transaction_timeout_ms=round(1000 * (timeout_s or TIMEOUT_S)),
        max_batch_size=BATCH_BYTES,
        retry_backoff_ms=2,
    )
    coordinator = "the transaction coordinator, which needs transaction.state.log.min.isr brokers"
    async with started(producer, coordinator):
        yield Transactor(producer, layout, group, source)
