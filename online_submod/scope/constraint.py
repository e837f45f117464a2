"""The interface between the greedy loop and the rules that depend on earlier picks."""

from abc import ABC, abstractmethod

import numpy as np

from online_submod.kernels.arrays import Ints, Mask


class Constraint(ABC):
    """A downward-closed rule: a row that it refuses stays refused for the rest of the run."""

    @abstractmethod
    def reset(self) -> None:
        """Start again from the empty set."""

    @abstractmethod
    def allows(self, rows: Ints) -> Mask:
        """Return which of the rows could be the next pick."""

    @abstractmethod
    def add(self, row: int) -> None:
        """Record that the row was picked. A pinned row is added even if the rule refuses it."""


class Preference(Constraint):
    """A soft rule: the next pick is among the allowed rows with the lowest total penalty."""

    def allows(self, rows: Ints) -> Mask:
        return np.ones(len(rows), np.bool_)

    @abstractmethod
    def penalties(self, rows: Ints) -> Ints:
        """Return 0 for each row that satisfies the rule. Penalties may rise and fall in a run."""
