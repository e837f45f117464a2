"""The loop of one followed partition: its events commit together with its offset."""

import asyncio
import contextlib
import time
import traceback
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import msgspec
from aiokafka import TopicPartition

from online_submod_daemon.client import Client, ClientError, Error, Items
from online_submod_daemon.engine.records import Outcome
from online_submod_daemon.engine.shards.placement import home_partition
from online_submod_daemon.follow.bookmarks import Bookmark
from online_submod_daemon.follow.changes import RegistryDown
from online_submod_daemon.follow.tally import Tally
from online_submod_daemon.follow.translation import (
    UNAVAILABLE,
    Payloads,
    TranslatedBatch,
    Translator,
)
from online_submod_daemon.logs.base import LogError, Result
from online_submod_daemon.logs.kafka.driver.batches import Received
from online_submod_daemon.logs.kafka.failures import Wait
from online_submod_daemon.logs.kafka.lanes.deployment import Deployment
from online_submod_daemon.logs.kafka.lanes.lane import Lane, LaneStep
from online_submod_daemon.logs.kafka.lanes.messages import publish
from online_submod_daemon.logs.kafka.records.transaction import Transactor, Writes, fence

# The daemon reads nothing behind an open transaction, so that of a dead follower must end soon.
TRANSACTION_TIMEOUT_S = 15
RETRY_S = 0.5


class _Stopped(Exception):
    """The lane was told to stop while it waited. What it had not committed is read again."""


@dataclass
class LaneResources:
    """What the lanes of one process share. `worker` is the single thread that translates."""

    translator: Translator
    worker: Executor
    client: Client
    tally: Tally
    earlier_group: str | None
    """Where a partition resumes from until this group has an offset of its own."""


class FollowedLane(Lane):
    """Translates one partition's records, and writes the events to the feed's home partition."""

    def __init__(
        self, deployment: Deployment, group: str, shared: LaneResources, source: TopicPartition
    ) -> None:
        super().__init__(deployment, group, source)
        self._shared = shared
        self._feed = shared.translator.feed
        home = home_partition(self._feed, deployment.layout.partitions["events"])
        self._target = TopicPartition(self._settings.topic("events"), home)
        self._bookmark = Bookmark(self._settings, deployment.layout, group, source)
        self._uncommitted: deque[TranslatedBatch] = deque()
        self._deleted_key: bytes | None = None
        self._stop = asyncio.Event()

    def _fence(self) -> contextlib.AbstractAsyncContextManager[Transactor]:
        """Name the transactional id after the group, since several groups may follow one topic."""
        layout, group = self._deployment.layout, self._group
        return fence(self._settings, layout, group, self._source, group, TRANSACTION_TIMEOUT_S)

    async def _serve(self, stop: asyncio.Event) -> None:
        self._stop = stop
        with contextlib.suppress(_Stopped):
            await super()._serve(stop)

    async def resume(self, transactor: Transactor) -> int | None:
        self._uncommitted.clear()
        self._deleted_key = None
        await self._bookmark.open()
        if (offset := await self._group_offset()) is None:
            offset = await self._bookmark.find()
        if offset is None and (earlier := self._shared.earlier_group):
            offset = await self._group_offset(earlier)
        # Store the offset in the group and the bookmark now, since no record may come for long.
        if offset is not None:
            await transactor.begin(offset)
            await transactor.commit(self._bookmark.at(offset))
        return offset

    async def compute(self, messages: list[Received]) -> LaneStep:
        step = LaneStep(time.time(), (), Outcome())
        payloads: dict[str, Any] = {}
        while (batch := await self._translate(messages, payloads)).wanted:
            payloads |= await self._payloads(batch.wanted)
        self._uncommitted.append(batch)
        self._deleted_key = batch.deleted_key
        key = self._feed.encode()
        step.writes[self._target] = [(key, event, None, []) for event in batch.events]
        publish(Outcome(dead_letters=batch.letters), self._deployment, step.writes)
        return step

    async def commit(
        self, transactor: Transactor, steps: list[LaneStep], writes: Writes, next_offset: int
    ) -> None:
        await transactor.commit(writes | self._bookmark.at(next_offset))
        for _ in steps:
            batch = self._uncommitted.popleft()
            self._shared.tally.add(batch)
            counts = self._shared.tally.by_partition[self._source.partition]
            counts.update(batch.counts, events=len(batch.events))

    async def _translate(self, messages: list[Received], payloads: Payloads) -> TranslatedBatch:
        room = self._deployment.layout.topics["events"].room - len(self._feed.encode())
        given = messages, self._source.partition, room, payloads, self._deleted_key
        run, shared = asyncio.get_running_loop().run_in_executor, self._shared
        try:
            return await self._retry(
                "the schema registry",
                lambda: run(shared.worker, shared.translator.translate, *given),
            )
        except (LogError, _Stopped):
            raise
        except Exception as error:
            # The error's message may quote a record, so only the system's text is passed on.
            cause = getattr(error, "strerror", None) or type(error).__name__
            at = traceback.extract_tb(error.__traceback__)[-1]
            raise LogError(
                f"cannot translate {self._source.topic} partition {self._source.partition}: "
                f"{cause} in {at.name}, line {at.lineno}; the next start tries those records again"
            ) from None

    async def _payloads(self, ids: set[str]) -> Payloads:
        """Return the items' current payloads: from uncommitted batches, or else from a daemon.

        A `get` is queued after every committed event, so only uncommitted batches can be newer.
        """
        known = {id: b.payloads[id] for b in self._uncommitted for id in ids & b.payloads.keys()}
        asked = list(ids - known.keys())
        gets = [{"type": "get", "feed": self._feed, "ids": [id]} for id in asked]
        answers = await self._retry(
            "a daemon, which has large values that PostgreSQL did not send again",
            lambda: self._shared.client.send(gets),
            is_idle=True,
        )
        for id, answer in zip(asked, answers, strict=True):
            if isinstance(answer, Error) and answer.code == "internal_error":
                raise LogError("a daemon failed to give an item's payload; its log says why")
            if not isinstance(answer, Items):
                known[id] = UNAVAILABLE
            else:
                payload = answer.items[0].payload if answer.items else None
                known[id] = msgspec.json.decode(payload) if payload else None
        return known

    async def _retry(
        self, what: str, attempt: Callable[[], Awaitable[Result]], is_idle: bool = False
    ) -> Result:
        """Retry transient errors until `attempt` succeeds, or raise `_Stopped` on a stop.

        `is_idle` marks an attempt that only waits for an answer. Its wait is logged, and a stop
        interrupts it.
        """
        wait, task = Wait(what), asyncio.ensure_future(attempt())
        try:
            while True:
                await asyncio.wait([task], timeout=RETRY_S if is_idle else None)
                if not task.done():
                    wait.continues("it has not answered")
                elif _is_transient(error := task.exception()):
                    wait.continues(str(error))
                    await asyncio.sleep(RETRY_S)
                    task = asyncio.ensure_future(attempt())
                else:
                    return task.result()
                if self._stop.is_set():
                    raise _Stopped
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)


def _is_transient(error: BaseException | None) -> bool:
    """Whether to retry. A client that gave up, as on a missing ACL, would fail for ever."""
    if isinstance(error, ClientError):
        return not isinstance(error.__context__, LogError)
    return isinstance(error, RegistryDown)
