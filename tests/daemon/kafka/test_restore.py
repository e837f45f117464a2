"""State comes back from the cache when that is safe, and from Kafka when it is not."""

import shutil
import threading
import time

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition

from online_submod_daemon.engine.fold import Engine
from tests.support.daemon import DEADLINE_S, wait_until
from tests.support.kafka_log import RunningLog, select, upsert

EAGER = {"cleanup_policy": "compact", "segment_ms": 100, "min_cleanable_dirty_ratio": 0}


def delete(item):
    return {"type": "delete", "feed": "home", "id": item}


def last_source(logs):
    return [entry["source"] for entry in logs if entry["event"] == "restored"][-1]


def run(cluster, folder, *events, **settings):
    """Start, post the events, and stop. Returns the items of the feed."""
    with RunningLog(cluster, folder, partitions=1, **settings) as log:
        log.post(*events)
        return log.items()


def compact_until(cluster, log, condition):
    def compacted():
        log.post(upsert("kept", score=time.time()))  # A segment is cleaned once a newer one exists.
        return condition(cluster.records("state"))

    wait_until(compacted, "compaction")


def test_an_old_cache_catches_up(cluster, tmp_path, logs):
    run(cluster, tmp_path / "a", upsert("kept"), upsert("gone"))
    run(cluster, tmp_path / "b", delete("gone"), upsert("new"))
    assert last_source(logs) == "kafka"
    for _ in range(2):
        assert run(cluster, tmp_path / "a") == ["kept", "new"]
        assert last_source(logs) == "cache"


def test_a_damaged_cache_is_rebuilt(cluster, tmp_path, logs):
    run(cluster, tmp_path, upsert("a"), upsert("b"))
    [path] = tmp_path.rglob("*.cache")
    path.write_bytes(path.read_bytes().replace(b"home", b"hone", 1))
    assert (run(cluster, tmp_path), last_source(logs)) == (["a", "b"], "kafka")
    assert (run(cluster, tmp_path), last_source(logs)) == (["a", "b"], "cache")


def test_the_cache_of_topics_that_were_recreated_is_discarded(cluster, tmp_path, logs):
    run(cluster, tmp_path / "a", upsert("old"))
    cluster.delete("events", "state")
    wait_until(lambda: not cluster.group_offsets(), "the group's offsets to go with the topic")
    run(cluster, tmp_path / "b", *(upsert(n) for n in range(20)))
    assert "old" not in run(cluster, tmp_path / "a")
    assert last_source(logs) == "kafka"


def test_the_daemon_runs_without_a_cache_that_it_cannot_write(cluster, tmp_path, logs):
    (tmp_path / "file").touch()
    assert run(cluster, tmp_path / "file", upsert("a")) == ["a"]
    with RunningLog(cluster, tmp_path / "folder") as log:
        log.post(upsert("b"))
        shutil.rmtree(tmp_path / "folder")
        log.post(upsert("c"))
    assert run(cluster, tmp_path / "folder") == ["a", "b", "c"]
    assert sum(entry["event"] == "cache_disabled" for entry in logs) == 2


def test_a_cache_older_than_the_tombstones_revives_nothing(own_cluster, tmp_path):
    own_cluster.create("state", 1, **EAGER, delete_retention_ms=500)
    run(own_cluster, tmp_path / "a", upsert("kept"), upsert("gone"))
    with RunningLog(own_cluster, tmp_path / "b") as log:
        log.post(delete("gone"))
        compact_until(own_cluster, log, lambda state: all(b"gone" not in r.key() for r in state))
    assert run(own_cluster, tmp_path / "a") == ["kept"]


def test_a_replica_that_fell_behind_the_tombstones_rebuilds(own_cluster, tmp_path, logs):
    frozen, thawed = threading.Event(), threading.Event()

    class Freezing(Engine):
        def load(self, pairs):
            super().load(pairs := list(pairs))
            if any(b"freeze" in key for key, _ in pairs):
                frozen.set()
                thawed.wait(DEADLINE_S)

    own_cluster.create("state", 1, **EAGER, delete_retention_ms=1500)
    with RunningLog(own_cluster, tmp_path / "owner") as owner:
        owner.post(upsert("kept"), upsert("gone"))
        with RunningLog(own_cluster, tmp_path / "replica", Freezing, replica=True) as replica:
            owner.post(upsert("freeze"))
            frozen.wait(DEADLINE_S)
            owner.post(upsert("prefetched"))
            owner.post(delete("gone"))
            compact_until(own_cluster, owner, lambda s: all(b"gone" not in r.key() for r in s))
            assert replica.metric("replica_lag_seconds", partition="0") > 1.5
            thawed.set()
            wait_until(lambda: any(e["event"] == "replica_rebuilds" for e in logs), "a rebuild")
            wait_until(lambda: sum(e["event"] == "restored" for e in logs) >= 3, "its end")
            replica.wait_ready()
            assert replica.items() == ["freeze", "kept", "prefetched"]


def test_the_state_topic_follows_live_state_and_not_history(own_cluster, tmp_path):
    own_cluster.create("state", 1, **EAGER, delete_retention_ms=100)
    with RunningLog(own_cluster, tmp_path / "a") as log:
        for start in range(0, 1000, 100):
            log.post(*(upsert(n) for n in range(start, start + 100)))
            log.post(*(delete(n) for n in range(start + 1, start + 100)))
        compact_until(own_cluster, log, lambda state: len(state) < 60)
    assert len(run(own_cluster, tmp_path / "b")) == 11


def test_a_restore_reads_past_another_producers_open_transaction(cluster, tmp_path):
    with RunningLog(cluster, tmp_path / "a", partitions=1) as log:
        log.post(upsert("before"))
        other = cluster.producer(transactional_id=cluster.prefix)
        other.init_transactions()
        other.begin_transaction()
        other.produce(cluster.topic("state"), b"junk", b"junk")
        other.flush()
        log.post(upsert("after"), select("once"))
    second = RunningLog(cluster, tmp_path / "b").start()
    time.sleep(1.5)
    assert not second.log.ready
    other.abort_transaction()
    second.wait_ready()
    assert second.items() == ["after", "before"]
    second.__exit__()
    assert [answer["request_id"] for answer in cluster.answers(2)] == ["once", "items"]


@pytest.mark.parametrize("group", ["expired", "stale"])
def test_the_state_topic_says_where_to_resume(cluster, tmp_path, group):
    run(cluster, tmp_path / "a", upsert("a"), select("once"))
    name = cluster.topic("daemons")
    if group == "expired":
        cluster.admin.delete_consumer_groups([name])[name].result()
    else:
        start = ConsumerGroupTopicPartitions(name, [TopicPartition(cluster.topic("events"), 0, 0)])
        cluster.admin.alter_consumer_group_offsets([start])[name].result()
    run(cluster, tmp_path / "b")
    assert [answer["request_id"] for answer in cluster.answers(3)] == ["once", "items", "items"]


def test_events_lost_to_retention_stop_the_daemon_until_it_is_told_to_skip(cluster, tmp_path):
    run(cluster, tmp_path, upsert("a"))
    cluster.send([upsert("lost"), upsert("lost too")])
    cluster.expire("events")
    failure = RunningLog(cluster, tmp_path).start().failure()
    assert f"offsets 2 to 3 of {cluster.topic('events')} partition 0" in failure
    assert run(cluster, tmp_path, upsert("b"), skip_lost_events=True) == ["a", "b"]


def test_a_first_start_reads_from_the_oldest_event_that_is_left(cluster, tmp_path):
    cluster.create("events", 1)
    cluster.send([upsert("expired")])
    cluster.expire("events")
    cluster.send([upsert("waiting")])
    assert run(cluster, tmp_path) == ["waiting"]


def test_a_deleted_state_topic_is_not_taken_for_a_first_start(cluster, tmp_path):
    run(cluster, tmp_path, upsert("a"))
    cluster.delete("state")
    assert "is empty, though events" in RunningLog(cluster, tmp_path).start().failure()


def test_state_from_a_later_release_is_refused(cluster, tmp_path):
    run(cluster, tmp_path, upsert("a"))
    producer = cluster.producer()
    producer.produce(cluster.topic("state"), b'{"version": 2}', b"\x00checkpoint")
    producer.flush()
    assert "later release" in RunningLog(cluster, tmp_path).start().failure()
