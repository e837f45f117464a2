"""Whatever a producer sends, however it sends it, is answered and the stream goes on."""

import json
import time

import pytest

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Record
from online_submod_daemon.engine.shards.placement import home_partition
from online_submod_daemon.logs.base import TooLarge
from online_submod_daemon.logs.kafka.producing.submit import Unanswered
from tests.support.daemon import DEADLINE_S, wait_until
from tests.support.events import event_stream
from tests.support.kafka import by_feed
from tests.support.kafka_log import RunningLog, picked, select, upsert

PRODUCERS = {
    "crc32-gzip": {"partitioner": "consistent", "compression_type": "gzip"},
    "murmur2-snappy": {"partitioner": "murmur2", "compression_type": "snappy"},
    "fnv1a-lz4": {"partitioner": "fnv1a", "compression_type": "lz4"},
    "keyless-zstd": {"keyed": False, "partition": 1, "compression_type": "zstd"},
}


def folded(events):
    outcome = Engine().apply([Record(json.dumps(event).encode()) for event in events])
    return [json.loads(output.value) for output in outcome.outputs]


def test_any_partitioner_and_codec_gives_the_same_decisions(cluster, tmp_path):
    expected = []
    with RunningLog(cluster, tmp_path, partitions=3) as log:
        for name, config in PRODUCERS.items():
            events = event_stream(1, 120, feeds=[f"{name}-{n}" for n in range(5)])
            cluster.send(events, **config)
            expected += folded(events)
        assert by_feed(cluster.answers(len(expected))) == by_feed(expected)
        cluster.wait_consumed()
        wait_until(lambda: log.metric("forwarded_total") > 120, "the strays to be counted")


def test_keyless_records_on_every_partition_reach_their_feed(cluster, tmp_path):
    with RunningLog(cluster, tmp_path, partitions=3) as log:
        for partition in range(3):
            items = [upsert(f"{partition}-{n}") for n in range(10)]
            cluster.send(items, keyed=False, partition=partition)
        cluster.wait_consumed()
        assert len(log.items()) == 30


def test_a_refused_stray_is_answered_and_its_dead_letter_names_where_it_came_in(cluster, tmp_path):
    elsewhere = (home_partition("home", 2) + 1) % 2
    with RunningLog(cluster, tmp_path, partitions=2):
        cluster.send(
            [upsert("a"), select("bad", query=[1, 2]), select("good")], partition=elsewhere
        )
        error, decision = cluster.answers(2)
        [letter] = cluster.answers(1, "errors")
    assert (error["request_id"], error["code"]) == ("bad", "dimension_mismatch")
    assert picked(decision) == ["a"]
    assert letter["message"] == error["message"]
    origin = {"topic": cluster.topic("events"), "partition": elsewhere, "offset": 1}
    assert origin.items() <= letter["origin"].items()


def test_junk_and_oversized_records_do_not_stop_the_stream(cluster, tmp_path):
    giant = select("giant", exclude=["x" * 1000] * 3000)
    large = {"compression_type": "zstd", "message_max_bytes": 10_000_000}
    with RunningLog(cluster, tmp_path, partitions=2) as log:
        producer = cluster.producer()
        for value in (None, b"", b"\xff\xfe", b"[" * 900_000):
            headers = [("submod-ticket-1", b"short"), ("submod-origin-1", None)]
            producer.produce(cluster.topic("events"), value, b"\xff", headers=headers)
        producer.flush()
        for partition in (0, 1):
            cluster.send([giant], partition=partition, **large)
        errors = cluster.answers(6)
        assert [e["code"] for e in errors if e["request_id"] == "giant"] == ["limit_exceeded"] * 2
        assert len(cluster.answers(6, "errors")) == 6
        assert picked(*log.post(upsert("a"), select("r"))) == ["a"]


def test_the_largest_decisions_fit_topics_with_kafkas_default_limit(cluster, tmp_path):
    for name in ("events", "decisions", "errors", "replies"):
        cluster.create(name, 1)
    cluster.create("state", 1, cleanup_policy="compact")
    with RunningLog(cluster, tmp_path) as log:
        log.post(*(upsert(n, payload="x" * 220_000) for n in range(8)))
        outputs = log.post(*(select(f"r{k}", k=k) for k in (4, 4, 4, 8)))
        assert [len(output.get("items", [])) for output in outputs] == [4, 4, 4, 0]
        assert cluster.answers(4) == outputs
        with pytest.raises(TooLarge):
            log.post(upsert("z"), upsert("y", payload="x" * 1_100_000))
        assert picked(*log.post(select("r", candidates=["z", "0"]))) == ["0"]


def test_events_of_an_aborted_transaction_have_no_effect(cluster, tmp_path):
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        producer = cluster.producer(transactional_id=cluster.prefix)
        producer.init_transactions()
        ends = {"aborted": producer.abort_transaction, "kept": producer.commit_transaction}
        for item, end in ends.items():
            producer.begin_transaction()
            producer.produce(cluster.topic("events"), json.dumps(upsert(item)), "home")
            producer.flush()
            end()
        cluster.wait_consumed()
    cluster.expire("events")  # The marker after the last record goes too, and that is no gap.
    with RunningLog(cluster, tmp_path) as log:
        assert log.items() == ["kept"]


def test_a_producers_fast_clock_expires_nothing_where_the_broker_gives_the_time(cluster, tmp_path):
    cluster.create("events", 1, message_timestamp_type="LogAppendTime")
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        log.post(upsert("a", expires_at=time.time() + 1500))
        cluster.send([select("r")], timestamp=int(1000 * (time.time() + 3000)))
        assert picked(*cluster.answers(1)) == ["a"]


def test_a_silent_event_is_acknowledged_only_once_it_is_processed(cluster, tmp_path):
    with RunningLog(cluster, tmp_path, partitions=1) as log:
        # An open transaction holds back every later record of its partition.
        producer = cluster.producer(transactional_id=cluster.prefix)
        producer.init_transactions()
        producer.begin_transaction()
        producer.produce(cluster.topic("events"), b"{}")
        producer.flush()
        waiting = [log.post_later(upsert(item)) for item in "ab"]
        with pytest.raises(Unanswered):
            log.later(log.log._submitter.submit([Record(b"{}")], timeout_s=0.5)).result(DEADLINE_S)
        assert not any(future.done() for future in waiting)
        producer.abort_transaction()
        assert [future.result(DEADLINE_S) for future in waiting] == [[], []]
        assert log.items() == ["a", "b"]
