"""Reading one partition of the state topic, a whole transaction at a time."""

from __future__ import annotations

import contextlib
from collections.abc import AsyncIterator
from typing import Literal

import msgspec
from aiokafka import TopicPartition

from online_submod_daemon.engine.records import Changes
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.records.reader import END, FIRST, Reader, hanging, open_reader
from online_submod_daemon.logs.kafka.settings import KafkaSettings

CHECKPOINT_KEY = b"\x00checkpoint"
# A restore hands the engine this much at a time, and at most one fetch more.
CHUNK_BYTES = 8 << 20
# Twice the time after which a broker aborts the transaction of a daemon that has died.
HANGING_S = 120.0
_POLL_S = 0.1
_POLL_RECORDS = 5000


class Checkpoint(msgspec.Struct, frozen=True):
    """The last state record of every transaction.

    The input offset is stored here because a consumer group's offsets expire. `lineage` is a random
    id from the partition's first commit, which distinguishes this topic from an earlier one of the
    same name.
    """

    version: Literal[1]
    lineage: str
    partitions: int
    next_offset: int


def read_checkpoint(value: bytes | None, source: TopicPartition, offset: int) -> Checkpoint:
    try:
        return msgspec.json.decode(value or b"", type=Checkpoint)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise LogError(
            f"{source.topic} partition {source.partition} offset {offset} is damaged, "
            f"or was written by a later release: {error}"
        ) from None


class StateReader:
    """Collects committed changes. `take` returns those that a checkpoint has completed."""

    def __init__(self, reader: Reader, partition: int) -> None:
        self.checkpoint: Checkpoint | None = None
        self.checkpoint_offset = -1
        self._reader = reader
        self._source = TopicPartition(reader.topic, partition)
        self._cursor = reader.seek(partition, 0)
        self._closed: Changes = {}
        self._open: Changes = {}

    @property
    def next_offset(self) -> int:
        """The next offset to be read."""
        return self._cursor.next_offset

    async def bounds(self) -> tuple[int, int]:
        """Return the partition's first offset and its true end, past any open transaction."""
        partition = self._source.partition
        first = await self._reader.offset(partition, FIRST)
        return first, await self._reader.offset(partition, END)

    async def read(self, start: int, end: int) -> AsyncIterator[Changes]:
        """Start afresh, and yield the changes from offset `start` until at least `end`.

        A chunk may end inside a transaction, because compaction leaves only the last checkpoint.
        Only all chunks together are a consistent state.
        """
        self.checkpoint, self.checkpoint_offset = None, -1
        self._closed, self._open = {}, {}
        self._cursor = cursor = self._reader.seek(self._source.partition, start)
        size, given_until = 0, -1
        # Markers and compaction leave gaps in the offsets, so only the cursor shows when the end is
        # reached. A transaction that was yielded in part is read on to its checkpoint.
        while cursor.next_offset < end or (
            given_until > self.checkpoint_offset and cursor.next_offset < cursor.end
        ):
            size += await self.poll(_POLL_S)
            if cursor.held_s > HANGING_S:
                reason = hanging(self._source.topic, self._source.partition, cursor.stable)
                raise LogError(f"cannot restore: {reason}")
            if size >= CHUNK_BYTES:
                if self._open:
                    given_until = cursor.next_offset - 1
                chunk, self._open, size = self.take() | self._open, {}, 0
                yield chunk
        yield self.take()

    async def read_snapshot(self, start: int, end: int) -> AsyncIterator[Changes]:
        """Like `read`, but consistent even while an owner writes to the partition.

        Compaction may remove a record before `end` because a newer one exists after it. Compaction
        never passes the last stable offset, so reading on to that offset finds the newer record.
        """
        async for chunk in self.read(start, end):
            yield chunk
        while start < end and self.caught_up_at() is None:
            await self.poll(_POLL_S)
            yield self.take()

    async def poll(self, timeout_s: float) -> int:
        """Collect the next records, and return their approximate size in bytes."""
        fetched = await self._reader.poll(timeout_s, _POLL_RECORDS)
        for batch in fetched.unreadable:
            raise LogError(
                f"{self._source.topic} partition {self._source.partition} is damaged at offset "
                f"{batch.first}: {batch.reason}; make a sound copy of it the leader"
            )
        for message in fetched.records:
            if (key := message.key) != CHECKPOINT_KEY:
                self._open[key or b""] = message.value
                continue
            self.checkpoint = read_checkpoint(message.value, self._source, message.offset)
            self.checkpoint_offset = message.offset
            self._closed.update(self._open)
            self._open = {}
        return fetched.size

    def take(self) -> Changes:
        """Return the changes up to the latest checkpoint that have not been returned yet."""
        changes, self._closed = self._closed, {}
        return changes

    def lag(self) -> int:
        """Return how many offsets were still unread at the last fetch."""
        return max(0, self._cursor.end - self.next_offset)

    def caught_up_at(self) -> float | None:
        """Return the time of the last fetch, if nothing committed by then is still unread."""
        return self._cursor.fetched_at if 0 <= self._cursor.stable <= self.next_offset else None


@contextlib.asynccontextmanager
async def open_state(settings: KafkaSettings, partition: int) -> AsyncIterator[StateReader]:
    """Connect to one partition of the state topic."""
    async with open_reader(settings, settings.topic("state"), wait_ms=250) as reader:
        yield StateReader(reader, partition)
