"""The one greedy loop (Liu et al., Algorithms 2, 7, 10 and 11), and what proposes to it.

Selects, open schedules and private schedules differ only in what proposes the next row.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Protocol

from online_submod.greedy.run import Run
from online_submod.kernels.arrays import Floats, Mask
from online_submod.objectives.base import Objective
from online_submod.scope.constraint import Constraint

Proposer = Callable[[Run], Iterator[int]]
"""Yields the next pick. The loop adds each row to the run before it asks for another."""


class Chooser(Protocol):
    """A replacement for argmax, such as the exponential mechanism."""

    def choose(self, gains: Floats) -> int:
        """Return an index into `gains`, the exact gains of the feasible items by arrival."""


def greedy(run: Run, propose: Proposer) -> Run:
    """Add proposed rows until the run has k picks or no row is feasible."""
    for row in islice(propose(run), run.k - len(run.picks)):
        run.take(row)
    return run


def solve(
    new_objective: Callable[[], Objective],
    search: Proposer,
    eligible: Mask,
    k: int,
    constraints: Sequence[Constraint] = (),
    chooser: Chooser | None = None,
    pins: Collection[int] = (),
) -> Run:
    """Run one greedy pass. Under a budget, return the better of passes by gain and gain per cost.

    Either pass alone can be arbitrarily bad. With a chooser only the first pass runs, because
    comparing the two exact values would leak the private data that the chooser protects.
    """

    def new_run(costs: Floats | None) -> Run:
        objective = new_objective()
        objective.restrict(eligible)
        run = Run(objective, eligible, k, constraints, costs)
        for row in pins:
            run.pin(row)
        return run

    run = new_run(None)
    if chooser is not None:
        return greedy(run, partial(chosen, chooser))
    if run.objective.is_top_k(run.objective.terms):
        return greedy(run, most_relevant)
    greedy(run, search)
    if run.budget is None:
        return run
    return better(run, greedy(new_run(run.budget.costs), search), margin=1e-12)


def better(first: Run, second: Run, margin: float) -> Run:
    """Return `second` only if it wins by the relative `margin`, so rounding decides nothing."""
    value = math.fsum(first.gains)
    return second if math.fsum(second.gains) > value + margin * abs(value) else first


def chosen(chooser: Chooser, run: Run) -> Iterator[int]:
    """Propose the row that `chooser` picks among the feasible rows with the lowest penalty."""
    while len(rows := run.objective.items.by_arrival(run.feasible())):
        rows = rows[run.preferred(rows)]
        yield int(rows[chooser.choose(run.objective.marginal_gains(rows))])


def most_relevant(run: Run) -> Iterator[int]:
    """Propose rows in order of relevance, fetching more whenever the rules refuse those in hand."""
    relevance, arrivals = run.objective.relevance, run.objective.items.arrivals
    count = run.k
    while len(rows := relevance.top(count, run.open, arrivals)):
        run.shortlist += len(rows)
        yield from run.while_allowed(rows)
        if len(rows) < count:  # No other rows are left, so the preferences must give way.
            while len(rows := rows[run.allowed(rows)]):
                yield int(rows[run.preferred(rows)][0])
        count *= 4
