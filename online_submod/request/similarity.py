"""`max_similarity`, and the rule that applies when it is not given: near copies go last."""

from typing import Any

import numpy as np

from online_submod.inputs import checks
from online_submod.kernels.arrays import Floats, Floats32, Ints, Mask
from online_submod.kernels.jit import inner_kernel, kernel
from online_submod.kernels.products import product
from online_submod.scope.constraint import Constraint, Preference
from online_submod.scope.scope import Scope

COPY = 0.98
"""Two items with at least this cosine count as copies of each other."""
ROUNDING = 1e-7
"""Vectors are float32, so a cosine this close to a limit is taken to be at it."""
TOO_CLOSE = -1

_COPY_PENALTY = 1 << 20  # A copy is worse than any number of breaches of spacing.


def limit_similarity(given: Any, scope: Scope) -> None:
    if (limit := checks.number("max_similarity", given, -1, 1)) < 1:
        scope.constrain(Unlike(scope, limit + ROUNDING))


class Unlike(Constraint):
    """No pick may have a cosine above `limit` with another. An item without a vector always passes.

    Picks are also compared with earlier pages, the items in `like` and the visitor's latest items.
    """

    def __init__(self, scope: Scope, limit: float) -> None:
        self.limit, self._items = limit, scope.items
        self._earlier: list[Floats] = []
        for pick in (*scope.liked, *(scope.earlier or ())):
            if pick.vector is not None:
                self._earlier.append(pick.unit()[None])
            elif (row := self._items.row_of.get(pick.id)) is not None:
                self._avoid(np.array([row]))
        if scope.viewer is not None:
            self._avoid(scope.viewer.met_lately)
        self.reset()

    def _avoid(self, rows: Ints) -> None:
        if len(rows := rows[self._items.has_vector[rows]]):
            self._earlier.append(self._items.units(rows))

    def reset(self) -> None:
        self._picks: list[int] = []
        # For each row, the number of directions that it has been compared with, or TOO_CLOSE.
        self._compared: Ints | None = None

    def add(self, row: int) -> None:
        self._picks.append(row)

    def allows(self, rows: Ints) -> Mask:
        return ~self.too_close(rows)

    def too_close(self, rows: Ints) -> Mask:
        items = self._items
        if self._compared is None:
            self._compared = np.zeros(items.rows, np.int64)
        return compare_rows(
            items.vectors, items.inverse_norms, rows, self._compared, self.units(), self.limit
        )

    def units(self) -> Floats:
        """Return the unit vectors that the next pick must not be close to."""
        items = self._items
        if not (self._picks or self._earlier):
            return np.empty((0, items.vectors.shape[1]))
        rows = [row for row in self._picks if items.has_vector[row]]
        return np.concatenate([*self._earlier, items.units(rows)] if self._picks else self._earlier)


class CopiesLast(Preference, Unlike):
    """The soft form of `Unlike`: a copy is picked only when nothing else is left."""

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope, COPY - ROUNDING)

    def penalties(self, rows: Ints) -> Ints:
        return self.too_close(rows) * _COPY_PENALTY

    def is_broken_by(self, picks: list[int], pins: int) -> bool:
        """Whether one of the picks, after the first `pins`, is a copy."""
        self.reset()
        for index, row in enumerate(picks):
            if index >= pins and self.too_close(np.array([row]))[0]:
                return True
            self.add(row)
        return False


@inner_kernel
def compare(
    vector: Floats32, inverse: float, units: Floats, done: int, count: int, limit: float
) -> int:
    """Compare a vector with `units[done:count]`. Returns `count`, or TOO_CLOSE if one is near."""
    if done == TOO_CLOSE:
        return TOO_CLOSE
    for other in range(done, count if inverse else 0):
        if product(vector, units[other]) * inverse > limit:
            return TOO_CLOSE
    return count


@kernel
def compare_rows(
    vectors: Floats32, inverses: Floats, rows: Ints, compared: Ints, units: Floats, limit: float
) -> Mask:
    """Return which rows are too close to one of `units`, resuming from and updating `compared`."""
    close = np.empty(len(rows), np.bool_)
    for i, row in enumerate(rows):
        done = compare(vectors[row], inverses[row], units, compared[row], len(units), limit)
        compared[row], close[i] = done, done == TOO_CLOSE
    return close
