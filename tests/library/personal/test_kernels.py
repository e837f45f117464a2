"""Each kernel against a plain twin."""

from collections import defaultdict

import numpy as np
import pytest

from online_submod import Catalog, PersonalFeed
from online_submod.personal import neighbours
from online_submod.personal.advice import optimistic_lifts
from online_submod.personal.advisers import gather, highest
from online_submod.personal.counts import NEVER, VIEW_MEMORY


@pytest.mark.parametrize("count", [1, 7, 100])
@pytest.mark.parametrize("by_row", [False, True])
def test_highest(count, by_row):
    random = np.random.default_rng(count)
    values = random.choice([-np.inf, -1, 0, 0.5, 2], 60)
    rows = np.arange(60) if by_row else random.permutation([*range(50), *[NEVER] * 10])
    eligible, arrivals = random.random(60) < 0.8, random.permutation(60)
    kept = (rows != NEVER) & eligible[rows] & np.isfinite(values)
    best = rows[kept][np.lexsort((-arrivals[rows[kept]], -values[kept]))][:count]
    assert highest(values, rows[:0] if by_row else rows, eligible, arrivals, count).tolist() == [
        *best
    ]


def test_gather():
    random, table = np.random.default_rng(0), np.zeros((40, 4))
    known, rows = random.permutation(40)[:25], random.permutation(35)[:20]
    table[known] = random.random((25, 4))
    assert np.array_equal(gather(known, table[known], rows), table[rows])


@pytest.mark.parametrize("is_closed", [False, True])
def test_optimistic_lifts(is_closed):
    random = np.random.default_rng(0)
    clicks, views = random.exponential(6, 200), random.exponential(150, 200)
    touched, first_liked = random.integers(0, 12_000, 200), random.integers(NEVER, 2, 200)
    places, kept = random.integers(NEVER, 200, 2000), 1 + (10_000 - touched).clip(0) / VIEW_MEMORY
    likely = clicks / kept + 1
    lifts = (likely + 1.5 * np.sqrt(likely)) / (np.floor(2 * 0.05 * views / kept) / 2 + 1)
    lifts[(lifts <= 1) | (likely >= 20) | ((first_liked != NEVER) & (not is_closed))] = -np.inf
    found = optimistic_lifts(places, (clicks, views, touched, first_liked), 10_000, 0.05, is_closed)
    assert found == pytest.approx(np.where(places == NEVER, 2.5, lifts[places]))


def plain_votes(likes, user, now):
    """`likes` holds each user's items with their visits. There are too few to reach a limit."""
    recent, votes = [*likes[user]][::-1], defaultdict(lambda: np.zeros(4))
    readers = {item: sum(item in each for each in likes.values()) for item in recent}
    weights = [1 / np.sqrt(1 + back) / np.log(2 + readers[id]) for back, id in enumerate(recent)]
    for theirs in (each for other, each in likes.items() if other != user):
        for back in (back for back, id in enumerate(recent) if id in theirs):
            anchor, weight = [*theirs].index(recent[back]), weights[back] / np.sqrt(len(theirs))
            for at, (id, visit) in enumerate(theirs.items()):
                near, fading = 0.5**back / (1 + abs(at - anchor)), 0.5 ** ((now - visit) / 1000)
                near *= back < 6
                votes[id] += weight * np.array([1, fading, near, near * (at > anchor)])
    return votes


def test_the_neighbours_votes():
    random, feed, likes = np.random.default_rng(0), PersonalFeed(Catalog()), defaultdict(dict)
    for visit, (user, item) in enumerate(random.integers(0, [15, 40], (150, 2)).tolist()):
        feed.learn(user, [item], now=0)
        likes[user].pop(item, None)
        likes[user][item] = visit
    feed.forget(0)
    del likes[0]
    for user in likes:
        viewer, expected = feed.viewer(user, 0), plain_votes(likes, user, 150)
        votes = neighbours.votes(viewer.recent, viewer.slot, feed.histories, feed.counts, 150, 0)
        found = [feed.counts.ids[place] for place in votes.places]
        assert sorted(found) == sorted(expected)
        assert votes.amounts == pytest.approx(np.array([expected[id] for id in found]))
