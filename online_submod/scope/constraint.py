"""What the greedy loop asks of a rule on the picks together."""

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
        """Which of the rows could be the next pick."""

    @abstractmethod
    def add(self, row: int) -> None: ...


class Preference(Constraint):
    """A rule that gives way: the next pick is among the rows whose penalties add up to least."""

    def allows(self, rows: Ints) -> Mask:
        return np.ones(len(rows), np.bool_)

    @abstractmethod
    def penalties(self, rows: Ints) -> Ints:
        """0 for a row that it welcomes as the next pick. They may rise and fall."""
