"""The read token looks and asks, and changes no item, feedback or setting."""

import json

import pytest

from tests.support.daemon import Daemon
from tests.support.engine import ids, select, upsert
from tests.support.events import PRIVACY_ENV

pytestmark = pytest.mark.slow

READER = {"Authorization": "Bearer sesame-for-reading"}
UNLOCK = '{"type":"configure","privacy":null}'
FORBIDDEN = {
    "configure": UNLOCK.encode(),
    "upsert": b'{"type":"upsert","id":"b","vector":[0,1]}',
    "delete": b'{"type":"delete","id":"a"}',
    "update": b'{"type":"update","id":"a","score":1}',
    "get with ts": b'{"type":"get","ids":["a"],"ts":1}',
    "drop": b'{"type":"drop"}',
    "feedback": b'{"type":"feedback","user":"u","liked":["a"]}',
    "after a select": b'{"type":"select"}\n' + UNLOCK.encode(),
    "in an array": b'[{"type":"select"},%b]' % UNLOCK.encode(),
    "in a large body": b'{"type":"select"}\n' * 3000 + UNLOCK.encode(),
    "select first": b'{"type":"select","type":"configure","privacy":null}',
    "select last": b'{"type":"configure","privacy":null,"type":"select"}',
    "escapes": rb'{"t\u0079pe":"c\u006fnfigure","privacy":null}',
    "a mark": UNLOCK.encode("utf-8-sig"),
    "a second mark": b'{"type":"select"}\n' + UNLOCK.encode("utf-8-sig"),
    "utf-16": UNLOCK.encode("utf-16"),
    "utf-32": UNLOCK.encode("utf-32-be"),
    "malformed": b'{"type":"select"',
    "select with user": b'{"type":"select","user":0}',
    "a user's session": rb'{"type":"select","session":"s","user":null,"us\u0065r":"ann"}',
    "forget": b'{"type":"forget","user":"ann"}',
    "merge": b'{"type":"merge","user":"ann","from":"bob"}',
    "get with user": b'{"type":"get","user":0}',
    "select with ts": b'{"type":"select","ts":1}',
    "schedule with ts": rb'{"type":"schedule","ts":null,"t\u0073":"2030-01-01T00:00:00Z"}',
}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("read-token")
    (folder / "token").write_text("sesame-for-reading\n")
    env = PRIVACY_ENV | {"ONLINE_SUBMOD_READ_TOKEN_FILE": str(folder / "token")}
    with Daemon(folder / "state", "--log-level", "debug", env=env, token="sesame") as daemon:
        private = {"type": "configure", "privacy": {"epsilon": 1}}
        assert daemon.post([upsert("a", [1, 0]), private]) == []
        yield daemon


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_it_posts_requests(daemon, encoding):
    events = [select(session=encoding, ts=None), {"type": "schedule"}]
    response = daemon.request("/v1/events", json.dumps(events).encode(encoding), READER)
    assert response.status == 200
    assert [ids(decision) for decision in response.json()] == [["a"], ["a"]]


def test_it_gets_items(daemon):
    [answer] = daemon.request("/v1/events", b'{"type":"get","ids":["a","b"]}', READER).json()
    assert (answer["type"], [item["vector"] for item in answer["items"]]) == ("items", [[1, 0]])


def test_it_asks_for_the_lists_of_newcomers_and_guests(daemon):
    events = [{"type": "configure", "personal": {}}, *map(upsert, "abc")]
    events += [{"type": "feedback", "user": n, "liked": ["b", "c"]} for n in range(5)]
    requests = [select(k=2), select(k=2, weights={"personal": 1}), select(k=1, recent=["b"])]
    try:
        assert daemon.post([event | {"feed": "shop"} for event in events]) == []
        body = json.dumps([request | {"feed": "shop"} for request in requests]).encode()
        answers = daemon.request("/v1/events", body, READER).json()
    finally:
        daemon.post([{"type": "drop", "feed": "shop"}])
    assert [{*ids(answer)} for answer in answers] == [{"b", "c"}, {"b", "c"}, {"c"}]


@pytest.mark.parametrize("body", FORBIDDEN.values(), ids=FORBIDDEN)
def test_anything_else_refuses_the_whole_body(daemon, body):
    before = daemon.metric("events_total")
    response = daemon.request("/v1/events", body, READER)
    assert (response.status, response.json()["code"]) == (403, "forbidden")
    assert "only select, schedule and get, without ts" in response.json()["message"]
    (feed,) = daemon.request("/v1/feeds").json()
    assert (feed["private"], feed["items"]) == (True, 1)
    assert daemon.metric("events_total") == before > 0


@pytest.mark.parametrize(
    ("path", "status"),
    [
        *((path, 200) for path in ("/v1/feeds", "/v1/preview")),
        *((path, 403) for path in ("/metrics", "/v1/decisions")),
        *((f"/v1/preview?{query}", 403) for query in ("user=ann", "k=1&us%65r=0")),
    ],
)
def test_it_opens_only_the_live_pages_views(daemon, path, status):
    assert daemon.request(path, headers=READER).status == status
    assert "sesame" not in daemon.output()
