"""The paper's general problem: the caller's vectors, any h(S), and any of the searches."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from online_submod.errors import InputError
from online_submod.greedy.loop import Chooser, solve
from online_submod.inputs import checks, frames
from online_submod.inputs.vectors import as_numbers, check_dimension
from online_submod.kernels.arrays import Floats, Ints, grown
from online_submod.objectives.general import DiminishingObjective, GeneralObjective, MatrixFunction
from online_submod.request.budget import Budget
from online_submod.request.matroid import Matroid
from online_submod.scope.constraint import Constraint
from online_submod.search import SEARCHES
from online_submod.selection.result import Selection, summarise
from online_submod.store.rows import Rows
from online_submod.store.table import Table


class Problem:
    """Greedy maximisation of the f whose gain from item i is uᵢᵀh(S)uᵢ (Liu et al., Section 3.3).

    `h` takes the list of picked rows and returns a d × d matrix. `index` names the search, and
    `settings` go to it. Pass `submodular=True` if gains never rise: `certified` is then lazy.

    >>> u = np.array([[3.0, 0.0], [2.0, 0.0], [0.0, 1.0]])
    >>> def h(picked):  # An axis counts until a pick has used it.
    ...     return np.diag(~u[picked].any(axis=0))
    >>> problem = Problem(u, h, index="hadamard")
    >>> problem.select(k=2).gains.tolist()
    [9.0, 1.0]

    The semi-online run (Algorithm 12) changes items between picks:

    >>> problem.update(1, [0.0, 2.0])
    >>> problem.select(k=1, after=[0]).ids
    [1]
    """

    def __init__(
        self,
        vectors: ArrayLike,
        h: MatrixFunction,
        index: str | None = "certified",
        *,
        submodular: bool = False,
        **settings: Any,
    ) -> None:
        matrix = as_numbers(vectors, "vectors", 2, np.float64)
        check_dimension("each vector", matrix.shape[1], None)
        search = checks.named("index", index or "certified", SEARCHES)
        search.check_size(matrix.shape[1], len(matrix))
        self._h = h
        self._objective = DiminishingObjective if submodular else GeneralObjective
        self._units, self._squares = _directions(matrix)
        self._items = Table.around(self._units.astype(np.float32))
        self._rows = Rows(self._items, frames.index_of(vectors), named=False)
        self._search = search(self._items, **settings)

    def insert(self, z: ArrayLike) -> int:
        """Add an item and return its row. No row is reused, as h may refer to a deleted one."""
        items, direction = self._items, self._direction(z)
        self._search.check_size(self._units.shape[1], items.rows + 1)
        row = items.claim(items.rows)
        items.arrivals[row] = row
        if row == len(self._units):
            self._units = grown(self._units, len(items.live))
            self._squares = grown(self._squares, len(items.live))
        self._store(row, *direction)
        return row

    def update(self, row: int, z: ArrayLike) -> None:
        """Replace the vector in `row`. If the row was deleted, it becomes eligible again."""
        self._store(self._checked_rows([row]).item(), *self._direction(z))

    def delete(self, row: int) -> None:
        if self._items.has_vector[self._checked_rows([row])].item():
            self._search.delete(row)
            self._items.has_vector[row] = False

    def select(
        self,
        k: int | None = None,
        *,
        after: Iterable[int] | None = (),
        independent: Callable[[list[int]], bool] | None = None,
        costs: ArrayLike | None = None,
        budget: float | None = None,
        constraints: Iterable[Constraint] | None = (),
        chooser: Chooser | None = None,
    ) -> Selection:
        """Pick `k` more rows after those in `after`. Without `k`, pick until none is allowed.

        `independent` is a matroid's oracle, and sees `after` too. `budget` caps the `costs`
        (1 each by default) of this call's picks.
        """
        items, start = self._items, self._picked(after).tolist()
        eligible = items.has_vector[: items.rows].copy()
        eligible[start] = False
        rules = list(constraints or ())
        prices = np.ones(items.rows) if costs is None else self._rows.numbers("costs", costs, 0)
        if budget is not None:
            rules.append(Budget(prices, checks.number("budget", budget, 0)))
        if independent is not None:
            rules.append(Matroid(independent, start))
        wanted = items.rows + 1 if k is None else checks.count("k", k)
        objective = partial(self._objective, items, self._units, self._squares, self._h, start)
        most = min(wanted, items.rows)
        return summarise(
            solve(objective, self._search.proposals, eligible, most, rules, chooser), wanted
        )

    def _direction(self, z: ArrayLike) -> tuple[Floats, float]:
        vector = as_numbers(z, "the vector", 1, np.float64)
        check_dimension("the vector", len(vector), self._items.dimension)
        units, squares = _directions(vector[None])
        return units[0], squares[0]

    def _store(self, row: int, unit: Floats, square: float) -> None:
        items = self._items
        self._units[row], self._squares[row] = unit, square
        items.vectors[row], items.inverse_norms[row], items.has_vector[row] = unit, 1, True
        self._search.update(row)

    def _picked(self, after: Iterable[int] | None) -> Ints:
        rows = [] if after is None else frames.listed("after", after)
        if frames.is_mask(rows):
            raise InputError("invalid_value", "after takes rows in order of picking, not a mask")
        return self._checked_rows(rows)

    def _checked_rows(self, rows: Iterable[int]) -> Ints:
        checked = [checks.count("a row", row) for row in rows]
        if checked and max(checked) >= self._items.rows:
            raise InputError(
                "out_of_range", f"row {max(checked)} is not among the {self._items.rows} rows"
            )
        return np.array(checked, np.int64)


def _directions(vectors: Floats) -> tuple[Floats, Floats]:
    """Return unit vectors and squared lengths. A zero vector gains 0, so any direction will do."""
    if not np.abs(vectors).max(initial=0) < 1e50:
        raise InputError("invalid_vector", "a vector holds NaN, infinity or a number beyond 1e50")
    squares = np.square(vectors).sum(axis=1)
    units = vectors / np.sqrt(np.where(squares > 0, squares, 1))[:, None]
    units[squares == 0, 0] = 1
    return units, squares
