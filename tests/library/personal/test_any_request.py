"""Random requests on small feeds at their bounds, while items come and go."""

from collections import Counter
from itertools import product
from random import Random

import numpy as np
import pytest

from online_submod import Retention, Session
from online_submod.personal import Step, check_counts
from tests.library.personal.feeds import HOUR, feed_of, random_feedback


def random_item(random, has_vectors):
    fields = {
        "vector": [random.gauss(0, 1) for _ in range(3)] if has_vectors else None,
        "score": random.choice([-1, 0, 2, 1e300]),
        "topics": {f"t{random.randrange(5)}": random.choice([0, 0.5, 1])},
        "groups": {"kind": random.randrange(4)},
        "published_at": random.randrange(10**9),
        "cost": random.choice([0.5, 1, 3]),
    }
    return {name: value for name, value in fields.items() if random.random() < 0.7}


def random_request(random, items):
    def some_ids():
        return random.choices(range(items), k=random.randrange(4))

    fields = {
        "user": random.randrange(6),
        "recent": some_ids(),
        "like": some_ids(),
        "exclude": some_ids(),
        "taste": random.choice([0, 0.3, 1]),
        "hide_s": random.choice([0, HOUR, {"seen": 0, "liked": HOUR}]),
        "diversity": random.choice([0, 1]),
        "objective": random.choice(["logdet", "mmr", "coverage"]),
        "max_per_group": {"kind": random.randrange(3)},
        "spacing": {"kind": 2},
        "budget": random.randrange(6),
        "max_similarity": 0.8,
        "weights": {"personal": 1, "score": 1},
        "explain": some_ids(),
        "session": Session(),
    }
    chosen = {name: value for name, value in fields.items() if random.random() < 0.3}
    return {"user": random.choice([None, 0, 1]), "k": random.choice([0, 1, 3, 10, 50])} | chosen


@pytest.mark.parametrize(
    ("items", "has_vectors"),
    [
        *product([1, 4], [False, True]),
        *(pytest.param(*x, marks=pytest.mark.slow) for x in [(25, False), (25, True), (300, True)]),
    ],
)
def test_every_list_keeps_its_rules(has_vectors, items):
    random = Random(items)
    feed = feed_of([], retention=Retention(max_length=items // 3 + 1, max_users=4, max_age_s=1e5))
    feed.model.on_step, catalog = Step.check, feed.catalog
    for turn in range(60 + items // 2):
        catalog.table.now = now = HOUR * turn
        for id in random.choices(range(items), k=random.randrange(4) * (turn > 2)):
            catalog.upsert(id, **random_item(random, has_vectors))
        catalog.delete(random.randrange(2 * items))
        visit = random_feedback(random, items, min(items, 30))
        feed.learn(random.randrange(6), **visit, now=now - HOUR * random.choice([0, 0, 0, 5]))
        if random.random() < 0.1:
            feed.merge(*random.sample(range(6), 2))
            feed.forget(random.randrange(6))
        request = random_request(random, items)
        picked = feed.select(**request)
        assert len({*picked.ids}) == len(picked.ids) <= request["k"]
        assert np.isfinite(picked.gains).all()
        barred = {*request.get("exclude", ()), *request.get("like", ())}
        if "hide_s" not in request:
            barred |= {*request.get("recent", ()), *(x.id for x in feed.history(request["user"]))}
        assert barred.isdisjoint(picked.ids)
        found = [catalog.get(id) for id in picked.ids]
        assert sum(item.cost for item in found) <= request.get("budget", np.inf)
        kinds = Counter(item.groups["kind"] for item in found if item.groups)
        assert max(kinds.values(), default=0) <= request.get("max_per_group", {"kind": 50})["kind"]
    for record in filter(None, map(feed.model.get, range(items))):
        assert np.isfinite(check_counts(record.counts)).all() and (record.weights[:3] >= 0).all()
