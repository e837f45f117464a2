"""The description is valid, and a real server gives every answer that it lists, as it lists it."""

import asyncio
import json
from unittest import mock

import jsonschema
import pytest
from aiohttp.test_utils import TestClient, TestServer
from openapi_spec_validator import validate

from online_submod_daemon.http import events, intake
from online_submod_daemon.http.access import Access
from online_submod_daemon.http.app import build_app
from tests.support.commands import ROOT
from tests.support.gated_log import eventually, running_log

pytestmark = pytest.mark.slow

DESCRIPTION = json.loads((ROOT / "schemas" / "openapi.json").read_text())
LIMITS = intake.HttpLimits(max_body_bytes=200_000, max_pending_bytes=100_000)
LOOKUPS = ["/v1/preview?user=1&scenario=row", "/v1/history?user=1", "/v1/experiment?"]
SETTINGS = {
    "type": "configure",
    "personal": {},
    "scenarios": {"row": {"k": 2, "filter": {"shelf": {"not": ["x"]}}}},
    "experiment": {"name": "june", "arms": {"old": {"external": True}, "new": {"taste": 1}}},
}
EVENTS = [
    SETTINGS,
    *({"type": "upsert", "id": n, "vector": [1, n], "payload": {"n": n}} for n in range(9)),
    *(
        {
            "type": "feedback",
            "user": n,
            "scenario": "row",
            "seen": [1, 2],
            "liked": [n % 5] * (n % 2),
        }
        for n in range(400)
    ),
    *({"type": "select", "user": n, "scenario": "row", "explain": ["1"]} for n in range(6)),
    {"type": "schedule"},
    {"type": "get", "ids": [1]},
    {"type": "get", "user": 1},
    {"type": "get", "experiment": True},
    {"type": "select", "k": 2000},
]


def check(schema, value):
    jsonschema.Draft202012Validator(DESCRIPTION | schema).validate(value)


class Checked:
    """A client that holds each answer to the description, and notes its route and status."""

    def __init__(self, client):
        self.client, self.met = client, set()

    async def ask(self, path, status, data=None, token="main", **options):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        method = "get" if data is None else "post"
        options["headers"] = headers | options.get("headers", {})
        response = await self.client.request(method, path, data=data, **options)
        assert response.status == status, await response.text()
        route = path.partition("?")[0]
        content = DESCRIPTION["paths"][route][method]["responses"][str(status)]["content"]
        schema = content[response.content_type]["schema"]
        self.met.add((route, str(status)))
        if response.content_type == "application/jsonl":
            return response, schema
        is_json = response.content_type == "application/json"
        check(schema, value := await (response.json() if is_json else response.text()))
        return value


def test_it_passes_a_validator():
    validate(DESCRIPTION)


def test_what_a_caller_sends_fits_it():
    body = DESCRIPTION["paths"]["/v1/events"]["post"]["requestBody"]["content"]["application/json"]
    check(body["schema"], EVENTS[:12] + EVENTS[-8:])
    check(body["schema"], SETTINGS)
    with pytest.raises(jsonschema.ValidationError):
        check(body["schema"], {"type": "select", "scenario": 1})


async def test_every_route_gives_every_status_that_is_listed(tmp_path, monkeypatch):
    async with running_log(tmp_path) as gated:
        app = build_app(
            gated.log, gated.metrics, Access("", "main", None, "read"), LIMITS, gated.stop
        )
        async with TestClient(TestServer(app)) as client:
            checked = Checked(client)
            await answers(checked)
            await refusals(checked, monkeypatch)
            await refusals_of_a_busy_or_stopping_log(checked, gated, monkeypatch)
    listed = {
        (path, status)
        for path, methods in DESCRIPTION["paths"].items()
        for operation in methods.values()
        for status in operation["responses"]
    }
    assert checked.met == listed
    served = {resource.canonical for resource in app.router.resources()}
    assert {path for path in served if not path.startswith("/page/")} == {
        "/",
        *DESCRIPTION["paths"],
    }


async def answers(checked):
    stream, line = await checked.ask("/v1/decisions", 200)
    answered = await checked.ask("/v1/events?lines=true", 200, json.dumps(EVENTS))
    assert {x["type"] for x in answered} == {"decision", "items", "history", "experiment", "error"}
    while (text := await stream.content.readline()) == b"\n":  # It only keeps the stream alive.
        pass
    check(line, json.loads(text))
    stream.close()
    [feed] = await checked.ask("/v1/feeds?curve=default", 200)
    assert feed["schedule"]["curve"] and feed["experiment"]["arms"]["new"]["lift"]
    row = feed["scenarios"]["row"]
    assert (row["selects"], row["visits"], row["rate"]) == (6, 400, 0.5) and row["p99"] > 0
    preview, history, experiment = [await checked.ask(path, 200) for path in LOOKUPS]
    assert len(preview["curated"]) == 2 and history["actions"][0]["payload"] == {"n": 1}
    assert experiment["curve"][-1]["lifts"]["new"] == experiment["report"]["arms"]["new"]["lift"]
    scrape = await checked.ask("/metrics", 200)
    assert 'scenario_hits_total{feed="default",scenario="row"} 200.0' in scrape
    assert 'experiment_lift_low{arm="new",experiment="june",feed="default"}' in scrape
    assert await checked.ask("/openapi.json", 200, token=None) == DESCRIPTION
    for probe in ("/healthz", "/readyz"):
        await checked.ask(probe, 200, token=None)


async def refusals(checked, monkeypatch):
    for path in (*LOOKUPS, "/v1/decisions?", "/v1/feeds?", "/metrics?"):
        await checked.ask(path, 401, token=None)
        await checked.ask(f"{path}&user=ann", 403, token="read")
    for path in LOOKUPS:
        await checked.ask(f"{path}&feed=none", 404)
    for path in ("/v1/preview?k=many", "/v1/preview?scenario=none", "/v1/history"):
        await checked.ask(path, 400)
    await checked.ask("/v1/events", 401, "[]", token="wrong")
    await checked.ask("/v1/events", 403, json.dumps(SETTINGS), token="read")
    await checked.ask("/v1/events", 413, " " * 200_001)
    await checked.ask("/v1/events", 400, "not gzip", headers={"Content-Encoding": "gzip"})
    monkeypatch.setattr(events, "MAX_SUBSCRIBERS", 0)
    await checked.ask("/v1/decisions", 429)

    async def half_a_body():
        yield b"["
        await asyncio.sleep(5)

    with mock.patch.object(intake, "BODY_TIMEOUT_S", 0.05):
        await checked.ask("/v1/events", 408, half_a_body())


async def refusals_of_a_busy_or_stopping_log(checked, gated, monkeypatch):
    gated.gate.clear()
    batches, large = len(gated.batches), json.dumps({"type": "schedule"}) + " " * 90_000
    slow = asyncio.create_task(checked.ask("/v1/events", 200, large))
    await eventually(lambda: len(gated.batches) > batches)
    for path, data in (("/v1/events", "[]"), *((path, None) for path in LOOKUPS)):
        await checked.ask(path, 429, data)
    gated.gate.set()
    await slow
    gated.stop.set()
    await eventually(lambda: not gated.log.ready)
    for path, data in (("/v1/events", large), ("/readyz", None), *((x, None) for x in LOOKUPS)):
        await checked.ask(path, 503, data)
    monkeypatch.setattr(type(gated.log), "healthy", False)
    await checked.ask("/healthz", 503)
