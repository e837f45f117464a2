"""No field may cost time or memory that the limits do not count."""

import tracemalloc

import numpy as np
import pytest

import online_submod as osm
from online_submod_daemon.engine.items import feed_items
from online_submod_daemon.protocol.limits import Limits
from tests.support.engine import Driver, as_base64, select, upsert
from tests.support.exact_greedy import ExactGreedy

RULES = {"filter": {"not": "a"}, "max_per_group": 1, "spacing": 2}


@pytest.mark.parametrize("kind", ["select", "configure"])
@pytest.mark.parametrize("field", RULES)
def test_a_rule_with_too_many_keys_is_refused(kind, field):
    driver = Driver()
    driver.accept(upsert("a", [1, 0]))
    error = driver.refuse({"type": kind, field: dict.fromkeys(map(str, range(65)), RULES[field])})
    assert error["message"] == f"{field} has 65 keys; max_keys is 64"
    assert driver.pick(**{field: dict.fromkeys(map(str, range(64)), RULES[field])}) == ["a"]


@pytest.mark.slow
@pytest.mark.parametrize("field", [{"spacing": {"k": 2}}, {"objective": "coverage"}])
def test_labels_and_topics_count_as_work(field):
    driver, names = Driver(Limits(max_work=1)), [*map(str, range(130))]
    driver.accept(*(upsert(n, [1, n], groups={"k": names}, topics=names) for n in range(1000)))
    assert "max_work" in driver.refuse(select(k=1000, **field))["message"]
    assert len(driver.pick(k=3, **field)) == 3


def test_ranges_on_many_numbers_build_no_column_for_each():
    catalog = osm.Catalog.from_arrays(np.ones((20_000, 2)))
    ranges = {f"n{number}": {"gt": 0} for number in range(200)}
    catalog.select(filter=ranges)  # Compiles.
    tracemalloc.start()
    catalog.select(filter=ranges)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * 8 * len(catalog)


def test_a_get_stops_at_the_first_item_that_cannot_fit(monkeypatch):
    driver, written, described = Driver(Limits(max_decision_bytes=5000)), [], feed_items.described
    driver.accept(*(upsert(n) | {"vector": as_base64(np.full(200, 0.125))} for n in range(100)))
    monkeypatch.setattr(feed_items, "described", lambda *x: written.append(1) or described(*x))
    assert driver.refuse({"type": "get", "ids": [*range(100)]})["code"] == "limit_exceeded"
    assert len(written) == 4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_rules_on_many_keys_give_exact_greedy(seed):
    """The keys fill more than one word of bits, and labels are shared between keys."""
    random, catalog, items = np.random.default_rng(seed), osm.Catalog(), {}
    keys, numbers = [f"k{n}" for n in range(70)], [f"n{n}" for n in range(6)]
    for id in map(str, range(150)):
        groups = {key: str(random.integers(3)) for key in random.choice(keys, 8).tolist()}
        values = dict(zip(numbers, random.integers(30, size=6).astype(float).tolist(), strict=True))
        items[id] = {"vector": random.standard_normal(6), "groups": groups, "numbers": values}
        catalog.upsert(id, **items[id])
    request = {
        "k": 12,
        "query": random.standard_normal(6),
        "filter": {key: {"not": "0"} for key in keys[seed % 2 :: 12]}
        | {key: {"not": "absent"} for key in keys[2:] if int(key[1:]) % 12 > 1}
        | {name: {"gt": 0, "lte": 28} for name in numbers},
        "max_per_group": {key: int(random.integers(1, 3)) for key in keys},
        "spacing": {key: int(random.integers(2, 6)) for key in keys},
    }
    picks = catalog.select(**request).ids
    assert len(picks) > 5
    assert picks == ExactGreedy(items, **request).picks()
