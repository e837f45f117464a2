"""Reads the committed records of one topic, in bounded amounts, and logs any long wait."""

from __future__ import annotations

import asyncio
import contextlib
import random
import time
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass, field
from typing import Any

from aiokafka import TopicPartition, errors

from online_submod_daemon.logs.kafka.cluster.layout import deleted
from online_submod_daemon.logs.kafka.driver.batches import Piece, Received, Unreadable, unpack
from online_submod_daemon.logs.kafka.driver.connection import STEP_TIMEOUT_S, deadline, started
from online_submod_daemon.logs.kafka.driver.failover import FailoverClient
from online_submod_daemon.logs.kafka.driver.internals import fetch_request, offset_request
from online_submod_daemon.logs.kafka.failures import FAILURES, Wait, explain, is_transient
from online_submod_daemon.logs.kafka.settings import KafkaSettings

FETCH_BYTES = 8 << 20
PIECE_RECORDS = 500
RETRY_S = 0.1
# A broker that has just started or thawed may not know of an offset or a topic that exists. So
# those two errors are believed only once they have lasted this long.
OUT_OF_RANGE_S = 1.0
NO_TOPIC_S = 10.0
FIRST, END = -2, -1

_METADATA_AGE_MS = 10_000
# FENCED_LEADER_EPOCH, UNKNOWN_LEADER_EPOCH and OFFSET_NOT_AVAILABLE, unknown to aiokafka.
_NEW_LEADER = (74, 75, 78)


@dataclass(slots=True)
class Cursor:
    """A reader's next offset in one partition, and what the broker reported at `fetched_at`.

    `end` is the high watermark. `stable` is the last stable offset: the start of the oldest open
    transaction, or else `end`. `stalled` times failing fetches. `held` times a wait behind an open
    transaction, which has lasted `held_s`.
    """

    next_offset: int
    stalled: Wait
    held: Wait
    end: int = -1
    stable: int = -1
    fetched_at: float = 0.0
    held_s: float = 0.0
    out_of_range_at: float | None = None


@dataclass(slots=True)
class Fetched:
    """Records of one partition, in order, and their approximate size in bytes."""

    records: list[Received] = field(default_factory=list)
    unreadable: list[Unreadable] = field(default_factory=list)
    size: int = 0


class Reader:
    """A read-committed consumer without a group, which follows changes of leader.

    It retries transient errors itself. It raises the others, and `OffsetOutOfRangeError`.
    """

    def __init__(self, client: FailoverClient, topic: str, wait_ms: int) -> None:
        self.topic = topic
        self.cursors: dict[int, Cursor] = {}
        self._client = client
        self._wait_ms = wait_ms
        self._whole = False
        self._fetches: dict[int | None, asyncio.Task[None]] = {}
        self._unread: deque[tuple[Cursor, Iterator[Piece]]] = deque()
        # The part of a piece of `_unread[0]` that did not fit into the last poll.
        self._rest: Piece | None = None
        self._missing = Wait(topic)

    def seek(self, partition: int, offset: int) -> Cursor:
        """Read this partition, from `offset` on."""
        where = f"{self.topic} partition {partition}"
        self.cursors[partition] = cursor = Cursor(offset, Wait(where), Wait(where))
        self._unread.clear()
        self._rest = None
        return cursor

    async def seek_all(self, which: int) -> None:
        """Read every partition from its `FIRST` offset or its `END`, and new ones from 0."""
        for partition in self._client.cluster.partitions_for_topic(self.topic) or ():
            self.seek(partition, await self.offset(partition, which, committed=True))
        self._whole = True

    async def offset(self, partition: int, which: int, committed: bool = False) -> int:
        """Return the `FIRST` offset or the `END`, which if `committed` is the last stable one."""
        request = offset_request(self.topic, partition, which, committed)
        async with deadline(STEP_TIMEOUT_S, f"the offsets of {self.topic} partition {partition}"):
            while True:
                try:
                    response = await self._send(self._leader(partition), request)
                    [(_, [(_, code, _, offset)])] = response.topics
                    self._check(code)
                    return int(offset)
                except FAILURES as error:
                    await self._before_retry(error)

    async def poll(self, timeout_s: float, most: int) -> Fetched:
        """Return up to `most` records of one partition, and at most about `FETCH_BYTES`.

        A cursor also moves past transaction markers, so it may advance although no record is
        returned.
        """
        if not self._unread:
            self._start_fetches()
            fetches = self._fetches.values()
            await asyncio.wait(fetches, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
        if not self._unread:
            self._reap_fetches()
            return Fetched()
        fetched = self._take(most)
        if not self._unread:
            self._start_fetches()  # Prefetch while the caller works on these records.
        return fetched

    async def read_range(
        self, partition: int, start: int, end: int, most: int = 5000
    ) -> AsyncIterator[Fetched]:
        """Give a partition's records from offset `start` to at least `end`, `most` at a time."""
        cursor = self.seek(partition, start)
        while cursor.next_offset < end:
            yield await self.poll(1.0, most)

    async def aclose(self) -> None:
        """Cancel the fetches that are under way."""
        for task in self._fetches.values():
            task.cancel()
        await asyncio.gather(*self._fetches.values(), return_exceptions=True)

    def _take(self, most: int) -> Fetched:
        (cursor, pieces), fetched = self._unread[0], Fetched()
        while (room := most - len(fetched.records)) and fetched.size < FETCH_BYTES:
            piece, self._rest = self._rest or next(pieces, None), None
            if piece is None:
                self._unread.popleft()
                break
            records, next_offset, size = piece
            if isinstance(records, Unreadable):
                fetched.unreadable.append(records)
                records = ()
            elif len(records) > room:
                self._rest = records[room:], next_offset, 0
                records, next_offset = records[:room], records[room].offset
            fetched.records += records
            fetched.size += size
            cursor.next_offset = next_offset
        return fetched

    def _reap_fetches(self) -> None:
        for leader in [leader for leader, task in self._fetches.items() if task.done()]:
            self._fetches.pop(leader).result()

    def _start_fetches(self) -> None:
        # A failed fetch is kept, so that the next poll with no records to return raises its error.
        for leader, task in list(self._fetches.items()):
            if task.done() and not task.exception():
                del self._fetches[leader]
        if self._whole:
            for partition in self._client.cluster.partitions_for_topic(self.topic) or ():
                if partition not in self.cursors:
                    self.seek(partition, 0)
        asked: dict[int | None, dict[int, int]] = defaultdict(dict)
        for partition, cursor in self.cursors.items():
            asked[self._leader(partition)][partition] = cursor.next_offset
        for leader in asked.keys() - self._fetches.keys():
            self._fetches[leader] = asyncio.create_task(self._fetch(leader, asked[leader]))

    async def _fetch(self, leader: int | None, offsets: dict[int, int]) -> None:
        wanted = list(offsets.items())
        random.shuffle(wanted)  # The first partition may fill the whole response.
        request = fetch_request(self.topic, wanted, self._wait_ms, FETCH_BYTES)
        failures: dict[int, Exception] = {}
        try:
            response = await self._send(leader, request)
            self._check(getattr(response, "error_code", 0))
        except FAILURES as error:
            failures = dict.fromkeys(offsets, error)
        else:
            # A broker that throttles this client answers with no topic at all.
            for partition, *answer in response.topics[0][1] if response.topics else ():
                try:
                    self._receive(partition, offsets[partition], answer, response.API_VERSION)
                except FAILURES as error:
                    failures[partition] = error
        for partition, failure in failures.items():
            cursor = self.cursors[partition]
            cursor.stalled.continues(explain(failure))
            if isinstance(failure, errors.OffsetOutOfRangeError):
                cursor.out_of_range_at = cursor.out_of_range_at or time.monotonic()
                if time.monotonic() - cursor.out_of_range_at > OUT_OF_RANGE_S:
                    raise failure
        if failures:
            # An error that is not transient sorts first, and is raised.
            await self._before_retry(min(failures.values(), key=is_transient))

    def _receive(self, partition: int, offset: int, answer: list[Any], version: int) -> None:
        cursor = self.cursors[partition]
        if cursor.next_offset != offset or any(cursor is other for other, _ in self._unread):
            return  # The answer is stale: it predates a seek, or comes from an earlier leader.
        code, end, stable = answer[:3]
        self._check(code)
        cursor.stalled.end()
        self._missing.end()
        if offset >= stable == cursor.stable and stable < end:
            cursor.held_s = cursor.held.continues(hanging(self.topic, partition, stable))
        else:
            cursor.held.end()
            cursor.held_s = 0.0
        cursor.end, cursor.stable, cursor.fetched_at = end, stable, time.time()
        cursor.out_of_range_at = None
        if data := answer[-1]:
            # Version 11 of Fetch adds the preferred read replica before the records.
            aborted = answer[-3 if version >= 11 else -2] or ()
            self._unread.append((cursor, unpack(data, offset, aborted, PIECE_RECORDS)))

    def _leader(self, partition: int) -> int | None:
        leader = self._client.cluster.leader_for_partition(TopicPartition(self.topic, partition))
        return None if leader in (None, -1) else int(leader)

    async def _send(self, leader: int | None, request: Any) -> Any:
        if self.topic in self._client.cluster.unauthorized_topics:
            raise errors.TopicAuthorizationFailedError(self.topic)
        if leader is None:
            raise errors.LeaderNotAvailableError(self.topic)
        return await self._client.send(leader, request)

    def _check(self, code: int) -> None:
        if code:
            kind = errors.LeaderNotAvailableError if code in _NEW_LEADER else errors.for_code(code)
            raise kind(self.topic)

    async def _before_retry(self, error: Exception) -> None:
        """Pause and refresh the metadata. Raises unless a retry can succeed."""
        if not is_transient(error):
            raise error
        await asyncio.sleep(RETRY_S)
        renewed = await self._client.force_metadata_update()
        if not renewed or self._client.cluster.partitions_for_topic(self.topic) is not None:
            self._missing.end()
        elif self._missing.continues("the topic does not exist") > NO_TOPIC_S:
            raise deleted(self.topic)


def hanging(topic: str, partition: int, offset: int) -> str:
    """Describe the open transaction that blocks a reader at `offset`, and how to abort it."""
    return (
        f"an open transaction at offset {offset} holds back {topic} partition {partition}; if it "
        "outlasts its producer's time-out it is hanging: confirm that with kafka-transactions.sh "
        f"find-hanging, and clear it with kafka-transactions.sh abort --topic {topic} "
        f"--partition {partition} --start-offset {offset}"
    )


@contextlib.asynccontextmanager
async def open_reader(
    settings: KafkaSettings, topic: str, wait_ms: int = 500
) -> AsyncIterator[Reader]:
    """Connect to a topic. A broker holds a fetch for up to `wait_ms` if it has no records."""
    client = FailoverClient(**settings.client_options(), metadata_max_age_ms=_METADATA_AGE_MS)
    async with started(client), contextlib.aclosing(Reader(client, topic, wait_ms)) as reader:
        async with deadline(STEP_TIMEOUT_S, f"the partitions of {topic}"):
            await client.wait_for_topic(topic)
        yield reader
