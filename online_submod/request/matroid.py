"""Any matroid, given by its independence oracle (Liu et al., Algorithm 10)."""

from collections.abc import Callable, Sequence

import numpy as np

from online_submod.kernels.arrays import Ints, Mask
from online_submod.scope.constraint import Constraint


class Matroid(Constraint):
    """A constraint given by `independent(rows)`, which says if those rows may be picked together.

    Under a matroid, greedy reaches at least half of the best value. Every subset of an independent
    set must be independent, because a row that is refused once is not offered again. Each list
    passed to `independent` begins with `start`.

    >>> from online_submod import select
    >>> apart = Matroid(lambda rows: not {0, 1} <= set(rows))
    >>> select(np.eye(3), k=3, constraints=[apart]).ids
    [0, 2]
    """

    def __init__(self, independent: Callable[[list[int]], bool], start: Sequence[int] = ()) -> None:
        self._independent, self._start = independent, list(start)
        self.reset()

    def reset(self) -> None:
        self._picked = self._start.copy()

    def allows(self, rows: Ints) -> Mask:
        verdicts = (self._independent([*self._picked, row]) for row in rows.tolist())
        return np.fromiter(verdicts, np.bool_, len(rows))

    def add(self, row: int) -> None:
        self._picked.append(row)
