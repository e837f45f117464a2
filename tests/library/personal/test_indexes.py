"""The leaders and the index of labels, against a full sort while everything changes."""

import math
from random import Random

import numpy as np
import pytest

from online_submod.personal.model.leaders import SURE, Leaders, highest
from tests.library.personal.feeds import feed_of, random_feedback
from tests.library.personal.oracle import held_model


def in_order(levels, eligible, arrivals):
    order = np.lexsort((-arrivals, -levels))
    return order[(eligible & (levels > -np.inf))[order]].tolist()


@pytest.mark.parametrize("count", [1, 7, 100])
def test_highest(count):
    random = np.random.default_rng(count)
    levels, arrivals = random.choice([-np.inf, -1, 0, 0.5, 2], 60), random.permutation(60)
    eligible = random.random(60) < 0.8
    found = highest(levels, eligible, arrivals, count)
    assert found.tolist() == in_order(levels, eligible, arrivals)[:count]


@pytest.mark.parametrize("size", [40, 2 * SURE + 5, 1500])
def test_leaders(size):
    """One ranking has many ties, one loses its best rows, and one is mostly without levels."""
    random, leaders = np.random.default_rng(size), Leaders(3)
    leaders.grow(size)
    levels, arrivals, everyone = np.full((size, 3), -np.inf), np.arange(size), np.ones(size, bool)
    for turn in range(150):
        count = random.choice([1, 5, 40, size if turn % 20 == 0 else 2])
        is_fall = turn % 3 == 1
        rows = (np.argsort(-levels[:, 1]) if is_fall else random.permutation(size))[:count].copy()
        levels[rows, 0] = random.integers(5, size=count)
        levels[rows, 1] = random.normal(-turn, 3, count)
        levels[rows, 2] = np.where(random.random(count) < 0.65, -np.inf, random.random(count))
        if is_new := turn % 4 == 0:
            arrivals[rows] = arrivals.max() + 1 + np.arange(count)
        leaders.set(rows, levels[rows], arrivals, is_new)
        eligible, expected = random.random(size) < random.choice([0.02, 0.9]), []
        for ranking, own in enumerate(levels.T):
            assert leaders.first(ranking).tolist() == in_order(own, everyone, arrivals)[:SURE]
            expected += in_order(own, eligible, arrivals)[:20]
        assert leaders.top(range(3), eligible, arrivals, 20).tolist() == expected


@pytest.mark.slow
def test_the_favourites_of_each_label():
    random, feed, labels = Random(0), feed_of([]), {}
    model, items = feed.model, feed.catalog.table
    for turn in range(250):
        for id in random.sample(range(120), 100 if turn == 0 else random.randrange(3)):
            if random.random() < 0.2:
                feed.catalog.delete(id)
                labels.pop(id, None)
            else:
                labels[id] = random.sample(
                    ["a", "b", "c", f"rare {turn % 9}"], random.randint(1, 2)
                )
                feed.catalog.upsert(id, topics=labels[id])
        feed.learn(turn % 12, **random_feedback(random, 120, 8), now=turn, stride=50)
        if turn % 25 == 0:
            feed.forget(random.randrange(12))
        likes, arrivals = model.likes_of(np.arange(items.rows)), items.arrivals[: items.rows]
        share = random.choice([0.2, 1])
        eligible = np.array([random.random() < share for _ in range(items.rows)])
        assert {*model.labels.by_row.vocabulary.codes} == {
            x for own in labels.values() for x in own
        }
        for label, code in model.labels.by_row.vocabulary.codes.items():
            has_label = np.zeros(items.rows, np.bool_)
            has_label[items.rows_of([id for id in labels if label in labels[id]])] = True
            assert model.labels.log_sizes[code] == math.log(has_label.sum())
            best = in_order(likes, has_label & eligible, arrivals)
            found = model.labels.favourites(code, eligible, 10)
            assert len(found) >= min(10, len(best)) and {*found} == {*best[: len(found)]}


def test_the_feeds_rankings_follow_its_counts_and_its_catalogue():
    random, feed = Random(0), feed_of([])
    for turn in range(150):
        id = random.randrange(50)
        feed.catalog.upsert(id, score=random.random(), published_at=random.randrange(1000))
        feed.catalog.delete(random.randrange(100))
        feed.learn(turn % 9, **random_feedback(random, 50), now=turn, stride=8)
    counts, items, now = held_model(feed)[0], feed.catalog.table, feed.model.totals.visits
    levels = feed.model.leaders.levels
    assert (levels[:, ~items.live] == -np.inf).all()
    for id, row in items.row_of.items():
        for scale, half_life in enumerate(4 ** np.arange(2, 8)):
            total, squares = counts[id, f"trend {half_life}"], counts[id, f"squares {half_life}"]
            left = total - squares / total if total else 0
            assert 2 ** (levels[scale, row] - now / half_life) == pytest.approx(left, abs=1e-6)
        clicks, item = counts[id, "clicks"] + 1, feed.catalog.get(id)
        promise = (clicks + 1.5 * math.sqrt(clicks)) / (counts[id, "views"] + 20)
        expected = [counts[id, "likes"] or -np.inf, item.score, item.published_at, promise]
        assert levels[6:, row] == pytest.approx(expected, rel=0.01)
