"""A copy of a feed goes on as the original would, and apart from it."""

import copy
import pickle
from random import Random

import pytest

from tests.library.personal.feeds import feed_of, random_feedback


def live(feed, seed):
    random, lists = Random(seed), []
    for turn in range(40):
        vector = [random.gauss(0, 1) for _ in range(4)]
        feed.catalog.upsert(random.randrange(60), vector, topics=[f"t{turn % 4}"])
        feed.catalog.delete(random.randrange(60))
        feed.learn(turn % 5, **random_feedback(random, 60), now=100 * seed + turn)
        if turn % 4 == 0:
            picked = feed.select(turn % 5, now=1000)
            lists.append((picked.ids, picked.gains.tolist()))
    return lists


@pytest.mark.slow
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_follows_its_own_catalogue(copied):
    feed = feed_of(range(30))
    live(feed, 0)
    feed.catalog.upsert("not followed yet")
    catalog, twin = copied((feed.catalog, feed))
    assert twin.catalog is catalog is not feed.catalog
    assert live(twin, 1) == live(feed, 1)
    catalog.upsert("only in the copy")
    assert "only in the copy" in twin.select("ann", 100).ids
    assert "only in the copy" not in feed.select("ann", 100).ids
