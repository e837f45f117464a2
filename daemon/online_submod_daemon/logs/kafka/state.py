"""Reading one partition of the state topic, a whole transaction at a time."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Literal

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition

from online_submod_daemon.engine.records import Changes
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.connection import STEP_TIMEOUT_S, new_reader, started
from online_submod_daemon.logs.kafka.settings import KafkaSettings

CHECKPOINT_KEY = b"\x00checkpoint"
_POLL_MS = 20
_POLL_RECORDS = 5000


class Checkpoint(msgspec.Struct, frozen=True):
    """The last state record of every transaction.

    The input offset lives here because a group's offsets expire. `lineage` is drawn at a
    partition's first commit, and tells this topic from an earlier one of the same name.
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
    """Gathers committed changes. `take` hands over those that a checkpoint has closed."""

    def __init__(self, settings: KafkaSettings, reader: AIOKafkaConsumer, partition: int) -> None:
        self.checkpoint: Checkpoint | None = None
        self.checkpoint_offset = -1
        self.position = 0
        self._settings = settings
        self._reader = reader
        self._source = TopicPartition(settings.topic("state"), partition)
        self._closed: Changes = {}
        self._open: Changes = {}
        reader.assign([self._source])

    async def bounds(self) -> tuple[int, int]:
        """Return the partition's first offset and its true end.

        Asked under `read_committed`, the end would stop short at any open transaction.
        """
        async with (
            started(AIOKafkaConsumer(**self._settings.client_options())) as asker,
            asyncio.timeout(STEP_TIMEOUT_S),
        ):
            asker.assign([self._source])
            asker.seek(self._source, 0)
            asker.pause(self._source)
            first = await asker.beginning_offsets([self._source])
            end = await asker.end_offsets([self._source])
        return first[self._source], end[self._source]

    async def read(self, start: int, end: int) -> Changes:
        """Forget all that was read, and return the changes from `start` until at least `end`."""
        self.checkpoint, self.position = None, start
        self._closed, self._open = {}, {}
        self._reader.seek(self._source, start)
        # Markers and compaction leave gaps, so only the position can tell when the end is reached.
        while self.position < end:
            await self.poll(_POLL_MS)
        return self.take()

    async def poll(self, timeout_ms: int) -> None:
        """Take in what has been fetched."""
        fetched = await self._reader.getmany(timeout_ms=timeout_ms, max_records=_POLL_RECORDS)
        for message in fetched.get(self._source, ()):
            if message.key != CHECKPOINT_KEY:
                self._open[message.key] = message.value
                continue
            self.checkpoint = read_checkpoint(message.value, self._source, message.offset)
            self.checkpoint_offset = message.offset
            self._closed.update(self._open)
            self._open = {}
        self.position = await self._reader.position(self._source)

    def take(self) -> Changes:
        """Return the changes up to the latest checkpoint that have not been returned yet."""
        changes, self._closed = self._closed, {}
        return changes

    def lag(self) -> int:
        """Return how many offsets lay ahead at the last fetch."""
        return max(0, int(self._reader.highwater(self._source) or 0) - self.position)

    def level_at(self) -> float | None:
        """Return the time of the last fetch, if nothing committed by then is still unread."""
        stable = self._reader.last_stable_offset(self._source)
        if stable is None or self.position < stable:
            return None
        return float(self._reader.last_poll_timestamp(self._source)) / 1000


@contextlib.asynccontextmanager
async def open_state(settings: KafkaSettings, partition: int) -> AsyncIterator[StateReader]:
    """Connect to one partition of the state topic."""
    async with started(new_reader(settings, fetch_max_wait_ms=250)) as reader:
        yield StateReader(settings, reader, partition)
