"""Topics are created with the right settings, and wrong ones are refused by name."""

import asyncio

import pytest
from confluent_kafka.admin import NewPartitions

from online_submod_daemon.engine.shards.placement import home_partition
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka.cluster import topics
from online_submod_daemon.logs.kafka.cluster.topics import prepare_layout
from online_submod_daemon.logs.kafka.lanes import group
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from tests.support.kafka import Cluster
from tests.support.kafka_log import RunningLog, upsert


def prepare(cluster, **settings):
    return prepare_layout(KafkaSettings(cluster.bootstrap, cluster.prefix, **settings), "replies")


async def test_daemons_that_start_together_agree_on_the_topics(cluster):
    first, second = await asyncio.gather(*(prepare(cluster, partitions=3) for _ in range(2)))
    assert first == second
    for name in ("events", "decisions", "errors", "state", "replies"):
        assert cluster.partitions(name) == [0, 1, 2]
    assert cluster.config("state")["cleanup.policy"] == "compact"


async def test_partitions_and_replicas_default_to_the_brokers(own_cluster, monkeypatch):
    asked, create = [], topics.AIOKafkaAdminClient.create_topics
    monkeypatch.setattr(
        topics.AIOKafkaAdminClient,
        "create_topics",
        lambda admin, new: asked.extend(new) or create(admin, new),
    )
    assert set((await prepare(own_cluster)).partitions.values()) == {2}
    assert {topic.replication_factor for topic in asked} == {-1}


async def test_new_topics_follow_an_events_topic_that_exists(cluster):
    cluster.create("events", 5)
    assert set((await prepare(cluster)).partitions.values()) == {5}
    with pytest.raises(LogError, match=r"--partitions is 2, but .* has 5"):
        await prepare(cluster, partitions=2)


@pytest.mark.parametrize(("manner", "limit"), [("named", 2 << 20), ("vague", 1_048_588)])
async def test_settings_that_a_managed_service_refuses_are_left_out(
    own_broker, prefix, logs, manner, limit
):
    cluster = Cluster(own_broker.bootstrap, f"{prefix}-managed-{manner}")
    await prepare(cluster)
    config = cluster.config("state")
    assert (config["cleanup.policy"], int(config["max.message.bytes"])) == ("compact", limit)
    [warning] = [entry for entry in logs if entry["event"] == "topic_settings_refused"]
    assert {"segment.bytes", "delete.retention.ms"} <= set(warning["left_out"])


async def test_too_few_brokers_is_an_error(cluster):
    with pytest.raises(LogError, match=r"cannot create the topic .*\.events.*replication factor"):
        await prepare(cluster, replication_factor=30)


@pytest.mark.parametrize(
    ("name", "partitions", "config", "cause"),
    [
        ("state", 1, {}, "set cleanup.policy=compact"),
        ("state", 1, {"cleanup_policy": "compact,delete"}, "would delete live state"),
        ("state", 2, {"cleanup_policy": "compact"}, "has 1 partitions, but .* laid out for 2"),
        ("decisions", 1, {"cleanup_policy": "compact"}, "only one record of each feed"),
        ("decisions", 1, {"max_message_bytes": 5000}, "max.message.bytes of at least"),
    ],
)
async def test_settings_that_would_lose_data_are_refused(cluster, name, partitions, config, cause):
    cluster.create("events", 1)
    cluster.create(name, partitions, **config)
    with pytest.raises(LogError, match=cause):
        await prepare(cluster)


def test_added_partitions_stop_the_daemon_even_if_the_state_topic_grows_too(
    cluster, tmp_path, monkeypatch
):
    monkeypatch.setattr(group, "WATCH_INTERVAL_S", 0.2)

    def grow(name):
        [future] = cluster.admin.create_partitions([NewPartitions(cluster.topic(name), 3)]).values()
        future.result()

    with RunningLog(cluster, tmp_path, partitions=1) as log:
        log.post(upsert("a"))
        grow("events")
        assert "has 3 partitions" in log.failure()
    grow("state")
    assert "laid out for 1" in RunningLog(cluster, tmp_path).start().failure()


def test_a_feeds_home_is_where_the_murmur2_partitioner_puts_it(cluster):
    cluster.create("events", 7)
    feeds = [f"feed-{n}" for n in range(100)] + ["é", "新闻"]
    cluster.send([{"feed": feed} for feed in feeds], partitioner="murmur2")
    placed = {record.key().decode(): record.partition() for record in cluster.records("events")}
    assert placed == {feed: home_partition(feed, 7) for feed in feeds}
