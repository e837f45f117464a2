"""Compiles the learners' kernels, or loads them from the cache."""

from online_submod.catalog.catalog import Catalog
from online_submod.online.online_greedy import OnlineGreedy


def warm_up_learners() -> None:
    catalog = Catalog()
    catalog.upsert("item", topics=["topic"])
    learner = OnlineGreedy(catalog)
    learner.learn(learner.schedule(), liked=["item"], topics=["topic"])
    learner.schedule()
