"""Versions, `update`, `get` and the time of publication."""

import pytest

from online_submod_daemon.protocol.limits import Limits
from tests.support.engine import Driver, ids, upsert
from tests.support.state_samples import SAMPLES, read_sample


def delete(id, **fields):
    return {"type": "delete", "id": id, **fields}


def update(id, **fields):
    return {"type": "update", "id": id, **fields}


def get(driver, *wanted, **fields):
    return driver.ask({"type": "get", "ids": wanted, **fields})["items"]


def test_late_writes_are_passed_over_and_counted():
    driver = Driver()
    driver.accept(
        upsert("hat", [1, 0], payload="new", version=8),
        upsert("hat", payload="old", version=7),
        delete("hat", version=7),
        upsert("cap", [0, 1], version=1),
        delete("cap", version=5),
        upsert("cap", [0, 1], version=4),
        update("cap", score=9),
    )
    assert driver.outcome.passed_over == {("default", "old_version"): 3, ("default", "not_live"): 1}
    for kind in ("select", "schedule"):
        items = driver.ask({"type": kind})["items"]
        assert [(item["id"], item["payload"]) for item in items] == [("hat", "new")]


@pytest.mark.parametrize(
    ("earlier", "applies"),
    [
        ([upsert("a", version=3)], True),
        ([upsert("a", version=4)], False),
        ([upsert("a", version=4), upsert("a")], False),
        ([upsert("a", version=4), delete("a")], False),
        ([delete("a", version=4)], False),
        ([delete("a", version=4), delete("a", version=2)], False),
        ([delete("a", version=4), upsert("a")], False),
        ([delete("a", version=4, ts=10), upsert("b", ts=70)], False),
        ([delete("a", version=4, ts=10), upsert("b", ts=71)], True),
        ([upsert("a", version=4, expires_at=5), upsert("b", ts=5)], True),
    ],
)
def test_what_a_write_at_version_3_does_after(earlier, applies):
    driver = Driver(Limits(delete_memory_s=60))
    driver.accept(*earlier)
    driver.restart()
    driver.accept(upsert("a", score=7, version=3))
    assert ([item["score"] for item in get(driver, "a")] == [7]) == applies
    assert dict(driver.engine.dump()) == driver.state


def test_get_gives_the_live_items_as_an_upsert_names_them():
    fields = {
        "vector": [0.1, -2],
        "score": 3,
        "topics": {"art": 0.5},
        "groups": {"by": "a", "tags": ["x"]},
        "numbers": {"price": 20},
        "cost": 2,
        "published_at": 5,
        "expires_at": 100,
        "version": -1,
        "payload": {"title": "é"},
    }
    driver = Driver()
    driver.accept(upsert("a", **fields), upsert(7, ts=50), update("a", score=4))
    bare = {"id": "7", "score": 0, "cost": 1, "published_at": 50}
    assert get(driver, 7, "gone", "a", "7") == [bare, {"id": "a", **fields, "score": 4}]
    assert get(driver, "a", 7, ts=100) == [bare]


def test_neither_get_nor_update_creates_a_feed():
    driver = Driver()
    driver.accept(update("a", vector=[1]))
    assert get(driver, "a") == [] and driver.state == {}


def test_a_change_does_not_make_an_item_new():
    driver = Driver()
    driver.accept(upsert("a", [1, 0], ts=100), upsert("b", [0, 1], ts=200))
    driver.accept(upsert("a", [1, 0], ts=300))
    assert driver.pick(max_age_s=100) == ["b"]
    driver.accept(update("a", published_at="1970-01-01T00:04:10Z"))
    assert driver.pick(weights={"freshness": 1}) == ["a", "b"]


def test_items_of_release_0_1_0_count_as_oldest():
    driver, feed = Driver(), {"feed": "certified"}
    driver.state = read_sample(SAMPLES / "version-1.json")["records"]
    driver.restart()
    old = driver.pick(**feed)
    driver.accept(upsert(old[0], score=1, **feed), upsert("new", [1] * 8, published_at=1, **feed))
    assert ["published_at" in item for item in get(driver, *old, **feed)] == [False] * len(old)
    assert driver.pick(max_age_s=1e300, **feed) == ["new"]
    newest = {"weights": {"score": 0, "freshness": 1}, "half_life_s": 1e9}
    assert ids(driver.ask({"type": "select", "k": 1, **newest, **feed})) == ["new"]


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (upsert("a", version=1.5), "version must be an integer"),
        (delete("a", version=2**63), "version must be at most"),
        (upsert("a", numbers={"price": "9"}), "each value of numbers must be a number"),
        (upsert("a", numbers={"n" * 70_000: 1}), "numbers take more than"),
        (upsert("a", groups={"tags": [["x"]]}), "groups"),
        (upsert("a", published_at="today"), "published_at must be Unix seconds or ISO 8601"),
        (upsert("a", published_at=1_700_000_000_000), "published_at looks like milliseconds"),
        (upsert("a", [1, 0], text="both"), "vector or text, not both"),
        (update("a", text=""), "text must be text that is not blank"),
        (upsert("a", text="rates"), "text is embedded as 256 numbers"),
        ({"type": "get"}, "get needs the field ids"),
        ({"type": "get", "ids": [*range(1001)]}, "the number of ids is 1001"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(event, cause):
    driver = Driver()
    driver.accept(upsert("a", [1, 0]))
    assert cause in driver.refuse(event)["message"]
