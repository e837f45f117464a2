import asyncio
import json
from datetime import UTC, datetime

import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer as LocalServer
from confluent_kafka import Producer

import online_submod as osm
from online_submod_daemon.client import Client, ClientError, Refused, TimedOut
from online_submod_daemon.client.client import MAX_BATCH_EVENTS
from online_submod_daemon.local_kafka import free_port
from online_submod_daemon.logs.kafka.settings import KafkaSettings
from tests.support.daemon import DEADLINE_S

pytestmark = pytest.mark.slow


@pytest.fixture
async def client(target, feed):
    options = {"feed": feed, "timeout": DEADLINE_S}
    if bootstrap := target.env.get("ONLINE_SUBMOD_BOOTSTRAP"):
        client = Client.kafka(bootstrap, prefix=target.env["ONLINE_SUBMOD_PREFIX"], **options)
    else:
        client = Client.http(target.daemon.url, token=target.daemon.token, **options)
    async with client:
        yield client


def ids(decision):
    return [item.id for item in decision.items]


async def test_concurrent_selects_each_get_the_librarys_answer(client):
    random = np.random.default_rng(0)
    vectors, queries = random.standard_normal((2, 40, 8), np.float32)
    await asyncio.gather(*(client.upsert(n, vector=vector) for n, vector in enumerate(vectors)))
    decisions = await asyncio.gather(*(client.select(k=np.int64(5), query=q) for q in queries))
    expected = [osm.select(vectors, k=5, query=query).indices for query in queries]
    assert [list(map(int, ids(decision))) for decision in decisions] == np.array(expected).tolist()


async def test_versions_update_get_and_an_editors_fields(client):
    at = datetime(2020, 1, 1, tzinfo=UTC)
    fields = {"groups": {"tags": ["x", "y"]}, "numbers": {"price": np.float32(2)}}
    await client.upsert("a", vector=[1, 0], version=2, published_at=at, **fields)
    await client.upsert("b", vector=[0, 1])
    await client.update("a", score=5)
    await client.update("never", score=5)
    await client.delete("a", version=1)
    [item] = (await client.get(["a", "never"])).items
    assert (item.id, item.score, item.version, item.published_at) == ("a", 5, 2, at.timestamp())
    assert (item.groups, item.numbers) == (fields["groups"], {"price": 2})
    decision = await client.select(filter={"price": {"lt": 3}}, explain=["b"], spacing={"by": 2})
    assert (ids(decision), decision.left_out) == (["a"], {"b": "filter"})
    assert decision.items[0].why["score"] == 5
    assert [warning.code for warning in decision.warnings] == ["unknown_key"]


async def test_actions_undo_merge_and_a_users_history(client):
    await client.configure(personal={"actions": {"cart": 0.5}})
    await client.feedback(user="guest", actions={"cart": ["a", "b"]}, ts=10)
    await client.feedback(user=7, liked=["c"], ts=20)
    await client.merge(7, "guest")
    await client.feedback(user=7, undo=["b"])
    entries = (await client.get(user=7)).entries
    held = [(entry.id, entry.action, entry.strength, entry.ts) for entry in entries]
    assert held == [("a", "cart", 0.5, 10), ("c", "liked", 1, 20)]
    assert (await client.get(user="guest")).entries == []
    with pytest.raises(Refused, match="ids, or user"):
        await client.get()


async def test_each_event_has_its_effect(client):
    await client.upsert("a", vector=[1, 0], score=3, payload={"title": "A"})
    await client.upsert("b", vector=[0, 1], score=2)
    await client.upsert("c", vector=[1, 1], score=1)
    await client.upsert("old", vector=[1, 1], score=9, expires_at=datetime(2001, 1, 1, tzinfo=UTC))
    await client.delete("b")
    await client.configure(diversity=0, schedule={"slots": 1})
    decision = await client.select(request_id="mine")
    assert (decision.request_id, ids(decision)) == ("mine", ["a", "c"])
    assert json.loads(bytes(decision.items[0].payload)) == {"title": "A"}
    assert not decision.items[1].payload
    for _ in range(20):
        shown = await client.schedule()
        await client.feedback(request_id=shown.request_id, liked=["c"])
    assert ids(shown) == ["c"]


async def test_a_refusal_is_raised_and_the_client_goes_on(client):
    await client.upsert("a", vector=[1, 0])
    for vector, code in ([1, 2, 3], "dimension_mismatch"), ([1, np.nan], "invalid_vector"):
        with pytest.raises(Refused) as refusal:
            await client.upsert("b", vector=vector)
        assert refusal.value.code == code
    with pytest.raises(Refused, match="diversity"):
        await client.select(diversty=1)
    with pytest.raises(ValueError, match="score must be finite"):
        await client.upsert("a", score=np.nan)
    assert ids(await client.select()) == ["a"]


async def test_errors_are_numbered_across_batches(client):
    events = [{"type": "delete", "id": "a"}] * (MAX_BATCH_EVENTS + 3)
    events[1] = events[-2] = {"type": "delete"}
    assert [error.line for error in await client.send(events)] == [2, MAX_BATCH_EVENTS + 2]


async def test_an_event_that_is_too_large_costs_only_itself(client):
    events = [{"type": "upsert", "id": name, "vector": [1]} for name in "abc"]
    events[1]["payload"] = "x" * (17 << 20)
    error, decision = await client.send([*events, {"type": "select"}])
    assert (error.line, error.code, ids(decision)) == (2, "limit_exceeded", ["a", "c"])


async def test_watching_gives_only_later_decisions_of_the_feed(client, feed):
    await client.select(request_id="before")
    async with client.watch() as decisions:
        await client.send([{"type": "select", "feed": f"{feed}-other"}, {"type": "select", "k": 0}])
        await client.upsert("large", vector=[1], payload="x" * 200_000)
        await client.select(request_id="after")
        assert (await asyncio.wait_for(anext(decisions), DEADLINE_S)).request_id == "after"


async def test_an_aborted_decision_is_never_seen(bootstrap, prefix):
    async with Client.kafka(bootstrap, prefix=prefix) as client, client.watch() as decisions:
        producer = Producer({"bootstrap.servers": bootstrap, "transactional.id": prefix})
        producer.init_transactions()
        for name, end in ("no", producer.abort_transaction), ("yes", producer.commit_transaction):
            decision = {"type": "decision", "feed": "f", "items": [], "stop_reason": "k"}
            producer.begin_transaction()
            producer.produce(f"{prefix}.decisions", json.dumps(decision | {"request_id": name}))
            producer.flush()
            end()
        assert (await asyncio.wait_for(anext(decisions), DEADLINE_S)).request_id == "yes"


async def test_kafka_without_a_daemon_times_out(bootstrap, prefix):
    async with Client.kafka(bootstrap, prefix=prefix) as client:
        assert await client.send([{"type": "delete", "id": "a"}], wait=False) == []
        with pytest.raises(TimedOut, match="may still take effect"):
            await client.select(timeout=0.2)


async def test_a_client_opens_again_but_not_twice_at_once(client):
    await client.upsert("a", vector=[1, 0])
    with pytest.raises(ClientError, match="open already"):
        await client.__aenter__()
    assert ids(await client.select()) == ["a"]
    await client.__aexit__()
    async with client:
        assert ids(await client.select()) == ["a"]


async def test_keywords_override_kafka_settings_at_each_try_to_open(tmp_path):
    settings = KafkaSettings(f"127.0.0.1:{free_port()}", tls_ca=tmp_path / "overridden.pem")
    client = Client.kafka(settings, tls_ca=tmp_path / "keyword.pem")
    for _ in range(2):
        with pytest.raises(ClientError, match=r"keyword\.pem does not exist"):
            await client.__aenter__()
    with pytest.raises(TypeError, match="prefx"):
        Client.kafka(settings, prefx="misspelt")


async def test_a_wrong_token_is_named(over_http):
    async with Client.http(over_http.daemon.url, token="wrong") as client:
        with pytest.raises(ClientError, match=r"401.*token"):
            await client.delete("a")


@pytest.mark.parametrize("connect", [Client.http, Client.kafka])
async def test_a_closed_port_is_named(connect):
    with pytest.raises(ClientError, match=r"cannot connect.*connection refused"):
        async with connect(f"127.0.0.1:{free_port()}") as client:
            await client.delete("a")


@pytest.mark.parametrize(("statuses", "fails"), [([429, 429, 200], False), ([503], True)])
async def test_only_back_pressure_is_retried(statuses, fails):
    remaining = list(statuses)

    async def answer(_):
        return web.json_response([], status=remaining.pop(0))

    app = web.Application()
    app.router.add_post("/v1/events", answer)
    async with LocalServer(app) as server, Client.http(str(server.make_url("/"))) as client:
        [outcome] = await asyncio.gather(client.feedback(liked=["a"]), return_exceptions=True)
    assert not remaining
    assert "answered 503" in str(outcome) if fails else outcome is None
