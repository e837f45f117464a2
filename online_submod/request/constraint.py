"""Rules on what may join the picked set."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable

import numpy as np

from online_submod.kernels.arrays import Floats, Ints, Mask


class Constraint(ABC):
    """A downward-closed rule: a row that it refuses stays refused for the rest of the run."""

    @abstractmethod
    def reset(self) -> None:
        """Start again from the empty set."""

    @abstractmethod
    def allows(self, rows: Ints) -> Mask:
        """Which of the rows could be the next pick."""

    @abstractmethod
    def add(self, row: int) -> None: ...


class GroupCap(Constraint):
    """At most `cap` picks with the same label: a partition matroid.

    `labels` gives a code for each row, or -1 for one that is in no group.
    """

    def __init__(self, labels: Callable[[Ints], Ints], cap: int) -> None:
        self._labels, self._cap = labels, cap
        self.reset()

    def reset(self) -> None:
        self._counts: Counter[int] = Counter()
        self._full: list[int] = []

    def allows(self, rows: Ints) -> Mask:
        if self._cap == 0:
            return self._labels(rows) < 0
        if not self._full:
            return np.ones(len(rows), np.bool_)
        return np.isin(self._labels(rows), self._full, invert=True)

    def add(self, row: int) -> None:
        label = self._labels(np.array([row])).item()
        self._counts[label] += 1
        if label >= 0 and self._counts[label] == self._cap:
            self._full.append(label)


class Budget(Constraint):
    """The picks' costs add up to `limit` at most: a knapsack."""

    def __init__(self, costs: Floats, limit: float) -> None:
        self.costs = costs
        self._limit = limit * (1 + 1e-12)  # 0.1 + 0.2 fits in 0.3.
        self.reset()

    def reset(self) -> None:
        self._left = self._limit

    def allows(self, rows: Ints) -> Mask:
        return self.costs[rows] <= self._left

    def add(self, row: int) -> None:
        self._left -= float(self.costs[row])
