"""Reading the state topic while daemons and compaction go on. Nothing is created or written."""

import sqlite3
import time
from collections.abc import Callable, Collection

from online_submod_daemon.engine.records import Changes
from online_submod_daemon.engine.shards.placement import home_partition
from online_submod_daemon.logs.kafka.cluster.layout import Topic
from online_submod_daemon.logs.kafka.cluster.topics import find_topic
from online_submod_daemon.logs.kafka.driver.connection import check_connection
from online_submod_daemon.logs.kafka.failures import FAILURES, fatal
from online_submod_daemon.logs.kafka.lanes.deployment import TRUSTED_SHARE
from online_submod_daemon.logs.kafka.records.reader import END, FIRST, open_reader
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.logs.kafka.state.committed import StateReader, open_state
from online_submod_daemon.protocol.decoding import home_feed
from online_submod_daemon.transfer import TransferError
from online_submod_daemon.transfer.progress import stage
from online_submod_daemon.transfer.shards import ShardGatherer


async def copy_state(settings: KafkaSettings, feed: str | None, db: sqlite3.Connection) -> int:
    """Copy a snapshot of each partition into `db`. Return how many events it does not reflect."""
    await check_connection(settings)
    if (topic := await find_topic(settings, "state")) is None:
        raise TransferError(f"there is no topic {settings.topic('state')}; check --prefix")
    gatherer = ShardGatherer(db, feed, topic.partitions)
    try:
        homes: Collection[int] = range(topic.partitions)
        if feed is not None:
            homes = [home_partition(feed, topic.partitions)]
        readers = await read_partitions(settings, topic, homes, gatherer.keep)
        if others := sorted(gatherer.partitions_of_shards() - readers.keys()):
            readers |= await read_partitions(settings, topic, others, gatherer.keep)
        gatherer.finish()
        offsets = {
            partition: reader.checkpoint.next_offset if reader.checkpoint else 0
            for partition, reader in readers.items()
        }
        return await _count_unapplied(settings, offsets, feed)
    except FAILURES as error:
        raise fatal(error, "the export") from None


async def read_partitions(
    settings: KafkaSettings,
    topic: Topic,
    partitions: Collection[int],
    keep: Callable[[int, Changes], None],
) -> dict[int, StateReader]:
    """Pass a snapshot of each partition to `keep`, in chunks.

    The returned readers are closed, but still have the offset and checkpoint that they reached.
    """
    readers = {}
    trusted_s = TRUSTED_SHARE * topic.tombstone_s
    with stage("Reading partitions", len(partitions)) as reach:
        for done, partition in enumerate(partitions):
            async with open_state(settings, partition) as reader:
                began, (first, end) = time.monotonic(), await reader.bounds()
                async for changes in reader.read_snapshot(first, end):
                    keep(partition, changes)
                    reach(done + min(1, reader.next_offset / max(end, 1)))
                if time.monotonic() - began > trusted_s:
                    raise TransferError(
                        f"{topic.name} partition {partition} took so long to read that Kafka may "
                        "have dropped deletions meanwhile; raise its delete.retention.ms"
                    )
            readers[partition] = reader
    return readers


async def _count_unapplied(
    settings: KafkaSettings, offsets: dict[int, int], feed: str | None
) -> int:
    """Count the events after `offsets`. They are read, since markers take up offsets too."""
    if (topic := await find_topic(settings, "events")) is None:
        return 0
    if feed is None:  # Partitions that were added by mistake have no state, and may have events.
        offsets = dict.fromkeys(range(topic.partitions), 0) | offsets
    count = 0
    for partition in filter(offsets.__contains__, range(topic.partitions)):
        async with open_reader(settings, topic.name) as reader:
            start = max(offsets[partition], await reader.offset(partition, FIRST))
            end = await reader.offset(partition, END, committed=True)
            async for fetched in reader.read_range(partition, start, end):
                records = fetched.records
                count += sum(feed is None or home_feed(r.value, r.key) == feed for r in records)
    return count
