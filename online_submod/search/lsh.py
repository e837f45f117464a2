"""Quadratic form search by locality-sensitive hashing (Liu et al., Algorithms 8 and 9)."""

import numpy as np

from online_submod.greedy.run import Run
from online_submod.inputs import checks
from online_submod.kernels.arrays import Floats, Ints
from online_submod.objectives.base import QuadraticObjective
from online_submod.search.indexed import Form, IndexedSearch, check_index_fits
from online_submod.search.lsh_tables import LshTables, table_bytes, tables_needed
from online_submod.store.table import Table

_TAU = 0.7
_DELTA = 0.01
_TABLES = tables_needed(_TAU, _DELTA)
_BYTES_PER_TABLE = 10_500  # A table's hyperplanes and the heads of its buckets.


class LshSearch(IndexedSearch):
    """Examines the rows that share a bucket with h(S), and scans exactly where that is not enough.

    A row whose vvᵀ has a cosine of `tau` or more with the residual of h(S) shares a bucket with
    it, except with probability `delta`. That caps the gain of every other row. Those whose cap
    is not within a factor `c` of the best gain found are scanned, and the step counts as a
    fallback. So each pick gains at least `c` times the most, with probability 1 − `delta`.
    """

    def __init__(
        self, items: Table, c: float = 0.9, tau: float = _TAU, delta: float = _DELTA, seed: int = 0
    ) -> None:
        super().__init__(items)
        self.c = checks.number("c", c, 0, 1)
        self._tau = checks.number("tau", tau, 0.1, 0.99)
        tables = tables_needed(self._tau, checks.number("delta", delta, 1e-12, 0.5))
        dimension = items.dimension or 1
        check_index_fits("lsh", dimension, len(items), table_bytes(len(items), tables))
        self._tables = LshTables(dimension, tables, checks.count("seed", seed))
        self.update_many(np.flatnonzero(items.has_vector))

    @classmethod
    def index_bytes(cls, dimension: int, count: int) -> int:
        return _TABLES * _BYTES_PER_TABLE + table_bytes(count, _TABLES)

    @classmethod
    def check_size(cls, dimension: int, count: int) -> None:
        check_index_fits("lsh", dimension, count, table_bytes(count, _TABLES))

    def delete(self, row: int) -> None:
        self._tables.delete(np.array([row]))

    def _store(self, rows: Ints) -> None:
        self._tables.reserve(self.items.rows)
        self._tables.update(rows, self.items.units(rows))

    def _examine(
        self, run: Run, objective: QuadraticObjective, rows: Ints, form: Form
    ) -> tuple[Ints, Floats]:
        length = float(np.linalg.norm(form.residual))
        ceiling = np.full(len(rows), form.shift + self._tau * length)
        caps = run.priorities(rows, objective.link(rows, ceiling))
        # The row with the highest cap gives a gain to beat even when the buckets are empty.
        found = rows == run.best(rows, caps)
        if length:
            found |= self._tables.colliding(form.residual / length)[rows]
        priorities = run.priorities(rows[found])
        doubtful = rows[~found & (self.c * caps > priorities.max())]
        if not len(doubtful):
            return rows[found], priorities
        run.fallbacks += 1
        return np.append(rows[found], doubtful), np.append(priorities, run.priorities(doubtful))
