"""The greedy loop (Liu et al., Algorithms 2, 7, 10 and 11)."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Protocol

from online_submod.greedy.run import Run
from online_submod.kernels.arrays import Floats, Mask
from online_submod.objectives.base import Objective
from online_submod.request.constraint import Budget, Constraint
from online_submod.search.base import Search


class Chooser(Protocol):
    """Takes the place of argmax, as the exponential mechanism does."""

    def choose(self, gains: Floats) -> int:
        """A position in `gains`: those of all feasible items, exact and in order of arrival."""


def greedy(run: Run, search: Search, chooser: Chooser | None = None) -> Run:
    """Add the next item until there are k, or none may join."""
    if chooser is not None:
        proposals = _chosen(run, chooser)
    elif run.objective.is_top_k(run.objective.terms):
        proposals = _most_relevant(run)
    else:
        proposals = search.proposals(run)
    for row in islice(proposals, run.k):
        run.take(row)
    return run


def solve(
    new_objective: Callable[[], Objective],
    search: Search,
    eligible: Mask,
    k: int,
    constraints: Sequence[Constraint] = (),
    chooser: Chooser | None = None,
) -> Run:
    """One greedy pass; under a budget, the better of a pass by gain and one by gain per cost.

    Either pass alone can be arbitrarily bad. A chooser gets the first only: comparing the two
    values would reveal what it is there to hide.
    """

    def one_pass(costs: Floats | None) -> Run:
        objective = new_objective()
        objective.restrict(eligible)
        return greedy(Run(objective, eligible, k, constraints, costs), search, chooser)

    by_gain = one_pass(None)
    objective = by_gain.objective
    budget = next((each for each in constraints if isinstance(each, Budget)), None)
    if budget is None or chooser is not None or objective.is_top_k(objective.terms):
        return by_gain
    by_ratio = one_pass(budget.costs)
    margin = 1e-12 * abs(math.fsum(by_gain.gains))  # The same set in another order is no better.
    return by_ratio if math.fsum(by_ratio.gains) > math.fsum(by_gain.gains) + margin else by_gain


def _chosen(run: Run, chooser: Chooser) -> Iterator[int]:
    while len(rows := run.objective.items.by_arrival(run.feasible())):
        yield int(rows[chooser.choose(run.objective.marginal_gains(rows))])


def _most_relevant(run: Run) -> Iterator[int]:
    relevance, arrivals = run.objective.relevance, run.objective.items.arrivals
    count = run.k
    while len(rows := relevance.top(count, run.open, arrivals)):
        run.shortlist += len(rows)
        while len(rows := rows[run.allowed(rows)]):
            yield int(rows[0])
        count *= 4
