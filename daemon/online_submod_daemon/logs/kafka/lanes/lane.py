"""The loop of one input partition: fetch, compute, and commit, each overlapping the next.

A step is the records of one poll, with all that they lead to. `_fetch` computes steps and queues
them, while `_commit_steps` commits the queue in transactions.
"""

from __future__ import annotations

import asyncio
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field

import structlog
from aiokafka import TopicPartition
from aiokafka.errors import CoordinatorNotAvailableError, NoError, OffsetOutOfRangeError

from online_submod_daemon.engine.records import EngineFault, Outcome, Record
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.driver.batches import Received, Unreadable
from online_submod_daemon.logs.kafka.driver.connection import open_admin
from online_submod_daemon.logs.kafka.failures import Wait
from online_submod_daemon.logs.kafka.lanes.deployment import Deployment
from online_submod_daemon.logs.kafka.lanes.messages import publish, unreadable_letter
from online_submod_daemon.logs.kafka.records.reader import FIRST, Reader, open_reader
from online_submod_daemon.logs.kafka.records.transaction import Transactor, Writes, fence
from online_submod_daemon.logs.kafka.tasks import all_of, keep_trying

logger = structlog.get_logger()

STEP_RECORDS = 500
# A small request can have a large answer. So steps start short, and shrink after a large one.
FIRST_STEP_RECORDS = 16
LARGE_STEP_BYTES = 16 << 20
POLL_S = 0.2
# While a transaction is under way, records gather for this long: each step has a fixed cost.
GATHER_S = 0.006
# Fetching pauses while this much is computed and not yet committed.
MAX_WAITING_BYTES = 32 << 20
MAX_WAITING_STEPS = 64
# A step that computes for longer does so outside a transaction, which would otherwise time out.
MAX_OPEN_S = 1.0


@dataclass(slots=True)
class LaneStep:
    """The result of one poll's records. It takes effect only once it is committed."""

    began: float
    records: Sequence[Record]
    outcome: Outcome
    writes: Writes = field(default_factory=lambda: defaultdict(list))
    forwarded: int = 0

    def size(self) -> int:
        """Return the approximate bytes of its records, state changes and writes."""
        values = [record.value for record in self.records]
        values += self.outcome.changes.values()
        values += (message[1] for messages in self.writes.values() for message in messages)
        return sum(map(len, filter(None, values)))


@dataclass(slots=True)
class _PendingStep:
    next_offset: int
    step: asyncio.Future[LaneStep]
    unreadable: list[Unreadable]
    written_at: float
    size: int = 0


class Lane(ABC):
    """Processes one partition exactly once. Subclasses say what records lead to.

    Each transaction takes every step that is waiting, so batches grow with the load. After a
    failure the commit's outcome is unknown and memory may be ahead of Kafka, so the lane starts
    again with a new producer and `resume`.
    """

    def __init__(self, deployment: Deployment, group: str, source: TopicPartition) -> None:
        self.running = False
        self._deployment = deployment
        self._settings = deployment.settings
        self._group = group
        self._source = source
        self._metrics = deployment.metrics
        self._lag = self._metrics.lag_records.labels(source.partition)
        self.committed = 0
        self._commits = 0
        self._created_at, self._caught_up_at = time.time(), 0.0
        self._waiting: list[_PendingStep] = []
        # Held while a step is computed. `Owner.read` takes it to keep new steps out.
        self._step_lock = asyncio.Lock()
        self._has_work = asyncio.Event()
        self._has_capacity = asyncio.Event()
        # Set while no step is waiting, so that memory equals the committed state.
        self._settled = asyncio.Event()

    @abstractmethod
    async def resume(self, transactor: Transactor) -> int | None:
        """Prepare to compute, and return the next offset, or None to start at the oldest record."""

    @abstractmethod
    def compute(self, messages: list[Received]) -> Awaitable[LaneStep]:
        """Start to compute a step, off the event loop."""

    async def release(self) -> None:  # noqa: B027
        """Free what `resume` built."""

    async def commit(
        self, transactor: Transactor, steps: list[LaneStep], writes: Writes, next_offset: int
    ) -> None:
        """Finish the open transaction. `writes` has the merged writes of all `steps`."""
        await transactor.commit(writes)

    async def run(self, stop: asyncio.Event, owned: Callable[[], Awaitable[bool]]) -> None:
        """Process records until `stop` is set, then commit the steps that are waiting."""

        where = f"{self._source.topic} partition {self._source.partition}"
        unowned = Wait(where)

        async def attempt() -> None:
            # A new producer fences the last, so a daemon that lost the partition must not start
            # one.
            if not await owned():
                unowned.continues(f"the group {self._group} has not confirmed it as this daemon's")
                return
            unowned.end()
            try:
                await self._serve(stop)
            finally:
                await self.release()

        await keep_trying(attempt, where, stop, lambda: self._commits)

    def seconds_behind(self) -> float:
        """Return the age of the latest moment up to which every record has been committed."""
        return max(time.time() - (self._caught_up_at or self._created_at), 0.0)

    def _fence(self) -> AbstractAsyncContextManager[Transactor]:
        return fence(self._settings, self._deployment.layout, self._group, self._source)

    async def _serve(self, stop: asyncio.Event) -> None:
        source = self._source
        async with self._fence() as transactor, open_reader(self._settings, source.topic) as reader:
            offset = await self.resume(transactor)
            offset = await reader.offset(source.partition, FIRST) if offset is None else offset
            reader.seek(source.partition, offset)
            self.committed = offset
            self._settled.set()
            self.running = True
            try:
                fetching = self._fetch(reader, transactor, offset, stop)
                await all_of(fetching, self._commit_steps(reader, transactor))
            except EngineFault:
                pass  # The engine logged it, and the next attempt sets the record aside.
            finally:
                self.running = False
                if self._waiting:
                    self._metrics.commit_failures.inc()
                for waiting in self._waiting:
                    waiting.step.cancel()
                self._waiting.clear()
                self._settled.set()

    async def _fetch(
        self, reader: Reader, transactor: Transactor, offset: int, stop: asyncio.Event
    ) -> None:
        partition, most, fetched_at = self._source.partition, FIRST_STEP_RECORDS, 0.0
        while not (stop.is_set() or transactor.is_exhausted):
            while self._is_full():
                self._has_capacity.clear()
                await self._has_capacity.wait()
            if self._waiting and reader.cursors[partition].stable <= offset:
                await asyncio.sleep(max(0.0, fetched_at + GATHER_S - time.monotonic()))
            try:
                fetched = await reader.poll(POLL_S, min(most, STEP_RECORDS))
            except OffsetOutOfRangeError:
                reader.seek(partition, await self._past_gap(reader, offset))
                continue
            # The cursor also moves past transaction markers. That offset is committed too, or the
            # markers' expiry would later look like lost events.
            next_offset = reader.cursors[partition].next_offset
            self._report_lag(reader)
            if next_offset == offset:
                continue
            offset, fetched_at = next_offset, time.monotonic()
            async with self._step_lock:
                step = asyncio.ensure_future(self.compute(fetched.records))
                written_ms = fetched.records[-1].timestamp if fetched.records else None
                waiting = _PendingStep(offset, step, fetched.unreadable, (written_ms or 0) / 1000)
                self._waiting.append(waiting)
                self._settled.clear()
                self._has_work.set()
                waiting.size = (await step).size()
            if waiting.size > LARGE_STEP_BYTES:
                most = max(1, len(fetched.records) * LARGE_STEP_BYTES // waiting.size)
            elif len(fetched.records) == most and 2 * waiting.size < LARGE_STEP_BYTES:
                most *= 2
        await self._settled.wait()
        self.running = False
        self._has_work.set()

    async def _commit_steps(self, reader: Reader, transactor: Transactor) -> None:
        while self.running:
            if not (taken := list(self._waiting)):
                self._settled.set()
                self._has_work.clear()
                await self._has_work.wait()
                continue
            last = taken[-1]
            await transactor.begin(last.next_offset)  # The last step computes meanwhile.
            if not last.step.done():
                await asyncio.wait([last.step], timeout=MAX_OPEN_S)
            if not last.step.done():
                await transactor.abort()
                await asyncio.wait([last.step])
                await transactor.begin(last.next_offset)
            steps = [waiting.step.result() for waiting in taken]
            writes: Writes = defaultdict(list)
            for step in steps:
                for target, messages in step.writes.items():
                    writes[target] += messages
            unreadable = (batch for waiting in taken for batch in waiting.unreadable)
            letters = [unreadable_letter(batch, self._source) for batch in unreadable]
            publish(Outcome(dead_letters=letters), self._deployment, writes)
            await self.commit(transactor, steps, writes, last.next_offset)
            del self._waiting[: len(taken)]
            self._has_capacity.set()
            self.committed = last.next_offset
            self._commits += 1
            written_at = min(max(waiting.written_at for waiting in taken), time.time())
            self._caught_up_at = max(self._caught_up_at, written_at)
            for letter in letters:
                logger.error("batch_unreadable", **self._source._asdict(), detail=letter.message)
            self._report_lag(reader)
            for step in steps:
                self._metrics.forwarded.inc(step.forwarded)
                if step.records:
                    self._metrics.observe_batch(step.records, step.outcome, step.began)

    def _is_full(self) -> bool:
        waiting = self._waiting
        return len(waiting) >= MAX_WAITING_STEPS or sum(w.size for w in waiting) > MAX_WAITING_BYTES

    def _report_lag(self, reader: Reader) -> None:
        if (cursor := reader.cursors[self._source.partition]).end >= 0:
            self._lag.set(max(0, cursor.end - self.committed))
            if cursor.end <= self.committed:
                self._caught_up_at = max(self._caught_up_at, cursor.fetched_at)

    async def _group_offset(self, group: str | None = None) -> int | None:
        """Return the offset committed by this group or another. Before fencing it can be stale."""
        group = group or self._group
        async with open_admin(self._settings, f"the offsets of the group {group}") as admin:
            try:
                found = await admin.list_consumer_group_offsets(group, None, [self._source])
            except NoError:  # How aiokafka reports the error of one partition.
                found = {}
        if self._source not in found:
            raise CoordinatorNotAvailableError(group)
        offset = int(found[self._source].offset)
        return None if offset < 0 else offset

    async def _past_gap(self, reader: Reader, offset: int) -> int:
        """Return the offset to go on from when `offset` is out of range, if skipping is allowed."""
        earliest = await reader.offset(self._source.partition, FIRST)
        where = f"{self._source.topic} partition {self._source.partition}"
        if offset < earliest:
            gap = f"Kafka deleted offsets {offset} to {earliest - 1} of {where} unread"
        else:
            gap = f"{where} ends before offset {offset}, so it was recreated or truncated"
        if not self._settings.skip_lost_events:
            raise LogError(f"{gap}; to go on from offset {earliest}, pass --skip-lost-events")
        logger.error("events_lost", detail=gap)
        return earliest
