"""Compiles every kernel, or loads it from the cache, so that no later call has to."""

import numpy as np

from online_submod.catalog.catalog import Catalog
from online_submod.errors import InputError
from online_submod.objectives import OBJECTIVES
from online_submod.online import OnlineGreedy
from online_submod.personal import PersonalFeed, Retention, Step
from online_submod.search import SEARCHES, check_combination
from online_submod.session import Session


def warm_up() -> None:
    """Run each path of a catalogue once, on made-up items."""
    random = np.random.default_rng(0)
    large = Catalog.from_arrays(random.standard_normal((4096, 256), np.float32))
    _exercise(large, "logdet")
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
            _exercise(Catalog.from_arrays(random.uniform(0.1, 1, (4, 2)), index=index), objective)


def _exercise_learner() -> None:
    catalog = Catalog()
    catalog.upsert("item", topics=["topic"])
    learner = OnlineGreedy(catalog)
    learner.learn(learner.schedule(), liked=["item"], topics=["topic"])
    learner.schedule()


def _exercise_personal(catalog: Catalog) -> None:
    """The catalogue is large enough to be scanned."""
    catalog.query(catalog.table.units([0])[0]).scan.without_offsets()
    for id in range(3):
        catalog.upsert(id, topics=["topic"], score=1, numbers={"n": 1})
    feed = PersonalFeed(catalog)
    feed.model.on_step = Step.check
    feed.learn("guest", seen=[1])
    feed.select("guest")  # While all likes are for what was shown, every list has a trial.
    for user in range(3):
        feed.learn(user, [0, 4095], seen=[4095, 2], disliked=[3])
        feed.select(user, hide_s=0, explain=True)
        feed.select(user, weights={"score": 1})
    _exercise_histories(feed)
    catalog.select(filter={name: {"gt": 0} for name in "nopqr"})


def _exercise_histories(feed: PersonalFeed) -> None:
    """A single candidate, and a visitor whose likes have no links, give arrays another layout."""
    feed.learn("guest", [5, 6, 7])
    feed.learn("guest", [1], seen=[1, 2], stride=1)
    for recent in ([0], [5], [8]):
        for candidates in (None, [6]):
            feed.select(recent=recent, candidates=candidates, hide_s=0, taste=1)
    feed.merge(0, "guest")
    feed.retention = Retention(max_length=1)
    feed.trim()


def _exercise(catalog: Catalog, objective: str) -> None:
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
    catalog.select(k=2, query=vector, objective=objective)  # The filter above leaves one pick.
    catalog.select(k=2, objective=objective, diversity=0)
    catalog.delete("new")
