"""`upsert`, `delete` and `select`, and the inputs that break other diversifiers."""

import math

import numpy as np
import pytest

import online_submod as osm
from online_submod.ipe import QuantizedIPE
from online_submod_daemon.protocol.limits import Limits
from tests.support.engine import Driver, as_base64, ids, record, select, upsert


@pytest.fixture
def driver():
    return Driver()


def test_a_decision_has_the_documented_form(driver):
    driver.accept(upsert("a", [3, 4], feed="home"))
    gain = pytest.approx(math.log(2))
    assert driver.ask(select(feed="home", request_id="r1")) == {
        "type": "decision",
        "feed": "home",
        "request_id": "r1",
        "items": [{"id": "a", "gain": gain}],
        "value": gain,
        "stop_reason": "exhausted",
    }


@pytest.mark.parametrize("fields", [{}, {"query": [1, 2]}, {"session": "s"}, {"budget": 3}])
def test_an_empty_feed_gives_an_empty_decision(driver, fields):
    decision = driver.ask(select(**fields))
    assert (decision["items"], decision["value"], decision["stop_reason"]) == ([], 0, "exhausted")
    assert "default" not in driver.engine


@pytest.mark.parametrize(("k", "count", "reason"), [(20, 20, "k"), (1000, 30, "exhausted")])
def test_k_above_the_rank_or_the_catalogue(driver, k, count, reason):
    vectors = np.random.default_rng(0).normal(size=(30, 2))
    driver.accept(*(upsert(n, vector) for n, vector in enumerate(vectors)))
    decision = driver.ask(select(k=k, query=[1, 0]))
    assert len(set(ids(decision))) == len(ids(decision)) == count
    assert decision["stop_reason"] == reason


def test_identical_items_come_in_order_of_arrival(driver):
    driver.accept(*(upsert(name, [1, 2, 3]) for name in "dbca"), upsert("d", [1, 2, 3]))
    decision = driver.ask(select(query=[1, 0, 0]))
    assert ids(decision) == list("dbca")
    assert decision["value"] == pytest.approx(math.log(5))


def test_scores_in_the_billions_choose_as_small_ones_do(driver):
    rng = np.random.default_rng(1)
    for n, (vector, score) in enumerate(zip(rng.normal(size=(50, 8)), rng.random(50), strict=True)):
        driver.accept(
            upsert(n, vector, score=score, feed="small"),
            upsert(n, vector, score=score * 9e9, feed="large"),
        )
    small, large = driver.send(select(feed="small"), select(feed="large"))
    assert ids(large) == ids(small)
    assert large["value"] == pytest.approx(small["value"])


def test_omitted_fields_keep_their_values(driver):
    kept = {"score": 2, "topics": {"x": 0.5}, "groups": {"lang": "en"}, "cost": 3, "payload": [1]}
    driver.accept(upsert("a", [1, 0], expires_at=50, **kept))
    before = dict(driver.state)
    driver.accept(upsert("a"), upsert("a", score=None, groups=None))
    assert driver.state == before


def test_null_clears_the_payload_and_the_expiry(driver):
    driver.accept(upsert("a", [1], payload=1, expires_at=5))
    driver.accept(upsert("a", payload=None, expires_at=None))
    assert driver.ask(select(ts=9))["items"][0].keys() == {"id", "gain"}


def test_a_payload_comes_back_on_one_line_with_its_numbers_intact(driver):
    driver.accept(
        b'{"type":"upsert","id":"a","vector":[1],\n'
        b'"payload": {\n "n": 12345678901234567890123, "p": 1.10, "t": "<b>\xc3\xa9 \\n"}}'
    )
    driver.ask(select())
    expected = '"payload":{"n":12345678901234567890123,"p":1.10,"t":"<b>é \\n"}'
    assert expected in driver.outcome.outputs[0].value.decode()


def test_an_integer_means_its_decimal_text(driver):
    driver.accept(*(upsert(n, [1, n], groups={"g": n}, topics=[n]) for n in range(4)))
    driver.accept(upsert("0", score=1), {"type": "delete", "id": "3"})
    assert driver.pick(candidates=[0, 1, 3], exclude=[1]) == ["0"]
    assert driver.pick(filter={"g": 2}) == driver.pick(filter={"g": ["2"]}) == ["2"]
    assert driver.pick(objective="coverage", topics={"1": 5}, k=1) == ["1"]
    assert driver.ask(select(request_id=7))["request_id"] == "7"


def test_base64_and_numbers_are_the_same_vector(driver):
    vectors = np.random.default_rng(2).normal(size=(9, 4)).astype(np.float32)
    for n, vector in enumerate(vectors):
        driver.accept(upsert(n, vector, feed="a"), upsert(n, as_base64(vector), feed="b"))
    plain = driver.ask(select(feed="a", query=vectors[0].tolist()))
    assert driver.ask(select(feed="b", query=as_base64(vectors[0]))) == plain | {"feed": "b"}


def test_only_logdet_needs_vectors(driver):
    driver.accept(upsert("text", topics=["x"], score=9), upsert("embedded", [1]))
    assert driver.pick() == ["embedded"]
    assert driver.pick(objective="coverage") == ["text", "embedded"]


def test_a_deleted_item_is_gone_and_passes_nothing_on(driver):
    driver.accept(upsert("a", [1], payload=1), upsert("b", [1]), {"type": "delete", "id": "a"})
    driver.accept({"type": "delete", "id": "never seen"})
    assert driver.pick(candidates={"a": 9, "b": 1}) == ["b"]
    driver.accept(upsert("a", [1]))
    decision = driver.ask(select())
    assert ids(decision) == ["b", "a"]
    assert "payload" not in decision["items"][1]


def test_a_refused_first_event_leaves_no_feed_and_no_dimension(driver):
    driver.refuse(upsert("a", [0, 0]))
    driver.refuse(select(query=[0]))
    assert "default" not in driver.engine
    driver.accept(upsert("a"))
    driver.refuse(upsert("a", [1, 0], expires_at="soon"))
    driver.accept(upsert("a", [1, 0, 0]))


def test_limits_on_feeds_and_items():
    driver = Driver(Limits(max_feeds=1, max_items=2))
    driver.accept(upsert("a", expires_at=5), upsert("b"), upsert("b", score=1))
    assert "max_items" in driver.refuse(upsert("c"))["message"]
    assert "max_feeds" in driver.refuse(upsert("a", feed="other"))["message"]
    driver.accept(upsert("c", ts=5))


@pytest.mark.parametrize("session", [None, "s"])
def test_a_decision_too_large_for_one_message_is_refused(driver, session):
    driver.accept(*(upsert(n, [1, n], payload="x" * 200_000) for n in range(5)))
    assert "max_decision_bytes" in driver.refuse(select(session=session))["message"]
    assert len(driver.pick(k=4, session=session)) == 4


def test_waiting_selects_share_a_scan_and_a_bad_one_spoils_no_other(driver, monkeypatch):
    rng = np.random.default_rng(3)
    driver.accept(
        *(upsert(n, as_base64(row)) for n, row in enumerate(rng.normal(size=(4200, 256))))
    )
    requests = [select(query=query.tolist()) for query in rng.normal(size=(5, 256))]
    alone = [driver.ask(request) for request in requests]
    scans, scan = [], QuantizedIPE.scan

    def counted(ipe, units, offsets):
        scans.append(len(units))
        return scan(ipe, units, offsets)

    monkeypatch.setattr(QuantizedIPE, "scan", counted)
    between = upsert("x", feed="other"), upsert(0, payload="changed")
    assert driver.send(*requests[:2], *between, *requests[2:]) == alone
    assert scans == [5]
    error, *decisions = driver.send(select(query=[0] * 256), *requests)
    assert (error["code"], decisions) == ("invalid_vector", alone)


def test_a_select_that_could_stall_the_partition_is_refused():
    driver, rng = Driver(Limits(max_work=1)), np.random.default_rng(4)
    driver.accept(*(upsert(n, as_base64(rng.normal(size=1024))) for n in range(100)))
    assert len(driver.pick(k=20)) == 20
    driver.pick(k=20, session="s")
    driver.accept({"type": "configure", "index": "batch"})
    assert "max_work" in driver.refuse(select(k=1, session="s"))["message"]
    assert "max_work" in driver.refuse(select(k=20))["message"]
    assert driver.pick(k=20, candidates=[1]) == ["1"]


def test_a_run_of_upserts_reaches_the_catalogue_in_one_call(driver, monkeypatch):
    driver.accept(upsert(0, [1, 0]))
    monkeypatch.setattr(osm.Catalog, "upsert", None)
    driver.accept(*(upsert(n % 15, [1, n], score=n) for n in range(20)))
    assert driver.outcome.events == {("default", "upsert"): 20}
    assert driver.pick(k=2, diversity=0) == ["4", "3"]


def test_observations_count_what_was_accepted(driver):
    events = [upsert("a", [1, 0]), upsert("b", [1, 1]), upsert("c", [0]), select(ts=1e15)]
    driver.apply([record(event) for event in events])
    outcome = driver.outcome
    assert outcome.events == {("default", "upsert"): 2, ("default", "select"): 1}
    assert [(output.index, output.kind) for output in outcome.outputs] == [
        (2, "error"),
        (3, "decision"),
    ]
    assert outcome.qualities[0].similarity == pytest.approx(math.sqrt(0.5))
    assert outcome.skewed == [3]
