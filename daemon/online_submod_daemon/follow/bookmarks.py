"""A lasting copy of a follower's offsets. Kafka drops a group's own after a week without members.

Each transaction of a lane also writes its offset, as a bookmark, to a compacted topic. A bookmark
is read only when the group has no offset, so Kafka's tools can still move a follower.
"""

from typing import Literal

import msgspec
import structlog
from aiokafka import TopicPartition

from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.cluster.layout import Layout
from online_submod_daemon.logs.kafka.cluster.topics import prepare_layout, with_admin
from online_submod_daemon.logs.kafka.driver.connection import open_admin
from online_submod_daemon.logs.kafka.driver.identity import identify
from online_submod_daemon.logs.kafka.records.reader import END, FIRST, open_reader
from online_submod_daemon.logs.kafka.records.transaction import Writes
from online_submod_daemon.logs.kafka.settings import KafkaSettings

logger = structlog.get_logger()

TOPIC = "bookmarks"


class _Value(msgspec.Struct, frozen=True):
    version: Literal[1]
    topic_id: str | None
    next_offset: int


async def layout_with_bookmarks(settings: KafkaSettings) -> Layout:
    """Prepare the topics. If the bookmarks topic is not usable, warn and leave it out."""
    plain, topic = await prepare_layout(settings), settings.topic(TOPIC)
    try:
        layout = await prepare_layout(settings, TOPIC)
        if not (await with_admin(settings, lambda a: identify(a, topic))).denies_reads_or_writes:
            return layout
        cause = f"it needs Read and Write on the topic {topic}"
    except LogError as error:
        cause = str(error)
    risk = "after a stop that outlasts offsets.retention.minutes, the topic is read again"
    logger.warning("no_bookmarks", cause=cause, risk=risk)
    return plain


class Bookmark:
    """One group's offset in one partition. Without the bookmarks topic, it does nothing."""

    def __init__(
        self, settings: KafkaSettings, layout: Layout, group: str, source: TopicPartition
    ) -> None:
        self._settings = settings
        self._is_kept = TOPIC in layout.topics
        self._source = source
        self._home = TopicPartition(settings.topic(TOPIC), 0)
        self._key = f"{group}/{source.partition}".encode()
        self._topic_id: str | None = None

    async def open(self) -> None:
        """Look up the followed topic's id, which changes if it is recreated. Call this first."""
        async with open_admin(self._settings, f"the id of {self._source.topic}") as admin:
            self._topic_id = (await identify(admin, self._source.topic)).id

    def at(self, next_offset: int) -> Writes:
        """Return the writes with which a transaction moves the bookmark to `next_offset`."""
        value = msgspec.json.encode(_Value(1, self._topic_id, next_offset))
        return {self._home: [(self._key, value, None, [])]} if self._is_kept else {}

    async def find(self) -> int | None:
        """Return the stored offset, or None if there is none or the topic was recreated since."""
        if not self._is_kept or (stored := await self._latest()) is None:
            return None
        try:
            value = msgspec.json.decode(stored, type=_Value)
        except (ValueError, RecursionError) as error:
            raise self._unreadable(str(error)) from None
        if None not in (value.topic_id, self._topic_id) and value.topic_id != self._topic_id:
            logger.warning("topic_recreated", **self._source._asdict())
            return None
        logger.info("resumed_from_bookmark", **self._source._asdict(), offset=value.next_offset)
        return value.next_offset

    async def _latest(self) -> bytes | None:
        latest, (topic, partition) = None, self._home
        async with open_reader(self._settings, topic) as reader:
            start = await reader.offset(partition, FIRST)
            # Not the last stable offset: another follower's open transaction may precede our
            # record.
            end = await reader.offset(partition, END)
            async for fetched in reader.read_range(partition, start, end):
                for batch in fetched.unreadable:
                    raise self._unreadable(batch.reason)
                for record in fetched.records:
                    if record.key == self._key:
                        latest = record.value
        return latest

    def _unreadable(self, reason: str) -> LogError:
        return LogError(
            f"the bookmark {self._key.decode()} in {self._home.topic} is damaged, or was written "
            f"by a later release: {reason}; set the group's offsets with kafka-consumer-groups.sh"
        )
