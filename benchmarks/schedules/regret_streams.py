"""Streams for measuring regret, and an independent reckoning of it."""

import math
from collections import Counter

import numpy as np

from online_submod import Catalog
from online_submod.online import OnlineGreedy, Rules

Jobs = list[list[int]]


def catalog_of(items: int) -> Catalog:
    catalog = Catalog()
    for item in range(items):
        catalog.upsert(item)
    return catalog


def audiences(seed: int, count: int, items: int = 200, period: int | None = None) -> Jobs:
    """Ten audiences, each liking its own items. With a `period`, tastes are redrawn that often."""
    random = np.random.default_rng(seed)
    jobs = []
    for now in range(count):
        if now % (period or count) == 0:
            sizes = random.dirichlet(np.ones(10))
            own = random.permutation(items).reshape(10, -1)
            chances = random.beta(1, 4, own.shape)
        audience = random.choice(10, p=sizes)
        jobs.append(own[audience][random.random(own.shape[1]) < chances[audience]].tolist())
    return jobs


def adversarial(seed: int, count: int, slots: int) -> Jobs:
    """Each job likes one of `2 * slots` items, and never one that the forecast alone would show."""
    random = np.random.default_rng(seed)
    victim = OnlineGreedy(catalog_of(2 * slots), Rules(slots))
    jobs = []
    for _ in range(count):
        shown = victim.schedule()
        jobs.append([int(random.choice(sorted(set(range(2 * slots)) - set(shown.ids))))])
        victim.learn(shown._replace(turns=[]), jobs[-1])  # Slots that are never paid never hedge.
    return jobs


def rewards(jobs: Jobs, items: int, slots: int) -> np.ndarray:
    """Whether online greedy, drawing afresh each time, satisfied each job."""
    learner = OnlineGreedy(catalog_of(items), Rules(slots))
    satisfied = []
    for job in jobs:
        shown = learner.schedule()
        satisfied.append(not set(job).isdisjoint(shown.ids))
        learner.learn(shown, job)
    return np.array(satisfied)


def hindsight(jobs: Jobs, slots: int) -> float:
    """The share of jobs that greedy's fixed list satisfies."""
    left = jobs
    for _ in range(slots):
        for item, _ in Counter(item for job in left for item in job).most_common(1):
            left = [job for job in left if item not in job]
    return 1 - len(left) / len(jobs)


def regret_bound(jobs: int, items: int, slots: int) -> float:
    """On the (1 - 1/e)-regret per job, with a fresh draw for each."""
    return slots * (5 + math.log(items) / 6) / math.sqrt(jobs)
