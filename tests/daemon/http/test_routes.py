"""The routes of a real daemon without a token."""

import gzip
import json
import urllib.parse
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import pytest

from tests.support.daemon import DEADLINE_S, Daemon
from tests.support.events import PRIVACY_ENV

pytestmark = pytest.mark.slow

MAX_BODY = 200_000


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    flags = ["--max-body-bytes", MAX_BODY, "--max-body-events", 3000]
    with Daemon(tmp_path_factory.mktemp("state"), *flags, env=PRIVACY_ENV) as daemon:
        yield daemon


@pytest.fixture
def feed(request):
    return request.node.name


def items(feed):
    """a and b are near copies, and c is different but less relevant."""
    rows = [("a", [1, 0], 3), ("b", [1, 0.01], 2.9), ("c", [0, 1], 2.8), ("d", [1, 1], 0)]
    return [
        {"type": "upsert", "feed": feed, "id": name, "vector": vector, "score": score}
        for name, vector, score in rows
    ]


def select(feed, request_id="r", **options):
    return {"type": "select", "feed": feed, "request_id": request_id, "k": 2, **options}


def ids(entries):
    return [entry["id"] for entry in entries]


def connect(daemon):
    return HTTPConnection(daemon.url.removeprefix("http://"), timeout=DEADLINE_S)


def test_only_requests_and_refusals_are_answered(daemon, feed):
    assert daemon.post(items(feed)) == []
    wrong = select(feed, "wrong", query=[1, 2, 3])
    first, refusal, last = daemon.post([select(feed), wrong, select(feed, "top", diversity=0)])
    assert (first["type"], first["feed"], ids(first["items"])) == ("decision", feed, ["a", "c"])
    assert (refusal["request_id"], refusal["code"]) == ("wrong", "dimension_mismatch")
    assert ids(last["items"]) == ["a", "b"]


@pytest.mark.parametrize(
    "content_type", ["application/x-www-form-urlencoded", "text/plain", "application/json"]
)
def test_the_content_type_does_not_matter(daemon, feed, content_type):
    body = json.dumps(select(feed, "a+b=c&d"), indent=2).encode("utf-8-sig")
    response = daemon.request("/v1/events", body, {"Content-Type": content_type})
    assert (response.status, response.headers["Content-Type"]) == (200, "application/json")
    assert [output["request_id"] for output in response.json()] == ["a+b=c&d"]


def test_nan_in_an_array_refuses_one_event(daemon, feed):
    bad = {"type": "upsert", "feed": feed, "id": "x", "vector": [float("nan"), 1]}
    refusal, decision = daemon.post([bad, *items(feed), select(feed, k=9)])
    assert refusal["type"] == "error"
    assert sorted(ids(decision["items"])) == ["a", "b", "c", "d"]


def test_errors_can_say_which_event_they_answer(daemon, feed):
    body = json.dumps([*items(feed), 5, select(feed), *items(feed) * 300, 1207]).encode()
    outputs = daemon.request("/v1/events?lines=true", body).json()
    assert [output.get("line") for output in outputs] == [5, None, 1207]
    assert not any("line" in output for output in daemon.post(body))


def test_malformed_json_is_an_output_too(daemon):
    assert [output["type"] for output in daemon.post(b'{"type": "sel')] == ["error"]
    assert daemon.post(b"") == []


def test_concurrent_callers_each_get_their_own_answers(daemon, feed):
    def call(caller):
        wanted = [f"{caller}-{n}" for n in range(1200 if caller == 7 else caller % 5)]
        outputs = daemon.post([select(feed, request_id) for request_id in wanted])
        return [output["request_id"] for output in outputs] == wanted

    with ThreadPoolExecutor(16) as pool:
        assert all(pool.map(call, range(64)))


def test_bodies_past_a_limit_are_refused_whole(daemon, feed):
    padded = json.dumps(items(feed)).encode() + b" " * MAX_BODY
    for body, headers, flag in [
        (padded, {}, "--max-body-bytes"),
        (gzip.compress(padded), {"Content-Encoding": "gzip"}, "--max-body-bytes"),
        (json.dumps(items(feed) + [1] * 3000).encode(), {}, "--max-body-events"),
    ]:
        response = daemon.request("/v1/events", body, headers)
        assert (response.status, response.json()["code"]) == (413, "too_large")
        assert flag in response.json()["message"]
    assert daemon.post(select(feed))[0]["items"] == []


def test_a_body_may_be_compressed(daemon, feed):
    body, headers = gzip.compress(json.dumps(select(feed)).encode()), {"Content-Encoding": "gzip"}
    assert daemon.request("/v1/events", body, headers).json()[0]["type"] == "decision"
    assert daemon.request("/v1/events", b"not gzip at all", headers).status == 400


def test_wrong_routes_and_methods_say_what_is_right(daemon):
    assert "POST /v1/events" in daemon.request("/events", b"{}").json()["message"]
    response = daemon.request("/v1/events")
    assert (response.status, response.headers["Allow"]) == (405, "POST")


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
    ],
)
def test_other_sites_cannot_use_a_browser_to_reach_the_daemon(daemon, feed, headers):
    assert daemon.request("/v1/events", json.dumps(items(feed)).encode(), headers).status == 403
    assert daemon.request("/v1/feeds", headers=headers).status == 403
    assert daemon.request("/healthz", headers=headers).status == 200
    assert daemon.post(select(feed))[0]["items"] == []


def test_the_daemons_own_page_may_call(daemon):
    for host in ("localhost:8321", "127.0.0.1:8321", "[::1]:8321"):
        headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
        assert daemon.request("/v1/events", b"[]", headers).status == 200


def test_a_preview_agrees_with_select_and_is_no_event(daemon, feed):
    daemon.post(items(feed))
    preview = daemon.request(f"/v1/preview?feed={feed}&k=2&diversity=0.5").json()
    assert daemon.metric("events_total", feed=feed) == 4
    assert ids(preview["top_k"]) == ["a", "b"]
    assert ids(preview["curated"]) == ids(daemon.post(select(feed))[0]["items"])


@pytest.mark.parametrize(
    "query", ["k=many", "k=-1", f"k={10**30}", "diversity=2", "diversity=nan", "like=nobody"]
)
def test_a_bad_preview_is_refused(daemon, feed, query):
    daemon.post(items(feed))
    assert daemon.request(f"/v1/preview?feed={urllib.parse.quote(feed)}&{query}").status == 400
    assert daemon.request("/v1/preview?feed=nowhere").json()["code"] == "unknown_feed"


def test_watchers_get_their_feeds_decisions_one_a_line_and_no_errors(daemon, feed):
    connection = connect(daemon)
    connection.request("GET", f"/v1/decisions?feed={feed}")
    stream = connection.getresponse()
    events = [items(feed)[0] | {"payload": {"on": ["two", "lines"]}}, select("another")]
    events += [select(feed, "refused", k=-1), select(feed, "seen")]
    outputs = daemon.post(json.dumps(events, indent=2).encode())
    assert json.loads(next(line for line in stream if line.strip())) == outputs[-1]
    connection.close()


def test_private_feedback_shows_nowhere(daemon, feed):
    def visible():
        listed = daemon.request(f"/v1/feeds?curve={feed}").json()
        gauges = ["schedule_reward", "schedule_regret", "schedule_gap", "privacy_epsilon_spent"]
        return (
            next(summary for summary in listed if summary["name"] == feed),
            daemon.request(f"/v1/preview?feed={feed}").json(),
            [daemon.metric(gauge, feed=feed) for gauge in gauges],
        )

    configure = {"type": "configure", "feed": feed, "privacy": {"epsilon": 1}}
    *_, decision = daemon.post([configure, *items(feed), {"type": "schedule", "feed": feed}])
    assert decision["type"] == "decision"
    before = visible()
    feedback = {"type": "feedback", "feed": feed, "user": "secret-user", "liked": ["c"]}
    assert daemon.post(feedback) == []
    assert len(daemon.post(feedback | {"liked": {"secret-item": 7}})) == 1
    assert visible() == before
    assert before[0]["private"]
    assert "secret-" not in daemon.output() + daemon.request("/metrics").body.decode()
