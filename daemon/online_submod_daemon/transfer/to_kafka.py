"""Importing into Kafka: every feed to the partitions of its shards, all in one transaction."""

import time
import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient

from online_submod_daemon.engine.shards.placement import Spread
from online_submod_daemon.logs.kafka.cluster.layout import (
    RECORD_OVERHEAD_BYTES,
    Layout,
    require_partitions,
)
from online_submod_daemon.logs.kafka.cluster.topics import (
    MAX_MESSAGE_BYTES,
    find_topic,
    prepare_layout,
    with_admin,
)
from online_submod_daemon.logs.kafka.driver.connection import check_connection
from online_submod_daemon.logs.kafka.failures import (
    FAILURES,
    explain,
    fatal,
    is_transient,
    root_cause,
)
from online_submod_daemon.logs.kafka.records.reader import FIRST, open_reader
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.logs.kafka.state.bulk import Pairs, open_bulk_writer
from online_submod_daemon.logs.kafka.state.committed import Checkpoint, StateReader
from online_submod_daemon.protocol.values import quote
from online_submod_daemon.transfer import TransferError
from online_submod_daemon.transfer.file import Pair
from online_submod_daemon.transfer.from_kafka import read_partitions
from online_submod_daemon.transfer.rehearsal import Arrival, Import
from online_submod_daemon.transfer.residents import Residents
from online_submod_daemon.transfer.shards import deal, layouts
from online_submod_daemon.transfer.tally import feed_of


async def import_kafka(
    source: Import, arrivals: Sequence[Arrival], settings: KafkaSettings, timeout_s: int
) -> tuple[Residents, int]:
    """Import the feeds. Return what the written partitions now hold, and the partition count."""
    await check_connection(settings)
    await _require_no_daemons(settings)
    await _require_room(settings, max(arrivals, key=lambda each: each.largest))
    settings = await _with_partitions_for(settings, max(arrivals, key=lambda x: x.settings.shards))
    layout = await prepare_layout(settings)
    topic, residents = layout.topics["state"], Residents()
    plans = {
        each.name: (Spread.of(each.name, each.settings.shards, topic.partitions), each.users)
        for each in arrivals
    }
    for each in arrivals:
        each.check_room(plans[each.name][0])
    used = sorted({x.partition_of(shard) for x, _ in plans.values() for shard in range(x.shards)})
    began = time.monotonic()
    try:
        async with open_bulk_writer(settings, layout, timeout_s) as writer:
            await writer.fence_owners(used)
            readers = await read_partitions(
                settings, topic, used, lambda _, changes: residents.load(changes.items())
            )
            residents.admit(arrivals, topic.name)
            checkpoints = await _checkpoints(settings, layout, readers)
            began = time.monotonic()
            async with writer.transaction({n: readers[n].next_offset for n in used}, checkpoints):
                with source.reading("Importing records") as frames:
                    for pairs in frames:
                        dealt = (deal(pair, *plans[feed_of(pair[0])]) for pair in pairs)
                        await writer.append(_by_partition(dealt))
                await writer.append(_by_partition(layouts(x, *plan) for x, plan in plans.items()))
    except FAILURES as error:
        raise _failure(error, timeout_s, time.monotonic() - began) from None
    return residents, topic.partitions


def _by_partition(dealt: Iterable[Iterable[tuple[int, Pair]]]) -> dict[int, Pairs]:
    by_partition: dict[int, Pairs] = defaultdict(list)
    for partition, pair in chain.from_iterable(dealt):
        by_partition[partition].append(pair)
    return by_partition


async def _with_partitions_for(settings: KafkaSettings, feed: Arrival) -> KafkaSettings:
    """Unless told otherwise, new topics get a partition for each of the feed's shards."""
    if (shards := feed.settings.shards) == 1:
        return settings
    topic = await find_topic(settings, "events")
    if (partitions := topic.partitions if topic else settings.partitions) is None:
        return replace(settings, partitions=shards)
    if partitions < shards:
        raise TransferError(
            f"feed {quote(feed.name)} has {shards} shards, and the topics only {partitions} "
            "partitions; give fewer --shards, or more --partitions under a new --prefix"
        )
    return settings


async def _require_no_daemons(settings: KafkaSettings) -> None:
    """Refuse early and clearly. `BulkWriter` itself guards against a daemon that starts later."""
    name = settings.topic("daemons")

    async def count_members(admin: AIOKafkaAdminClient) -> int:
        [response] = await admin.describe_consumer_groups([name])
        code, *_, members = response.groups[0][:6]
        if code:
            raise errors.for_code(code)(name)
        return len(members)

    if members := await with_admin(settings, count_members):
        raise TransferError(
            f"daemons are running, {members} in the group {name}; stop them first. One that was "
            "killed, or has an --instance-id, counts until its --session-timeout has passed"
        )


async def _require_room(settings: KafkaSettings, feed: Arrival) -> None:
    topic = await find_topic(settings, "state")
    if feed.largest > (topic.room if topic else MAX_MESSAGE_BYTES - RECORD_OVERHEAD_BYTES):
        raise TransferError(
            f"feed {quote(feed.name)} has a record of {feed.largest:,} bytes, which is too large "
            f"for {settings.topic('state')}; give that topic a larger max.message.bytes"
        )


async def _checkpoints(
    settings: KafkaSettings, layout: Layout, readers: Mapping[int, StateReader]
) -> dict[int, Checkpoint]:
    """Return the checkpoint with which to end each partition's imported records.

    An existing one is repeated, so the input offset and the daemons' caches stay valid. A new
    partition starts at its oldest event, as it would without an import.
    """
    group, events = settings.topic("daemons"), layout.topics["events"]
    checkpoints = {n: reader.checkpoint for n, reader in readers.items() if reader.checkpoint}
    for checkpoint in checkpoints.values():
        require_partitions(settings, events.partitions, checkpoint.partitions)
    consumed = await with_admin(settings, lambda admin: admin.list_consumer_group_offsets(group))
    async with open_reader(settings, events.name) as reader:
        for partition in readers.keys() - checkpoints.keys():
            if TopicPartition(events.name, partition) in consumed:
                raise TransferError(
                    f"{settings.topic('state')} partition {partition} is empty, though events were "
                    f"processed; import under a new --prefix, or delete the group {group} to have "
                    "them all applied and answered again after the import"
                )
            oldest = await reader.offset(partition, FIRST)
            checkpoints[partition] = Checkpoint(1, uuid.uuid4().hex, events.partitions, oldest)
    return checkpoints


def _failure(error: Exception, timeout_s: int, elapsed_s: float) -> Exception:
    if isinstance(root_cause(error), errors.InvalidTransactionTimeout):
        return TransferError(
            f"the brokers refuse a --transaction-timeout of {timeout_s} s; lower it, or raise "
            "their transaction.max.timeout.ms"
        )
    if not is_transient(error):
        return fatal(error, "the import")
    cause = "a daemon or another import may have started, or a broker failed"
    if elapsed_s > timeout_s:
        cause = f"it outlasted {timeout_s} s; raise --transaction-timeout, or go --feed by --feed"
    return TransferError(
        f"the import was cut off ({explain(error)}): {cause}. It took effect whole or not at all, "
        "so run it again"
    )
