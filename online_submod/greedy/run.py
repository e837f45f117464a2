"""The state of one greedy pass, which the loop changes and the search reads."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.objectives.base import Objective
from online_submod.request.budget import Budget
from online_submod.request.constraint import Constraint

MIN_COST = 1e-100  # Free items come first by gain per cost, and keep their order of gain.

StopReason = Literal["k", "budget", "exhausted"]


class Run:
    """Up to `k` picks from `eligible`. With `costs`, rows rank by gain per cost, else by gain."""

    def __init__(
        self,
        objective: Objective,
        eligible: Mask,
        k: int,
        constraints: Sequence[Constraint] = (),
        costs: Floats | None = None,
    ) -> None:
        self.objective, self.k, self.constraints, self.costs = objective, k, constraints, costs
        self.eligible, self.open = eligible, eligible.copy()
        """`open` marks the rows not picked, and not yet known to be refused."""
        self.picks: list[int] = []
        self.gains: list[float] = []
        self.shortlist = 0
        """How many rows the search looked at exactly."""
        self.fallbacks = 0
        for constraint in constraints:
            constraint.reset()

    @property
    def budget(self) -> Budget | None:
        return next((each for each in self.constraints if isinstance(each, Budget)), None)

    def allowed(self, rows: Ints) -> Mask:
        """Which of the rows could be the next pick."""
        allowed = self.open[rows]
        for constraint in self.constraints:
            allowed[allowed] = constraint.allows(rows[allowed])
        self.open[rows[~allowed]] = False
        return allowed

    def while_allowed(self, rows: Ints) -> Iterator[int]:
        """Proposes the rows in their order, less those that the picks rule out meanwhile."""
        while len(rows := rows[self.allowed(rows)]):
            yield int(rows[0])

    def feasible(self) -> Ints:
        """Every row that could be the next pick."""
        rows = np.flatnonzero(self.open)
        self.shortlist = max(self.shortlist, len(rows))
        return rows[self.allowed(rows)] if self.constraints else rows

    def priorities(self, rows: Ints, gains: Floats | None = None) -> Floats:
        """What greedy maximises, from the given gains or else from exact ones."""
        if gains is None:
            gains = self.objective.marginal_gains(rows)
        return gains if self.costs is None else gains / np.maximum(self.costs[rows], MIN_COST)

    def best(self, rows: Ints, priorities: Floats | None = None) -> int:
        """The row of highest priority, then of highest relevance, then of earliest arrival."""
        if priorities is None:
            priorities = self.priorities(rows)
        rows = rows[priorities == priorities.max()]
        if len(rows) > 1:
            relevance = self.objective.relevance.of(rows)
            rows = rows[relevance == relevance.max()]
        return int(rows[np.argmin(self.objective.items.arrivals[rows])])

    def take(self, row: int) -> None:
        self.gains.append(self.objective.add(row))
        self.hold(row)

    def hold(self, row: int) -> None:
        """Count the row as picked, without telling the objective."""
        self.picks.append(row)
        self.open[row] = False
        for constraint in self.constraints:
            constraint.add(row)

    def stop_reason(self, wanted: int) -> StopReason:
        """A short list is the budget's doing if some item is left that all else allows.

        It resets the constraints, so it is the last thing to ask of a run.
        """
        if len(self.picks) == wanted:
            return "k"
        if self.costs is None and self.budget is None:
            return "exhausted"
        others = [each for each in self.constraints if not isinstance(each, Budget)]
        replayed = Run(self.objective, self.eligible, self.k, others)
        for row in self.picks:
            replayed.hold(row)
        return "budget" if len(replayed.feasible()) else "exhausted"
