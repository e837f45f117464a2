"""What the cluster says of a deployment's topics, and which settings the daemon can work with."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import structlog
from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.driver.internals import metadata_request, send_request
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from online_submod_daemon.protocol.limits import MAX_RECORD_BYTES

logger = structlog.get_logger()

# What Kafka counts beside a record's key and value: the batch's header and ours.
RECORD_OVERHEAD_BYTES = 512

# Kafka's own defaults, for services that do not show every setting.
_DEFAULTS = {
    "cleanup.policy": "delete",
    "compression.type": "producer",
    "delete.retention.ms": "86400000",
    "max.message.bytes": "1048588",
    "min.insync.replicas": "1",
    "segment.bytes": "1073741824",
}
_INPUTS = ("events", "requests")
_COMPACTED = ("state", "bookmarks")


@dataclass(frozen=True)
class Topic:
    """One topic as the cluster describes it.

    `replication_factor` is the lowest of any partition, and `brokers` counts the whole cluster's.
    """

    name: str
    partitions: int
    replication_factor: int
    brokers: int
    configs: Mapping[str, str]

    @property
    def room(self) -> int:
        """The size limit in bytes on the keys and values of one batch, and so of one record."""
        limit = min(int(self.configs["max.message.bytes"]), int(self.configs["segment.bytes"]))
        if self.configs["compression.type"] not in ("producer", "uncompressed"):
            limit -= limit // 100  # The broker compresses each batch, which can enlarge it.
        return max(0, limit - RECORD_OVERHEAD_BYTES)

    @property
    def tombstone_s(self) -> float:
        """How many seconds the topic keeps a tombstone. Redpanda reports -1 for "for ever"."""
        milliseconds = int(self.configs["delete.retention.ms"])
        return math.inf if milliseconds < 0 else milliseconds / 1000

    @property
    def min_isr_problem(self) -> str | None:
        """Describe a `min.insync.replicas` above the replication factor, if it is.

        Brokers before Kafka 4 then refuse every write. Kafka 4 accepts one that all replicas have.
        """
        least = int(self.configs["min.insync.replicas"])
        if least <= self.replication_factor:
            return None
        return (
            f"{self.name} has min.insync.replicas={least}, but a replication factor of "
            f"{self.replication_factor}; lower the first or raise the second"
        )


@dataclass
class Layout:
    """A deployment's topics, keyed by short name, such as `events`.

    `partitions` keeps the counts from the start. `topics` is refreshed by `renew`.
    """

    partitions: dict[str, int]
    topics: dict[str, Topic]

    def renew(self, settings: KafkaSettings, topics: dict[str, Topic]) -> None:
        """Store the latest settings, and log new risks. Raises `LogError` if data would be lost."""
        require_partitions(settings, topics["events"].partitions, self.partitions["state"])
        for name, topic in topics.items():
            _require_policy(name, topic)
        for name, topic in topics.items():
            known = _risks(name, self.topics[name]) if name in self.topics else []
            for risk in _risks(name, topic):
                if risk not in known:
                    logger.warning("topic_at_risk", topic=topic.name, risk=risk)
        self.topics = topics


class NoSuchTopic(errors.UnknownTopicOrPartitionError):  # type: ignore[misc]
    """The broker that was asked does not know the topic. It may just lag behind the others."""


async def describe(
    admin: AIOKafkaAdminClient, settings: KafkaSettings, names: Iterable[str]
) -> dict[str, Topic]:
    """Ask about topics by their short names. Raises aiokafka's errors, and `NoSuchTopic`."""
    short = {settings.topic(name): name for name in names}
    # `describe_topics` would have the broker create a topic that was deleted.
    metadata, [described] = await asyncio.gather(
        send_request(admin, metadata_request(short)),
        admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name) for name in short]),
    )
    configs = {}
    for code, _, _, name, entries in described.resources:
        _check(code, name, f"DescribeConfigs on {name}")
        shown = {key: value for key, value, *_ in entries if key in _DEFAULTS and value is not None}
        configs[name] = _DEFAULTS | shown
    topics = {}
    for code, name, _, partitions in metadata.topics:
        _check(code, name, name)
        replication_factor = min(len(replicas) for _, _, _, replicas, *_ in partitions)
        brokers = len(metadata.brokers)
        topics[short[name]] = Topic(
            name, len(partitions), replication_factor, brokers, configs[name]
        )
    return topics


def deleted(topic: str) -> LogError:
    """Return the error for a topic that was deleted while in use."""
    return LogError(f"the topic {topic} was deleted; a daemon's next start creates it again, empty")


def require_partitions(settings: KafkaSettings, now: int, before: int) -> None:
    """Stop if partitions were added: feeds would move away from their state."""
    if now != before:
        raise LogError(
            f"{settings.topic('events')} has {now} partitions, but {settings.topic('state')} is "
            f"laid out for {before}; to change the count, export, and import under a new --prefix"
        )


def size_limit_problem(name: str, topic: Topic) -> str | None:
    """Describe a size limit that is too low for the engine's largest record, if it is."""
    if name in _INPUTS or topic.room >= MAX_RECORD_BYTES:
        return None
    return (
        f"{topic.name} needs a max.message.bytes of at least "
        f"{MAX_RECORD_BYTES + RECORD_OVERHEAD_BYTES}, and 1% more if the broker compresses it"
    )


def _check(code: int, topic: str, what: str) -> None:
    if code == errors.UnknownTopicOrPartitionError.errno:
        raise NoSuchTopic(topic)
    if code:
        raise errors.for_code(code)(what)


def _require_policy(name: str, topic: Topic) -> None:
    policy = topic.configs["cleanup.policy"]
    if name in _COMPACTED and policy != "compact":
        raise LogError(
            f"{topic.name} has cleanup.policy={policy}, which would delete live state; "
            "set cleanup.policy=compact"
        )
    if name not in _COMPACTED and "compact" in policy:
        raise LogError(
            f"{topic.name} is compacted, which would keep only one record of each feed; "
            "set cleanup.policy=delete"
        )


def _risks(name: str, topic: Topic) -> list[str]:
    risks = [size_limit_problem(name, topic), topic.min_isr_problem]
    if topic.replication_factor == 1 < topic.brokers:
        risks.append(
            "it has one copy on a cluster of several brokers, so the loss of one stops it, and on "
            "Kafka 4.3.0 to 4.4.0 can double or lose answers; raise its replication factor to 3"
        )
    return [risk for risk in risks if risk]
