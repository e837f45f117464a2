"""`budget`: the most that the picks may cost together."""

from typing import Any

from online_submod.inputs import checks
from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.scope.constraint import Constraint
from online_submod.scope.scope import Scope


def limit_cost(budget: Any, scope: Scope) -> None:
    scope.constrain(Budget(scope.costs, checks.number("budget", budget, 0)))


class Budget(Constraint):
    """A knapsack constraint: the picks' costs add up to at most `limit`."""

    def __init__(self, costs: Floats, limit: float) -> None:
        self.costs = costs
        self._limit = limit * (1 + 1e-12)  # Allows for rounding, so that 0.1 + 0.2 fits in 0.3.
        self.reset()

    def reset(self) -> None:
        self._left = self._limit

    def allows(self, rows: Ints) -> Mask:
        return self.costs[rows] <= self._left

    def add(self, row: int) -> None:
        self._left = max(self._left - float(self.costs[row]), 0.0)  # A pin may overspend.
