"""Every case of the guarantees notices a greedy that takes the first feasible item."""

import pytest

from online_submod.greedy import loop as greedy
from tests.library.greedy import test_guarantees as guarantees


@pytest.fixture(autouse=True)
def first_feasible(monkeypatch):
    def broken(run, propose):
        while len(run.picks) < run.k and len(rows := run.feasible()):
            run.take(int(run.objective.items.by_arrival(rows)[0]))
        return run

    monkeypatch.setattr(greedy, "greedy", broken)


@pytest.mark.parametrize("objective", guarantees.OBJECTIVES)
@pytest.mark.parametrize(("limits", "share"), guarantees.SHARES)
def test_it_misses_each_share(objective, limits, share):
    with pytest.raises(AssertionError, match="below the guarantee"):
        guarantees.test_share_of_the_best_set(objective, limits, share)


@pytest.mark.parametrize(("weights", "costs", "expected"), guarantees.RESCUES)
def test_neither_budget_pass_rescues_it(weights, costs, expected):
    with pytest.raises(AssertionError):
        guarantees.test_each_budget_pass_rescues_the_other(weights, costs, expected)
