"""Clients work with the few rights that the docs give them, and those show no private feedback."""

import asyncio
import json

import pytest
from confluent_kafka.admin import AclOperation, ResourceType

from online_submod_daemon.client import Client, ClientError, Refused
from online_submod_daemon.engine.fold import Engine
from tests.support.commands import submod
from tests.support.kafka_log import RunningLog, select, upsert

USER = {"sasl_username": "limited", "sasl_password": "plain-password"}


@pytest.fixture
def client(own_broker, own_cluster):
    def new(**options):
        address, prefix = own_broker.addresses["SASL"], own_cluster.prefix
        return Client.kafka(address, prefix=prefix, feed="home", **USER, **options)

    return new


def with_a_key(**options):
    return Engine(privacy_key=b"k" * 32, **options)


def test_tail_needs_only_to_read_the_decisions(own_broker, own_cluster, tmp_path):
    with RunningLog(own_cluster, tmp_path, partitions=1) as log:
        [decision] = log.post(upsert("a"), select("r"))
    own_cluster.allow(ResourceType.TOPIC, "decisions", AclOperation.READ)
    flags = ["--bootstrap", own_broker.addresses["SASL"], "--prefix", own_cluster.prefix]
    flags += ["--sasl-username=limited", "--from-start", "--count=1"]
    done = submod("tail", *flags, env={"ONLINE_SUBMOD_SASL_PASSWORD": USER["sasl_password"]})
    assert json.loads(done.stdout) == decision


def test_a_client_works_without_the_replies_and_sees_no_feedback(own_cluster, tmp_path, client):
    async def use():
        async with client() as trusting:
            assert await trusting.send([upsert("a")], wait=False) == []
            with pytest.raises(ClientError, match="receipts=False"):
                await trusting.select()
        async with client(receipts=False) as plain:
            await plain.upsert("b", vector=[0, 1, 0, 0])
            await plain.feedback(user="u", liked=["a"])
            await plain.feedback(liked=7)
            with pytest.raises(Refused, match="query has 1 numbers"):
                await plain.select(request_id="bad", query=[1])
            with pytest.raises(ClientError, match="needs a request_id"):
                await plain.send([{"type": "select"}])
            return await asyncio.gather(*(plain.select(request_id=k, k=k) for k in (1, 2)))

    with RunningLog(own_cluster, tmp_path, with_a_key, partitions=1) as log:
        assert log.post({"type": "configure", "feed": "home", "privacy": {"epsilon": 1}}) == []
        receipts = len(own_cluster.records("replies"))
        own_cluster.allow(ResourceType.TOPIC, "events", AclOperation.WRITE)
        own_cluster.allow(ResourceType.TOPIC, "decisions", AclOperation.READ)
        assert [len(decision.items) for decision in asyncio.run(use())] == [1, 2]
    assert sorted(answer["request_id"] for answer in own_cluster.answers(3)) == ["1", "2", "bad"]
    assert len(own_cluster.answers(2, "errors")) == 2
    assert len(own_cluster.records("replies")) == receipts


@pytest.mark.parametrize("may_describe", [False, True])
async def test_a_client_fits_its_batches_to_a_small_topic(own_cluster, client, may_describe):
    own_cluster.create("events", 1, max_message_bytes=100_000)
    own_cluster.allow(ResourceType.TOPIC, "events", AclOperation.WRITE)
    if may_describe:
        own_cluster.allow(ResourceType.TOPIC, "events", AclOperation.DESCRIBE_CONFIGS)
    async with client() as sender:
        await sender.send([upsert(n, payload="x" * 5000) for n in range(200)], wait=False)
    assert len(own_cluster.records("events")) == 200


def test_a_right_that_is_withdrawn_stops_the_daemon(own_broker, own_cluster, tmp_path):
    own_cluster.allow(ResourceType.TOPIC, "", AclOperation.ALL)
    own_cluster.allow(ResourceType.GROUP, "", AclOperation.READ)
    own_cluster.allow(ResourceType.TRANSACTIONAL_ID, "", AclOperation.WRITE)
    address = own_broker.addresses["SASL"]
    with RunningLog(own_cluster, tmp_path, partitions=1, bootstrap=address, **USER) as log:
        log.post(upsert("a"), select("r"))
        own_cluster.deny(ResourceType.TOPIC, "decisions", AclOperation.WRITE)
        log.post_later(upsert("b"), select("r"))
        failure = log.failure()
    assert "denied access" in failure
    assert own_cluster.topic("decisions") in failure
