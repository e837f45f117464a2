"""What callers see while the engine is busy."""

import asyncio
import json

import pytest
from aiohttp.test_utils import TestClient, TestServer

from online_submod_daemon.http import events, intake
from online_submod_daemon.http.access import Access
from online_submod_daemon.http.app import build_app
from tests.support.gated_log import eventually, running_log

LIMITS = intake.HttpLimits(max_pending_bytes=100_000)


@pytest.fixture
async def gated(tmp_path):
    async with running_log(tmp_path) as gated:
        yield gated


@pytest.fixture
async def client(gated):
    app = build_app(gated.log, gated.metrics, Access("127.0.0.1"), LIMITS, gated.stop)
    async with TestClient(TestServer(app)) as client:
        yield client


def upsert(name, padding=0):
    return json.dumps({"type": "upsert", "id": name, "vector": [1, 0]}) + " " * padding


async def hold_engine(gated, client, body):
    gated.gate.clear()
    batches = len(gated.batches)
    slow = asyncio.create_task(client.post("/v1/events", data=body))
    await eventually(lambda: len(gated.batches) > batches)
    return slow


async def test_a_slow_request_stops_no_probe_and_no_scrape(gated, client):
    await client.post("/v1/events", data=upsert("a"))
    await client.get("/metrics")
    slow = await hold_engine(gated, client, upsert("b"))
    for path in ("/healthz", "/readyz", "/v1/feeds", "/"):
        assert (await client.get(path)).status == 200
    scrape = await (await client.get("/metrics")).text()
    assert 'online_submod_catalog_items{feed="default"} 1.0' in scrape
    assert 'online_submod_lag_records{partition="0"} 1.0' in scrape
    assert not slow.done()
    gated.gate.set()
    assert (await slow).status == 200


async def test_past_the_pending_limit_callers_are_told_to_retry(gated, client):
    slow = await hold_engine(gated, client, upsert("a", padding=50_000))
    refused = await client.post("/v1/events", data=upsert("b", padding=50_000))
    assert (refused.status, refused.headers["Retry-After"]) == (429, "1")
    gated.gate.set()
    assert (await slow).status == 200
    assert await gated.log.read(lambda engine: engine.feeds()[0].items) == [1]
    alone = await client.post("/v1/events", data=upsert("b", padding=200_000))
    assert alone.status == 200


async def test_a_stalled_upload_is_given_up(client, monkeypatch):
    monkeypatch.setattr(intake, "BODY_TIMEOUT_S", 0.05)
    reader, writer = await asyncio.open_connection(client.host, client.port)
    writer.write(b"POST /v1/events HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99\r\n\r\n{")
    assert b" 408 " in await reader.readline()
    writer.close()


async def test_stopping_turns_readiness_off_and_still_answers_the_batch(gated, client):
    slow = await hold_engine(gated, client, upsert("a"))
    gated.stop.set()
    assert (await client.get("/readyz")).status == 503
    assert (await client.get("/healthz")).status == 200
    gated.gate.set()
    assert (await slow).status == 200


async def test_a_subscriber_that_falls_behind_is_cut_off(monkeypatch):
    monkeypatch.setattr(events, "MAX_BACKLOG_BYTES", 100)
    subscriber, decision = events.Subscriber(None), b'{"type":"decision","feed":"home"}'
    for _ in range(50):
        subscriber.offer([decision])
    assert subscriber.closed
    assert (await subscriber.take()).splitlines() == [decision] * 3
