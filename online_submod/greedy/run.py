"""The state of one greedy pass, which the loop changes and the search reads."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.objectives.base import Objective
from online_submod.request.budget import Budget
from online_submod.request.pins import positions
from online_submod.scope.constraint import Constraint, Preference

# A floor on costs, so that free items rank first by gain per cost, in order of gain.
MIN_COST = 1e-100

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
        self._hard_constraints: list[Constraint] = []
        self.budget: Budget | None = None
        self.open = eligible.copy()
        """The rows that are neither picked nor yet known to be refused."""
        self.picks: list[int] = []
        self.gains: list[float] = []
        self.shortlist = 0
        """The number of rows that the search examined exactly."""
        self.fallbacks = 0
        for constraint in constraints:
            constraint.reset()
            if isinstance(constraint, Preference):
                self.preferences.append(constraint)
            else:
                self._hard_constraints.append(constraint)
                if self.budget is None and isinstance(constraint, Budget):
                    self.budget = constraint

    def allowed(self, rows: Ints, skip: Constraint | None = None) -> Mask:
        """Return which rows could be the next pick, and close the others for the rest of the run.

        `skip` is a constraint that the caller applies itself.
        """
        allowed = self.open[rows]
        for constraint in self._hard_constraints:
            if constraint is not skip:
                allowed[allowed] = constraint.allows(rows[allowed])
        self.open[rows] = allowed
        return allowed

    def feasible(self) -> Ints:
        """Return every row that could be the next pick."""
        rows = np.flatnonzero(self.open)
        self.shortlist = max(self.shortlist, len(rows))
        return rows[self.allowed(rows)] if self._hard_constraints else rows

    def penalties(self, rows: Ints, skip: Constraint | None = None) -> Ints:
        """Return each row's total penalty under all preferences but `skip`."""
        asked = [each.penalties(rows) for each in self.preferences if each is not skip]
        return sum(asked[1:], asked[0]) if asked else np.zeros(len(rows), np.int64)

    def preferred(self, rows: Ints) -> Mask:
        """Return which rows have the lowest penalty. `rows` must be all the feasible rows."""
        penalties = self.penalties(rows)
        least: Mask = penalties == (penalties.min() if len(rows) else 0)
        return least

    def is_welcome(self, row: int) -> bool:
        """Whether no preference penalises the row."""
        return not (self.preferences and self.penalties(np.array([row])).item())

    def each_best(self, best_of: Callable[[Ints], int]) -> Iterator[int]:
        """Propose `best_of` the feasible rows, checking all penalties only if that row has one."""
        while len(rows := self.feasible()):
            row = best_of(rows)
            yield row if self.is_welcome(row) else best_of(rows[self.preferred(rows)])

    def while_allowed(self, rows: Ints) -> Iterator[int]:
        """Propose the first of the rows that is allowed and has no penalty, until none is left."""
        while len(rows := rows[self.allowed(rows)]):
            if not len(welcome := rows[self.penalties(rows) == 0] if self.preferences else rows):
                return
            yield int(welcome[0])

    def priorities(self, rows: Ints, gains: Floats | None = None) -> Floats:
        """Return the gains, or the gains per cost. Exact gains are computed if none are given."""
        if gains is None:
            gains = self.objective.marginal_gains(rows)
        return gains if self.costs is None else gains / np.maximum(self.costs[rows], MIN_COST)

    def best(self, rows: Ints, priorities: Floats | None = None) -> int:
        """Return the row of highest priority. Ties go by relevance, and then by arrival."""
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
        """Take a row regardless of the rules. Without a vector that is needed, it gains 0."""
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
        """Return a run with the same picks under `constraints`, which are reset first."""
        replayed = Run(self.objective, self.eligible, self.k, constraints)
        for row in self.picks:
            replayed.hold(row)
        return replayed

    def stop_reason(self, wanted: int) -> StopReason:
        """Say why the run ended. It is "budget" if some row is refused by the budget alone."""
        if len(self.picks) == wanted:
            return "k"
        if self.costs is None and self.budget is None:
            return "exhausted"
        others = [each for each in self._hard_constraints if not isinstance(each, Budget)]
        return "budget" if len(self.replayed(others).feasible()) else "exhausted"
