import numpy as np
import pytest

from tests.support.engine import Driver, select, upsert


def configure(**fields):
    return {"type": "configure", **fields}


@pytest.fixture
def driver():
    driver, rng = Driver(), np.random.default_rng(0)
    for n in range(20):
        driver.accept(upsert(n, rng.normal(size=3), score=n, groups={"g": n % 5}, topics=[n % 7]))
    return driver


@pytest.mark.parametrize(
    "options",
    [
        {"k": 3},
        {"diversity": 0},
        {"query": [1, 2, 3]},
        {"objective": "coverage", "topics": {"3": 2}},
        {"candidates": [1, 2]},
        {"exclude": [19]},
        {"filter": {"g": [1]}},
        {"max_per_group": {"g": 1}},
        {"budget": 2},
    ],
)
def test_a_default_acts_as_the_field_would_until_null_resets_it(driver, options):
    plain, explicit = driver.send(select(), select(**options))
    assert plain != explicit
    driver.accept(configure(**options), configure())
    driver.restart()
    assert driver.ask(select()) == explicit
    driver.accept(configure(**dict.fromkeys(options)))
    assert driver.ask(select()) == plain


def test_settings_merge_and_a_request_overrides_them(driver):
    driver.accept(configure(k=3), configure(diversity=0))
    assert driver.pick() == ["19", "18", "17"]
    assert driver.pick(k=1) == ["19"]
    assert driver.pick(k=None) == ["19", "18", "17"]


@pytest.mark.parametrize("index", ["certified", "batch", "hadamard", "lsh"])
def test_each_index_serves_updates_and_sessions_across_a_restart(driver, index):
    driver.accept(configure(index=index), {"type": "delete", "id": 19}, upsert("new", [1, 1, 1]))
    first = driver.pick(session="s")
    before = driver.ask(select())
    driver.restart()
    assert driver.engine.feeds()[0].index == index
    assert driver.ask(select()) == before
    assert sorted(first + driver.pick(session="s")) == sorted([*map(str, range(19)), "new"])


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"index": "certifed"}, "invalid_value"),
        ({"objective": "none"}, "invalid_value"),
        ({"index": "lsh", "objective": "mmr"}, "unsupported"),
        ({"query": [1, 2]}, "dimension_mismatch"),
        ({"query": [0, 0, 0]}, "invalid_vector"),
        ({"k": 1001}, "limit_exceeded"),
        ({"exclude": [f"{n:0100}" for n in range(9900)]}, "limit_exceeded"),
        ({"schedule": {"slots": 1001}}, "limit_exceeded"),
        ({"schedule": {"slots": 3, "budget": 5}}, "invalid_value"),
        ({"schedule": {"hard_cap": False}}, "invalid_value"),
        ({"privacy": {"delta": 1e-6}}, "missing_field"),
    ],
)
def test_settings_that_cannot_work_are_refused_whole(driver, fields, code):
    assert driver.refuse(configure(diversity=0.1, **fields))["code"] == code


def test_a_combination_is_checked_against_earlier_settings(driver):
    driver.accept(configure(objective="mmr"))
    assert driver.refuse(configure(index="lsh"))["code"] == "unsupported"
