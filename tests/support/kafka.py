"""One deployment's topics, seen through confluent-kafka: a client that shares no code with ours."""

import json
import shutil
import tempfile
import time
import uuid
from collections import defaultdict
from contextlib import closing
from pathlib import Path

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    ConsumerGroupTopicPartitions,
    ElectionType,
    IsolationLevel,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclPermissionType,
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
    OffsetSpec,
    ResourcePatternType,
)

from online_submod_daemon.local_kafka import QUICK_START, LocalKafka, kafka_classpath
from tests.support.daemon import DEADLINE_S, wait_until


def quick_java_options():
    """Options for `LocalKafka` that nearly halve the processor time of its start.

    They name a class-data-sharing archive, which a first call writes beside the cached jars, once
    for each installation of Java. The JVM starts without an archive that it cannot use.
    """
    jars, java = Path(kafka_classpath()).parent, Path(shutil.which("java")).stat()
    archive = jars.with_name(f"{jars.name}-{int(java.st_mtime)}.jsa")
    if not archive.exists():
        with tempfile.TemporaryDirectory(dir=jars.parent) as scratch:
            options = [*QUICK_START, "-XX:ArchiveClassesAtExit=classes.jsa"]
            with LocalKafka(Path(scratch), java_options=options) as broker:
                broker._process.terminate()  # `stop` would kill it before it writes the archive.
                broker._process.wait(DEADLINE_S)
            Path(scratch, "classes.jsa").replace(archive)
    return [*QUICK_START, f"-XX:SharedArchiveFile={archive}"]


def by_feed(outputs):
    """Outputs keep their order within a feed, and have none across feeds."""
    feeds = defaultdict(list)
    for output in outputs:
        feeds[output["feed"]].append(output)
    return dict(feeds)


def requests_in(events):
    return sum(event["type"] in ("select", "schedule") for event in events)


class Cluster:
    """Topics are named by their last part, such as `events`."""

    def __init__(self, bootstrap, prefix):
        self.bootstrap = bootstrap
        self.prefix = prefix
        self.flags = ["--bootstrap", bootstrap, "--prefix", prefix]
        self._config = {
            "bootstrap.servers": bootstrap,
            "log_level": 0,
            "reconnect.backoff.max.ms": 200,
            # So that these clients leave a frozen broker sooner than the daemon can.
            "socket.connection.setup.timeout.ms": 3000,
            "topic.metadata.refresh.interval.ms": 500,
            "metadata.max.age.ms": 900_000,
        }
        self.admin = AdminClient(self._config)

    def topic(self, name):
        return f"{self.prefix}.{name}"

    def producer(self, **config):
        config = {name.replace("_", "."): value for name, value in config.items()}
        return Producer({**self._config, "enable.idempotence": True, "linger.ms": 1, **config})

    def consumer(self, name, committed=True, offsets=None):
        """A consumer at `offsets`, or else at the start of every partition."""
        consumer = Consumer(
            {
                **self._config,
                "group.id": f"reader-{uuid.uuid4().hex}",
                "enable.auto.commit": False,
                "fetch.wait.max.ms": 20,
                "isolation.level": "read_committed" if committed else "read_uncommitted",
            }
        )
        offsets = offsets or dict.fromkeys(self.partitions(name), OFFSET_BEGINNING)
        consumer.assign([TopicPartition(self.topic(name), *each) for each in offsets.items()])
        return consumer

    def send(self, events, topic="events", keyed=True, partition=-1, timestamp=0, **config):
        """Produce dicts or raw bytes, and wait until the broker has them.

        If `keyed` is "user", an event that has one is keyed by it.
        """
        producer, failures = self.producer(**config), []
        for event in events:
            raw = isinstance(event, bytes)
            key = event.get("feed") if keyed and not raw else None
            producer.produce(
                self.topic(topic),
                event if raw else json.dumps(event),
                event.get("user") or key if keyed == "user" else key,
                partition,
                timestamp=timestamp,
                on_delivery=lambda error, _: error and failures.append(error),
            )
        assert producer.flush(DEADLINE_S) == 0
        assert not failures, failures

    def records(self, name, at_least=0, committed=True):
        """Every record of a topic, once there are `at_least` that many."""
        messages, deadline = [], time.monotonic() + DEADLINE_S
        with closing(self.consumer(name, committed)) as consumer:
            reached, ends = defaultdict(int), None
            while ends is None or any(reached[n] < end for n, end in ends.items()):
                assert time.monotonic() < deadline, f"{name} has {len(messages)} of {at_least}"
                if fetched := [m for m in consumer.consume(10_000, 0.02) if not m.error()]:
                    messages, deadline = messages + fetched, time.monotonic() + DEADLINE_S
                if ends is None and len(messages) >= at_least:
                    first, ends = self.offsets(name, OffsetSpec.earliest()), self.ends(name)
                    ends = {n: end for n, end in ends.items() if end > first[n]}
                reached.update(
                    {p.partition: p.offset for p in consumer.position(consumer.assignment())}
                )
        return messages

    def answers(self, at_least=0, topic="decisions"):
        return [json.loads(message.value()) for message in self.records(topic, at_least)]

    def state(self):
        """The engine's live state records, as a compacted topic would end up holding them."""
        latest = {message.key(): message.value() for message in self.records("state")}
        return {key: value for key, value in latest.items() if value is not None and key[0]}

    def states(self):
        """The same, by partition, since a sharded feed has the same keys on several."""
        states = defaultdict(dict)
        for message in self.records("state"):
            states[message.partition()][message.key()] = message.value()
        return {
            partition: {key: value for key, value in own.items() if value is not None and key[0]}
            for partition, own in states.items()
        }

    def partitions(self, name):
        topics = self.admin.list_topics(timeout=DEADLINE_S).topics
        return sorted(topics[self.topic(name)].partitions) if self.topic(name) in topics else []

    def leaders(self, name):
        topic = self.admin.list_topics(timeout=DEADLINE_S).topics[self.topic(name)]
        return [topic.partitions[number].leader for number in sorted(topic.partitions)]

    def in_sync(self):
        """Whether every broker says that every copy of every topic is in sync."""
        for server in self.bootstrap.split(","):
            admin = AdminClient(self._config | {"bootstrap.servers": server})
            topics = admin.list_topics(timeout=DEADLINE_S).topics.values()
            if any(len(p.isrs) < len(p.replicas) for t in topics for p in t.partitions.values()):
                return False
        return True

    def elect_preferred_leaders(self):
        """Give a broker that has come back its partitions again."""
        self.admin.elect_leaders(ElectionType.PREFERRED).result()

    def offsets(self, name, spec):
        def ask():
            asked = {TopicPartition(self.topic(name), n): spec for n in self.partitions(name)}
            found = self.admin.list_offsets(asked, isolation_level=IsolationLevel.READ_UNCOMMITTED)
            if any(future.exception() for future in found.values()):
                return None  # A leader is new, or has just moved.
            return [{each.partition: future.result().offset for each, future in found.items()}]

        return wait_until(ask, f"the offsets of {name}")[0]

    def ends(self, name):
        return self.offsets(name, OffsetSpec.latest())

    def group_offsets(self, stable=False):
        """With `stable`, a partition has no offset while an open transaction would move it."""
        asked = [ConsumerGroupTopicPartitions(self.topic("daemons"))]
        [future] = self.admin.list_consumer_group_offsets(asked, require_stable=stable).values()
        if stable and future.exception():
            return {}
        return {each.partition: each.offset for each in future.result().topic_partitions}

    def wait_consumed(self):
        """Wait until a lag tool would show no lag."""

        def consumed():
            committed = self.group_offsets()
            return committed == {n: end for n, end in self.ends("events").items() if end}

        wait_until(consumed, "the daemons to consume every event")

    def create(self, name, partitions, **config):
        config = {key.replace("_", "."): str(value) for key, value in config.items()}
        topic = NewTopic(self.topic(name), partitions, config=config)
        self.admin.create_topics([topic])[topic.topic].result()
        wait_until(lambda: self.partitions(name), "the topic to be created")

    def delete(self, *names):
        for future in self.admin.delete_topics([self.topic(name) for name in names]).values():
            future.result()
        wait_until(lambda: not any(map(self.partitions, names)), "the topics to be deleted")

    def config(self, name):
        [future] = self.admin.describe_configs([ConfigResource("topic", self.topic(name))]).values()
        return {key: entry.value for key, entry in future.result().items()}

    def alter(self, name, **config):
        config = {key.replace("_", "."): str(value) for key, value in config.items()}
        entries = [
            ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
            for key, value in config.items()
        ]
        resource = ConfigResource("topic", self.topic(name), incremental_configs=entries)
        self.admin.incremental_alter_configs([resource])[resource].result()
        wait_until(lambda: config.items() <= self.config(name).items(), "the new settings")

    def allow(self, kind, name, *operations, permission=AclPermissionType.ALLOW):
        """Give the user `limited` rights on all that begins with `PREFIX.name`."""
        for operation in operations:
            resource = kind, self.topic(name), ResourcePatternType.PREFIXED
            rule = *resource, "User:limited", "*", operation, permission
            [future] = self.admin.create_acls([AclBinding(*rule)]).values()
            future.result()
        # The broker learns of them just after the controller.
        wait_until(lambda: self.admin.describe_acls(AclBindingFilter(*rule)).result(), "the ACL")

    def deny(self, kind, name, *operations):
        self.allow(kind, name, *operations, permission=AclPermissionType.DENY)

    def expire(self, name):
        """Delete every record, as retention would."""
        ends = [TopicPartition(self.topic(name), n, end) for n, end in self.ends(name).items()]
        for future in self.admin.delete_records(ends).values():
            future.result()
