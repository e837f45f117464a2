"""Greedy's guarantees, against the best set by brute force."""

import math
from itertools import combinations

import pytest

import online_submod as osm
from tests.library.worlds import World
from tests.support.exact_greedy import ExactGreedy


@pytest.mark.parametrize("objective", ["logdet", "coverage"])
@pytest.mark.parametrize(
    ("limits", "share"),
    [
        ({"k": 3}, 1 - 1 / math.e),
        ({"k": 9, "max_per_group": {"lang": 2}}, 1 / 2),
        ({"k": 9, "max_per_group": {"lang": 2, "author": 1}}, 1 / 3),
        ({"k": 9, "budget": 5}, (1 - 1 / math.e) / 2),
    ],
)
def test_share_of_the_best_set(objective, limits, share):
    for seed in range(8):
        world = World(seed, size=9, dimension=3)
        request = world.terms(objective) | limits | {"diversity": 0.6}
        oracle = ExactGreedy(world.items, **request)
        best = max(
            oracle.value(ids)
            for size in range(limits["k"] + 1)
            for ids in combinations(oracle.feasible([]), size)
            if all(id in oracle.feasible(ids[:i]) for i, id in enumerate(ids))
        )
        assert share * best <= world.catalog.select(**request).value <= best + 1e-9


@pytest.mark.parametrize(
    ("weights", "costs", "expected"),
    [
        ([1.1, 1, 1, 1], [3, 1, 1, 1], [1, 2, 3]),  # By gain, one dear item takes the budget.
        ([0.1, 10], [0.01, 3], [1]),  # By gain per cost, a trifle blocks the prize.
    ],
)
def test_each_budget_pass_rescues_the_other(weights, costs, expected):
    catalog = osm.Catalog()
    for id, cost in enumerate(costs):
        catalog.upsert(id, topics=[str(id)], cost=cost)
    topics = {str(id): weight for id, weight in enumerate(weights)}
    selection = catalog.select(objective="coverage", topics=topics, budget=3)
    assert (selection.ids, selection.stop_reason) == (expected, "budget")
