"""The state of one greedy pass, which the loop changes and the search reads."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.objectives.base import Objective
from online_submod.request.budget import Budget
from online_submod.request.pins import positions
from online_submod.scope.constraint import Constraint, Preference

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
        self.objective, self.eligible, self.k, self.costs = objective, eligible, k, costs
        self.constraints = constraints
        self.preferences: list[Preference] = []
        self._hard: list[Constraint] = []
        self.budget: Budget | None = None
        self.open = eligible.copy()
        """Rows not picked, and not yet known to be refused."""
        self.picks: list[int] = []
        self.gains: list[float] = []
        self.shortlist = 0
        """How many rows the search looked at exactly."""
        self.fallbacks = 0
        for constraint in constraints:
            constraint.reset()
            if isinstance(constraint, Preference):
                self.preferences.append(constraint)
            else:
                self._hard.append(constraint)
                if self.budget is None and isinstance(constraint, Budget):
                    self.budget = constraint

    def allowed(self, rows: Ints, spare: Constraint | None = None) -> Mask:
        """Which of the rows could be the next pick. A search may apply `spare` by itself."""
        allowed = self.open[rows]
        for constraint in self._hard:
            if constraint is not spare:
                allowed[allowed] = constraint.allows(rows[allowed])
        self.open[rows] = allowed
        return allowed

    def feasible(self) -> Ints:
        """Every row that could be the next pick."""
        rows = np.flatnonzero(self.open)
        self.shortlist = max(self.shortlist, len(rows))
        return rows[self.allowed(rows)] if self._hard else rows

    def penalties(self, rows: Ints, spare: Constraint | None = None) -> Ints:
        asked = [each.penalties(rows) for each in self.preferences if each is not spare]
        return sum(asked[1:], asked[0]) if asked else np.zeros(len(rows), np.int64)

    def preferred(self, rows: Ints) -> Mask:
        """Which of all the feasible rows the next pick must be among."""
        penalties = self.penalties(rows)
        least: Mask = penalties == (penalties.min() if len(rows) else 0)
        return least

    def is_welcome(self, row: int) -> bool:
        return not (self.preferences and self.penalties(np.array([row])).item())

    def each_best(self, best_of: Callable[[Ints], int]) -> Iterator[int]:
        """Proposes the best feasible row. Preferences are asked of all only if they refuse it."""
        while len(rows := self.feasible()):
            row = best_of(rows)
            yield row if self.is_welcome(row) else best_of(rows[self.preferred(rows)])

    def while_allowed(self, rows: Ints) -> Iterator[int]:
        """Proposes the first of the rows that every rule welcomes, for as long as there is one."""
        while len(rows := rows[self.allowed(rows)]):
            if not len(welcome := rows[self.penalties(rows) == 0] if self.preferences else rows):
                return
            yield int(welcome[0])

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

    def pin(self, row: int) -> None:
        """Take a row whatever the rules say. One that the objective cannot weigh gains nothing."""
        if self.objective.items.has_vector[row] or not self.objective.needs_vectors:
            self.take(row)
        else:
            self.gains.append(0.0)
            self.hold(row)

    def hold(self, row: int) -> None:
        """Count the row as picked, without telling the objective."""
        self.picks.append(row)
        self.open[row] = False
        for constraint in self.constraints:
            constraint.add(row)

    def arrange(self, pins: Mapping[int, int]) -> None:
        """Move the pins, which were taken first, to their positions."""
        if pins:
            placed = sorted(zip(positions(pins), self.picks, self.gains, strict=False))
            self.picks, self.gains = [each[1] for each in placed], [each[2] for each in placed]

    def replayed(self, constraints: Sequence[Constraint]) -> "Run":
        """The same picks under these constraints, which forget any other run."""
        replayed = Run(self.objective, self.eligible, self.k, constraints)
        for row in self.picks:
            replayed.hold(row)
        return replayed

    def stop_reason(self, wanted: int) -> StopReason:
        """A short list is the budget's doing if some item is left that all else allows."""
        if len(self.picks) == wanted:
            return "k"
        if self.costs is None and self.budget is None:
            return "exhausted"
        others = [each for each in self._hard if not isinstance(each, Budget)]
        return "budget" if len(self.replayed(others).feasible()) else "exhausted"
