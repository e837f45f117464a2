"""Compiles every kernel, or loads it from the cache, so that no request waits for Numba.

Numba compiles a kernel once for each combination of argument types and array layouts. The calls
here are chosen to reach every combination that live traffic does, which `test_warmup.py` checks.
"""

import numpy as np

from online_submod.catalog.catalog import Catalog
from online_submod.errors import InputError
from online_submod.objectives import OBJECTIVES
from online_submod.online import OnlineGreedy
from online_submod.personal import PersonalFeed, Retention, Step
from online_submod.search import SEARCHES, check_combination
from online_submod.session import Session


def warm_up() -> None:
    """Run each code path once on synthetic items, so that all kernels are ready."""
    random = np.random.default_rng(0)
    large = Catalog.from_arrays(random.standard_normal((4096, 256), np.float32))
    _exercise_selects(large, "logdet")
    large.select_many({"query": large.get(id).vector} for id in (0, 1))
    large.select(like=[0], weights={"freshness": 1}, filter={"key": {"gt": 0}}, exclude=[1])
    large.select(like=[0], weights={"freshness": 1}, max_similarity=0.9, diversity=0)
    _exercise_personal(large)
    _exercise_learner()
    for index in SEARCHES:
        for objective in OBJECTIVES:
            try:
                check_combination(index, objective)
            except InputError:
                continue
            _exercise_selects(
                Catalog.from_arrays(random.uniform(0.1, 1, (4, 2)), index=index), objective
            )


def _exercise_learner() -> None:
    catalog = Catalog()
    catalog.upsert("item", topics=["topic"])
    learner = OnlineGreedy(catalog)
    learner.learn(learner.schedule(), liked=["item"], topics=["topic"])
    learner.schedule()


def _exercise_personal(catalog: Catalog) -> None:
    """Run a personal feed. `catalog` must be large enough for its queries to use the scan."""
    catalog.query(catalog.table.units([0])[0]).scan.without_offsets()
    for id in range(3):
        catalog.upsert(id, topics=["topic"], score=1, numbers={"n": 1})
    feed = PersonalFeed(catalog)
    feed.model.on_step = Step.check
    feed.learn("guest", seen=[1])
    # While every like is of an item that was shown, each list includes a trial.
    feed.select("guest")
    for user in range(3):
        feed.learn(user, [0, 4095], seen=[4095, 2], disliked=[3])
        feed.select(user, hide_s=0, explain=True)
        feed.select(user, weights={"score": 1})
    _exercise_histories(feed)
    # More than `MAX_COLUMNS` ranges are tested by a kernel of their own.
    catalog.select(filter={name: {"gt": 0} for name in "nopqr"})


def _exercise_histories(feed: PersonalFeed) -> None:
    """Reach the array layouts of a single candidate, and of a visitor whose likes have no links."""
    feed.learn("guest", [5, 6, 7])
    feed.learn("guest", [1], seen=[1, 2], stride=1)
    for recent in ([0], [5], [8]):
        for candidates in (None, [6]):
            feed.select(recent=recent, candidates=candidates, hide_s=0, taste=1)
    feed.merge(0, "guest")
    feed.retention = Retention(max_length=1)
    feed.trim()


def _exercise_selects(catalog: Catalog, objective: str) -> None:
    vector = catalog.get(0).vector
    catalog.upsert("new", vector, score=1, topics=["topic"], groups={"key": "label"})
    catalog.load([catalog.get("new")])
    session = Session()
    for budget in (None, 1):
        catalog.select(
            k=2,
            query=vector,
            objective=objective,
            filter={"key": "label"},
            budget=budget,
            session=session,
            explain=True,
        )
    # The filter above leaves only one item, so select again without it to make a second pick.
    catalog.select(k=2, query=vector, objective=objective)
    catalog.select(k=2, objective=objective, diversity=0)
    catalog.delete("new")
