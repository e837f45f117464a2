"""Records that a broker accepts and a plain consumer chokes on."""

import asyncio
import json
import time

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from online_submod_daemon.client import Client
from online_submod_daemon.engine.shards.placement import home_partition
from tests.support.daemon import wait_until
from tests.support.kafka_log import RunningLog, picked, select, upsert

LARGE = {"message_max_bytes": 200_000_000, "batch_size": 200_000_000}


class NotUtf8(str):
    def encode(self, *_):
        return b"\xff\xfe"


def send_with_a_bad_header(cluster, topic, values, key="home", codec=0):
    """One batch, whose second record has the header. No client would write it, so this does."""
    batch = _DefaultRecordBatchBuilderPy(2, codec, False, -1, -1, -1, 1 << 20)
    for index, value in enumerate(values):
        headers = [(NotUtf8(), b"value")] if index == 1 else []
        batch.append(index, None, key.encode(), json.dumps(value).encode(), headers)
    request = ProduceRequest(
        None, -1, 60_000, [(cluster.topic(topic), [(0, bytes(batch.build()))])]
    )

    async def accepted():
        async with AIOKafkaProducer(bootstrap_servers=cluster.bootstrap) as producer:
            response = await producer.client.send(cluster.leaders(topic)[0], request)
        [(_, [(_, error_code, *_)])] = response.topics
        return error_code == 0

    wait_until(lambda: asyncio.run(accepted()), "the partition to have a leader")


@pytest.mark.parametrize("codec", [0, 4], ids=["plain", "zstd"])
def test_a_header_name_that_is_not_utf8_costs_no_record(cluster, tmp_path, codec):
    async def read_plainly():
        options = {"bootstrap_servers": cluster.bootstrap, "auto_offset_reset": "earliest"}
        async with AIOKafkaConsumer(cluster.topic("events"), **options) as consumer:
            return [await consumer.getone() for _ in range(4)]

    cluster.create("events", 1)
    send_with_a_bad_header(cluster, "events", [*map(upsert, "abc"), select("r")], codec=codec)
    with pytest.raises(UnicodeDecodeError):
        asyncio.run(read_plainly())
    with RunningLog(cluster, tmp_path):
        assert picked(*cluster.answers(1)) == ["a", "b", "c"]


def test_such_a_header_on_the_other_topics_stops_no_reader(cluster, tmp_path):
    async def first_decision():
        client = Client.kafka(cluster.bootstrap, prefix=cluster.prefix)
        async with client, client.watch(from_start=True) as decisions:
            return await anext(decisions)

    with RunningLog(cluster, tmp_path / "owner", partitions=1) as owner:
        for topic in ("replies", "decisions"):
            send_with_a_bad_header(cluster, topic, ["not", "an answer"])
        send_with_a_bad_header(cluster, "state", ["for", "the log"], key="\x00other")
        assert picked(*owner.post(upsert("a"), select("first"))) == ["a"]
        with RunningLog(cluster, tmp_path / "replica", replica=True):
            send_with_a_bad_header(cluster, "requests", [select("one"), select("two")])
            assert [picked(answer) for answer in cluster.answers(5)[2:]] == [["a"]] * 3
    assert asyncio.run(first_decision()).request_id == "first"


def test_a_record_without_a_timestamp_is_answered(cluster, tmp_path):
    async def send(event):
        async with AIOKafkaProducer(bootstrap_servers=cluster.bootstrap) as producer:
            value = json.dumps(event).encode()
            await producer.send_and_wait(cluster.topic("events"), value, timestamp_ms=-1)

    cluster.create("events", 2)
    asyncio.run(send(select("r")))
    with RunningLog(cluster, tmp_path):
        assert [answer["request_id"] for answer in cluster.answers(1)] == ["r"]


def test_a_batch_that_unpacks_without_bound_is_one_dead_letter(cluster, tmp_path):
    cluster.create("events", 1)
    cluster.send([upsert("before")])
    cluster.send([b" " * (65 << 20)], compression_type="zstd", **LARGE)
    cluster.send([upsert("after")])
    with RunningLog(cluster, tmp_path) as log:
        assert log.items() == ["after", "before"]
    [letter] = cluster.answers(1, "errors")
    assert "unpacks to more than 64 MiB" in letter["message"]
    assert letter["origin"]["offset"] == 1


def test_strays_are_forwarded_in_batches_that_the_topic_takes(cluster, tmp_path):
    elsewhere = 1 - home_partition("home", 2)
    cluster.create("events", 2, max_message_bytes=256_000)
    items = [upsert(n, payload="x" * 100_000) for n in range(30)]
    cluster.send(
        [*items, upsert("large", payload="x" * 255_600)], partition=elsewhere, batch_size=1
    )
    cluster.send([select("r", k=1, candidates=[29])], partition=elsewhere)
    with RunningLog(cluster, tmp_path) as log:
        refusal, decision = cluster.answers(1, "errors") + cluster.answers(2)[-1:]
        assert (refusal["code"], picked(decision)) == ("limit_exceeded", ["29"])
        assert log.metric("commit_failures_total") == 0


def test_an_old_stray_keeps_its_time_on_a_topic_that_refuses_old_timestamps(cluster, tmp_path):
    hour_ago, elsewhere = time.time() - 3600, 1 - home_partition("home", 2)
    cluster.create("events", 2)
    events = [upsert("a", expires_at=hour_ago + 60), select("then")]
    cluster.send(events, partition=elsewhere, timestamp=int(1000 * hour_ago))
    cluster.alter("events", message_timestamp_before_max_ms=600_000)
    with RunningLog(cluster, tmp_path) as log:
        assert picked(*cluster.answers(1)) == ["a"]
        assert log.items() == []
