"""`taste` and `like`: the positions that go to items matching the visitor's own history."""

import copy
from functools import cache

import numpy as np
import pytest

from tests.library.personal.feeds import cinema, count_of, feed_of, shared_cinema

HORROR = ["horror 0", "horror 1"]


@cache
def hits_and_a_niche(has_vectors=False):
    """Ten hits outrank the ten items that go with "seed". Each shares a shelf with one of them."""
    random, feed = np.random.default_rng(0), feed_of(["seed"])
    for number in range(10):
        for kind in ("hit", "niche"):
            vector = random.normal(size=16) if has_vectors else None
            fields = {"groups": {"shelf": number}, "score": 100.0 * (kind == "hit"), "cost": 1}
            feed.catalog.upsert(f"{kind} {number}", vector, **fields)
        feed.learn(f"fan {number}", ["seed", f"niche {number}"], now=0, stride=10**6)
    for user in range(200):
        feed.learn(user, [f"hit {user % 10}"], now=0, stride=10**6)
    return feed


@pytest.mark.parametrize("has_vectors", [False, True])
@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"diversity": 0},
        {"diversity": 1},
        {"objective": "mmr"},
        {"max_per_group": {"shelf": 1}},
        {"spacing": {"shelf": 3}},
        {"budget": 10, "k": 20},
        {"pin": {"hit 3": 1}},
        {"weights": {"personal": 0.01, "score": 10}},
    ],
    ids=str,
)
def test_the_least_share_holds_under_rules_and_diversity(has_vectors, rules):
    if rules.get("objective") and not has_vectors:
        rules = {"objective": "coverage"}
    feed = hits_and_a_niche(has_vectors)
    for taste, quota in [(0.25, 3), (0.5, 5), (0.9, 9)]:
        picked = feed.select(recent=["seed"], taste=taste, explain=["hit 0"], **rules)
        assert len(picked.ids) == 10 and count_of("niche", picked.ids) >= quota


def test_it_is_a_least_share_and_no_more_is_forced():
    feed = hits_and_a_niche()
    shares = [count_of("niche", feed.select(recent=["seed"], taste=x).ids) for x in (0, 0.4, 1)]
    assert shares == [0, 4, 10]


def test_popular_items_do_not_use_up_the_cap_that_taste_needs():
    feed = copy.deepcopy(hits_and_a_niche())
    for number in range(10):
        feed.catalog.upsert(f"niche {number}", groups={"shelf": number % 2})
        feed.catalog.upsert(f"hit {number}", score=1000.0 * (number < 2) + 100)
    rules = {"max_per_group": {"shelf": 1}, "weights": {"personal": 0.01, "score": 10}}
    picked = feed.select(recent=["seed"], k=4, taste=0.5, **rules)
    assert (count_of("niche", picked.ids), count_of("hit", picked.ids)) == (2, 2)


def test_where_taste_runs_out_the_list_is_still_full():
    picked = hits_and_a_niche().select(recent=["seed"], k=15, taste=1)
    assert (count_of("niche", picked.ids[:10]), len(picked.ids)) == (10, 15)


@pytest.mark.parametrize("has_vectors", [False, True])
def test_at_one_it_is_more_like_this(has_vectors):
    picked = shared_cinema(has_vectors).select(recent=HORROR, k=6, taste=1, explain=True)
    assert count_of("horror", picked.ids) == 6
    assert {why["because"] for why in picked.why} <= {*HORROR}


def test_like_without_vectors_is_recent_with_a_taste_of_one():
    feed = shared_cinema(False)
    expected = feed.select(recent=HORROR, taste=1).ids
    mask = np.isin(feed.catalog.table.ids[:48], HORROR)
    for like in (HORROR, np.array(HORROR), iter(HORROR), mask):
        picked = feed.select(like=like)
        assert picked.ids == expected and not picked.warnings


def test_like_with_vectors_is_still_a_search():
    feed = shared_cinema(True)
    assert feed.select(like=HORROR).ids == feed.catalog.select(like=HORROR).ids


@pytest.mark.parametrize("has_vectors", [False, True])
def test_a_like_of_nothing_known_is_passed_over_with_a_warning(has_vectors):
    feed = shared_cinema(has_vectors)
    picked = feed.select(0, like=["misspelt"])
    assert picked.ids == feed.select(0).ids
    assert [warning.code for warning in picked.warnings] == ["ignored_field"]


def test_like_may_name_an_item_that_has_left():
    feed = cinema()
    feed.catalog.delete("horror 0")
    picked = feed.select(like=["horror 0"], k=5)
    assert count_of("horror", picked.ids) == 5 and not picked.warnings


def test_labels_alone_give_a_taste():
    feed = feed_of([])
    for id in range(400):
        feed.catalog.upsert(id, groups={"genre": id % 20, "language": "en"})
    feed.learn("ann", [3, 23])
    picked = feed.select("ann", taste=1, explain=True)
    assert {id % 20 for id in picked.ids} == {3}
    assert {why["adviser"] for why in picked.why} == {"labels"}
    assert sum(id % 20 == 3 for id in feed.select("ann").ids) >= 5


@pytest.mark.parametrize("by", ["topics", "vector"])
def test_a_taste_outlasts_its_items(by):
    random, feed = np.random.default_rng(0), feed_of([])
    for id in range(200):
        traits = {"topics": [f"t{id % 8}"], "vector": np.eye(32)[id % 8] + random.random(32) / 4}
        feed.catalog.upsert(id, **{by: traits[by]})
    feed.learn("ann", [3, 11])
    for id in (3, 11):
        feed.catalog.delete(id)
        feed.catalog.upsert(f"in the row of {id}")
    assert {id % 8 for id in feed.select("ann", k=5, taste=1, diversity=0).ids} == {3}
    feed.catalog.upsert(3)
    assert list(feed.model.departed) == [11]
