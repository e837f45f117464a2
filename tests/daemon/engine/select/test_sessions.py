import numpy as np
import pytest

from online_submod_daemon.protocol.limits import MAX_RECORD_BYTES, Limits
from tests.support.engine import Driver, as_base64, ids, select, upsert

QUERY = [1, 0.5, 0, 0, -1, 0]


def stocked(limits=None):
    driver, rng = Driver(limits), np.random.default_rng(0)
    for n in range(12):
        groups = {"author": n % 4, "parity": n % 2}
        driver.accept(upsert(n, rng.normal(size=6), score=rng.random(), groups=groups))
    return driver


@pytest.fixture
def driver():
    return stocked()


@pytest.mark.parametrize("k", [1, 5])
def test_pages_continue_one_run_and_then_run_dry(driver, k):
    whole = driver.ask(select(k=12, query=QUERY, diversity=0.7))
    items = driver.ask(select(session="s", k=k, query=QUERY, diversity=0.7))["items"]
    while (page := driver.ask(select(session="s", k=k)))["items"]:
        items += page["items"]
        driver.restart()
    assert [item["id"] for item in items] == ids(whole)
    assert sum(item["gain"] for item in items) == pytest.approx(whole["value"])
    assert page["stop_reason"] == "exhausted"


def test_the_first_page_fixes_the_query_and_the_objective(driver):
    whole = driver.pick(k=6, query=QUERY)
    first = driver.pick(session="s", k=3, query=QUERY)
    driver.accept({"type": "configure", "objective": "coverage", "diversity": 0})
    assert first + driver.pick(session="s", k=3, query=[0, 0, 1, 0, 0, 0], diversity=1) == whole
    assert driver.refuse(select(session="s", query=[1]))["code"] == "dimension_mismatch"


def test_nothing_repeats_even_after_a_delete_and_a_new_upsert(driver):
    (first,) = driver.pick(session="s", k=1)
    driver.accept({"type": "delete", "id": first}, upsert("new", QUERY), upsert(first, QUERY))
    rest = driver.pick(session="s", k=50)
    assert first not in rest
    assert "new" in rest


def test_a_repeated_request_gets_the_same_page_and_uses_up_nothing(driver):
    whole = driver.pick(k=6)
    pages = [driver.ask(select(session="s", request_id=n, k=2)) for n in (1, 2)]
    driver.restart()
    assert driver.ask(select(session="s", request_id="1", k=9)) == pages[0]
    assert driver.pick(session="s", request_id=3, k=2) == whole[4:]
    driver.accept(upsert("best", QUERY, score=99))
    assert driver.ask(select(session="s", request_id=2)) == pages[1]
    assert driver.pick(session="other", request_id=2, k=1) == ["best"]


@pytest.mark.parametrize(
    ("rule", "lifted", "sizes"),
    [
        ({"max_per_group": {"parity": 1}}, {"max_per_group": {}}, [2, 2, 8]),
        ({"budget": 3}, {"budget": 99}, [3, 3, 6]),
        ({"filter": {"parity": [0]}}, {"filter": {}}, [6, 0, 6]),
        ({"candidates": [1, 2]}, {"candidates": [2, 3]}, [2, 0, 1]),
        ({"exclude": [1, 2]}, {"exclude": []}, [10, 0, 0]),
    ],
)
def test_later_pages_inherit_the_rules_of_the_first(driver, rule, lifted, sizes):
    assert [len(driver.pick(session="s", **fields)) for fields in (rule, {}, lifted)] == sizes


def test_an_idle_session_ends_and_leaves_no_state(driver):
    keys = set(driver.state)
    first = driver.pick(session="s", k=2, ts=100)
    assert not set(first) & set(driver.pick(session="s", k=2, ts=3700))
    assert driver.pick(session="s", k=2, ts=7301) == first
    assert not set(first) & set(driver.pick(session="s", k=2))
    driver.accept(upsert(0, ts=20_000))
    assert set(driver.state) == keys


def test_past_the_limit_the_idlest_session_ends():
    driver = stocked(Limits(max_sessions=2))
    first, second, third = driver.pick(k=3)
    for name in "bab":
        driver.pick(session=name, k=1)
    driver.state = dict(sorted(driver.state.items(), reverse=True))
    driver.restart()
    driver.pick(session="c", k=1)
    assert driver.pick(session="b", k=1) == [third]
    assert driver.pick(session="a", k=2) == [first, second]


def test_sessions_stay_within_their_bytes():
    driver = stocked(Limits(max_session_bytes=2000))
    before = sum(map(len, driver.state.values()))
    for name in range(30):
        driver.pick(session=name, k=5)
    assert sum(map(len, driver.state.values())) - before < 2200
    driver.accept(upsert(0, payload="x" * 3000))
    assert "max_session_bytes" in driver.refuse(select(session="s", k=12))["message"]


def test_a_session_has_a_limited_length():
    driver = stocked(Limits(max_session_picks=4))
    driver.pick(session="s", k=3)
    assert "max_session_picks" in driver.refuse(select(session="s", k=2))["message"]
    assert len(driver.pick(session="s", k=1)) == 1


def test_a_large_page_is_stored_in_records_that_fit():
    driver, rng = Driver(), np.random.default_rng(1)
    driver.accept(*(upsert(n, as_base64(rng.normal(size=8192))) for n in range(42)))
    first = driver.pick(session="s", k=40)
    assert max(map(len, driver.state.values())) < MAX_RECORD_BYTES
    driver.restart()
    assert sorted(map(int, first + driver.pick(session="s"))) == list(range(42))


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("early", [0, 1, 2])
def test_a_page_that_finds_no_spread_leaves_the_scale_open(early, restarts):
    driver = Driver()
    driver.accept({"type": "configure", "max_similarity": 1})  # The outlier copies the early items.
    driver.accept(*(upsert(n, [0, 0, 0, 1], score=50) for n in range(early)))
    assert len(driver.pick(session="s", k=2, diversity=0.1, exclude=["barred"])) == early

    def page(*items, **fields):
        driver.accept(*(upsert(id, vector, score=score) for id, vector, score in items))
        if restarts:
            driver.restart()
        return driver.pick(session="s", **fields)

    items = [("best", [1, 0, 0, 0], 100), ("second", [0.6, 0.8, 0, 0], 99)]
    assert page(*items, ("junk", [0, 0, 1, 0], 0), k=2, exclude=["viral"]) == ["best", "second"]
    # On a scale that took in the outlier, junk would weigh as much as third, and be more novel.
    items = [("third", [0.8, 0.6, 0, 0], 200), ("viral", [0, 0, 0, 1], 1e9)]
    assert page(*items, ("barred", [0, 0, 1, 1], 300), k=3) == ["viral", "third", "junk"]


def test_a_session_may_begin_before_its_feed():
    driver, request = Driver(), {"session": "s", "k": 2, "diversity": 0.1}
    assert driver.pick(**request) == []
    driver.accept(upsert("best", [1, 0, 0], score=100), upsert("second", [0.6, 0.8, 0], score=99))
    driver.accept(upsert("junk", [0, 0, 1], score=0))
    assert driver.pick(**request) == ["best", "second"]
