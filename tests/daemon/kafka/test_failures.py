"""What passes is waited out, aloud. What cannot pass stops the daemon, and names the way out."""

import asyncio
import contextlib
import socket

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition, errors

from online_submod_daemon.client import Client
from online_submod_daemon.logs.base import LogError
from online_submod_daemon.logs.kafka import failures, tasks
from online_submod_daemon.logs.kafka.lanes import group
from online_submod_daemon.logs.kafka.records import transaction
from online_submod_daemon.logs.kafka.state import committed
from tests.support.daemon import DEADLINE_S, wait_until
from tests.support.kafka_log import RunningLog, picked, select, upsert


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(tasks, "GRACE_S", 0.3)
    monkeypatch.setattr(group, "WATCH_INTERVAL_S", 0.2)


def logged(logs, event, field):
    return " ".join(entry[field] for entry in logs if entry["event"] == event)


def test_silent_bootstrap_addresses_delay_neither_daemon_nor_client(cluster, tmp_path):
    async def ask():
        async with Client.kafka(servers, prefix=cluster.prefix, feed="home") as client:
            return await client.select()

    with (
        socket.create_server(("127.0.0.1", 0)) as first,
        socket.create_server(("127.0.0.1", 0)) as second,
    ):
        silent = [f"127.0.0.1:{server.getsockname()[1]}" for server in (first, second)]
        servers = ",".join([*silent, cluster.bootstrap])
        with RunningLog(cluster, tmp_path, partitions=1, bootstrap=servers) as log:
            log.post(upsert("a"))
            assert [item.id for item in asyncio.run(ask()).items] == ["a"]


@pytest.mark.parametrize("call", ["send_batch", "commit_transaction"])
def test_a_producer_that_is_fenced_between_two_calls_is_replaced(
    cluster, tmp_path, monkeypatch, call
):
    original = getattr(AIOKafkaProducer, call)

    async def fenced_first(self, *arguments, **options):
        monkeypatch.setattr(AIOKafkaProducer, call, original)
        rival = cluster.producer(transactional_id=f"{cluster.topic('events')}-0")
        await asyncio.to_thread(rival.init_transactions)
        with contextlib.suppress(errors.KafkaError):  # By which it learns of the rival.
            await self.send_offsets_to_transaction(
                {TopicPartition(cluster.topic("events"), 0): 0}, "other"
            )
        return await original(self, *arguments, **options)

    with RunningLog(cluster, tmp_path, partitions=1) as log:
        monkeypatch.setattr(AIOKafkaProducer, call, fenced_first)
        cluster.send([upsert("a")])
        wait_until(lambda: log.ended or log.metric("commit_failures_total"), "the fencing")
        log.wait_ready()
        assert log.items() == ["a"]


@pytest.mark.parametrize("topic", ["decisions", "state", "replies"])
def test_a_lowered_size_limit_stops_only_what_cannot_fit(cluster, tmp_path, impatient, logs, topic):
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        cluster.alter(topic, max_message_bytes=50_000)
        wait_until(lambda: "max.message" in logged(logs, "topic_at_risk", "risk"), "a warning")
        items = [upsert(n, payload="x" * 20_000) for n in range(20)]
        assert len(log.post(*items, *(select(n, k=1) for n in range(20)))) == 20
        log.post_later(upsert("large", payload="x" * 60_000), select("r", candidates=["large"]))
        failure = log.failure()
    assert f"a write to {cluster.topic(topic)} partition 0; raise the topic's max.mess" in failure
    cluster.alter(topic, max_message_bytes=2_000_000)
    with RunningLog(cluster, tmp_path):
        assert picked(cluster.answers(21)[-1]) == ["large"]


@pytest.mark.parametrize(("topic", "policy"), [("state", "delete"), ("events", "compact")])
def test_a_changed_clean_up_policy_stops_the_daemon(cluster, tmp_path, impatient, topic, policy):
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        cluster.alter(topic, cleanup_policy=policy)
        assert "set cleanup.policy=" in log.failure()


@pytest.mark.parametrize("topic", ["events", "state", "decisions"])
def test_a_deleted_topic_is_named_and_not_brought_back(
    cluster, tmp_path, monkeypatch, impatient, topic
):
    monkeypatch.setattr(group, "DELETED_S", 0.5)
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        log.post(upsert("a"), select("r"))
        cluster.admin.delete_topics([cluster.topic(topic)])[cluster.topic(topic)].result()
        assert f"{cluster.topic(topic)} was deleted" in log.failure()
    assert cluster.partitions(topic) == []


def test_nothing_is_committed_to_a_state_topic_that_was_replaced(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(group, "DELETED_S", DEADLINE_S)
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        log.post(upsert("a"))
        cluster.delete("state")
        cluster.create("state", 1, cleanup_policy="compact")
        cluster.send([upsert("b")])
        assert "what it still holds" in (failure := log.failure()) or "is empty" in failure
    assert "is empty, though events" in RunningLog(cluster, tmp_path).start().failure()


def test_too_few_copies_for_min_isr_are_named(cluster, tmp_path, monkeypatch, impatient, logs):
    async def retried_for_ever(*arguments, **options):
        raise TimeoutError

    cluster.create("decisions", 1, min_insync_replicas=2)
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        assert "min.insync.replicas=2" in logged(logs, "topic_at_risk", "risk")
        assert len(log.post(select("r"))) == 1  # Kafka 4 settles for the copies that there are.
        monkeypatch.setattr(AIOKafkaProducer, "send_batch", retried_for_ever)  # Older ones do not.
        cluster.send([select("r")])
        assert "min.insync.replicas=2, but a replication factor of 1" in log.failure()


def test_a_hanging_transaction_is_named_during_a_restore(cluster, tmp_path, monkeypatch, logs):
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        log.post(upsert("a"))
    other = cluster.producer(transactional_id=cluster.prefix, transaction_timeout_ms=900_000)
    other.init_transactions()
    other.begin_transaction()
    other.produce(cluster.topic("state"), b"junk", b"junk")
    other.flush()
    offset = cluster.records("state", committed=False)[-1].offset()
    remedy = f"abort --topic {cluster.topic('state')} --partition 0 --start-offset {offset}"
    monkeypatch.setattr(failures, "QUIET_S", 0.2)
    monkeypatch.setattr(committed, "HANGING_S", 1)
    assert remedy in RunningLog(cluster, tmp_path).start().failure()
    assert remedy in logged(logs, "kafka_wait", "cause")
    other.abort_transaction()
    with RunningLog(cluster, tmp_path) as log:
        assert log.items() == ["a"]


def test_a_broker_that_refuses_the_transaction_time_out_is_named(
    cluster, tmp_path, monkeypatch, impatient
):
    monkeypatch.setattr(transaction, "TIMEOUT_S", 1000)
    assert "transaction.max.timeout.ms" in RunningLog(cluster, tmp_path).start().failure()


def test_a_stale_end_of_the_state_topic_repeats_no_answer(cluster, tmp_path, monkeypatch):
    with RunningLog(cluster, tmp_path / "a", partitions=1) as log:
        log.post(upsert("a"))
        early = cluster.records("state")[-1].offset() + 1
        log.post(select("once"))
    bounds = committed.StateReader.bounds

    async def as_a_replaced_leader_gives_them(self):
        monkeypatch.setattr(committed.StateReader, "bounds", bounds)
        return 0, early

    monkeypatch.setattr(committed.StateReader, "bounds", as_a_replaced_leader_gives_them)
    monkeypatch.setattr(committed, "_POLL_RECORDS", 1)
    with RunningLog(cluster, tmp_path / "b") as log:
        log.items()
    assert [answer["request_id"] for answer in cluster.answers(2)] == ["once", "items"]


@pytest.mark.parametrize("kind", [*errors.kafka_errors.values(), errors.IllegalOperation])
async def test_every_error_of_kafka_is_retried_or_stops_with_its_name(kind, monkeypatch, logs):
    for name in ("GRACE_S", "FIRST_PAUSE_S"):
        monkeypatch.setattr(tasks, name, 0)
    stop, attempts = asyncio.Event(), []

    async def attempt():
        attempts.append(kind)
        if len(attempts) == 10:
            stop.set()
        raise kind

    try:
        await tasks.keep_trying(attempt, "the test", stop, lambda: 0)
    except LogError as error:
        assert not getattr(kind, "retriable", False)
        assert f"{kind.__name__}; " in str(error)
    else:
        assert logged(logs, "kafka_retry", "error").count(kind.__name__) == 10
