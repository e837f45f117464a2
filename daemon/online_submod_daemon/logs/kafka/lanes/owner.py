"""The lane of an events partition. Only this lane changes the state of that partition's feeds."""

from __future__ import annotations

import asyncio
import functools
import time
import uuid
from collections.abc import Awaitable, Callable

import msgspec
import structlog
from aiokafka import TopicPartition
from msgspec.structs import astuple

from online_submod import InputError
from online_submod_daemon.engine.answers import refusal
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Changes, EngineFault, Outcome, Record
from online_submod_daemon.logs.base import LogError, Result
from online_submod_daemon.logs.kafka.cluster.topics import MAX_MESSAGE_BYTES
from online_submod_daemon.logs.kafka.driver.batches import Received
from online_submod_daemon.logs.kafka.failures import Misconfigured
from online_submod_daemon.logs.kafka.lanes.deployment import Deployment
from online_submod_daemon.logs.kafka.lanes.host import EngineHost
from online_submod_daemon.logs.kafka.lanes.lane import Lane, LaneStep
from online_submod_daemon.logs.kafka.lanes.messages import (
    forwarded_message,
    publish,
    record_bytes,
    to_records,
)
from online_submod_daemon.logs.kafka.lanes.receipts import write_receipts
from online_submod_daemon.logs.kafka.records.transaction import Transactor, Writes
from online_submod_daemon.logs.kafka.state.cache import Mark
from online_submod_daemon.logs.kafka.state.committed import CHECKPOINT_KEY, Checkpoint, open_state
from online_submod_daemon.protocol.decoding import read_heading

logger = structlog.get_logger()

_NOTABLY_AHEAD_S = 60


class Owner(Lane):
    """Commits answers, dead letters, state changes and the input offset together."""

    def __init__(self, deployment: Deployment, group: str, source: TopicPartition) -> None:
        super().__init__(deployment, group, source)
        self._host = EngineHost(deployment, source.partition)
        self._partitions = deployment.layout.partitions["events"]
        self._state = TopicPartition(self._settings.topic("state"), source.partition)
        replies = source.partition % deployment.layout.partitions["replies"]
        self._replies = TopicPartition(self._settings.topic("replies"), replies)
        self._lineage = uuid.uuid4().hex
        # Offsets of records that tripped a bug, and the end of the last step that had one.
        self._suspects: set[int] = set()
        self._faulty_until = -1
        self._has_warned = False

    async def run(self, stop: asyncio.Event, owned: Callable[[], Awaitable[bool]]) -> None:
        lag, partition = self._metrics.shard_lag_seconds, self._source.partition
        lag.labels(partition).set_function(self.seconds_behind)
        try:
            await super().run(stop, owned)
        finally:
            lag.remove(partition)
            await self._host.close()

    async def resume(self, transactor: Transactor) -> int | None:
        """Restore the engine, and return the input offset from the last checkpoint."""
        async with open_state(self._settings, self._source.partition) as reader:
            await self._host.restore(reader)
        transactor.expect_end(self._state, reader.next_offset)
        if reader.checkpoint is not None:
            self._lineage = reader.checkpoint.lineage
            return reader.checkpoint.next_offset
        if await self._group_offset() is not None:
            raise LogError(
                f"{self._state.topic} partition {self._state.partition} is empty, though events "
                f"were processed; to answer them all again, delete the group {self._group}"
            )
        return None

    async def release(self) -> None:
        await self._host.drop()

    def compute(self, messages: list[Received]) -> Awaitable[LaneStep]:
        return self._host.call(functools.partial(self._step, messages, time.time()))

    async def commit(
        self, transactor: Transactor, steps: list[LaneStep], writes: Writes, next_offset: int
    ) -> None:
        began = time.time()
        changes: Changes = {}
        for step in steps:
            changes.update(step.outcome.changes)
        checkpoint = Checkpoint(1, self._lineage, self._partitions, next_offset)
        writes[self._state] = [(key, value, None, []) for key, value in changes.items()]
        writes[self._state].append((CHECKPOINT_KEY, msgspec.json.encode(checkpoint), None, []))
        last_offsets = await transactor.commit(writes)
        await self._host.write_cache(changes, Mark(self._lineage, last_offsets[self._state], began))

    def shards_of(self, feed: str) -> int:
        """Return the feed's number of shards, or 0 unless this lane is running and has one."""
        return self._host.shards_of(feed) if self.running else 0

    async def read(self, view: Callable[[Engine], Result]) -> list[Result]:
        """Call `view` while memory equals the committed state. Returns [] during a restore."""
        async with self._step_lock:
            if self.running:
                await self._settled.wait()
            return [await self._host.call(view)] if self.running else []

    def _step(self, messages: list[Received], began: float, engine: Engine) -> LaneStep:
        step = LaneStep(began, to_records(messages, self._source), Outcome())
        self._warn_of_fast_clocks(step)
        step.outcome = self._apply(engine, messages, step)
        publish(step.outcome, self._deployment, step.writes, self._source.partition)
        self._forward(messages, step)
        step.writes[self._replies] = write_receipts(messages, step.outcome)
        return step

    def _warn_of_fast_clocks(self, step: LaneStep) -> None:
        latest = max((record.timestamp or 0 for record in step.records), default=0)
        if (ahead := latest - step.began) > _NOTABLY_AHEAD_S and not self._has_warned:
            self._has_warned = True
            logger.warning(
                "record_time_ahead",
                topic=self._source.topic,
                seconds=round(ahead),
                remedy="feeds follow it; set message.timestamp.type=LogAppendTime on the topic",
            )

    def _apply(self, engine: Engine, messages: list[Received], step: LaneStep) -> Outcome:
        """Run the engine. Remember any record that trips a bug, to set it aside on the retry."""
        fault = None
        if messages and messages[0].offset <= self._faulty_until:
            indexes = (n for n, message in enumerate(messages) if message.offset in self._suspects)
            fault = EngineFault(frozenset(indexes))
        try:
            return engine.apply(step.records, fault)
        except EngineFault as error:
            self._suspects.update(messages[index].offset for index in error.suspects)
            self._faulty_until = max(self._faulty_until, messages[-1].offset)
            raise

    def _forward(self, messages: list[Received], step: LaneStep) -> None:
        """Add the records that belong on other events partitions to the step's writes."""
        room = self._deployment.layout.topics["events"].room
        for partition, record, index in map(astuple, step.outcome.onward):
            if (size := record_bytes(record)) <= room:
                message = forwarded_message(record, None if index is None else messages[index])
                step.writes[TopicPartition(self._source.topic, partition)].append(message)
                step.forwarded += index is not None
            elif index is not None:
                # It fitted once: compressed, or before the topic's limit was lowered.
                self._refuse_stray(record, size, step.writes)
            else:
                raise Misconfigured(
                    f"a sharded feed must write {size} bytes to {self._source.topic}; "
                    f"raise its max.message.bytes to {MAX_MESSAGE_BYTES}"
                )

    def _refuse_stray(self, record: Record, size: int, writes: Writes) -> None:
        """Refuse a record that is on the wrong partition and is too large to be forwarded."""
        reason = f"the event has {size} bytes, more than {self._source.topic} takes uncompressed"
        heading = read_heading(record.value, record.key)
        # Only the home partition knows whether the feed is private, so assume that it is.
        output, letter = refusal(0, record, heading, InputError("limit_exceeded", reason), True)
        publish(Outcome([output], [letter]), self._deployment, writes)
