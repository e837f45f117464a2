"""Greedy's guarantees, against the best set by brute force."""

import math
from itertools import product

import numpy as np
import pytest

import online_submod as osm
from tests.library.worlds import World
from tests.support.exact_greedy import ExactGreedy

OBJECTIVES = ["logdet", "coverage"]
SHARES = [
    ({"k": 3}, 1 - 1 / math.e),
    ({"k": 9, "max_per_group": {"lang": 2}}, 1 / 2),
    ({"k": 9, "max_per_group": {"lang": 2, "author": 1}}, 1 / 3),
    ({"k": 9, "budget": 5}, (1 - 1 / math.e) / 2),
]
RESCUES = [
    ([1.1, 1, 1, 1], [3, 1, 1, 1], [1, 2, 3]),  # By gain, one dear item takes the budget.
    ([0.1, 10], [0.01, 3], [1]),  # By gain per cost, a trifle blocks the prize.
]


def clustered(seed, objective):
    world = World(seed, size=9, dimension=3)
    return world.catalog, world.items, world.terms(objective) | {"diversity": 0.6}


def with_decoys(seed, objective):
    """Four weak copies arrive first. Together they use up k, every cap and the budget."""
    random, catalog, items = np.random.default_rng(seed), osm.Catalog(), {}
    for id in range(9):
        decoy = id < 4
        items[id] = {
            "vector": np.ones(6) if decoy else random.standard_normal(6),
            "score": random.normal(0 if decoy else 1, 0.1),
            "topics": {"t0": 0.1} if decoy else {f"t{t}": 0.8 for t in random.integers(8, size=2)},
            "groups": {"author": f"a{id if decoy else random.integers(4)}", "lang": "ef"[id % 2]},
            "cost": 1.25 if decoy else random.uniform(0.5, 3),
        }
        catalog.upsert(id, **items[id])
    return catalog, items, {"objective": objective, "diversity": 0.2}


def feasible_sets(oracle, k, ids=()):
    """Every allowed set of up to `k` items that extends `ids` with higher ones."""
    yield ids
    for id in oracle.feasible(ids) if len(ids) < k else ():
        if not ids or id > ids[-1]:
            yield from feasible_sets(oracle, k, (*ids, id))


@pytest.mark.slow
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("limits", "share"), SHARES)
def test_share_of_the_best_set(objective, limits, share):
    for instance, seed in product([with_decoys, clustered], range(8)):
        catalog, items, terms = instance(seed, objective)
        oracle = ExactGreedy(items, **terms, **limits)
        best = max(map(oracle.value, feasible_sets(oracle, limits["k"])))
        selection = catalog.select(**terms, **limits)
        assert selection.value == pytest.approx(oracle.value(selection.ids))
        assert selection.value <= best + 1e-9
        assert selection.value >= share * best, "below the guarantee"


@pytest.mark.parametrize(("weights", "costs", "expected"), RESCUES)
def test_each_budget_pass_rescues_the_other(weights, costs, expected):
    catalog = osm.Catalog()
    for id, cost in enumerate(costs):
        catalog.upsert(id, topics=[str(id)], cost=cost)
    topics = {str(id): weight for id, weight in enumerate(weights)}
    selection = catalog.select(objective="coverage", topics=topics, budget=3)
    assert (selection.ids, selection.stop_reason) == (expected, "budget")
