"""The topics of one deployment: creating them, checking them, and which partition a feed has."""

from __future__ import annotations

import asyncio
import functools
from collections.abc import Sequence
from dataclasses import dataclass

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.partitioner import murmur2

from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.connection import (
    DENIED,
    STEP_TIMEOUT_S,
    TRANSIENT,
    denial,
    started,
)
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.protocol.limits import MAX_RECORD_BYTES

BROKER_DEFAULT = -1
# Requests have no order to keep, so their topic can have more partitions at no risk.
MIN_REQUEST_PARTITIONS = 6
# What Kafka counts beside a record's key and value: the batch's header and ours.
RECORD_OVERHEAD_BYTES = 512
MAX_MESSAGE_BYTES = 2 << 20

_TEN_MINUTES_MS = str(10 * 60 * 1000)
_ONE_DAY_MS = str(24 * 3600 * 1000)
_EVERY_TOPIC = {"cleanup.policy": "delete", "max.message.bytes": str(MAX_MESSAGE_BYTES)}
_CONFIGS = {
    "state": {
        "cleanup.policy": "compact",
        "delete.retention.ms": _ONE_DAY_MS,
        "max.compaction.lag.ms": _ONE_DAY_MS,
        # The newest segment is never compacted, so its size bounds the history that is kept.
        "segment.bytes": str(64 << 20),
    },
    "replies": {"retention.ms": _TEN_MINUTES_MS, "segment.ms": _TEN_MINUTES_MS},
}
_INPUTS = ("events", "requests")


@dataclass(frozen=True)
class Layout:
    """What the cluster says of the topics. `partitions` is by short name, such as `events`."""

    partitions: dict[str, int]
    max_event_bytes: int
    tombstone_s: float


@functools.lru_cache(maxsize=16_384)
def home_partition(feed: str, partitions: int) -> int:
    """Return the partition of a feed: the one that Java's producer picks for that key."""
    return int(murmur2(feed.encode()) & 0x7FFFFFFF) % partitions


async def ensure_topics(
    settings: KafkaSettings, names: Sequence[str] = ("events", "decisions")
) -> dict[str, int]:
    """Create the topics that are missing, `events` first, and return each one's partition count.

    Call it before any producer or consumer, whose first request would have the broker create a
    missing topic with the wrong settings.
    """
    try:
        async with (
            started(AIOKafkaAdminClient(**settings.client_options())) as admin,
            asyncio.timeout(2 * STEP_TIMEOUT_S),
        ):
            found = await partition_counts(admin)
            known = [found.get(settings.topic(name)) for name in ("state", "events")]
            count = known[0] or known[1] or settings.partitions or BROKER_DEFAULT
            for name in sorted(names, key=lambda name: name != "events"):
                topic = settings.topic(name)
                if topic not in found:
                    least = MIN_REQUEST_PARTITIONS if name == "requests" else count
                    await _create(admin, settings, name, max(count, least))
                while topic not in found:  # Brokers learn of a new topic after the controller.
                    await asyncio.sleep(0.02)
                    found = await partition_counts(admin)
                if name == "events":
                    count = found[topic]
            return {name: found[settings.topic(name)] for name in names}
    except TRANSIENT as error:
        raise _set_up_failure(error) from None


async def prepare_layout(settings: KafkaSettings, *extra: str) -> Layout:
    """Create a daemon's topics, and refuse settings under which state or answers would be lost."""
    names = ("events", "state", "decisions", "errors", *extra)
    partitions = await ensure_topics(settings, names)
    require_partitions(settings, partitions["events"], partitions["state"])
    if settings.partitions not in (None, partitions["events"]):
        raise LogError(
            f"--partitions is {settings.partitions}, but {settings.topic('events')} exists and has "
            f"{partitions['events']}; the count is fixed when the topics are created"
        )
    configs = await _read_configs(settings, names)
    if (policy := configs["state"]["cleanup.policy"]) != "compact":
        raise LogError(
            f"{settings.topic('state')} has cleanup.policy={policy}, which would delete live "
            "state; set cleanup.policy=compact"
        )
    room = {name: int(configs[name]["max.message.bytes"]) - RECORD_OVERHEAD_BYTES for name in names}
    for name in names:
        if name != "state" and "compact" in configs[name]["cleanup.policy"]:
            raise LogError(
                f"{settings.topic(name)} is compacted, which would keep only one record of each "
                "feed; set cleanup.policy=delete"
            )
        if name not in _INPUTS and room[name] < MAX_RECORD_BYTES:
            raise LogError(
                f"{settings.topic(name)} needs a max.message.bytes of at least "
                f"{MAX_RECORD_BYTES + RECORD_OVERHEAD_BYTES}"
            )
    return Layout(partitions, room["events"], int(configs["state"]["delete.retention.ms"]) / 1000)


def require_partitions(settings: KafkaSettings, now: int, before: int) -> None:
    """Stop if partitions were added: feeds would move away from their state."""
    if now != before:
        raise LogError(
            f"{settings.topic('events')} has {now} partitions, but {settings.topic('state')} is "
            f"laid out for {before}; the count cannot change, so move to a new --prefix"
        )


async def partition_counts(
    admin: AIOKafkaAdminClient, topics: list[str] | None = None
) -> dict[str, int]:
    """Count the partitions of `topics`. With None it lists every topic, and creates none."""
    described = await admin.describe_topics(topics)
    return {topic["topic"]: len(topic["partitions"]) for topic in described if topic["partitions"]}


async def _create(
    admin: AIOKafkaAdminClient, settings: KafkaSettings, name: str, partitions: int
) -> None:
    configs = _EVERY_TOPIC | _CONFIGS.get(name, {})
    topic = NewTopic(settings.topic(name), 1, 1, topic_configs=configs)
    # The constructor refuses -1, which the broker takes to mean its own default.
    topic.num_partitions = partitions
    topic.replication_factor = settings.replication_factor or BROKER_DEFAULT
    [(_, code, reason)] = (await admin.create_topics([topic])).topic_errors
    if code not in (errors.NoError.errno, errors.TopicAlreadyExistsError.errno):
        raise LogError(f"cannot create the topic {topic.name}: {reason or errors.for_code(code)()}")


async def _read_configs(settings: KafkaSettings, names: Sequence[str]) -> dict[str, dict[str, str]]:
    short = {settings.topic(name): name for name in names}
    resources = [ConfigResource(ConfigResourceType.TOPIC, topic) for topic in short]
    try:
        async with (
            started(AIOKafkaAdminClient(**settings.client_options())) as admin,
            asyncio.timeout(STEP_TIMEOUT_S),
        ):
            while True:
                [response] = await admin.describe_configs(resources)
                failed = [(code, topic) for code, _, _, topic, _ in response.resources if code]
                if not failed:
                    break
                code, topic = failed[0]
                if code != errors.UnknownTopicOrPartitionError.errno:
                    raise errors.for_code(code)(f"DescribeConfigs on {topic}")
                await asyncio.sleep(0.05)
    except TRANSIENT as error:
        raise _set_up_failure(error) from None
    return {
        short[topic]: {entry[0]: entry[1] for entry in entries}
        for _, _, _, topic, entries in response.resources
    }


def _set_up_failure(error: Exception) -> LogError:
    if isinstance(error, DENIED):
        return denial(error)
    return LogError(f"cannot set up the Kafka topics: {str(error) or 'no answer in time'}")
