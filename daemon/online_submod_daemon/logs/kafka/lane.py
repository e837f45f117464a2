"""The loop of one input partition: fetch, compute, and commit, each overlapping the next."""

from __future__ import annotations

import asyncio
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field

import structlog
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import CoordinatorNotAvailableError, OffsetOutOfRangeError

from online_submod_daemon.engine.records import EngineFault, Outcome, Record
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.connection import STEP_TIMEOUT_S, new_reader, started
from online_submod_daemon.logs.kafka.deployment import Deployment
from online_submod_daemon.logs.kafka.tasks import all_of, keep_trying
from online_submod_daemon.logs.kafka.transaction import Transactor, Writes, fence

logger = structlog.get_logger()

STEP_RECORDS = 500
POLL_MS = 200
# Fetching pauses while this much is computed and not yet committed.
MAX_WAITING_BYTES = 32 << 20
MAX_WAITING_STEPS = 64
# A step that computes for longer does so outside a transaction, which would otherwise time out.
MAX_OPEN_S = 1.0


@dataclass(slots=True)
class Step:
    """What one fetch of records came to. It counts only once it is committed."""

    began: float
    records: Sequence[Record]
    outcome: Outcome
    writes: Writes = field(default_factory=lambda: defaultdict(list))
    forwarded: int = 0

    def size(self) -> int:
        """Roughly the bytes that it holds."""
        values = [record.value for record in self.records]
        values += self.outcome.changes.values()
        values += (message[1] for messages in self.writes.values() for message in messages)
        return sum(map(len, filter(None, values)))


@dataclass(slots=True)
class _Waiting:
    next_offset: int
    step: asyncio.Future[Step]
    size: int = 0


class Lane(ABC):
    """Processes one partition exactly once. Subclasses say what records lead to.

    Each transaction takes every step that is waiting, so batches grow with the load. After a
    failure the outcome is unknown and memory may be ahead of Kafka, so the lane starts afresh.
    """

    def __init__(self, deployment: Deployment, group: str, source: TopicPartition) -> None:
        self.running = False
        self._deployment = deployment
        self._settings = deployment.settings
        self._group = group
        self._source = source
        self._metrics = deployment.metrics
        self._lag = self._metrics.lag_records.labels(source.partition)
        self._committed = 0
        self._waiting: list[_Waiting] = []
        self._turn = asyncio.Lock()  # Held to add a step, and by those who need none added.
        self._work = asyncio.Event()
        self._room = asyncio.Event()
        self._settled = asyncio.Event()

    @abstractmethod
    async def resume(self) -> int | None:
        """Get ready, and return the next offset to read, or None at the very first start."""

    @abstractmethod
    def compute(self, messages: list[ConsumerRecord]) -> Awaitable[Step]:
        """Start to work out a step, off the event loop."""

    async def commit(
        self, transactor: Transactor, steps: list[Step], writes: Writes, next_offset: int
    ) -> None:
        """Finish the open transaction. `writes` holds those of all `steps`."""
        await transactor.commit(writes)

    async def run(self, stop: asyncio.Event, owned: Callable[[], Awaitable[bool]]) -> None:
        """Process records until `stop` is set, then commit what is in hand."""

        async def attempt() -> None:
            # A new producer fences the last, so a zombie must not start one.
            if await owned():
                await self._serve(stop)

        await keep_trying(attempt, f"{self._source.topic} partition {self._source.partition}", stop)

    async def _serve(self, stop: asyncio.Event) -> None:
        async with (
            fence(self._settings, self._group, self._source) as transactor,
            started(new_reader(self._settings)) as reader,
        ):
            offset = await self.resume()
            reader.assign([self._source])
            offset = await self._earliest(reader) if offset is None else offset
            reader.seek(self._source, offset)
            self._committed = offset
            self._settled.set()
            self.running = True
            try:
                fetching = self._fetch(reader, transactor, offset, stop)
                await all_of(fetching, self._commit_steps(reader, transactor))
            except EngineFault:
                pass  # It is logged, and the next attempt sets the record aside.
            finally:
                self.running = False
                if self._waiting:
                    self._metrics.commit_failures.inc()
                for waiting in self._waiting:
                    waiting.step.cancel()
                self._waiting.clear()
                self._settled.set()

    async def _fetch(
        self, reader: AIOKafkaConsumer, transactor: Transactor, offset: int, stop: asyncio.Event
    ) -> None:
        while not (stop.is_set() or transactor.worn_out):
            while self._is_full():
                self._room.clear()
                await self._room.wait()
            try:
                fetched = await reader.getmany(timeout_ms=POLL_MS, max_records=STEP_RECORDS)
            except OffsetOutOfRangeError:
                reader.seek(self._source, await self._past_gap(reader, offset))
                continue
            # The position also moves past transaction markers. That is committed too, or their
            # expiry would later look like lost events.
            position = await reader.position(self._source)
            self._report_lag(reader)
            if position == offset:
                continue
            offset = position
            async with self._turn:
                step = asyncio.ensure_future(self.compute(fetched.get(self._source, [])))
                self._waiting.append(waiting := _Waiting(offset, step))
                self._settled.clear()
                self._work.set()
                waiting.size = (await step).size()
        await self._settled.wait()
        self.running = False
        self._work.set()

    async def _commit_steps(self, reader: AIOKafkaConsumer, transactor: Transactor) -> None:
        while self.running:
            if not (taken := list(self._waiting)):
                self._settled.set()
                self._work.clear()
                await self._work.wait()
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
            await self.commit(transactor, steps, writes, last.next_offset)
            del self._waiting[: len(taken)]
            self._room.set()
            self._committed = last.next_offset
            self._report_lag(reader)
            for step in steps:
                self._metrics.forwarded.inc(step.forwarded)
                if step.records:
                    self._metrics.observe_batch(step.records, step.outcome, step.began)

    def _is_full(self) -> bool:
        waiting = self._waiting
        return len(waiting) >= MAX_WAITING_STEPS or sum(w.size for w in waiting) > MAX_WAITING_BYTES

    def _report_lag(self, reader: AIOKafkaConsumer) -> None:
        if (end := reader.highwater(self._source)) is not None:
            self._lag.set(max(0, end - self._committed))

    async def _group_offset(self) -> int | None:
        """The group's committed offset. It can be stale, except just after fencing."""
        async with (
            started(AIOKafkaAdminClient(**self._settings.client_options())) as admin,
            asyncio.timeout(STEP_TIMEOUT_S),
        ):
            found = await admin.list_consumer_group_offsets(self._group, partitions=[self._source])
        if self._source not in found:
            raise CoordinatorNotAvailableError(self._group)
        offset = int(found[self._source].offset)
        return None if offset < 0 else offset

    async def _earliest(self, reader: AIOKafkaConsumer) -> int:
        async with asyncio.timeout(STEP_TIMEOUT_S):
            return int((await reader.beginning_offsets([self._source]))[self._source])

    async def _past_gap(self, reader: AIOKafkaConsumer, offset: int) -> int:
        earliest = await self._earliest(reader)
        where = f"{self._source.topic} partition {self._source.partition}"
        if offset < earliest:
            gap = f"Kafka deleted offsets {offset} to {earliest - 1} of {where} unread"
        else:
            gap = f"{where} ends before offset {offset}, so it was recreated or truncated"
        if not self._settings.skip_lost_events:
            raise LogError(f"{gap}; to go on from offset {earliest}, pass --skip-lost-events")
        logger.error("events_lost", detail=gap)
        return earliest
