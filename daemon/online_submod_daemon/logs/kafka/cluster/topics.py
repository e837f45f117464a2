"""The topics of one deployment: creating them, and checking them at the start."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Sequence

import structlog
from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from online_submod_daemon.logs.base import LogError, Result
from online_submod_daemon.logs.kafka.cluster.layout import (
    Layout,
    NoSuchTopic,
    Topic,
    describe,
    require_partitions,
    size_limit_problem,
)
from online_submod_daemon.logs.kafka.driver.connection import open_admin
from online_submod_daemon.logs.kafka.failures import FAILURES, Wait, explain, fatal, is_transient
from online_submod_daemon.logs.kafka.settings import KafkaSettings

logger = structlog.get_logger()

SET_UP_S = 45.0
SET_UP_ATTEMPT_S = 12.0
BROKER_DEFAULT = -1
# Requests have no order to keep, so their topic can have more partitions at no risk.
MIN_REQUEST_PARTITIONS = 6
MAX_MESSAGE_BYTES = 2 << 20

_TEN_MINUTES_MS = str(10 * 60 * 1000)
_ONE_DAY_MS = str(24 * 3600 * 1000)
_EVERY_TOPIC = {"cleanup.policy": "delete", "max.message.bytes": str(MAX_MESSAGE_BYTES)}
_CONFIGS = {
    # A feed's clock follows its records' timestamps, so the broker sets them, not a producer.
    "events": {"message.timestamp.type": "LogAppendTime"},
    "state": {
        "cleanup.policy": "compact",
        "delete.retention.ms": _ONE_DAY_MS,
        "max.compaction.lag.ms": _ONE_DAY_MS,
        # The newest segment is never compacted, so its size bounds the history that is kept.
        "segment.bytes": str(64 << 20),
    },
    "bookmarks": {"cleanup.policy": "compact", "segment.bytes": str(4 << 20)},
    "replies": {"retention.ms": _TEN_MINUTES_MS, "segment.ms": _TEN_MINUTES_MS},
}
_REFUSED_SETTINGS = (
    errors.InvalidConfigurationError,
    errors.PolicyViolationError,
    errors.InvalidRequestError,
)


async def ensure_topics(
    settings: KafkaSettings, names: Sequence[str] = ("events", "decisions")
) -> dict[str, int]:
    """Create the topics that are missing, `events` first, and return each one's partition count."""

    async def ensure(admin: AIOKafkaAdminClient) -> dict[str, int]:
        found = await _partition_counts(admin)
        known = [found.get(settings.topic(name)) for name in ("state", "events")]
        count = known[0] or known[1] or settings.partitions or BROKER_DEFAULT
        for name in sorted(names, key=lambda name: name != "events"):
            topic = settings.topic(name)
            if topic not in found:
                least = MIN_REQUEST_PARTITIONS if name == "requests" else count
                await _create(admin, settings, name, max(count, least))
            while topic not in found:  # Brokers learn of a new topic after the controller.
                await asyncio.sleep(0.02)
                found = await _partition_counts(admin)
            if name == "events":
                count = found[topic]
        return {name: found[settings.topic(name)] for name in names}

    return await with_admin(settings, ensure)


async def prepare_layout(settings: KafkaSettings, *extra: str) -> Layout:
    """Create a daemon's topics, and refuse settings under which state or answers would be lost."""
    names = ("events", "state", "decisions", "errors", *extra)
    partitions = await ensure_topics(settings, names)
    require_partitions(settings, partitions["events"], partitions["state"])
    if settings.partitions not in (None, partitions["events"]):
        raise LogError(
            f"--partitions is {settings.partitions}, but {settings.topic('events')} exists and has "
            f"{partitions['events']}; to change the count, export, and import under a new --prefix"
        )
    topics = await with_admin(settings, lambda admin: describe(admin, settings, names))
    for name, topic in topics.items():
        if reason := size_limit_problem(name, topic):
            raise LogError(reason)
    layout = Layout(partitions, {})
    layout.renew(settings, topics)
    return layout


async def find_topic(settings: KafkaSettings, name: str) -> Topic | None:
    """Describe a topic if it exists, and never create it."""

    async def find(admin: AIOKafkaAdminClient) -> Topic | None:
        try:
            return (await describe(admin, settings, [name]))[name]
        except NoSuchTopic:
            return None

    return await with_admin(settings, find)


async def with_admin(
    settings: KafkaSettings, step: Callable[[AIOKafkaAdminClient], Awaitable[Result]]
) -> Result:
    """Run `step` with an admin client, and retry transient errors for up to `SET_UP_S`."""
    what = "setting up the Kafka topics"
    wait = Wait(what)
    while True:
        try:
            async with open_admin(
                settings, "the brokers to create or describe them", SET_UP_ATTEMPT_S
            ) as admin:
                return await step(admin)
        except FAILURES as error:
            if not is_transient(error) or wait.continues(explain(error)) > SET_UP_S:
                raise fatal(error, what) from None
        await asyncio.sleep(0.1)


async def _partition_counts(admin: AIOKafkaAdminClient) -> dict[str, int]:
    described = await admin.describe_topics()  # Asking for a topic by name could create it.
    return {topic["topic"]: len(topic["partitions"]) for topic in described if topic["partitions"]}


async def _create(
    admin: AIOKafkaAdminClient, settings: KafkaSettings, name: str, partitions: int
) -> None:
    """Create a topic, leaving out any setting but `cleanup.policy` that the service refuses."""
    wanted = configs = _EVERY_TOPIC | _CONFIGS.get(name, {})
    while True:
        topic = NewTopic(settings.topic(name), 1, 1, topic_configs=configs)
        # The constructor refuses -1, which the broker takes to mean its own default.
        topic.num_partitions = partitions
        topic.replication_factor = settings.replication_factor or BROKER_DEFAULT
        [(_, code, reason)] = (await admin.create_topics([topic])).topic_errors
        error = errors.for_code(code)(topic.name)
        if isinstance(error, errors.NoError | errors.TopicAlreadyExistsError):
            break
        if is_transient(error):
            raise error
        optional = configs.keys() - {"cleanup.policy"}
        if not (optional and isinstance(error, _REFUSED_SETTINGS)):
            raise LogError(f"cannot create the topic {topic.name}: {reason or explain(error)}")
        refused = {key for key in optional if key in (reason or "")} or optional
        configs = {key: value for key, value in configs.items() if key not in refused}
    if left_out := sorted(wanted.keys() - configs.keys()):
        logger.warning("topic_settings_refused", topic=topic.name, left_out=left_out)
